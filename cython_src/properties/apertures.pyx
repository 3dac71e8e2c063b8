"""Reductions of particle fields over regions: spheres, their shells, or lists of members.

A region has a center and rising edges. A shell includes its inner edge and not its outer.
Regions may overlap. Each is one task, so no result depends on the number of threads.
"""

import numpy as np

from libc.math cimport fabs, isnan, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from ..core.array_views cimport Reals, address_of, component, doubles, get, value, view_reals
from ..core.intrinsics cimport index_t, store8
from ..core.points cimport Members, PointSet, squared_distance, view_members
from ..core.scratch_memory cimport Mark, release
from ..core.threads cimport Task, Team, Threads, run, run_groups, scratch_doubles
from ..spatial.ball_query cimport Slots, query_ball
from ..spatial.bvh cimport build_tree

OPERATIONS = ("sum", "min", "max")

cdef enum:
    SUM, LEAST, GREATEST

cdef struct Term:
    int operation
    Reals values
    Reals weights  # absent for weights of 1
    double* totals

cdef struct ReductionJob:
    Regions* regions
    Term* terms
    index_t term_count
    uint8_t* is_inside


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


cdef inline void add_term(const Term* term, index_t row, double* total) noexcept nogil:
    """Add one particle to a total and to its weight. NaN stands for a value that it lacks."""
    cdef double number = value(&term.values, row)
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
    cdef const double* center = regions.centers + 3 * region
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
    for at in range(found.count):
        row = found.items[at]
        shell = shell_of(regions, region, sqrt(squared_distance(regions.points, row, center)))
        if shell < 0:
            continue
        store8(reduction.is_inside + row, 1)
        for term in range(reduction.term_count):
            add_term(reduction.terms + term, row, totals + term * width + 2 * shell)
    for term in range(reduction.term_count):
        memcpy(reduction.terms[term].totals + region * width, totals + term * width, size)
    return 0


cdef int run_regions(
    Regions* regions, PointSet points, centers, edges, members, Task task, void* job, Team* team
) except -1:
    """Fill in `regions`, to which the job points, and run a task for each."""
    regions.points, regions.count, regions.edge_count = &points.points, len(edges), edges.shape[1]
    if regions.count == 0:
        return 0
    regions.centers = doubles(centers, 3 * regions.count)
    regions.edges = doubles(edges, regions.count * regions.edge_count)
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


def reduce_regions(PointSet points, centers, edges, members, terms, Threads threads):
    """Add some particles to the running totals of each region's shells.

    Parameters
    ----------
    centers, edges : (g, 3) and (g, s + 1) float64. A region whose edges are NaN is empty.
    members : (rows, offsets) of the particles that each region may hold, or None for all
    terms : tuples of one of OPERATIONS, (n,) values, (n,) weights or None, and totals. Those are
        (g, s, 2) float64: the weighted sum, least or greatest value, and the sum of the weights.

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
        <uint8_t*>address_of(is_inside, "uint8", size),
    )
    for at, (operation, values, weights, totals) in enumerate(terms):
        job.terms[at] = Term(
            OPERATIONS.index(operation), view_reals(values, (size,)), view_reals(weights, (size,)),
            doubles(totals, 2 * shells),
        )
    run_regions(&regions, points, centers, edges, members, reduce_region, &job, &threads.team)
    return is_inside.view(bool)


cdef inline index_t cell_of(double place) noexcept nogil:
    """Round down a coordinate in cell widths. One that no integer holds lies in no sphere."""
    cdef index_t cell = <index_t>place if fabs(place) < 1e18 else 0
    return cell - (cell > place)


def mark_spheres(centers, radii, scales, index_t side):
    """Flag the cells of a periodic mesh that some spheres may touch.

    `centers` is (g, 3) and `radii` (g,), with NaN for no sphere. `scales` (3,) holds the cells in
    a unit of length along each axis, and `side` is a power of two. Returns (side^3,) uint8.
    """
    mesh = np.zeros(side * side * side, np.uint8)
    cdef uint8_t* cells = <uint8_t*>address_of(mesh, "uint8", len(mesh))
    cdef index_t at, x, y, z, count = len(radii), last = side - 1
    cdef const double* center = doubles(centers, 3 * count)
    cdef const double* radius = doubles(radii, count)
    cdef const double* scale = doubles(scales, 3)
    cdef index_t[3] low, high
    cdef double reach
    cdef int axis
    with nogil:
        for at in range(count):
            if not radius[at] >= 0:
                continue
            for axis in range(3):
                reach = min(radius[at] * scale[axis], <double>side) + 1e-3  # a margin for rounding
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
