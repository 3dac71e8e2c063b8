"""Seeded region growing from the local maxima of a wavelet transform (Li, Wang & He 2024, 2025).

All maxima of a patch grow downhill together, one layer of face neighbors at a time. This resembles
a watershed segmentation, but the order is breadth-first and not by height.

The growth carries no labels, so it handles 64 cells in each operation. It leaves, for each cell,
the neighbors that reached it first, from which segment_labels.pyx labels the segments.

Several layers pass over each plane while it is in the cache. A slab of planes can advance alone by
one plane less on each side for each further layer, and the seams between slabs then catch up.
"""

import numpy as np

from libc.string cimport memcpy, memset

from ..core.array_views cimport address_of
from ..core.intrinsics cimport load8, store8
from ..core.threads cimport Team, Threads, run, scratch
from .grid_patch cimport GridPatch, neighbor_or_self

cdef enum:
    TASK_CELLS = 1 << 18
    LAYERS = 8  # in one sweep; even, so that the fronts end where they began

cdef struct Front:  # the cells of one breadth-first layer
    uint64_t* words
    uint8_t* has_any  # by row

cdef struct Growth:
    GrowthMasks masks
    float threshold
    index_t planes  # in one task
    index_t slabs
    int layers  # in one sweep
    Front current
    Front next
    uint8_t has_grown  # in a sweep's last layer


cdef int init_planes(void* job, index_t task, Team* team) except -1 nogil:
    """Compute the masks of some planes, and make their local maxima the first front."""
    cdef Growth* growth = <Growth*>job
    cdef const Patch* patch = &growth.masks.patch
    cdef index_t x, y, at, row, size = patch.axes[2].size, width = growth.masks.row_words
    cdef float* own = <float*>scratch(team, (patch.strides[1] + 32) * sizeof(float)) + 16
    cdef float* highest = <float*>scratch(team, (patch.strides[1] + 32) * sizeof(float)) + 16
    cdef uint8_t* flags = <uint8_t*>scratch(team, 64 * (width + 1))
    cdef const float* rows[9]
    cdef MaskWord* word
    cdef uint64_t maxima
    memset(flags, 0, 64 * width)
    memset(own, 0, (patch.strides[1] + 1) * sizeof(float))
    highest[patch.strides[1]] = 0
    for x in range(task * growth.planes, min((task + 1) * growth.planes, patch.axes[0].size)):
        for y in range(patch.axes[1].size):
            for at in range(9):
                rows[at] = (
                    patch.values + neighbor_or_self(patch.axes, x, at // 3 - 1) * patch.strides[0]
                    + neighbor_or_self(patch.axes + 1, y, at % 3 - 1) * patch.strides[1]
                )
            max_of_nine_rows(rows, patch.strides[1], highest)
            memcpy(own, rows[4], size * sizeof(float))
            fill_ghost_cells(own, patch.axes + 2)
            fill_ghost_cells(highest, patch.axes + 2)
            flag_cells(rows, own, highest, size, growth.threshold, flags)
            row, maxima = x * patch.axes[1].size + y, 0
            for at in range(width):
                word = growth.masks.words + row * width + at
                transpose_flags(flags + 64 * at, <uint64_t*>word)
                growth.current.words[row * width + at] = word.maxima
                maxima |= word.maxima
            growth.current.has_any[row], growth.next.has_any[row] = maxima != 0, True
    return 0


cdef inline bint advance_row(
    const Growth* growth, index_t row, const index_t* near
) noexcept nogil:
    """Grow the front into one row, from it and the four rows `near`. Tell whether it grew."""
    cdef const Extent* axis = growth.masks.patch.axes + 2
    cdef index_t at, width = growth.masks.row_words
    cdef const uint64_t* front = growth.current.words + row * width
    cdef bint is_periodic = axis.wraps and axis.size == axis.cells
    cdef int side, last_bit = (axis.size - 1) & 63
    cdef uint64_t adjacent[6]
    cdef uint64_t reached, total = 0, before = front[width - 1] >> last_bit & is_periodic
    cdef MaskWord* word
    for at in range(width):
        for side in range(4):
            adjacent[side] = growth.current.words[near[side] * width + at]
        adjacent[4], before = front[at] << 1 | before, front[at] >> 63
        adjacent[5] = front[at] >> 1 | (
            front[at + 1] << 63 if at + 1 < width else (front[0] & is_periodic) << last_bit
        )
        word, reached = growth.masks.words + row * width + at, 0
        if adjacent[0] | adjacent[1] | adjacent[2] | adjacent[3] | adjacent[4] | adjacent[5]:
            for side in range(6):
                reached |= adjacent[side] & word.higher[side]
            reached &= word.unreached
            for side in range(6):
                word.higher[side] &= adjacent[side] | ~reached
            word.unreached &= ~reached
        growth.next.words[row * width + at] = reached
        total |= reached
    return total != 0


cdef void advance_plane(Growth* shared, index_t x, int layer) noexcept nogil:
    """Grow one layer of a sweep in a plane, skipping the rows that the front does not touch."""
    cdef Growth growth = shared[0]
    if layer % 2:
        growth.current = shared.next
        growth.next = shared.current
    cdef const Extent* axes = growth.masks.patch.axes
    cdef const uint8_t* was_active = growth.current.has_any
    cdef index_t y, row, rows = axes[1].size, width = growth.masks.row_words
    cdef index_t before = neighbor_or_self(axes, x, -1), after = neighbor_or_self(axes, x, 1)
    cdef index_t near[4]
    cdef bint has_grown = False
    for y in range(rows):
        row, near[0], near[1] = x * rows + y, before * rows + y, after * rows + y
        near[2] = x * rows + neighbor_or_self(axes + 1, y, -1)
        near[3] = x * rows + neighbor_or_self(axes + 1, y, 1)
        if (
            was_active[row] | was_active[near[0]] | was_active[near[1]] | was_active[near[2]]
            | was_active[near[3]]
        ):
            growth.next.has_any[row] = advance_row(&growth, row, near)
            has_grown |= growth.next.has_any[row]
        elif growth.next.has_any[row]:
            memset(growth.next.words + row * width, 0, width * sizeof(uint64_t))
            growth.next.has_any[row] = False
    if has_grown and layer == growth.layers - 1:
        store8(&shared.has_grown, True)


cdef inline index_t slab_start(const Growth* growth, index_t slab) noexcept nogil:
    return slab * growth.masks.patch.axes[0].size // growth.slabs


cdef int advance_slab(void* job, index_t slab, Team* team) except -1 nogil:
    """Sweep a slab, with each layer one plane behind the last."""
    cdef Growth* growth = <Growth*>job
    cdef index_t x, start = slab_start(growth, slab)
    cdef int layer
    for x in range(start, slab_start(growth, slab + 1)):
        for layer in range(min(<index_t>growth.layers, (x - start) // 2 + 1)):
            advance_plane(growth, x - layer, layer)
    return 0


cdef int advance_seam(void* job, index_t slab, Team* team) except -1 nogil:
    """Finish the sweep in the planes about a slab's start. The first slab's follows the last."""
    cdef Growth* growth = <Growth*>job
    cdef index_t x, start = slab_start(growth, slab), size = growth.masks.patch.axes[0].size
    cdef int layer
    for layer in range(1, growth.layers):
        for x in range(start - layer, start + layer):
            advance_plane(growth, x + size if x < 0 else x, layer)
    return 0


cdef class RegionGrower:
    """A patch, whose local maxima have grown over the cells higher than `floor`."""

    def __cinit__(self, GridPatch grid_patch, float floor, Threads threads):
        cdef Patch patch = grid_patch.patch
        cdef index_t rows = patch.axes[0].size * patch.axes[1].size
        cdef index_t width = (patch.axes[2].size + 63) // 64, count = rows * width
        words = np.empty(8 * (count + 1), np.uint64)
        fronts, flags = np.empty(2 * count, np.uint64), np.empty(2 * rows, np.uint8)
        self.storage = grid_patch, words
        cdef size_t start = <size_t>address_of(words, "uint64", len(words))
        self.masks = GrowthMasks(patch, <MaskWord*>(start + -start % sizeof(MaskWord)), width)

        cdef Growth growth
        growth.masks, growth.threshold = self.masks, floor
        growth.planes = max(TASK_CELLS // patch.strides[0], 1)
        growth.current.words = <uint64_t*>address_of(fronts, "uint64", 2 * count)
        growth.current.has_any = <uint8_t*>address_of(flags, "uint8", 2 * rows)
        growth.next = Front(growth.current.words + count, growth.current.has_any + rows)
        cdef index_t tasks = (patch.axes[0].size + growth.planes - 1) // growth.planes
        growth.slabs = max(patch.axes[0].size // max(growth.planes, <index_t>(2 * LAYERS)), 1)
        if growth.slabs > threads.team.threads:  # wide slabs have fewer seams
            growth.slabs = max(growth.slabs // (2 * threads.team.threads), 1) * threads.team.threads
        growth.layers = LAYERS if patch.axes[0].size >= 2 * LAYERS else 1
        cdef Front swapped
        with nogil:
            run(&threads.team, init_planes, &growth, tasks)
            growth.has_grown = True
            while load8(&growth.has_grown):
                growth.has_grown = False
                run(&threads.team, advance_slab, &growth, growth.slabs)
                run(&threads.team, advance_seam, &growth, growth.slabs)
                if growth.layers == 1:
                    swapped = growth.current
                    growth.current = growth.next
                    growth.next = swapped
