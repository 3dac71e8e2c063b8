"""The nearest neighbor of each of some points, by branch and bound on the BVH."""

import numpy as np

from libc.math cimport INFINITY, fabsf, sqrt
from libc.stdint cimport uint32_t

from ..core.array_views cimport get, int64s
from ..core.intrinsics cimport index_t, lowest_bit
from ..core.points cimport Points, PointSet, read_position, squared_distance, wins_tie
from ..core.scratch_memory cimport Mark, release
from ..core.threads cimport CHUNK, Team, Threads, chunk_end, count_chunks, run
from .ball_query cimport convert_query, mask_leaf
from .bvh cimport Node, Tree, build_tree, squared_gap_to, tree_length

cdef struct NearestJob:
    Tree tree
    const Points* queries
    double limit
    index_t* nearest
    const Tree* wanted  # of the only particles that are of interest as an answer, or NULL

cdef struct Search:
    const Tree* tree
    double center[3]
    float point[4]
    index_t best  # a row, or -1
    double squared  # its distance, or the limit
    float squared_cutoff  # the same in tree units, with room for rounding


cdef inline void narrow_to(Search* search, double squared) noexcept nogil:
    cdef float cutoff = tree_length(search.tree, sqrt(squared))
    cutoff += convert_query(search.tree, search.center, cutoff, search.point)
    search.squared, search.squared_cutoff = squared, cutoff * cutoff


cdef void offer(Search* search, index_t row) noexcept nogil:
    """Keep a row if it is the nearest so far."""
    cdef double squared = squared_distance(&search.tree.points, row, search.center)
    if squared < search.squared or (
        squared == search.squared
        and (search.best < 0 or wins_tie(&search.tree.points, row, search.best))
    ):
        search.best = row
        narrow_to(search, squared)


cdef inline int likeliest(const Search* search, const Node* leaf, uint32_t mask) noexcept nogil:
    """Guess which of a leaf's masked slots is the nearest, in single precision."""
    cdef int axis, slot, best = lowest_bit(mask)
    cdef float step, squared, least = INFINITY
    while mask:
        slot, squared = lowest_bit(mask), 0
        mask &= mask - 1
        for axis in range(3):
            step = fabsf(search.tree.axes[axis][leaf.start + slot] - search.point[axis])
            step = min(step, search.tree.period[axis] - step)
            squared += step * step
        best = slot if squared < least else best
        least = min(least, squared)
    return best


cdef void visit(Search* search, const Node* node) noexcept nogil:
    """Search a node, its nearer child first."""
    cdef const Tree* tree = search.tree
    cdef uint32_t mask
    cdef float before
    cdef int slot
    if node.child == 0:
        mask = mask_leaf(tree, node, search.point, search.squared_cutoff)
        while mask:
            before = search.squared_cutoff
            slot = likeliest(search, node, mask) if mask & (mask - 1) else lowest_bit(mask)
            offer(search, get(tree.rows, node.start + slot))
            mask ^= <uint32_t>1 << slot
            if mask and search.squared_cutoff < before:
                mask &= mask_leaf(tree, node, search.point, search.squared_cutoff)
        return
    cdef const Node* first = node + node.child
    cdef const Node* second = first + 1
    cdef float near = squared_gap_to(tree, search.point, first)
    cdef float far = squared_gap_to(tree, search.point, second)
    if far < near:
        first, second, near, far = second, first, far, near
    if near <= search.squared_cutoff:
        visit(search, first)
    if far <= search.squared_cutoff:
        visit(search, second)


cdef bint may_reach(
    const Tree* tree, const Node* node, const float* point, float squared_cutoff
) noexcept nogil:
    """Tell whether single precision puts any of a node's particles within a cutoff."""
    if squared_gap_to(tree, point, node) > squared_cutoff:
        return False
    if node.child == 0:
        return mask_leaf(tree, node, point, squared_cutoff) != 0
    return (
        may_reach(tree, node + node.child, point, squared_cutoff)
        or may_reach(tree, node + node.child + 1, point, squared_cutoff)
    )


cdef int search_chunk(void* data, index_t chunk, Team* team) except -1 nogil:
    cdef NearestJob* job = <NearestJob*>data
    cdef Search search
    cdef index_t row, previous = -1
    cdef float point[4]
    cdef float cutoff
    search.tree = &job.tree
    for row in range(chunk * CHUNK, chunk_end(chunk, job.queries.count)):
        read_position(job.queries, row, search.center)
        search.best, search.squared = -1, job.limit * job.limit
        if previous >= 0:  # queries often come in spatial order, so this is a tight first bound
            offer(&search, previous)
        if job.wanted != NULL:
            cutoff = tree_length(job.wanted, sqrt(search.squared))
            cutoff += convert_query(job.wanted, search.center, cutoff, point)
            if not may_reach(job.wanted, job.wanted.nodes, point, cutoff * cutoff):
                continue
        if search.best < 0:
            narrow_to(&search, search.squared)
        visit(&search, job.tree.nodes)
        job.nearest[row] = previous = search.best
    return 0


cdef class NearestSearch:
    """A tree for any number of searches, within a `with` block.

    It lies in the threads' scratch memory, which other kernels may use inside the block.
    """

    cdef NearestJob job
    cdef PointSet particles
    cdef Threads threads
    cdef Mark mark
    cdef bint has_tree

    def __init__(self, PointSet particles, double limit, Threads threads):
        self.particles, self.threads, self.job.limit = particles, threads, limit

    def __enter__(self):
        self.mark = self.threads.team.arena.top
        if self.particles.points.count:
            try:
                with nogil:
                    build_tree(&self.job.tree, &self.particles.points, &self.threads.team)
            except BaseException:
                release(&self.threads.team.arena, self.mark)
                raise
            self.has_tree = True
        return self

    def __exit__(self, *error):
        self.has_tree = False
        release(&self.threads.team.arena, self.mark)

    def rows(self, PointSet queries, NearestSearch wanted=None):
        """Find each query's nearest particle within the limit. Equal distances go by tie order.

        Returns (n,) int64: rows, or -1. `wanted` is a search among some of these particles. With
        it, the answer may also be -1 where the nearest is none of those, which is quicker to tell.
        """
        cdef NearestJob* job = &self.job
        nearest = np.full(queries.points.count, -1, np.int64)
        job.wanted = NULL if wanted is None else &wanted.job.tree
        if self.has_tree and (wanted is None or wanted.has_tree):
            job.queries, job.nearest = &queries.points, int64s(nearest, len(nearest))
            with nogil:
                run(&self.threads.team, search_chunk, job, count_chunks(job.queries.count))
        return nearest


def nearest_rows(PointSet particles, list queries, double limit, Threads threads):
    """Find the nearest of `particles` within `limit`, for each PointSet in `queries`.

    Returns a list of (n,) int64 arrays, of rows or -1. Equal distances go by tie order.
    """
    with NearestSearch(particles, limit, threads) as search:
        return [search.rows(each) for each in queries]
