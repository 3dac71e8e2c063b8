"""Add to a finished catalog the columns over its members and in apertures, in one pass."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from yt.funcs import mylog

from ..catalog import Catalog
from ..catalog.new_columns import check_new_name
from ..cosmology.box import period_of
from ..finders.base import Finder
from ..io.snapshots.snapshot import Snapshot
from ..model.distributed_table import DistributedTable
from ..model.families import Family
from ..model.fields import IDS, MASS, Chunk, in_msun
from ..model.halo_table import Column, HaloTable
from ..model.particle_type import ParticleType
from ..options.options import Options, as_plain
from ..properties.apertures import FAMILY_WORDS, MatterProperty
from ..properties.table import BASIC_PROPERTIES, COSMOLOGY, FULL_PROPERTIES
from ..runtime.context import RunContext
from .batches import batches, by_family
from .delivery import Delivery
from .member_lookup import MemberLookup
from .plan import (
    MATTER_PROPERTIES,
    Omissions,
    UserField,
    Work,
    notes_on,
    possible_properties,
    user_field,
)
from .spheres import centers_for, check_radius_name, check_width, radii_for
from .tally import Tally

Deliver = Callable[[Iterable[Chunk]], Iterable[Chunk]]


def _check_names(finder: Finder, endings: Iterable[str], keys: Iterable[str]) -> None:
    """Refuse names that would give a column two meanings."""
    standard = (*BASIC_PROPERTIES, *FULL_PROPERTIES, *finder.properties, *MATTER_PROPERTIES)
    taken = {name for each in standard for name in (each.name, *each.column_names)}
    matter = dict.fromkeys(name for each in MATTER_PROPERTIES for name in each.column_names)
    for name in [*keys, *(f"{stem}_{x}" for x in endings for stem in (*matter, *keys))]:
        check_new_name(name)
        if name in taken:
            raise ValueError(
                f"{name!r} is already the name of another column. Choose another name in fields "
                "or apertures."
            )
        taken.add(name)


def check_request(reader: Snapshot, finder: Finder, options: Options) -> None:
    """Refuse what cannot be measured, before any particles are read."""
    apertures, fields = options["apertures"] or {}, options["fields"] or {}
    _check_names(finder, apertures, fields)
    for ending, radius in apertures.items():
        if not isinstance(radius, str):
            length = reader.metadata.units.to_length(radius, "An aperture")
            check_width(length, f"The aperture {ending}", reader.metadata)
    for field, _, *weight in fields.values():
        for each in (field, *weight):
            reader.check_field(each)


def check_before_finding(reader: Snapshot, finder: Finder, options: Options) -> None:
    """Do as `check_request` does, and refuse radii that the catalog will not have."""
    check_request(reader, finder, options)
    has_cosmology = reader.metadata.epoch.cosmology is not None
    coming = [
        x for x in finder.properties_for(options) if has_cosmology or COSMOLOGY not in x.needs
    ]
    coming += MATTER_PROPERTIES if options["baryons"] else ()
    units = {name: each.unit for each in coming for name in each.column_names}
    for radius in (options["apertures"] or {}).values():
        if isinstance(radius, str):
            check_radius_name(radius, units, reader.metadata.units.registry)
    for each in (options["fields"] or {}).items():
        user_field(reader, *each)


def _apertures_tally(
    reader: Snapshot, table: HaloTable, apertures: Mapping[str, Any], context: RunContext
) -> Tally:
    """Start totals for each aperture's spheres in turn, so that one tree serves them all."""
    metadata, centers, radii = reader.metadata, [np.empty((0, 3))], [np.empty(0)]
    for ending, radius in apertures.items():
        radii.append(radii_for(table, radius, metadata))
        check_width(radii[-1], f"The aperture {ending}", metadata)
        if isinstance(radius, str) and radius == "max_radius":
            radii[-1] = radii[-1] * (1 + 1e-10)  # or rounding decides on the farthest member
        centers.append(centers_for(table, radius, metadata))
    edges, period = np.outer(np.concatenate(radii), [0, 1]), period_of(metadata.box)
    return Tally(np.concatenate(centers), edges, period, context.threads, context.comm)


def warn_of_centers(table: HaloTable) -> None:
    """Say so if spheres must be put about centers of mass."""
    has_minima = "potential_minimum_x" in table.columns
    if not has_minima and table.record.center_definition == "center_of_mass":
        mylog.warning(
            "These spheres are about centers of mass, which can miss a halo's galaxy. Find the "
            'halos with properties="all" to center on their potential minima.'
        )


def _obstacle(families: Sequence[Family], members: MemberLookup) -> str:
    """Say why something of these families cannot be measured over members, if it cannot."""
    held = [each for each in families if each in members.families]
    if not held:
        words = " or ".join(FAMILY_WORDS.get(each, "such particles") for each in families)
        return f"the halos have no {words} as members; use an aperture, or baryons=True"
    return next((members.obstacles[each] for each in held if each in members.obstacles), "")


def _over_members(
    members: MemberLookup,
    reader: Snapshot,
    properties: Sequence[MatterProperty],
    fields: Sequence[UserField],
    omissions: Omissions,
    has_apertures: bool,
) -> tuple[list[MatterProperty], list[UserField]]:
    """Choose what can be measured over members. With apertures, only fields are missed."""
    reasons = {each.name: _obstacle([each.family], members) for each in properties}
    for each in fields:
        reasons[each.name] = _obstacle(each.families(reader), members)
        first = reader.types[each.carriers[0]]
        if first.repeats_others and (members.has_rows_for_ids or IDS not in reader.known(first)):
            reasons[each.name] = "its type has no IDs; name a stored type, or use an aperture"
    for name, reason in reasons.items():
        if reason and (not has_apertures or any(name == each.name for each in fields)):
            omissions.add(name, reason)
    return [x for x in properties if not reasons[x.name]], [
        x for x in fields if not reasons[x.name]
    ]


def _delivery(
    halos: Catalog, apertures: Tally, members: MemberLookup | None, context: RunContext, period: Any
) -> Delivery:
    """Ask for what this rank's apertures may hold, and for its members if those are sought."""
    centers, radii = apertures.spheres
    if members is not None:
        is_3d = halos._finder.is_3d and halos._table.record.options.get("axis") is None
        positions, reach = members.extents
        centers = np.concatenate([centers, positions])
        radii = np.append(radii, reach if is_3d else np.full(len(reach), np.inf))
    return Delivery(centers, radii, period, context)


def _read(
    reader: Snapshot,
    carrier: ParticleType,
    in_spheres: Work,
    of_members: Work,
    members: MemberLookup,
    deliver: Deliver,
    context: RunContext,
) -> bool:
    """Add one carrier to the totals. Tell whether members were sought in it."""
    wanted = [x for x in members.families if x in carrier.counts and x not in members.obstacles]
    has_ids = members.has_rows_for_ids or IDS in reader.known(carrier)
    if not has_ids or not any(of_members.needs(carrier, family) for family in wanted):
        wanted = []
    works = (in_spheres, of_members) if wanted else (in_spheres,)
    names = set[str]().union(*(work.names_for(carrier) for work in works))
    fields = [each for work in works for each in work.fields_for(carrier)]
    inputs = {key: located for each in fields for key, located in each.inputs.items()}
    if not names and not inputs:
        return False
    is_in_order = bool(wanted) and members.has_rows_for_ids
    names |= {IDS} if wanted else set()
    with context.stage(f"Measuring {carrier.name}"), context.own_progress() as report:
        types = [] if is_in_order and not context.comm.is_root else [carrier]
        read = reader.chunks(types, [*names, *inputs.values()], report=report, alone=is_in_order)
        chunks = (
            {name: x[name] for name in x if isinstance(name, str)}
            | {key: x[ref] for key, ref in inputs.items()}
            | ({MASS: in_msun(x[MASS], reader.metadata.units.mass)} if MASS in x else {})
            for x in read
        )
        samples = deliver(members.with_ids(chunk, carrier.name) for chunk in chunks)
        for batch in batches(samples, max(len(work.tally) for work in works)):
            for family, sample in by_family(batch):
                in_spheres.add(sample, carrier, family)
                if family in wanted:
                    of_members.add(
                        sample, carrier, family, members.lists(sample, carrier.name, family)
                    )
    return bool(wanted)


def measure_columns(
    reader: Snapshot, halos: Catalog, options: Options, context: RunContext, is_fresh: bool
) -> HaloTable:
    """Return the table with the new columns. Collective.

    `is_fresh` says that the halos have just been found in this source, with the same options.
    """
    apertures, metadata, whole = options["apertures"] or {}, reader.metadata, halos._table
    # Either every rank totals all halos over its own chunks, or only its own halos over all.
    is_spread, table = isinstance(whole, DistributedTable), whole.own_part()
    ours, totalling = (Catalog(table), context.alone()) if is_spread else (halos, context)
    spheres = _apertures_tally(reader, table, apertures, totalling)
    fields = [user_field(reader, *each) for each in (options["fields"] or {}).items()]
    members, omissions = MemberLookup(ours, reader, totalling), Omissions()
    if not is_fresh:
        MemberLookup(halos, reader, context).check_snapshot()
    if apertures:
        warn_of_centers(table)
    # Only fields were asked for, or the run has already said what the snapshot lacks.
    is_quiet = (bool(fields) and not apertures) or (is_fresh and bool(table.attached))
    properties = possible_properties(reader, Omissions() if is_quiet else omissions)
    in_spheres = Work(spheres, properties if apertures else [], fields if apertures else [], False)
    own = _over_members(
        members,
        reader,
        [x for x in properties if x.column_names[0] not in table.columns],
        [x for x in fields if not (is_fresh and x.name in table.columns)],
        omissions,
        bool(apertures),
    )
    if fields and not apertures:
        omissions.keep_only([each.name for each in fields])
    omissions.warn()
    centers, period = centers_for(table, None, metadata), period_of(metadata.box)
    of_members = Work(
        Tally.of_members(centers, period, context.threads, totalling.comm), *own, True
    )
    if any(own):
        ours._members()  # collective, so it cannot wait for a chunk
    deliver: Deliver = iter
    if is_spread:
        deliver = _delivery(ours, spheres, members if any(own) else None, context, period)

    carriers = list(reader.types.values())
    searched = {
        x.name
        for x in carriers
        if _read(reader, x, in_spheres, of_members, members, deliver, context)
    }
    columns = of_members.columns(metadata.units)
    repeated = set[Family]().union(*context.comm.allgather(members.ambiguous(searched)))
    omissions = Omissions()
    spoiled = [name for x in own[0] if x.family in repeated for name in x.column_names]
    for name in spoiled + [x.name for x in own[1] if repeated & set(x.families(reader))]:
        omissions.add(name, "other particles have the IDs of some members; use an aperture")
        del columns[name]
    omissions.warn()
    stacked = in_spheres.columns(metadata.units)
    for at, ending in enumerate(apertures):
        rows = slice(at * len(table), (at + 1) * len(table))
        columns |= {
            f"{x}_{ending}": Column(v[rows].copy(), unit) for x, (v, unit) in stacked.items()
        }

    recorded = {**table.record.options, **notes_on(reader, [*in_spheres.properties, *own[0]])}
    for name in ("apertures", "fields"):
        recorded[name] = (recorded.get(name) or {}) | as_plain(options[name] or {}) or None
    record = replace(table.record, options=recorded)
    return replace(halos._table.with_own_columns(columns), record=record)
