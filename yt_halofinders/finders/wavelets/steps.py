"""The grids of a 3-D search, in the order in which they are searched."""

from dataclasses import replace

import numpy as np

from ...model.particle_set import ParticleSet
from ...options import validators
from ...options.options import Option, Options
from ...runtime.context import RunContext
from .grids import Grid, GridFrame
from .zoom import Step, zones_of

FINEST = 0.205  # 1 / w over the mean spacing
PAPERS_N_MIN = 150
_LEAST_N_MIN = 4
_CELLS_PER_SPACING = 150 / 64
# A zoom's depth is the spacing of particles of the mean mass, over that of the finest.
_DEEP_ZOOM = 2.0  # beyond this, the fine region has grids of its own
_MOST_DEPTH = 4.0  # beyond this, if there is no such region, all cells grow
_COLLAPSED = 200.0  # times the mean density. An island this dense is a halo, whatever lies within
_CENTRAL_VOLUME = 5.0  # over w^3. Its peak tops that of a point with the mass of so much of it


def grid_options(n_min: int | None) -> tuple[Option, Option]:
    """Return the options that set the number of cells, with a default for n_min."""
    return (
        Option("n_ref", 400, validators.number(), "more cells a side for each unit of k_w"),
        Option("n_min", n_min, validators.integer(_LEAST_N_MIN), "cells a side at the least"),
    )


def grid_of(frame: GridFrame, kw: float, n_ref: float, n_min: int) -> Grid:
    """Return the grid of a scale."""
    return frame.grid(kw, n_ref * kw + n_min)


def _default_n_min(frame: GridFrame, kw: float, spacing: float) -> int:
    """Return the n_min that makes a cell's size independent of the box's.

    A scale wider than the spacing stands in for it: finer cells would add cost, and no detail.
    """
    cells = _CELLS_PER_SPACING * frame.length / max(spacing, frame.kw_of(kw))
    return max(int(cells + 0.501), _LEAST_N_MIN)  # a half goes up, whatever the rounding


def _chain(frame: GridFrame, scales: np.ndarray, spacing: float, options: Options) -> list[Step]:
    """Return a step for each scale, over the whole frame."""
    n_mins = [options["n_min"] or _default_n_min(frame, kw, spacing) for kw in scales]
    grids = [grid_of(frame, kw, options["n_ref"], n) for kw, n in zip(scales, n_mins, strict=True)]
    steps = []
    for grid, finer, n_min in zip(grids, [*grids[1:], None], n_mins, strict=True):
        # The window is counted in cells, so it must follow them where they follow the box.
        stretch = 1 if options["n_min"] else n_min / PAPERS_N_MIN
        steps.append(Step(grid, finer, int(0.2 * stretch / grid.kw + 3 + 1e-9)))
    return steps


def choose_steps(
    particles: ParticleSet,
    frame: GridFrame,
    scales: np.ndarray,
    options: Options,
    context: RunContext,
) -> list[Step]:
    """Lay the grids of some k_w, from the largest scale down. Collective."""
    zones = zones_of(particles, frame, scales, context.comm)
    spacing = particles.info.mean_spacing or frame.kw_of(scales[-1]) / FINEST
    depth = 1.0
    if options["n_min"] is None and particles.info.finest_dark_mass and particles.selection.total:
        depth = float(np.cbrt(frame.mean_mass / particles.info.finest_dark_mass))
    # Cells for the finest particles, all over a deep zoom, would far outnumber its particles.
    is_deep, fine_zone = depth > _DEEP_ZOOM * (1 + 1e-6), zones[-1]
    if fine_zone is None:
        spacing *= max(depth / _MOST_DEPTH, 1)
    context.record("n_min", options["n_min"] or _default_n_min(frame, scales[-1], spacing))

    def in_zones(chain: list[Step]) -> list[Step]:
        return [
            step._replace(zone=zone, finer_zone=finer_zone)
            for step, zone, finer_zone in zip(chain, zones, [*zones[1:], None], strict=True)
        ]

    fine = _chain(frame, scales, spacing, options)
    if not is_deep or fine_zone is None:
        return in_zones(fine)
    steps = []
    outside = in_zones(_chain(frame, scales, depth * spacing, options))
    for inner, outer in zip(fine, outside, strict=True):
        # Fine cells resolve a large halo's inner parts, which would be taken without the rest.
        if inner.grid.width > spacing:
            peak = 6 * _COLLAPSED * _CENTRAL_VOLUME * (inner.grid.width / (depth * spacing)) ** 3
            grid = replace(outer.grid)  # each step has a grid of its own
            steps.append(Step(grid, None, 0, fine_zone, least_density=_COLLAPSED, least_peak=peak))
        steps.append(inner._replace(zone=fine_zone))
        if outer.zone != fine_zone:
            steps.append(outer._replace(hole=fine_zone))
    return steps
