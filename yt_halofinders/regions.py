"""Work on a snapshot a region at a time, where the whole would not fit in memory.

The regions are those of MPI's ranks, and the same code works on them: see `parallel/turns.py`.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from yt.funcs import mylog

from .finders.base import Finder
from .io.catalogs.scratch_array import leave_members_on_disk
from .io.snapshots.snapshot import BYTES_READ, Snapshot
from .model.halo_table import HaloTable
from .options.options import Options, context_for
from .options.shared import MEMORY_OPTIONS
from .parallel.turns import run_in_turns
from .runtime import memory
from .runtime.communicator import Communicator
from .runtime.context import RunContext
from .runtime.scratch import MemoryLimit, as_size, scratch_folder

# Bytes for each particle or cell: the most that a region takes in memory, which is in double
# precision and with its margins, and the least that the snapshot takes in scratch files.
_IN_REGION, _ON_DISK = 130, 50
_IN_INDEX = 30  # bytes for each member, to look particles up by their IDs
_FEWEST_PARTICLES, _MOST_REGIONS = 2**13, 512  # more regions would only add margins and messages
_USABLE = 0.7  # of the free memory, where no limit is given; the rest caches the scratch files


def _largest_of(table: HaloTable) -> int:
    return int(table.members.sizes.max(initial=0)) if table.comm.size == 1 else 0


class Load(NamedTuple):
    """The size of some work."""

    least_bytes: float  # that it takes in memory, all at once
    stored_count: int  # of the particles that must pass through scratch files
    bytes_per_member: float  # the least that one halo takes
    largest: int = 0  # the members of the largest halo, if that is known yet

    @classmethod
    def of_search(cls, snapshot: Snapshot, finder: Finder, options: Options) -> "Load":
        """Size up a search of the selected particles."""
        count = snapshot.count_selected()
        given = (options.values[name] for name in finder.catalog_options)
        largest = max((_largest_of(x) for x in given if isinstance(x, HaloTable)), default=0)
        size = count * (BYTES_READ + finder.bytes_per_particle)
        return cls(size, count, finder.bytes_per_member, largest)

    @classmethod
    def of_measuring(cls, table: HaloTable, holds_halos: bool) -> "Load":
        """Size up the measuring of some halos, which may need them whole, with all matter."""
        if not holds_halos or table.record.selection is None:
            return cls(
                _IN_INDEX * sum(map(len, table.long_arrays())), 0, _IN_INDEX, _largest_of(table)
            )
        count = table.record.selection.count
        size = count * (BYTES_READ + Finder.bytes_per_particle)
        return cls(size, count, Finder.bytes_per_member, _largest_of(table))


def require_one_process(options: Options, comm: Communicator) -> None:
    """Refuse the options of a limit under MPI."""
    for name in (each.name for each in MEMORY_OPTIONS):
        if comm.size > 1 and options.values.get(name) is not None:
            raise ValueError(
                f"{name} is for one process, and this runs on {comm.size} MPI ranks. Leave it out "
                "and use enough machines, or run without mpiexec."
            )


def limit_for(least_bytes: float, options: Options) -> MemoryLimit | None:
    """Return the user's limit, or else the machine's if some work would not fit in that."""
    size, folder = options["memory_limit"], options["scratch_dir"]
    if size is not None:
        return MemoryLimit(size, scratch_folder(folder))
    if least_bytes <= (available := memory.available_bytes()):
        return None
    limit = MemoryLimit(_USABLE * available, scratch_folder(folder), is_given=False)
    mylog.warning(
        "This work needs about %s of memory, and %s is available. It is done a part at a time, "
        "through scratch files in %s. To choose for yourself, pass memory_limit= and scratch_dir=.",
        *(as_size(least_bytes), as_size(available), limit.folder),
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


def in_regions(
    work: Callable[[RunContext], HaloTable], snapshot: Snapshot, load: Load, options: Options
) -> HaloTable | None:
    """Do some collective work a region at a time. Return None if it can be done all at once."""
    if (limit := limit_for(load.least_bytes, options)) is None:
        return None
    limit, matter = replace(limit, bytes_per_member=load.bytes_per_member), snapshot.count_matter()
    needed = math.ceil(matter * _IN_REGION / limit.size)
    if needed < 2 and limit.is_given:
        return None
    count = max(min(needed, matter // _FEWEST_PARTICLES, _MOST_REGIONS), 2)
    limit.require_halo(load.largest)
    limit.require_disk(load.stored_count * _ON_DISK)
    mylog.info("Working on %d regions in turn, within %s.", count, limit)

    def on_rank(comm: Communicator) -> HaloTable:
        return leave_members_on_disk(work(context_for(options, comm)), limit)

    with limit.applied():
        table = run_in_turns(on_rank, count)
    recorded = {**table.record.options, "regions": count}
    return replace(table, record=replace(table.record, options=recorded))
