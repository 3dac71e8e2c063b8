"""Look up the halos that hold particle IDs, and count the members that two catalogs share."""

import numpy as np

from libc.stdint cimport int32_t, uint64_t

from ..core.array_views cimport address_of, int64s
from ..core.intrinsics cimport check_bounds, index_t
from ..core.points cimport Members, view_members
from ..core.sorting cimport Pair, sort_pairs
from ..core.threads cimport (
    CHUNK, Team, Threads, allow_interrupt, chunk_end, count_chunks, run, run_groups, scratch
)

DIRECT_SPAN = 8  # IDs that span at most this many values for each member need no hashing

cdef struct Table:
    int32_t* halos  # one more than the halo's number; 0 in an empty slot
    index_t* keys  # NULL where an ID's slot is its distance from `lowest`
    uint64_t size
    index_t lowest
    int shift

cdef struct LookupJob:
    const Table* table
    const index_t* ids
    index_t count
    index_t* halos

cdef struct CountJob:
    const Table* table
    Members members
    index_t* distinct  # of each group
    index_t* halos  # each group's results start where its members do
    index_t* counts


cdef inline uint64_t slot_of(const Table* table, index_t key) noexcept nogil:
    """The slot that holds an ID or would take it. It is past the end for an ID out of range."""
    if table.keys == NULL:
        return <uint64_t>key - <uint64_t>table.lowest
    cdef uint64_t slot = (<uint64_t>key * 0x9E3779B97F4A7C15ULL) >> table.shift
    while table.halos[slot] and table.keys[slot] != key:
        slot = (slot + 1) & (table.size - 1)
    return slot


cdef inline index_t halo_of(const Table* table, index_t key) noexcept nogil:
    cdef uint64_t slot = slot_of(table, key)
    return table.halos[slot] - 1 if slot < table.size else -1


cdef index_t fill(Table* table, Members members, Team* team) except -1 nogil:
    """Enter the halos in turn, so that the last one to hold an ID keeps it. Count the repeats."""
    cdef index_t halo, at, repeats = 0
    cdef uint64_t slot
    for halo in range(members.count):
        if halo % 256 == 0:
            allow_interrupt(team)
        for at in range(members.offsets[halo], members.offsets[halo + 1]):
            slot = slot_of(table, members.rows[at])
            check_bounds(slot, table.size)
            repeats += table.halos[slot] != 0
            table.halos[slot] = halo + 1
            if table.keys != NULL:
                table.keys[slot] = members.rows[at]
    return repeats


cdef int look_up_chunk(void* job, index_t chunk, Team* team) except -1 nogil:
    cdef LookupJob* lookup = <LookupJob*>job
    cdef index_t at
    for at in range(chunk * CHUNK, chunk_end(chunk, lookup.count)):
        lookup.halos[at] = halo_of(lookup.table, lookup.ids[at])
    return 0


cdef int count_group(void* job, index_t group, Team* team) except -1 nogil:
    """List the halos that hold one group's members. Runs of one halo are joined before sorting."""
    cdef CountJob* counting = <CountJob*>job
    cdef index_t start = counting.members.offsets[group], end = counting.members.offsets[group + 1]
    cdef index_t at, halo, runs = 0, last = start - 1
    if start == end:
        return 0
    cdef Pair* pairs = <Pair*>scratch(team, (end - start) * sizeof(Pair))
    for at in range(start, end):
        halo = halo_of(counting.table, counting.members.rows[at])
        if halo < 0:
            continue
        if runs and pairs[runs - 1].key == <uint64_t>halo:
            pairs[runs - 1].index += 1
        else:
            pairs[runs] = Pair(halo, 1)
            runs += 1
    sort_pairs(pairs, runs, team)
    for at in range(runs):
        if at == 0 or pairs[at].key != pairs[at - 1].key:
            last += 1
            counting.halos[last], counting.counts[last] = pairs[at].key, 0
        counting.counts[last] += pairs[at].index
    counting.distinct[group] = last + 1 - start
    return 0


cdef class HaloIndex:
    """Maps IDs to the halos that hold them. `ids` is (m,) and `offsets` (g + 1,), int64."""

    cdef Table table
    cdef object halos, keys, lists, starts, holders
    cdef index_t repeats

    def __init__(self, ids, offsets, Threads threads):
        cdef Members members = view_members(ids, offsets)
        if members.count >= 2**31 - 1:
            raise ValueError(f"At most 2^31 halos can be matched, not {members.count}.")
        lowest, highest = (int(ids.min()), int(ids.max())) if len(ids) else (0, 0)
        size = highest - lowest + 1
        if size > DIRECT_SPAN * len(ids) + 1:
            bits = (3 * len(ids) // 2 + 1).bit_length()
            size, self.table.shift = 1 << bits, 64 - bits
            self.keys = np.empty(size, np.int64)
            self.table.keys = int64s(self.keys, size)
        self.halos = np.zeros(size, np.int32)
        self.table.halos = <int32_t*>address_of(self.halos, "int32", size)
        self.table.size, self.table.lowest = size, lowest
        with nogil:
            self.repeats = fill(&self.table, members, &threads.team)
        self.lists = (ids, offsets) if self.repeats else None

    cdef slots_of(self, ids):
        """Return the slots of IDs that are in the table."""
        slots = np.empty(len(ids), np.int64)
        cdef index_t at, count = len(ids)
        cdef const index_t* keys = int64s(ids, count)
        cdef index_t* out = int64s(slots, count)
        with nogil:
            for at in range(count):
                out[at] = slot_of(&self.table, keys[at])
        return slots

    def pairs(self, ids, Threads threads):
        """Return a halo and a place in `ids` for each membership: (p,) int64, by place."""
        halos = self.look_up(ids, threads)
        places = np.flatnonzero(halos >= 0)
        if self.repeats == 0:
            return halos[places], places
        if self.starts is None:  # halos overlap, so list all the holders of each slot
            slots, sizes = self.slots_of(self.lists[0]), np.diff(self.lists[1])
            holders = np.repeat(np.arange(len(sizes)), sizes)
            self.holders = holders[np.argsort(slots, kind="stable")]
            self.starts = np.append(0, np.cumsum(np.bincount(slots, minlength=self.table.size)))
        slots = self.slots_of(ids[places])
        counts = self.starts[slots + 1] - self.starts[slots]
        firsts = np.repeat(self.starts[slots] - (np.cumsum(counts) - counts), counts)
        return self.holders[firsts + np.arange(len(firsts))], np.repeat(places, counts)

    def look_up(self, ids, Threads threads):
        """Return the last halo that holds each ID, or -1. Both arrays are (n,) int64."""
        halos = np.empty(len(ids), np.int64)
        cdef LookupJob job = LookupJob(
            &self.table, int64s(ids, len(ids)), len(ids), int64s(halos, len(ids))
        )
        with nogil:
            run(&threads.team, look_up_chunk, &job, count_chunks(job.count))
        return halos

    def count_shared(self, ids, offsets, Threads threads):
        """Count how many of each group's IDs each halo holds.

        Returns
        -------
        groups, halos, counts : (p,) int64, for the pairs that share any, by group and then by halo
        """
        distinct = np.zeros(len(offsets) - 1, np.int64)
        halos, counts = np.empty(len(ids), np.int64), np.empty(len(ids), np.int64)
        cdef CountJob job = CountJob(
            &self.table, view_members(ids, offsets), int64s(distinct, len(distinct)),
            int64s(halos, len(ids)), int64s(counts, len(ids)),
        )
        with nogil:
            run_groups(&threads.team, count_group, &job, job.members.offsets, job.members.count)
        groups = np.repeat(np.arange(len(distinct)), distinct)
        places = offsets[groups] + np.arange(len(groups)) - (np.cumsum(distinct) - distinct)[groups]
        return groups, halos[places], counts[places]
