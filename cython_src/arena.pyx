"""Stack-like scratch memory, so that a kernel that fails or is interrupted leaks nothing."""

from libc.stdlib cimport free, malloc

from .machine cimport prefer_huge_pages

cdef enum:
    POOL_SIZE = 8 << 20
    HUGE_SIZE = 4 << 20
    CACHE_LINE = 64


cdef int out_of_memory(size_t size) except -1 nogil:
    with gil:
        raise MemoryError(
            f"Could not allocate {size / 1e9:.3g} GB. Select a smaller region or use a "
            "machine with more memory."
        )


cdef inline char* aligned(char* address) noexcept nogil:
    return address + (CACHE_LINE - <size_t>address % CACHE_LINE) % CACHE_LINE


cdef void* allocate(Arena* arena, size_t size) except NULL nogil:
    """Return uninitialised memory that lasts until an earlier mark is released."""
    cdef char* memory
    size += CACHE_LINE
    if arena.top.used + size <= POOL_SIZE:
        if arena.pool == NULL:
            arena.pool = <char*>malloc(POOL_SIZE)
            if arena.pool == NULL:
                out_of_memory(POOL_SIZE)
        memory = arena.pool + arena.top.used
        arena.top.used += size
        return aligned(memory)

    cdef Block* block = <Block*>malloc(sizeof(Block) + size)
    if block == NULL:
        out_of_memory(size)
    if size >= HUGE_SIZE:
        prefer_huge_pages(block, size)
    block.previous = arena.top.newest
    arena.top.newest = block
    return aligned(<char*>(block + 1))


cdef void release(Arena* arena, Mark mark) noexcept nogil:
    """Free all that was allocated since `arena.top` was `mark`."""
    cdef Block* block
    while arena.top.newest != mark.newest:
        block = arena.top.newest
        arena.top.newest = block.previous
        free(block)
    arena.top.used = mark.used


cdef void close_arena(Arena* arena) noexcept nogil:
    cdef Mark empty
    empty.used = 0
    empty.newest = NULL
    release(arena, empty)
    free(arena.pool)
    arena.pool = NULL
