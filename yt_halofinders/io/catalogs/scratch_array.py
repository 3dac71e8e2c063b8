"""Members that stay in a scratch file for as long as their catalog lives."""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.distributed_table import DistributedTable
from ...model.halo_table import HaloTable
from ...model.members import Members
from ...runtime.communicator import SERIAL
from ...runtime.distributed_array import DistributedArray
from ...runtime.scratch import MemoryLimit
from .stored_array import StoredArray


class _ScratchPart:
    """The values of an array, in a file of their own."""

    def __init__(self, pieces: Iterator[np.ndarray], dtype: np.dtype, limit: MemoryLimit) -> None:
        self._file, self._dtype, self.length = limit.new_file(), dtype, 0
        weakref.finalize(self, self._file.close)
        for piece in pieces:
            self._file.write(piece.data)
            self.length += len(piece)
        self._file.flush()

    def mapped(self) -> np.ndarray:
        """Return the values as an array that takes memory only for the pages that are used."""
        if self.length == 0:
            return np.empty(0, self._dtype)
        return np.asarray(np.memmap(self._file, self._dtype, "c", shape=self.length))

    def read(self, start: int, out: np.ndarray) -> None:
        """Fill an array with the values from `start` on."""
        out[:] = self.mapped()[start : start + len(out)]


@dataclass(frozen=True)
class ScratchArray(StoredArray):
    """A long array in a scratch file."""

    def __reduce__(self) -> Any:
        return np.array, (self.whole(),)

    def whole(self) -> np.ndarray:
        """Return all of it, without reading any yet."""
        part: Any = self.parts[0]
        return np.asarray(part.mapped())


def leave_members_on_disk(table: HaloTable, limit: MemoryLimit) -> HaloTable:
    """Bring the root all ranks' columns, and write their members to scratch files. Collective.

    Only the root's result is of use, and it needs no other rank.
    """
    if not isinstance(table, DistributedTable):
        return table

    def stored(values: DistributedArray) -> Any:
        pieces, dtype = values.pieces(0, len(values)), values.values.dtype
        if not table.comm.is_root:
            return sum(1 for _ in pieces)
        return ScratchArray.of([_ScratchPart(pieces, dtype, limit)], dtype)  # type: ignore[list-item]

    def collected(members: Members) -> Members:
        sizes, *lists = members.map(stored).arrays
        return Members(np.array(sizes.whole()) if table.comm.is_root else None, *lists)

    joined = table.with_members(collected)
    columns = table.rows_on_root(list(table.columns), 0, len(table))
    return HaloTable(columns, joined.members, table.record, None, SERIAL, joined.attached)
