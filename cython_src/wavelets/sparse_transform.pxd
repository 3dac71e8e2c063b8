"""The 3-D wavelet transform, computed only in the bricks that are asked for."""

from .block_tree cimport BlockTree
from .sparse_grid cimport SparseGrid

cdef class SparseTransform:
    cdef SparseGrid grid
    cdef BlockTree tree
    cdef object taps
