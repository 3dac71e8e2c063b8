"""CWTHF across ranks: each takes the maxima in its region, one scale at a time."""

from functools import partial

import numpy as np

from ..finders.method import Method
from ..finders.wavelets import cwt
from ..finders.wavelets.frame import Frame, Grid, Span
from ..finders.wavelets.tiles import ordinary_reach
from ..model.groups import Groups, join_groups
from ..model.options import Options
from ..model.sample import Sample
from .territory import Territory


class _OutOfReachError(Exception):
    """A transform needs the margins that this carries."""


def _own_span(territory: Territory, frame: Frame, grid: Grid) -> Span:
    cells = np.rint((territory.box - frame.origin) / grid.spacing + grid.offset)
    return Span(*np.clip(cells, 0, grid.cells).astype(np.int64))


def _margins_of(territory: Territory, frame: Frame, grid: Grid, span: Span) -> np.ndarray:
    # A particle's cloud reaches into the next cell.
    low, high = (
        frame.origin + (np.array([span.low - 1, span.high + 1]) - grid.offset) * grid.spacing
    )
    return territory.margins_for(low, high)


def _require(territory: Territory, frame: Frame, grid: Grid, span: Span) -> None:
    if territory.lacks(needed := _margins_of(territory, frame, grid, span)):
        raise _OutOfReachError(needed)


class _SharedSearch:
    """A search that starts a scale again, with more ghosts, if it needs more."""

    def __init__(self, territory: Territory, plan: cwt.Plan) -> None:
        self.territory, self.plan = territory, plan
        self.is_taken = np.zeros(territory.selected.own_count, bool)
        self._search: cwt.Search | None = None

    def _attempt(self, grid: Grid, finer: Grid | None, span: Span, is_taken: np.ndarray) -> Groups:
        territory = self.territory
        if (span.size <= 0).any():
            return cwt.no_halos(territory.sample())
        if self._search is None or self._search.sample is not territory.sample():
            self._search = None  # frees its grids first
            self._search = cwt.Search(territory.sample(), self.plan, territory.options)
            self._search.transformer.before_reading = partial(_require, territory, self.plan.frame)
        self._search.is_taken = is_taken
        return self._search.halos_at(grid, finer, span)

    def halos_at(self, grid: Grid, finer: Grid | None) -> Groups:
        territory, frame, own = self.territory, self.plan.frame, len(self.is_taken)
        span, groups, needed = _own_span(territory, frame, grid), None, np.zeros((2, 3))
        if (span.size > 0).all():
            needed = _margins_of(territory, frame, grid, grid.widen(span, ordinary_reach(grid)))
        territory.widen(needed)
        while True:
            ghost_flags = territory.selected.ghost_values(self.is_taken)
            if groups is None:
                flags = np.append(self.is_taken, ghost_flags)
                try:
                    groups = self._attempt(grid, finer, span, flags)
                except _OutOfReachError as error:
                    (needed,) = error.args
            if not territory.widen(needed):
                break
        assert groups is not None
        self.is_taken = flags[:own] | territory.selected.flagged_elsewhere(flags[own:])
        return groups


def find(finder: Method, share: Sample, options: Options) -> tuple[Territory, Sample, Groups]:
    """Find the halos whose maxima lie in this rank's region."""
    plan = cwt.Plan(share, options)
    territory = Territory(share, options, left_edge=plan.frame.origin)
    search = _SharedSearch(territory, plan)
    found = [search.halos_at(grid, finer) for grid, finer in plan.steps(options)]
    del search
    return territory, territory.sample(), join_groups(found)
