"""The k-nearest-neighbor estimate of the number density in space or in phase space.

As in Rockstar (Behroozi et al. 2013), the host's own dispersions in position and velocity set the
metric. It is a number density, so that one heavy particle makes no peak.
"""

from libc.float cimport FLT_MAX, FLT_MIN
from libc.math cimport sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from ..core.array_views cimport Reals
from ..core.points cimport Points
from ..core.scratch_memory cimport Mark, release
from ..core.threads cimport run, scratch, scratch_doubles, scratch_indices
from ..groups.group_buffer cimport buffer_as_points
from ..optics.kdtree cimport BRANCHING, LEAF_SIZE, MAX_LEVELS, Items, KDTree, build_kdtree


cdef extern from "subhalos/phase_space_loops.h" nogil:
    enum:
        SPACE
        PHASE

    ctypedef struct PhaseTree:
        float* leaves
        float* boxes[MAX_LEVELS]
        int levels
        int dimensions
        float reach

    ctypedef struct Nearest:
        float squares[NEIGHBORS]
        uint32_t slots[NEIGHBORS]

    void find_nearest(
        const PhaseTree* tree, uint32_t own, float bound, bint in_order, Nearest* nearest
    )

cdef float ALLOWANCE = 1.5  # on the guess of a squared distance

cdef enum:
    TASK_SIZE = 2048

cdef struct SearchJob:
    NeighborGraph* graph
    PhaseTree tree


cdef double dispersion(double* const* axes, index_t count, double* mean) noexcept nogil:
    """Write the mean along three axes, and return the rms distance from it."""
    cdef double center, total = 0
    cdef index_t at
    cdef int axis
    for axis in range(3):
        center = 0
        for at in range(count):
            center += axes[axis][at] - axes[axis][0]
        mean[axis] = center = center / count + axes[axis][0]
        for at in range(count):
            total += (axes[axis][at] - center) * (axes[axis][at] - center)
    return sqrt(total / count)


cdef void standardize(
    double* const* axes, index_t count, double weight, double* scaled
) noexcept nogil:
    """Write (count, 3) offsets from the mean with an rms of `weight`, in single precision.

    The rounding is then the same in any units and about any origin.
    """
    cdef double mean[3]
    cdef double spread = dispersion(axes, count, mean), scale = weight / spread if spread else 0
    cdef index_t at
    cdef int axis
    for at in range(count):
        for axis in range(3):
            scaled[3 * at + axis] = <float>((axes[axis][at] - mean[axis]) * scale)


cdef float* narrow(double* values, index_t count) noexcept nogil:
    """Convert whole blocks of LEAF_SIZE to single precision, in place."""
    cdef float block[LEAF_SIZE]
    cdef index_t start = 0
    cdef int at
    while start < count:
        for at in range(LEAF_SIZE):
            block[at] = <float>values[start + at]
        memcpy(<float*>values + start, block, sizeof(block))
        start += LEAF_SIZE
    return <float*>values


cdef int search_slots(void* job, index_t task, Team* team) except -1 nogil:
    """Fill in the neighbors and the spacing of TASK_SIZE slots."""
    cdef NeighborGraph* graph = (<SearchJob*>job).graph
    cdef Nearest nearest
    cdef float bound, recent = 0
    cdef double total
    cdef index_t slot
    cdef int at, attempt
    for slot in range(task * TASK_SIZE, min((task + 1) * TASK_SIZE, graph.count)):
        for attempt in range(3):
            bound = recent * ALLOWANCE * (1 + attempt) if recent > 0 and attempt < 2 else FLT_MAX
            find_nearest(&(<SearchJob*>job).tree, slot, bound, False, &nearest)
            if nearest.squares[NEIGHBORS - 1] < bound:
                break
        bound = nearest.squares[NEIGHBORS - 1]
        if bound == 0:  # duplicates must all have the same neighbors, to form one basin
            find_nearest(&(<SearchJob*>job).tree, slot, FLT_MIN, True, &nearest)
        recent = 0.5 * (recent + bound) if 0.5 * recent < bound < 2 * recent else bound
        total = 0
        for at in range(NEIGHBORS):
            total += nearest.squares[at]
            graph.neighbors[slot * NEIGHBORS + at] = nearest.slots[at]
        graph.spacing[slot] = max(total / NEIGHBORS, FLT_MIN)
    return 0


cdef int build_neighbor_graph(
    NeighborGraph* graph, const GroupBuffer* buffer, double velocity_weight, double reach,
    Team* team,
) except -1 nogil:
    """Search a buffer of more than NEIGHBORS particles. The graph is in scratch memory.

    With a `velocity_weight` of 0 the search is in space alone.
    """
    cdef int width = PHASE if velocity_weight else SPACE
    cdef index_t at, count = buffer.count
    graph.count, graph.dimensions = count, width
    graph.items = <slot_t*>scratch(team, count * sizeof(slot_t))
    graph.spacing = scratch_doubles(team, count)
    graph.neighbors = <slot_t*>scratch(team, count * NEIGHBORS * sizeof(slot_t))

    cdef Mark mark = team.arena.top
    cdef index_t* rows = scratch_indices(team, count)
    cdef double* scaled = scratch_doubles(team, width * count)
    for at in range(count):
        rows[at] = at
    standardize(buffer.position, count, 1, scaled)
    if velocity_weight:
        standardize(buffer.velocity, count, velocity_weight, scaled + 3 * count)
    cdef Points points = buffer_as_points(buffer)
    points.position = Reals(scaled, 3, 1, True, count)
    cdef Items items = Items(&points, rows, scaled + 3 * count, width - SPACE, count)
    cdef KDTree tree
    build_kdtree(&tree, &items, team)
    memcpy(graph.items, tree.items, count * sizeof(slot_t))

    cdef SearchJob job
    job.graph, job.tree.levels, job.tree.dimensions = graph, tree.levels, width
    job.tree.reach = reach * reach if count > TASK_SIZE else 1  # a small group gains little
    job.tree.leaves = narrow(tree.leaves, tree.node_counts[0] * width * LEAF_SIZE)
    for at in range(tree.levels):
        job.tree.boxes[at] = narrow(
            tree.boxes[at],
            (tree.node_counts[at] + BRANCHING - 1) // BRANCHING * width * 2 * BRANCHING,
        )
    run(team, search_slots, &job, (count + TASK_SIZE - 1) // TASK_SIZE)
    release(&team.arena, mark)
    return 0
