"""Where the wavelet grids lie, and the boxes of cells that are cut from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.core.threads import Threads
from ..._kernels.wavelets.grid_patch import ROW_MULTIPLE, GridPatch
from ..._kernels.wavelets.particle_blocks import ParticleBlocks, axis_statistics
from ...cosmology.box import period_of
from ...model.particle_set import ParticleSet
from ...runtime.context import RunContext

FULL_SCALE = 2.0**32  # of the fixed-point coordinates
_MOST_CELLS = 2**22  # which leaves them ten bits within a cell
# Beyond the last particle along an open axis. They hold a particle's cloud, or its 2-D stamp.
_SPARE_CELLS, _SPARE_FLAT_CELLS = 2, 6
_FAINTEST_WAVE = 1e-5  # below this, rounding would choose the phase


class Span(NamedTuple):
    """The cells from `low` up to `high`, each shape (3,). They may run past a periodic edge."""

    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> np.ndarray:
        """The number of cells along each axis."""
        return self.high - self.low

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a patch's values, whose rows are padded."""
        x, y, z = self.size.tolist()
        return x, y, -(-z // ROW_MULTIPLE) * ROW_MULTIPLE

    @property
    def volume(self) -> int:
        """The number of a patch's values."""
        x, y, z = self.shape
        return x * y * z


@dataclass(frozen=True, eq=False)
class Grid:
    """The grid of one scale. Arrays have shape (3,)."""

    kw: float
    width: float  # 1 / w, in working lengths
    is_flat: bool
    side: int  # cells along the frame's longest side
    cells: np.ndarray
    wraps: np.ndarray
    spacing: np.ndarray
    factor: np.ndarray  # from fixed point to cells, with the next
    offset: np.ndarray

    @property
    def whole(self) -> Span:
        """Every cell."""
        return Span(np.zeros(3, np.int64), self.cells)

    def cells_in(self, widths: float) -> np.ndarray:
        """Return how many cells along each axis cover some multiple of 1 / w."""
        return np.ceil(widths * self.width / self.spacing - 1e-9).astype(np.int64)

    def resolution_term(self, finer: "Grid") -> float:
        """Return the factor that corrects a peak's height for a finer grid's cells (appendix B)."""
        return 5 / 16 * (1 - (self.side / finer.side) ** 2)

    def widen(self, span: Span, margin: np.ndarray | int) -> Span:
        """Add a margin, up to an open edge, or until a periodic axis is whole."""
        low, high = span.low - margin, span.high + margin
        is_whole = self.wraps & (high - low >= self.cells)
        is_cut = self.wraps & ~is_whole
        return Span(
            np.where(is_cut, low, np.where(is_whole, 0, np.maximum(low, 0))),
            np.where(is_cut, high, np.where(is_whole, self.cells, np.minimum(high, self.cells))),
        )

    def covering(self, other: "Grid", span: Span) -> Span:
        """Return the cells that cover a span of another grid of the frame."""
        ratio = other.spacing / self.spacing
        low, high = ((edge - other.offset) * ratio + self.offset for edge in span)
        return self.widen(Span(np.floor(low).astype(np.int64), np.ceil(high).astype(np.int64)), 1)

    def patch(self, span: Span, values: np.ndarray | None = None) -> GridPatch:
        """Return a span as the kernels take it."""
        axes = self.cells, self.wraps, self.factor, self.offset, span.low % self.cells, span.size
        return GridPatch(list(zip(*(each.tolist() for each in axes), strict=True)), values)


def _global_axis_statistics(
    particles: ParticleSet, context: RunContext
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return what `axis_statistics` does, for the particles of all ranks."""
    ours = (
        (*axis_statistics(particles.points(), context.threads), len(particles))
        if len(particles)
        else None
    )
    found = [each for each in context.comm.allgather(ours) if each is not None]
    if not found:
        return np.zeros(3), np.zeros(3), np.zeros(3)
    lows, highs, waves, counts = zip(*found, strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0), np.average(waves, 0, counts)


class GridFrame:
    """The region that every grid of a run covers: the periodic box, or the particles' bounds.

    A projection's grids are flat along their middle axis. With `follows_matter`, periodic axes are
    centered on the phase of the particles' longest wave. The grids then move with the particles,
    and no result depends on where the box's edge is.
    """

    def __init__(
        self, particles: ParticleSet, dropped_axis: int, follows_matter: bool, context: RunContext
    ) -> None:
        low, high, wave = _global_axis_statistics(particles, context)
        total_mass = context.comm.sum(particles.mass.sum(dtype=np.float64))
        self.mean_mass = (
            float(total_mass / particles.selection.total) if particles.selection.total else 1.0
        )
        period = period_of(particles.box)
        wraps = np.isfinite(period)
        span = np.where(wraps, period, high - low)
        origin = low if particles.box is None else np.where(wraps, particles.box.left_edge, low)
        if follows_matter:
            has_phase = np.abs(wave) > _FAINTEST_WAVE
            origin = np.where(has_phase, (np.angle(wave) / (2 * np.pi) - 0.5) * span, origin)

        self.is_flat = dropped_axis >= 0
        self.sources = np.arange(3)
        if self.is_flat:
            self.sources = np.insert(np.delete(self.sources, dropped_axis), 1, -1)
        self.is_used = self.sources >= 0
        self.wraps = wraps[self.sources] & self.is_used
        self.origin = origin[self.sources]
        self.span = span[self.sources] * self.is_used
        self.length = (
            float(self.span.max()) or particles.info.mean_spacing or 1.0
        )  # the papers' L_box

    def kw_of(self, width: float) -> float:
        """Return the k_w of a scale 1 / w, or the reverse."""
        return self.length / (1000 * width)

    def grid(self, kw: float, side: float) -> Grid:
        """Lay a grid of int(side) cells along the longest side."""
        if side > _MOST_CELLS:
            raise MemoryError(
                f"The scale k_w = {kw:.3g} needs {side:.3g} cells a side, and the limit is "
                f"{_MOST_CELLS}. Lower kw_high, or select a smaller region, without far outliers."
            )
        count = int(side + 1e-7)  # whatever rounding a change of units has brought
        exact = count * self.span / self.length
        if self.is_flat and (exact[self.wraps] < 3).any():
            raise ValueError("This box is under three cells thick. Project along its thin axis.")
        spare = _SPARE_FLAT_CELLS if self.is_flat else _SPARE_CELLS
        cells = np.where(
            self.wraps, np.maximum(np.rint(exact), 3), np.ceil(exact - 1e-7) + 2 * spare
        )
        cells[~self.is_used] = 1
        filled = np.where(self.wraps, cells, exact)
        return Grid(
            kw=kw,
            width=self.kw_of(kw),
            is_flat=self.is_flat,
            side=count,
            cells=cells.astype(np.int64),
            wraps=self.wraps,
            spacing=np.where(self.wraps, self.span / cells, self.length / count),
            factor=filled / FULL_SCALE,
            offset=(cells - filled) / 2,
        )

    def blocks(self, particles: ParticleSet, threads: Threads) -> ParticleBlocks:
        """Return the particles, weighted by mass over the mean mass."""
        span = np.where(self.span > 0, self.span, 1)
        return ParticleBlocks(
            particles.points(), self.sources, self.origin, span, self.mean_mass, threads
        )
