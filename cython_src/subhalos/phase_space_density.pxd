"""The k nearest neighbors of a host's particles in space or phase space, and their density."""

from libc.math cimport log

from ..core.intrinsics cimport index_t
from ..core.threads cimport Team
from ..groups.group_buffer cimport GroupBuffer
from ..optics.kdtree cimport slot_t


cdef extern from "subhalos/phase_space_loops.h" nogil:
    enum: NEIGHBORS

cdef struct NeighborGraph:  # by slot of the k-d tree, so that neighbors lie close in memory
    index_t count
    int dimensions
    slot_t* items  # each slot's place in the buffer
    double* spacing  # the mean squared distance of the neighbors
    slot_t* neighbors  # NEIGHBORS for each slot, nearest first

cdef double dispersion(double* const* axes, index_t count, double* mean) noexcept nogil
cdef int build_neighbor_graph(
    NeighborGraph* graph, const GroupBuffer* buffer, double velocity_weight, double reach,
    Team* team,
) except -1 nogil


cdef inline double log_density(const NeighborGraph* graph, double spacing) noexcept nogil:
    """The natural log of the number density, up to a constant."""
    return -0.5 * graph.dimensions * log(spacing)


cdef inline bint is_denser(const NeighborGraph* graph, slot_t slot, slot_t other) noexcept nogil:
    """Compare two densities. Ties go to the lower slot."""
    if graph.spacing[slot] != graph.spacing[other]:
        return graph.spacing[slot] < graph.spacing[other]
    return slot < other
