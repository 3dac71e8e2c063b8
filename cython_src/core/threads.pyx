"""Dynamically scheduled parallel loops, with Ctrl-C and progress reports.

This is the only module that starts OpenMP threads.
"""

import os

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport parallel, threadid
from libc.stdlib cimport calloc, free

from .intrinsics cimport (
    HAS_OPENMP, add64, default_threads, load64, load8, pause_for, seconds_now, store8
)
from .paging cimport is_paging
from .scratch_memory cimport Mark, close_arena, release

cdef double POLL_SECONDS = 0.1

cdef enum:
    BATCH = 4096  # members in one task of small groups
    MIN_LARGE_GROUP = 16384
    ALWAYS_LARGE = 1 << 20

cdef enum:
    FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC, in the ninth field of /proc/self/stat


def _was_forked():
    """Tell whether this process is a fork, where that was before this module was imported."""
    try:
        with open("/proc/self/stat", "rb") as stat:
            return bool(int(stat.read().rpartition(b")")[2].split()[6]) & FORKED_WITHOUT_EXEC)
    except (OSError, IndexError, ValueError):
        return True  # which is safe, at a small cost


# GNU OpenMP keeps a pool of threads, and in a fork waits for them forever. Any library may have
# started that pool. A nested region does not use it, and starts threads of its own.
cdef bint is_forked = _was_forked()


def _after_fork():
    global is_forked
    is_forked = True


os.register_at_fork(after_in_child=_after_fork)


def can_use_threads():
    """Tell whether this build can run more than one thread."""
    return HAS_OPENMP


cdef class Threads:
    """A team of threads with their scratch memory, for one caller at a time.

    `count` is the number of threads, or None for OpenMP's default.
    `on_progress`, if set, is called now and then with the finished share of the current loop.
    """

    def __cinit__(self, count=None):
        cdef int slot, threads = default_threads() if count is None else count
        if threads < 1 or not can_use_threads():
            threads = 1
        self.team.workers = <Team*>calloc(threads, sizeof(Team))
        if self.team.workers == NULL:
            raise MemoryError
        self.team.threads = threads
        self.team.is_caller = True
        self.team.owner = <void*>self
        self.team.is_stopping = &self.is_stopping
        for slot in range(threads):
            self.team.workers[slot].threads = 1
            self.team.workers[slot].slot = slot
            self.team.workers[slot].is_caller = slot == 0
            self.team.workers[slot].owner = <void*>self
            self.team.workers[slot].is_stopping = &self.is_stopping

    def __dealloc__(self):
        cdef int slot
        close_arena(&self.team.arena)
        for slot in range(self.team.threads):
            close_arena(&self.team.workers[slot].arena)
        free(self.team.workers)

    @property
    def count(self):
        return self.team.threads


cdef int poll(Team* team, double share) except -1 with gil:
    """Check for signals, and report the finished `share` of the loop unless it is negative."""
    PyErr_CheckSignals()
    cdef Threads owner = <Threads>team.owner
    if share >= 0 and owner.on_progress is not None:
        owner.on_progress(share)
    team.next_poll = seconds_now() + POLL_SECONDS
    return 0


cdef int allow_interrupt(Team* team) except -1 nogil:
    """Call this now and then from a long serial loop."""
    if load8(team.is_stopping):
        with gil:
            raise InterruptedError  # `run` raises the error that began it instead
    if team.is_caller and seconds_now() > team.next_poll:
        poll(team, -1)
    return 0


cdef inline int run_task(Team* team, Task task, void* job, index_t item) except -1 nogil:
    """Run one task, and release the scratch memory that it took."""
    cdef Mark mark = team.arena.top
    task(job, item, team)
    release(&team.arena, mark)
    return 0


cdef inline int run_and_poll(
    Team* team, Task task, void* job, index_t item, double share
) except -1 nogil:
    """Run one task, then poll if it is time to, and raise if the team is stopping."""
    run_task(team, task, job, item)
    if team.is_caller and seconds_now() > team.next_poll:
        poll(team, share)
    return allow_interrupt(team) if load8(team.is_stopping) else 0


cdef struct Loop:
    Task task
    void* job
    index_t count
    index_t started
    index_t finished


cdef int take_tasks(Loop* loop, Team* worker) except -1 nogil:
    """Run items from the loop's shared atomic counter until none is left."""
    cdef index_t item = add64(&loop.started, 1), done = 0
    while item < loop.count:
        run_and_poll(worker, loop.task, loop.job, item, <double>item / loop.count)
        item, done = add64(&loop.started, 1), done + 1
    add64(&loop.finished, done)
    # Only the caller receives Ctrl-C, so it must not go to sleep in OpenMP's barrier.
    cdef double start = seconds_now()
    while worker.is_caller and load64(&loop.finished) < loop.count:
        pause_for((seconds_now() - start) / 16)
        allow_interrupt(worker)
    return 0


cdef void run_worker(Loop* loop, Team* worker) noexcept with gil:
    """Run one thread's share of a loop, and keep the team's first exception for the caller."""
    cdef Threads owner = <Threads>worker.owner
    cdef Mark mark = worker.arena.top
    try:
        with nogil:
            take_tasks(loop, worker)
    except BaseException as error:
        release(&worker.arena, mark)
        if not owner.is_stopping:
            owner.error = error
            store8(&owner.is_stopping, True)


cdef void run_team(Loop* loop, Team* team) noexcept nogil:
    """Run a loop on all the team's threads."""
    with parallel(num_threads=team.threads):
        run_worker(loop, &team.workers[threadid()])


cdef int raise_error(Team* team) except -1 with gil:
    """Raise the exception that a worker kept, and make the team usable again."""
    cdef Threads owner = <Threads>team.owner
    error, owner.error, owner.is_stopping = owner.error, None, False
    raise error


cdef int run(Team* team, Task task, void* job, index_t count) except -1 nogil:
    """Call `task` for each item from 0 to `count`, starting them in order."""
    cdef index_t item
    cdef Loop loop = Loop(task, job, count, 0, 0)
    if count == 1:
        run_task(team, task, job, 0)
    elif team.workers == NULL:
        for item in range(count):
            run_and_poll(team, task, job, item, -1)
    elif count > 1:
        if is_forked:
            with parallel(num_threads=1):
                run_team(&loop, team)
        else:
            run_team(&loop, team)
        for item in range(1, team.threads if is_paging() else 0):
            close_arena(&team.workers[item].arena)  # other threads' pools cannot be paged out
        if load8(team.is_stopping):
            raise_error(team)
    return 0


cdef struct GroupLoop:
    Task task
    void* job
    const index_t* offsets
    index_t count
    index_t large_size


cdef index_t first_group_of_batch(GroupLoop* loop, index_t batch) noexcept nogil:
    """Find the first group of a batch, by binary search."""
    # A group counts as its members plus one, so that empty groups have a batch too.
    cdef index_t middle, low = 0, high = loop.count
    while low < high:
        middle = (low + high) // 2
        if loop.offsets[middle] + middle < batch * BATCH:
            low = middle + 1
        else:
            high = middle
    return low


cdef int run_batch(void* job, index_t batch, Team* team) except -1 nogil:
    """Run the task on each small group of a batch."""
    cdef GroupLoop* loop = <GroupLoop*>job
    cdef index_t group, end = first_group_of_batch(loop, batch + 1)
    for group in range(first_group_of_batch(loop, batch), end):
        if loop.offsets[group + 1] - loop.offsets[group] < loop.large_size:
            run_task(team, loop.task, loop.job, group)
    return 0


cdef int run_groups(
    Team* team, Task task, void* job, const index_t* offsets, index_t count,
    bint is_mostly_serial=False,
) except -1 nogil:
    """Call `task` for each group: small ones on a thread each, large ones on the whole team.

    A task that is mostly serial would idle the team, so fewer groups count as large for it.
    """
    cdef index_t group, share = offsets[count] // ((1 if is_mostly_serial else 4) * team.threads)
    cdef GroupLoop loop = GroupLoop(
        task, job, offsets, count, max(<index_t>MIN_LARGE_GROUP, min(share, <index_t>ALWAYS_LARGE))
    )
    for group in range(count):
        if offsets[group + 1] - offsets[group] >= loop.large_size:
            run_task(team, task, job, group)
    return run(team, run_batch, &loop, (offsets[count] + count + BATCH - 1) // BATCH)
