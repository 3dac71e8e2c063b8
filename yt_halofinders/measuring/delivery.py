"""Bring particles to the ranks whose halos may hold them, where no rank has all the halos."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from .._kernels.core.points import PointSet
from .._kernels.mpi.decomposition import in_box
from ..cosmology.box import minimum_image
from ..model.fields import POSITION, Chunk
from ..runtime.context import RunContext
from .batches import batches

_ROUNDING = 1e-6  # of the coordinates
_LEAST_ROWS = 2**16  # in a message


def _box_about(centers: np.ndarray, radii: np.ndarray, period: np.ndarray) -> np.ndarray | None:
    """Return the corners, shape (2, 3), of a box that holds some spheres. NaN is no sphere."""
    centers, radii = centers[radii >= 0], radii[radii >= 0, None]
    if len(centers) == 0:
        return None
    phase = np.angle(np.exp(2j * np.pi * (centers / period)).sum(axis=0))
    middle = np.where(np.isfinite(period), period, 0) * phase / (2 * np.pi)
    images = middle + minimum_image(centers - middle, period)
    reach = radii + _ROUNDING * (radii + np.abs(centers).max() + np.abs(images).max())
    return np.array([(images - reach).min(axis=0), (images + reach).max(axis=0)])


class Delivery:
    """For a rank that wants what lies in some spheres. Every call is collective."""

    def __init__(
        self, centers: np.ndarray, radii: np.ndarray, period: np.ndarray, context: RunContext
    ) -> None:
        self._boxes = context.comm.allgather(_box_about(centers, radii, period))
        self._period, self._context = period, context

    def _part(self, sample: Chunk | None, box: np.ndarray | None) -> Chunk | None:
        if sample is None or box is None:
            return None
        points = PointSet(sample[POSITION], self._period)
        rows = np.flatnonzero(in_box(points, box[0], box[1], self._context.threads))
        return {name: values[rows] for name, values in sample.items()} if len(rows) else None

    def __call__(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Take the chunks that this rank reads, and yield what any rank has read for it."""
        # All are read first, because a reader has collective steps of its own.
        comm, read = self._context.comm, deque(batches(chunks, _LEAST_ROWS // 4))
        for _ in range(comm.max(len(read))):
            sample = read.popleft() if read else None
            arrived = comm.send_to_each([self._part(sample, box) for box in self._boxes])
            yield from (each for each in arrived if each is not None)
