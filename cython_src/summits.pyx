"""The maxima of a wavelet transform, and their test against the next finer scale."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, realloc

from .arena cimport out_of_memory
from .arrays cimport doubles, int64s
from .machine cimport index_t, lowest_bit64
from .relief cimport Relief, Slopes, word_of
from .team cimport Team, Threads, run
from .window cimport Cell, Extent, Patch, Window, beside, index_of, is_top, place_of

cdef struct Summit:
    index_t cell
    double height

cdef struct List:
    Summit* summits
    index_t count

cdef struct Search:
    Slopes slopes
    index_t first[3]  # the places to search
    index_t size[3]
    float floor
    Patch finer  # with no values where there is no test
    index_t reach
    double resolution_term
    List* lists  # by plane


cdef double corrected(const Patch* patch, Cell cell, double resolution_term) noexcept nogil:
    """The peak between cells, as finer cells would see it (Li, Wang & He 2025, appendix B)."""
    cdef double own = patch.values[index_of(patch, cell)], height = own, bend
    cdef double sides[2]
    cdef int axis, side
    cdef Cell near
    for axis in range(3):
        for side in range(2):
            near = cell
            near.at[axis] = beside(patch.axes + axis, cell.at[axis], 2 * side - 1)
            sides[side] = patch.values[index_of(patch, near)] if near.at[axis] >= 0 else own
        bend = 2 * own - sides[0] - sides[1]  # the paper's 2 l2 - l1
        if bend > 0:
            height += (sides[0] - sides[1]) ** 2 / (8 * bend) + resolution_term * bend / 3
    return height


cdef inline index_t finer_cell(const Search* search, int axis, int place) noexcept nogil:
    """The cell of the finer grid that holds the centre of one of ours."""
    cdef const Extent* ours = search.slopes.patch.axes + axis
    cdef const Extent* theirs = search.finer.axes + axis
    cdef index_t cell = ours.low + place
    cdef double centre = cell - (ours.cells if cell >= ours.cells else 0) + 0.5
    # The nudge settles a centre that lies on a face, whatever the rounding.
    centre = (centre - ours.offset) / ours.factor * theirs.factor + theirs.offset + 1e-7
    return max(min(<index_t>centre, theirs.cells - 1), 0)


cdef bint tops_finer(const Search* search, Cell cell, double height) noexcept nogil:
    cdef const Patch* finer = &search.finer
    cdef index_t centre[3]
    cdef index_t reach[3]
    cdef index_t i, j, k, x, y, z
    cdef int axis
    cdef Cell nearest
    for axis in range(3):
        centre[axis] = finer_cell(search, axis, cell.at[axis])
        nearest.at[axis] = place_of(finer.axes + axis, centre[axis])
    if finer.values[index_of(finer, nearest)] >= height:  # most peaks end here
        return False
    cdef int attempt
    for attempt in range(2):  # and most of the rest end close by
        for axis in range(3):
            reach[axis] = min(search.reach if attempt else 1, finer.axes[axis].cells)
        for i in range(centre[0] - reach[0], centre[0] + reach[0] + 1):
            x = place_of(finer.axes, i)
            for j in range(centre[1] - reach[1], centre[1] + reach[1] + 1):
                y = place_of(finer.axes + 1, j)
                if x == finer.axes[0].size or y == finer.axes[1].size:
                    continue
                for k in range(centre[2] - reach[2], centre[2] + reach[2] + 1):
                    z = place_of(finer.axes + 2, k)
                    if z < finer.axes[2].size and (
                        finer.values[x * finer.steps[0] + y * finer.steps[1] + z] >= height
                    ):
                        return False
    return True


cdef inline int consider(Search* search, Cell cell, List* found) except -1 nogil:
    cdef const Patch* patch = &search.slopes.patch
    cdef index_t index = index_of(patch, cell)
    cdef double height = patch.values[index]
    cdef Cell leader = cell
    if not height > search.floor:
        return 0
    if patch.axes[1].cells > 1:
        height = corrected(patch, cell, search.resolution_term)
    if search.finer.values != NULL and not tops_finer(search, cell, height):
        return 0
    if not is_top(patch, cell, &leader) or index_of(patch, leader) != index:
        return 0
    cdef Summit* summits = found.summits
    if found.count & (found.count + 1) == 0:  # full at 0, 1, 3, 7 and so on
        summits = <Summit*>realloc(summits, (2 * found.count + 1) * sizeof(Summit))
        if summits == NULL:
            out_of_memory(2 * found.count * sizeof(Summit))
    summits[found.count] = Summit(index, height)
    found.summits, found.count = summits, found.count + 1
    return 0


cdef int search_plane(void* job, index_t plane, Team* team) except -1 nogil:
    cdef Search* search = <Search*>job
    cdef index_t y, word, end = search.first[2] + search.size[2]
    cdef uint64_t tops
    cdef Cell cell
    cell.at[0] = search.first[0] + plane
    for y in range(search.first[1], search.first[1] + search.size[1]):
        for word in range(search.first[2] // 64, (end + 63) // 64):
            cell.at[1], cell.at[2] = y, 64 * word
            tops = word_of(&search.slopes, cell).tops
            while tops:
                cell.at[2] = 64 * word + lowest_bit64(tops)
                tops &= tops - 1
                if search.first[2] <= cell.at[2] < end:
                    consider(search, cell, search.lists + plane)
    return 0


def find_summits(
    Relief relief, first, size, float floor, Threads threads, Window finer=None, index_t reach=0,
    double resolution_term=0,
):
    """Find the maxima over `floor` in a part of a window, which must not touch a cut face.

    Heights in 3-D are corrected. Given a `finer` window, keep only the maxima that top its cells
    within `reach`. `resolution_term` is (5 / 16) (1 - (n / n_next)^2).

    Returns
    -------
    cells : (m,) int64, flat indices into the window's values, ascending
    heights : (m,) float64
    """
    cdef Search search
    search.slopes, search.first, search.size = relief.slopes, list(first), list(size)
    search.floor, search.reach, search.resolution_term = floor, reach, resolution_term
    search.finer.values = NULL
    if finer is not None:
        search.finer = finer.patch
    cdef index_t plane, at, planes = search.size[0], total = 0
    cdef index_t* cell
    cdef double* height
    search.lists = <List*>calloc(planes, sizeof(List))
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
                cell[total] = search.lists[plane].summits[at].cell
                height[total] = search.lists[plane].summits[at].height
                total += 1
    finally:
        for plane in range(planes):
            free(search.lists[plane].summits)
        free(search.lists)
    return cells, heights
