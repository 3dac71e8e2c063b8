"""Link catalogs within a limit on memory, with a share of the particles at a time."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from .. import regions
from .._kernels.core.threads import Threads
from ..model.halo_table import HaloTable
from ..options.options import Options
from ..parallel.turns import TurnCommunicator, run_in_turns
from ..runtime.communicator import Communicator
from ..runtime.scratch import MemoryLimit
from ..runtime.scratch_file import ScratchFile
from .graph import Links
from .linking import Linker

_BYTES_LINKED = 25  # for each searched particle, if half of them are members


class DividedLinker:
    """A `Linker`, or several that take turns where one would not fit in memory.

    The first catalog decides, by the particles that were searched, since it has the fewest members.
    """

    def __init__(
        self, threads: Threads, scratch: ScratchFile, comm: Communicator, options: Options
    ) -> None:
        self._threads, self._scratch, self._comm, self._options = threads, scratch, comm, options
        self._linkers: list[Linker] = []
        self._limit: MemoryLimit | None = None

    def _ranks_for(self, count: int) -> list[Communicator]:
        if self._comm.size == 1:
            self._limit = regions.limit_for(_BYTES_LINKED * count, self._options)
        size = 1 if self._limit is None else regions.count_regions(count, self._limit)
        return [self._comm] if size == 1 else [TurnCommunicator(x, size) for x in range(size)]

    def within_limit(self) -> AbstractContextManager[None]:
        """Apply the limit on memory, if there is one."""
        return nullcontext() if self._limit is None else self._limit.applied()

    def add(self, table: HaloTable) -> None:
        """Link a checked catalog to the earlier ones. Collective."""
        if not self._linkers:
            ranks = self._ranks_for(table.record.selection.count if table.record.selection else 0)
            self._linkers = [Linker(self._threads, self._scratch, each) for each in ranks]
        if len(self._linkers) == 1:
            self._linkers[0].add(table)
            return
        with self.within_limit():
            run_in_turns(lambda comm: self._linkers[comm.rank].add(table), len(self._linkers))

    def were_centrals(self) -> np.ndarray:
        """Flag on the root the last catalog's halos that have had no parent at some time."""
        return self._linkers[0].were_centrals()

    def finish(self) -> list[Links]:
        """Let go of the members, and return on the root the links of every catalog."""
        del self._linkers[1:]
        return self._linkers[0].finish()
