"""Local maxima of a wavelet transform, compared across scales (Li, Wang & He 2025, section 2)."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, realloc

from ..core.scratch_memory cimport Mark, out_of_memory, release
from ..core.array_views cimport doubles, int64s
from ..core.intrinsics cimport index_t, lowest_bit64, prefetch
from .region_growing cimport GrowthMasks, RegionGrower, word_of
from ..core.threads cimport Team, Threads, run, scratch_indices
from .grid_patch cimport (
    Cell, Extent, GridPatch, Patch, corrected_height, flat_index, is_local_maximum, local_index,
)


cdef extern from "wavelets/region_growing_loops.h" nogil:
    float max_of_rows(
        const float* values, index_t pitch, index_t rows, index_t length, index_t ahead
    )

cdef enum:
    LOOK_AHEAD = 8

cdef struct LocalMaximum:
    index_t cell
    double height

cdef struct MaximaList:
    LocalMaximum* maxima
    index_t count

cdef struct Search:
    GrowthMasks masks
    index_t first[3]  # the local indices to search
    index_t size[3]
    float threshold
    Patch finer  # with no values where there is no test
    double ratios[3]  # of this grid's cell size to the finer grid's
    const index_t* matches[3]  # from `match_cells`
    index_t radius
    double resolution_term
    MaximaList* lists  # by plane


cdef index_t* match_cells(const Search* search, int axis, Team* team) except NULL nogil:
    """For each local index, the finer grid's cell that holds its center."""
    cdef const Extent* coarse = search.masks.patch.axes + axis
    cdef const Extent* fine = search.finer.axes + axis
    cdef index_t* cells = scratch_indices(team, coarse.size)
    cdef index_t index
    cdef double center
    for index in range(coarse.size):
        center = (coarse.low + index) % coarse.cells + 0.5 - coarse.offset
        # The 1e-7 decides a center that lies on a face, whatever the rounding.
        center = center * search.ratios[axis] + fine.offset + 1e-7
        cells[index] = max(min(<index_t>center, fine.cells - 1), 0)
    return cells


cdef inline const float* finer_at(const Search* search, const Cell* cell) noexcept nogil:
    """Point to the finer scale's value at a cell's center."""
    cdef const float* value = search.finer.values
    cdef int axis
    for axis in range(3):
        value += search.finer.strides[axis] * local_index(
            search.finer.axes + axis, search.matches[axis][cell.at[axis]]
        )
    return value


cdef bint exceeds_finer(
    const Search* search, const Cell* cell, double height, index_t radius
) noexcept nogil:
    """Tell whether a height exceeds every value of the finer scale within `radius` cells."""
    cdef const Patch* finer = &search.finer
    cdef index_t low[3]
    cdef index_t count[3]
    cdef index_t i, j, k, x, y, z, rows, length
    cdef int axis
    for axis in range(3):
        low[axis] = search.matches[axis][cell.at[axis]] - min(radius, finer.axes[axis].cells)
        count[axis] = 2 * min(radius, finer.axes[axis].cells) + 1
    k = 0
    while k < count[2]:  # in runs that are side by side in memory
        z = local_index(finer.axes + 2, low[2] + k)
        length = min(finer.axes[2].size - z, count[2] - k)
        k += max(length, 1)
        j = 0
        while length and j < count[1]:
            y = local_index(finer.axes + 1, low[1] + j)
            rows = min(finer.axes[1].size - y, count[1] - j)
            j += max(rows, 1)
            for i in range(count[0] if rows else 0):
                x = local_index(finer.axes, low[0] + i)
                if x < finer.axes[0].size and height <= max_of_rows(
                    finer.values + x * finer.strides[0] + y * finer.strides[1] + z,
                    finer.strides[1], rows, length, 2 * finer.strides[0],
                ):
                    return False
    return True


cdef inline int test_candidate(Search* search, const Cell* cell, MaximaList* found) except -1 nogil:
    """Append a local maximum if it passes the threshold and the finer scale, and wins its ties."""
    cdef const Patch* patch = &search.masks.patch
    cdef index_t index = flat_index(patch, cell)
    cdef double height = patch.values[index]
    cdef Cell first_tie = cell[0]
    if not height > search.threshold:
        return 0
    if patch.axes[1].cells > 1:
        height = corrected_height(patch, cell, search.resolution_term)
    if search.finer.values != NULL and not (  # most peaks fail close by
        finer_at(search, cell)[0] < height
        and exceeds_finer(search, cell, height, 1)
        and exceeds_finer(search, cell, height, search.radius)
    ):
        return 0
    if not is_local_maximum(patch, cell, &first_tie) or flat_index(patch, &first_tie) != index:
        return 0
    cdef LocalMaximum* maxima = found.maxima
    if found.count & (found.count + 1) == 0:  # full at 0, 1, 3, 7 and so on
        maxima = <LocalMaximum*>realloc(maxima, (2 * found.count + 1) * sizeof(LocalMaximum))
        if maxima == NULL:
            out_of_memory(2 * found.count * sizeof(LocalMaximum))
    maxima[found.count] = LocalMaximum(index, height)
    found.maxima, found.count = maxima, found.count + 1
    return 0


cdef inline void prefetch_around(const Patch* patch, const float* center) noexcept nogil:
    """Prefetch the nine rows that hold a cell and its neighbors."""
    cdef int at
    for at in range(9):
        prefetch(center + (at // 3 - 1) * patch.strides[0] + (at % 3 - 1) * patch.strides[1])


cdef int search_plane(void* job, index_t plane, Team* team) except -1 nogil:
    """Test each local maximum that the masks flag in one plane."""
    cdef Search* search = <Search*>job
    cdef const Patch* patch = &search.masks.patch
    cdef index_t at, y, word, count = 0, end = search.first[2] + search.size[2]
    cdef uint64_t maxima
    cdef Cell pending[LOOK_AHEAD]  # held back while their neighbors are prefetched
    cdef Cell* cell
    cdef Cell start
    start.at[0] = search.first[0] + plane
    for y in range(search.first[1], search.first[1] + search.size[1]):
        for word in range(search.first[2] // 64, (end + 63) // 64):
            start.at[1], start.at[2] = y, 64 * word
            maxima = word_of(&search.masks, &start).maxima
            while maxima:
                at = 64 * word + lowest_bit64(maxima)
                maxima &= maxima - 1
                if not search.first[2] <= at < end:
                    continue
                cell = pending + count % LOOK_AHEAD
                if count >= LOOK_AHEAD:
                    test_candidate(search, cell, search.lists + plane)
                cell.at[0], cell.at[1], cell.at[2] = start.at[0], y, at
                count += 1
                prefetch_around(patch, patch.values + flat_index(patch, cell))
                if search.finer.values != NULL:
                    prefetch_around(&search.finer, finer_at(search, cell))
    for at in range(max(count - LOOK_AHEAD, 0), count):
        test_candidate(search, pending + at % LOOK_AHEAD, search.lists + plane)
    return 0


def find_local_maxima(
    RegionGrower grower, first, size, float floor, Threads threads, GridPatch finer=None,
    ratios=None, index_t reach=0, double resolution_term=0,
):
    """Find the local maxima higher than `floor` in a part of a patch. 3-D heights are corrected.

    Parameters
    ----------
    grower : the patch, after region growing
    first, size : (3,) int, the local indices to search. They must not touch a face of the patch
        beyond which the grid goes on.
    finer : the next finer scale, optional; a maximum must exceed its cells within `reach`
    ratios : (3,) float, this grid's cell size over the finer grid's
    resolution_term : (5 / 16) (1 - (n / n_next)^2), for grids of n and n_next cells a side

    Returns
    -------
    cells : (m,) int64, flat indices into the patch's values, ascending
    heights : (m,) float64
    """
    cdef Search search
    cdef Mark mark = threads.team.arena.top
    search.masks, search.first, search.size = grower.masks, list(first), list(size)
    search.threshold, search.radius, search.resolution_term = floor, reach, resolution_term
    search.finer.values = NULL
    if finer is not None:
        search.finer, search.ratios = finer.patch, list(ratios)
        for axis in range(3):
            search.matches[axis] = match_cells(&search, axis, &threads.team)
    cdef index_t plane, at, planes = search.size[0], total = 0
    cdef index_t* cell
    cdef double* height
    search.lists = <MaximaList*>calloc(planes, sizeof(MaximaList))
    if search.lists == NULL:
        raise MemoryError
    try:
        with nogil:
            run(&threads.team, search_plane, &search, planes)
        for plane in range(planes):
            total += search.lists[plane].count
        cells, heights = np.empty(total, np.int64), np.empty(total)
        cell, height, total = int64s(cells, total), doubles(heights, total), 0
        for plane in range(planes):
            for at in range(search.lists[plane].count):
                cell[total] = search.lists[plane].maxima[at].cell
                height[total] = search.lists[plane].maxima[at].height
                total += 1
    finally:
        for plane in range(planes):
            free(search.lists[plane].maxima)
        free(search.lists)
        release(&threads.team.arena, mark)
    return cells, heights
