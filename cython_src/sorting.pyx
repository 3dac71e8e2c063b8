"""A most-significant-digit radix sort that fits its digit to the keys' range, and selection."""

from libc.string cimport memset

from .arena cimport Mark, release
from .arrays cimport component
from .machine cimport bit_length, prefetch
from .points cimport id_of
from .team cimport run, scratch, scratch_indices

cdef enum:
    SMALL = 24  # insertion sort wins below this
    MAX_DIGIT_BITS = 12
    PARALLEL = 1 << 16
    LOOK_AHEAD = 16

cdef struct Bins:
    Pair* pairs
    const index_t* ends


cdef inline void insert_each(Pair* target, const Pair* source, index_t count) noexcept nogil:
    cdef index_t taken, at
    cdef Pair pair
    for taken in range(count):
        pair = source[taken]
        at = taken
        while at > 0 and target[at - 1].key > pair.key:
            target[at] = target[at - 1]
            at -= 1
        target[at] = pair


cdef int sort_bin(void* job, index_t digit, Team* team) except -1 nogil:
    cdef Bins* bins = <Bins*>job
    cdef index_t start = bins.ends[digit - 1] if digit else 0
    return sort_pairs(bins.pairs + start, bins.ends[digit] - start, team)


cdef int sort_pairs(Pair* pairs, index_t count, Team* team) except -1 nogil:
    if count <= SMALL:
        insert_each(pairs, pairs, count)
        return 0
    cdef index_t at, digit, size, start = 0
    cdef uint64_t lowest = pairs[0].key, highest = pairs[0].key
    for at in range(count):
        lowest = min(lowest, pairs[at].key)
        highest = max(highest, pairs[at].key)
    if lowest == highest:
        return 0

    cdef int bits = min(bit_length(count), <int>MAX_DIGIT_BITS)
    cdef int shift = max(bit_length(highest - lowest) - bits, 0)
    cdef index_t digits = ((highest - lowest) >> shift) + 1
    cdef Mark mark = team.arena.top
    cdef index_t* ends = scratch_indices(team, digits)
    cdef Pair* spread = <Pair*>scratch(team, count * sizeof(Pair))
    memset(ends, 0, digits * sizeof(index_t))
    for at in range(count):
        ends[(pairs[at].key - lowest) >> shift] += 1
    for digit in range(digits):
        size = ends[digit]
        ends[digit] = start
        start += size
    for at in range(count):
        digit = (pairs[at].key - lowest) >> shift
        spread[ends[digit]] = pairs[at]
        ends[digit] += 1

    cdef Bins bins = Bins(spread, ends)
    if count >= PARALLEL:
        run(team, sort_bin, &bins, digits)
    else:
        start = 0
        for digit in range(digits):
            if ends[digit] - start > SMALL:
                sort_pairs(spread + start, ends[digit] - start, team)
            start = ends[digit]
    insert_each(pairs, spread, count)  # finishes the small bins on the way back
    release(&team.arena, mark)
    return 0


cdef inline index_t move_below(Pair* pairs, index_t count, uint64_t limit) noexcept nogil:
    """Bring the keys under a limit to the front, with no branch to mispredict. Count them."""
    cdef index_t at, front = 0
    cdef Pair pair
    for at in range(count):
        pair = pairs[at]
        pairs[at] = pairs[front]
        pairs[front] = pair
        front += pair.key < limit
    return front


cdef uint64_t choose_pivot(
    const Pair* pairs, index_t count, index_t rank, uint64_t* seed
) noexcept nogil:
    cdef Pair sample[63]
    cdef index_t at, size = 63 if count > 1000 else 3
    for at in range(size):
        seed[0] = seed[0] * 6364136223846793005ULL + 1442695040888963407ULL
        sample[at] = pairs[(seed[0] >> 32) * min(count, <index_t>0xFFFFFFFF) >> 32]
    if size == 3:
        return max(
            min(sample[0].key, sample[1].key), min(max(sample[0].key, sample[1].key), sample[2].key)
        )
    # Aim a little past the rank, toward the middle, so that the larger part is dropped.
    at = rank * size // count + (2 if 2 * rank < count else -2)
    select_pairs(sample, size, at)
    return sample[at].key


cdef void select_pairs(Pair* pairs, index_t count, index_t rank) noexcept nogil:
    """Put at `rank` the pair that a sort would, with no greater key before it nor lesser after."""
    cdef uint64_t pivot, seed = count
    cdef index_t front
    while count > 4:
        pivot = choose_pivot(pairs, count, rank, &seed)
        front = move_below(pairs, count, pivot)
        if front == 0:
            front = move_below(pairs, count, pivot + 1)
            if rank < front or front == 0:
                return
        if rank < front:
            count = front
        else:
            pairs, count, rank = pairs + front, count - front, rank - front
    insert_each(pairs, pairs, count)


cdef int sort_by_id(const Points* points, Pair* pairs, index_t count, Team* team) except -1 nogil:
    """Sort pairs whose indices are rows, leaving their IDs as the keys."""
    cdef index_t at
    for at in range(count):
        if points.ids != NULL and at + LOOK_AHEAD < count:
            prefetch(points.ids + pairs[at + LOOK_AHEAD].index)
        pairs[at].key = integer_key(id_of(points, pairs[at].index))
    return sort_pairs(pairs, count, team)


cdef int sort_by_position(
    const Points* points, Pair* pairs, index_t count, int axis, Team* team
) except -1 nogil:
    if axis == 3:
        return sort_by_id(points, pairs, count, team)
    cdef index_t at, start = 0
    for at in range(count):
        pairs[at].key = real_key(component(&points.position, pairs[at].index, axis))
    sort_pairs(pairs, count, team)
    for at in range(1, count + 1):
        if at == count or pairs[at].key != pairs[start].key:
            if at - start > 1:
                sort_by_position(points, pairs + start, at - start, axis + 1, team)
            start = at
    return 0


cdef int sort_in_tie_order(
    const Points* points, Pair* pairs, index_t count, Team* team
) except -1 nogil:
    """Sort pairs whose indices are rows as `wins_tie` orders them. The keys are overwritten."""
    return sort_by_position(points, pairs, count, 3 if points.ids_break_ties else 0, team)
