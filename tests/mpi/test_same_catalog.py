"""Any number of ranks gives the catalog of one process."""

import os
from functools import cache

import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.mpi.cases import CASES, IN_3D, REAL_CASES, run, universe
from tests.support.helpers import assert_same_catalog, box_of, vectors
from tests.support.mpi_runner import succeed
from tests.support.reference import offsets

pytestmark = pytest.mark.slow

POSITIONS = ("particle_position", "center_of_mass", "potential_minimum")


@pytest.fixture(scope="module")
def alone(request):
    return cache(lambda case: run(case, lambda name: request.getfixturevalue("load")(name)))


def assert_same_run(shared, alone):
    assert len(shared) == len(alone)
    assert shared.options.keys() == alone.options.keys()
    if not alone.options["save_particles"]:
        assert np.array_equal(shared["particle_number"], alone["particle_number"])
        return
    assert_same_catalog(shared, alone, rtol=1e-6, skip=POSITIONS)
    assert np.array_equal(shared._members(), alone._members())
    assert np.array_equal(shared._member_families(), alone._member_families())
    assert shared.selection == alone.selection
    box = alone._table.record.box
    period = np.where(box.periodic, box.size, 10 * box.size) * alone._table.record.code_length
    for name in POSITIONS:
        if f"{name}_x" in alone and len(alone):
            change = offsets(vectors(shared, name, "Mpc"), vectors(alone, name, "Mpc"), period)
            assert np.abs(change).max() < 1e-9 * period.max()
    if alone.method == "halo_optics":
        assert np.array_equal(shared.ordering, alone.ordering)
        assert np.array_equal(shared._ordering()[2], alone._ordering()[2])
        np.testing.assert_allclose(shared.reachability.d, alone.reachability.d, rtol=1e-9)


def compare(ranks, cases, data, alone, folder):
    succeed(ranks, "-m", "tests.mpi.cases", folder, data, *cases)
    failures = {}
    for case in cases:
        try:
            assert_same_run(hf.load_catalog(folder / case), alone(case))
        except AssertionError as error:
            failures[case] = str(error)[:400]
    assert not failures, failures


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 8])
def test_mocks(ranks, alone, tmp_path):
    compare(ranks, CASES, "", alone, tmp_path)
    records = [
        each._table.record
        for each in (hf.load_catalog(tmp_path / "filament-so"), alone("filament-so"))
    ]
    assert records[0].source_identity == records[1].source_identity
    ds = yt.load(next((tmp_path / "corner-so").glob("*.0.h5")))
    assert np.array_equal(
        ds.halo("halos", 2)["halos", "member_ids"].d, alone("corner-so").member_ids(2)
    )


@pytest.mark.quick
def test_each_method(alone, tmp_path):
    """The part of `test_mocks` for the quick suite, and for each other MPI library."""
    cases = [*(f"corner-{method}" for method in IN_3D), "flat", "survey"]
    ranks = 3 if "YT_HALOFINDERS_TEST_MPIEXEC" in os.environ else 2
    compare(ranks, cases, "", alone, tmp_path)


@pytest.mark.parametrize("ranks", [2, 3])
def test_real_snapshots(ranks, data, alone, tmp_path):
    compare(ranks, REAL_CASES, data, alone, tmp_path)
    assert all(len(alone(case)) > 3 for case in REAL_CASES)


@pytest.mark.parametrize("method", IN_3D)
def test_the_cases_are_what_they_claim(method, alone):
    for source in ("corner", "filament", "zoom", "galaxy"):
        assert len(alone(f"{source}-{method}")) > 0
    corner = vectors(alone(f"corner-{method}"), "particle_position", "Mpc")
    assert np.abs(offsets(corner, 0, box_of(universe()))).max(axis=1).min() < 0.05
    # More than seven eighths, so no rank's share can be free of it.
    assert alone("filament-fast_fof")["particle_number"][0] > 0.89 * 9999
