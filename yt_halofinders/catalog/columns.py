"""A table's columns as users get them: by name, with units, and x, y and z together."""

from itertools import count, takewhile
from typing import Any

import numpy as np
from unyt import unyt_array, unyt_quantity

from ..model.halo_table import Column, HaloTable, take_rows
from ..options import validators
from ..options.options import suggest

_FLAGS_WITH_UNITS = ("supercluster_candidate",)
# What users try first, since a printed catalog has most of these as its headings.
_SHORT_NAMES = {
    **{name: f"particle_{name}" for name in ("mass", "position", "velocity")},
    **{axis: f"particle_position_{axis}" for axis in "xyz"},
    **{"id": "particle_identifier", "original": "original_identifier"},
    **{"members": "particle_number", "radius": "virial_radius"},
}


class _FlagsWithUnits(unyt_array):
    """The flags of the first release, which stay unyt arrays, but take &, |, ^ and ~."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if "out" in keywords:
            keywords["out"] = tuple(map(np.asarray, keywords["out"]))
        if ufunc.__name__.startswith(("bitwise", "invert")):
            return getattr(ufunc, method)(*map(np.asarray, inputs), **keywords)
        plain = (each.view(unyt_array) if isinstance(each, type(self)) else each for each in inputs)
        return getattr(ufunc, method)(*plain, **keywords)


def column_name(key: Any) -> Any:
    """Take the particle type off a key such as ("halos", "vmax"), as a catalog has in yt."""
    key = validators.field_key(key)
    is_of_halos = isinstance(key, tuple) and len(key) == 2 and key[0] in ("halos", "all", "nbody")
    return key[1] if is_of_halos and isinstance(key[1], str) else key


def parts_of(table: HaloTable, name: Any) -> list[str]:
    """Return the stored columns behind a name: itself, its components, or none."""
    if not isinstance(name, str):
        return []
    if name in table.columns:
        return [name]
    # An aperture's name comes after the axis.
    for at in (len(name), *(at for at, letter in enumerate(name) if letter == "_")):
        parts = [f"{name[:at]}_{axis}{name[at:]}" for axis in "xyz"]
        if all(each in table.columns for each in parts):
            return parts
    # Another finder's column may have a value for each particle type.
    numbered = list(takewhile(table.columns.__contains__, (f"{name}_{at}" for at in count())))
    return numbered if len(numbered) > 1 and table.record.is_imported else []


def with_units(table: HaloTable, name: str, stored: Column) -> Any:
    """Return a copy of some values of a table's column, as users get them."""
    values, unit = np.array(stored.values), stored.unit
    if values.dtype == bool:  # unyt refuses & and ~
        is_released = name in _FLAGS_WITH_UNITS or table.record.selection is None
        return _FlagsWithUnits(values, "") if is_released and values.ndim else values[()]
    make = unyt_array if values.ndim else unyt_quantity
    column = make(values, unit, registry=table.record.registry)
    return column.to("Mpc") if unit == "code_length" else column


def _advice(table: HaloTable, name: str) -> str:
    meant = _SHORT_NAMES.get(name.lower(), name.lower())
    return f"Its name is {meant!r}." if parts_of(table, meant) else suggest(name, table.columns)


def no_attribute(owner: str, table: HaloTable, name: str) -> AttributeError:
    """Return the error for a missing attribute, which tells how to get a column of that name."""
    meant = _SHORT_NAMES.get(name, name)
    advice = f' It is a column: write {owner}["{meant}"].' if parts_of(table, meant) else ""
    return AttributeError(f"{owner} has no attribute {name!r}.{advice}")


def read_column(table: HaloTable, key: Any, row: int | None = None) -> Any:
    """Return a copy of a column or of one row of it, or of three with the axes last."""
    name = column_name(key)
    if not isinstance(name, str):
        raise TypeError(f'Name a column, such as "particle_mass", not {key!r}.')
    if not (names := parts_of(table, name)):
        raise KeyError(f"This catalog has no column {name!r}. {_advice(table, name)}")
    if row is None:
        stored = table.rows_of(names, 0, len(table))
    else:
        stored = take_rows(table.rows_of(names, row, row + 1), 0)
    parts = [with_units(table, *each) for each in stored.items()]
    if len(parts) == 1:
        return parts[0]
    if any(each.dtype == bool for each in parts):
        return np.stack(list(map(np.asarray, parts)), axis=-1)
    unit = parts[0].units
    numbers = [each.d if each.units == unit else each.to_value(unit) for each in parts]
    return unyt_array(np.stack(numbers, axis=-1), unit)


def check_row_order(values: Any, what: str) -> None:
    """Refuse a pandas column that has been sorted, whose values would go to the wrong halos."""
    if not getattr(getattr(values, "index", None), "is_monotonic_increasing", True):
        raise ValueError(
            f"The pandas index of {what} is not in the order of the halos. Pass .sort_index(), "
            "or .to_numpy() if the values are in that order."
        )
