"""Columns that users assign: their names, values and units."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from unyt import Unit, UnitRegistry

from ..cosmology.units import has_unit, parse_unit, split_quantity
from ..finders.base import Finder
from ..io.catalogs.format import RESERVED_NAMES
from ..model.halo_table import LINK_COLUMNS, Column, HaloTable, Provenance, vector_columns
from ..properties.table import BASIC_PROPERTIES, FULL_PROPERTIES
from .columns import check_row_order, column_name, parts_of

_PLAIN_UNITS = UnitRegistry()
# Members, links, the order of the rows and the checks of a snapshot depend on these.
_STRUCTURAL = {
    *("particle_identifier", "original_identifier", "particle_number", "particle_mass"),
    *("particle_position_x", "particle_position_y", "particle_position_z", "max_radius"),
    *("level", *LINK_COLUMNS),
}
# Likewise, but only some catalogs have them, and in the others the names are free.
_STRUCTURAL_IF_PRESENT = {
    *("host_identifier", "most_bound_id", "track_identifier"),
    *("descendant_identifier", "descendant_snapshot"),
}
_FLAG_COLUMNS = ("is_central", "is_nested_copy")  # figures and statistics read these


def unit_label(unit: Unit, record: Provenance) -> str:
    """Spell a unit so that it has the same size in the catalog, and the numbers need not change."""
    known = _PLAIN_UNITS if record.epoch.cosmology is None else record.registry
    label = str(unit.expr)
    is_known = all(str(atom) in known for atom in unit.expr.free_symbols)
    if not is_known or re.search("code_|unitary", label) or Unit(label, registry=known) != unit:
        # A reader of the file may take the snapshot's own units for something else.
        usual = (Unit(each) for each in ("Msun", "Mpc", "km/s", "Msun/Mpc**3"))
        base = next((each for each in usual if each.dimensions == unit.dimensions), None)
        base = base or unit.get_base_equivalent("cgs")
        label = f"{float(unit.base_value / base.base_value)!r}*{base.expr}"
    return re.sub(r"(?<=\d)e\+", "e", label)


def _checked_name(key: Any) -> str:
    name = column_name(key)
    if not isinstance(name, str):
        raise TypeError('Only a whole column can be assigned, as in halos["name"] = values.')
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(
            f"{name!r} cannot name a column. Start with a letter, and use only ASCII letters, "
            "digits and _."
        )
    return str(name)


def check_new_name(name: str) -> None:
    """Refuse a name that no column of a user's may have."""
    is_structural = name in (*_STRUCTURAL, *_STRUCTURAL_IF_PRESENT, *_FLAG_COLUMNS)
    if RESERVED_NAMES.fullmatch(_checked_name(name)) or is_structural:
        raise ValueError(f"{name!r} means something else in a catalog. Choose another name.")


def _split(values: Any, record: Provenance, what: str) -> tuple[np.ndarray, Unit]:
    """Return the numbers of any kind of array, and their unit."""
    check_row_order(values, what)
    if np.ma.is_masked(values):
        raise ValueError(f"{what} has masked values. Fill them, as with .filled(np.nan).")
    is_listed = isinstance(values, list | tuple)
    unit = getattr(values[0], "units", None) if is_listed and values else None
    if isinstance(unit, Unit) and all(unit == getattr(each, "units", None) for each in values):
        values = np.array([each.d for each in values]), unit  # unconverted, so IDs stay exact
    if has_unit(values):
        if isinstance(values, np.ndarray) and values.dtype == bool:  # flags may be unyt arrays
            return np.asarray(values), Unit()
        return split_quantity(values, record.registry, what)
    if is_listed and any(has_unit(each) for each in values):
        raise ValueError(f"Only some values of {what} have a unit. Give all one, NaN too.")
    try:
        return np.asarray(values), Unit()
    except ValueError:
        raise ValueError(
            f"The rows of {what} differ in length. Give one number or three."
        ) from None


def _as_stored(numbers: np.ndarray, count: int, what: str) -> np.ndarray:
    """Return a copy with a row for each halo, of a type that every format holds."""
    if numbers.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers or booleans, not {numbers.dtype}.")
    if numbers.shape not in ((), (count,), (count, 3)):
        raise ValueError(
            f"{what} must have shape ({count},) or ({count}, 3), with a row for each halo, not "
            f"{numbers.shape}."
        )
    if numbers.dtype.kind == "u" and numbers.max(initial=0) > np.iinfo(np.int64).max:
        raise ValueError(f"{what} has integers beyond 2^63. Store them as .view(np.int64).")
    dtype = {"b": bool, "f": np.float64}.get(numbers.dtype.kind, np.int64)
    return np.full(numbers.shape or count, numbers, dtype)


def _check_place(table: HaloTable, name: str, new: dict[str, Column]) -> None:
    for each, column in new.items():
        if RESERVED_NAMES.fullmatch(each):
            raise ValueError(
                f"{each!r} means something else in a saved catalog, or to yt. Choose another name."
            )
        is_present = each in table.columns
        if each in _STRUCTURAL or (
            is_present and each in (*_STRUCTURAL_IF_PRESENT, *_FLAG_COLUMNS, *table.link_columns)
        ):
            raise ValueError(
                f"{each!r} cannot be assigned, since the catalog's members, links or order depend "
                "on it. Choose another name."
            )
        if each in _FLAG_COLUMNS and column.values.dtype != bool:
            raise ValueError(f"{each!r} is read as a flag. Give booleans, or choose another name.")
    if name in new and len(parts_of(table, name)) == 3:
        raise ValueError(f"{name!r} has three components. Give shape (n, 3), or another name.")
    if name not in new and name in table.columns:
        raise ValueError(f"{name!r} has one value for each halo. Give those, or another name.")


def _in_documented_unit(name: str, column: Column, label: str, record: Provenance) -> Column:
    """Convert new values of a standard column, whose unit its readers rely on."""
    given, wanted = (Unit(each, registry=record.registry) for each in (column.unit, label))
    if given.dimensions != wanted.dimensions:
        raise ValueError(
            f'{name!r} is a standard column, with the dimensions of "{label}", and these values '
            f'are in "{given}". Give them a unit of that kind, or choose another name.'
        )
    factor = given.base_value / wanted.base_value
    return Column(column.values if factor == 1 else column.values * factor, label)


def with_column(table: HaloTable, finder: Finder, key: Any, values: Any) -> HaloTable:
    """Return a table with a column added or replaced. Shape (n, 3) makes three."""
    name, record = _checked_name(key), table.record
    what = f"halos[{name!r}]"
    numbers, unit = _split(values, record, what)
    numbers, label = _as_stored(numbers, len(table), what), unit_label(unit, record)
    parse_unit(label, record.registry, what)  # or the saved file would not open
    is_vector = numbers.ndim == 2
    new = vector_columns(name, numbers, label) if is_vector else {name: Column(numbers, label)}
    _check_place(table, name, new)
    for standard in (*BASIC_PROPERTIES, *FULL_PROPERTIES, *finder.properties):
        for each in new.keys() & set(standard.column_names):
            new[each] = _in_documented_unit(each, new[each], standard.unit, record)
    of_trees = [each for each in record.tree_columns if each not in new]
    if len(of_trees) < len(record.tree_columns):
        table = replace(table, record=replace(record, tree_columns=of_trees))
    return table.with_columns(new)
