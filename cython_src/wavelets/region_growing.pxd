"""Bit masks for region growing from local maxima (Li, Wang & He 2024, 2025)."""

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t, uint64_t

from ..core.intrinsics cimport index_t
from .grid_patch cimport Cell, Extent, Patch


cdef extern from "wavelets/region_growing_loops.h" nogil:
    void max_of_nine_rows(const float** rows, index_t count, float* highest)
    void flag_cells(
        const float** rows, const float* own, const float* highest, index_t count, float threshold,
        uint8_t* flags,
    )
    void transpose_flags(const uint8_t* flags, uint64_t* words)

cdef struct MaskWord:  # a bit for each of 64 cells in a row
    # By side, which is twice the axis, plus 1 for forward: that neighbor is higher. Once the
    # maxima have grown, it also reached the cell first.
    uint64_t higher[6]
    uint64_t unreached
    uint64_t maxima  # positive local maxima, with none of the 26 neighbors higher

cdef struct GrowthMasks:
    Patch patch
    MaskWord* words
    index_t row_words

cdef class RegionGrower:
    cdef GrowthMasks masks
    cdef tuple storage


cdef inline MaskWord* word_of(const GrowthMasks* masks, const Cell* cell) noexcept nogil:
    """The masks that hold a cell's bits."""
    cdef index_t row = cell.at[0] * masks.patch.axes[1].size + cell.at[1]
    return masks.words + row * masks.row_words + (cell.at[2] >> 6)


cdef inline void fill_ghost_cells(float* row, const Extent* axis) noexcept nogil:
    """Set the cell beyond each end of a row to its periodic image, or to minus infinity."""
    cdef bint is_periodic = axis.wraps and axis.size == axis.cells
    row[-1] = row[axis.size - 1] if is_periodic else -INFINITY
    row[axis.size] = row[0] if is_periodic else -INFINITY
