"""The OPTICS ordering and the outlier factors, against plain versions and scikit-learn."""

import heapq
import itertools

import numpy as np
import pytest
from scipy.spatial import KDTree
from sklearn.cluster import OPTICS
from sklearn.neighbors import NearestNeighbors

import yt_halofinders as hf
from tests.support import optics_reference as reference
from yt_halofinders._kernels.core.array_views import set_int32_limit
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.optics.core_points import find_core_points
from yt_halofinders._kernels.optics.local_outlier_factor import local_outlier_factors
from yt_halofinders._kernels.optics.ordering import optics_ordering


def as_items(points, period):
    particles = PointSet(points[:, :3], np.broadcast_to(period, 3))
    return particles, np.arange(len(points)), points[:, 3:].astype(float, order="C")


def order(points, neighbors, eps=np.inf, period=np.inf, offsets=None, threads=2):
    offsets = np.array([0, len(points)] if offsets is None else offsets)
    items = as_items(points, period)
    return optics_ordering(*items, offsets, neighbors, eps, Threads(threads))


def assert_exact(points, neighbors, eps=np.inf, period=np.inf):
    ours = order(points, neighbors, eps, period)
    for found, expected in zip(ours, reference.optics(points, neighbors, eps, period), strict=True):
        np.testing.assert_array_equal(found, expected)


def clumps(rng, count, dimensions=3):
    """Clumps of many densities in a unit box, on a background."""
    which = rng.integers(12, size=count)
    widths = np.append(10 ** rng.uniform(-3, -1, 11), 1)
    spread = rng.normal(size=(count, dimensions)) * widths[which, None]
    return (rng.random((12, dimensions))[which] + spread) % 1


@pytest.mark.parametrize("count", [0, 1, 2, 4, 5, 6, 15, 16, 17, 127, 128, 129, 1025])
@pytest.mark.parametrize("eps", [0.05, np.inf])
def test_any_count(count, eps):
    assert_exact(clumps(np.random.default_rng(count), count), 5, eps)


@pytest.mark.parametrize("neighbors", [2, 3, 20, 120])
@pytest.mark.parametrize("eps", [0.01, 0.1, 0.7, np.inf])
@pytest.mark.parametrize("period", [np.inf, 1.0, (1.0, np.inf, 1.5)])
def test_clumps(neighbors, eps, period):
    assert_exact(clumps(np.random.default_rng(neighbors), 900), neighbors, eps, period)


@pytest.mark.parametrize("dimensions", [4, 6, 11])
def test_more_dimensions(dimensions):
    assert_exact(clumps(np.random.default_rng(0), 900, dimensions), 10, period=1.0)


@pytest.mark.parametrize("seed", range(120))
def test_ties(seed):
    """On a lattice, cores, bridges and eps itself all tie, and points repeat."""
    rng = np.random.default_rng(seed)
    side = rng.choice([2, 5, 12, 40, 200])
    points = np.floor(clumps(rng, rng.integers(50, 600), rng.choice([3, 3, 5])) * side)
    points[:, rng.integers(3) : 2] = 0  # a line, a plane or a volume
    eps = rng.choice([1, 2, 3, 5, np.inf, np.inf])
    assert_exact(points, rng.choice([2, 3, 7, 20]), eps, rng.choice([side, np.inf]))


def test_more_ties_than_a_search_first_has_room_for():
    lattice = np.indices((5,) * 6).reshape(6, -1).T - 2.0
    assert_exact(np.vstack([np.zeros(6), lattice[(lattice**2).sum(axis=1) == 4]]), 2)


def test_single_precision_far_points_and_wide_indices():
    points = clumps(np.random.default_rng(1), 700).astype(np.float32)
    points[5] = 1e12
    previous = set_int32_limit(0)
    try:
        assert_exact(points, 20)
    finally:
        set_int32_limit(previous)


def test_points_outside_the_box():
    rng = np.random.default_rng(2)
    points = np.floor(clumps(rng, 500) * 1024)
    moved = points + 1024 * rng.integers(-2, 3, points.shape)
    assert np.array_equal(order(moved, 10, 50, 1024), order(points, 10, 50, 1024))


def test_many_copies_of_one_point():
    points = np.vstack([np.random.default_rng(0).normal(size=(300, 3)), np.zeros((100_000, 3))])
    ordering, reach, _ = order(points, 20)
    start = np.flatnonzero(ordering == 300)[0]
    assert np.array_equal(ordering[start : start + 100_000], np.arange(300, 100_300))
    assert not reach[start + 1 : start + 100_000].any()
    assert np.array_equal(reach[reach > 0], (few := reference.optics(points[:330], 20)[1])[few > 0])


def test_groups_are_ordered_apart():
    points, offsets = clumps(np.random.default_rng(3), 900, 5), [0, 3, 3, 400, 900]
    ordering, reach, _ = order(points, 8, offsets=offsets)
    for start, end in itertools.pairwise(offsets):
        expected = reference.optics(points[start:end], 8)
        assert np.array_equal(ordering[start:end], start + expected[0])
        assert np.array_equal(reach[start:end], expected[1])


@pytest.mark.slow
def test_a_large_input_equals_optics_by_range_queries():
    """Large enough for threads and every level of the tree."""
    points, eps = hf.mocks.universe(34, (17, "Mpc")).particles.position.d, 0.12
    near = NearestNeighbors(radius=eps).fit(points).radius_neighbors(points, return_distance=False)
    squares = [((points[rows] - points[at]) ** 2).sum(axis=1) for at, rows in enumerate(near)]
    core = np.array([np.sort(each)[9] if len(each) >= 10 else np.inf for each in squares])
    reach, is_done, expected = np.full(len(points), np.inf), np.zeros(len(points), bool), []
    for first in np.flatnonzero(np.isfinite(core)):
        heap = [(np.inf, first)]
        while heap:
            point = heapq.heappop(heap)[1]
            if not is_done[point]:
                is_done[point] = True
                expected.append(point)
                offered = np.maximum(core[point], squares[point])
                is_closer = (offered < reach[near[point]]) & ~is_done[near[point]]
                reach[near[point][is_closer]] = offered[is_closer]
                for entry in zip(offered[is_closer], near[point][is_closer], strict=True):
                    heapq.heappush(heap, entry)
    expected += list(np.flatnonzero(~is_done))
    for threads in (1, 3):
        ordering, ours, _ = order(points, 10, eps, threads=threads)
        assert np.array_equal(ordering, expected)
        assert np.array_equal(ours, np.sqrt(reach[expected]))


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0.05, np.inf])
def test_core_distances_equal_scikit_learns(eps):
    points = clumps(np.random.default_rng(4), 600)
    ordering, reach, cores = order(points, 20, eps)
    theirs = OPTICS(min_samples=20, max_eps=eps).fit(points)
    np.testing.assert_allclose(cores, theirs.core_distances_[ordering], rtol=1e-10)
    if eps == np.inf:  # otherwise theirs may start a root at a point that is not a core point
        np.testing.assert_allclose(reach, theirs.reachability_[theirs.ordering_], rtol=1e-10)


@pytest.mark.parametrize("dimensions", [3, 6])
@pytest.mark.parametrize("period", [np.inf, 1.0])
def test_outlier_factors(dimensions, period):
    points = clumps(np.random.default_rng(5), 900, dimensions)
    starts, sizes = np.array([0, 100, 130, 500]), np.array([900, 300, 20, 0])
    offsets = np.append(0, np.cumsum(sizes))
    guesses = np.random.default_rng(0).choice([0, 1e-3, 0.1, np.inf], 900)
    factors = local_outlier_factors(
        *as_items(points, period), guesses, starts, offsets, 20, Threads(2)
    )
    for start, size, offset in zip(starts[:3], sizes, offsets, strict=False):
        expected = reference.local_outlier_factors(points[start : start + size], 20, period)
        np.testing.assert_allclose(factors[offset : offset + size], expected, rtol=1e-12)


def test_copies_are_no_outliers():
    points = np.vstack([np.zeros((100_000, 3)), np.ones((1, 3))])
    whole = np.zeros(len(points)), np.array([0]), np.array([0, len(points)])
    factors = local_outlier_factors(*as_items(points, np.inf), *whole, 20, Threads(2))
    assert (factors[:-1] == 1).all()
    assert factors[-1] == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("period", [np.inf, 1.0])
@pytest.mark.parametrize(("radius", "fewest"), [(0.004, 2), (0.02, 20), (0.02, 300)])
def test_core_points(radius, fewest, period):
    points = clumps(np.random.default_rng(6), 40_000)
    tree = KDTree(points, boxsize=None if np.isinf(period) else period)
    expected = tree.query(points, [fewest], distance_upper_bound=radius)[0][:, 0] <= radius
    assert 0.1 < expected.mean() < 0.99
    found = find_core_points(as_items(points, period)[0], radius, fewest, Threads(2))
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("dimensions", [3, 6])
@pytest.mark.parametrize("scale", [1e-30, 1e-7, 1e-5, 1e30])
def test_clumps_that_single_precision_cannot_resolve(scale, dimensions):
    rng = np.random.default_rng(7)
    points = clumps(rng, 900, dimensions)
    points[:300] = (1e-30 < scale < 1) + scale * rng.normal(size=(300, dimensions))
    assert_exact(points, 20)
