"""The mergers of a series, and the ratios of their partners' masses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.halo_table import HaloTable
from . import rules
from .graph import MAIN_PROGENITOR, PROGENITOR_STARTS, PROGENITORS, Graph, array_of


def _endings(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that end in another branch, and their descendants, which ascend."""
    parts = []
    for at, arrays in enumerate(graph.arrays):
        nodes, counts = arrays[PROGENITORS][:], np.diff(arrays[PROGENITOR_STARTS][:])
        is_side = nodes != arrays[MAIN_PROGENITOR][:].repeat(counts)
        parts.append((nodes[is_side], graph.all_nodes(at).repeat(counts)[is_side]))
    secondaries, descendants = map(np.concatenate, zip(*parts, strict=True))
    return secondaries, descendants


def _masses_at_peak(
    tables: Sequence[HaloTable],
    graph: Graph,
    name: str,
    secondaries: np.ndarray,
    descendants: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each secondary's greatest mass, and the main branch's then or else at its start.

    A secondary is stripped before it ends, so its last mass says little (Rodriguez-Gomez et al.
    2015).
    """
    peak, when = np.full(len(secondaries), -np.inf), np.full(len(secondaries), len(tables))
    for at, places, rows in graph.walk(secondaries):
        values = array_of(tables[at], name)[rows]
        is_higher = values > peak[places] * (1 + 1e-9)  # and not by rounding alone
        peak[places[is_higher]], when[places[is_higher]] = values[is_higher], at
    main, is_done = np.full(len(peak), np.nan), np.zeros(len(peak), bool)
    for at, places, rows in graph.walk(descendants, is_done):
        main[places], is_done[places] = array_of(tables[at], name)[rows], at <= when[places]
    return np.where(when < len(tables), peak, np.nan), main


def major_mergers(tables: Sequence[HaloTable], graph: Graph) -> np.ndarray:
    """Return the nodes in which a major merger has just ended, in ascending order."""
    secondaries, descendants = _endings(graph)
    peak, main = _masses_at_peak(tables, graph, "particle_mass", secondaries, descendants)
    return descendants[peak >= rules.RULES.major_merger_ratio * main * (1 - 1e-9)]


def list_mergers(tables: Sequence[HaloTable], graph: Graph) -> dict[str, Any]:
    """Return the arrays of `Trees.mergers`."""
    secondaries, descendants = _endings(graph)
    later = graph.nodes(descendants)
    redshifts = np.array([each.record.epoch.redshift for each in tables], float)
    found = {"snapshot": later.snapshots, "redshift": redshifts[later.snapshots]}
    found["descendant"] = later.rows
    partners = {"primary": graph.values(MAIN_PROGENITOR, descendants), "secondary": secondaries}
    for name, nodes in partners.items():
        earlier = graph.nodes(nodes)
        found |= {name: earlier.rows, f"{name}_snapshot": earlier.snapshots}
    for name, column in (("mass_ratio", "particle_mass"), ("stellar_mass_ratio", "stellar_mass")):
        masses = _masses_at_peak(tables, graph, column, secondaries, descendants)
        with np.errstate(invalid="ignore"):  # neither has any stars
            found[name] = np.minimum(*masses) / np.maximum(*masses)
    return found
