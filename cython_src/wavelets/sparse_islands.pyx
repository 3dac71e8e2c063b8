"""Grow single islands of a sparse transform, as if all its maxima grew (Li, Wang & He 2025).

An island is grown in a window, whose outermost cells count as further maxima. Nothing from outside
can reach a cell sooner than they do, so a cell that a true maximum wins in the window is truly
its own. Cells that the outermost ones may have won are in doubt. If none of those lies just below
the island, the island is whole. Otherwise it needs a wider window.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from ..core.array_views cimport address_of, get, int64s
from ..core.intrinsics cimport bit_length, count_bits, index_t, lowest_bit64
from ..core.scratch_memory cimport out_of_memory
from ..core.threads cimport Team, Threads, run, scratch
from .block_tree cimport Selection, select_in_cells
from .grid_patch cimport Cell, Extent, Patch, extent_from, flat_index, list_plateau
from .particle_blocks cimport BLOCK, AxisCells, locate_particles
from .region_growing cimport flag_cells, max_of_nine_rows, transpose_flags
from .sparse_grid cimport (
    BRICK_CELLS, BRICK_X, BRICK_Y, BRICK_Z, Brick, SparseGrid, brick_at, copy_runs,
)
from .sparse_transform cimport SparseTransform


cdef extern from "wavelets/sparse_loops.h" nogil:
    ctypedef struct Layer:
        uint64_t* all
        uint64_t* own
        uint64_t* doubtful
    void advance_layer(
        const Layer* front, const uint64_t* higher, const index_t* moves, index_t count,
        const Layer* next, uint64_t* unreached, uint64_t* touched, uint64_t* contested,
    )
    void add_layer(
        const Layer* layer, const uint64_t* touched, index_t count, uint64_t* island,
        uint64_t* doubtful, uint64_t* flags,
    )

cdef struct Window:  # whole bricks. Its masks have a bit for each cell, by flat index
    Patch patch
    int low[3]
    index_t words  # in a mask
    index_t moves[6]  # to the neighbor on each side: twice the axis, plus 1 for forward
    uint64_t* higher  # six masks: the neighbor on that side is higher
    uint64_t* unreached
    uint64_t* island
    uint64_t* touched  # just below a cell of the island
    uint64_t* doubtful
    uint64_t* contested
    Layer front
    Layer next

cdef struct IslandJob:
    SparseGrid* grid
    const Cell* maxima
    int reach[3]
    index_t* volumes
    index_t* sizes
    index_t** rows  # by island, each from malloc


cdef inline bint has_bit(const uint64_t* mask, index_t cell) noexcept nogil:
    return mask[cell >> 6] >> (cell & 63) & 1


cdef inline void set_bit(uint64_t* mask, index_t cell) noexcept nogil:
    mask[cell >> 6] |= <uint64_t>1 << (cell & 63)


cdef int read_window(
    Window* window, SparseGrid* grid, const Cell* center, const int* reach, Team* team
) except -1 nogil:
    """Copy the bricks within reach of a cell."""
    cdef Patch* patch = &window.patch
    cdef int[3] sides = [BRICK_X, BRICK_Y, BRICK_Z]
    cdef index_t axis, side, size, x, y, z, row
    cdef const Brick* brick
    for axis in range(3):
        window.low[axis] = (center.at[axis] - reach[axis]) & -sides[axis]
        size = ((center.at[axis] + reach[axis]) | (sides[axis] - 1)) + 1 - window.low[axis]
        patch.axes[axis] = Extent(size, False, 0, 0, 0, size)
    patch.strides[2], patch.strides[1] = 1, patch.axes[2].size
    patch.strides[0] = patch.axes[1].size * patch.strides[1]
    for side in range(6):
        window.moves[side] = (side % 2 * 2 - 1) * patch.strides[side // 2]
    window.words = patch.axes[0].size * patch.strides[0] // 64
    size = patch.strides[0] + patch.strides[1] + 2 * BRICK_Z  # what is read beyond each end
    patch.values = <float*>scratch(team, (64 * window.words + 2 * size) * sizeof(float)) + size
    memset(patch.values - size, 0, size * sizeof(float))
    memset(patch.values + 64 * window.words, 0, size * sizeof(float))
    for x in range(patch.axes[0].size // BRICK_X):
        for y in range(patch.axes[1].size // BRICK_Y):
            for z in range(patch.axes[2].size // BRICK_Z):
                brick = brick_at(
                    grid, (window.low[0] >> 3) + x, (window.low[1] >> 2) + y,
                    (window.low[2] >> 4) + z,
                )
                for row in range(BRICK_Y):
                    copy_runs(
                        brick.values + row * BRICK_X * BRICK_Z, BRICK_Z, BRICK_X,
                        patch.values + x * BRICK_X * patch.strides[0]
                        + (y * BRICK_Y + row) * patch.strides[1] + z * BRICK_Z, patch.strides[0],
                    )
    return 0


cdef inline uint64_t* new_mask(const Window* window, Team* team) except NULL nogil:
    """Allocate zeros, with a plane to spare at each end."""
    cdef index_t spare = (window.patch.strides[0] // 512 + 2) * 8
    cdef size_t size = (window.words + 2 * spare) * sizeof(uint64_t)
    return <uint64_t*>memset(scratch(team, size), 0, size) + spare


cdef void flag_outermost(const Patch* patch, uint64_t* mask) noexcept nogil:
    cdef index_t x, y, z, row
    for x in range(patch.axes[0].size):
        for y in range(patch.axes[1].size):
            row = x * patch.strides[0] + y * patch.strides[1]
            set_bit(mask, row)
            set_bit(mask, row + patch.strides[1] - 1)
            if not (0 < x < patch.axes[0].size - 1 and 0 < y < patch.axes[1].size - 1):
                for z in range(row // 16, (row + patch.strides[1]) // 16):
                    mask[z >> 2] |= <uint64_t>0xffff << 16 * (z & 3)


cdef int make_masks(Window* window, Team* team) except -1 nogil:
    """Compare the cells, and make the maxima and the outermost cells the first front."""
    cdef const Patch* patch = &window.patch
    window.higher = <uint64_t*>scratch(team, 6 * window.words * sizeof(uint64_t))
    window.unreached, window.contested = new_mask(window, team), new_mask(window, team)
    window.island, window.touched = new_mask(window, team), new_mask(window, team)
    window.doubtful = new_mask(window, team)
    window.front = Layer(new_mask(window, team), new_mask(window, team), new_mask(window, team))
    window.next = Layer(new_mask(window, team), new_mask(window, team), new_mask(window, team))
    flag_outermost(patch, window.doubtful)
    cdef float* highest = <float*>scratch(team, (BRICK_CELLS + 32) * sizeof(float))
    cdef uint8_t* flags = <uint8_t*>scratch(team, BRICK_CELLS + 16)
    cdef const float* rows[9]
    cdef uint64_t bits[8]
    cdef index_t strip, at, word, side
    for strip in range(window.words // 8):
        for at in range(9):
            rows[at] = (
                patch.values + strip * BRICK_CELLS - 16 + (at // 3 - 1) * patch.strides[0]
                + (at % 3 - 1) * patch.strides[1]
            )
        max_of_nine_rows(rows, BRICK_CELLS + 32, highest)
        for at in range(9):
            rows[at] += 16
        flag_cells(rows, rows[4], highest + 16, BRICK_CELLS, -INFINITY, flags)
        for at in range(8):
            word = 8 * strip + at
            transpose_flags(flags + 64 * at, bits)
            for side in range(6):
                window.higher[side * window.words + word] = bits[side]
            window.unreached[word] = bits[6] & ~window.doubtful[word]
            window.front.all[word] = bits[7] | window.doubtful[word]
            window.front.doubtful[word] = window.doubtful[word]
    return 0


cdef inline bint is_won(const Window* window, index_t cell) noexcept nogil:
    """Tell whether the highest of the neighbors that have just reached a cell is the island's."""
    cdef const float* values = window.patch.values
    cdef index_t near, parent = cell
    cdef int side, is_better
    for side in range(6):
        near = cell + window.moves[side]
        is_better = has_bit(window.front.all, near) & (values[near] > values[parent])
        parent = near if is_better else parent
    return has_bit(window.front.own, parent)


cdef void settle_contests(Window* window) noexcept nogil:
    """Take from the island's new layer the cells that another has won."""
    cdef const uint64_t* words = window.contested
    cdef uint64_t contested
    cdef index_t line, at
    for line in range(window.words // 8):
        contested = 0
        for at in range(8):
            contested |= words[8 * line + at]
        for at in range(8 * line, 8 * line + 8 if contested else 0):
            contested = words[at]
            while contested:
                if not is_won(window, 64 * at + lowest_bit64(contested)):
                    window.next.own[at] ^= contested & -contested
                contested &= contested - 1


cdef bint grow(Window* window, index_t seed) noexcept nogil:
    """Grow all maxima until the island of one has stopped. Tell whether it is sure to be whole."""
    cdef index_t plateau[27]
    cdef index_t at
    cdef uint64_t[2] flags = [1, 0]
    cdef Layer swapped
    for at in range(list_plateau(&window.patch, seed, plateau)):
        set_bit(window.front.own, plateau[at])
        set_bit(window.island, plateau[at])
    while flags[0]:
        advance_layer(
            &window.front, window.higher, window.moves, window.words, &window.next,
            window.unreached, window.touched, window.contested,
        )
        settle_contests(window)
        add_layer(&window.next, window.touched, window.words, window.island, window.doubtful, flags)
        if flags[1]:
            return False
        swapped = window.front
        window.front = window.next
        window.next = swapped
    return True


cdef index_t bound_island(const Window* window, index_t* low, index_t* high) noexcept nogil:
    """Find the island's least and greatest local indices, and return the number of its cells."""
    cdef const index_t* strides = &window.patch.strides[0]
    cdef index_t at, axis, cell, volume = 0
    cdef index_t first[3]
    cdef uint64_t bits
    for axis in range(3):
        low[axis], high[axis] = window.patch.axes[axis].size, 0
    for at in range(4 * window.words):  # 16 cells lie in one row
        bits = window.island[at >> 2] >> 16 * (at & 3) & 0xffff
        if bits:
            cell, volume = 16 * at + lowest_bit64(bits), volume + count_bits(bits)
            first[0], first[1] = cell // strides[0], cell % strides[0] // strides[1]
            first[2] = cell % strides[1]
            for axis in range(3):
                low[axis], high[axis] = min(low[axis], first[axis]), max(high[axis], first[axis])
            high[2] = max(high[2], (first[2] & -16) + bit_length(bits) - 1)
    return volume


cdef inline bint holds(
    const Window* window, const Extent* axes, const index_t* low, const index_t* high,
    index_t x, index_t y, index_t z,
) noexcept nogil:
    """Tell whether the island has a cell, counted from `low`, or one of its periodic images."""
    cdef const index_t* strides = &window.patch.strides[0]
    cdef index_t j, k
    if x == axes[0].size or y == axes[1].size or z == axes[2].size:
        return False
    x += low[0]
    while x <= high[0]:
        j = low[1] + y
        while j <= high[1]:
            k = low[2] + z
            while k <= high[2]:
                if has_bit(window.island, x * strides[0] + j * strides[1] + k):
                    return True
                k += axes[2].cells
            j += axes[1].cells
        x += axes[0].cells
    return False


cdef int list_members(
    IslandJob* job, const Window* window, index_t island, Team* team
) except -1 nogil:
    """Store an island's volume, and its particles in the order of `assign_particles`."""
    cdef index_t low[3]
    cdef index_t high[3]
    cdef Extent axes[3]
    cdef AxisCells cells[3]
    cdef Selection near
    cdef index_t at, batch, size, count = 0
    job.volumes[island] = bound_island(window, low, high)
    for at in range(3):
        axes[at] = extent_from(job.grid.axes + at, window.low[at] + low[at], high[at] - low[at] + 1)
    select_in_cells(job.grid.tree, axes, 0, &near, team)
    for batch in range((near.count + BLOCK - 1) // BLOCK):
        size = min(<index_t>BLOCK, near.count - batch * BLOCK)
        for at in range(3):
            locate_particles(near.fixed[at] + batch * BLOCK, size, axes + at, 0, cells + at)
        for at in range(size):
            near.slots[count] = near.slots[batch * BLOCK + at]
            count += holds(
                window, axes, low, high, cells[0].indices[at], cells[1].indices[at],
                cells[2].indices[at],
            )
    cdef index_t* rows = <index_t*>malloc((count + 1) * sizeof(index_t))
    if rows == NULL:
        out_of_memory(count * sizeof(index_t))
    for at in range(count):
        rows[count - 1 - at] = get(job.grid.tree.data.rows, near.slots[at])
    job.rows[island], job.sizes[island] = rows, count
    return 0


cdef int find_island(void* data, index_t island, Team* team) except -1 nogil:
    cdef IslandJob* job = <IslandJob*>data
    cdef Window window
    cdef Cell seed
    cdef int axis
    read_window(&window, job.grid, job.maxima + island, job.reach, team)
    make_masks(&window, team)
    for axis in range(3):
        seed.at[axis] = job.maxima[island].at[axis] - window.low[axis]
    if grow(&window, flat_index(&window.patch, &seed)):
        list_members(job, &window, island, team)
    return 0


def grow_islands(SparseTransform transform, maxima, reach, Threads threads):
    """Find the islands of some local maxima, (m, 3) int32, and the particles in them.

    Parameters
    ----------
    reach : (3,) int, the window's cells on each side of a maximum, which must have been computed.
        At least 3, which holds a plateau and its neighbors.

    Returns
    -------
    rows : (offsets[-1],) int64, each island's particles in turn
    offsets : (m + 1,) int64
    volumes : (m,) int64, the cells of each island; 0, with no rows, if it needs a wider window
    """
    cdef index_t island, count = len(maxima)
    volumes, offsets = np.zeros(count, np.int64), np.zeros(count + 1, np.int64)
    cdef index_t* starts = int64s(offsets, count + 1)
    cdef index_t* listed
    cdef IslandJob job
    job.grid, job.maxima = &transform.grid, <Cell*>address_of(maxima, "int32", 3 * count)
    job.reach = list(reach)
    job.volumes, job.sizes = int64s(volumes, count), starts + 1
    job.rows = <index_t**>calloc(count + 1, sizeof(index_t*))
    if job.rows == NULL:
        raise MemoryError
    try:
        with nogil:
            run(&threads.team, find_island, &job, count)
        np.cumsum(offsets, out=offsets)
        rows = np.empty(starts[count], np.int64)
        listed = int64s(rows, len(rows))
        for island in range(count):
            if job.rows[island] != NULL:
                size = (starts[island + 1] - starts[island]) * sizeof(index_t)
                memcpy(listed + starts[island], job.rows[island], size)
    finally:
        for island in range(count):
            free(job.rows[island])
        free(job.rows)
    return rows, offsets, volumes
