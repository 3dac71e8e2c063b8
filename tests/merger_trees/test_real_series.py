"""Trees of real runs: against GADGET-4's own, and with the baryons of Enzo and GIZMO."""

import h5py
import numpy as np
import pytest
import ytree

import yt_halofinders as hf
from tests.support.helpers import ENZO, ENZO_EARLIER, GIZMO, GIZMO_EARLIER, TWO_FILES
from tests.support.series import QUIET
from tests.support.subhalo_scores import sizes_over_hbt
from tests.support.tree_reference import (
    assert_columns_follow_branches,
    assert_orphans_are_particles,
)
from tests.support.tree_scores import fates_of_hbt_orphans, ratios_to_consistent_trees, tree_scores


@pytest.fixture(scope="module")
def series(data):
    return [hf.load_snapshot(path) for path in sorted(data.glob("gadget4_series/snap*.hdf5"))]


def shares(data, trees):
    scores = tree_scores(data / "gadget4_series", trees)
    assert min(map(len, scores.values())) > 40
    return {name: np.mean(each) for name, each in scores.items()}


@pytest.fixture(scope="module")
def trees(series, tmp_path_factory):
    return hf.track_halos(series, output=tmp_path_factory.mktemp("real"), orphans=True, **QUIET)


def test_the_columns_against_plain_loops(trees):
    assert_columns_follow_branches(trees)


def test_histories_against_consistent_trees(trees, data):
    ratios = ratios_to_consistent_trees(data / "other_finders/consistent_trees", trees)
    for name, count, median, scatter in [
        ("peak_mvir", 50, 0.02, 0.04),
        ("accretion_rate", 40, 0.1, 0.35),
        ("mass_at_infall", 12, 0.1, 0.45),
        ("mvir when it has the infall", 12, 0.1, 0.25),
    ]:
        low, middle, high = np.percentile(ratios[name], [16, 50, 84])
        assert len(ratios[name]) >= count, name
        assert middle == pytest.approx(1, abs=median), name
        assert (high - low) / 2 < scatter, name


def test_orphans_against_hbt_herons(trees, series, data):
    fates, shared = fates_of_hbt_orphans(data / "other_finders/hbt_herons", trees)
    assert np.mean(np.array(fates["waiting"]) == "orphan") > 0.8
    assert np.mean(np.array(fates["sunk"]) == "sunk") > 0.65
    ours, theirs = shared
    orphans = trees.orphans()
    assert len(ours) > 100
    position = orphans["particle_position"].to_value("kpccm/h")[ours]
    assert np.allclose(position, theirs["ComovingMostBoundPosition"], atol=0.01)
    velocity = orphans["particle_velocity"].d[ours]
    assert np.allclose(velocity, theirs["PhysicalMostBoundVelocity"], atol=0.01)
    assert_orphans_are_particles(trees, 10, series[10])


def test_subhalos_against_gadget4(trees, data):
    ratios = sizes_over_hbt(data / "other_finders/hbt_herons", trees.catalogs[-1])
    assert len(ratios) > 15
    assert np.median(ratios) == pytest.approx(1, abs=0.05)
    found = shares(data, trees)
    assert found["descendants"] >= 0.995
    assert found["branches of hosts"] >= 0.96
    assert found["branches"] >= 0.9
    assert found["satellites"] >= 0.9
    assert found["inner satellites"] >= 0.85
    assert found["purity"] >= 0.9
    assert max(found["late starts"], found["large with no progenitor"]) < 0.01
    assert found["halvings"] < 0.005


def test_groups_against_gadget4(series, data):
    catalogs = [hf.find_halos(each, "fast_fof", properties="basic") for each in series]
    found = shares(data, hf.build_trees(catalogs))
    assert found["descendants"] >= 0.995
    assert found["branches of hosts"] >= 47 / 49  # the other two are mergers of near equals
    assert found["late starts"] < 0.01
    assert found["halvings"] < 0.005
    assert len(hf.build_trees(catalogs[::23]).main_branch(0)["redshift"]) == 2


def test_ids_that_are_the_rows_of_files_sorted_by_group(data):
    catalogs = []
    for number in (22, 23):
        with h5py.File(data / f"gadget4_series/snapshot_{number:03}.hdf5") as file:
            position, redshift = file["PartType1/Coordinates"][()], file["Header"].attrs["Redshift"]
        arguments = (1e9, "Msun"), None, np.arange(48**3), (12000, "kpccm"), redshift
        source = hf.Particles((position, "kpccm"), *arguments)
        catalogs.append(hf.find_halos(source, "fast_fof", properties="basic"))
    with pytest.raises(ValueError, match="row numbers"):
        hf.build_trees(catalogs)


@pytest.mark.parametrize(
    "names", [(ENZO, ENZO_EARLIER), (GIZMO, GIZMO_EARLIER)], ids=["enzo", "gizmo"]
)
def test_runs_with_baryons(names, data, tmp_path):
    paths = [data / name for name in names]
    trees = hf.track_halos(paths, output=tmp_path, orphans=True, **QUIET)
    assert_orphans_are_particles(trees, 1, paths[0])
    earlier, later = trees.catalogs
    large = np.flatnonzero(earlier["particle_number"].d >= 100)
    descendants = earlier["descendant_identifier"].d[large]
    assert len(large) > 5
    for row, descendant in zip(large, descendants, strict=True):
        rows = later.labels_for(earlier.member_ids(row))
        host = np.bincount(later["central_identifier"].d[rows[rows >= 0]]).argmax()
        assert descendant >= 0
        assert later["central_identifier"][descendant] == host
    alone = hf.find_halos(data / names[0], "subhalos")
    for name in ("dark_matter_mass", "gas_mass", "stellar_mass"):
        if name in alone:
            assert later[name].sum().d == pytest.approx(alone[name].sum().d, rel=0.05)
    arbor = ytree.load(trees.save(tmp_path / "trees"))
    gas = arbor[0]["prog", "gas_mass"]
    assert gas.d.tolist() == trees.main_branch(0)["gas_mass"].d.tolist()
    assert gas[0] > gas[1] > 0
    name = "gas_mass_500kpc"
    masses = trees.measure(paths, apertures=(500, "kpc"), **QUIET).histories(name)[name]
    assert np.array_equal(masses[:, 1], hf.measure(paths[0], later, (500, "kpc"))[name])
    assert (np.nansum(masses, axis=0) > 0).all()


def test_different_runs_are_refused_before_any_work(data, tmp_path):
    with pytest.raises(ValueError, match="different runs"):
        hf.track_halos([data / GIZMO_EARLIER, data / ENZO], output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_files_of_one_snapshot_count_once(data, tmp_path):
    pattern = str(data / TWO_FILES).removesuffix("0") + "*"
    assert len(hf.track_halos(pattern, "fast_fof", tmp_path, properties="basic").catalogs) == 1
