"""Histories, descendants, mergers and the further columns, for all halos at once."""

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.series import (
    FLY_BY,
    MAIN,
    MAJOR,
    MINOR,
    PLUNGER,
    SECOND,
    assert_same_trees,
    catalogs_of,
    row_of,
)
from tests.support.tree_reference import assert_columns_follow_branches
from yt_halofinders.merger_trees.graph import join_sets
from yt_halofinders.merger_trees.pericenters import least_on_paths

A, B, C = np.arange(100), np.arange(100, 140), np.arange(200, 210)
AB = np.append(A, B)


def test_the_columns_against_plain_loops(mock_trees):
    assert_columns_follow_branches(mock_trees)
    last = mock_trees.catalogs[-1]
    fly_by, second, plunger = (last[row_of(last, -1, x)] for x in (FLY_BY, SECOND, PLUNGER))
    assert np.flatnonzero(last["is_backsplash"]).tolist() == [fly_by["particle_identifier"]]
    assert fly_by["first_infall_redshift"] == mock_trees.catalogs[5].redshift
    assert (
        fly_by["forest_identifier"] == second["forest_identifier"] != last[0]["forest_identifier"]
    )
    assert plunger["pericenter"].to_value("kpc") < 20  # through the center


def test_a_pericenter_between_two_snapshots(mock_trees):
    """The fly-by passes its host at 0.175 comoving Mpc, and is seen only at 0.29 or more."""
    halos = mock_trees.catalogs[6]
    pericenter = halos["pericenter"][row_of(halos, 6, FLY_BY)].to_value("Mpc")
    assert pericenter * (1 + halos.redshift) == pytest.approx(0.175, rel=0.15)


def test_paths_that_are_straight_circular_or_too_long():
    def on_circle(angle):
        c, s = np.cos(angle), np.sin(angle)
        return [1, 0, 0], [0, angle, 0], [c, s, 0], [-angle * s, angle * c, 0]

    straight = [-3, 0.1, 0], [8, 0, 0], [5, 0.1, 0], [8, 0, 0]
    paths = np.array([straight, on_circle(1), on_circle(5)], float).transpose(1, 0, 2)
    assert least_on_paths(*paths) == pytest.approx([0.1, 1, np.nan], rel=0.005, nan_ok=True)


def test_sets_are_joined_along_a_long_chain():
    labels, order = np.arange(1001), np.random.default_rng(0).permutation(np.arange(1, 1000))
    join_sets(labels, order[:-1], order[1:])
    assert labels.tolist() == [0, *[1] * 999, 1000]


@pytest.mark.parametrize("snapshot", [-1, 5])
def test_histories_are_the_main_branches(mock_trees, snapshot):
    names = ["m200c", "is_central", "particle_position", "particle_number"]
    found = mock_trees.histories([*names, "time"], snapshot=snapshot)
    halos, count = mock_trees.catalogs[snapshot], snapshot % 12 + 1
    assert found["redshift"].tolist() == [each.redshift for each in mock_trees.catalogs[:count]]
    assert found["particle_position"].shape == (len(halos), count, 3)
    for row in range(0, len(halos), 3):
        branch = mock_trees.main_branch(row, snapshot)
        assert np.array_equal(found["time"][branch["snapshot"]], branch["time"])
        for name in names:
            assert np.array_equal(found[name].d[row, branch["snapshot"]], np.asarray(branch[name]))
            assert np.isnan(np.delete(found[name].d[row], branch["snapshot"], axis=0)).all()
    assert str(found["m200c"].to("Msun/h").units) == "Msun/h"


def test_halos_may_be_named_in_any_way(mock_trees):
    halos = mock_trees.catalogs[8]
    whole, mask = mock_trees.histories("vmax", snapshot=8)["vmax"], ~halos["is_central"]
    for given, snapshot, rows in [
        (mask, 8, mask),
        (halos[mask], -1, mask),
        ([5, 0, 5], 8, [5, 0, 5]),
        ([halos[3], halos[1]], -1, [3, 1]),
        (halos[2:][1], -1, [3]),
        ([], 8, []),
    ]:
        found = mock_trees.histories(["vmax"], given, snapshot)["vmax"]
        assert np.array_equal(found, whole[rows], equal_nan=True)
    part = hf.build_trees([each[1:] for each in mock_trees.catalogs[7:9]])
    assert (
        part.histories("vmax", halos[[2, 4]])["vmax"][:, -1].tolist() == whole[[2, 4], -1].tolist()
    )
    with pytest.raises(ValueError, match="not in these trees"):
        part.histories("vmax", halos[:2])
    with pytest.raises(KeyError, match="nearest is 'vmax'"):
        mock_trees.histories(["v_max"])


def test_a_skipped_snapshot_a_missing_column_and_large_integers():
    catalogs = catalogs_of([A, B], [A], [A, B])
    catalogs[0]["early"], catalogs[2]["large"] = 1, 2**60
    trees = hf.build_trees(catalogs)
    found = trees.histories(["particle_number", "early"])
    assert np.array_equal(found["particle_number"], [[100] * 3, [40, np.nan, 40]], equal_nan=True)
    assert np.isnan(found["early"]).tolist() == [[False, True, True]] * 2
    assert trees.descendants(1, 0)["snapshot"].tolist() == [0, 2]
    with pytest.raises(ValueError, match="beyond 2"):
        trees.histories("large")


def test_descendants_go_on_through_a_merger(mock_trees):
    halos = mock_trees.catalogs[2]
    future = mock_trees.descendants(halos[row_of(halos, 2, MAJOR)])
    assert future["snapshot"].tolist() == list(range(2, 12))
    assert np.flatnonzero(np.diff(future["track_identifier"].d)).tolist() == [3]
    assert np.array_equal(future["vmax"][4:], mock_trees.main_branch(0)["vmax"][5::-1])


def test_the_mergers_of_the_mock(mock_trees):
    found, catalogs = mock_trees.mergers(), mock_trees.catalogs
    assert (found["snapshot"].tolist(), found["descendant"].tolist()) == ([6, 9], [0, 0])
    assert found["redshift"].tolist() == [catalogs[at].redshift for at in (6, 9)]
    for name, labels in (("primary", [MAIN, MAIN]), ("secondary", [MAJOR, MINOR])):
        rows = [row_of(catalogs[at], at, x) for at, x in zip((5, 8), labels, strict=True)]
        assert (found[name].tolist(), found[f"{name}_snapshot"].tolist()) == (rows, [5, 8])
    assert found["mass_ratio"] == pytest.approx([900 / 1800, 160 / (2250 + 900)], rel=0.1)
    assert np.isnan(found["stellar_mass_ratio"]).all()


def test_each_ratio_is_taken_at_its_own_peak():
    catalogs = catalogs_of([A[:80], B, C], [A, B[:20], C], [np.append(AB, C)])
    for halos, stars in zip(catalogs, ([8, 1, 0], [10, 40, 0], [50]), strict=True):
        halos["stellar_mass"] = stars, "Msun"
    found = hf.build_trees(catalogs).mergers()
    assert found["mass_ratio"] == pytest.approx([40 / 80, 10 / 100])
    assert found["stellar_mass_ratio"].tolist() == [10 / 40, 0]
    assert len(hf.build_trees(catalogs[:1]).mergers()["mass_ratio"]) == 0


def test_a_users_column_of_a_new_name_keeps_its_values(warned, tmp_path):
    trees = hf.build_trees(catalogs_of([A, B], [AB]))
    assert_same_trees(hf.build_trees(trees.catalogs), trees)
    assert warned == []
    trees.catalogs[1]["pericenter"] = 7, "kpc"
    again = hf.build_trees(hf.load_trees(trees.save(tmp_path)).catalogs)
    assert np.array_equal(again.main_branch(0)["pericenter"].d, [7, np.nan], equal_nan=True)
    assert sum("named pericenter" in each for each in warned) == 1
