"""The options `apertures` and `fields`, and the shells of profiles."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cosmology.units import (
    LENGTH,
    any_source_registry,
    comoving_power,
    has_unit,
    read_quantity,
    split_quantity,
)
from . import validators

OPERATIONS = ("sum", "mean", "min", "max")
INNERMOST = 0.02  # the least edge of a profile's shells, over the greatest
_EACH = "Each of apertures"
_EXAMPLE = '{"xray": (("gas", "xray_emissivity"), "mean", ("gas", "mass"))}'


def _column_part(option: str, name: Any) -> str:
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


def _suffix(aperture: Any) -> str:
    if isinstance(aperture, str):
        return aperture
    registry = any_source_registry()
    unit = split_quantity(aperture, registry, _EACH)[1]
    numbers, size = read_quantity(aperture, LENGTH, registry, _EACH)
    kpc = 1000 * size * numbers.item()
    varies = comoving_power(unit) or re.search(r"\b(h|a|unitary|code_\w+)\b", str(unit))
    if varies or abs(kpc - round(kpc)) > 1e-7 * kpc:
        raise ValueError(
            f"The aperture {numbers.item():g} {unit} is not a whole number of proper kpc, so it "
            f'needs a name: apertures={{"core": ({numbers.item():g}, "{unit}")}}.'
        )
    return f"{round(kpc)}kpc"


def _listed(value: Any) -> list[Any]:
    """Tell one aperture from several, which may be an array of lengths."""
    is_sequence = isinstance(value, list | tuple)
    if is_sequence and any(map(has_unit, value)):
        return list(value)
    if has_unit(value) and not (is_sequence and isinstance(value[0], str)):
        numbers, unit = split_quantity(value, any_source_registry(), _EACH)
        return (
            [(each, str(unit)) for each in np.ravel(numbers).tolist()] if numbers.ndim else [value]
        )
    return list(value) if is_sequence else [value]


def apertures(name: str, value: Any) -> dict[str, Any]:
    """Check apertures. Return each one's radius column or length, by the suffix of its columns."""
    if isinstance(value, Mapping):
        return {_column_part(name, key): radius(_EACH, x) for key, x in value.items()}
    checked = [radius(_EACH, each) for each in _listed(value)]
    return {_suffix(each): each for each in checked}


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
    return {_column_part(name, key): _reduction(key, entry) for key, entry in value.items()}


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
