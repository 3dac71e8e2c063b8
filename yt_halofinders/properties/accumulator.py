"""Running totals of some properties over regions, to which chunks are added one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.core.points import PointSet
from .._kernels.core.threads import Threads
from .._kernels.properties.apertures import reduce_regions
from .._kernels.properties.halo_structure import measure_structure
from ..cosmology.box import period_of
from ..cosmology.units import Units
from ..io.snapshots.build_particle_set import Metadata
from ..model.families import Family
from ..model.fields import MASS, POSITION, VELOCITY, Chunk
from ..model.groups import Groups
from .table import Property, Reduction

_KERNEL_OPERATIONS = {"count": "sum", "mean": "sum"}
_STARTS = {"min": np.inf, "max": -np.inf}
_REGION = "region"


@dataclass
class Contents:
    """All of one family that some regions hold. Masses are in Msun, and lengths working ones."""

    chunk: Chunk
    centers: np.ndarray  # (g, 3)
    edges: np.ndarray  # (g, s + 1)
    lists: tuple[np.ndarray, np.ndarray] | None  # rows and offsets; None if the edges alone decide
    period: np.ndarray
    units: Units
    threads: Threads

    @cached_property
    def structure(self) -> np.ndarray:
        """Each region's mass, half-mass radius and motions."""
        chunk = self.chunk
        points = PointSet(chunk[POSITION], self.period, chunk[MASS], chunk.get(VELOCITY))
        return measure_structure(points, self.centers, self.edges, self.lists, self.threads)


class Accumulator:
    """Regions have `centers`, shape (g, 3), and the `edges` of their shells, shape (g, s + 1).

    Reductions keep only totals. For other properties, the particles in the regions are kept.
    """

    def __init__(
        self,
        properties: Sequence[Property],
        centers: np.ndarray,
        edges: np.ndarray,
        metadata: Metadata,
        threads: Threads,
    ) -> None:
        self._properties, self._threads = properties, threads
        self._centers, self._edges = (np.ascontiguousarray(x, np.float64) for x in (centers, edges))
        self._period, self._units = period_of(metadata.box), metadata.units
        self._totals: dict[str, np.ndarray] = {}  # a total and its weight, for each shell
        self._kept: dict[Family | None, dict[Any, list[np.ndarray]]] = {}
        for each in properties:
            if isinstance(each.how, Reduction):
                self._totals[each.name] = np.zeros((len(edges), edges.shape[1] - 1, 2))
                self._totals[each.name][..., 0] = _STARTS.get(each.how.operation, 0)
                continue
            kept = self._kept.setdefault(each.family, {})
            for name in (POSITION, MASS, *each.fields):
                kept[name] = [np.empty((0, 3) if name in (POSITION, VELOCITY) else 0, np.float32)]

    def __len__(self) -> int:
        return len(self._edges)

    def add(self, chunk: Chunk, properties: Sequence[Property], groups: Groups | None) -> None:
        """Add a chunk of one family to some properties. `groups` lists each region's rows."""
        terms, families = [], set()
        for each in (x for x in properties if all(name in chunk for name in x.fields)):
            if not isinstance(each.how, Reduction):
                families.add(each.family)
                continue
            operation, values, weights = each.how
            arrays = values(chunk), weights and weights(chunk), self._totals[each.name]
            terms.append((_KERNEL_OPERATIONS.get(operation, operation), *arrays))
        lists = None if groups is None else (groups.rows, groups.offsets)
        points, regions = PointSet(chunk[POSITION], self._period), (self._centers, self._edges)
        is_inside = reduce_regions(points, *regions, lists, terms, self._threads)
        for kept in map(self._kept.__getitem__, families):
            rows = np.flatnonzero(is_inside) if groups is None else groups.rows
            for name in kept.keys() - {_REGION}:
                kept[name].append(chunk[name].take(rows, axis=0))
            if groups is not None:
                kept.setdefault(_REGION, []).append(np.repeat(np.arange(len(self)), groups.sizes))

    def _contents(self, family: Family | None) -> Contents:
        kept, lists = self._kept.pop(family), None
        chunk = {name: np.concatenate(kept.pop(name)) for name in list(kept)}
        if (regions := chunk.pop(_REGION, None)) is not None:
            groups = Groups.from_pairs(regions, np.arange(len(regions)), len(self))
            lists = groups.rows, groups.offsets
        geometry = self._centers, self._edges, lists, self._period
        return Contents(chunk, *geometry, self._units, self._threads)

    def _reduced(self, name: str, operation: str) -> np.ndarray:
        values, weights = np.moveaxis(self._totals.pop(name), -1, 0)
        if operation == "count":
            return np.asarray(values, np.int64)
        if operation != "sum":
            values = values / np.where(weights == 0, np.nan, weights if operation == "mean" else 1)
        return np.where(np.isnan(self._edges[:, 1:]), np.nan, values)

    def results(self) -> dict[str, np.ndarray]:
        """Return the values by property: (g, s) for a reduction, or else (g,) and its shape.

        A region whose edges are NaN has NaN for all but counts.
        """
        values = {}
        for family in list(self._kept):
            contents = self._contents(family)
            for each in self._properties:
                if each.family is family and callable(each.how):
                    values[each.name] = np.array(each.how(contents), np.float64)
                    values[each.name][np.isnan(self._edges[:, -1])] = np.nan
        for each in self._properties:
            if isinstance(each.how, Reduction):
                values[each.name] = self._reduced(each.name, each.how.operation)
        return values
