"""Background subtraction: find the host's particles that a satellite holds by chance.

Some of a host's particles pass slowly enough to be bound to a satellite at any moment. Near the
host's center they would add a quarter to its mass. In each radial shell of the satellite, a
Maxwellian fitted to the host's particles there says how much mass that is. So much is given back,
beginning with the members most likely to be the host's.
"""

import numpy as np

from libc.math cimport M_PI, M_SQRT1_2, erf, exp, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memset

from ..core.array_views cimport address_of, component, doubles, get, int64s, value
from ..core.intrinsics cimport index_t
from ..core.points cimport Members, Points, PointSet, id_of, offset_from, view_members
from ..core.scratch_memory cimport Mark, release
from ..core.sorting cimport Pair, real_key, real_of_key, sort_pairs
from ..core.threads cimport Team, Threads, run, scratch_doubles
from ..gravity.potential cimport spherical_potential
from ..groups.group_buffer cimport GroupBuffer, enter_rest_frame, load_group, sort_by_radius
from ..spatial.ball_query cimport Slots, query_ball
from ..spatial.bvh cimport Tree, build_tree

cdef enum:
    MAX_SHELLS = 32
    MIN_IN_SHELL = 16  # members
    MIN_TO_FIT = 10  # particles of the host
    ROUNDS_OF_FIT = 2

cdef struct Shell:
    index_t end  # of its members, by radius
    double squared_radius  # of the last
    double squared_escape_speed
    index_t host_count
    double host_mass
    double bound_host_mass  # slow enough, and yet left with the host
    double momentum[3]  # in the satellite's frame
    double twice_kinetic

cdef struct InterloperJob:
    const Points* points
    Members members
    Tree host  # of the particles that no satellite holds; their IDs are their hosts' numbers
    const uint8_t* may_leave  # of each member
    const index_t* hosts
    const double* centers
    double softening
    double gravity
    double hubble_rate
    uint8_t* is_interloper


cdef double maxwellian_share(double speed, double drift, double sigma) noexcept nogil:
    """The share of a drifting Maxwellian, of dispersion `sigma` on each axis, below a speed."""
    cdef double offset = max(drift / sigma, 1e-4)
    cdef double low = speed / sigma - offset, high = speed / sigma + offset
    return 0.5 * (erf(low * M_SQRT1_2) + erf(high * M_SQRT1_2)) - (
        (exp(-0.5 * low * low) - exp(-0.5 * high * high)) / (offset * sqrt(2 * M_PI))
    )


cdef int sum_host(
    const InterloperJob* job, index_t group, const double* bulk, Shell* shells, int count,
    Team* team,
) except -1 nogil:
    """Add the host's particles within a satellite to the sums of its shells."""
    cdef const Points* host = &job.host.points
    cdef Slots found = Slots(0, 0, NULL)
    cdef const double* center = job.centers + 3 * group
    cdef double velocity[3]
    cdef double offset, squared_radius, squared_speed, mass
    cdef index_t at, row
    cdef Shell* shell
    cdef int axis
    query_ball(&job.host, center, sqrt(shells[count - 1].squared_radius), &found, NULL, team)
    for at in range(found.count):
        row, squared_radius, squared_speed = get(job.host.rows, found.items[at]), 0, 0
        for axis in range(3):
            offset = offset_from(host, row, center, axis)
            velocity[axis] = (
                component(&host.velocity, row, axis) + job.hubble_rate * offset - bulk[axis]
            )
            squared_radius += offset * offset
            squared_speed += velocity[axis] * velocity[axis]
        shell, mass = shells + count - 1, value(&host.mass, row)
        if squared_radius > shell.squared_radius or id_of(host, row) != job.hosts[group]:
            continue
        while shell != shells and squared_radius <= shell[-1].squared_radius:
            shell -= 1
        shell.host_count += 1
        shell.host_mass += mass
        shell.bound_host_mass += mass * (squared_speed < shell.squared_escape_speed)
        shell.twice_kinetic += mass * squared_speed
        for axis in range(3):
            shell.momentum[axis] += mass * velocity[axis]
    return 0


cdef double fit_host(const Shell* shell, double* drift, double* variance) noexcept nogil:
    """Fit a Maxwellian, and return the host's mass that is expected among a shell's members.

    That mass is missing from the sums, so each round adds it, spread evenly below the escape speed.
    """
    cdef double share, squared_drift, total, missing = 0, expected = 0
    cdef int axis
    if shell.host_count < MIN_TO_FIT:
        return 0
    for _ in range(ROUNDS_OF_FIT):
        total, squared_drift = shell.host_mass + missing, 0
        for axis in range(3):
            drift[axis] = shell.momentum[axis] / total
            squared_drift += drift[axis] * drift[axis]
        variance[0] = (
            (shell.twice_kinetic + 0.6 * missing * shell.squared_escape_speed) / total
            - squared_drift
        ) / 3
        if variance[0] <= 0:
            return 0
        share = maxwellian_share(
            sqrt(shell.squared_escape_speed), sqrt(squared_drift), sqrt(variance[0])
        )
        if share > 0.5:  # too little of the host is left to be fitted
            return 0
        expected = (shell.host_mass - shell.bound_host_mass) * share / (1 - share)
        expected -= shell.bound_host_mass
        missing = max(expected, 0.0)
    return expected


cdef int rank_by_likelihood(
    const GroupBuffer* buffer, Pair* members, index_t count, const double* drift, double variance,
    Team* team,
) except -1 nogil:
    """Sort a shell's members by the ratio of the satellite's Maxwellian to the host's."""
    cdef double speed, log_ratio, own_variance = 0
    cdef index_t at
    cdef int axis
    for at in range(count):
        for axis in range(3):
            speed = buffer.velocity[axis][members[at].index]
            own_variance += speed * speed / (3 * count)
    for at in range(count):
        log_ratio = 0  # times the satellite's variance, which may be 0
        for axis in range(3):
            speed = buffer.velocity[axis][members[at].index]
            log_ratio += (speed - drift[axis]) * (speed - drift[axis]) * own_variance / variance
            log_ratio -= speed * speed
        members[at].key = real_key(log_ratio)
    return sort_pairs(members, count, team)


cdef int flag_group(void* data, index_t group, Team* team) except -1 nogil:
    """Flag one satellite's interlopers."""
    cdef InterloperJob* job = <InterloperJob*>data
    cdef index_t start = job.members.offsets[group], count = job.members.offsets[group + 1] - start
    cdef const double* center = job.centers + 3 * group
    cdef int at, shell_count = max(min(count // MIN_IN_SHELL, <index_t>MAX_SHELLS), 1)
    cdef Shell shells[MAX_SHELLS]
    cdef double origin[3]
    cdef double bulk[3]
    cdef GroupBuffer buffer
    origin[0] = origin[1] = origin[2] = 0
    load_group(&buffer, job.points, job.members.rows + start, count, center, True, team)
    enter_rest_frame(&buffer, job.hubble_rate, bulk)
    cdef double* minus_phi = scratch_doubles(team, count)
    spherical_potential(&buffer, origin, job.softening, minus_phi, team)
    cdef Pair* members = sort_by_radius(&buffer, origin, team)
    memset(shells, 0, sizeof(shells))
    for at in range(shell_count):
        shells[at].end = (at + 1) * count // shell_count
        shells[at].squared_radius = real_of_key(members[shells[at].end - 1].key)
        shells[at].squared_escape_speed = (
            2 * job.gravity * minus_phi[members[(2 * at + 1) * count // (2 * shell_count)].index]
        )
    sum_host(job, group, bulk, shells, shell_count, team)

    cdef double drift[3]
    cdef double expected, variance = 0, excess = 0  # carried outward, so that noise cancels
    cdef index_t rank, first = 0
    for at in range(shell_count):
        expected = fit_host(shells + at, drift, &variance)
        excess += expected
        if expected > 0 and excess > 0:
            rank_by_likelihood(
                &buffer, members + first, shells[at].end - first, drift, variance, team
            )
            for rank in range(first, shells[at].end):
                if not job.may_leave[start + members[rank].index]:
                    continue
                if excess < 0.5 * buffer.mass[members[rank].index]:
                    break
                excess -= buffer.mass[members[rank].index]
                job.is_interloper[start + members[rank].index] = True
        first = shells[at].end
    return 0


def flag_interlopers(
    PointSet particles, rows, offsets, may_leave, hosts, centers, PointSet host, double softening,
    double gravity, double hubble_rate, Threads threads,
):
    """Tell which members of satellites, with rows in tie order, to give back to their hosts.

    Parameters
    ----------
    rows, offsets : (m,) and (g + 1,) int64; no group is empty
    may_leave : (m,) bool, the members that could be the host's
    hosts, centers : (g,) int64 and (g, 3) float64
    host : the hosts' particles that no satellite holds, with their hosts' numbers for IDs
    softening, gravity, hubble_rate : as `unbind` takes them

    Returns
    -------
    is_interloper : (m,) bool
    """
    if particles.points.velocity.data == NULL or host.points.velocity.data == NULL:
        raise ValueError("Interlopers are told by their velocities.")
    is_interloper = np.zeros(len(rows), bool)
    cdef Mark mark = threads.team.arena.top
    cdef InterloperJob job
    job.points, job.members = &particles.points, view_members(rows, offsets)
    job.may_leave = <uint8_t*>address_of(may_leave, "bool", len(rows))
    job.hosts = int64s(hosts, job.members.count)
    job.centers = doubles(centers, 3 * job.members.count)
    job.softening, job.gravity, job.hubble_rate = softening, gravity, hubble_rate
    job.is_interloper = <uint8_t*>address_of(is_interloper, "bool", len(rows))
    try:
        with nogil:
            if host.points.count:
                build_tree(&job.host, &host.points, &threads.team)
                run(&threads.team, flag_group, &job, job.members.count)
    finally:
        release(&threads.team.arena, mark)
    return is_interloper
