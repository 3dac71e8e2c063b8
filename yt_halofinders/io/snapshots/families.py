"""The family and the mass of each particle type, and the types that the option `ptype` selects."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from yt.data_objects.particle_filters import filter_registry

from ...model.families import BARYONS, NAMED_FAMILIES, Family
from ...model.fields import FAMILY, MASS, POSITION
from ...model.mass_sum import MassSum
from ...model.particle_type import ParticleType
from ...model.selection_record import SelectedType
from ...options.options import suggest
from ..codes import code_of
from ..readers.base import Report
from ..readers.yt_fields import YT_NAMES

if TYPE_CHECKING:
    from .from_yt import DatasetSnapshot


@dataclass(frozen=True)
class MassByType:
    """All the matter of a snapshot, in code units. Each key of `sums` is of one family."""

    stored: dict[str, ParticleType]  # each stored type, whole
    sums: dict[ParticleType, MassSum]
    gas_in_cells: float = 0.0

    def of(self, *families: Family) -> dict[ParticleType, MassSum]:
        """Return the sums of some families."""
        return {ptype: each for ptype, each in self.sums.items() if ptype.family in families}

    @property
    def dark(self) -> dict[ParticleType, MassSum]:
        """The dark matter."""
        return self.of(Family.DARK_MATTER)

    @property
    def other(self) -> dict[ParticleType, MassSum]:
        """The other particles that count as matter."""
        return self.of(*BARYONS, Family.UNKNOWN)

    @property
    def total_mass(self) -> float:
        """The mass of everything."""
        dark, other = (MassSum.join(each.values()).total for each in (self.dark, self.other))
        return dark + other + self.gas_in_cells


def sums_by_family(
    snapshot: "DatasetSnapshot", ptype: ParticleType, report: Report | None = None
) -> dict[Family, MassSum]:
    """Add up a type's masses over the whole box."""
    parts = defaultdict(list)
    for chunk in snapshot.unchecked(ptype, MASS, report):
        is_one = chunk[FAMILY].strides == (0,)
        for number in np.flatnonzero(np.bincount(chunk[FAMILY][: 1 if is_one else None])):
            rows = slice(None) if is_one else chunk[FAMILY] == number
            parts[Family(int(number))].append(MassSum.of(chunk[MASS][rows]))
    every = snapshot.comm.allgather({family: MassSum.join(x) for family, x in parts.items()})
    return {
        family: MassSum.join(each.get(family, MassSum()) for each in every)
        for family in sorted(set().union(*every))
    }


def weigh_particles(snapshot: "DatasetSnapshot", report: Report) -> MassByType:
    """Find the families of each stored type, and add up their masses."""
    ds, code, reader = snapshot.ds, code_of(snapshot.ds), snapshot.reader

    def has(ptype: str, name: str) -> bool:
        return reader.has(ParticleType(ptype), name)

    stored = {x: ParticleType(x, code.family_of(ds, x, partial(has, x))) for x in reader.types}
    found = {
        name: sums_by_family(snapshot, ptype, report)
        for name, ptype in stored.items()
        if ptype.family is not Family.NONE
    }
    totals = {name: MassSum.join(sums.values()) for name, sums in found.items() if sums}
    for name, family in code.families_by_mass(ds, totals, has).items():
        stored[name], found[name] = ParticleType(name, family), {family: totals[name]}
    sums: dict[ParticleType, MassSum] = {}
    for name, by_family in found.items():
        kept = {
            x: each for x, each in by_family.items() if each.total or x is not Family.DARK_MATTER
        }
        stored[name] = replace(
            stored[name],
            leaves_out_tracers=Family.NONE in by_family and stored[name].family is None,
            counts={family: each.count for family, each in kept.items()},
        )
        sums |= {stored[name].narrowed(family): each for family, each in kept.items()}
    return MassByType(stored, sums)


def stored_types(ds: Any, name: str) -> tuple[str, ...]:
    """Return the stored types that a type, a union or a filter draws on."""
    if name in ds.known_filters:
        return stored_types(ds, ds.known_filters[name].filtered_type)
    if name in ds.particle_unions:
        parts = (stored_types(ds, member) for member in ds.particle_unions[name])
        return tuple(sorted({each for part in parts for each in part}))
    return (name,)


def _has(snapshot: "DatasetSnapshot", name: str, field: str) -> bool:
    return name in snapshot.reader.types or snapshot.yt_fields.has(name, YT_NAMES[field])


def members_of(snapshot: "DatasetSnapshot", name: str) -> list[str]:
    """Return the types and filters of a union that have masses, or else the name itself."""
    if name not in (unions := snapshot.yt_fields.unions):
        return [name]
    members = (members_of(snapshot, member) for member in sorted(unions[name]))
    return [each for group in members for each in group if _has(snapshot, each, MASS)]


def split_families(ds: Any, requested: Sequence[Any]) -> tuple[list[Any], list[Family]]:
    """Part the types and filters from names such as "stars" that mean only a family here."""
    labels = [
        item
        for item in requested
        if isinstance(item, str) and item in NAMED_FAMILIES
        if item not in filter_registry and item not in ds.particle_types
    ]
    return [item for item in requested if item not in labels], [NAMED_FAMILIES[x] for x in labels]


def _no_such_type(snapshot: "DatasetSnapshot", name: str) -> ValueError:
    choices = suggest(name, snapshot.yt_fields.particle_types)
    return ValueError(f"{snapshot.ds} has no particle type {name!r}. {choices}")


def named_types(snapshot: "DatasetSnapshot", requested: Sequence[Any]) -> list[str]:
    """Turn types, unions and filters into stored types and filters, which join the dataset."""
    names: list[str] = []
    for item in requested:
        snapshot.add_filter(item)
        if (name := getattr(item, "name", item)) not in snapshot.yt_fields.particle_types:
            raise _no_such_type(snapshot, name)
        names += members_of(snapshot, name)
    for name in names:
        for field in (POSITION, MASS):
            if not _has(snapshot, name, field):
                raise ValueError(
                    f"The particle type {name!r} has no {YT_NAMES[field]}. Choose another."
                )
    return list(dict.fromkeys(names))


def _default_selection(snapshot: "DatasetSnapshot") -> list[ParticleType]:
    """Choose the dark matter, or else the only type there is."""
    masses = snapshot.mass_by_type
    if masses.dark:
        return list(masses.dark)
    names = list(dict.fromkeys(each.name for each in masses.other)) or snapshot.reader.types
    if len(names) > 1:
        raise ValueError(
            f"Cannot tell which particles of {snapshot.ds} are dark matter. Pass ptype= with one "
            f"or more of: {', '.join(names)}."
        )
    return [masses.stored[names[0]]]


def select_types(snapshot: "DatasetSnapshot", requested: Sequence[Any]) -> list[ParticleType]:
    """Turn the option `ptype` into types that share no particle."""
    ds, (items, families) = snapshot.ds, split_families(snapshot.ds, requested)
    chosen = [snapshot.type_named(name) for name in named_types(snapshot, items)]
    # A union such as "all" may bring in types of no family, such as neutrinos.
    named = [getattr(item, "name", item) for item in items]
    chosen = [x for x in chosen if x.family is not Family.NONE or x.name in named] or chosen
    for family in families:
        theirs = list(snapshot.mass_by_type.of(family))
        if all(each.only is None for each in theirs):  # a family with types of its own
            raise _no_such_type(snapshot, family.label)
        chosen += theirs

    def may_overlap(a: ParticleType, b: ParticleType) -> bool:
        if None not in (a.family, b.family) and a.family != b.family:
            return False
        return not set(stored_types(ds, a.name)).isdisjoint(stored_types(ds, b.name))

    distinct = list(dict.fromkeys(chosen or _default_selection(snapshot)))
    return [
        replace(ptype, without=tuple(x for x in distinct[:at] if may_overlap(x, ptype)))
        for at, ptype in enumerate(distinct)
    ]


def record_types(
    ds: Any, types: Sequence[ParticleType], masses: MassByType
) -> tuple[SelectedType, ...]:
    """Describe some types for a catalog. A family is named only where its type holds others too."""

    def only(ptype: ParticleType) -> Family | None:
        return ptype.only if sum(each.name == ptype.name for each in masses.sums) > 1 else None

    def stored(ptype: ParticleType) -> tuple[str, ...]:
        return tuple(each for each in stored_types(ds, ptype.name) if each in masses.stored)

    return tuple(SelectedType(x.name, only(x), stored(x)) for x in types if not x.is_mesh)
