"""For each halo, the heavier ones whose spheres hold its center."""

import numpy as np

from ..core.array_views cimport doubles, get, int64s
from ..core.intrinsics cimport index_t
from ..core.points cimport Points, PointSet, read_position, squared_distance
from ..core.threads cimport Team, Threads, allow_interrupt, run
from .ball_query cimport Slots, query_ball
from .bvh cimport Tree, build_tree


cdef struct HostJob:
    const Points* centers
    const double* radii
    const double* masses
    index_t* lightest
    index_t* heaviest


cdef inline bint outranks(const double* masses, index_t one, index_t other) noexcept nogil:
    return masses[one] > masses[other] or (masses[one] == masses[other] and one < other)


cdef int visit_hosts(void* data, index_t _item, Team* team) except -1 nogil:
    """Offer each halo to those in its sphere. The tree's order keeps the searches in cache."""
    cdef HostJob* job = <HostJob*>data
    cdef Slots found = Slots(0, 0, NULL)
    cdef index_t slot, at, host, halo
    cdef double center[3]
    cdef double radius
    cdef Tree tree
    build_tree(&tree, job.centers, team)
    for slot in range(job.centers.count):
        if slot % 4096 == 0:
            allow_interrupt(team)
        host = get(tree.rows, slot)
        radius = job.radii[host]
        if not radius > 0:
            continue
        read_position(job.centers, host, center)
        found.count = 0
        query_ball(&tree, center, radius, &found, NULL, team)
        for at in range(found.count):
            halo = get(tree.rows, found.items[at])
            if halo == host or not job.masses[halo] < job.masses[host]:
                continue
            if squared_distance(job.centers, halo, center) > radius * radius:
                continue
            if job.lightest[halo] < 0 or outranks(job.masses, job.lightest[halo], host):
                job.lightest[halo] = host
            if job.heaviest[halo] < 0 or outranks(job.masses, host, job.heaviest[halo]):
                job.heaviest[halo] = host
    return 0


def enclosing_halos(PointSet centers, radii, masses, Threads threads):
    """Find the lightest and the heaviest of the heavier halos whose radius holds each center.

    Parameters
    ----------
    radii, masses : (g,) float64. A halo whose radius is NaN holds none. Of two hosts of one
        mass, the earlier row counts as the heavier.

    Returns
    -------
    two of (g,) int64 : their rows, or -1
    """
    cdef index_t count = centers.points.count
    lightest, heaviest = np.full(count, -1, np.int64), np.full(count, -1, np.int64)
    if count == 0:
        return lightest, heaviest
    cdef HostJob job = HostJob(
        &centers.points, doubles(radii, count), doubles(masses, count),
        int64s(lightest, count), int64s(heaviest, count),
    )
    with nogil:
        run(&threads.team, visit_hosts, &job, 1)
    return lightest, heaviest
