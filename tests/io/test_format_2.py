"""What format 2 adds: flags, families, attached members and the record of the selection."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import yt
from astropy.table import Table
from yt_astro_analysis.halo_analysis import HaloCatalog, add_quantity

import yt_halofinders as hf
from yt_halofinders import cli
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders.io.catalogs import format as catalog_format
from yt_halofinders.model.families import Family
from yt_halofinders.model.halo_table import Column
from yt_halofinders.model.members import Members


@pytest.fixture(scope="module")
def extended(mock):
    """A catalog with flags, long integers, and stars and gas cells attached to some halos."""
    table = hf.find_halos(mock.particles, "fast_fof", properties="basic")._table
    rows = np.arange(len(table))
    columns = {"is_even": Column(rows % 2 == 0), "long": Column(2**62 + 1 + rows)}
    attached = {
        Family.STARS: Members(rows % 3, np.arange((rows % 3).sum())),
        Family.GAS: Members(rows + 1, None),
    }
    return hf.Catalog(replace(table, columns=table.columns | columns, attached=attached))


@pytest.mark.parametrize("per_file", [4, 64**3])
def test_everything_comes_back(extended, per_file, tmp_path, monkeypatch):
    monkeypatch.setattr(catalog_format, "HALOS_PER_FILE", per_file)
    halos = hf.load_catalog(extended.save(tmp_path))
    rows = np.arange(len(halos))
    assert len(halos) > 8
    assert type(halos["is_even"]) is np.ndarray
    assert np.array_equal(~halos["is_even"] & (rows > 0), rows % 2 == 1)
    assert halos["long"].d.tolist() == [2**62 + 1 + row for row in range(len(halos))]
    assert halos.selection == extended.selection
    stars = [halos.member_ids(row, family="stars").tolist() for row in range(6)]
    assert stars == [[], [0], [1, 2], [], [3], [4, 5]]
    assert halos.labels_for([0, 2, 3, 10**6], family="stars").tolist() == [1, 2, 4, -1]
    assert np.array_equal(halos.member_ids(1), halos.member_ids(1, family="dark_matter"))
    assert len(halos.member_ids(1)) == halos["particle_number"][1]
    assert np.array_equal(halos._table.attached[Family.GAS].sizes, rows + 1)
    with pytest.raises(ValueError, match="no IDs"):
        halos.member_ids(0, family="gas")


def test_attached_members_follow_their_halos(extended):
    halos = hf.Catalog(extended._table.take(np.array([5, 3, 1]), Threads(1)))
    assert [halos.member_ids(row, family="stars").tolist() for row in range(3)] == [[4, 5], [], [0]]


def test_flags_and_long_integers_reach_other_programs(extended, tmp_path, capsys):
    path = extended.save(tmp_path)
    ds = yt.load(path)
    assert np.array_equal(ds.r["halos", "is_even"].d, extended["is_even"])
    assert np.array_equal(ds.halo("halos", 1)["halos", "member_ids"].d, extended.member_ids(1))
    for ending in ("ecsv", "fits", "vot"):
        table = Table.read(extended.export(tmp_path / f"halos.{ending}"))
        assert table["is_even"].dtype == bool
        assert table["long"].tolist() == extended["long"].d.tolist()
    assert cli.main(["info", path]) == 0
    assert "is_even" in capsys.readouterr().out


def test_added_quantities_keep_their_types(mock, tmp_path):
    ds = yt.load(hf.mocks.write_snapshot(tmp_path / "snapshot.hdf5", mock))
    add_quantity("is_big", lambda halo: halo.quantities["particle_number"] > 50)
    add_quantity("long", lambda halo: halo.quantities["particle_identifier"] + (2**62 + 1))
    hc = HaloCatalog(data_ds=ds, finder_method="fast_fof", output_dir=str(tmp_path / "out"))
    hc.add_quantity("is_big")
    hc.add_quantity("long")
    hc.create()
    halos = hf.load_catalog(tmp_path / "out")
    assert halos["is_big"].dtype == bool
    assert np.array_equal(halos["is_big"], halos["particle_number"].d > 50)
    assert halos["long"].d.tolist() == [2**62 + 1 + row for row in range(len(halos))]


def test_damaged_lists_are_refused(extended, tmp_path):
    path = extended.save(tmp_path)
    with h5py.File(path, "r+") as file:
        file["attached/stars/number"][0] = 7
    with pytest.raises(ValueError, match="counts of its stars"):
        hf.load_catalog(path)
