"""Find the slots of a tree that lie near a point."""

from .machine cimport index_t
from .team cimport Team
from .tree cimport Node, Tree

cdef struct Slots:
    index_t count
    index_t capacity
    index_t* items

cdef enum:
    TRAIL_LENGTH = 48

cdef struct Trail:  # the nodes below the root that held the last query; the next starts there
    int length
    const Node* nodes[TRAIL_LENGTH]

cdef int find_near(
    const Tree* tree, const double* centre, double radius, Slots* found, Trail* trail, Team* team
) except -1 nogil
