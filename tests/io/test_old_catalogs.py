"""Catalogs that earlier releases saved open whole. Never write these files again."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from yt_halofinders.model.families import Family

FORMAT_1 = Path(__file__).parents[1] / "data/format_1"
# What each catalog held as it was saved: its options, units, and sums weighted by row.
CONTENTS = json.loads((FORMAT_1 / "contents.json").read_text())


def checksum(values):
    values = np.nan_to_num(np.asarray(values, float), posinf=0)
    return float(values @ np.arange(1, len(values) + 1))


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTENTS)
def test_format_1(name, tmp_path):
    expected, path = CONTENTS[name], tmp_path / f"{name}.0.h5"
    path.write_bytes((FORMAT_1 / path.name).read_bytes())  # yt writes an index beside it
    halos, ds = hf.load_catalog(path), yt.load(path)
    assert (halos.method, len(halos)) == (name, expected["count"])
    assert json.loads(json.dumps(dict(halos.options))) == expected["options"]
    assert halos.redshift == expected["redshift"]
    assert halos.cosmology.omega_matter == expected["omega_matter"]
    for column, (unit, total) in expected["columns"].items():
        assert checksum(halos[column].to_value(unit)) == pytest.approx(total, rel=1e-12), column
    assert [checksum(halos.member_ids(row)) for row in range(len(halos))] == expected["members"]
    assert ds.r["halos", "particle_mass"].to_value("Msun") == pytest.approx(
        halos["particle_mass"].d
    )
    assert checksum(ds.halo("halos", 1)["halos", "member_ids"]) == expected["members"][1]
    if name == "mitro_survey":
        flags = halos["supercluster_candidate"]
        assert np.array_equal(~flags & (halos["particle_number"] > 0), ~flags.d)
        assert np.array_equal((flags * halos["particle_mass"]).d > 0, flags.d)
        with pytest.raises(ValueError, match="does not say"):
            halos.member_ids(0, family="stars")
    else:
        assert np.array_equal(halos.member_ids(0, family="dark_matter"), halos.member_ids(0))
    if name == "halo_optics":
        sums = [checksum(halos.ordering), checksum(halos.reachability.to_value("kpc"))]
        assert sums == pytest.approx(expected["ordering"], rel=1e-12)


def test_every_method_of_the_first_release_is_kept():
    assert set(CONTENTS) == {
        "fast_fof",
        "mitro",
        "so",
        "halo_optics",
        "cwt",
        "cwt2d",
        "mitro_survey",
    }


def test_format_2(tmp_path):
    """Stars and dark matter that share IDs, in a sphere, with flags and attached members."""
    folder, path = FORMAT_1.with_name("format_2"), tmp_path / "families.0.h5"
    expected = json.loads((folder / "contents.json").read_text())
    path.write_bytes((folder / path.name).read_bytes())
    halos, ds = hf.load_catalog(path), yt.load(path)
    assert json.loads(json.dumps(halos.options)) == expected["options"]
    assert halos.selection == expected["selection"]
    assert halos.cosmology.omega_neutrino == expected["omega_neutrino"]
    for column, (unit, total) in expected["columns"].items():
        assert checksum(halos[column].to_value(unit)) == pytest.approx(total, rel=1e-12), column
    assert type(halos["is_root"]) is np.ndarray
    assert halos["is_root"].tolist() == expected["is_root"]
    assert halos["long"].d.tolist() == [2**62 + 1 + row for row in range(len(halos))]
    for family, sums in expected["members"].items():
        assert [checksum(halos.member_ids(x, family=family)) for x in range(len(halos))] == sums
    assert halos._table.attached[Family.GAS].sizes.tolist() == expected["gas_cells"]
    assert list(map(checksum, halos._ordering())) == pytest.approx(expected["ordering"], rel=1e-12)
    assert np.array_equal(ds.halo("halos", 1)["halos", "member_ids"].d, halos.member_ids(1))


def test_a_format_1_catalog_is_replaced_only_by_its_own_selection(mock, tmp_path):
    ds = yt.load(hf.mocks.write_snapshot(tmp_path / "snapshot.hdf5", mock))
    whole, part = (hf.find_halos(x, "fast_fof") for x in (ds, ds.sphere("c", (0.3, "unitary"))))
    path = whole.save(tmp_path)
    with h5py.File(path, "r+") as file:
        header = json.loads(file.attrs["yt_halofinders"]) | {"format_version": 1}
        del header["selection"]
        file.attrs["yt_halofinders"] = json.dumps(header)
    old = hf.load_catalog(path)
    assert np.array_equal(old.member_ids(0, family="dark_matter"), whole.member_ids(0))
    assert (ds.r[hf.add_halo_field(ds, old)[0]] == 0).sum() == whole["particle_number"][0]
    assert part.save(tmp_path) != path
    assert whole.save(tmp_path) == path
