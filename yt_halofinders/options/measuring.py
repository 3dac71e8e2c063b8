"""The options that ask for further columns, and the shells of profiles."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cosmology.units import LENGTH, any_source_registry, has_unit, read_quantity
from . import validators
from .options import suggest

OPERATIONS = ("sum", "mean", "min", "max")
INNERMOST = 0.02  # the least edge of a profile's shells, over the greatest
GROUPS = (
    *("kinematics", "shapes", "star_formation", "metals"),
    *("black_holes", "gas_phases", "flows"),
)
_EXAMPLE = '{"xray": (("gas", "xray_emissivity"), "mean", ("gas", "mass"))}'


def column_part(option: str, name: Any) -> str:
    """Check a name that becomes a part of columns' names."""
    if not isinstance(name, str) or not re.fullmatch(r"\w+", name, re.ASCII):
        raise ValueError(
            f"The names in {option} become parts of column names, so they may hold only letters, "
            f"digits and underscores, unlike {name!r}."
        )
    return name


def radius(name: str, value: Any) -> Any:
    """Check a radius column's name, or one length."""
    value = validators.as_native(name, value)
    if isinstance(value, str):
        return value
    if not has_unit(value):
        raise TypeError(
            f'{name} is a radius column, such as "r200c", or a length with its unit, such as '
            f'(30, "kpc"), not {value!r}.'
        )
    numbers, _ = read_quantity(value, LENGTH, any_source_registry(), name)
    if numbers.size != 1 or not 0 < numbers.item() < np.inf:
        raise ValueError(f"{name} must be one positive, finite length, not {value!r}.")
    return value


def _listed(value: Any) -> list[Any]:
    if isinstance(value, set):
        return sorted(value, key=str)
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _names(name: str, value: Any, example: str) -> tuple[str, ...]:
    names = _listed(value)
    if not all(isinstance(each, str) for each in names):
        raise TypeError(f"{name} takes one name or a list, such as {example}, not {value!r}.")
    return tuple(dict.fromkeys(map(str, names)))


def include(name: str, value: Any) -> Any:
    """Check groups of columns. Return their names, or "all"."""
    names = _names(name, value, '["kinematics", "flows"]')
    for each in names:
        if each not in (*GROUPS, "all"):
            aside = ' Light comes from bands=["V"].' * (each == "light")
            raise ValueError(
                f"{name} has no group {each!r}. {suggest(each, (*GROUPS, 'all'))}{aside}"
            )
    return "all" if "all" in names else names


def groups_in(value: Any) -> tuple[str, ...]:
    """Return the groups that a checked or a recorded `include` names."""
    return GROUPS if value == "all" else tuple(value or ())


def bands(name: str, value: Any) -> tuple[str, ...]:
    """Check the names of bands. Whether the table has them is checked once it is read."""
    return tuple(column_part(name, each) for each in _names(name, value, '["V", "r"]'))


def _column(values: Any) -> Any:
    return (
        np.asarray(values)
        if getattr(values, "unit", None) is None
        else getattr(values, "quantity", values)
    )


def stellar_population(name: str, value: Any) -> Any:
    """Accept columns by name, a path, or one of pynbody's tables."""
    if isinstance(value, str | os.PathLike | Mapping) or hasattr(value, "get_flux_normalization"):
        return value
    if hasattr(value, "keys"):  # a table of astropy or pandas
        return validators.as_native(name, {key: _column(value[key]) for key in value.keys()})  # noqa: SIM118
    raise TypeError(
        f"{name} must be a dict or a table of ages, metallicities and magnitudes, a path, or "
        f"one of pynbody's SSPTables, not {type(value).__name__}."
    )


def overdensities(name: str, value: Any) -> tuple[str, ...]:
    """Check overdensities. Return each as a word such as "2500c"."""
    found = []
    is_density = has_unit(value) and not (
        isinstance(value, list | tuple) and isinstance(value[0], str)
    )
    for each in [value] if is_density else _listed(value):
        word = validators.read_overdensity(each, any_source_registry(), name).describe()
        if not isinstance(word, str):
            raise ValueError(f'{name} names columns, so each must look like "2500c" or "100m".')
        found.append(word)
    return tuple(dict.fromkeys(found))


def field_name(name: str, value: Any) -> Any:
    """Check the name of one of yt's fields, or of a field of `Particles`."""
    key = validators.field_key(value)
    key = tuple(key) if isinstance(key, list) else key
    is_pair = isinstance(key, tuple) and len(key) == 2 and all(isinstance(x, str) for x in key)
    if not is_pair and not isinstance(key, str):
        raise TypeError(f'{name} must name a field, such as ("gas", "density"), not {value!r}.')
    return key


def _reduction(key: str, entry: Any) -> tuple[Any, ...]:
    if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
        raise TypeError(f"fields[{key!r}] must hold a field and an operation, as in {_EXAMPLE}.")
    field, operation, *weight = entry
    if not isinstance(operation, str) or operation not in OPERATIONS:
        raise ValueError(
            f"The second item of fields[{key!r}] must be one of {OPERATIONS}, not {operation!r}. "
            f"Write it as in {_EXAMPLE}."
        )
    weight = [each for each in weight if each is not None]
    if operation == "mean" and not weight:
        raise ValueError(f"The mean in fields[{key!r}] needs a weight, as in {_EXAMPLE}.")
    if operation != "mean" and weight:
        raise ValueError(f'Only "mean" takes a weight. Remove it from fields[{key!r}].')
    field, *weight = (field_name(f"fields[{key!r}]", each) for each in (field, *weight))
    return field, operation, *weight


def fields(name: str, value: Any) -> dict[str, tuple[Any, ...]]:
    """Check the fields to reduce. Return each one's field, operation and weight, if it has one."""
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict such as {_EXAMPLE}, not {value!r}.")
    return {column_part(name, key): _reduction(key, entry) for key, entry in value.items()}


def are_lengths(bins: Any) -> bool:
    """Tell edges that are lengths from a count, and from multiples of a scale."""
    return has_unit(bins) and not validators.is_dimensionless(bins)


def rising_edges(edges: Any) -> np.ndarray:
    """Refuse numbers that cannot be the edges of shells."""
    edges = np.asarray(edges)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all():
        raise ValueError("bins must be a number of shells, or two or more finite edges.")
    if edges[0] < 0 or (edges[1:] <= edges[:-1]).any():
        raise ValueError("The edges in bins must rise, from zero or above.")
    return np.asarray(edges)


def scaled_edges(bins: Any) -> np.ndarray:
    """Check a number of shells, or their edges in units of a scale. Return the edges."""
    if np.ndim(bins) == 0:
        count = validators.bin_count("bins", bins, "kpc")
        return np.append(0, np.geomspace(1, INNERMOST, count)[::-1])
    if np.asarray(bins).dtype.kind not in "fiu":
        raise TypeError(f"bins must be a number of shells, or their edges, not {bins!r}.")
    return rising_edges(bins)


def check_shell_bins(bins: Any) -> None:
    """Check a number of shells, or their edges as lengths."""
    if has_unit(bins):
        rising_edges(read_quantity(bins, LENGTH, any_source_registry(), "bins")[0])
    else:
        validators.bin_count("bins", bins, "kpc")
