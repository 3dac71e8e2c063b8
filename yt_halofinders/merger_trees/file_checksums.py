"""Checksums of all files of each snapshot, by which a resumed run knows that none has changed."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..io.snapshots.build_particle_set import identity_of
from ..runtime.communicator import Communicator
from .series import Snapshot

_BLOCK_BYTES = 2**22


def _checksums(paths: list[Path], sizes: list[int], comm: Communicator) -> list[int]:
    """Return a checksum of each file. The ranks share the reading."""
    blocks = [(at, x) for at, size in enumerate(sizes) for x in range(0, size, _BLOCK_BYTES)]
    ours, totals = [], list(sizes)
    for at, start in blocks[comm.share_of(len(blocks))]:
        with paths[at].open("rb") as file:
            file.seek(start)
            ours.append(zlib.crc32(file.read(_BLOCK_BYTES)))
    every = (each for theirs in comm.allgather(ours) for each in theirs)
    for (at, _), each in zip(blocks, every, strict=True):
        totals[at] = zlib.crc32(f"{totals[at]} {each}".encode())
    return totals


class FileChecksums:
    """What each catalog of a series records of its snapshot's files. Collective."""

    def __init__(self, series: list[Snapshot], uses_history: bool, comm: Communicator) -> None:
        self._paths, self._names = [x.files for x in series], [x.name for x in series]
        self._uses_history, self._comm = uses_history, comm
        self._known: dict[int, dict[str, Any]] = {}

    def _read(self, at: int, earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Describe a snapshot's files. Those untouched since `earlier` are not read again."""
        states = self._comm.broadcast_from_root(lambda: [x.stat() for x in self._paths[at]])
        stamp = identity_of([(x.st_size, x.st_mtime_ns, x.st_ctime_ns) for x in states])
        if earlier and earlier["stamp"] == stamp:
            return dict(earlier)
        sizes = [each.st_size for each in states]
        return {"stamp": stamp, "checksums": _checksums(self._paths[at], sizes, self._comm)}

    def _of(self, at: int) -> dict[str, Any]:
        if at not in self._known:
            self._known[at] = self._read(at)
        return self._known[at]

    def _history(self, at: int) -> str:
        return identity_of([self._of(x)["checksums"] for x in range(at * self._uses_history)])

    def record(self, at: int) -> dict[str, Any]:
        """Return the record for a catalog that is about to be made."""
        return self._of(at) | {"history": self._history(at)}

    def check(self, at: int, catalog: Path, recorded: Mapping[str, Any] | None) -> None:
        """Refuse a finished catalog whose snapshot has changed. Earlier ones must come first."""
        if recorded is None:  # an earlier release made it
            self._known[at] = {"checksums": []}
            return
        later = ", and those of the later snapshots" * self._uses_history
        advice = (
            f"Delete {catalog.parent}{later}, and make the same call. Or choose another output."
        )
        now, then = self._read(at, recorded)["checksums"], set(recorded["checksums"])
        if not then.issubset(now):  # a file that has been added, as by another program, is no harm
            pairs = zip(self._paths[at], now, strict=False)
            what = next((f"{x} has changed" for x, y in pairs if y not in then), "A file is gone")
            raise ValueError(f"{what} since the halos of {self._names[at]} were found. {advice}")
        if recorded["history"] != self._history(at):
            raise ValueError(
                f"{catalog} builds on an earlier snapshot that has changed since. {advice}"
            )
        self._known[at] = dict(recorded)
