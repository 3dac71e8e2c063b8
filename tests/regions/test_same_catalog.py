"""Working a region at a time gives the catalog that working in memory does."""

import pickle

import numpy as np
import pytest

import yt_halofinders as hf
from tests.mpi import cases
from tests.support import series
from tests.support.helpers import (
    AREPO,
    BINARY,
    ENZO,
    GIZMO,
    RAMSES,
    SWIFT,
    Z0,
    ZOOM,
    assert_same_columns,
)
from yt_halofinders import cli

METHODS = ("fast_fof", "mitro", "subhalos")
QUICK = ["filament-fast_fof", "corner-subhalos", "zoom-mitro", "three-subhalos"]
SLOW = [
    *(f"{x}-{y}" for x in ("filament", "zoom", "galaxy", "none") for y in METHODS),
    *("arms", "cores", "projected", "repeated_ids", "linked_hosts", "in_a_catalog"),
]
REAL = [
    *("gadget-mitro", "arepo-subhalos", "arepo-stars", "swift-baryons", "enzo-sphere"),
    *("ramses-families", "tipsy", "binary"),
]


def assert_same(ours, theirs):
    assert_same_columns(ours, theirs, 1e-8)
    arrays = (each._table.gathered().long_arrays() for each in (ours, theirs))
    for one, other in zip(*arrays, strict=True):
        assert np.array_equal(one, other)
    assert ours.selection == theirs.selection


@pytest.mark.parametrize(
    "case", [*QUICK, *(pytest.param(x, marks=pytest.mark.slow) for x in SLOW if x not in QUICK)]
)
def test_mocks(case, limit):
    halos = cases.run(case, None, **limit)
    assert_same(halos, cases.run(case, None))
    assert "regions" in halos.options or case.startswith("none")
    if case == "filament-fast_fof":
        assert halos["particle_number"][0] > 8000


@pytest.mark.parametrize("case", REAL)
def test_real_output(case, load, limit):
    halos = cases.run(case, load, **limit)
    assert halos.options["regions"] == 5
    assert_same(halos, cases.run(case, load))


@pytest.mark.parametrize("name", [GIZMO, SWIFT, ENZO, RAMSES, BINARY, ZOOM])
def test_subhalos_with_their_gas_and_stars(name, data, limit):
    ds, options = hf.load_snapshot(data / name), {"apertures": "r200c", "threads": 2}
    limit |= {"memory_limit": "120 MB"} if name == ZOOM else {}  # which its largest halo needs
    assert_same(*(hf.find_halos(ds, "subhalos", **options, **more) for more in (limit, {})))


def test_every_group_of_columns(load, limit):
    """The axes of three or four stars magnify rounding, so the tolerance is that of MPI's tests."""
    assert_same_columns(*(cases.run("ramses-galaxies", load, **x) for x in (limit, {})), 1e-6)


def test_a_field_that_needs_the_index_of_yt(data, limit):
    def find(**more):
        ds = hf.load_snapshot(data / GIZMO)
        source = cases.dense_gas(lambda _: ds)
        return hf.find_halos(source, "fast_fof", ptype="dense", **more)

    assert_same(find(**limit), find())


@pytest.mark.parametrize("method", ["fast_fof", pytest.param("subhalos", marks=pytest.mark.slow)])
@pytest.mark.parametrize("has_members", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_measure(method, has_members, limit, tmp_path):
    source = cases.SOURCES["zoom"](None)
    halos = hf.find_halos(source, method, properties="basic", save_particles=has_members)
    path, request = halos.save(tmp_path), {"apertures": "r200c", "properties": "all"}
    assert_same(hf.measure(source, path, **request, **limit), hf.measure(source, halos, **request))


@pytest.mark.parametrize("name", [AREPO, ENZO])
def test_measure_real_gas(name, data, limit):
    ds = hf.load_snapshot(data / name)
    halos = hf.find_halos(ds, "subhalos", properties="basic", **limit)
    request = {
        "apertures": ["r500c", (30, "kpc")],
        "fields": {"densest": (("gas", "density"), "max")},
        "properties": "all",
    }
    assert_same(hf.measure(ds, halos, **request, **limit), hf.measure(ds, halos, **request))


def test_further_columns_and_another_finders_halos(data, limit):
    ds = hf.load_snapshot(data / AREPO)
    theirs = hf.load_catalog(data / AREPO.replace("snap", "fof_subhalo_tab"), source=ds)
    request = {
        "apertures": {"galaxy": hf.Aperture((30, "kpc"), members=True)},
        "include": ["kinematics", "star_formation"],
        "overdensities": ["2500c"],
        "properties": "all",
    }
    assert_same(*(hf.measure(ds, theirs, **request, **more) for more in (limit, {})))


@pytest.mark.slow
def test_tracking_and_resuming_with_another_limit(mock_trees, limit, tmp_path):
    snapshots = series.snapshots()
    hf.track_halos(snapshots[:3], output=tmp_path, **limit)
    later = limit | {"memory_limit": "15 MB", "orphans": True}
    trees = hf.track_halos(snapshots, output=tmp_path, **later)
    for ours, theirs in zip(trees.catalogs, mock_trees.catalogs, strict=True):
        assert ours.options["regions"] == 5
        assert_same(ours, theirs)


def test_a_real_series_with_its_orphans(data, limit, tmp_path):
    paths = sorted((data / "gadget4_series").glob("snap*.hdf5"))[-4:]
    ours, theirs = (
        hf.track_halos(paths, output=tmp_path / name, orphans=True, **more)
        for name, more in (("limited", limit), ("free", {}))
    )
    for one, other in zip(ours.catalogs, theirs.catalogs, strict=True):
        assert_same(one, other)
    assert len(ours.orphans()) > 0
    assert_same(ours.orphans(), theirs.orphans())


def test_members_stay_on_disk_and_serve_as_any_do(mock, limit, tmp_path):
    halos, plain = (hf.find_halos(mock.particles, "subhalos", **more) for more in (limit, {}))
    assert halos._table.is_distributed
    assert_same(hf.load_catalog(halos.save(tmp_path)), plain)
    assert_same(pickle.loads(pickle.dumps(halos)), plain)
    assert_same(halos[1::2], plain[1::2])
    assert np.array_equal(halos.member_ids(2), plain.member_ids(2))
    assert np.array_equal(*(each.labels_for(mock.particles.ids) for each in (halos, plain)))
    assert not list(limit["scratch_dir"].iterdir())


def test_from_the_shell(data, tmp_path):
    flags = ["--memory-limit", "10 MB", "--scratch-dir", str(tmp_path / "2 scratch")]
    cli.main(["find", str(data / Z0), "--output", str(tmp_path / "out"), *flags])
    halos = hf.load_catalog(tmp_path / "out")
    assert halos.options["memory_limit"] == 1e7 and halos.options["regions"] > 1
    assert_same(halos, hf.find_halos(data / Z0, "mitro"))
