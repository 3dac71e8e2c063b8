from .machine cimport index_t
from .points cimport Points

cdef void choose_anchor(
    const Points* points, const index_t* rows, index_t count, double* anchor
) noexcept nogil
