"""Checks of what users pass. Each takes the argument's name and value, and returns the value."""

import os
import re
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from unyt import Unit, UnitRegistry, unyt_array
from yt.data_objects.particle_filters import filter_registry
from yt.fields.derived_field import DerivedField
from yt.utilities.cosmology import Cosmology

from ..cosmology.epoch import Overdensity
from ..cosmology.from_astropy import (
    cosmology_from_astropy,
    is_astropy_cosmology,
    is_astropy_quantity,
    split_astropy,
    unit_as_text,
)
from ..cosmology.units import (
    DENSITY,
    LENGTH,
    Kind,
    any_source_registry,
    has_unit,
    read_quantity,
    split_quantity,
    unit_text_of,
)

Check = Callable[[str, Any], Any]
_TYPE_NAME = re.compile(
    r"all|nbody|io|halos|PartType\d+|dm|dark(_?matter)?|gas|stars?|halo|disk|bulge|bndry|n-body|sink",
    re.IGNORECASE,
)
_BYTE_SIZE = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b\s*")
_LEAST_BYTES = 1e4  # a smaller bare number must have been meant in some other unit
_LONGEST_LIST = 1000  # a longer one holds plain numbers, or is read as an array


def boolean(name: str, value: Any) -> bool:
    """Accept True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def is_dimensionless(value: Any) -> bool:
    """Tell whether a value has no unit, or one that is just the number 1."""
    if not has_unit(value):
        return True
    return isinstance(value, np.ndarray) and unit_text_of(value) in ("", "dimensionless")


def as_number(value: Any) -> Any:
    """Return one dimensionless value of yt, astropy or NumPy as Python's, and all else as it is."""
    is_one = isinstance(value, np.ndarray) and value.ndim == 0 and not np.ma.is_masked(value)
    return np.asarray(value).item() if is_one and is_dimensionless(value) else value


def as_native(name: str, value: Any) -> Any:
    """Respell an option's value with unyt's quantities, pairs, plain numbers and field keys."""
    value = field_key(as_number(value))
    if is_astropy_quantity(value):
        numbers, unit = split_astropy(value, name)
        return (numbers[()], unit) if unit else numbers
    if isinstance(value, Mapping):
        return {field_key(key): as_native(name, item) for key, item in value.items()}
    if type(value) not in (list, tuple) or len(value) > _LONGEST_LIST:
        return value
    if has_unit(value) and not isinstance(value[1], np.ndarray):  # a pair
        unit = value[1] if isinstance(value[1], str | Unit) else unit_as_text(value[1])
        return field_key(value[0]), unit
    if has_unit(value) and not any(map(is_dimensionless, value)):
        numbers, unit = split_quantity(value, any_source_registry(), name)
        return (numbers, str(unit)) if is_astropy_quantity(value[0]) else unyt_array(numbers, unit)
    return type(value)(as_native(name, item) for item in value)


def whole_number(name: str, value: Any) -> int:
    """Accept an integer, or a float that is exactly one, as yt returns counts and identifiers."""
    plain = as_number(value)
    is_whole = isinstance(plain, Integral) or (
        isinstance(plain, Real) and abs(float(plain)) < 2**53 and float(plain).is_integer()
    )
    if isinstance(plain, bool) or not is_whole:
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    return int(plain)


def integer(minimum: int, maximum: int = 2**62) -> Check:
    """Accept a whole number in a range."""

    def check(name: str, value: Any) -> int:
        whole = whole_number(name, value)
        if not minimum <= whole <= maximum:
            limit = f"at least {minimum}" if whole < minimum else f"at most {maximum}"
            raise ValueError(f"{name} must be {limit}, not {whole}.")
        return whole

    return check


def bin_count(name: str, value: Any, unit: str) -> int:
    """Accept a number of bins, where edges with a unit such as `unit` would also do."""
    if isinstance(as_number(value), list | tuple | np.ndarray):
        raise TypeError(f'The edges in {name} need a unit, as in {name}=(edges, "{unit}").')
    return int(integer(1, 10**5)(name, value))


def text(name: str, value: Any) -> str:
    """Accept a string that is not empty."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}.")
    if not value:
        raise ValueError(f"{name} is empty. Leave it out for the default.")
    return value


def folder(name: str, value: Any) -> str:
    """Accept a path."""
    return text(name, os.fspath(value) if isinstance(value, os.PathLike) else value)


def byte_size(name: str, value: Any) -> float:
    """Accept "8 GB", (8, "GB") or a number of bytes. A GB is 10^9 bytes, and a GiB 2^30."""
    is_pair, size = isinstance(value, tuple | list) and len(value) == 2, 0.0
    if match := _BYTE_SIZE.fullmatch(
        (" ".join(map(str, value)) if is_pair else str(value)).lower()
    ):
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    elif isinstance(value, Real) and float(value) >= _LEAST_BYTES:
        size = float(value)
    if not 0 < size < np.inf:
        raise ValueError(f'{name} must be a size such as "8 GB" or "500 MB", not {value!r}.')
    return size


def number(above: float = 0.0, up_to: float = np.inf) -> Check:
    """Accept a finite number over `above`, and no greater than `up_to`."""

    def check(name: str, value: Any) -> float:
        value = as_number(value)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a plain number, not {value!r}.")
        if not (above < float(value) <= up_to and np.isfinite(float(value))):
            upper = f" and at most {up_to:g}" if np.isfinite(up_to) else ""
            raise ValueError(f"{name} must be finite, over {above:g}{upper}, not {value}.")
        return float(value)

    return check


def not_negative(name: str, value: Any) -> float:
    """Accept a finite number of zero or more."""
    value = as_number(value)
    if isinstance(value, Real) and not isinstance(value, bool) and value == 0:
        return 0.0
    return float(number()(name, value))


def one_of(*choices: Any) -> Check:
    """Accept one of a few strings or booleans."""

    def check(name: str, value: Any) -> Any:
        plain = value.item() if isinstance(value, np.generic) else as_number(value)
        plain = int(plain) if isinstance(plain, float) and plain.is_integer() else plain
        if not any(type(plain) is type(choice) and plain == choice for choice in choices):
            raise ValueError(f"{name} must be one of {list(choices)}, not {value!r}.")
        return plain

    return check


def positive(kind: Kind, may_be_infinite: bool = False) -> Check:
    """Accept one positive quantity. It is converted later, in the source's units."""

    def check(name: str, value: Any) -> Any:
        numbers, _ = read_quantity(value, kind, any_source_registry(), name)
        if numbers.shape != ():
            raise ValueError(f"{name} must be one {kind.name}, not shape {numbers.shape}.")
        if not (numbers > 0 and (may_be_infinite or np.isfinite(numbers))):
            raise ValueError(f"{name} must be a positive, finite {kind.name}, not {value!r}.")
        return value

    return check


def read_positive(value: Any, kind: Kind, registry: UnitRegistry, name: str) -> float:
    """Check one positive quantity, and return it in `kind.unit`."""
    number, size = read_quantity(positive(kind)(name, value), kind, registry, name)
    return float(number) * size


def per_axis_lengths(name: str, value: Any) -> Any:
    """Accept one finite length, or one for each axis."""
    numbers, _ = read_quantity(value, LENGTH, any_source_registry(), name)
    if numbers.shape not in ((), (3,)) or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be one finite length or three, not {value!r}.")
    return value


def box_size(name: str, value: Any) -> Any:
    """Accept one positive length, or one for each axis."""
    numbers, _ = read_quantity(per_axis_lengths(name, value), LENGTH, any_source_registry(), name)
    if (numbers <= 0).any():
        raise ValueError(f"{name} must be positive, not {value!r}.")
    return value


def periodic(name: str, value: Any) -> np.ndarray:
    """Accept one boolean, or one for each axis."""
    flags = np.asarray(value)
    if flags.dtype != bool or flags.shape not in ((), (3,)):
        raise TypeError(f"{name} must be True, False or three of them, not {value!r}.")
    return np.broadcast_to(flags, 3).copy()


def axis(name: str, value: Any) -> str:
    """Accept an axis by name or number."""
    chosen = one_of("x", "y", "z", 0, 1, 2)(name, value)
    return chosen if isinstance(chosen, str) else "xyz"[chosen]


def cosmology(name: str, value: Any) -> Cosmology:
    """Accept one of yt's cosmologies, or one of astropy's, which becomes yt's."""
    if is_astropy_cosmology(value):
        value = cosmology_from_astropy(value, name)
    if not isinstance(value, Cosmology):
        raise TypeError(
            f"{name} must be a yt.utilities.cosmology.Cosmology or an astropy cosmology, not "
            f"{type(value).__name__}."
        )
    h = float(value.hubble_constant.to_value("km/s/Mpc")) / 100
    if not (0 < h < 10 and 0 < value.omega_matter < np.inf):
        raise ValueError(
            f"{name} has hubble_constant={h:g} and omega_matter={value.omega_matter:g}. Both "
            "must be positive, and hubble_constant is in units of 100 km/s/Mpc."
        )
    return value


redshift = number(above=-1.0)


def read_overdensity(value: Any, registry: UnitRegistry, name: str = "overdensity") -> Overdensity:
    """Interpret "200c", "200m", "vir", a multiple of the critical density, or a density."""
    if has_unit(value):
        return Overdensity("absolute", read_positive(value, DENSITY, registry, name))
    if not isinstance(value, str):
        return Overdensity("c", number()(name, value))
    if value == "vir":
        return Overdensity("vir")
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)([cm])", value)
    if match is None:
        raise ValueError(
            f'{name} must look like "200c", "200m" or "vir", or be a density, not {value!r}.'
        )
    return Overdensity("c" if match[2] == "c" else "m", number()(name, float(match[1])))


def overdensity(name: str, value: Any) -> Any:
    """Accept what `read_overdensity` reads."""
    read_overdensity(value, any_source_registry(), name)
    return value


def exact_integers(name: str, values: Any) -> np.ndarray:
    """Convert IDs to int64, refusing any that are or would be rounded."""
    array = np.asarray(values)
    if array.size == 0:
        return array.astype(np.int64)
    if array.dtype.kind == "f":
        limit = 2.0 ** (np.finfo(array.dtype).nmant + 1)
        if not (np.abs(array).max() < limit and (array == np.rint(array)).all()):
            raise ValueError(
                f"{name} must be whole numbers, and {array.dtype} holds those exactly only "
                f"below {limit:.0f}. Pass an integer array."
            )
    elif array.dtype.kind not in "iu":
        raise TypeError(f"{name} must be integers of at most 64 bits, not {array.dtype}.")
    elif array.dtype.kind == "u" and int(array.max()) >= 2**63:
        raise ValueError(
            f"{name} reach {array.max()}, beyond a signed 64-bit integer. Pass "
            'ids.astype("int64") to use them wrapped to negative values.'
        )
    return array.astype(np.int64, copy=False)


def field_key(value: Any) -> Any:
    """Return the key of a field such as ``ds.fields.gas.density``, and all else as it is."""
    return value.name if isinstance(value, DerivedField) else value


def is_field_name(value: Any) -> bool:
    """Tell whether a value names a particle field, as "name" or ("type", "name")."""
    parts = value if isinstance(value, tuple) and len(value) == 2 else (value,)
    return all(isinstance(part, str) for part in parts)


def is_typed_field(value: Any) -> bool:
    """Tell yt's key ("type", "name") from a tuple of two fields, by the usual names of types."""
    if not isinstance(value, tuple) or len(value) != 2 or not is_field_name(value):
        return False
    return value[0] in filter_registry or _TYPE_NAME.fullmatch(value[0]) is not None
