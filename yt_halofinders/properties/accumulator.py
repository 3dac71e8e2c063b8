"""Running totals of some reductions over regions, to which chunks are added one by one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from unyt import Unit

from .._kernels.core.points import PointSet
from .._kernels.core.threads import Threads
from .._kernels.properties.apertures import reduce_regions
from ..cosmology.box import period_of
from ..io.snapshots.build_particle_set import Metadata
from ..model.fields import POSITION, VELOCITY
from ..model.groups import Groups
from .table import Property, Reduction

_KERNEL_OPERATIONS = {"count": "sum", "mean": "sum", "flow": "sum"}
_STARTS = {"min": np.inf, "max": -np.inf}
PER_YEAR = float((1 * Unit("km/s/Mpc")).to_value("1/yr"))


class Geometry(NamedTuple):
    """Spheres, or cylinders along an axis, and their shells. All is in working units."""

    centers: np.ndarray  # (g, 3)
    edges: np.ndarray  # (g, s + 1): the radii between which particles count; NaN for none
    axis: int = -1
    half_depths: np.ndarray | None = None  # (g,), of cylinders that end
    frames: np.ndarray | None = None  # (g, 6): each halo's velocity, and the direction of its spin

    def take(self, rows: slice) -> "Geometry":
        """Return a run of the regions."""
        return Geometry._make(x[rows] if isinstance(x, np.ndarray) else x for x in self)


def values_of(chunk: dict[Any, Any], function: Callable[[Any], np.ndarray]) -> np.ndarray:
    """Return a value for each particle. The chunk keeps it, for other columns and apertures."""
    if function not in chunk:
        chunk[function] = function(chunk)
    return np.asarray(chunk[function])


class Accumulator:
    """The totals of properties whose `how` is a `Reduction`."""

    def __init__(
        self,
        properties: Sequence[Property],
        geometry: Geometry,
        metadata: Metadata,
        threads: Threads,
    ) -> None:
        self._geometry, self._threads = geometry, threads
        self._period, self._units = period_of(metadata.box), metadata.units
        self._reductions = {x.name: x.how for x in properties if isinstance(x.how, Reduction)}
        self._totals: dict[str, np.ndarray] = {}  # a total and its weight, for each shell

    def _totals_of(self, name: str) -> np.ndarray:
        if name not in self._totals:
            self._totals[name] = np.zeros((*self._geometry.edges[:, 1:].shape, 2))
            self._totals[name][..., 0] = _STARTS.get(self._reductions[name].operation, 0)
        return self._totals[name]

    def add(
        self, chunk: dict[Any, Any], properties: Sequence[Property], groups: Groups | None
    ) -> np.ndarray:
        """Add a chunk to some properties, and flag its rows that lie in any region.

        `groups` lists the rows that each region may hold. Masses are in Msun.
        """
        terms = [
            (
                _KERNEL_OPERATIONS.get(how.operation, how.operation),
                how.motion,
                values_of(chunk, how.values),
                None if how.weights is None else values_of(chunk, how.weights),
                self._totals_of(each.name),
            )
            for each in properties
            if isinstance(how := each.how, Reduction)
        ]
        centers, edges, axis, half_depths, frames = self._geometry
        lists = None if groups is None else (groups.rows, groups.offsets)
        points = PointSet(
            chunk[POSITION], self._period, None, chunk.get(VELOCITY), None, False, axis
        )
        return reduce_regions(
            points, centers, edges, lists, terms, self._threads, half_depths, frames
        )

    def result(self, name: str) -> np.ndarray:
        """Return a property's values, shape (g, s). Where edges are NaN, so is all but a count."""
        how, edges, frames = self._reductions[name], self._geometry.edges, self._geometry.frames
        values, weights = np.moveaxis(self._totals_of(name), -1, 0)
        del self._totals[name]
        if how.operation == "count":
            return np.asarray(values, np.int64)
        if how.operation == "flow":
            widths = np.where(edges[:, 1:] > 0, np.diff(edges), np.nan) * self._units.length
            values = values * PER_YEAR / widths
        elif how.operation != "sum":
            is_mean = how.operation == "mean"
            values = values / np.where(weights == 0, np.nan, weights if is_mean else 1)
        is_unknown = np.isnan(edges[:, 1:])
        if how.motion and frames is not None:
            values = values * self._units.velocity
            is_unknown |= np.isnan(frames[:, : 6 if how.motion == "rotation" else 3]).any(1)[
                :, None
            ]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(is_unknown, np.nan, how.finish(values) if how.finish else values)
