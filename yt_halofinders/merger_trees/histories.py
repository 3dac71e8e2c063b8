"""The columns that sum up each halo's past, worked out one snapshot after another."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from unyt import Unit
from yt.funcs import mylog

from ..cosmology.units import CROSSING_SECONDS, GRAVITY
from ..io.catalogs.stored_table import StoredTable, entries_of
from ..model.halo_table import HaloTable
from ..properties.of_trees import TREE_PROPERTIES
from ..runtime.disk_array import Indexable
from ..runtime.scratch_file import ScratchFile
from .graph import MAIN_PROGENITOR, TRACK, Graph, Tracks, array_of, centrals_of
from .mergers import major_mergers
from .pericenters import least_since_progenitors

# The columns that a catalog may gain or change later, and those that follow from them.
SOURCES = "mvir", "vmax"
FROM_SOURCES = (
    *("peak_vmax", "peak_mvir", "peak_redshift"),
    *("mass_at_infall", "vmax_at_infall", "accretion_rate"),
)
_YEAR = Unit("yr").base_value

Arrays = dict[str, Any]


class _Step:
    """The halos of one snapshot. `done` has what was worked out for the earlier snapshots."""

    def __init__(self, tables: Sequence[HaloTable], graph: Graph, done: list[Arrays]) -> None:
        self._tables, self._graph, self._done, self._at = tables, graph, done, len(done)
        self._table = tables[self._at]
        self._redshift = self._table.record.epoch.redshift
        self._progenitors = graph.nodes(graph.arrays[self._at][MAIN_PROGENITOR][:])
        self._is_central = (self._now("parent_identifier") < 0) & (self._now("is_central", 1) > 0)

    def _now(self, name: str, default: float = np.nan) -> np.ndarray:
        return np.asarray(array_of(self._table, name, default)[:])

    def _before(self, name: str, missing: Any = np.nan) -> np.ndarray:
        """Return what was worked out for each halo's main progenitor."""
        return self._progenitors.read(lambda at: self._done[at][name], missing)

    def peaks(self) -> Arrays:
        """Return the greatest masses and speeds so far."""
        mvir, earlier = self._now("mvir"), self._before("peak_mvir")
        # The same particles may weigh a little more when they are summed in another order.
        is_peak = (mvir > earlier * (1 + 1e-9)) | (np.isnan(earlier) & ~np.isnan(mvir))
        return {
            "peak_mass": np.fmax(self._now("particle_mass"), self._before("peak_mass")),
            "peak_vmax": np.fmax(self._now("vmax"), self._before("peak_vmax")),
            "peak_mvir": np.fmax(mvir, earlier),
            "peak_redshift": np.where(is_peak, self._redshift, self._before("peak_redshift")),
        }

    def infall(self) -> Arrays:
        """Return when and as what each satellite fell in."""
        is_central = self._is_central
        has_fallen, first = self._before("is_central", False), self._before("first_infall_redshift")
        first[np.isnan(first) & ~is_central] = self._redshift
        found = {"first_infall_redshift": first, "is_backsplash": is_central & ~np.isnan(first)}
        at_infall: Arrays = {
            "infall_redshift": self._redshift,
            "mass_at_infall": self._progenitors.read(lambda x: array_of(self._tables[x], "mvir")),
            "vmax_at_infall": self._progenitors.read(lambda x: array_of(self._tables[x], "vmax")),
        }
        for name, values in at_infall.items():
            values = np.where(has_fallen, values, self._before(name))
            found[name] = np.where(is_central, np.nan, values)
        return found | {"is_central": is_central}

    def last_major_merger(self, major: np.ndarray) -> Arrays:
        """Take the nodes in which major mergers have ended."""
        redshifts, ends = self._before("last_major_merger_redshift"), self._graph.offsets
        start, end = np.searchsorted(major, ends[self._at : self._at + 2])
        redshifts[major[start:end] - ends[self._at]] = self._redshift
        return {"last_major_merger_redshift": redshifts}

    def formation(self) -> Arrays:
        """Interpolate in the scale factor. A branch that starts above half gets its first time."""
        later_mass = self._now("particle_mass").astype(np.float64)
        half, redshifts = later_mass / 2, np.full(len(later_mass), float(self._redshift))
        is_done, nodes = np.zeros(len(half), bool), self._graph.arrays[self._at][MAIN_PROGENITOR]
        for at, places, rows in self._graph.walk(nodes[:], is_done):
            mass = array_of(self._tables[at], "particle_mass")[rows]
            redshift = self._tables[at].record.epoch.redshift
            is_below = self._done[at]["peak_mass"][rows] < half[places]
            ended, low = places[is_below], mass[is_below]
            share, scale = (half[ended] - low) / (later_mass[ended] - low), 1 / (1 + redshift)
            crossings = 1 / (scale + share * (1 / (1 + redshifts[ended]) - scale)) - 1
            later_mass[places], redshifts[places] = mass, redshift
            redshifts[ended], is_done[ended] = crossings, True
        return {"formation_redshift": redshifts}

    def accretion(self) -> Arrays:
        """Interpolate the earlier mass in time. A branch that is too young has no rate."""
        record, mass = self._table.record, self._now("mvir")
        if record.epoch.cosmology is None or "mvir" not in self._table.columns:
            return {"accretion_rate": np.full(len(mass), np.nan)}
        period = CROSSING_SECONDS / np.sqrt(4 / 3 * np.pi * GRAVITY * record.epoch.virial_density)
        then, later_mass = np.full(len(mass), np.nan), mass.astype(np.float64)
        later_time, is_done = np.full(len(mass), record.age), np.zeros(len(mass), bool)
        nodes = self._graph.arrays[self._at][MAIN_PROGENITOR][:]
        for at, places, rows in self._graph.walk(nodes, is_done):
            values, time = array_of(self._tables[at], "mvir")[rows], self._tables[at].record.age
            if time <= record.age - period:
                share = (record.age - period - time) / (later_time[places] - time)
                then[places], is_done[places] = values + share * (later_mass[places] - values), True
            later_mass[places], later_time[places] = values, time
        return {"accretion_rate": (mass - then) / (period / _YEAR)}

    def pericenter(self) -> Arrays:
        """Remember the least distance while a halo is outside, in case that it falls back in."""
        least, hosts = self._before("least_distance"), self._before("host_track", -1)
        centrals, distances = centrals_of(self._table), np.full(len(least), np.nan)
        rows = np.flatnonzero(~self._is_central & (centrals >= 0))
        if len(rows := rows[centrals[rows] != rows]):
            tracks = self._graph.arrays[self._at][TRACK][centrals[rows]]
            new = least_since_progenitors(self._tables, self._graph, self._at, rows, centrals[rows])
            distances[rows] = np.fmin(new, np.where(hosts[rows] == tracks, least[rows], np.nan))
            least[rows], hosts[rows] = distances[rows], tracks
        return {"pericenter": distances, "least_distance": least, "host_track": hosts}

    def of_tracks(self, tracks: Tracks) -> Arrays:
        """Return what is the same along a whole main branch."""
        ours = self._graph.arrays[self._at][TRACK][:]
        ends = tracks.last[ours] + 1
        return {
            "forest_identifier": tracks.forests[ours],
            "birth_snapshot": tracks.first[ours],
            "disruption_snapshot": np.where(ends < len(self._tables), ends, -1),
            "sink_snapshot": tracks.sinks[ours],
        }


def work_out(
    tables: Sequence[HaloTable], graph: Graph, tracks: Tracks, scratch: ScratchFile
) -> list[Arrays]:
    """Return for each catalog the arrays of `TREE_PROPERTIES`, but for its `Links`."""
    major, done = major_mergers(tables, graph), list[Arrays]()
    for _ in tables:
        step, arrays = _Step(tables, graph, done), Arrays()
        for part in (step.peaks, step.infall, step.formation, step.accretion, step.pericenter):
            arrays |= scratch.keep_all(part())
        done.append(
            arrays | scratch.keep_all(step.last_major_merger(major) | step.of_tracks(tracks))
        )
    return done


def free_names(tables: Sequence[HaloTable], names: Sequence[str]) -> list[str]:
    """Return those of some names that are not of a user's own column in any catalog."""
    taken = {name for x in tables for name in x.columns if name not in x.record.tree_columns}
    if kept := [name for name in names if name in taken]:
        mylog.warning(
            "These catalogs have columns of their own named %s. They keep their values, so the "
            "trees' columns of those names are left out. Rename yours to have both.",
            ", ".join(kept),
        )
    return [name for name in names if name not in taken]


def with_tree_columns(
    table: HaloTable, arrays: dict[str, Indexable], names: Collection[str]
) -> HaloTable:
    """Add or replace some columns of `TREE_PROPERTIES`, and record that they are the trees'."""
    new = {x.name: (arrays[x.name], x.unit) for x in TREE_PROPERTIES if x.name in names}
    record = replace(table.record, tree_columns=sorted({*table.record.tree_columns, *new}))
    return StoredTable.of(replace(table, record=record), {**entries_of(table), **new})
