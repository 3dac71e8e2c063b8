"""One kind of particle on one rank: those that it owns, then its copies of others' (ghosts)."""

from typing import Any

import numpy as np

from .._kernels.team import Threads
from ..model.ranks import Ranks
from ..model.routes import Route
from .regions import Regions

_SPARE = 4  # room for ghosts, which takes no memory until it is written


def _common_value(values: np.ndarray, ranks: Ranks) -> tuple[np.dtype, Any]:
    """Return the type that all ranks' values fit, and the one value that all have, or None."""
    ours = values[0] if len(values) and values.strides == (0,) else None
    known = [each for each in ranks.gather((values.dtype, len(values), ours)) if each[1]]
    if not known:
        return values.dtype, None
    distinct = {value for _, _, value in known}
    dtype = np.result_type(*{dtype for dtype, _, _ in known})
    return dtype, distinct.pop() if len(distinct) == 1 else None


class Holding:
    """Arrays by name, "position" among them. It empties `columns`, so that they can be freed.

    All methods but `view` and `keep_only` are collective.
    """

    def __init__(
        self, columns: dict[Any, np.ndarray], regions: Regions, ranks: Ranks, threads: Threads
    ) -> None:
        self._regions, self._ranks, self._threads = regions, ranks, threads
        route = Route.to(regions.owners_of(columns["position"], threads), ranks)
        self.own_count = self.count = len(route)
        self._arrays: dict[Any, np.ndarray] = {}
        self._constants: dict[Any, np.ndarray] = {}
        self._lent: list[Route] = []
        for name in list(columns):
            values = columns.pop(name)
            dtype, common = _common_value(values, ranks)
            if common is None:
                self._arrays[name] = np.empty((_SPARE * self.count, *values.shape[1:]), dtype)
                route.send(values.astype(dtype, copy=False), self._arrays[name][: self.count])
            else:
                self._constants[name] = np.array(common, dtype)

    def view(self, count: int) -> dict[Any, np.ndarray]:
        """Return the first rows of every array."""
        constants = {name: np.broadcast_to(each, count) for name, each in self._constants.items()}
        return constants | {name: values[:count] for name, values in self._arrays.items()}

    def keep_only(self, *names: str) -> None:
        """Free the other arrays."""
        self._arrays = {name: each for name, each in self._arrays.items() if name in names}

    def send(self, route: Route) -> dict[Any, np.ndarray]:
        """Return copies of the particles that a route brings here."""
        arrived = {name: route.send(values) for name, values in self._arrays.items()}
        return self.view(len(route)) | arrived

    def fill(self, windows: np.ndarray, interior: np.ndarray) -> None:
        """Give each rank the ghosts that its window lacks. None reaches into our `interior`."""
        regions, ranks, threads = self._regions, self._ranks, self._threads
        position = self._arrays["position"][: self.own_count]
        rim = np.flatnonzero(~regions.select(position, interior, threads))
        position = position[rim]
        wanted = [np.empty(0, np.int64)] * ranks.size
        for rank in np.flatnonzero(regions.meeting(regions.boxes[ranks.rank], windows)).tolist():
            if rank != ranks.rank:
                is_wanted = regions.select(position, windows[rank], threads)
                wanted[rank] = rim[is_wanted]
                for earlier in self._lent:
                    wanted[rank] = wanted[rank][~np.isin(wanted[rank], earlier.rows_for(rank))]
        route = Route(np.concatenate(wanted), np.array([len(each) for each in wanted]), ranks)
        del position, rim, wanted
        end = self.count + len(route)
        for name, values in self._arrays.items():
            if end > len(values):
                self._arrays[name] = np.empty((_SPARE * end, *values.shape[1:]), values.dtype)
                self._arrays[name][: self.count] = values[: self.count]
            route.send(values, self._arrays[name][self.count : end])
        self.count = end
        self._lent.append(route)

    def ghost_values(self, own_values: np.ndarray) -> np.ndarray:
        """Take a value for each owned particle, and return those that the ghosts have at home."""
        return np.concatenate([own_values[:0], *(route.send(own_values) for route in self._lent)])

    def flagged_elsewhere(self, ghost_flags: np.ndarray) -> np.ndarray:
        """Tell which owned particles some other rank has flagged among its ghosts."""
        flags, start = np.zeros(self.own_count, bool), 0
        for route in self._lent:
            flags[route.rows[route.send_back(ghost_flags[start : start + len(route)])]] = True
            start += len(route)
        return flags
