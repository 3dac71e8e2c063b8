"""Follow each disrupted object by its most bound particle until it sinks (Han et al. 2018)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..catalog.snapshots import options_of
from ..cosmology.box import minimum_image, period_of, wrap
from ..io.sources import open_snapshot
from ..model.fields import FAMILY, IDS, MASS, POSITION, VELOCITY
from ..model.halo_table import Column, HaloTable, vector_columns
from ..model.members import CORE_SIZE, NO_ID, Members, traced_family
from ..properties.of_trees import TREE_PROPERTIES
from ..runtime.context import RunContext
from ..runtime.disk_array import Indexable
from ..runtime.scratch_file import ScratchFile
from .graph import TRACK, Graph, Tracks, array_of, centrals_of
from .series import used_up
from .tracers import member_pieces

# An orphan has sunk when its distances from a core in position and in velocity, each over the
# core's dispersion, add up to less than this, as in HBT-HERONS (Forouhar Moreno et al. 2025).
SINKING_DISTANCE = 2.0
# What is known of a particle: its position in code lengths, km/s, Msun, and its family.
_STATE = "x", "y", "z", "vx", "vy", "vz", "mass", "family"
_PREFIX = "orphan_"  # of the arrays that are kept with those of the graph
# The columns that an orphan keeps from its last row.
_KEPT = (
    *("track_identifier", "forest_identifier", "birth_snapshot", "disruption_snapshot"),
    *("sink_snapshot", "peak_mass", "peak_vmax", "peak_mvir", "peak_redshift"),
    *("infall_redshift", "first_infall_redshift", "mass_at_infall", "vmax_at_infall"),
)
_NONE = np.empty(0, np.int64)


def _cores(table: HaloTable, rows: np.ndarray, context: RunContext) -> np.ndarray:
    """Return the IDs of some halos' most bound members, shape (n, CORE_SIZE)."""
    lists = Members(table.members.sizes, most_bound_ids=table.members.most_bound_ids)
    return np.asarray(lists.take(rows, context.threads).most_bound_ids).reshape(-1, CORE_SIZE)


def _ending(table: HaloTable, rows: np.ndarray, context: RunContext) -> np.ndarray:
    """Return the ID by which to follow each of some halos, or NO_ID if it has no dark matter."""
    if traced_family(table.record.selection) is not None:  # the most bound of all may be gas
        return _cores(table, rows, context)[:, 0]
    ids, counts = (array_of(table, name)[rows] for name in ("most_bound_id", "particle_number"))
    return np.where(counts > 0, ids, NO_ID)


def _gathered(found: list[Any], into: np.ndarray, context: RunContext) -> np.ndarray:
    """Fill in on the root the pairs of places and values that the ranks have found."""
    for theirs in context.comm.gather(found):
        for places, values in theirs:
            into[places] = values
    return into


def _holders(table: HaloTable, ids: np.ndarray, context: RunContext) -> np.ndarray:
    """Return on the root the halo that holds each of some particles, or -1. Collective."""
    wanted, found = Members(np.ones(len(ids), np.int64), ids), []
    family = traced_family(table.record.selection)
    for halos, theirs in member_pieces(table.members, family, context.comm):
        places, rows = wanted.pairs(theirs, None, context.threads)
        found.append((places, halos[rows]))
    return _gathered(found, np.full(len(ids), -1), context)


def _states(table: HaloTable, source: Any, ids: np.ndarray, context: RunContext) -> np.ndarray:
    """Return on the root the `_STATE` of some particles, or NaN for those gone. Collective."""
    record, selection = table.record, table.record.selection
    snapshot = open_snapshot(source, options_of(record, "track_halos", {}), context)
    searched = {name for each in (selection.types if selection else ()) for name in each.stored}
    wanted, found = Members(np.ones(len(ids), np.int64), ids), []
    units, traced = snapshot.metadata.units, traced_family(selection)
    for family in record.families if traced is None else [traced]:
        types = [x for x in snapshot.types_of(family) if x.name in searched or not searched]
        for chunk in snapshot.chunks(types, [IDS, VELOCITY, MASS]):
            places, rows = wanted.pairs(chunk[IDS], None, context.threads)
            places, rows = (each[chunk[FAMILY][rows] == family] for each in (places, rows))
            scales = {POSITION: units.length / record.code_length, VELOCITY: units.velocity}
            scales |= {MASS: units.mass, FAMILY: 1}
            parts = [chunk[name][rows].astype(np.float64) * x for name, x in scales.items()]
            found.append((places, np.column_stack(parts)))
    return _gathered(found, np.full((len(ids), len(_STATE)), np.nan), context)


def _ancestry(table: HaloTable, holders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each place in `holders` with that halo, and with each of its ancestors."""
    parents = table.columns["parent_identifier"].values
    places, pairs = np.arange(len(holders)), [(_NONE, _NONE)]
    while len(places := places[holders >= 0]):
        holders = holders[holders >= 0]
        pairs.append((places, holders))
        holders = parents[holders]
    places, halos = map(np.concatenate, zip(*pairs, strict=True))
    return places, halos


def phase_space_distances(
    points: np.ndarray, cores: np.ndarray, chosen: np.ndarray, period: np.ndarray
) -> np.ndarray:
    """Return the distances of points (n, 6) from chosen cores (c, k, 6), which NaN pads."""
    periods, origins = np.append(period, [np.inf] * 3), cores[:, 0]
    offsets = minimum_image(cores - origins[:, None], periods)
    counts = np.isfinite(offsets[..., :1]).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a core of one particle has no size
        means = np.nansum(offsets, axis=1) / counts
        squares = np.nansum((offsets - means[:, None]) ** 2, axis=1) / counts
        gaps = minimum_image(points - (origins + means)[chosen], periods) ** 2
        ratios = gaps.reshape(-1, 2, 3).sum(axis=2) / squares.reshape(-1, 2, 3).sum(axis=2)[chosen]
    return np.asarray(np.sqrt(ratios).sum(axis=1))


def _observe(
    table: HaloTable, source: Any, ids: np.ndarray, context: RunContext
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return on the root the states and holders of some particles, and which have sunk."""
    comm, has_sunk = context.comm, np.zeros(len(ids), bool)
    holders = _holders(table, ids, context)
    places, halos = _ancestry(table, holders)
    halos, chosen = np.unique(halos, return_inverse=True)
    cores = _cores(table, halos, context)
    wanted = comm.broadcast_from_root(lambda: np.union1d(ids, cores[cores != NO_ID]))
    states = _states(table, source, wanted, context)
    points = states[np.searchsorted(wanted, ids)]
    theirs = np.where(cores[..., None] == NO_ID, np.nan, states[np.searchsorted(wanted, cores), :6])
    distances = phase_space_distances(
        points[places, :6], theirs, chosen, period_of(table.record.box)
    )
    has_sunk[places[distances < SINKING_DISTANCE]] = True
    return points, holders, has_sunk


def follow_orphans(
    tables: Sequence[HaloTable],
    sources: list[Any],
    scratch: ScratchFile,
    context: RunContext,
    graph: Graph,
    tracks: Tracks | None,
) -> list[dict[str, Indexable]]:
    """Return each snapshot's orphans, and fill in `tracks.sinks`. It uses up `sources`.

    It is collective, and only the root has a graph, tracks and a result.
    """
    found, waiting = [], np.empty((3, 0), np.int64)  # the last node, the track and the ID of each
    with context.stage("Following orphans"), context.own_progress() as report:
        for at, (table, source) in enumerate(zip(tables, used_up(sources, tables), strict=True)):
            report(at / len(tables))
            if at and tracks is not None:
                earlier = graph.arrays[at - 1][TRACK][:]
                rows = np.flatnonzero(tracks.last[earlier] == at - 1)
                new = [
                    graph.offsets[at - 1] + rows,
                    earlier[rows],
                    _ending(tables[at - 1], rows, context),
                ]
                waiting = np.hstack([waiting, np.array(new)[:, new[2] != NO_ID]])
            ids = context.comm.allgather(waiting[2])[0]
            points, holders, has_sunk = np.empty((0, len(_STATE))), _NONE, np.empty(0, bool)
            if len(ids):
                points, holders, has_sunk = _observe(table, source, ids, context)
            if tracks is not None:
                tracks.sinks[waiting[1, has_sunk]] = at
                is_listed = ~has_sunk & ~np.isnan(points[:, 0])
                arrays: dict[str, Any] = dict(zip(_STATE, points.T, strict=True))
                arrays |= {"node": waiting[0], "id": ids, "holder": holders}
                found.append(
                    scratch.keep_all({_PREFIX + k: v[is_listed] for k, v in arrays.items()})
                )
                waiting = waiting[:, ~has_sunk]
    return found


def has_orphans(arrays: Mapping[str, Indexable]) -> bool:
    """Tell whether orphans were followed, from one snapshot's arrays."""
    return f"{_PREFIX}node" in arrays


def orphan_table(tables: Sequence[HaloTable], graph: Graph, at: int) -> HaloTable:
    """Return one snapshot's orphans as halos of one member each."""
    ours = {x.removeprefix(_PREFIX): y[:] for x, y in graph.arrays[at].items() if _PREFIX in x}
    peaks = graph.nodes(ours["node"]).read(lambda x: array_of(tables[x], "peak_mass"))
    order = np.lexsort([-peaks, -ours["mass"].astype(np.float32)])
    ours, count = {name: values[order] for name, values in ours.items()}, len(order)
    last, record = graph.nodes(ours["node"]), tables[at].record
    position, velocity = np.hsplit(np.column_stack([ours[x] for x in _STATE[:6]]), 2)
    ones = np.ones(count, np.int64)
    columns = {
        "particle_identifier": Column(np.arange(count)),
        "particle_mass": Column(ours["mass"], "Msun"),
        "particle_number": Column(ones),
        **vector_columns("particle_position", wrap(position, record.box), "code_length"),
        **vector_columns("particle_velocity", velocity, "km/s"),
        "virial_radius": Column(np.zeros(count), "kpc"),
        "max_radius": Column(np.zeros(count), "kpc"),
        "parent_identifier": Column(-ones),
        "level": Column(0 * ones),
        "most_bound_id": Column(ours["id"]),
        "host_subhalo": Column(ours["holder"]),
        "host_central": Column(np.append(centrals_of(tables[at]), -1)[ours["holder"]]),
        "last_identifier": Column(last.rows),
    }
    for name, unit in ((x.name, x.unit) for x in TREE_PROPERTIES if x.name in _KEPT):
        if all(name in each.record.tree_columns for each in tables):  # and is not a user's own
            missing = -1 if name.endswith(("identifier", "snapshot")) else np.nan
            columns[name] = Column(last.read(lambda x: array_of(tables[x], name), missing), unit)  # noqa: B023
    families = ours["family"].astype(np.int64) if len(record.families) > 1 else None
    record = replace(
        record, center_definition="most_bound_particle", subset="orphans", tracking=None
    )
    return HaloTable(columns, Members(ones, ours["id"], families), record)
