"""Find the slots of a tree that lie near a point."""

from .machine cimport index_t
from .team cimport Team
from .tree cimport Tree

cdef struct Slots:
    index_t count
    index_t capacity
    index_t* items

cdef int find_near(
    const Tree* tree, const double* centre, double radius, Slots* found, Team* team
) except -1 nogil
