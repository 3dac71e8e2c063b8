"""The sparse transform's kernels, against the dense transform and a plain growth."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.support import wavelet_reference as reference
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.wavelets.block_tree import BlockTree
from yt_halofinders._kernels.wavelets.particle_blocks import ParticleBlocks
from yt_halofinders._kernels.wavelets.sparse_islands import grow_islands
from yt_halofinders._kernels.wavelets.sparse_maxima import cells_holding, climb, highest_near
from yt_halofinders._kernels.wavelets.sparse_transform import SparseTransform
from yt_halofinders.finders.wavelets.grids import FULL_SCALE, Grid
from yt_halofinders.finders.wavelets.transform import Transformer, stencil_of

THREADS = Threads(2)


def clumps(count=1500):
    rng = np.random.default_rng(0)
    position = rng.random((count, 3))
    position[::2] = rng.normal(rng.random((15, 3)).repeat(count // 30, axis=0), 0.02) % 1
    return position, rng.uniform(1, 3, count)


def set_up(cells, width, wraps=True):
    """Return a grid on the unit cube, its dense values, and an empty sparse transform."""
    position, mass = clumps()
    cells, wraps, ones = np.array(cells), np.broadcast_to(wraps, 3), np.ones(3)
    filled = np.where(wraps, cells, cells - 4)
    grid = Grid(
        1.0, width, False, 0, cells, wraps, 1 / filled, filled / FULL_SCALE, (cells - filled) / 2
    )
    points = PointSet(position, np.where(wraps, 1, np.inf), mass)
    blocks = ParticleBlocks(points, range(3), 0 * ones, ones, 1.0, THREADS)
    dense = Transformer(blocks, THREADS).view(grid, grid.whole).values[..., : cells[2]]
    transform = SparseTransform(BlockTree(blocks, THREADS))
    transform.reset(grid.patch(grid.whole), stencil_of(grid).taps)
    return grid, dense, transform


@pytest.mark.parametrize(
    ("cells", "width", "wraps"),
    [((45, 70, 37), 0.02, True), ((5, 33, 20), 0.1, True), ((40, 41, 50), 0.12, (0, 1, 0))],
)
def test_values_equal_the_dense_ones_to_the_bit(cells, width, wraps):
    grid, dense, transform = set_up(cells, width, np.array(wraps, bool))
    chosen = np.random.default_rng(1).integers(-20, 90, (600, 3)).astype(np.int32)
    with pytest.raises(LookupError):
        highest_near(transform, chosen, 0, THREADS)
    for part in (chosen[:1], chosen[:30], chosen):
        transform.prepare(part, np.zeros(3, int), THREADS)
    exists = (grid.wraps | ((chosen >= 0) & (chosen < grid.cells))).all(axis=1)
    expected = np.where(exists, dense[tuple((chosen % grid.cells).T)], -np.inf)
    np.testing.assert_array_equal(highest_near(transform, chosen, 0, THREADS), expected)


@pytest.mark.parametrize("cells", [(40, 36, 44), (6, 40, 9)])
def test_climbing_and_growth_equal_the_plain_growth(cells):
    grid, dense, transform = set_up(cells, 0.03)
    labels, tops = reference.grow(dense), reference.maxima(dense)
    starts = cells_holding(transform, np.arange(0, 1500, 7), THREADS)
    found, blocked = [], starts
    while len(blocked):
        transform.prepare(blocked, np.ones(3, int), THREADS)
        maxima, blocked = climb(transform, blocked, bool(found), 0, THREADS)
        found.append(maxima % grid.cells)
    found = np.unique(np.concatenate(found), axis=0).astype(np.int32)
    numbers = labels[tuple(found.T)]
    np.testing.assert_array_equal(tops[numbers], found)
    assert set(labels[tuple(starts.T)]) - {-1} <= set(numbers)

    of_particles, shares = labels[tuple((clumps()[0] * cells).astype(int).T)], []
    for reach in (3, 10, 24):  # a window may be too narrow, but must then say so
        transform.prepare(found, np.full(3, reach), THREADS)
        rows, offsets, volumes = grow_islands(transform, found, np.full(3, reach), THREADS)
        for at in np.flatnonzero(volumes):
            assert volumes[at] == (labels == numbers[at]).sum()
            members = np.sort(rows[offsets[at] : offsets[at + 1]])
            np.testing.assert_array_equal(members, np.flatnonzero(of_particles == numbers[at]))
        shares.append(np.mean(volumes > 0))
    assert shares[0] < shares[1] <= shares[2] == 1


@pytest.mark.parametrize(("fewest", "radius"), [(10, 0.015), (3, 0.03), (200, 0.3), (1, 0.01)])
def test_crowded_particles(fewest, radius):
    position, ones = clumps(6000)[0], np.ones(3)
    blocks = ParticleBlocks(PointSet(position, ones), range(3), 0.3 * ones, ones, 1.0, THREADS)
    tree = BlockTree(blocks, THREADS)
    slots = tree.crowded(fewest, radius * ones, 5000, THREADS)
    places = np.column_stack([tree.places(slots, axis) for axis in range(3)]) / FULL_SCALE
    plain = KDTree(position, boxsize=1)
    counts = plain.query_ball_point(position[:5000], radius, return_length=True)
    rows = np.sort(plain.query((places + 0.3) % 1)[1])
    assert len(rows) > 500
    np.testing.assert_array_equal(rows, np.flatnonzero(counts >= fewest))
