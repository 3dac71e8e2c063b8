"""Find and grow a scale's maxima one tile at a time, with the result of doing all at once."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.wavelets.grid_patch import ROW_MULTIPLE
from ..._kernels.wavelets.local_maxima import find_local_maxima
from ..._kernels.wavelets.particle_blocks import ParticleBlocks
from ..._kernels.wavelets.region_growing import RegionGrower
from ..._kernels.wavelets.segment_labels import label_segments
from .grids import Grid, Span
from .transform import Transformer, View, stencil_of

TILE_SIDE = 384  # in 3-D; a flat tile has over half as many cells
_ROOM = 1.4  # a tile of another shape may have this many times a cube's cells, with its margins
_MOST_PARTS = 8  # along an axis, at one split
MARGIN = 14.0  # over w. Nearly every segment is settled within this, and the others are done again
_WIDENING = 1.4  # of the margin, at each further try
_USUAL_RETRIES = 2  # a rank copies ghosts for these at once, since adding some later costs more
_PEAK_REACH = 2.5  # over w. The kernel is negative beyond this, so a maximum has a particle nearer


class Segments(NamedTuple):
    """Grown maxima. Incomplete ones come again. `labels` lasts until the next are asked for."""

    view: View
    maxima: np.ndarray
    heights: np.ndarray
    sizes: np.ndarray
    is_complete: np.ndarray
    labels: np.ndarray


class Unsettled(NamedTuple):
    """Maxima to grow again, in a wider span."""

    grid: Grid
    span: Span
    places: np.ndarray
    heights: np.ndarray
    margin: np.ndarray


PutOff = Callable[[Unsettled], bool]  # true if it has taken them, to be settled later


def _margin(grid: Grid) -> np.ndarray:
    return grid.cells_in(MARGIN) + 4


def tile_side(is_flat: bool, ranks: int = 1, particles: int = 0) -> int:
    """Return a tile's side.

    Small tiles are mostly margin, so ranks shrink theirs only as far as to hold two whole ones
    between them, and not below a cell for each of their particles.
    """
    side = TILE_SIDE
    if is_flat:
        return int((0.83 * side) ** 1.5)
    return int(np.clip(np.cbrt(max(2.001 * side**3, particles) / ranks), 0.42 * side, side))


def ordinary_reach(grid: Grid) -> np.ndarray:
    """Return the cells beyond a tile from which particles are read at the first try."""
    return _margin(grid) + stencil_of(grid).reach


def spans_read(grid: Grid, part: Span, finer: Grid | None, window: int) -> list[tuple[Grid, Span]]:
    """Return the cells whose particles `segments_of` reads, but for the widest segments."""
    margin = (_WIDENING**_USUAL_RETRIES * _margin(grid)).astype(np.int64)
    spans = [(grid, grid.widen(part, margin + stencil_of(grid).reach))]
    if finer is not None:
        reach = np.maximum(window, _margin(finer)) + stencil_of(finer).reach
        spans.append((finer, finer.widen(finer.covering(grid, part), reach)))
    return spans


def largest_volume(grid: Grid, side: int) -> int:
    """Return the number of values in the largest patch that a scale ordinarily needs."""
    tile = Span(grid.whole.low, np.minimum(grid.cells, side))
    whole = grid.whole.volume
    return max(grid.widen(tile, ordinary_reach(grid)).volume, min(whole, _room(grid, side)))


def _room(grid: Grid, side: int) -> int:
    return int(_ROOM * side ** (2 if grid.is_flat else 3))


def fits_in_a_tile(grid: Grid, span: Span, side: int) -> bool:
    """Tell whether a span is within a cube, or with its margins takes little more memory."""
    volume = grid.widen(span, ordinary_reach(grid)).volume
    return bool((span.size <= side).all() or volume <= _room(grid, side))


def best_split(spans: list[tuple[Grid, Span]], side: int) -> np.ndarray:
    """Return the parts along each axis that make tiles of all these spans with the least margin.

    A periodic axis that is left whole needs none, so slabs and columns often beat cubes.
    """
    cubes = np.maximum(-(-spans[-1][1].size // side), 1)
    # Of equal splits the first wins. It cuts y, which keeps rows long and planes small.
    splits = np.vstack([np.indices((_MOST_PARTS,) * 3).reshape(3, -1).T[:, [1, 2, 0]] + 1, cubes])
    costs = np.zeros(len(splits))
    for grid, span in spans:
        sizes = -(-span.size // splits)
        x, y, z = np.minimum(sizes + 2.0 * ordinary_reach(grid), grid.cells).T
        fits = (sizes <= side).all(axis=1) | (x * y * (z + -z % ROW_MULTIPLE) <= _room(grid, side))
        costs += np.where(fits, x * y * z * splits.prod(axis=1), np.inf)
    return splits[costs.argmin()] if np.isfinite(costs.min()) else cubes


def _tiles(
    grid: Grid, blocks: ParticleBlocks, tile: Span, side: int, fewest: int
) -> Iterator[Span]:
    """Split a span into tiles, leaving out cells that have too few particles near them."""
    margin = _margin(grid)
    around = grid.widen(tile, margin)
    count, first, end = blocks.count_particles(grid.patch(around))
    if count < fewest:
        return
    near = grid.widen(Span(around.low + first, around.low + end), grid.cells_in(_PEAK_REACH) + 2)
    crosses_edge = (around.size == grid.cells) & ((near.low < 0) | (near.high > grid.cells))
    tile = Span(
        np.where(crosses_edge, tile.low, np.maximum(tile.low, near.low)),
        np.where(crosses_edge, tile.high, np.minimum(tile.high, near.high)),
    )
    if (tile.size <= 0).any():
        return
    axis = int(tile.size.argmax())
    parts = 1 if fits_in_a_tile(grid, tile, side) else min(-(-tile.size[axis] // side), _MOST_PARTS)
    # Where most cells have too few particles near them, smaller tiles will skip those.
    is_sparse = count * np.minimum(2 * margin / around.size, 1).prod() < fewest / 2
    if parts == 1 and is_sparse and tile.size[axis] > 4 * margin[axis]:
        parts = 2
    if parts == 1:
        yield tile
        return
    for start, stop in pairwise(tile.size[axis] * np.arange(parts + 1) // parts):
        part = Span(tile.low.copy(), tile.high.copy())
        part.low[axis], part.high[axis] = tile.low[axis] + start, tile.low[axis] + stop
        yield from _tiles(grid, blocks, part, side, fewest)


def _region_grower(transformer: Transformer, view: View) -> RegionGrower:
    """In 2-D a segment ends where the transform turns negative, and in 3-D at the valley."""
    return RegionGrower(view.patch, 0.0 if view.grid.is_flat else -np.inf, transformer.threads)


def _label(
    transformer: Transformer,
    view: View,
    grower: RegionGrower,
    maxima: np.ndarray,
    heights: np.ndarray,
    margin: np.ndarray,
    put_off: PutOff | None,
) -> Iterator[Segments]:
    """Label segments, and again with a wider margin those that the view is too small to settle."""
    grid, labels = view.grid, transformer.spare(view.span)
    sizes, is_complete = label_segments(grower, maxima, labels, transformer.threads)
    yield Segments(view, maxima, heights, sizes, is_complete, labels)
    if is_complete.all():
        return
    margin = (_WIDENING * margin).astype(np.int64)
    places, heights = view.cells_at(maxima[~is_complete]), heights[~is_complete]
    together = grid.widen(Span(places.min(axis=0), places.max(axis=0) + 1), margin)
    batches = [(together, slice(None))]
    if (
        len(places) * grid.widen(Span(places[0], places[0] + 1), margin + 8).volume
        < together.volume
    ):
        batches = [
            (grid.widen(Span(place, place + 1), margin), slice(at, at + 1))
            for at, place in enumerate(places)
        ]
    for span, batch in batches:
        unsettled = Unsettled(grid, span, places[batch], heights[batch], margin)
        yield from settle(transformer, unsettled, put_off)


def settle(
    transformer: Transformer, unsettled: Unsettled, put_off: PutOff | None
) -> Iterator[Segments]:
    """Grow some maxima again, unless they are put off."""
    if put_off is None or not put_off(unsettled):
        grid, span, places, heights, margin = unsettled
        wider = transformer.view(grid, span)
        again = wider.indices_of(places), heights, margin, put_off
        yield from _label(transformer, wider, _region_grower(transformer, wider), *again)


def segments_of(
    transformer: Transformer,
    grid: Grid,
    side: int,
    floor: float,
    fewest: int,
    finer: Grid | None = None,
    window: int = 0,
    part: Span | None = None,
    put_off: PutOff | None = None,
) -> Iterator[Segments]:
    """Grow the maxima over `floor` that top a finer scale, with `fewest` particles near.

    They must top `window` of its cells on each side. Only those in `part` of the grid are taken,
    if it is given.
    """
    blocks, margin = transformer.blocks, _margin(grid)
    tiles = list(_tiles(grid, blocks, grid.whole if part is None else part, side, fewest))
    for tile in tiles:
        view = transformer.view_holding(grid, grid.widen(tile, margin))
        test: dict[str, Any] = {}
        if finer is not None:
            # With its own margin, the view about a lone tile serves the next scale's search too.
            reach = np.maximum(window, _margin(finer) * (len(tiles) == 1))
            span = finer.widen(finer.covering(grid, tile), reach)
            test = {
                "finer": transformer.view(finer, span).patch,
                "ratios": grid.spacing / finer.spacing,
                "reach": window,
                "resolution_term": grid.resolution_term(finer),
            }
        first, grower = tile.low - view.span.low, _region_grower(transformer, view)
        maxima, heights = find_local_maxima(
            grower, first, tile.size, floor, transformer.threads, **test
        )
        if len(maxima):
            yield from _label(transformer, view, grower, maxima, heights, margin, put_off)
