"""Find the host's particles that lie near a satellite and are bound to it.

Energies are taken in the satellite's own spherical potential, so that the particles which it gains
cannot bind one another.
"""

import numpy as np

from libc.math cimport sqrt

from ..core.array_views cimport doubles, get, int64s
from ..core.intrinsics cimport index_t
from ..core.points cimport Members, Points, PointSet, minimum_image, read_position, view_members
from ..core.scratch_memory cimport Mark, release
from ..core.sorting cimport Pair, real_key
from ..core.threads cimport Team, Threads, allow_interrupt, run_groups, scratch_doubles
from ..groups.group_buffer cimport (
    GroupBuffer, buffer_as_points, enter_rest_frame, load_group, sort_by_radius, squared_radius
)
from ..spatial.ball_query cimport Slots, query_ball
from ..spatial.bvh cimport Tree, build_tree

cdef struct CaptureJob:
    const Points* points
    Members hosts
    Members satellites
    const index_t* starts  # of each host's satellites
    const index_t* central_rows
    const double* radii
    double softening
    double gravity
    double hubble_rate
    index_t* captors

cdef struct Host:
    double origin[3]
    GroupBuffer buffer
    Tree tree
    double* energies  # the lowest so far, of each particle
    index_t* captors


cdef index_t count_inside(const Pair* by_radius, index_t count, double squared) noexcept nogil:
    """Count the members within a squared radius, by bisection."""
    cdef index_t middle, low = 0
    while low < count:
        middle = (low + count) // 2
        if by_radius[middle].key <= real_key(squared):
            low = middle + 1
        else:
            count = middle
    return low


cdef int capture_by(const CaptureJob* job, Host* host, index_t number, Team* team) except -1 nogil:
    """Give one satellite the particles that are more bound to it than to any before it."""
    cdef index_t at, item, inner, start = job.satellites.offsets[number]
    cdef index_t count = job.satellites.offsets[number + 1] - start
    cdef double squared, speed, energy, squared_softening = job.softening * job.softening
    cdef double center[3]
    cdef double origin[3]
    cdef double bulk[3]
    cdef GroupBuffer own
    cdef Slots found = Slots(0, 0, NULL)
    cdef int axis
    read_position(job.points, job.central_rows[number], center)
    load_group(&own, job.points, job.satellites.rows + start, count, center, True, team)
    enter_rest_frame(&own, job.hubble_rate, bulk)
    for axis in range(3):
        origin[axis] = 0
        center[axis] = minimum_image(center[axis] - host.origin[axis], job.points.period[axis])

    cdef Pair* by_radius = sort_by_radius(&own, origin, team)
    cdef double* inside = scratch_doubles(team, count + 1)  # the mass of the first so many
    cdef double* outside = scratch_doubles(team, count + 1)  # the others' share of the depth
    inside[0] = outside[count] = 0
    for at in range(count):
        inside[at + 1] = inside[at] + own.mass[by_radius[at].index]
    for at in range(count - 1, -1, -1):
        item = by_radius[at].index
        squared = squared_radius(&own, item, origin) + squared_softening
        outside[at] = outside[at + 1] + own.mass[item] / sqrt(squared)

    query_ball(&host.tree, center, job.radii[number], &found, NULL, team)
    for at in range(found.count):
        item = get(host.tree.rows, found.items[at])
        squared, energy = squared_radius(&host.buffer, item, center), 0
        for axis in range(3):
            speed = host.buffer.velocity[axis][item] - bulk[axis]
            speed += job.hubble_rate * (host.buffer.position[axis][item] - center[axis])
            energy += 0.5 * speed * speed
        if squared > job.radii[number] * job.radii[number] or energy > job.gravity * outside[0]:
            continue
        inner = count_inside(by_radius, count, squared)
        energy -= job.gravity * (inside[inner] / sqrt(squared + squared_softening) + outside[inner])
        if energy < host.energies[item]:
            host.energies[item], host.captors[item] = energy, number
    return 0


cdef int capture_in_host(void* data, index_t number, Team* team) except -1 nogil:
    cdef CaptureJob* job = <CaptureJob*>data
    cdef index_t at, start = job.hosts.offsets[number]
    cdef index_t count = job.hosts.offsets[number + 1] - start
    cdef Host host
    if count == 0:
        return 0
    read_position(job.points, job.hosts.rows[start], host.origin)
    load_group(&host.buffer, job.points, job.hosts.rows + start, count, host.origin, True, team)
    cdef Points points = buffer_as_points(&host.buffer)
    build_tree(&host.tree, &points, team)
    host.energies, host.captors = scratch_doubles(team, count), job.captors + start
    for at in range(count):
        host.energies[at] = 0
    cdef Mark mark = team.arena.top
    for at in range(job.starts[number], job.starts[number + 1]):
        allow_interrupt(team)
        capture_by(job, &host, at, team)
        release(&team.arena, mark)
    return 0


def find_captors(
    PointSet particles, host_rows, host_offsets, rows, offsets, starts, central_rows, radii,
    double softening, double gravity, double hubble_rate, Threads threads,
):
    """Tell which satellite, if any, binds each of the hosts' free particles the most.

    Parameters
    ----------
    host_rows, host_offsets : (m,) and (h + 1,) int64, the particles that no satellite holds
    rows, offsets : int64, the members of g satellites, host by host; no group is empty
    starts : (h + 1,) int64, where each host's satellites start
    central_rows : (g,) int64, the particle at each satellite's center
    radii : (g,) float64, how far each satellite reaches
    softening, gravity, hubble_rate : as `unbind` takes them

    Returns
    -------
    captors : (m,) int64, or -1
    """
    if particles.points.velocity.data == NULL:
        raise ValueError("Binding needs velocities.")
    cdef Members hosts = view_members(host_rows, host_offsets)
    cdef Members satellites = view_members(rows, offsets)
    captors = np.full(len(host_rows), -1, np.int64)
    cdef CaptureJob job = CaptureJob(
        &particles.points, hosts, satellites, int64s(starts, hosts.count + 1),
        int64s(central_rows, satellites.count), doubles(radii, satellites.count), softening,
        gravity, hubble_rate, int64s(captors, len(captors)),
    )
    with nogil:
        run_groups(&threads.team, capture_in_host, &job, hosts.offsets, hosts.count)
    return captors
