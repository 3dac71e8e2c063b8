"""A long array, such as all member IDs, of which each rank holds some runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from .._kernels.core.threads import Threads
from .._kernels.groups.member_lists import take_groups
from .communicator import Communicator
from .memory import require_memory
from .ragged import concatenate_ranges, offsets_of
from .scratch import rows_at_once

CHUNK_SIZE = 2**21  # values that travel at once


@dataclass(frozen=True)
class DistributedArray:
    """A rank's `values` fill the runs at `starts`, which ascend."""

    values: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    length: int
    comm: Communicator

    def __len__(self) -> int:
        return self.length

    def __reduce__(self) -> NoReturn:
        raise TypeError("This catalog's members lie on several ranks. Save it, and pass its path.")

    @cached_property
    def _offsets(self) -> np.ndarray:
        return offsets_of(self.sizes)

    def _ours_between(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first_run = max(int(np.searchsorted(self.starts, start)) - 1, 0)
        runs = slice(first_run, np.searchsorted(self.starts, end))
        starts, sizes = self.starts[runs], self.sizes[runs]
        low, high = (np.clip(edge, start, end) for edge in (starts, starts + sizes))
        first = self._offsets[first_run] + np.clip(start - starts, 0, sizes).sum()
        sizes = high - low
        return low[sizes > 0] - start, sizes[sizes > 0], self.values[first : first + sizes.sum()]

    def pieces(self, start: int, end: int, is_for_all: bool = False) -> Iterator[np.ndarray]:
        """Yield a range bit by bit. Collective; only the root's pieces are filled by default."""
        gather = self.comm.allgather if is_for_all else self.comm.gather
        for first in range(start, end, step := rows_at_once(CHUNK_SIZE, 64)):
            piece = np.empty(min(step, end - first), self.values.dtype)
            for starts, sizes, values in gather(self._ours_between(first, first + len(piece))):
                piece[concatenate_ranges(starts, sizes)] = values
            yield piece

    def whole(self) -> np.ndarray:
        """Return all of it on every rank. Collective."""
        with self.comm.together():
            require_memory(
                self.length * self.values.itemsize,
                "Holding every member on each rank",
                'Save the catalog, and read each halo with yt.load(path).halo("halos", i).',
            )
            whole, done = np.empty(self.length, self.values.dtype), 0
            for piece in self.pieces(0, self.length, is_for_all=True):
                whole[done : (done := done + len(piece))] = piece
        return whole

    def take(self, offsets: np.ndarray, chosen: np.ndarray, threads: Threads) -> "DistributedArray":
        """Select or reorder lists, each of which is one rank's run."""
        run_of_list = np.full(len(offsets) - 1, -1)
        filled = np.flatnonzero(self.sizes)  # an empty list starts where the next one does
        run_of_list[np.searchsorted(offsets, self.starts[filled], side="right") - 1] = filled
        runs, new_offsets = run_of_list[chosen], offsets_of(np.diff(offsets)[chosen])
        ours = runs[runs >= 0]
        values, _ = take_groups(self.values, offsets_of(self.sizes), ours, threads)
        starts = new_offsets[:-1][runs >= 0]
        return DistributedArray(values, starts, self.sizes[ours], int(new_offsets[-1]), self.comm)


AnyArray = np.ndarray | DistributedArray


def chunks_of(values: AnyArray, start: int, end: int) -> Iterator[np.ndarray]:
    """Yield a range of any long array bit by bit. A distributed one is filled only on the root."""
    if isinstance(values, DistributedArray):
        yield from values.pieces(start, end)
    else:
        yield from (
            values[first : min(first + CHUNK_SIZE, end)] for first in range(start, end, CHUNK_SIZE)
        )


def gather_array(values: AnyArray) -> np.ndarray:
    """Return all of any long array."""
    return values.whole() if isinstance(values, DistributedArray) else values
