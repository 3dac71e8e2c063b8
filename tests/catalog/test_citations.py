"""A catalog names the papers behind it, and no others, also after loading."""

from pathlib import Path

import numpy as np
import pytest

import yt_halofinders as hf
from yt_halofinders.cli import main
from yt_halofinders.finders import FINDERS

FORMAT_1 = Path(__file__).parents[1] / "data/format_1"


def authors(halos):
    return [paper.split()[0].rstrip(",") for paper in halos.citations]


@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("fast_fof", {}, "Davis Turk"),
        ("mitro", {"unbind": True}, "Gupta Springel Barnes Turk"),
        ("so", {"unbind": "spherical", "overdensity": "vir"}, "Tinker Springel Bryan Turk"),
        (
            "subhalos",
            {"hosts": "mitro"},
            "Behroozi Springel Springel Han Maciejewski Chazal Gupta Barnes Turk",
        ),
    ],
)
def test_the_options_decide(mock, method, options, expected, tmp_path):
    halos = hf.find_halos(mock.particles, method, properties="basic", **options)
    assert authors(halos) == expected.split()
    assert hf.load_catalog(halos[:3].save(tmp_path)).citations == halos.citations


def test_hosts_baryons_and_columns_add_theirs(tmp_path, capsys):
    ds = hf.sample_snapshot("gas")
    subs = hf.find_halos(ds, "subhalos", hosts=hf.find_halos(ds, "so", properties="basic"))
    uses = dict(zip(authors(subs), subs.citations.values(), strict=True))
    assert uses["Tinker"] == "the hosts, by so"
    assert uses["Bullock"] == "the column spin_bullock"
    assert {"Dolag", "Navarro", "Bryan"} <= set(uses)
    assert "Davis" not in uses
    assert main(["info", subs.save(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert all(paper in printed for paper in subs.citations)


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ({"equal_masses": True}, "Gupta Beers Robotham Turk"),
        ({}, "Gupta Bell Blanton Beers Robotham Turk"),
        ({"color_relation": "zibetti", "k_correction": False}, "Gupta Zibetti Beers Robotham Turk"),
    ],
)
def test_a_surveys_masses_add_theirs(how, expected):
    table = {name: x for name, x in hf.mocks.survey(300).table.items() if "mass" not in name}
    table |= {band: np.full(len(table["ra"]), 17 - 0.4 * at) for at, band in enumerate("gri")}
    halos = hf.find_halos(hf.load_survey(table, **how), "mitro_survey", properties="basic")
    assert authors(halos) == expected.split()


@pytest.mark.parametrize("path", sorted(FORMAT_1.glob("*.h5")), ids=lambda path: path.name)
def test_catalogs_of_the_first_release_have_them(path):
    halos = hf.load_catalog(path)
    assert next(iter(halos.citations.values())).startswith(f"the method {halos.method}")


def test_every_method_names_a_paper():
    assert [name for name, finder in FINDERS.items() if not finder.papers] == []


def test_trees_add_theirs(tmp_path):
    catalogs = [hf.find_halos(x.particles, "fast_fof") for x in hf.mocks.merger_series()[-2:]]
    last = hf.load_trees(hf.build_trees(catalogs).save(tmp_path)).catalogs[-1]
    assert set(authors(last)) - set(authors(catalogs[-1])) == {"Rodriguez-Gomez", "Han"}
