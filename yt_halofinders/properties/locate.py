"""Find a catalog's members in a snapshot, and refuse any snapshot but the catalog's own.

The decision goes by contents, and never by the file's name or place: the time and the box must be
the catalog's, and members must lie within the `max_radius` of their halos.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from unyt import Unit

from .._kernels.core.threads import Threads
from ..cosmology.box import minimum_image, period_of
from ..io.snapshots.build_particle_set import Metadata
from ..io.snapshots.snapshot import Snapshot
from ..model.families import Family
from ..model.fields import FAMILY, IDS, MASS, POSITION, Chunk
from ..model.groups import Groups
from ..model.halo_table import HaloTable, Provenance
from ..model.members import Members
from ..model.particle_set import ParticleSet
from ..model.particle_type import ParticleType
from ..model.snapshot_info import SnapshotInfo, SourceId
from ..runtime.communicator import SERIAL
from ..runtime.context import RunContext
from .accumulator import Accumulator, Geometry
from .matter import COUNT, TOTAL_MASS
from .reach import Reach
from .table import NUMBER, Property

Frame = Metadata | SnapshotInfo  # a snapshot's units, epoch and box
_HALOS_SAMPLED = 1000
# A snapshot is accepted once so many members, of so many halos, have been found in their places.
_ENOUGH_MEMBERS, _ENOUGH_HALOS = 1000, 20
_LEAST_MASS_FOUND = 0.1  # of a halo's, within its virial radius; any other place has 1 / 200
_SINGLE_ROUNDING = 1e-6  # of the coordinates, which may be in single precision


def lengths_of(table: HaloTable, name: str, frame: Frame) -> np.ndarray:
    """Return a column in a snapshot's working lengths."""
    values, unit = table.columns[name]
    size = table.record.code_length  # exactly, so that a central particle is at radius 0
    if unit != "code_length":
        size = Unit(unit, registry=table.record.registry).base_value / Unit("Mpc").base_value
    return np.asarray(values * (size / frame.units.length))


def positions_of(table: HaloTable, name: str, frame: Frame) -> np.ndarray:
    """Return three columns in a snapshot's working lengths, shape (g, 3)."""
    return np.column_stack([lengths_of(table, f"{name}_{axis}", frame) for axis in "xyz"])


class Extents:
    """Spheres that hold all members of each halo, in a snapshot's working lengths."""

    def __init__(self, table: HaloTable, frame: Frame) -> None:
        self.centers = positions_of(table, "particle_position", frame)
        self.rounding = _SINGLE_ROUNDING * np.abs(self.centers).max(initial=0)
        self._radii = 1.01 * lengths_of(table, "max_radius", frame) + self.rounding
        self._radii[np.isnan(self._radii)] = np.inf  # as another finder may leave it
        self._period, self._is_3d = period_of(frame.box), table.record.is_3d
        # A halo found in projection may reach any distance along one axis.
        self.radii = self._radii if self._is_3d else np.full(len(table), np.inf)

    def hold(self, halos: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Tell whether each of some positions, shape (n, 3), is within the extent of a halo."""
        offsets = minimum_image(position - self.centers.take(halos, axis=0), self._period)
        if self._is_3d:
            return np.asarray(np.einsum("ij,ij->i", offsets, offsets) <= self._radii[halos] ** 2)
        return np.asarray((np.abs(offsets) > self._radii[halos, None]).sum(axis=1) <= 1)


def wrong_snapshot(source: SourceId, record: Provenance, reason: str) -> ValueError:
    """Return the error for a snapshot that is not a catalog's."""
    return ValueError(
        f"{source.name} is not the snapshot of this catalog: {reason}. Pass its own snapshot, "
        f"{record.source_name}, loaded in the same way. Halos are only in place in the snapshot "
        "that they were found in; add_halo_filter with trace=True follows members to another."
    )


def check_header(
    record: Provenance, stated: Frame, source: SourceId, given: Collection[str] = ()
) -> None:
    """Compare the time and the box, but for what the user overrode then or has `given` now."""
    overridden, has_times = {*record.overrides, *given}, bool(source.time and record.time)
    is_other_time = has_times and not np.isclose(source.time, record.time, rtol=1e-6, atol=0)
    ours, theirs = record.epoch.redshift, stated.epoch.redshift
    rounding = record.options.get("redshift_error", 0)  # in another finder's files
    if stated.epoch.cosmology is None:
        if is_other_time:
            reason = f"its time is {source.time:.7g} s, and that of the halos {record.time:.7g} s"
            raise wrong_snapshot(source, record, reason)
    # Versions of yt differ a little in the time that they give to one redshift.
    elif abs(ours - theirs) > 1e-5 * (1 + ours) + rounding and (
        is_other_time if has_times else "redshift" not in overridden
    ):
        reason = f"it is at z = {theirs:.6g} and the halos at z = {ours:.6g}"
        raise wrong_snapshot(source, record, reason)
    side = period_of(stated.box) * stated.units.length
    own = period_of(record.box) * record.code_length
    wraps = np.isfinite(side) & np.isfinite(own)
    if "box_size" not in overridden and not np.allclose(side[wraps], own[wraps], 1e-4 + rounding):
        reason = f"its box is {side[wraps].max():.6g} Mpc wide, and the halos are of another box, "
        raise wrong_snapshot(source, record, f"{reason}{own[wraps].max():.6g} Mpc wide")


def has_rows_for_ids(record: Provenance) -> bool:
    """Tell whether members are known by their places among the particles that were searched."""
    return bool(record.selection and record.selection.types and not record.selection.has_ids)


def _searched_counts(record: Provenance, snapshot: Snapshot) -> dict[str, int] | None:
    """Count each searched type in a snapshot, if whole stored types were searched."""
    selection = record.selection
    if selection is None or selection.region or not selection.types:
        return None
    counts: dict[str, int] = {}
    for name, only, stored in selection.types:
        if stored != (name,) or name in counts:
            return None
        if selection.has_ids and name not in snapshot.types:  # another format has other names
            return None
        known = snapshot.types[name].counts if name in snapshot.types else {}
        counts[name] = sum(known.get(x) or 0 for x in selection.families if only in (None, x))
    return counts


def obstacle(table: HaloTable, snapshot: Snapshot, family: Family) -> str:
    """Say why the members of one family cannot be found in a snapshot, if they cannot."""
    record = table.record
    if table.members.ids is None:
        return f"the catalog keeps no members; {record.members_advice}"
    if family in table.attached:
        advice = "pass fields= to find_halos, or use an aperture of all matter"
        has_ids = table.attached[family].ids is not None
        return (
            "" if has_ids else f"there are no IDs of its {family.label.replace('_', ' ')}; {advice}"
        )
    if record.lacks_source:
        return "the catalog was loaded with no snapshot; load it with source="
    if bool(record.type_names) != snapshot.has_types:
        return "the halos were found in another kind of source"
    if record.selection is None:
        has_ids = all(IDS in snapshot.known(each) for each in snapshot.types_of(family))
        return "" if has_ids and family is not Family.UNKNOWN else "the catalog is of format 1"
    if record.selection.ids_repeat:
        return "the members' IDs are not unique"
    if has_rows_for_ids(record) and _searched_counts(record, snapshot) is None:
        return "a part of a snapshot that has no IDs was searched"
    return ""


def numbered_chunks(
    record: Provenance, snapshot: Snapshot, name: str, fields: Collection[Any]
) -> Iterator[Chunk]:
    """Read all of one type on this rank alone, with the rows that the search took for its IDs."""
    counts, selection = _searched_counts(record, snapshot) or {}, record.selection
    assert selection is not None
    only = next((each.only for each in selection.types if each.name == name), None)
    searched = [each for each in selection.families if only in (None, each) and name in counts]
    start = sum(list(counts.values())[: [*counts, name].index(name)])
    for chunk in snapshot.chunks([snapshot.types[name]], set(fields) - {IDS}, alone=True):
        ids = np.full(len(chunk[FAMILY]), -1)
        rows = np.flatnonzero(np.isin(chunk[FAMILY], searched))
        ids[rows], start = start + np.arange(len(rows)), start + len(rows)
        yield {**chunk, IDS: ids}


class Locator:
    """Finds the members of a table, whose arrays are in memory, in chunks of its snapshot."""

    def __init__(self, table: HaloTable, snapshot: Snapshot, threads: Threads) -> None:
        self._table, self._snapshot, self._threads = table, snapshot, threads
        self.extents = Extents(table, snapshot.metadata)
        self._members: dict[Family, Members] = {}
        self.found: dict[Family, np.ndarray] = {}  # how many of each halo's, so far
        self.has_strays = False  # particles with members' IDs, outside their halos

    def __call__(self, chunk: Chunk, ptype: ParticleType, family: Family) -> Groups:
        """Return each halo's rows in a chunk of one family."""
        table, snapshot = self._table, self._snapshot
        if family not in self._members:  # a copy, so that its index does not outlive this
            self._members[family] = replace(table.members_of(family))
        halos, rows = self._members[family].pairs(chunk[IDS], None, self._threads)
        is_in_place = self.extents.hold(halos, chunk[POSITION].take(rows, axis=0))
        if not is_in_place.all():
            # Particles that were not searched may have members' IDs, as split gas has.
            was_searched = ptype.name in (_searched_counts(table.record, snapshot) or ())
            if family not in table.attached and (was_searched or not snapshot.has_types):
                reason = "the members are not where it has their IDs"
                raise wrong_snapshot(snapshot.source_id, table.record, reason)
            halos, rows, self.has_strays = halos[is_in_place], rows[is_in_place], True
        groups = Groups.from_pairs(halos, rows, len(table))
        if not ptype.repeats_others:
            self.found[family] = self.found.get(family, 0) + groups.sizes
        return groups

    def forget(self) -> None:
        """Free the indices, which are built again if they are needed."""
        self._members.clear()

    def surplus(self, family: Family) -> np.ndarray:
        """Return how many more of a family each halo has been found to hold than it should."""
        return np.asarray(self.found.get(family, 0) - self._table.members_of(family).sizes)


def _check_members(table: HaloTable, snapshot: Snapshot, threads: Threads) -> None:
    """Read on this rank alone, until enough members have been found in their places."""
    locator, record = Locator(table, snapshot, threads), table.record
    for family in record.families:
        for ptype in snapshot.types_of(family):
            chunks = snapshot.chunks([ptype], [IDS], alone=True)
            if has_rows_for_ids(record):
                chunks = numbered_chunks(record, snapshot, ptype.name, ())
            for chunk in takewhile(lambda each: IDS in each, chunks):
                rows = slice(None) if (ours := chunk[FAMILY] == family).all() else ours
                locator({name: chunk[name][rows] for name in (POSITION, IDS)}, ptype, family)
                found = np.sum(list(locator.found.values()), axis=0)
                is_enough = found.sum() >= _ENOUGH_MEMBERS and (found > 0).sum() >= _ENOUGH_HALOS
                if is_enough and not locator.has_strays:  # which may be members that have moved
                    return
    if any((locator.surplus(family) < 0).any() for family in record.families):
        raise wrong_snapshot(snapshot.source_id, record, "it lacks some members")


def _check_crowding(table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
    """Without IDs, see that there are enough particles where the halos are."""
    metadata, record, extents = snapshot.metadata, table.record, Extents(table, snapshot.metadata)
    edges = np.column_stack([np.tile([0, extents.rounding], (len(table), 1)), extents.radii])
    counting = [Property("count", NUMBER, "", COUNT)]
    totals = Accumulator(counting, Geometry(extents.centers, edges), metadata, context.threads)
    types = [x for x in snapshot.types.values() if not x.repeats_others and not x.is_mesh]
    reach = Reach(extents.centers, extents.radii, period_of(metadata.box), context.comm)
    for chunk in snapshot.chunks(types, (), reach):
        totals.add(dict(chunk), counting, None)
    counts = context.comm.sum(totals.result("count"))
    if (counts.sum(axis=1) < table.members.sizes).any():
        raise wrong_snapshot(
            snapshot.source_id, record, "it has too few particles where the halos are"
        )
    # A potential minimum is a particle's position, unless it is that of an attached cell.
    is_on_particles = record.center_definition == "potential_minimum" and not table.attached
    if is_on_particles and extents.rounding and not counts[:, 0].all():
        raise wrong_snapshot(
            snapshot.source_id, record, "it has no particles at the halos' centers"
        )


def _check_masses(table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
    """With only another finder's centers and masses, see that there is matter where they are."""
    metadata, expected = snapshot.metadata, table.columns["particle_mass"].values
    centers = positions_of(table, "particle_position", metadata)
    radii = lengths_of(table, "virial_radius", metadata)
    if not table.record.options.get("file") or not (rows := np.flatnonzero(radii > 0)).size:
        return
    weighing = [Property("mass", "Msun", "", TOTAL_MASS)]
    edges = np.outer(radii[rows], [0, 1])
    totals = Accumulator(weighing, Geometry(centers[rows], edges), metadata, context.threads)
    types = [x for x in snapshot.types.values() if not x.repeats_others and not x.is_mesh]
    reach = Reach(centers[rows], radii[rows], period_of(metadata.box), SERIAL)
    for chunk in snapshot.chunks(types, [MASS], reach):
        totals.add(dict(chunk), weighing, None)
    found = context.comm.sum(totals.result("mass"))[:, 0] * metadata.units.mass
    if np.median(found / expected[rows]) < _LEAST_MASS_FOUND:
        reason = "it has too little matter where the halos are"
        raise wrong_snapshot(snapshot.source_id, table.record, reason)


def check_particles(table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
    """Refuse other particles than the halos were found in, reading as little as will do.

    It is collective over the ranks of `context`, and over those that share the table's columns.
    """
    record, comm = table.record, context.comm
    if len(table) == 0:
        return
    counts = _searched_counts(record, snapshot) if snapshot.has_types else None
    if counts is not None and record.selection and sum(counts.values()) != record.selection.count:
        reason = f"it has {sum(counts.values())} particles of the kinds that were searched, "
        reason += f"not {record.selection.count}"
        raise wrong_snapshot(snapshot.source_id, record, reason)
    # The first rows are among them, since some codes store particles in the order of their halos.
    rows = np.arange(0, len(table), len(table) // _HALOS_SAMPLED + 1)
    rows = np.union1d(rows, np.arange(min(len(table), _ENOUGH_HALOS)))
    some = replace(table, ordering=None).take(rows, context.threads).with_whole_columns()
    # A rank that works alone cannot gather the members that other ranks hold.
    if comm.size == 1 and some.comm.size > 1 and some.is_distributed:
        some = some.with_members(lambda each: Members(each.sizes))
    if not any([obstacle(some, snapshot, family) for family in record.families]):  # noqa: C419 (collective)
        some = some.gathered()
        comm.broadcast_from_root(lambda: _check_members(some, snapshot, context.threads))
    elif record.is_imported:
        _check_masses(some, snapshot, context)
    elif record.is_3d:
        _check_crowding(some, snapshot, context)


def locate(table: HaloTable, particles: ParticleSet, family: Family | None = None) -> Groups:
    """Return each halo's members among some particles: the searched ones, or an attached family.

    The table's arrays must be in memory. The particles may lack some members, but not hold any
    elsewhere.
    """
    record, info = table.record, particles.info
    # An earlier release numbered the rows of Tipsy files, whatever IDs lay beside them.
    is_by_row = family is None and has_rows_for_ids(record) and particles.selection.record.has_ids
    identities = (replace(particles, ids=None) if is_by_row else particles).identities()
    halos, rows = replace(table.members_of(family)).pairs(*identities)
    if (
        family is None
        and len(record.families) == 1
        and set(record.families) < set(particles.selection.record.families)
    ):
        is_searched = particles.family[rows] == record.families[0]
        halos, rows = halos[is_searched], rows[is_searched]
    is_in_place = Extents(table, info).hold(halos, particles.position.take(rows, axis=0))
    if family is not None or particles.selection.record.ids_repeat:
        # An ID may name several particles, of which those in the halo are its members.
        keys = np.unique(halos[is_in_place] * len(particles) + rows[is_in_place])
        halos, rows = np.divmod(keys, max(len(particles), 1))
    elif not is_in_place.all():
        raise wrong_snapshot(info.source, record, "the members are not where it has their IDs")
    return replace(Groups.from_pairs(halos, rows, len(table)), particles=particles)
