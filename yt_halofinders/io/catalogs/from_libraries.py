"""Catalogs that yt or pynbody has opened."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from yt.funcs import mylog

from ..._kernels.core.points import has_repeats
from ...model.families import Family
from ...model.halo_table import Column
from ...model.members import Members
from ...options import validators
from ...runtime.optional_imports import import_extra
from ...runtime.ragged import concatenate_ranges
from ..snapshots.snapshot import portable_unit
from .base import GROUPS, SUBHALOS, ListedHalos
from .stored_catalog import Header, StoredCatalog, rows_of_identifiers, vector

_YT_TYPES = {SUBHALOS: ("halos", "SUBFIND", "Subhalo"), GROUPS: ("FOF", "Group")}
_BASIC_VECTORS = {"position": "Mpc", "velocity": "km/s"}
_PYNBODY_BASES = {"Msol": "Msun", "kpc": "kpc", "km s^-1": "(km/s)", "K": "K", "a": "a", "h": "h"}


def halo_type_of(ds: Any, table: str | None = None) -> str | None:
    """Name the particle type that holds a yt dataset's halos, if one does."""
    names = (name for key, each in _YT_TYPES.items() if table in (None, key) for name in each)
    return next((each for each in names if each in ds.particle_types_raw), None)


def from_yt(ds: Any, kind: str, listed: ListedHalos | None) -> StoredCatalog:
    """Read every field of one type of halo. `listed` has the members, if the files list them."""
    is_empty = not any(ds.particle_type_counts.values())  # for which yt's reader fails
    data, stored = None if is_empty else ds.all_data(), {}
    basic = {f"particle_{x}_{axis}": y for x, y in _BASIC_VECTORS.items() for axis in "xyz"}
    basic |= {"particle_identifier": "dimensionless", "particle_mass": "Msun"}
    own = [name for ptype, name in ds.field_list if ptype == kind]
    for name in dict.fromkeys([*own, *basic]):
        if data is None:
            stored[name] = Column(np.empty(0), basic.get(name, "dimensionless"))
        elif (kind, name) in ds.derived_field_list or name in own:
            values = data[kind, name]
            unit = basic.get(name) or portable_unit(values.units)
            stored[name] = Column(values.to_value(unit), unit)
    if "particle_position_x" not in stored:
        raise ValueError(f"The halos of {ds} have no particle_position, so they have no place.")
    count = len(stored["particle_position_x"].values)
    names = stored.get("particle_identifier", Column(np.arange(count))).values
    identifiers = validators.exact_integers("particle_identifier", names)
    shared = {
        f"particle_{x}": vector(stored, [f"particle_{x}_{axis}" for axis in "xyz"])
        for x in _BASIC_VECTORS
        if f"particle_{x}_x" in stored
    }
    shared["particle_mass"] = stored.get("particle_mass", Column(np.full(count, np.nan), "Msun"))
    members = Members(stored.get("particle_number", Column(np.zeros(count))).values.astype(int))
    if listed is not None:
        members = listed.take(rows_of_identifiers(listed.identifiers, identifiers)).members
    box = float(ds.domain_width.to_value("Mpc").max()), "Mpc"
    header = Header(box_size=box, is_cosmological=False)
    if ds.cosmological_simulation:
        facts = 1 / (1 + ds.current_redshift), ds.hubble_constant, ds.omega_matter, ds.omega_lambda
        header = Header(*map(float, facts), box)  # type: ignore[arg-type, call-arg]
    return StoredCatalog(
        "yt",
        header._replace(left_edge=ds.domain_left_edge.to_value("Mpc")),
        identifiers,
        {name: stored[name] for name in own},
        shared,
        "given",
        members,
        Family.UNKNOWN if listed else Family.DARK_MATTER,
        mass_column="particle_mass",
    )


def is_pynbody_catalog(given: Any) -> bool:
    """Tell without importing pynbody."""
    return any(
        each.__name__ == "HaloCatalogue" and each.__module__.startswith("pynbody.")
        for each in type(given).__mro__
    )


def _pynbody_unit(values: Any) -> str:
    """Spell the unit of an array or a number of pynbody's. Those with none stay plain."""
    make = import_extra("pynbody.units", "pynbody", "Reading its catalogs").Unit
    unit = getattr(values, "units", values)
    try:
        powers = unit.dimensional_project(list(_PYNBODY_BASES))
        bases = [(x, power) for x, power in zip(_PYNBODY_BASES, powers, strict=True) if power]
        factor = unit.ratio(math.prod((make(x) ** power for x, power in bases), start=make("1")))
    except Exception:  # pynbody's errors have no narrower base
        return "dimensionless"
    names = (f"{_PYNBODY_BASES[x]}**({power})" for x, power in bases)
    return "*".join([f"{factor:.6g}".replace("e+", "e"), *names])


def _pynbody_properties(halos: Any, numbers: np.ndarray) -> dict[str, Any]:
    """Return what the finder stored. Some of pynbody's readers give it only halo by halo."""
    if properties := halos.get_properties_all_halos(with_units=True):
        return dict(properties)
    rows = [halos.get_properties_one_halo(each) for each in numbers]
    return {name: [each.get(name, np.nan) for each in rows] for name in (rows[0] if rows else ())}


def _pynbody_places(halos: Any, numbers: np.ndarray) -> Members:
    """Return the members by their places in pynbody's snapshot."""
    try:
        lists = halos.get_portable_state()["particle_indices"]
    except (AttributeError, NotImplementedError, TypeError):
        parts = [halos[each].get_index_list(halos.base) for each in numbers]
        sizes = np.fromiter(map(len, parts), np.int64)
        return Members(sizes, np.concatenate([np.empty(0, np.int64), *parts]))
    if np.any(lists.get("num_missing_particles", 0)):
        raise ValueError("pynbody has loaded only some members of these halos. Load all particles.")
    starts, ends = np.asarray(lists["particle_index_list_boundaries"], np.int64).reshape(-1, 2).T
    places = lists["particle_index_list"][concatenate_ranges(starts, ends - starts)]
    return Members(ends - starts, places.astype(np.int64))


def _pynbody_ids(simulation: Any, places: Members) -> Members:
    """Turn places into IDs. With no IDs at all, the dark matter's rows stand in."""
    ids, has_id = np.zeros(len(simulation), np.int64), np.zeros(len(simulation), np.uint8)
    parts = [simulation[family] for family in simulation.families()]
    known = [x for x in parts if "iord" in (*x.keys(), *x.loadable_keys())]
    for part in known or [simulation.dm]:
        rows = part.get_index_list(simulation)
        ids[rows], has_id[rows] = part["iord"] if known else np.arange(len(rows)), 1
    if not (is_kept := has_id[places.ids].astype(bool)).all():
        mylog.warning(
            "%d members have no IDs, as gas cells have none, and are left out. Measure that "
            "matter in apertures.",
            np.count_nonzero(~is_kept),
        )
    kept = np.flatnonzero(is_kept)
    return Members(np.diff(np.searchsorted(kept, places.offsets)), ids[places.ids[kept]])


def from_pynbody(halos: Any) -> StoredCatalog:
    """Read a `HaloCatalogue`. Its finders name their masses and centers in many ways."""
    numbers = np.asarray(halos.keys())
    properties, stored, parents = _pynbody_properties(halos, numbers), {}, None
    for name, values in properties.items():
        unit = _pynbody_unit(values[0] if isinstance(values, list) and values else values)
        if isinstance(values, list) and unit != "dimensionless" and hasattr(values[0], "ratio"):
            values = [each.ratio(values[0]) for each in values]  # a number is a scaled unit
        with suppress(ValueError):  # lists of children differ in length
            array = np.asarray(values)
            if (
                name != "children"
                and array.dtype.kind in "biuf"
                and array.shape[:1] == numbers.shape
            ):
                stored[str(name)] = Column(array, unit)
    if "parent" in stored and "children" in properties:  # or else a parent is of another table
        parents = rows_of_identifiers(numbers, stored["parent"].values)
    places = _pynbody_places(halos, numbers)
    return StoredCatalog(
        "pynbody",
        Header(halos.base.properties.get("a"), is_cosmological=False),
        numbers.astype(np.int64),
        stored,
        {},
        "center_of_mass",
        _pynbody_ids(halos.base, places),
        Family.UNKNOWN,
        parents,
        members_are_exclusive=not has_repeats(places.ids),
    )
