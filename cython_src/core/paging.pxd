"""Large blocks of memory that can be moved to scratch files, and keep their addresses."""

cdef bint is_paging() noexcept nogil
cdef void* paged_malloc(size_t size) noexcept nogil
cdef void paged_free(void* address) noexcept nogil
