from .graph cimport Graph
from .team cimport Team

cdef int find_bridges(Graph* graph, Team* team) except -1 nogil
