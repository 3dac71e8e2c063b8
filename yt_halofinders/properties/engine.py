"""Measure any properties of any halos, in any apertures, with one pass over the particles.

Halos are measured in batches, one for each rank. A batch keeps only the particles in its reach.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from yt.funcs import mylog

from ..cosmology.box import period_of
from ..io.snapshots.snapshot import Snapshot
from ..model.distributed_table import DistributedTable
from ..model.families import Family, families_among
from ..model.fields import FAMILY, IDS, MASS, Chunk, in_msun
from ..model.halo_table import Column, HaloTable, vector_columns
from ..model.members import Members
from ..model.particle_type import ParticleType
from ..parallel.gather_catalog import share_out
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.context import RunContext
from .accumulator import Accumulator
from .apertures import Aperture
from .locate import has_rows_for_ids, numbered_chunks
from .measurement import Measurement
from .plan import IN_MEMORY, applies, fields_read
from .reach import Reach, joined_chunks
from .table import Need, Property, Reduction

Requests = Mapping[Aperture, Sequence[Property]]


def measure_halos(properties: Sequence[Property], halos: Measurement) -> dict[str, Column]:
    """Return the properties of whole halos that the data can give. Collective."""
    columns: dict[str, Column] = {}
    values, omitted = dict(halos.groups.columns), dict[Need, list[str]]()
    for each in properties:
        if lack := next((need for need in each.needs if not need.is_met(halos)), None):
            omitted.setdefault(lack, []).append(each.name)
            continue
        if each.name not in values and callable(each.how):
            values = each.how(halos) | values
        if each.name in values:
            columns |= _as_columns(each, values[each.name])
    if omitted and halos.particles.selection.total:
        reasons = (
            f"{', '.join(names)} need{'s' * (len(names) == 1)} {need.name}{need.remedy}"
            for need, names in omitted.items()
        )
        mylog.warning("Some columns are left out: %s.", "; ".join(reasons))
    return columns


def _as_columns(each: Property, values: np.ndarray) -> dict[str, Column]:
    if each.shape:
        return vector_columns(each.name, values, each.unit)
    return {each.name: Column(values, each.unit)}


class Plan:
    """Some properties, being measured in one aperture, or in several spheres that share a tree."""

    def __init__(
        self,
        apertures: Sequence[Aperture],
        properties: Sequence[Property],
        snapshot: Snapshot,
        context: RunContext,
    ) -> None:
        self.apertures, self._properties = apertures, properties
        self._units = snapshot.metadata.units
        centers = np.concatenate([each.centers for each in apertures])
        edges = np.concatenate([each.edges for each in apertures])
        self.totals = Accumulator(properties, centers, edges, snapshot.metadata, context.threads)

    def _properties_of(self, ptype: ParticleType, family: Family) -> list[Property]:
        return [each for each in self._properties if applies(each, ptype, family)]

    def fields_for(self, ptype: ParticleType, family: Family) -> list[Any] | None:
        """Return what to read of one family of a type, or None if none of it counts."""
        properties = self._properties_of(ptype, family)
        own = self.apertures[0].fields_for(ptype, family) if properties else None
        return None if own is None else [*own, *fields_read(properties)]

    def add(self, chunk: Chunk, ptype: ParticleType, family: Family) -> None:
        """Add a chunk of one family, with masses in working units."""
        if MASS in chunk:
            chunk = {**chunk, MASS: in_msun(chunk[MASS], self._units.mass)}
        groups = self.apertures[0].select(chunk, ptype, family)
        self.totals.add(chunk, self._properties_of(ptype, family), groups)

    def columns(self, unusable: Collection[tuple[Any, Any]]) -> dict[str, Column]:
        """Return the columns of each aperture, but for those that need an unusable field."""
        results, columns = self.totals.results(), dict[str, Column]()
        for at, aperture in enumerate(self.apertures):
            suffix = f"_{aperture.suffix}" if aperture.suffix else ""
            for each in self._properties:
                values = np.split(results[each.name], len(self.apertures))[at]
                if any((each.family, name) in unusable for name in each.fields):
                    if not aperture.has_shells:
                        continue
                    values = np.full(values.shape, np.nan)
                if isinstance(each.how, Reduction) and not aperture.has_shells:
                    values = values[:, 0]
                columns |= {x + suffix: y for x, y in _as_columns(each, values.copy()).items()}
        return columns


def _plans(requests: Requests, snapshot: Snapshot, context: RunContext) -> list[Plan]:
    alike: dict[Any, list[Aperture]] = {}
    for each, properties in requests.items():
        is_round = type(each).select is Aperture.select
        key = (each.edges.shape, *map(id, properties)) if is_round else each
        alike.setdefault(key, []).append(each)
    return [Plan(each, requests[each[0]], snapshot, context) for each in alike.values()]


def _by_family(chunk: Chunk) -> Iterator[tuple[Family, Chunk]]:
    families = sorted(families_among(chunk[FAMILY]))
    for family in families:
        rows = slice(None) if len(families) == 1 else np.flatnonzero(chunk[FAMILY] == family)
        yield family, {name: values[rows] for name, values in chunk.items()}


def _reach_of(plans: Iterable[Plan], snapshot: Snapshot, comm: Communicator) -> Reach:
    spheres = zip(*(each.reach() for plan in plans for each in plan.apertures), strict=True)
    centers, radii = map(np.concatenate, spheres)
    return Reach(centers, radii, period_of(snapshot.metadata.box), comm)


def _add_type(
    ptype: ParticleType,
    plans: Sequence[Plan],
    table: HaloTable,
    snapshot: Snapshot,
    context: RunContext,
) -> None:
    """Read what some plans need of one type, and add it to their totals. Collective."""
    wanted = {
        family: {x: names for x in plans if (names := x.fields_for(ptype, family)) is not None}
        for family in ptype.counts
    }
    wanted = {family: theirs for family, theirs in wanted.items() if theirs}
    needs_ids = any(IDS in names for theirs in wanted.values() for names in theirs.values())
    needs_rows = needs_ids and has_rows_for_ids(table.record)
    # Families that share a stored type are read apart, so that each gets only its own fields.
    is_whole = needs_rows or ptype.repeats_others or len(ptype.counts) == 1
    for families in [list(wanted)] if is_whole and wanted else [[each] for each in wanted]:
        users = dict.fromkeys(plan for family in families for plan in wanted[family])
        fields = list(
            dict.fromkeys(x for family in families for y in wanted[family].values() for x in y)
        )
        reach = _reach_of(users, snapshot, context.comm)
        with context.stage(f"Measuring {ptype.name}"), context.own_progress() as report:
            chunks: Iterable[Chunk] = ()
            if not needs_rows:
                part = ptype if is_whole else ptype.narrowed(families[0])
                chunks = snapshot.chunks([part], fields, reach, report=report)
            elif context.comm.is_root:
                chunks = numbered_chunks(table.record, snapshot, ptype.name, fields)
            # Each chunk visits every region, so it should have more rows than there are regions.
            for joined in joined_chunks(
                reach.deliver(chunks), 4 * sum(len(x.totals) for x in users)
            ):
                for family, chunk in _by_family(joined):
                    for plan in wanted.get(family, ()):
                        plan.add(chunk, ptype, family)


def measure(
    table: HaloTable | None,
    snapshot: Snapshot,
    requests: Requests,
    context: RunContext,
    in_memory: Iterable[Chunk] | None = None,
) -> dict[str, Column]:
    """Return a column for each property in each aperture. Collective.

    Parameters
    ----------
    table : HaloTable or None
        The columns have the rows of its `own_part`. With None, the apertures are in place already.
    requests : the properties to measure, by aperture
    in_memory : chunks, optional
        The particles to count, in place of the snapshot's. Each rank then works by itself.
    """
    requests = {aperture: properties for aperture, properties in requests.items() if properties}
    shared = None  # the table, if its rows are shared out among the ranks only for this call
    if table is not None:
        if not any(each.needs_members for each in requests):
            table = table.with_members(lambda each: Members(each.sizes))
        if in_memory is None and context.comm.size > 1 and not isinstance(table, DistributedTable):
            table = shared = share_out(table, context.comm)
        table = table.own_part().gathered()
        for aperture in requests:
            aperture.place(table, snapshot, context)
    plans = _plans(requests, snapshot, context)
    if in_memory is not None:
        if table is not None:  # or else the apertures list rows of these very chunks
            in_memory = map(_reach_of(plans, snapshot, SERIAL).narrowed, in_memory)
        for family, chunk in (part for each in in_memory for part in _by_family(each)):
            for plan in plans:
                plan.add(chunk, IN_MEMORY, family)
    else:
        assert table is not None
        for ptype in list(snapshot.types.values()):
            _add_type(ptype, plans, table, snapshot, context)
        snapshot.value_checks.warn(snapshot.source_id.name, context.comm)
    unusable = snapshot.value_checks.unusable
    columns = {name: each for plan in plans for name, each in plan.columns(unusable).items()}
    return whole_columns(shared, columns)


def whole_columns(table: HaloTable | None, own: Mapping[str, Column]) -> dict[str, Column]:
    """Give every rank all rows of columns that have those of a table's `own_part`. Collective."""
    if not isinstance(table, DistributedTable):
        return dict(own)
    arrays = table.columns.share.collect([x.values for x in own.values()], 0, len(table), True)
    return {name: Column(next(arrays), each.unit) for name, each in own.items()}
