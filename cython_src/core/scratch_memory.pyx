"""An arena (stack) allocator, so that a kernel that fails or is interrupted leaks nothing."""

from libc.string cimport memset

from .intrinsics cimport CHECKS_BOUNDS, IS_SANITIZED, check_bounds, poison, prefer_huge_pages
from .paging cimport paged_free, paged_malloc

cdef enum:
    POOL_SIZE = 8 << 20
    HUGE_SIZE = 4 << 20
    CACHE_LINE = 64
    GUARD_SIZE = 64  # bytes after each block, where bounds are checked
    GUARD = 0x5A


cdef int out_of_memory(size_t size) except -1 nogil:
    """Raise MemoryError for a request of `size` bytes."""
    with gil:
        raise MemoryError(
            f"Could not allocate {size / 1e9:.3g} GB. Select a smaller region or use a "
            "machine with more memory."
        )


cdef inline char* aligned(char* address) noexcept nogil:
    """Round an address up to the next cache line."""
    return address + (CACHE_LINE - <size_t>address % CACHE_LINE) % CACHE_LINE


cdef void* allocate(Arena* arena, size_t size) except NULL nogil:
    """Return uninitialized memory that lasts until an earlier mark is released."""
    cdef char* memory
    size += CACHE_LINE
    if arena.top.used + size <= POOL_SIZE and not CHECKS_BOUNDS:
        if arena.pool == NULL:
            arena.pool = <char*>paged_malloc(POOL_SIZE)
            if arena.pool == NULL:
                out_of_memory(POOL_SIZE)
        memory = arena.pool + arena.top.used
        arena.top.used += size
        return aligned(memory)

    cdef Block* block = <Block*>paged_malloc(sizeof(Block) + size + CHECKS_BOUNDS * GUARD_SIZE)
    if block == NULL:
        out_of_memory(size)
    if size >= HUGE_SIZE:
        prefer_huge_pages(block, size)
    block.previous = arena.top.newest
    arena.top.newest = block
    memory = aligned(<char*>(block + 1))
    if CHECKS_BOUNDS:
        block.guard = memory + size - CACHE_LINE
        memset(block.guard, GUARD, GUARD_SIZE)
        poison(block.guard, GUARD_SIZE)
    return memory


cdef void release(Arena* arena, Mark mark) noexcept nogil:
    """Free all that was allocated since `arena.top` was `mark`."""
    cdef Block* block
    cdef int at
    while arena.top.newest != mark.newest:
        block = arena.top.newest
        arena.top.newest = block.previous
        for at in range(GUARD_SIZE if CHECKS_BOUNDS and not IS_SANITIZED else 0):
            check_bounds(block.guard[at] ^ GUARD, 1)
        paged_free(block)
    arena.top.used = mark.used


cdef void close_arena(Arena* arena) noexcept nogil:
    """Free all of an arena's memory, its pool included."""
    cdef Mark empty
    empty.used = 0
    empty.newest = NULL
    release(arena, empty)
    paged_free(arena.pool)
    arena.pool = NULL
