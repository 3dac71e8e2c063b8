"""Add to a finished catalog the columns that are measured in its snapshot."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from yt.funcs import mylog

from ..finders.base import Finder
from ..io.snapshots.snapshot import Snapshot
from ..model.families import Family
from ..model.halo_table import HaloTable
from ..options.options import Options, as_plain
from ..properties import engine
from ..properties.apertures import (
    Aperture,
    BoundMembers,
    Sphere,
    check_radius_name,
    check_width,
    warn_of_centers,
)
from ..properties.plan import (
    MATTER_PROPERTIES,
    Omissions,
    member_obstacle,
    notes_on,
    parts_of,
    possible_properties,
    user_property,
)
from ..properties.table import BASIC_PROPERTIES, COSMOLOGY, FULL_PROPERTIES, Property
from ..runtime.context import RunContext
from .new_columns import check_new_name


def _check_names(finder: Finder, suffixes: Iterable[str], keys: Iterable[str]) -> None:
    """Refuse names that would give a column two meanings."""
    standard = (*BASIC_PROPERTIES, *FULL_PROPERTIES, *finder.properties, *MATTER_PROPERTIES)
    taken = {name for each in standard for name in (each.name, *each.column_names)}
    matter = dict.fromkeys(name for each in MATTER_PROPERTIES for name in each.column_names)
    for name in [*keys, *(f"{stem}_{x}" for x in suffixes for stem in (*matter, *keys))]:
        check_new_name(name)
        if name in taken:
            raise ValueError(
                f"{name!r} is already the name of another column. Choose another name in fields "
                "or apertures."
            )
        taken.add(name)


def check_request(
    snapshot: Snapshot,
    finder: Finder,
    options: Options,
    units: Mapping[str, str],
    coming: Iterable[Property],
) -> None:
    """Refuse what cannot be measured, before any particles are read.

    A radius may be a column that exists, whose `units` are given, or a property that is `coming`.
    """
    apertures, fields = options["apertures"] or {}, options["fields"] or {}
    metadata = snapshot.metadata
    _check_names(finder, apertures, fields)
    coming = [x for x in coming if metadata.epoch.cosmology is not None or COSMOLOGY not in x.needs]
    units = {name: each.unit for each in coming for name in each.column_names} | dict(units)
    for suffix, radius in apertures.items():
        if isinstance(radius, str):
            check_radius_name(radius, units, metadata.units.registry)
        else:
            length = metadata.units.to_length(radius, "An aperture")
            check_width(length, f"The aperture {suffix}", metadata)
    for field, _, *weight in fields.values():
        for each in (field, *weight):
            snapshot.check_field(each)


def _stale_columns(table: HaloTable, snapshot: Snapshot, options: Options) -> list[str]:
    """Name the columns of earlier fields and apertures whose names now get another meaning."""
    fields, apertures = (table.record.options.get(x) or {} for x in ("fields", "apertures"))
    to_length = snapshot.metadata.units.to_length

    def is_same(old: Any, new: Any) -> bool:
        if isinstance(old, str) or isinstance(new, str):
            return isinstance(new, str) and old == new
        return bool(np.allclose(*(to_length(x, "An aperture") for x in (old, new)), 1e-9, 0))

    stale, stems = [], [*fields, *(x for each in MATTER_PROPERTIES for x in each.column_names)]
    for name, entry in as_plain(options["fields"] or {}).items():
        if fields.get(name, entry) != entry:
            stale += [name, *(f"{name}_{x}" for x in apertures if f"{name}_{x}" not in fields)]
    for suffix, radius in (options["apertures"] or {}).items():
        if suffix in apertures and not is_same(apertures[suffix], radius):
            stale += [f"{x}_{suffix}" for x in stems if f"{x}_{suffix}" not in fields]
    return [name for name in dict.fromkeys(stale) if name in table.columns]


def add_matter_columns(
    table: HaloTable, snapshot: Snapshot, options: Options, context: RunContext, is_fresh: bool
) -> HaloTable:
    """Return the table with the columns over members and in apertures. Collective.

    `is_fresh` says that the halos have just been found in this snapshot, with the same options.
    """
    apertures, omissions = options["apertures"] or {}, Omissions()
    fields = [user_property(snapshot, *each) for each in (options["fields"] or {}).items()]
    if apertures:
        warn_of_centers(table)
    # The warning names only what was asked for, and does not repeat that of the search.
    asks_for_all = not (apertures or fields or options["properties"] == "all")
    is_told = asks_for_all or (bool(apertures) and not (is_fresh and table.attached))
    properties = possible_properties(snapshot, omissions if is_told else Omissions())
    settled = table.settled_columns
    missing = [each for each in properties if each.column_names[0] not in settled]
    of_members = []
    for each in (*missing, *(x for x in fields if not (is_fresh and x.name in table.columns))):
        if not (reason := member_obstacle(each, table, snapshot)):
            of_members.append(each)
        elif asks_for_all or each in fields:
            omissions.add(each.name, reason)
    omissions.warn()

    members, in_spheres = BoundMembers(), [*properties, *fields] if apertures else []
    requests: dict[Aperture, list[Property]] = {members: of_members}
    requests |= {Sphere(*each): in_spheres for each in apertures.items()}
    columns, omissions = engine.measure(table, snapshot, requests, context), Omissions()
    ours = members.ambiguous_families() if of_members else set()
    ambiguous = set[Family]().union(*context.comm.allgather(ours))
    for each in of_members:
        if any(family in ambiguous for _, family in parts_of(each, snapshot)):
            for name in each.column_names:
                omissions.add(name, "other particles have the IDs of some members; use an aperture")
                columns.pop(name, None)
    omissions.warn()

    stale = [] if is_fresh else _stale_columns(table, snapshot, options)
    if stale := [name for name in stale if name not in columns]:
        mylog.warning(
            "These columns are dropped, since their field or aperture now means another: %s. To "
            "keep them, give the new one another name.",
            ", ".join(stale),
        )
        table = table.without_columns(stale)
    recorded: dict[str, Any] = {
        **table.record.options_after_measuring(columns),
        **notes_on(snapshot, in_spheres + of_members),
    }
    for name in ("apertures", "fields"):
        recorded[name] = (recorded.get(name) or {}) | as_plain(options[name] or {}) or None
    return replace(table.with_own_columns(columns), record=replace(table.record, options=recorded))
