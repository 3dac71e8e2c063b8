"""Other finders' catalogs go out again, and our exports come back in."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.exports.conftest import assert_same_where_known, text_columns
from tests.support.helpers import AREPO, ENZO, RAMSES, member_sets
from yt_halofinders.cli import main


@pytest.mark.parametrize("name", ["hlist_0.94071.list", "hlist_1.00000.list"])
def test_hosts_against_consistent_trees(data, name):
    halos = hf.assign_hosts(hf.load_catalog(data / "other_finders/consistent_trees" / name))
    ids = np.append(halos["native_identifier"].d, -1)
    for column in ("pid", "upid"):
        theirs = halos[f"native_{column}"].d
        is_same = ids[halos[column].d] == theirs
        assert is_same.mean() >= 0.98 and is_same[theirs >= 0].mean() >= 0.9


@pytest.mark.parametrize("name", ["rockstar/out_23.list", "consistent_trees/hlist_1.00000.list"])
def test_rockstars_halos_keep_their_values(data, tmp_path, name):
    theirs = text_columns(data / "other_finders" / name)
    theirs = {key.lower(): each for key, each in theirs.items()}
    halos = hf.load_catalog(data / "other_finders" / name)
    ours = text_columns(Path(halos.export(tmp_path, "rockstar")))
    for column in ("Mvir", "Rvir", "Rs", "Vmax", "Vrms", "X", "VY", "JZ", "Spin", "M200b"):
        np.testing.assert_allclose(
            np.sort(ours[column]), np.sort(theirs[column.lower()]), rtol=1e-6
        )


def test_the_command_takes_their_files(data, tmp_path):
    table, snapshot = (
        data / f"gadget4_series/{x}_023.hdf5" for x in ("fof_subhalo_tab", "snapshot")
    )
    flags, level = (
        ["--format", "subfind", "--table", "groups", "--source", snapshot],
        yt.mylog.level,
    )
    assert main(["export", *map(str, (table, tmp_path, *flags))]) == 0
    yt.set_log_level(level)
    with h5py.File(table) as theirs, h5py.File(tmp_path / "groups_023/groups_023.0.hdf5") as ours:
        assert np.array_equal(ours["Group/GroupLen"], theirs["Group/GroupLen"])
        assert len(ours["IDs/ID"]) == theirs["Header"].attrs["Nids_Total"]


@pytest.mark.slow
def test_our_exports_load_again(subs, tmp_path):
    order = np.argsort(subs["particle_position_x"])
    for layout in ("rockstar", "subfind"):
        again = hf.load_catalog(subs.export(tmp_path, layout))
        theirs = np.argsort(again["particle_position_x"])
        for name, unit in (("particle_position_y", "Mpc"), ("particle_velocity_z", "km/s")):
            assert_same_where_known(
                again[name].to_value(unit)[theirs], subs[name].to_value(unit)[order]
            )
    assert set(member_sets(again)) == set(member_sets(subs))
    np.testing.assert_allclose(again["particle_mass"].d, subs["particle_mass"].d, rtol=1e-3)


@pytest.mark.parametrize("name", [ENZO, RAMSES])
def test_grid_cells_come_back_as_members(load, tmp_path, name):
    halos = hf.find_halos(load(name), "subhalos")
    back = hf.load_catalog(halos.export(tmp_path, "subfind"), source=load(name))
    assert len(back) == len(halos) and len(back.member_ids(0, family="gas"))
    for row, ours in enumerate(back["SubhaloCatalogRow"].d.tolist()):
        for family in ("dark_matter", "gas", "stars"):
            assert {*back.member_ids(row, family=family)} == {
                *halos.member_ids(ours, family=family)
            }


def test_a_table_with_no_members_keeps_its_types(data, load, tmp_path):
    halos = hf.load_catalog((data / AREPO).with_name("fof_subhalo_tab_006.hdf5"))
    back = hf.load_catalog(halos.export(tmp_path, "subfind"), source=load(AREPO))
    ours, theirs = (x["SubhaloMassType"].to_value("Msun") for x in (back, halos))
    np.testing.assert_allclose(ours, theirs[back["SubhaloCatalogRow"].d], rtol=1e-6)


def test_centers_alone_come_back(mock, subs, tmp_path):
    centers = hf.Catalog.from_arrays(mock.particles, position=subs["particle_position"][:3])
    back = hf.load_catalog(centers.export(tmp_path, "subfind", number=0))
    ours, theirs = (x["particle_position"].to_value("Mpc") for x in (back, centers))
    np.testing.assert_allclose(ours, theirs[back["SubhaloCatalogRow"].d], rtol=1e-6)
