"""Work on a snapshot a region at a time, where the whole would not fit in memory.

The regions are those of MPI's ranks, and the same code works on them: see `parallel/turns.py`.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from yt.funcs import mylog

from .finders.base import BYTES_PER_MEMBER, Finder
from .io.catalogs.stored_array import ScratchPart, StoredArray
from .io.snapshots.snapshot import BYTES_READ, Snapshot
from .model.distributed_table import DistributedTable
from .model.halo_table import HaloTable
from .model.members import Members
from .options.options import Options, context_for
from .parallel.turns import run_in_turns
from .runtime import memory
from .runtime.communicator import SERIAL, Communicator
from .runtime.context import RunContext
from .runtime.distributed_array import DistributedArray
from .runtime.scratch import MemoryLimit, as_size, current_limit, scratch_folder
from .runtime.scratch_file import ScratchFile

# Bytes for each particle or cell. A region takes between the first two in memory, with its margin:
# the most is for double precision. The third is the least that the scratch files take.
_LEAST_IN_REGION, _IN_REGION, _ON_DISK = 50, 130, 55
_IN_INDEX = 50  # bytes for each member, to look particles up by their IDs
_OVER_LEAST = 1.25  # the memory that a search usually takes, over the least that it can
_FEWEST_PARTICLES, _MOST_REGIONS = 2**13, 256  # more regions would only add margins and messages
_USABLE = 0.7  # of the free memory, where no limit is given; the rest caches the scratch files


def _largest_of(table: HaloTable) -> int:
    return int(table.members.sizes.max(initial=0)) if table.comm.size == 1 else 0


def _count_particles(snapshot: Snapshot) -> int:
    return sum(each.count for each in snapshot.types.values() if not each.repeats_others)


class Load(NamedTuple):
    """The size of some work."""

    size: float  # the bytes that it takes in memory, all at once
    stored_count: int  # of the particles that must pass through scratch files
    bytes_per_member: float  # of a halo that is held whole
    largest: int  # the members of the largest halo, or 0 if that is not known yet

    @classmethod
    def of_search(cls, snapshot: Snapshot, finder: Finder, options: Options) -> "Load":
        """Size up a search of the selected particles."""
        count = snapshot.count_selected()
        read = _count_particles(snapshot) if count and snapshot.has_types else 0
        size = read * BYTES_READ + count * finder.bytes_per_particle
        given = (options.values[name] for name in finder.catalog_options)
        largest = max((_largest_of(x) for x in given if isinstance(x, HaloTable)), default=0)
        return cls(_OVER_LEAST * size, count, finder.bytes_per_member(options), largest)

    @classmethod
    def of_measuring(cls, snapshot: Snapshot, table: HaloTable, holds_halos: bool) -> "Load":
        """Size up the measuring of some halos, which may need them whole, with all matter."""
        if not holds_halos:
            members = sum(map(len, table.long_arrays()))
            return cls(_IN_INDEX * members, 0, _IN_INDEX * bool(members), _largest_of(table))
        count = _count_particles(snapshot)
        size = _OVER_LEAST * count * (BYTES_READ + Finder.bytes_per_particle)
        return cls(size, count, BYTES_PER_MEMBER, _largest_of(table))


def require_one_process(options: Options, comm: Communicator) -> None:
    """Refuse a limit on memory under MPI."""
    if comm.size > 1 and options.values.get("memory_limit") is not None:
        raise ValueError(
            f"memory_limit is for one process, and this runs on {comm.size} MPI ranks. Leave it "
            "out and use enough machines, or run without mpiexec."
        )


def limit_for(needed: float, options: Options) -> MemoryLimit | None:
    """Return the user's limit, or else the machine's if some work would not fit in that."""
    size, folder = options["memory_limit"], options["scratch_dir"]
    if size is not None:
        return MemoryLimit(size, scratch_folder(folder))
    if needed <= (available := memory.available_bytes()):
        return None
    limit = MemoryLimit(_USABLE * available, scratch_folder(folder), is_given=False)
    mylog.warning(
        "This work needs about %s of memory, and %s is available. It is done a part at a time, "
        "through scratch files in %s. To choose for yourself, pass memory_limit= and scratch_dir=.",
        *(as_size(needed), as_size(available), limit.folder),
    )
    return limit


@contextmanager
def each_message_once() -> Iterator[None]:
    """Drop repeats from the log: a snapshot is opened to plan the regions, and again for each."""
    seen = set()

    def is_new(record: logging.LogRecord) -> bool:
        is_repeat = (message := record.getMessage()) in seen
        seen.add(message)
        return not is_repeat

    mylog.addFilter(is_new)
    try:
        yield
    finally:
        mylog.removeFilter(is_new)


def count_regions(count: int, limit: MemoryLimit) -> int:
    """Return among how many regions some particles and cells are divided."""
    if (least := count * _LEAST_IN_REGION / _MOST_REGIONS) > limit.size:
        raise limit.too_small(f"Even one of {_MOST_REGIONS} regions of this snapshot", least)
    needed = math.ceil(count * _IN_REGION / limit.size)
    if needed < 2 and limit.is_given:
        return 1
    return max(min(needed, count // _FEWEST_PARTICLES, _MOST_REGIONS), 2)


def _leave_members_on_disk(table: HaloTable, limit: MemoryLimit) -> HaloTable:
    """Bring the root all ranks' columns, and write their members to a scratch file. Collective.

    Only the root's result is of use, and it needs no other rank.
    """
    if not isinstance(table, DistributedTable):
        return table
    file = ScratchFile(limit.folder)

    def stored(values: DistributedArray) -> Any:
        pieces, dtype = values.pieces(0, len(values)), values.values.dtype
        if not table.comm.is_root:
            return deque(pieces, maxlen=0)
        return StoredArray.of([ScratchPart(file.keep_pieces(pieces, dtype), len(values))], dtype)

    def collected(members: Members) -> Members:
        sizes, *lists = members.map(stored).arrays
        return Members(sizes.whole().copy() if table.comm.is_root else None, *lists)

    joined = table.with_members(collected)
    columns = table.rows_on_root(list(table.columns), 0, len(table))
    return HaloTable(columns, joined.members, table.record, None, SERIAL, joined.attached)


def in_regions(
    work: Callable[[RunContext], HaloTable], snapshot: Snapshot, load: Load, options: Options
) -> HaloTable | None:
    """Do some collective work within the limit on memory. Return None if there is none to keep."""
    if current_limit() is not None or (limit := limit_for(load.size, options)) is None:
        return None
    limit = replace(limit, bytes_per_member=load.bytes_per_member)

    def on_rank(comm: Communicator) -> HaloTable:
        context = context_for(options, comm)
        context.record("regions", comm.size)
        return _leave_members_on_disk(work(context), limit)

    with limit.applied():
        limit.require_halo(load.largest)
        matter = snapshot.count_matter()
        matter += (matter - load.stored_count) // 2  # attached matter brings its fields, and copies
        if (count := count_regions(matter, limit)) == 1:
            return on_rank(SERIAL)
        limit.require_disk(load.stored_count * _ON_DISK)
        mylog.info("Working on %d regions in turn, within %s.", count, limit)
        return run_in_turns(on_rank, count)
