"""How to get the quantities of gas and stars from a snapshot's fields. The defaults are yt's."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from unyt import physical_constants

from ...cosmology.epoch import Epoch
from ...model.fields import (
    AGE,
    BIRTH_MASS,
    ENERGY,
    FIELDS,
    FORMATION_RATE,
    METALLICITY,
    TEMPERATURE,
)
from .header_values import HeaderValues, differs, epoch_of, units_of

KELVIN_PER_ENERGY = float((physical_constants.mp / physical_constants.kb).to_value("K*s**2/km**2"))
_IONIZED_WEIGHT = 0.59  # of primordial gas
_STEPS, _EARLIEST = 2**14, 1e-3  # of the table of ages; the earliest is a share of today's a


class Conversion(NamedTuple):
    """A function from some fields, as yt's arrays, to plain numbers in a quantity's unit.

    The `note` says what it assumes, for the catalog to record.
    """

    fields: tuple[str, ...]
    convert: Callable[..., np.ndarray]
    note: str = ""


def first_of(has_field: Callable[[str], bool], *names: str) -> str | None:
    """Return the first of some fields that exists."""
    return next(filter(has_field, names), None)


def in_unit(quantity: str, has_field: Callable[[str], bool], *names: str) -> dict[str, Conversion]:
    """Take a quantity from the first of some fields, whose unit yt knows."""
    name, unit = first_of(has_field, *names), FIELDS[quantity].unit
    return {quantity: Conversion((name,), lambda values: values.to_value(unit))} if name else {}


def stored_times(quantity: str, name: str | None, size: float) -> dict[str, Conversion]:
    """Take a quantity from a stored field, if there is one, whose unit has this size."""
    return {quantity: Conversion((name,), lambda values: values.d * size)} if name else {}


def scaled(conversion: Conversion, factor: float) -> Conversion:
    """Multiply a conversion's results by a factor."""
    convert = conversion.convert
    return (
        conversion if factor == 1 else conversion._replace(convert=lambda *x: factor * convert(*x))
    )


def mass_unit_of(ds: Any, stated: HeaderValues) -> float:
    """Return the Msun of a stored mass, as the catalog has it: yt's, unless that is wrong."""
    yts = float(ds.mass_unit.to_value("Msun"))
    return stated.mass if stated.mass and differs(yts, stated.mass) else yts


def _lookback_table(epoch: Epoch) -> tuple[np.ndarray, np.ndarray]:
    """Return values of log(a) up to the epoch's, and the time since each in Gyr."""
    cosmology = epoch.require_cosmology("The age of a star")
    logs = np.linspace(np.log(_EARLIEST), 0, _STEPS + 1) - np.log1p(epoch.redshift)
    rates = cosmology.hubble_parameter(np.expm1(-(logs[1:] + logs[:-1]) / 2)).to_value("1/Gyr")
    return logs, np.append(np.cumsum((np.diff(logs) / rates)[::-1])[::-1], 0)


def ages_from(ds: Any, name: str | None, stated: HeaderValues) -> dict[str, Conversion]:
    """Take ages from a stored birth: a scale factor in a cosmological run, or else a time."""
    if name is None:
        return {}
    epoch = epoch_of(ds, stated)
    if epoch.cosmology is None:
        now, unit = (float(each.to_value("Gyr")) for each in (ds.current_time, ds.time_unit))
        ages = Conversion((name,), lambda birth: now - birth.d * unit)
        speed = units_of(ds)["velocity"]  # the unit of time is that of length over this
        is_wrong = stated.velocity is not None and differs(speed, stated.velocity)
        return {AGE: scaled(ages, speed / (stated.velocity or 1) if is_wrong else 1)}
    table = cache(lambda: _lookback_table(epoch))

    def convert(birth: Any) -> np.ndarray:
        # Winds, and stars of the initial conditions, have no scale factor of birth.
        return np.asarray(np.interp(np.log(np.where(birth.d > 0, birth.d, np.nan)), *table()))

    return {AGE: Conversion((name,), convert)}


def _gamma_less_one(ds: Any) -> float:
    gamma = float(getattr(ds, "gamma", 5 / 3))  # near 1, it stands for cooling and not for the gas
    return gamma - 1 if gamma > 1.01 else 2 / 3


def _temperature_from(found: dict[str, Conversion], ds: Any) -> dict[str, Conversion]:
    if (energy := found.get(ENERGY)) is None:
        return {}
    factor = _gamma_less_one(ds) * KELVIN_PER_ENERGY * _IONIZED_WEIGHT
    note = f"from internal energy, for a molecular weight of {_IONIZED_WEIGHT}"
    return {TEMPERATURE: Conversion(energy.fields, lambda *x: factor * energy.convert(*x), note)}


def _energy_from_others(ds: Any, has_field: Callable[[str], bool]) -> dict[str, Conversion]:
    unit, factor = FIELDS[ENERGY].unit, 1 / _gamma_less_one(ds)
    if has_field("pressure") and has_field("density"):
        fields = "pressure", "density"
        return {ENERGY: Conversion(fields, lambda p, rho: factor * (p / rho).to_value(unit))}
    if has_field("temperature"):
        factor /= KELVIN_PER_ENERGY * _IONIZED_WEIGHT
        return {ENERGY: Conversion(("temperature",), lambda values: factor * values.to_value("K"))}
    return {}


def usual_conversions(ds: Any, has_field: Callable[[str], bool]) -> dict[str, Conversion]:
    """Return the conversions for fields that have yt's usual names."""
    found = in_unit(ENERGY, has_field, "specific_thermal_energy")
    found = found or _energy_from_others(ds, has_field)
    found |= in_unit(TEMPERATURE, has_field, "temperature") or _temperature_from(found, ds)
    found |= in_unit(METALLICITY, has_field, "metallicity", "particle_metallicity")
    found |= in_unit(FORMATION_RATE, has_field, "star_formation_rate")
    found |= in_unit(BIRTH_MASS, has_field, "particle_mass_initial")
    if name := first_of(has_field, "creation_time", "particle_creation_time"):
        found[AGE] = Conversion((name,), lambda birth: (ds.current_time - birth).to_value("Gyr"))
    return found
