"""Regions of a set of particles: spheres, cylinders, their shells, or lists of members."""

from libc.math cimport fabs, sqrt

from ..core.intrinsics cimport index_t
from ..core.points cimport Members, Points, PointSet, offset_from, squared_distance
from ..core.threads cimport Task, Team
from ..spatial.ball_query cimport Slots
from ..spatial.bvh cimport Tree

cdef struct Regions:
    const Points* points
    index_t count
    const double* centers
    const double* edges
    index_t edge_count
    const double* half_depths  # along the points' dropped axis; NULL for no limit
    Members members  # `offsets` is NULL where the tree serves
    Tree tree

cdef int list_rows(Regions* regions, index_t region, Slots* found, Team* team) except -1 nogil
cdef int run_regions(
    Regions* regions, PointSet points, centers, edges, members, half_depths, Task task, void* job,
    Team* team,
) except -1


cdef inline index_t shell_of(const Regions* regions, index_t region, index_t row) noexcept nogil:
    """The shell of a region that holds a particle, or -1."""
    cdef const double* center = regions.centers + 3 * region
    cdef int axis = regions.points.dropped_axis
    if regions.half_depths != NULL and axis >= 0:
        if fabs(offset_from(regions.points, row, center, axis)) > regions.half_depths[region]:
            return -1
    cdef double radius = sqrt(squared_distance(regions.points, row, center))
    cdef const double* edges = regions.edges + region * regions.edge_count
    cdef index_t middle, low = 0, high = regions.edge_count
    while low < high:
        middle = (low + high) // 2
        if edges[middle] <= radius:
            low = middle + 1
        else:
            high = middle
    return -1 if low == regions.edge_count else low - 1


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    out[0], out[1] = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]
