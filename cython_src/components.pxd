from .arrays cimport Indices
from .machine cimport index_t
from .team cimport Team

cdef tuple list_components(
    Indices parents, Indices rows, index_t count, index_t min_size, index_t first_ghost,
    Team* team,
)
