"""A contiguous copy of one group's particles, unwrapped, as a structure of arrays."""

from ..core.intrinsics cimport index_t
from ..core.points cimport Points
from ..core.sorting cimport Pair
from ..core.threads cimport Team

cdef struct GroupBuffer:
    index_t count
    double* position[3]  # offsets from a center; evenly spaced parts of one allocation
    double* velocity[3]  # NULL if not loaded
    double* mass

cdef int new_buffer(
    GroupBuffer* buffer, index_t count, bint has_velocity, Team* team
) except -1 nogil
cdef int load_group(
    GroupBuffer* buffer, const Points* points, const index_t* rows, index_t count,
    const double* center, bint with_velocity, Team* team,
) except -1 nogil
cdef Points buffer_as_points(const GroupBuffer* buffer) noexcept nogil
cdef Pair* sort_by_radius(
    const GroupBuffer* buffer, const double* center, Team* team
) except NULL nogil


cdef inline double squared_radius(
    const GroupBuffer* buffer, index_t at, const double* center
) noexcept nogil:
    """A particle's squared distance from `center`, with no periodic wrapping."""
    cdef double x = buffer.position[0][at] - center[0], y = buffer.position[1][at] - center[1]
    cdef double z = buffer.position[2][at] - center[2]
    return x * x + y * y + z * z


cdef inline void copy_particle(
    GroupBuffer* target, index_t to, const GroupBuffer* source, index_t at
) noexcept nogil:
    cdef int axis
    target.mass[to] = source.mass[at]
    for axis in range(3):
        target.position[axis][to] = source.position[axis][at]
        if target.velocity[0] != NULL:
            target.velocity[axis][to] = source.velocity[axis][at]


cdef inline void enter_rest_frame(
    GroupBuffer* buffer, double hubble_rate, double* bulk
) noexcept nogil:
    """Add the Hubble flow to the velocities, and take off their mean, which is `bulk`."""
    cdef double mass
    cdef index_t at
    cdef int axis
    for axis in range(3):
        mass = bulk[axis] = 0
        for at in range(buffer.count):
            buffer.velocity[axis][at] += hubble_rate * buffer.position[axis][at]
            mass += buffer.mass[at]
            bulk[axis] += buffer.mass[at] * buffer.velocity[axis][at]
        bulk[axis] /= mass
        for at in range(buffer.count):
            buffer.velocity[axis][at] -= bulk[axis]
