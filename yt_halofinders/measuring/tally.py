"""Running totals over regions, to which chunks of particles are added one by one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._kernels.core.points import PointSet
from .._kernels.core.threads import Threads
from .._kernels.properties.apertures import STRUCTURE, measure_regions, reduce_regions
from ..model.fields import MASS, POSITION, VELOCITY, Chunk
from ..properties.apertures import Reduction
from ..runtime.communicator import Communicator
from ..runtime.exchange import ExchangePlan
from ..runtime.ragged import offsets_of

Lists = tuple[np.ndarray, np.ndarray]  # rows of a sample for each region in turn, and offsets
_KERNEL_OPERATIONS = {"count": "sum", "mean": "sum"}
_STARTS = {"min": np.inf, "max": -np.inf}
_REGION = "region"


def lists_of(regions: np.ndarray, rows: np.ndarray, count: int) -> Lists:
    """Sort pairs of a region and a row into a list for each of `count` regions."""
    order = np.argsort(regions.astype(np.min_scalar_type(count)), kind="stable")
    return rows[order], offsets_of(np.bincount(regions, minlength=count))


class Tally:
    """Regions have `centers`, shape (g, 3), and the `edges` of their shells, shape (g, s + 1).

    Either every call of `add` lists each region's members, or none does. The ranks of `comm`
    have the same regions, and particles of their own.
    """

    def __init__(
        self,
        centers: np.ndarray,
        edges: np.ndarray,
        period: np.ndarray,
        threads: Threads,
        comm: Communicator,
    ) -> None:
        self._centers, self._edges = (np.ascontiguousarray(x, np.float64) for x in (centers, edges))
        self._period, self._threads, self._comm = period, threads, comm
        self._totals: dict[Any, np.ndarray] = {}
        self._kept: dict[Any, list[dict[str, np.ndarray]]] = {}

    @classmethod
    def of_members(
        cls, centers: np.ndarray, period: np.ndarray, threads: Threads, comm: Communicator
    ) -> "Tally":
        """Start totals that reach to any distance."""
        return cls(centers, np.tile([0, np.inf], (len(centers), 1)), period, threads, comm)

    def __len__(self) -> int:
        return len(self._edges)

    @property
    def spheres(self) -> tuple[np.ndarray, np.ndarray]:
        """The regions' centers and outer radii."""
        return self._centers, self._edges[:, -1]

    def _totals_of(self, key: Any, operation: str) -> np.ndarray:
        if key not in self._totals:
            self._totals[key] = np.zeros((len(self._edges), self._edges.shape[1] - 1, 2))
            self._totals[key][..., 0] = _STARTS.get(operation, 0)
        return self._totals[key]

    def add(
        self,
        sample: Chunk,
        reductions: Mapping[Any, Reduction],
        members: Lists | None = None,
        kept_as: Any = None,
        keeps_velocity: bool = False,
    ) -> None:
        """Add particles to some totals. With `kept_as`, keep what `structure` needs of them."""
        terms = [
            (
                _KERNEL_OPERATIONS.get(operation, operation),
                values(sample),
                None if weights is None else weights(sample),
                self._totals_of(key, operation),
            )
            for key, (operation, values, weights) in reductions.items()
        ]
        points, threads = PointSet(sample[POSITION], self._period), self._threads
        is_inside = reduce_regions(points, self._centers, self._edges, members, terms, threads)
        if kept_as is not None:
            rows = np.flatnonzero(is_inside) if members is None else members[0]
            names = (POSITION, MASS, *[VELOCITY] * keeps_velocity)
            kept = {name: sample[name][rows] for name in names}
            if members is not None:
                kept[_REGION] = np.repeat(np.arange(len(self._edges)), np.diff(members[1]))
            self._kept.setdefault(kept_as, []).append(kept)

    def result(self, key: Any, operation: str) -> np.ndarray:
        """Return one total, shape (g, s), and forget it. Collective."""
        totals = self._totals_of(key, operation)
        del self._totals[key]
        every = self._comm.allgather(totals)
        join = {"min": np.min, "max": np.max}.get(operation, np.sum)
        values = join([each[..., 0] for each in every], axis=0)
        weights = np.sum([each[..., 1] for each in every], axis=0)
        if operation == "count":
            return np.asarray(values, np.int64)
        if operation != "sum":
            divisor = weights if operation == "mean" else 1
            values = values / np.where(weights == 0, np.nan, divisor)
        return np.where(np.isnan(self._edges[:, 1:]), np.nan, values)

    def _shares(self) -> list[np.ndarray]:
        """Give each rank the regions of one slab, so that few particles go to several."""
        order = np.argsort(self._centers[:, 0], kind="stable")
        return np.array_split(order, self._comm.size)

    def _send_to_owners(self, kept: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        comm, threads, shares = self._comm, self._threads, self._shares()
        if _REGION in kept:
            owners, places = np.empty((2, len(self._edges)), np.int64)
            for rank, share in enumerate(shares):
                owners[share], places[share] = rank, np.arange(len(share))
            plan = ExchangePlan.to(owners[kept[_REGION]], comm)
            kept[_REGION] = places[kept[_REGION]]
        else:
            points = PointSet(kept[POSITION], self._period)
            rows = [
                np.flatnonzero(
                    reduce_regions(points, self._centers[x], self._edges[x], None, [], threads)
                )
                for x in shares
            ]
            plan = ExchangePlan(np.concatenate(rows), np.array([len(x) for x in rows]), comm)
        return {name: plan.send(values) for name, values in kept.items()}

    def structure(self, kept_as: Any, has_members: bool, has_velocity: bool) -> np.ndarray:
        """Return the STRUCTURE, shape (g,), of the particles that were kept. Collective."""
        comm, pieces = self._comm, self._kept.pop(kept_as, [])
        empty = {POSITION: np.empty((0, 3)), MASS: np.empty(0)}
        empty |= {VELOCITY: np.empty((0, 3))} if has_velocity else {}
        empty |= {_REGION: np.empty(0, np.int64)} if has_members else {}
        kept = {
            name: np.concatenate([none, *(piece.pop(name) for piece in pieces)])
            for name, none in empty.items()
        }
        if comm.size == 1:
            return self._measure(kept, slice(None))
        shares, results = self._shares(), np.empty(len(self._edges), STRUCTURE)
        ours = self._measure(self._send_to_owners(kept), shares[comm.rank])
        results[np.concatenate(shares)] = comm.allgatherv(ours)
        return results

    def _measure(self, kept: Chunk, chosen: Any) -> np.ndarray:
        centers, edges, members = self._centers[chosen], self._edges[chosen], None
        if _REGION in kept:
            members = lists_of(kept[_REGION], np.arange(len(kept[_REGION])), len(edges))
        points = PointSet(kept[POSITION], self._period, kept[MASS], kept.get(VELOCITY))
        results = measure_regions(points, centers, edges, members, self._threads)
        results["angular_momentum"][np.isnan(edges[:, -1])] = np.nan
        return results
