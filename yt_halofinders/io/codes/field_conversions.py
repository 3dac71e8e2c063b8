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

    A field is one of yt's names, or the key of a stored array, whose numbers are then `values.d`.
    The `note` says what it assumes, for the catalog to record.
    """

    fields: tuple[Any, ...]
    convert: Callable[..., np.ndarray]
    note: str = ""
    given_cosmology: "Callable[[Any], Conversion] | None" = None  # if the files state none


def left_out(quantity: str, reason: str) -> dict[str, Conversion]:
    """Say why the files cannot give a quantity, for the warning. Its conversion has no fields."""
    return {quantity: Conversion((), np.asarray, reason)}


def first_stored(
    ptype: str, has_field: Callable[[Any], bool], *names: str
) -> tuple[str, str] | None:
    """Return the key of the first of some arrays that a type stores."""
    return next(filter(has_field, ((ptype, name) for name in names)), None)


def first_of(has_field: Callable[[str], bool], *names: str) -> str | None:
    """Return the first of some fields that exists."""
    return next(filter(has_field, names), None)


def in_unit(quantity: str, has_field: Callable[[str], bool], *names: str) -> dict[str, Conversion]:
    """Take a quantity from the first of some fields, whose unit yt knows."""
    name, unit = first_of(has_field, *names), FIELDS[quantity].unit
    return {quantity: Conversion((name,), lambda values: values.to_value(unit))} if name else {}


def stored_times(quantity: str, name: Any, size: float) -> dict[str, Conversion]:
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
    """Return values of log(a) up to the epoch's, and the time since each in Gyr.

    A last value lies beyond it, so that a birth in the future has a negative age.
    """
    cosmology = epoch.require_cosmology("The age of a star")
    logs = np.linspace(np.log(_EARLIEST), 0, _STEPS + 1) - np.log1p(epoch.redshift)
    rates = cosmology.hubble_parameter(np.expm1(-(logs[1:] + logs[:-1]) / 2)).to_value("1/Gyr")
    times = np.cumsum((np.diff(logs) / rates)[::-1])[::-1]
    return np.append(logs, logs[-1] + 1), np.append(times, [0, -1 / rates[-1]])


def universe_age(epoch: Epoch) -> float | None:
    """Return the age of a cosmological run in Gyr."""
    return None if epoch.cosmology is None else float(_lookback_table(epoch)[1][0])


def _ages_at(epoch: Epoch, name: Any) -> Conversion:
    table = cache(lambda: _lookback_table(epoch))

    def convert(birth: Any) -> np.ndarray:
        # Winds, and stars of the initial conditions, have no scale factor of birth.
        return np.asarray(np.interp(np.log(np.where(birth.d > 0, birth.d, np.nan)), *table()))

    return Conversion((name,), convert)


def ages_from(ds: Any, name: Any, stated: HeaderValues) -> dict[str, Conversion]:
    """Take ages from a stored birth: a scale factor in a cosmological run, or else a time."""
    if name is None:
        return {}
    if stated.expansion is not None:
        reason, redshift = "they are scale factors; pass cosmology=", 1 / stated.scale_factor - 1
        return {
            AGE: Conversion((), np.asarray, reason, lambda x: _ages_at(Epoch(redshift, x), name))
        }
    epoch = epoch_of(ds, stated)
    if epoch.cosmology is None:
        now, unit = (float(each.to_value("Gyr")) for each in (ds.current_time, ds.time_unit))
        ages = Conversion((name,), lambda birth: now - birth.d * unit)
        speed = units_of(ds)["velocity"]  # the unit of time is that of length over this
        is_wrong = stated.velocity is not None and differs(speed, stated.velocity)
        return {AGE: scaled(ages, speed / (stated.velocity or 1) if is_wrong else 1)}
    return {AGE: _ages_at(epoch, name)}


def gamma_less_one(ds: Any) -> float:
    """Return the gas's pressure over its thermal energy density."""
    gamma = float(getattr(ds, "gamma", 5 / 3))  # near 1, it stands for cooling and not for the gas
    return gamma - 1 if gamma > 1.01 else 2 / 3


def temperature_from(
    energy: Conversion, ds: Any, weight: float = _IONIZED_WEIGHT
) -> dict[str, Conversion]:
    """Take the temperature from the internal energy, for one molecular weight."""
    conversion = scaled(energy, gamma_less_one(ds) * KELVIN_PER_ENERGY * weight)
    note = f"from internal energy, for a molecular weight of {weight:g}"
    return {TEMPERATURE: conversion._replace(note=note)}


def energy_from(
    temperature: Conversion, ds: Any, weight: float = _IONIZED_WEIGHT
) -> dict[str, Conversion]:
    """Take the internal energy from the temperature, for one molecular weight."""
    return {ENERGY: scaled(temperature, 1 / (gamma_less_one(ds) * KELVIN_PER_ENERGY * weight))}


def temperature_by_count(energy: Conversion, ds: Any, count: Conversion) -> dict[str, Conversion]:
    """Take the temperature from the internal energy and a count of particles for each nucleon."""
    factor, split = gamma_less_one(ds) * KELVIN_PER_ENERGY, len(energy.fields)

    def convert(*values: Any) -> np.ndarray:
        return np.asarray(factor * energy.convert(*values[:split]) / count.convert(*values[split:]))

    note = f"from internal energy and {count.note}"
    return {TEMPERATURE: Conversion((*energy.fields, *count.fields), convert, note)}


def _energy_from_pressure(ds: Any, has_field: Callable[[str], bool]) -> dict[str, Conversion]:
    unit, factor, fields = FIELDS[ENERGY].unit, 1 / gamma_less_one(ds), ("pressure", "density")
    conversion = Conversion(fields, lambda p, rho: factor * (p / rho).to_value(unit))
    return {ENERGY: conversion} if all(map(has_field, fields)) else {}


def usual_conversions(ds: Any, has_field: Callable[[str], bool]) -> dict[str, Conversion]:
    """Return the conversions for fields that have yt's usual names."""
    found = in_unit(ENERGY, has_field, "specific_thermal_energy")
    found = found or _energy_from_pressure(ds, has_field)
    found |= in_unit(TEMPERATURE, has_field, "temperature")
    if ENERGY in found and TEMPERATURE not in found:
        found |= temperature_from(found[ENERGY], ds)
    elif TEMPERATURE in found and ENERGY not in found:
        found |= energy_from(found[TEMPERATURE], ds)
    found |= in_unit(METALLICITY, has_field, "metallicity", "particle_metallicity")
    found |= in_unit(FORMATION_RATE, has_field, "star_formation_rate")
    found |= in_unit(BIRTH_MASS, has_field, "particle_mass_initial")
    if name := first_of(has_field, "creation_time", "particle_creation_time"):
        found[AGE] = Conversion((name,), lambda birth: (ds.current_time - birth).to_value("Gyr"))
    return found
