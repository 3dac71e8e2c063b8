"""Which columns a snapshot can give, what is read for them, and how totals become columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from yt.funcs import mylog

from ..cosmology.units import Units
from ..io.snapshots.snapshot import Snapshot
from ..model.families import Family
from ..model.fields import FIELDS, IDS, MASS, POSITION, TEMPERATURE, VELOCITY, Chunk, FieldRef
from ..model.halo_table import Column
from ..model.particle_type import ParticleType
from ..properties.apertures import AMOUNTS, FAMILY_WORDS, MatterProperty, Reduction
from ..properties.gas import GAS_PROPERTIES
from ..properties.stars import STAR_PROPERTIES
from .tally import Lists, Tally

MATTER_PROPERTIES = (*AMOUNTS, *GAS_PROPERTIES, *STAR_PROPERTIES)


class UserField(NamedTuple):
    """An entry of the option `fields`. `inputs` has its field and weight by their sample keys."""

    name: str
    reduction: Reduction
    inputs: Mapping[Any, FieldRef]
    unit: str

    @property
    def carriers(self) -> list[str]:
        """The names of those that have the field."""
        return list(next(iter(self.inputs.values())).keys)

    def families(self, reader: Snapshot) -> list[Family]:
        """Return the families that have the field."""
        if only := [each.only for each in self.inputs.values() if each.only is not None]:
            return only[:1]
        return sorted({x for name in self.carriers for x in reader.types[name].counts})


def user_field(reader: Snapshot, name: str, entry: Sequence[Any]) -> UserField:
    """Find a field and its weight, which must be of the same particles or cells."""
    field, operation, *weight = entry
    keys = [("field", each) for each in (field, *weight)]
    inputs = {key: reader.field_ref(key[1]) for key in keys}
    if weight and set(inputs[keys[0]].keys) != set(inputs[keys[1]].keys):
        inputs = {key: reader.field_ref(key[1], in_parts=False) for key in keys}
    if weight and set(inputs[keys[0]].keys) != set(inputs[keys[1]].keys):
        raise ValueError(
            f"The field {field} and its weight {weight[0]} are not of the same particles or cells. "
            "Give both the same type."
        )
    reduction = Reduction(operation, *map(itemgetter, keys))
    return UserField(name, reduction, inputs, inputs[keys[0]].unit)


def carriers_of(reader: Snapshot, family: Family) -> list[ParticleType]:
    """Return those that hold a family, each particle once."""
    return [x for x in reader.types.values() if family in x.counts and not x.repeats_others]


def known_of(reader: Snapshot, family: Family) -> set[str]:
    """Return the quantities that any of a family has, and velocities if all of it has them."""
    carriers = carriers_of(reader, family)
    known = set[str]().union(*map(reader.known, carriers)) - {POSITION, MASS, IDS}
    return known if all(VELOCITY in reader.known(x) for x in carriers) else known - {VELOCITY}


class Omissions:
    """Columns that are left out, gathered for one warning."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def add(self, name: str, reason: str) -> None:
        """Note that a column is left out."""
        self._names.setdefault(reason, []).append(name)

    def keep_only(self, names: Collection[str]) -> None:
        """Forget the other columns, which nobody asked for."""
        kept = {why: [x for x in theirs if x in names] for why, theirs in self._names.items()}
        self._names = {why: theirs for why, theirs in kept.items() if theirs}

    def warn(self) -> None:
        """Say why, in one line."""
        reasons = [f"{', '.join(names)} ({reason})" for reason, names in self._names.items()]
        if reasons:
            mylog.warning("Some columns are left out: %s.", "; ".join(reasons))


def possible_properties(reader: Snapshot, omissions: Omissions) -> list[MatterProperty]:
    """Return the entries of the table that a snapshot can give, one for each name."""
    chosen, lacks = dict[str, MatterProperty](), dict[str, list[str]]()
    for each in MATTER_PROPERTIES:
        words, known = FAMILY_WORDS[each.family], known_of(reader, each.family)
        if not carriers_of(reader, each.family):
            lacks.setdefault(each.name, []).append(f"no {words}")
        elif missing := [FIELDS[name].label for name in each.fields if name not in known]:
            lacks.setdefault(each.name, []).append(f"no {missing[0]} of {words}")
        else:
            chosen.setdefault(each.name, each)
    for name in lacks:
        if name not in chosen:
            omissions.add(name, f"the snapshot has {' and '.join(lacks[name])}")
    return list(chosen.values())


def notes_on(reader: Snapshot, properties: Iterable[MatterProperty]) -> dict[str, str]:
    """Return what the catalog records of how some columns were obtained."""
    notes = {}
    for each in properties:
        if each.note:
            notes[f"{each.name}_from"] = each.note
        for carrier in carriers_of(reader, each.family) if TEMPERATURE in each.fields else ():
            if (recipe := reader.conversions(carrier).get(TEMPERATURE)) and recipe.note:
                notes["gas_temperature_from"] = recipe.note
    return notes


class Work:
    """Some properties and fields, being reduced over the regions of one `Tally`."""

    def __init__(
        self,
        tally: Tally,
        properties: Sequence[MatterProperty],
        fields: Sequence[UserField],
        has_members: bool,
    ) -> None:
        self.tally, self.properties, self.fields = tally, properties, fields
        self.has_members = has_members

    def _structure_needs(self, family: Family) -> set[str] | None:
        theirs = [x for x in self.properties if x.family is family and isinstance(x.measure, str)]
        return {name for each in theirs for name in each.fields} if theirs else None

    def names_for(self, carrier: ParticleType) -> set[str]:
        """Return what the properties need of a carrier."""
        if carrier.repeats_others:
            return set()
        return names_read(
            self.properties, [carrier.family] if carrier.family is not None else carrier.counts
        )

    def fields_for(self, carrier: ParticleType) -> list[UserField]:
        """Return the user's fields that a carrier has."""
        return [each for each in self.fields if carrier.name in each.carriers]

    def needs(self, carrier: ParticleType, family: Family) -> bool:
        """Tell whether there is anything to reduce over one family of a carrier."""
        has_properties = any(each.family is family for each in self.properties)
        return bool(self.fields_for(carrier)) or (has_properties and not carrier.repeats_others)

    def add(
        self, sample: Chunk, carrier: ParticleType, family: Family, members: Lists | None = None
    ) -> None:
        """Add particles of one family."""
        reductions = {each.name: each.reduction for each in self.fields_for(carrier)}
        needs = None if carrier.repeats_others else self._structure_needs(family)
        for each in () if carrier.repeats_others else self.properties:
            is_theirs = each.family is family and all(name in sample for name in each.fields)
            if is_theirs and isinstance(each.measure, Reduction):
                reductions[each.name] = each.measure
        if reductions or needs is not None:
            kept_as = None if needs is None else family
            self.tally.add(sample, reductions, members, kept_as, VELOCITY in (needs or ()))

    def columns(self, units: Units) -> dict[str, Column]:
        """Return a value for each region. Collective."""
        kpc, speed = 1000 * units.length, units.velocity
        sizes = {"kpc": kpc, "km/s": speed, "Msun*kpc*km/s": kpc * speed, "dimensionless": 1}
        columns, structures = {}, dict[Family, np.ndarray]()
        for each in self.properties:
            if isinstance(each.measure, Reduction):
                values = self.tally.result(each.name, each.measure.operation)
            else:
                if each.family not in structures:
                    has_velocity = VELOCITY in (self._structure_needs(each.family) or ())
                    structures[each.family] = self.tally.structure(
                        each.family, self.has_members, has_velocity
                    )
                values = structures[each.family][each.measure] * sizes[each.unit]
            parts = values.reshape(len(values), len(each.column_names)).T
            for name, part in zip(each.column_names, parts, strict=True):
                columns[name] = Column(part.copy(), each.unit)
        for field in self.fields:
            values = self.tally.result(field.name, field.reduction.operation)
            columns[field.name] = Column(values[:, 0], field.unit)
        return columns


def names_read(properties: Iterable[MatterProperty], families: Collection[Family]) -> set[str]:
    """Return what the properties of some families can use."""
    theirs = [each for each in properties if each.family in families]
    return {name for each in theirs for name in (MASS, *each.fields, *each.optional)}
