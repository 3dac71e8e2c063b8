"""Find the fields that a user names among yt's fields of a dataset."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from unyt import Unit
from yt.fields.local_fields import local_fields

from ... import yt_compat
from ...model.families import NAMED_FAMILIES, Family
from ...model.fields import POSITION, VELOCITY, FieldRef
from ...model.particle_type import GAS_CELLS, ParticleType
from ...options.options import suggest
from ..readers.yt_fields import YT_NAMES, Key, YtFields
from .families import stored_types
from .snapshot import portable_unit

if TYPE_CHECKING:
    from .from_yt import DatasetSnapshot


def _parts(fields: YtFields, key: Key) -> list[Key]:
    """Return a key, or those of its types for a union that yt has not yet defined."""
    is_union = not fields.is_indexed and key[0] in fields.unions
    return [(each, key[1]) for each in fields.unions[key[0]]] if is_union else [key]


def _unknown_field(snapshot: "DatasetSnapshot", key: Key) -> ValueError:
    ds, fields = snapshot.ds, snapshot.yt_fields
    types = sorted({ftype for ftype, _ in fields.ds.field_info} | set(fields.particle_types))
    if key[0] not in types:
        return ValueError(f"{ds} has no field {key}, nor its type. {suggest(key[0], types)}")
    names = [name for ftype, name in fields.ds.field_info if ftype == _parts(fields, key)[0][0]]
    names = difflib.get_close_matches(key[1], names, n=len(names) or 1, cutoff=0)
    known = (x for x in names if all(each in fields for each in _parts(fields, (key[0], x))))
    nearest = suggest(key[1], filter(None, [next(known, "")])).partition(" Choose from")[0]
    return ValueError(f"{ds} has no field {key}. {nearest} ds.derived_field_list has them all.")


def _key_of(snapshot: "DatasetSnapshot", name: Any) -> tuple[Key, Family | None]:
    """Return a key that yt knows, and the family if that stands in place of a type."""
    if isinstance(name, str):
        name = "all" if name.startswith("particle_") else "gas", name
    snapshot.add_filter(name[0])
    if name in local_fields and name[0] in snapshot.yt_fields.unions:
        snapshot.build_index()
    fields = snapshot.yt_fields
    if name[0] in NAMED_FAMILIES and name[0] not in (*fields.particle_types, "gas"):
        types = [each for each in fields.ds.particle_types_raw if (each, name[1]) in fields]
        if not types:
            raise _unknown_field(snapshot, ("all", name[1]))
        return (types[0], name[1]), NAMED_FAMILIES[name[0]]
    if not all(each in fields for each in _parts(fields, name)):
        raise _unknown_field(snapshot, name)
    return name, None


def check_field(snapshot: "DatasetSnapshot", name: Any) -> None:
    """Refuse a field that cannot be reduced, without reading any."""
    key, fields = _key_of(snapshot, name)[0], snapshot.yt_fields
    info = fields.ds.field_info[_parts(fields, key)[0]]
    if "center" in info.get_dependencies(ds=fields.ds).requested_parameters:
        raise ValueError(
            f"{key} is measured from a container's center, but fields are read once for all "
            "halos. Read it one halo at a time, from halo.sphere(ds), or give that sphere to "
            "yt.create_profile. radial_profiles takes radial_velocity, in each halo's frame."
        )
    if info.vector_field or key[1] in (YT_NAMES[POSITION], YT_NAMES[VELOCITY]):
        raise ValueError(f"{key} has several numbers for each particle. Name one component.")


def _keys_by_type(snapshot: "DatasetSnapshot", key: Key, in_parts: bool) -> dict[str, Key]:
    ds, (ftype, name), types, fields = snapshot.ds, key, snapshot.types, snapshot.yt_fields
    stored = {x: each for x, each in types.items() if not (each.is_mesh or each.repeats_others)}
    if ftype not in fields.particle_types or (ftype == "gas" and ftype not in stored):
        is_mesh = GAS_CELLS in types.values()
        holder = GAS_CELLS.name if is_mesh else next(iter(yt_compat.sph_types(ds)), None)
        if holder not in types or (not is_mesh and ftype != "gas"):
            raise ValueError(f"{key} is not a field of any particles or gas cells of {ds}.")
        return {holder: key}
    if ftype in fields.unions and not fields.is_indexed:
        if in_parts or len(fields.unions[ftype]) == 1:
            return {each[0]: each for each in _parts(fields, key)}
        snapshot.build_index()
    parts = [each for each in stored_types(ds, ftype) if each in stored]
    # A user's field of a union need not mean what its types' fields of that name do.
    is_alike = ftype in fields.unions and (
        key in ds.field_list or yt_compat.is_defined_by_yt(ds.field_info[key])
    )
    if is_alike and in_parts and all(fields.has(each, name) for each in parts):
        return {each: (each, name) for each in parts}
    if ftype not in types:
        if not fields.has(ftype, YT_NAMES[POSITION]):
            raise ValueError(f"The type of {key} has no positions, so it lies in no halo.")
        members = tuple(stored[each] for each in parts)
        union = ParticleType(ftype, members[0].rule if len(members) == 1 else members)
        counts = {family: None for each in members for family in each.counts}
        ptype = union if ftype in fields.unions else snapshot.type_named(ftype)
        types[ftype] = replace(ptype, counts=counts, repeats_others=True)
    return {ftype: key}


def _unit_of(fields: YtFields, key: Key) -> Unit:
    info = fields.ds.field_info[_parts(fields, key)[0]]
    return Unit(info.output_units or "", registry=fields.ds.unit_registry)


def find_field(snapshot: "DatasetSnapshot", name: Any, in_parts: bool) -> FieldRef:
    """Find a field. A name alone is the gas's, and a family may stand in place of a type."""
    check_field(snapshot, name)
    key, family = _key_of(snapshot, name)
    if family is None:
        keys = _keys_by_type(snapshot, key, in_parts)
    else:
        keys = {x.name: (x.name, key[1]) for x in snapshot.types_of(family) if not x.is_mesh}
        if not keys:
            raise ValueError(f"{snapshot.ds} has no {family.label}, and so no field {name}.")
        for key in keys.values():
            check_field(snapshot, key)
    return FieldRef(keys, portable_unit(_unit_of(snapshot.yt_fields, key)), family)


def find_in_selection(snapshot: "DatasetSnapshot", field: Any) -> FieldRef:
    """Find a field that each of the selected types must have, in yt's own unit."""
    ds, fields, selection = snapshot.ds, snapshot.yt_fields, snapshot.selection
    ftype, name = field if isinstance(field, tuple) else (None, field)
    if ftype in fields.particle_types:
        searched = {each for ptype in selection for each in stored_types(ds, ptype.name)}
        theirs: Sequence[str] = [*fields.unions.get(ftype, ()), *stored_types(ds, ftype)]
        if searched.isdisjoint(theirs):
            raise ValueError(
                f"{field} is not a field of the particles that are searched, which are "
                f"{', '.join(sorted(searched))}. Pass ptype={ftype!r}, or the name alone."
            )
    for ptype in selection:
        if fields.has(ptype.name, name):
            continue
        if name in (*fields.particle_types, *ds.fluid_types):
            raise ValueError(f"{name!r} is a type. Name a field in a list: [({name!r}, NAME)].")
        stored = [known for each, known in fields.ds.field_list if each == ptype.name]
        raise ValueError(f"{ptype.name!r} has no field {name!r}. {suggest(name, stored)}")
    keys = {ptype.name: fields.key(ptype.name, name) for ptype in selection}
    return FieldRef(keys, str(_unit_of(fields, keys[selection[0].name])))
