"""The IDs that ChaNGa and Gasoline write beside a snapshot."""

import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support.tipsy_runs import write_ids, write_tipsy

CHANGA = "public/snapshots/changa_tangos"
GAS = 70


def collapse(side):
    """Return a lattice, the same with a cube of it fallen together, and the cube's rows."""
    early = (np.indices((side,) * 3).reshape(3, -1).T + 0.5) / side - 0.5
    rows = np.flatnonzero(np.abs(early - 1 / side).max(axis=1) < 2 / side)
    late = early.copy()
    late[rows] = np.random.default_rng(1).normal(1 / side, 0.01 / side, (len(rows), 3))
    return early, late, rows


def fof(source, **options):
    return hf.find_halos(source, "fast_fof", properties="basic", **options)


@pytest.mark.parametrize(("kind", "first"), [(">i4", 5), ("<i4", 5), (">i8", 2**40), ("text", 5)])
def test_members_have_the_side_files_ids(kind, first, tmp_path):
    _, late, rows = collapse(12)
    path = write_tipsy(tmp_path / "run.000100", 1, late, GAS)
    write_ids(path, ids := first + 3 * np.arange(GAS + len(late)), kind)
    assert np.array_equal(np.sort(fof(path).member_ids(0)), ids[GAS + rows])


def test_a_side_file_that_is_cut_short_is_named(tmp_path, warned):
    path = write_tipsy(tmp_path / "run.000100", 1, collapse(12)[1])
    side = write_ids(path, np.arange(12**3), ">i4")
    side.write_bytes(side.read_bytes()[:-40])
    assert len(fof(path)) == 1
    assert any("run.000100.iord cannot be read" in each for each in warned)


def test_initial_conditions_need_no_side_file(tmp_path):
    early, late, rows = collapse(12)
    initial = write_tipsy(tmp_path / "initial.std", 0.02, early, GAS)
    path = write_tipsy(tmp_path / "run.000100", 1, late, GAS - 9)
    write_ids(path, np.append(np.arange(GAS - 9), 10**9 + np.arange(len(late))), ">i4")
    region = hf.lagrangian_region(fof(path)[0], path, initial, radius=(100, "kpc"))
    assert np.array_equal(region.ids, 10**9 + rows)
    assert region.position.to_value("unitary") == pytest.approx(early[rows], abs=1e-6)
    write_ids(path, 2 * np.arange(GAS - 9 + len(late)), ">i4")  # no longer in one run
    with pytest.raises(ValueError, match="initial.* have no IDs"):
        hf.lagrangian_region(fof(path)[0], path, initial, radius=(100, "kpc"))


def test_a_catalog_of_row_numbers_still_fits_its_snapshot(tmp_path):
    _, late, rows = collapse(12)
    halos = fof(path := write_tipsy(tmp_path / "run.000100", 1, late))
    write_ids(path, 7 + np.arange(len(late)), ">i4")
    measured = hf.measure(path, halos, properties="all")
    assert measured["dark_matter_number"].tolist() == [len(rows)]
    assert measured["vmax"][0] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "kind", "opener"), [(66, ">i8", hf.load_snapshot), (12, "text", yt.load)]
)
def test_tracing_through_yts_chunks(side, kind, opener, tmp_path):
    early, late, rows = collapse(side)
    order = np.roll(np.arange(len(early)), len(early) // 2 - side**2)  # the cube is in both chunks
    paths = [
        write_tipsy(tmp_path / "run.000010", 0.5, early[order], GAS),
        write_tipsy(tmp_path / "run.000100", 1, late, GAS),
    ]
    write_ids(paths[0], np.append(np.arange(GAS), GAS + order), kind)
    write_ids(paths[1], np.arange(GAS + len(late)), kind)
    name = hf.add_halo_filter(ds := opener(paths[0]), fof(paths[1]), 0, trace=True)
    position = ds.all_data()[name, "particle_position"].to_value("code_length")
    assert np.unique(position, axis=0) == pytest.approx(early[rows], abs=1e-6)


def test_real_output(data, tmp_path):
    path, link = data / CHANGA / "tiny.000832", (40, "kpc")
    halos = hf.find_halos(path, "fast_fof", link=link, baryons=True, apertures=[(100, "kpc")])
    for name, value in (("mass", 4.3198e6), ("age", 0.6385), ("metallicity", 0.01666)):
        assert float(halos[f"stellar_{name}_100kpc"][0]) == pytest.approx(value, rel=3e-4)
    ids = np.fromfile(f"{path}.iord", ">i4")[1:]
    assert np.isin(halos.member_ids(0), ids[161 : 161 + 3079]).all()
    again = hf.measure(path, halos, fields={"m": (("Stars", "Mass"), "sum")})
    assert again["m"].to_value("Msun") == pytest.approx(halos["stellar_mass"].d, rel=0.01)
    assert len(hf.load_snapshot(data / CHANGA / "tiny.0*")) == 2


def test_trees(tmp_path):
    _, late, rows = collapse(12)
    rng = np.random.default_rng(2)
    for step, a in enumerate((0.8, 0.9, 1.0)):
        order = rng.permutation(len(late))
        write_ids(write_tipsy(tmp_path / f"run.00{step}", a, late[order]), order, ">i4")
    trees = hf.track_halos(str(tmp_path / "run.0*"), "fast_fof", output=tmp_path / "out")
    assert [np.sort(each.member_ids(0)).tolist() for each in trees.catalogs] == [rows.tolist()] * 3
    assert [each["descendant_identifier"][0] for each in trees.catalogs] == [0, 0, -1]
