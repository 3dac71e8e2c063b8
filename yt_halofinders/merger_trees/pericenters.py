"""How near satellites come to their centrals, between one snapshot and the next."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..cosmology.box import minimum_image, period_of
from ..cosmology.units import CROSSING_SECONDS
from ..model.halo_table import HaloTable
from .graph import MAIN_PROGENITOR, Graph, array_of

_SEGMENTS = 16  # of a path; half a circle is then cut short by 0.5%


def _offsets(table: HaloTable, name: str, rows: np.ndarray, centrals: np.ndarray) -> np.ndarray:
    columns = (array_of(table, f"{name}_{axis}")[:] for axis in "xyz")
    return np.column_stack([each[rows] - each[centrals] for each in columns])


def _motions(
    table: HaloTable, rows: np.ndarray, centrals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return proper offsets (n, 3) in Mpc, and their rates of change in Mpc/s."""
    record = table.record
    offsets = _offsets(table, "particle_position", rows, centrals)
    offsets = minimum_image(offsets, period_of(record.box)) * record.code_length
    peculiar = _offsets(table, "particle_velocity", rows, centrals)
    return offsets, (peculiar + record.epoch.hubble_rate * offsets) / CROSSING_SECONDS


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def least_on_paths(
    start: np.ndarray, start_step: np.ndarray, end: np.ndarray, end_step: np.ndarray
) -> np.ndarray:
    """Return the least distance from the origin on cubic paths, or NaN where none is known.

    Each array is (n, 3), and a step is the velocity times the interval. A cubic cannot follow
    over half an orbit, and would cut through the center.
    """
    is_followed = np.zeros(len(start), bool)
    for offset, step in ((start, start_step), (end, end_step)):
        is_followed |= _dot(step, step) < np.pi**2 * _dot(offset, offset)
    start, first, end, last = (each[is_followed] for each in (start, start_step, end, end_step))
    square, cube = 3 * (end - start) - 2 * first - last, 2 * (start - end) + first + last
    times = np.linspace(0, 1, _SEGMENTS + 1)
    least = np.full(len(start), np.inf)
    for one, other in pairwise(start + t * (first + t * (square + t * cube)) for t in times):
        along = other - one
        share = -_dot(one, along) / np.maximum(_dot(along, along), np.finfo(float).tiny)
        nearest = one + share.clip(0, 1)[:, None] * along
        least = np.minimum(least, _dot(nearest, nearest))
    distances = np.full(len(is_followed), np.nan)
    distances[is_followed] = np.sqrt(least)
    return distances


def least_since_progenitors(
    tables: Sequence[HaloTable], graph: Graph, at: int, rows: np.ndarray, centrals: np.ndarray
) -> np.ndarray:
    """Return each satellite's least distance in proper kpc, since its main progenitor's time."""
    end, end_rate = _motions(tables[at], rows, centrals)
    least, main = np.sqrt(_dot(end, end)), graph.arrays[at][MAIN_PROGENITOR][:]
    ours, hosts = graph.nodes(main[rows]), main[centrals]
    # A satellite may have skipped a snapshot that its central is in.
    while (is_later := (hosts >= graph.offsets[ours.snapshots + 1]) & (ours.rows >= 0)).any():
        hosts[is_later] = graph.values(MAIN_PROGENITOR, hosts[is_later])
    for earlier, places in ours.places.items():
        places = places[hosts[places] >= graph.offsets[earlier]]
        theirs = hosts[places] - graph.offsets[earlier]
        start, rate = _motions(tables[earlier], ours.rows[places], theirs)
        interval = tables[at].record.age - tables[earlier].record.age
        between = least_on_paths(start, rate * interval, end[places], end_rate[places] * interval)
        least[places] = np.fmin(least[places], between)
    return np.asarray(1000 * least)
