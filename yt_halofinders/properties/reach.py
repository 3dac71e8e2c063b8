"""Where the halos of each rank need particles from, and the sending of particles to those ranks."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from .._kernels.core.points import PointSet
from .._kernels.properties.apertures import in_marked_cells, mark_spheres
from ..model.fields import POSITION, Chunk
from ..model.particle_set import take_rows
from ..runtime.communicator import Communicator
from ..runtime.exchange import ExchangePlan

_MOST_CELLS = 2**22  # in the meshes of all ranks together; one rank gets 128^3
_LEAST_ROWS = 2**16  # in a message


def split_chunks(chunks: Iterable[Chunk], least_rows: int) -> Iterator[Chunk]:
    """Cut long chunks into even pieces that each have some number of rows."""
    for chunk in chunks:
        size = len(chunk[POSITION])
        step = max(-(-size // max(size // least_rows, 1)), 1)
        for start in range(0, size, step):
            yield {name: values[start : start + step] for name, values in chunk.items()}


def joined_chunks(chunks: Iterable[Chunk], least_rows: int) -> Iterator[Chunk]:
    """Join chunks that have the same fields, until each has some number of rows."""

    def emptied(waiting: list[Chunk]) -> Chunk:
        parts, waiting[:] = list(waiting), []
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}

    waiting, rows = list[Chunk](), 0
    for chunk in chunks:
        waiting.append(chunk)
        if (rows := rows + len(chunk[POSITION])) >= least_rows:
            yield emptied(waiting)
            rows = 0
    if waiting:
        yield emptied(waiting)


class Reach:
    """The cells of a coarse mesh that each rank's spheres may touch. Making one is collective.

    `radii` is (g,), or (g, 3) for regions that reach further along one axis.
    The mesh repeats along open axes too, which only lets some unneeded particles through.
    """

    def __init__(
        self, centers: np.ndarray, radii: np.ndarray, period: np.ndarray, comm: Communicator
    ) -> None:
        self._period, self._comm = period, comm
        self._side = 2 ** max(int(np.log2(_MOST_CELLS / comm.size) // 3), 0)
        low = comm.min(centers.min(axis=0, initial=np.inf))
        extent = comm.max(centers.max(axis=0, initial=-np.inf)) - low
        extent += 4 * comm.max(radii[np.isfinite(radii)].max(initial=0))
        self._scales = self._side / np.where(
            np.isfinite(period), period, np.where(extent > 0, extent, 1)
        )
        radii = np.broadcast_to(radii if radii.ndim == 2 else radii[:, None], centers.shape)
        centers, radii = (np.ascontiguousarray(each, np.float64) for each in (centers, radii))
        self._meshes = comm.allgather(mark_spheres(centers, radii, self._scales, self._side))
        self._of_all = np.bitwise_or.reduce(self._meshes) if comm.size > 1 else self._meshes[0]

    def _within(self, mesh: np.ndarray, position: np.ndarray) -> np.ndarray:
        return in_marked_cells(PointSet(position, self._period), mesh, self._scales, self._side)

    def __call__(self, position: np.ndarray) -> np.ndarray:
        """Flag the positions, shape (n, 3), that some rank may need."""
        return self._within(self._of_all, position)

    def narrowed(self, chunk: Chunk, rank: int = 0) -> Chunk:
        """Return the part of a chunk that one rank may need."""
        rows = np.flatnonzero(self._within(self._meshes[rank], chunk[POSITION]))
        return {name: take_rows(values, rows) for name, values in chunk.items()}

    def plan_for(self, position: np.ndarray) -> ExchangePlan:
        """Return the plan that sends each rank the positions that it may need. Collective."""
        rows = [np.flatnonzero(self._within(mesh, position)) for mesh in self._meshes]
        return ExchangePlan(np.concatenate(rows), np.array(list(map(len, rows))), self._comm)

    def deliver(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Take the chunks that this rank reads, and yield what any has read for it. Collective."""
        if self._comm.size == 1:
            yield from chunks
            return
        # All are read first, because a reader has collective steps of its own.
        read = deque(joined_chunks(chunks, _LEAST_ROWS))
        for _ in range(self._comm.max(len(read))):
            chunk = read.popleft() if read else None
            parts = [chunk and self.narrowed(chunk, rank) for rank in range(self._comm.size)]
            arrived = self._comm.send_to_each(
                [x if x and len(x[POSITION]) else None for x in parts]
            )
            yield from filter(None, arrived)
