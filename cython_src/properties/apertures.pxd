"""Regions of a set of particles: spheres, their shells, or lists of members."""

from ..core.intrinsics cimport index_t
from ..core.points cimport Members, Points, PointSet
from ..core.threads cimport Task, Team
from ..spatial.ball_query cimport Slots
from ..spatial.bvh cimport Tree

cdef struct Regions:
    const Points* points
    index_t count
    const double* centers
    const double* edges
    index_t edge_count
    Members members  # `offsets` is NULL where the tree serves
    Tree tree

cdef int list_rows(Regions* regions, index_t region, Slots* found, Team* team) except -1 nogil
cdef int run_regions(
    Regions* regions, PointSet points, centers, edges, members, Task task, void* job, Team* team
) except -1


cdef inline index_t shell_of(const Regions* regions, index_t region, double radius) noexcept nogil:
    """The shell that holds a radius, or -1."""
    cdef const double* edges = regions.edges + region * regions.edge_count
    cdef index_t middle, low = 0, high = regions.edge_count
    while low < high:
        middle = (low + high) // 2
        if edges[middle] <= radius:
            low = middle + 1
        else:
            high = middle
    return -1 if low == regions.edge_count else low - 1
