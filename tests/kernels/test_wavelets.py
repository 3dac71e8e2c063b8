"""The wavelet kernels, against direct sums and a plain growth."""

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support import wavelet_reference as reference
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.wavelets.dense_cores import have_cores
from yt_halofinders._kernels.wavelets.grid_patch import GridPatch
from yt_halofinders._kernels.wavelets.local_maxima import find_local_maxima
from yt_halofinders._kernels.wavelets.region_growing import RegionGrower
from yt_halofinders._kernels.wavelets.segment_labels import label_segments
from yt_halofinders.finders.wavelets import threshold


def clumpy(count, seed=0):
    rng = np.random.default_rng(seed)
    position = rng.uniform(0, 1000, (count, 3))
    position[::2] = rng.normal(0, 12, position[::2].shape) % 1000  # on a corner
    return position, 10 ** rng.uniform(0, 2, count)


def particles(position, mass, box_size=(1000, "kpc")):
    return hf.Particles((position, "kpc"), (mass, "Msun"), box_size=box_size)


def assert_close(ours, expected):
    assert np.abs(ours - expected).max() < 1e-4 * expected.max()


@pytest.mark.parametrize(
    ("kw", "n_min"), [(0.005, 20), (0.005, 21), (0.02, 25), (0.15, 9), (0.3, 80)]
)  # the last has planes too large for one slab of the deposit
def test_3d_equals_the_direct_stencil(kw, n_min):
    position, mass = clumpy(3000)
    ours = hf.wavelet_transform(particles(position, mass), kw, n_min=n_min)
    expected = reference.transform_3d(position, mass, kw, int(400 * kw + n_min))
    assert_close(ours.to_value("Msun/kpc**(3/2)"), expected)


@pytest.mark.parametrize("box_size", [None, ([1000, 533, 710], "kpc")])
def test_3d_in_open_space_and_in_a_brick(box_size):
    rng, width = np.random.default_rng(1), 30
    sides = np.array([1000, 533, 710])
    position = np.vstack([rng.random((20, 3)) * sides, np.zeros(3), sides])
    values, edges = hf.wavelet_transform(
        particles(position, 1, box_size), (width, "kpc"), n_min=30, return_edges=True
    )
    centers = [(each[1:] + each[:-1]).to_value("kpc") / 2 for each in edges]
    expected = np.zeros(values.shape)
    for point in position:
        squares, shares = [], []
        for at, side, grid in zip(point, sides, centers, strict=True):
            step = grid[1] - grid[0]
            pair = grid[0] + step * (np.floor((at - grid[0]) / step) + np.arange(2))
            apart = grid - pair[:, None]
            squares.append(((apart - side * np.rint(apart / side) * bool(box_size)) / width) ** 2)
            shares.append(1 - np.abs(pair - at) / step)
        for i, j, k in np.ndindex(2, 2, 2):
            squared = squares[0][i][:, None, None] + squares[1][j][:, None] + squares[2][k]
            share = shares[0][i] * shares[1][j] * shares[2][k]
            expected += share * width**-1.5 * (6 - squared) * np.exp(-squared / 4)
    assert_close(values.d, expected)


@pytest.mark.slow
@pytest.mark.parametrize("kw", [0.02, 0.3, 0.49, 0.51, 1.2])
@pytest.mark.parametrize("is_open", [False, True])
def test_2d_equals_the_sum_over_particles(kw, is_open):
    position, mass = clumpy(30)
    position[:2] = [[0], [1000]]
    source = particles(position, mass, None if is_open else (1000, "kpc"))
    values, edges = hf.wavelet_transform(source, kw, axis="y", return_edges=True)
    assert values.shape == (int(1000 * kw) + 500 + 12 * is_open,) * 2
    centers = [(each[1:] + each[:-1]).to_value("kpc") / 2 for each in edges]
    weight, period = mass / mass.mean(), 0 if is_open else 1000
    expected = reference.transform_2d(position[:, ::2], weight, kw, centers, period)
    assert_close(values.to_value("1/kpc"), expected)


def test_bad_transforms_are_refused():
    source = particles(*clumpy(10))
    with pytest.raises(MemoryError, match="coarser scale"):
        hf.wavelet_transform(source, 100)
    with pytest.raises(ValueError, match="too wide for the data"):
        hf.wavelet_transform(source, (5, "Mpc"))
    with pytest.raises(TypeError, match="no option 'n_min'"):
        hf.wavelet_transform(source, 1, axis="z", n_min=3)


def window_of(values):
    padded = np.zeros((*values.shape[:2], -(-values.shape[2] // 16) * 16), np.float32)
    padded[:, :, : values.shape[2]] = values
    return GridPatch([(n, n > 1, 1.0, 0.0, 0, n) for n in values.shape], padded), padded


def summits_of(values, floor=-np.inf, **test):
    (window, padded), threads = window_of(values), Threads(2)
    grower = RegionGrower(window, floor, threads)
    maxima, heights = find_local_maxima(grower, [0] * 3, values.shape, 0, threads, **test)
    owners = np.empty(padded.shape, np.int32)
    sizes, is_sure = label_segments(grower, maxima, owners, threads)
    assert is_sure.all()
    assert np.array_equal(sizes, np.bincount(owners[owners > 0])[1:])
    cells = np.column_stack(np.unravel_index(maxima, padded.shape))
    return cells, heights, np.maximum(owners[:, :, : values.shape[2]] - 1, -1)


@pytest.mark.parametrize("shape", [(20, 9, 64), (3, 30, 65), (12, 12, 131), (90, 1, 128)])
@pytest.mark.parametrize("floor", [0, -np.inf])
def test_growth_equals_the_plain_layers(shape, floor):
    noise = np.random.default_rng(0).normal(size=shape)
    values = reference.ndimage.gaussian_filter(noise, 1.5, mode="wrap").astype(np.float32)
    cells, _, labels = summits_of(values, floor)
    assert np.array_equal(cells, reference.maxima(values))
    assert np.array_equal(labels, reference.grow(values, floor))


@pytest.mark.parametrize("shape", [(16, 20, 30), (49, 100, 112)])
def test_long_growth_crosses_the_seams_between_slabs(shape):
    noise = np.random.default_rng(1).normal(size=shape)
    values = reference.ndimage.gaussian_filter(noise, 5, mode="wrap").astype(np.float32)
    assert np.array_equal(summits_of(values)[2], reference.grow(values, -np.inf))


def test_the_correction_recovers_a_peak_between_cells():
    x, y, z = np.indices((9, 9, 9))
    values = 100 - 3 * (x - 4.3) ** 2 - 2 * (y - 3.55) ** 2 - (z - 4.1) ** 2
    assert values.max() < 99.5
    assert summits_of(values)[1] == pytest.approx([100], rel=1e-6)
    term = 5 / 16 * (1 - 0.8**2)
    expected = reference.corrected(values, np.array([4, 4, 4]), 0.8)
    assert summits_of(values, resolution_term=term)[1] == pytest.approx([expected], rel=1e-6)


@pytest.mark.parametrize("shift", [0, 4, 5])
def test_a_level_top_is_one_maximum_wherever_the_edge_is(shift):
    values = 30 - ((np.indices((8, 8, 8)) - 3.5) ** 2).sum(axis=0)
    cells, _, labels = summits_of(np.roll(values, shift, (0, 1, 2)))
    assert cells.tolist() == [[(3 + shift) % 8] * 3]
    assert (labels == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("kw", [0.2, 1, 2])
@pytest.mark.parametrize("masses", [(1,), (1, 1, 1, 8), (1,) * 49_999 + (1e4,)])
def test_half_a_percent_of_a_poisson_field_passes(kw, masses):
    rng, count, shares = np.random.default_rng(0), 300_000, []
    mass = np.resize(masses, count).astype(float)
    floor = threshold.poisson_threshold(kw, 0.3, threshold.mass_classes(mass), 0.005)
    for _ in range(4 if kw >= 1 else 24):  # wide wavelets have few independent cells
        source = particles(rng.uniform(0, 1000, (count, 3)), mass)
        shares.append((hf.wavelet_transform(source, kw, axis="z").d > floor).mean())
    assert np.mean(shares) == pytest.approx(0.005, rel=0.1)


def test_thresholds_at_known_points():
    equal = np.ones(1), np.ones(1)
    exact = [threshold.poisson_threshold(1, density, equal, 0.005) for density in (0.1, 0.3, 1, 3)]
    assert exact == pytest.approx([3.0, 4.6, 7.6, 12.3], rel=0.02)
    fitted = [threshold.empirical_threshold(1, count) for count in (1e5, 3e5, 1e6, 3e6)]
    assert fitted == pytest.approx([0.6, 12.7, 43, 94], rel=0.03)


@pytest.mark.parametrize("dropped_axis", [-1, 0, 2])
@pytest.mark.parametrize("period", [np.inf, 6.0, 1.9])
def test_cores_equal_a_search_of_all_pairs(period, dropped_axis):
    rng = np.random.default_rng(0)
    sizes = rng.integers(0, 120 if period > 2 else 15, 300)
    offsets = np.append(0, np.cumsum(sizes))
    position = rng.uniform(-3, 3, (offsets[-1], 3))  # half of them outside the box
    rows, fewest = rng.permutation(len(position)), 6 if dropped_axis < 0 else 10
    points = PointSet(
        position, np.full(3, period), np.ones(len(position)), None, None, False, dropped_axis
    )
    seen = position * (np.arange(3) != dropped_axis)
    expected = [
        reference.has_core(seen[each], fewest, 1.0, period)
        for each in np.split(rows, offsets[1:-1])
    ]
    assert 0.1 < np.mean(expected) < 0.9
    assert have_cores(points, rows, offsets, fewest, 1.0, Threads(2)).tolist() == expected
