"""Reductions of fields over regions: spheres, cylinders, their shells, or lists of members.

A region has a center and rising edges. A shell includes its inner edge and not its outer.
Where the points drop an axis, the regions are cylinders along it.
Regions may overlap. Each is one task, so no result depends on the number of threads.
"""

import numpy as np

from libc.math cimport fabs, isnan, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from ..core.array_views cimport (
    Reals, address_of, component, doubles, get, int64s, value, view_reals
)
from ..core.intrinsics cimport index_t, store8
from ..core.points cimport Members, PointSet, offset_from, squared_distance, view_members
from ..core.scratch_memory cimport Mark, release
from ..core.sorting cimport Pair, real_key, sort_pairs
from ..core.threads cimport Task, Team, Threads, run, run_groups, scratch, scratch_doubles
from ..spatial.ball_query cimport Slots, query_ball
from ..spatial.bvh cimport build_tree

OPERATIONS = ("sum", "min", "max")
MOTIONS = ("", "radial", "inward", "outward", "tangential", "rotation")

cdef enum:
    SUM, LEAST, GREATEST

cdef enum:
    AT_REST, RADIAL, INWARD, OUTWARD, TANGENTIAL, ROTATION, MOTION_COUNT

cdef struct Term:
    int operation
    int motion  # the speed that multiplies each value
    Reals values
    Reals weights  # absent for weights of 1
    double* totals

cdef struct ReductionJob:
    Regions* regions
    Term* terms
    index_t term_count
    uint8_t* is_inside
    const double* frames  # each region's velocity and spin axis; NULL if no term has a motion

cdef struct ListingJob:
    Regions* regions
    const index_t* offsets
    index_t* rows

cdef struct RankingJob:
    Regions* regions
    Reals keys
    double share
    index_t* rows


cdef int list_rows(Regions* regions, index_t region, Slots* found, Team* team) except -1 nogil:
    """List the rows that may lie in a region."""
    cdef index_t at
    cdef double radius = regions.edges[(region + 1) * regions.edge_count - 1]
    found[0] = Slots(0, 0, NULL)
    if regions.members.offsets != NULL:
        found.items = regions.members.rows + regions.members.offsets[region]
        found.count = regions.members.offsets[region + 1] - regions.members.offsets[region]
    elif radius > 0:
        query_ball(&regions.tree, regions.centers + 3 * region, radius, found, NULL, team)
        for at in range(found.count):
            found.items[at] = get(regions.tree.rows, found.items[at])
    return 0


cdef inline void find_speeds(
    const Regions* regions, index_t region, index_t row, const double* frame, double* speeds
) noexcept nogil:
    """Fill in a particle's speed for each of the MOTIONS. A speed with no direction is 0."""
    cdef double[3] x, v, around
    cdef int axis
    for axis in range(3):
        x[axis] = offset_from(regions.points, row, regions.centers + 3 * region, axis)
        v[axis] = component(&regions.points.velocity, row, axis) - frame[axis]
    cross(frame + 3, x, around)
    cdef double radius = sqrt(dot(x, x)), arm = sqrt(dot(around, around))
    cdef double radial = dot(x, v) / radius if radius > 0 else 0
    speeds[RADIAL], speeds[INWARD], speeds[OUTWARD] = radial, max(-radial, 0.0), max(radial, 0.0)
    speeds[TANGENTIAL] = sqrt(max(dot(v, v) - radial * radial, 0.0))
    speeds[ROTATION] = dot(around, v) / arm if arm > 0 else 0


cdef inline void add_term(
    const Term* term, index_t row, const double* speeds, double* total
) noexcept nogil:
    """Add one particle to a total and to its weight. NaN stands for a value that it lacks."""
    cdef double number = value(&term.values, row) * speeds[term.motion]
    cdef double weight = 1 if term.weights.data == NULL else value(&term.weights, row)
    if isnan(number) or isnan(weight) or weight == 0:
        return
    if term.operation == SUM:
        total[0] += weight * number
    elif term.operation == LEAST:
        total[0] = min(total[0], number)
    else:
        total[0] = max(total[0], number)
    total[1] += weight


cdef int reduce_region(void* job, index_t region, Team* team) except -1 nogil:
    cdef ReductionJob* reduction = <ReductionJob*>job
    cdef Regions* regions = reduction.regions
    cdef double speeds[MOTION_COUNT]
    cdef index_t at, row, shell, term
    cdef Slots found
    list_rows(regions, region, &found, team)
    if found.count == 0:
        return 0
    # Threads work on copies, since the totals of neighboring regions share cache lines.
    cdef index_t width = 2 * (regions.edge_count - 1)
    cdef size_t size = width * sizeof(double)
    cdef double* totals = scratch_doubles(team, width * reduction.term_count + 1)
    for term in range(reduction.term_count):
        memcpy(totals + term * width, reduction.terms[term].totals + region * width, size)
    speeds[AT_REST] = 1
    for at in range(found.count):
        row = found.items[at]
        shell = shell_of(regions, region, row)
        if shell < 0:
            continue
        store8(reduction.is_inside + row, 1)
        if reduction.frames != NULL:
            find_speeds(regions, region, row, reduction.frames + 6 * region, speeds)
        for term in range(reduction.term_count):
            add_term(reduction.terms + term, row, speeds, totals + term * width + 2 * shell)
    for term in range(reduction.term_count):
        memcpy(reduction.terms[term].totals + region * width, totals + term * width, size)
    return 0


cdef int run_regions(
    Regions* regions, PointSet points, centers, edges, members, half_depths, Task task, void* job,
    Team* team,
) except -1:
    """Fill in `regions`, to which the job points, and run a task for each."""
    regions.points, regions.count, regions.edge_count = &points.points, len(edges), edges.shape[1]
    if regions.count == 0:
        return 0
    regions.centers = doubles(centers, 3 * regions.count)
    regions.edges = doubles(edges, regions.count * regions.edge_count)
    regions.half_depths = NULL if half_depths is None else doubles(half_depths, regions.count)
    regions.members = Members(0, NULL, NULL)
    if members is not None:
        regions.members = view_members(members[0], members[1])
        if regions.members.count != regions.count:
            raise ValueError("Each region needs a list of members.")
    cdef Mark mark = team.arena.top
    try:
        with nogil:
            if regions.members.offsets == NULL:
                build_tree(&regions.tree, regions.points, team)
                run(team, task, job, regions.count)
            else:
                run_groups(team, task, job, regions.members.offsets, regions.count, True)
    finally:
        release(&team.arena, mark)
    return 0


def reduce_regions(
    PointSet points, centers, edges, members, terms, Threads threads, half_depths=None, frames=None
):
    """Add some particles to the running totals of each region's shells.

    Parameters
    ----------
    centers, edges : (g, 3) and (g, s + 1) float64. A region whose edges are NaN is empty.
    members : (rows, offsets) of the particles that each region may hold, or None for all
    terms : tuples of one of OPERATIONS, one of MOTIONS, (n,) values, (n,) weights or None, and
        totals. Those are (g, s, 2) float64: the weighted sum, least or greatest value, and the sum
        of the weights.
    half_depths : (g,) float64, for cylinders that end
    frames : (g, 6) float64, a velocity and a unit vector to rotate about, for terms with a motion

    Returns
    -------
    (n,) bool : whether each particle lies in any shell
    """
    cdef index_t at, size = points.points.count, shells = len(edges) * (edges.shape[1] - 1)
    is_inside = np.zeros(size, np.uint8)
    if size == 0 or shells == 0:
        return is_inside.view(bool)
    table = np.empty(len(terms) * sizeof(Term) + 1, np.uint8)
    cdef Regions regions
    cdef ReductionJob job = ReductionJob(
        &regions, <Term*>address_of(table, "uint8", len(table)), len(terms),
        <uint8_t*>address_of(is_inside, "uint8", size), NULL,
    )
    for at, (operation, motion, values, weights, totals) in enumerate(terms):
        job.terms[at] = Term(
            OPERATIONS.index(operation), MOTIONS.index(motion), view_reals(values, (size,)),
            view_reals(weights, (size,)), doubles(totals, 2 * shells),
        )
        if motion:
            if points.points.velocity.data == NULL:
                raise ValueError("A term with a motion needs velocities.")
            job.frames = doubles(frames, 6 * len(edges))
    run_regions(
        &regions, points, centers, edges, members, half_depths, reduce_region, &job, &threads.team
    )
    return is_inside.view(bool)


cdef int list_region(void* job, index_t region, Team* team) except -1 nogil:
    cdef ListingJob* listing = <ListingJob*>job
    cdef index_t at, count = 0, room = listing.offsets[region + 1] - listing.offsets[region]
    cdef Pair* pairs = <Pair*>scratch(team, (room + 1) * sizeof(Pair))
    cdef Slots found
    list_rows(listing.regions, region, &found, team)
    for at in range(found.count):
        if count < room and shell_of(listing.regions, region, found.items[at]) >= 0:
            pairs[count] = Pair(found.items[at], found.items[at])
            count += 1
    sort_pairs(pairs, count, team)
    for at in range(count):
        listing.rows[listing.offsets[region] + at] = pairs[at].index
    return 0


def list_regions(PointSet points, centers, edges, members, offsets, Threads threads, half_depths):
    """Return each region's rows in turn, ascending. `offsets` (g + 1,) follows from their counts.

    The other arguments are those of `reduce_regions`.
    """
    rows = np.zeros(offsets[len(edges)], np.int64)
    cdef Regions regions
    cdef ListingJob job = ListingJob(
        &regions, int64s(offsets, len(edges) + 1), int64s(rows, len(rows))
    )
    run_regions(
        &regions, points, centers, edges, members, half_depths, list_region, &job, &threads.team
    )
    return rows


cdef int rank_region(void* job, index_t region, Team* team) except -1 nogil:
    cdef RankingJob* ranking = <RankingJob*>job
    cdef Regions* regions = ranking.regions
    cdef const double* center = regions.centers + 3 * region
    cdef index_t at, row, count = 0
    cdef double remaining = 0
    cdef Slots found
    list_rows(regions, region, &found, team)
    cdef Pair* pairs = <Pair*>scratch(team, (found.count + 1) * sizeof(Pair))
    for at in range(found.count):
        row = found.items[at]
        if shell_of(regions, region, row) >= 0 and not isnan(value(&ranking.keys, row)):
            pairs[count] = Pair(real_key(-squared_distance(regions.points, row, center)), row)
            remaining += value(&regions.points.mass, row)
            count += 1
    sort_pairs(pairs, count, team)
    for at in range(count):
        pairs[at].key = real_key(value(&ranking.keys, pairs[at].index))
    sort_pairs(pairs, count, team)
    remaining *= ranking.share * (1 - 1e-10)  # equal masses may reach the share exactly
    for at in range(count):
        ranking.rows[region] = pairs[at].index
        remaining -= value(&regions.points.mass, pairs[at].index)
        if remaining <= 0 and ranking.share < 1:
            break
    return 0


def rank_regions(
    PointSet points, centers, edges, members, keys, double share, Threads threads, half_depths
):
    """Find the particle of each region at which the mass, in order of `keys`, reaches a share.

    `keys` is (n,), with NaN for particles to pass over. Of equal keys, the nearest to the center
    comes last. The other arguments are those of `reduce_regions`. Returns (g,) rows, or -1.
    """
    rows = np.full(len(edges), -1, np.int64)
    cdef Regions regions
    cdef RankingJob job = RankingJob(
        &regions, view_reals(keys, (points.points.count,)), share, int64s(rows, len(rows))
    )
    run_regions(
        &regions, points, centers, edges, members, half_depths, rank_region, &job, &threads.team
    )
    return rows


cdef inline index_t cell_of(double place) noexcept nogil:
    """Round down a coordinate in cell widths. One that no integer holds lies in no sphere."""
    cdef index_t cell = <index_t>place if fabs(place) < 1e18 else 0
    return cell - (cell > place)


def mark_spheres(centers, radii, scales, index_t side):
    """Flag the cells of a periodic mesh that some spheres or cylinders may touch.

    `centers` is (g, 3), and so are their `radii` along each axis, with NaN for no region. `scales`
    (3,) holds the cells in a unit of length along each axis, and `side` is a power of two. Returns
    (side^3,) uint8.
    """
    mesh = np.zeros(side * side * side, np.uint8)
    cdef uint8_t* cells = <uint8_t*>address_of(mesh, "uint8", len(mesh))
    cdef index_t at, x, y, z, count = len(radii), last = side - 1
    cdef const double* center = doubles(centers, 3 * count)
    cdef const double* radius = doubles(radii, 3 * count)
    cdef const double* scale = doubles(scales, 3)
    cdef index_t[3] low, high
    cdef double reach
    cdef int axis
    with nogil:
        for at in range(count):
            if not (radius[3 * at] >= 0 and radius[3 * at + 1] >= 0 and radius[3 * at + 2] >= 0):
                continue
            for axis in range(3):
                # with a margin for rounding
                reach = min(radius[3 * at + axis] * scale[axis], <double>side) + 1e-3
                low[axis] = cell_of(center[3 * at + axis] * scale[axis] - reach)
                high[axis] = cell_of(center[3 * at + axis] * scale[axis] + reach)
                high[axis] = min(high[axis], low[axis] + last) + 1
            for x in range(low[0], high[0]):
                for y in range(low[1], high[1]):
                    for z in range(low[2], high[2]):
                        cells[((x & last) * side + (y & last)) * side + (z & last)] = 1
    return mesh


def in_marked_cells(PointSet points, mesh, scales, index_t side):
    """Return (n,) bool: whether each particle lies in a cell that `mark_spheres` has flagged."""
    cdef index_t row, cell, count = points.points.count
    is_inside = np.empty(count, np.uint8)
    cdef uint8_t* out = <uint8_t*>address_of(is_inside, "uint8", count)
    cdef const uint8_t* cells = <uint8_t*>address_of(mesh, "uint8", side * side * side)
    cdef const double* scale = doubles(scales, 3)
    cdef Reals position = points.points.position
    cdef int axis
    with nogil:
        for row in range(count):
            cell = 0
            for axis in range(3):
                cell = cell * side + (
                    cell_of(component(&position, row, axis) * scale[axis]) & (side - 1)
                )
            out[row] = cells[cell]
    return is_inside.view(bool)
