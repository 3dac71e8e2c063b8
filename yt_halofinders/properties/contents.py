"""The particles that regions hold, for the properties that are more than sums."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.core.points import PointSet
from .._kernels.core.threads import Threads
from .._kernels.properties.apertures import list_regions, rank_regions, reduce_regions
from .._kernels.properties.halo_structure import measure_structure
from ..cosmology.box import minimum_image, period_of
from ..io.snapshots.snapshot import Snapshot
from ..model.fields import MASS, POSITION, VELOCITY, Chunk
from ..model.groups import Groups
from ..model.particle_set import take_rows
from ..runtime.ragged import offsets_of
from .accumulator import Geometry

_LEAST_LISTED = 2**20  # rows of a batch of regions
_GYR = 3.15576e16  # seconds


def no_values(name: Any, count: int) -> np.ndarray:
    """Return NaN, in no memory, for particles that lack a field."""
    return np.broadcast_to(np.nan, (count, 3) if name in (POSITION, VELOCITY) else count)


def time_of(snapshot: Snapshot) -> float:
    """Return the age of the universe, or the time of a run with no cosmology, in Gyr."""
    epoch = snapshot.metadata.epoch
    if epoch.cosmology is None:
        return snapshot.source_id.time / _GYR
    return float(epoch.cosmology.t_from_z(epoch.redshift).to_value("Gyr"))


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    """Join arrays. One value for all stays one."""
    first = pieces[0]
    if all(x.strides == (0,) and x[:1].tobytes() == first[:1].tobytes() for x in pieces):
        return np.broadcast_to(first[0], sum(map(len, pieces)))
    return np.concatenate(pieces)


class KeptParticles:
    """The particles of one family that any aperture holds. Each is kept once for all of them."""

    def __init__(self, fields: Collection[Any], count: int) -> None:
        self._pieces: dict[Any, list[np.ndarray]] = {x: [] for x in (POSITION, MASS, *fields)}
        self._pairs: dict[Any, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._size, self._count = 0, count  # of particles so far, and of halos

    def add(self, chunk: Chunk, is_kept: np.ndarray, lists: Mapping[Any, Groups]) -> None:
        """Keep some rows of a chunk. `lists` has each halo's rows, by whatever chose them."""
        if len(rows := np.flatnonzero(is_kept)) == 0:
            return
        for name, pieces in self._pieces.items():
            pieces.append(
                take_rows(chunk[name], rows) if name in chunk else no_values(name, len(rows))
            )
        for key, groups in lists.items():
            halos = np.arange(self._count, dtype=np.min_scalar_type(self._count))
            places = np.flatnonzero(is_kept[groups.rows])
            numbers = (np.cumsum(is_kept) + (self._size - 1))[groups.rows[places]]
            self._pairs.setdefault(key, []).append((halos.repeat(groups.sizes)[places], numbers))
        self._size += len(rows)

    def joined(self) -> dict[Any, np.ndarray]:
        """Return the particles as one chunk. It can be called once."""
        return {
            name: _joined(pieces) if (pieces := self._pieces.pop(name)) else no_values(name, 0)
            for name in list(self._pieces)
        }

    def lists(self, key: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return each halo's rows in the joined chunk, and their offsets. It can be called once."""
        pairs = self._pairs.pop(key, [(np.empty(0, np.int64),) * 2])
        halos, rows = map(np.concatenate, zip(*pairs, strict=True))
        del pairs
        groups = Groups.from_pairs(halos, rows, self._count)
        return groups.rows, groups.offsets


@dataclass
class Contents:
    """All of one family that some regions hold. Masses are in Msun, and lengths working ones."""

    chunk: dict[Any, np.ndarray]
    geometry: Geometry
    lists: tuple[np.ndarray, np.ndarray] | None  # rows and offsets; None if the edges alone decide
    snapshot: Snapshot
    threads: Threads
    fits_shapes: bool = False

    @property
    def kpc(self) -> float:
        """The working length in kpc."""
        return 1000 * self.snapshot.metadata.units.length

    @property
    def km_per_s(self) -> float:
        """The working velocity in km/s."""
        return self.snapshot.metadata.units.velocity

    @property
    def _regions(self) -> tuple[PointSet, np.ndarray, np.ndarray, Any]:
        """The first arguments of every kernel."""
        chunk, period = self.chunk, period_of(self.snapshot.metadata.box)
        arrays = chunk[MASS], chunk.get(VELOCITY), None
        points = PointSet(chunk[POSITION], period, *arrays, False, self.geometry.axis)
        return points, self.geometry.centers, self.geometry.edges, self.lists

    @cached_property
    def structure(self) -> np.ndarray:
        """Each region's mass, half-mass radius and motions, and its shape if it `fits_shapes`."""
        depths = self.geometry.half_depths
        return measure_structure(*self._regions, self.threads, None, depths, self.fits_shapes)

    def weighted(self, weights: np.ndarray) -> "Contents":
        """Return the same particles, at rest and with other masses. NaN counts as 0."""
        chunk = {POSITION: self.chunk[POSITION], MASS: np.nan_to_num(weights)}
        return replace(self, chunk=chunk, fits_shapes=False)

    def quantile_rows(self, keys: np.ndarray, share: float) -> np.ndarray:
        """Return the rows at which the mass, in order of `keys`, reaches a share; -1 for none."""
        return rank_regions(*self._regions, keys, share, self.threads, self.geometry.half_depths)

    def offsets(self, regions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return where some particles lie from the centers of some regions, in kpc: (n, 3)."""
        apart = self.chunk[POSITION].take(rows, 0) - self.geometry.centers.take(regions, 0)
        return minimum_image(apart, period_of(self.snapshot.metadata.box)) * self.kpc

    def _part(self, start: int, end: int) -> "Contents":
        lists = self.lists
        if lists is not None:
            offsets = lists[1][start : end + 1]
            lists = lists[0][offsets[0] : offsets[-1]], offsets - offsets[0]
        return replace(self, geometry=self.geometry.take(slice(start, end)), lists=lists)

    def batches(self) -> Iterator[tuple[int, Groups]]:
        """Yield the rows of a run of regions at a time, after the number of its first region.

        Regions may overlap, so all their rows together might not fit in memory.
        """
        count, size = len(self.geometry.centers), len(self.chunk[MASS])
        totals = np.zeros((count, 1, 2))
        terms = [("sum", "", np.broadcast_to(1.0, size), None, totals)]
        reduce_regions(*self._regions, terms, self.threads, self.geometry.half_depths)
        ends, start = offsets_of(totals[:, 0, 0].astype(np.int64)), 0
        while start < count:
            most = ends[start] + max(size, _LEAST_LISTED)  # since each batch builds a tree
            end = max(int(np.searchsorted(ends, most, "right")) - 1, start + 1)
            part, offsets = self._part(start, end), ends[start : end + 1] - ends[start]
            rows = list_regions(*part._regions, offsets, self.threads, part.geometry.half_depths)
            yield start, Groups(rows, offsets)
            start = end
