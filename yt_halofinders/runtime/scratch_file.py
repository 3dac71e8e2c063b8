"""A temporary file for arrays that are written once, and read when they are needed."""

import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from .communicator import SERIAL, Communicator
from .disk_array import DiskArray, Extent, Indexable, OpenFile

SCRATCH_ENDING = ".halofinders_scratch"
_COPIED_AT_ONCE = 2**22  # bytes


class ScratchFile:
    """The root writes it, and `share` lets the other ranks read it.

    It loses its name by the end of the `with` block, and the system frees it when the last of its
    arrays is gone. With no folder there is no file, and the arrays stay in memory.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, comm: Communicator = SERIAL) -> None:
        self._folder, self._comm, self._size = folder, comm, 0
        self._file: OpenFile | None = None
        self._path: Path | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._unlink()

    def _unlink(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)
        self._path = None

    def _append(self, data: np.ndarray) -> Extent:
        start, rest = self._size, np.ascontiguousarray(data).view(np.uint8).data
        try:
            if self._file is None:
                descriptor, name = tempfile.mkstemp(SCRATCH_ENDING, ".", self._folder)
                self._file, self._path = OpenFile(descriptor), Path(name).absolute()
                if self._comm.size == 1 or not self._comm.is_root:  # no other rank will look for it
                    self._unlink()
            while len(rest):
                count = os.pwrite(self._file.descriptor, rest, self._size)
                rest, self._size = rest[count:], self._size + count
        except OSError as error:
            raise type(error)(
                error.errno,
                f"Cannot write a temporary file in {self._folder} ({error.strerror}). Free some "
                "space there, or choose another folder with scratch_dir= or TMPDIR.",
            ) from error
        return Extent(self._file, start, len(data))

    def keep(self, values: np.ndarray) -> Indexable:
        """Move an array of shape (n,) into the file."""
        if self._folder is None or not len(values):
            return values
        return DiskArray([self._append(values)], values.dtype)

    def keep_pieces(self, pieces: Iterable[np.ndarray], dtype: np.dtype) -> Indexable:
        """Move an array into the file bit by bit. There must be a folder."""
        extents = [self._append(each.astype(dtype, copy=False)) for each in pieces]
        if not (length := sum(each.length for each in extents)):
            return np.empty(0, dtype)
        return DiskArray([extents[0]._replace(length=length)], dtype)

    def keep_all(self, arrays: Mapping[str, np.ndarray]) -> dict[str, Indexable]:
        """Move some named arrays into the file."""
        return {name: self.keep(values) for name, values in arrays.items()}

    def _open_everywhere(self) -> None:
        """Open the root's file. A rank that cannot see it, as on another host, gets a copy."""
        comm = self._comm
        if comm.is_root and self._file is not None:
            os.fsync(self._file.descriptor)
        path, size = comm.broadcast_from_root(lambda: (self._path, self._size))
        if path is not None and not comm.is_root and path.exists():
            self._file = OpenFile(os.open(path, os.O_RDONLY))
        lack = comm.allgather(self._file is None)
        for start in range(0, size if any(lack) else 0, _COPIED_AT_ONCE):
            piece = np.empty(min(_COPIED_AT_ONCE, size - start) * comm.is_root, np.uint8)
            if comm.is_root and self._file is not None:
                self._file.read(start, piece)
            sent = comm.send_to_each([piece if comm.is_root and x else None for x in lack])[0]
            if sent is not None:
                self._append(sent)

    def share(self, groups: Sequence[Mapping[str, Indexable]]) -> list[dict[str, Indexable]]:
        """Give every rank the root's arrays, which `keep` returned. Collective; call it last."""
        if self._comm.size == 1:
            return list(map(dict, groups))

        def sent(values: Indexable) -> Any:
            is_here = isinstance(values, DiskArray)
            return (*values.extents[0][1:], values.dtype) if is_here else values  # type: ignore[union-attr]

        def received(item: Any) -> Any:
            if not isinstance(item, tuple):
                return item
            assert self._file is not None
            return DiskArray([Extent(self._file, *item[:2])], item[2])

        self._open_everywhere()
        listed = self._comm.broadcast_from_root(
            lambda: [{name: sent(values) for name, values in each.items()} for each in groups]
        )
        return [{name: received(item) for name, item in each.items()} for each in listed]
