"""Units. Kernels work in the source's own, so that its arrays need no conversion."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from unyt import Unit, UnitRegistry, dimensions, physical_constants, unyt_array
from unyt.exceptions import UnitParseError

from ..yt_compat import quicken
from .epoch import Epoch
from .from_astropy import is_astropy_quantity, is_astropy_unit, split_astropy, unit_as_text

GRAVITY = float(physical_constants.G.to_value("Mpc*(km/s)**2/Msun"))
_MEGAPARSEC = Unit("Mpc").base_value
CROSSING_SECONDS = _MEGAPARSEC / 1000  # to go a Mpc at 1 km/s
_COMOVING = re.compile(r".*(m|pc|AU|au)cm")
# unyt evaluates unit strings as Python, so only names, numbers and arithmetic may reach it.
_UNIT_SYNTAX = re.compile(r"(?:sqrt\(|[^\W\d_]\w*+(?!\s*[(.])|\d+\.?\d*(?:e-?\d+)?|[-*/()\s%])*+")
_POWER_OF_A_NUMBER = re.compile(r"\b[\d.]+[\s)]*\*\*")  # a tower of them never finishes
# Those of yt's code units, other than the length, that a catalog takes from its source.
CODE_DIMENSIONS = {
    "code_mass": dimensions.mass,
    "code_velocity": dimensions.velocity,
    "code_time": dimensions.time,
    "code_density": dimensions.density,
    "code_pressure": dimensions.pressure,
    "code_specific_energy": dimensions.specific_energy,
    "code_temperature": dimensions.temperature,
    "code_metallicity": dimensions.dimensionless,
}


@dataclass(frozen=True)
class Kind:
    """A physical dimension, with the unit in which this package holds it."""

    name: str
    unit: str


LENGTH = Kind("length", "Mpc")
MASS_KIND = Kind("mass", "Msun")
VELOCITY_KIND = Kind("velocity", "km/s")
DENSITY = Kind("density", "Msun/Mpc**3")
ACCELERATION = Kind("acceleration", "km**2/s**2/Mpc")


@cache
def _registry(
    redshift: float,
    h: float | None,
    code_length: float | None,
    width: float | None,
    code_units: tuple[tuple[str, float], ...],
) -> UnitRegistry:
    registry = quicken(UnitRegistry())
    for name, size in code_units:
        registry.add(name, float(size), CODE_DIMENSIONS[name])
    registry.add("a", 1 / (1 + redshift), dimensions.dimensionless)
    if h is not None:
        registry.add("h", h, dimensions.dimensionless, "h")
    for name in ("m", "pc", "AU", "au"):
        proper = Unit(name).base_value / (1 + redshift)
        label = f"\\rm{{{name}}}/(1+z)"
        registry.add(f"{name}cm", proper, dimensions.length, label, prefixable=True)
    for name, length in (("code_length", code_length), ("unitary", width)):
        if length is not None:
            registry.add(name, length * _MEGAPARSEC, dimensions.length)
    return registry


def make_registry(
    epoch: Epoch,
    code_length: float | None = None,
    width: float | None = None,
    code_units: Mapping[str, float] | None = None,
) -> UnitRegistry:
    """Return a registry with comoving units, h, the lengths given in Mpc, and code units in SI."""
    h = None if epoch.cosmology is None else epoch.little_h
    known = tuple(each for each in (code_units or {}).items() if each[0] in CODE_DIMENSIONS)
    return _registry(epoch.redshift, h, code_length, width, known)


def any_source_registry() -> UnitRegistry:
    """Return a registry with every unit that a source may define, for checking dimensions."""
    return _registry(0.0, 1.0, 1.0, 1.0, tuple((name, 1.0) for name in CODE_DIMENSIONS))


def is_plain_unit(text: str) -> bool:
    """Tell whether text holds only names, numbers and arithmetic, so that unyt may read it."""
    return bool(_UNIT_SYNTAX.fullmatch(text) and not _POWER_OF_A_NUMBER.search(text))


def parse_unit(text: str, registry: UnitRegistry, name: str) -> Unit:
    """Parse a unit string, or raise an error about the argument `name`."""
    try:
        if is_plain_unit(text):
            return Unit(text, registry=registry)
    except (UnitParseError, TypeError, ValueError):
        pass
    if "h" not in registry and re.search(r"\bh\b", text):
        raise ValueError(f"{name} is in {text!r}, but h is unknown. Pass cosmology=.")
    raise ValueError(f"{name} has the unit {text!r}, which is not known here.")


def comoving_power(unit: Unit) -> float:
    """Return the power to which a unit holds comoving lengths."""
    powers = unit.expr.as_powers_dict()
    return float(sum(power for atom, power in powers.items() if _COMOVING.fullmatch(str(atom))))


def scale_factor_of(registry: UnitRegistry) -> float:
    """Return the scale factor that a registry's comoving units assume."""
    return float(Unit("pccm", registry=registry).base_value / Unit("pc").base_value)


def _is_quantity(value: Any) -> bool:
    return isinstance(value, unyt_array) or is_astropy_quantity(value)


def _is_pair(value: Any) -> bool:
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    return isinstance(value[1], str | Unit) or is_astropy_unit(value[1])


def has_unit(value: Any) -> bool:
    """Tell whether a value is a quantity of unyt or astropy, several, or a (value, unit) pair."""
    is_listed = isinstance(value, tuple | list) and len(value) > 0 and all(map(_is_quantity, value))
    return is_listed or _is_pair(value) or _is_quantity(value)


def unit_text_of(quantity: Any) -> str:
    """Spell the unit of a unyt or astropy quantity as unyt would."""
    return str(quantity.units) if isinstance(quantity, unyt_array) else unit_as_text(quantity.unit)


def split_quantity(value: Any, registry: UnitRegistry, name: str) -> tuple[np.ndarray, Unit]:
    """Split anything that `has_unit` into numbers, not copied, and a unit."""
    if is_astropy_quantity(value):
        value = split_astropy(value, name)
    if isinstance(value, unyt_array):
        numbers, unit = value.view(np.ndarray), value.units
    elif not _is_pair(value):
        parts = [unyt_array(*split_quantity(each, registry, name)) for each in value]
        unit = parts[0].units
        if any(each.units.dimensions != unit.dimensions for each in parts):
            raise ValueError(f"The values in {name} are not all of one kind: {value!r}.")
        numbers = np.array([each.d * (each.units.base_value / unit.base_value) for each in parts])
    elif has_unit(value[0]):
        raise TypeError(f"{name} has two units. Pass the quantity alone, without {value[1]!r}.")
    else:
        if np.ma.is_masked(value[0]):
            raise ValueError(f"{name} has masked values. Remove or fill them.")
        numbers, unit = np.asarray(value[0]), value[1]
        if not isinstance(unit, Unit):
            unit = parse_unit(unit if isinstance(unit, str) else unit_as_text(unit), registry, name)
    if numbers.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {numbers.dtype}.")
    return numbers, unit


def read_quantity(
    value: Any, kind: Kind, registry: UnitRegistry, name: str
) -> tuple[np.ndarray, float]:
    """Return a quantity's numbers, not copied, and the size of their unit in `kind.unit`."""
    if not has_unit(value):
        raise TypeError(
            f"{name} needs a unit: pass a unyt or astropy quantity, or a pair such as "
            f'({name}, "{kind.unit}"), not a plain {type(value).__name__}.'
        )
    numbers, unit = split_quantity(value, registry, name)
    target = Unit(kind.unit)
    if unit.dimensions != target.dimensions:
        raise ValueError(f'{name} must be a {kind.name}, such as "{kind.unit}", not "{unit}".')
    size = float(unit.base_value / target.base_value)
    if power := comoving_power(unit):
        # Comoving means comoving here, whichever redshift the quantity was made at.
        size *= (scale_factor_of(registry) / scale_factor_of(unit.registry)) ** power
    return numbers, size


@dataclass(frozen=True)
class Units:
    """The working units: proper Mpc, Msun and km/s per unit of the particle arrays."""

    length: float
    mass: float
    velocity: float
    registry: UnitRegistry
    code_units: Mapping[str, float] = field(default_factory=dict)  # a yt dataset's, in SI

    @property
    def density(self) -> float:
        """Msun/Mpc^3 per working unit."""
        return self.mass / self.length**3

    @property
    def gravity(self) -> float:
        """Newton's constant in working units."""
        return GRAVITY * self.mass / (self.length * self.velocity**2)

    def to_length(self, value: Any, name: str) -> Any:
        """Convert a user's length, or array of lengths, to working units."""
        numbers, size = read_quantity(value, LENGTH, self.registry, name)
        return numbers.astype(np.float64)[()] * (size / self.length)

    def from_length(self, length: Any) -> unyt_array:
        """Convert working lengths to proper kpc."""
        return length * (1000 * self.length) * Unit("kpc", registry=self.registry)
