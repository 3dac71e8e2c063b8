"""A first, spherical unbinding of satellites about their cores, with a truncation radius.

A satellite's basin in phase space holds many of the host's particles, and often most of it is
those. They would drag the center of mass, and could bind one another. So energies are taken in the
frame of the core, and the satellite ends where its mean density falls to a set limit.

The peak of a rotating galaxy lies in its disk, and moves with it. So the cut is made twice, the
second time about the inner half of what the first one kept.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint8_t

from ..core.array_views cimport address_of, doubles
from ..core.intrinsics cimport index_t
from ..core.points cimport Members, Points, PointSet, view_members
from ..core.sorting cimport Pair, real_of_key
from ..core.threads cimport Team, Threads, allow_interrupt, run_groups, scratch
from ..groups.group_buffer cimport GroupBuffer, load_group, sort_by_radius

cdef struct Shell:  # one particle
    index_t member
    double mass
    double radius
    double kinetic  # for unit mass, over G
    double inside  # the mass of those before it

cdef struct TruncationJob:
    const Points* points
    Members members
    const double* cores
    const double* min_densities
    double softening
    double gravity
    double hubble_rate
    uint8_t* is_kept


cdef index_t remove_once(
    Shell* shells, index_t count, double min_density, double softening
) noexcept nogil:
    """Make one pass. The survivors move to the end of the list; return how many were removed."""
    cdef index_t at, end = 0, to = count
    cdef double inverse, inside = 0, outside = 0
    cdef bint is_bound
    for at in range(count):
        shells[at].inside = inside
        inside += shells[at].mass
        if inside >= min_density * shells[at].radius * shells[at].radius * shells[at].radius:
            end = at + 1
    for at in range(end - 1, -1, -1):
        inverse = 1 / sqrt(shells[at].radius * shells[at].radius + softening * softening)
        is_bound = shells[at].kinetic < shells[at].inside * inverse + outside
        outside += shells[at].mass * inverse
        if is_bound:
            to -= 1
            shells[to] = shells[at]
    return to


cdef index_t keep_bound(
    const TruncationJob* cut, const GroupBuffer* buffer, const double* core, double min_density,
    Shell** kept, Team* team,
) except -1 nogil:
    """List the members that stay with a core, from the inside out, and return their number."""
    cdef Pair* by_radius = sort_by_radius(buffer, core, team)
    cdef Shell* shells = <Shell*>scratch(team, buffer.count * sizeof(Shell))
    cdef index_t rank, at, count = buffer.count, removed = 1
    cdef double speed, squared
    cdef int axis
    for rank in range(count):
        at, squared = by_radius[rank].index, 0
        for axis in range(3):
            speed = buffer.velocity[axis][at] - core[3 + axis]
            speed += cut.hubble_rate * (buffer.position[axis][at] - core[axis])
            squared += speed * speed
        shells[rank] = Shell(
            at, buffer.mass[at], sqrt(real_of_key(by_radius[rank].key)),
            0.5 * squared / cut.gravity, 0,
        )
    while removed:
        allow_interrupt(team)
        removed = remove_once(shells, count, min_density, cut.softening)
        shells, count = shells + removed, count - removed
    kept[0] = shells
    return count


cdef bint move_core(
    double* core, const GroupBuffer* buffer, const Shell* shells, index_t count
) noexcept nogil:
    """Put a core at the center of mass of some members, if they have any mass."""
    cdef double mass = 0
    cdef index_t rank
    cdef int axis
    for axis in range(6):
        core[axis] = 0
    for rank in range(count):
        mass += shells[rank].mass
        for axis in range(3):
            core[axis] += shells[rank].mass * buffer.position[axis][shells[rank].member]
            core[3 + axis] += shells[rank].mass * buffer.velocity[axis][shells[rank].member]
    for axis in range(6):
        core[axis] /= mass
    return mass > 0


cdef int truncate_group(void* job, index_t group, Team* team) except -1 nogil:
    cdef TruncationJob* cut = <TruncationJob*>job
    cdef index_t start = cut.members.offsets[group], count = cut.members.offsets[group + 1] - start
    cdef const double* peak = cut.cores + 6 * group
    cdef double core[6]
    cdef GroupBuffer buffer
    cdef Shell* shells
    cdef index_t rank
    cdef int axis
    if count == 0:
        return 0
    load_group(&buffer, cut.points, cut.members.rows + start, count, peak, True, team)
    for axis in range(3):
        core[axis], core[3 + axis] = 0, peak[3 + axis]
    count = keep_bound(cut, &buffer, core, cut.min_densities[group], &shells, team)
    if move_core(core, &buffer, shells, (count + 1) // 2):
        count = keep_bound(cut, &buffer, core, cut.min_densities[group], &shells, team)
    for rank in range(count):
        cut.is_kept[start + shells[rank].member] = True
    return 0


def truncate(
    PointSet particles, rows, offsets, cores, min_densities, double softening,
    double gravity, double hubble_rate, Threads threads,
):
    """Tell which members of groups, with rows in tie order, stay with their cores.

    Parameters
    ----------
    rows, offsets : (m,) and (g + 1,) int64
    cores : (g, 6) float64, a position and a velocity
    min_densities : (g,) float64; a group ends at the last r where M(<r) / r^3 reaches this
    softening, gravity, hubble_rate : as `unbind` takes them

    Returns
    -------
    is_kept : (m,) bool
    """
    if particles.points.velocity.data == NULL:
        raise ValueError("Unbinding needs velocities.")
    is_kept = np.zeros(len(rows), bool)
    cdef Members members = view_members(rows, offsets)
    cdef TruncationJob job = TruncationJob(
        &particles.points, members, doubles(cores, 6 * members.count),
        doubles(min_densities, members.count), softening,
        gravity, hubble_rate, <uint8_t*>address_of(is_kept, "bool", len(rows)),
    )
    with nogil:
        run_groups(&threads.team, truncate_group, &job, members.offsets, members.count, True)
    return is_kept
