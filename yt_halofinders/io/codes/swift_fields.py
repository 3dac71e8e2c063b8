"""SWIFT's arrays of gas and stars, in its own snapshots and in cut-outs under GADGET's header.

A run writes only the arrays that it selects, so FLAMINGO has no internal energies. The GEAR and
AGORA models store a table of metals whose last column is the total (src/chemistry/GEAR).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...model.fields import (
    ACCRETION_RATE,
    AGE,
    BIRTH_MASS,
    DENSITY,
    ENERGY,
    FORMATION_RATE,
    METALLICITY,
    SUBGRID_MASS,
    TEMPERATURE,
)
from .array_units import StoredArrays
from .base import HasField
from .field_conversions import (
    KELVIN_PER_ENERGY,
    Conversion,
    ages_from,
    first_stored,
    left_out,
    stored_times,
)
from .header_values import KM_PER_S, MPC, MSUN, YEAR, HeaderValues
from .swift_composition import swift_composition


class SwiftUnits(NamedTuple):
    """A run's units in cgs, and its scale factor."""

    length: float
    mass: float
    time: float
    temperature: float
    a: float
    are_inferred: bool = False  # from other arrays, so that each array's own size comes first


def _ionization(scheme: Mapping[str, Any]) -> tuple[float, float, float]:
    """Return K over (km/s)^2 for neutral and ionized primordial gas, and the K between them."""
    hydrogen = scheme.get("Hydrogen mass fraction", 0.752)
    over_mu = (scheme.get("Adiabatic index", 5 / 3) - 1) * KELVIN_PER_ENERGY
    transition = scheme.get("Hydrogen ionization transition temperature", 1e4)
    return over_mu * 4 / (1 + 3 * hydrogen), over_mu * 4 / (3 + 5 * hydrogen), transition


def _completed(found: dict[str, Conversion], scheme: Mapping[str, Any]) -> dict[str, Conversion]:
    """Add the temperature or the internal energy, where only the other is known."""
    neutral, ionized, transition = _ionization(scheme)

    def temperature(*stored: Any) -> np.ndarray:
        values = found[ENERGY].convert(*stored)
        return np.asarray(np.clip(transition, ionized * values, neutral * values))

    def energy(stored: Any) -> np.ndarray:
        values = found[TEMPERATURE].convert(stored)
        return np.asarray(values / np.where(values > transition, ionized, neutral))

    if ENERGY in found and TEMPERATURE not in found:
        note = (
            "from internal energy, for primordial gas that is ionized above the run's "
            "transition temperature"
        )
        return found | {TEMPERATURE: Conversion(found[ENERGY].fields, temperature, note)}
    if TEMPERATURE in found and ENERGY not in found:
        return found | {ENERGY: Conversion(found[TEMPERATURE].fields, energy)}
    return found


def swift_conversions(
    ds: Any,
    arrays: StoredArrays,
    has_field: HasField,
    stated: HeaderValues,
    units: SwiftUnits,
    scheme: Mapping[str, Any],
) -> dict[str, Conversion]:
    """Convert the stored arrays, since yt has units for few of them."""
    gamma, speed = scheme.get("Adiabatic index", 5 / 3), units.length / units.time
    density_unit, per_gram = units.mass / units.length**3, KM_PER_S**-2

    def stored(*names: str) -> tuple[str, str] | None:
        return first_stored(arrays.ptype, has_field, *names)

    def size(key: tuple[str, str], usual: float, a_power: float = 0) -> float:
        if (own := arrays.unit(key[1])) is None:
            return float(usual * units.a**a_power)
        return float(((units.are_inferred and own.cgs) or usual) * units.a**own.a_power)

    found = ages_from(ds, stored("BirthScaleFactors", "BirthTimes"), stated)
    if stored("BirthScaleFactors") and not (stated.is_cosmological or stated.expansion):
        found = left_out(AGE, "they are scale factors, and the header is that of a static run")
    for quantity, key, usual, a_power, factor in (
        (ENERGY, stored("InternalEnergies", "InternalEnergy"), speed**2, 3 - 3 * gamma, per_gram),
        (TEMPERATURE, stored("Temperatures", "Temperature"), units.temperature, 0, 1),
        (
            FORMATION_RATE,
            stored("StarFormationRates", "SFR"),
            units.mass / units.time,
            0,
            YEAR / MSUN,
        ),
        (BIRTH_MASS, stored("InitialMasses", "BirthMasses"), units.mass, 0, 1 / MSUN),
        (SUBGRID_MASS, stored("SubgridMasses"), units.mass, 0, 1 / MSUN),
        (ACCRETION_RATE, stored("AccretionRates"), units.mass / units.time, 0, YEAR / MSUN),
        (DENSITY, stored("Densities", "Density"), density_unit, -3, (MPC / 1000) ** 3 / MSUN),
    ):
        if key:
            found |= stored_times(quantity, key, size(key, usual, a_power) * factor)
    if metals := stored("MetalMassFractions", "SmoothedMetalMassFractions", "Metallicity"):
        found[METALLICITY] = Conversion((metals,), lambda x: x.d if x.ndim == 1 else x.d[:, -1])
    if ENERGY not in found and (density := stored("Densities", "Density")):
        over = size(density, density_unit, -3) * (gamma - 1) / per_gram
        if pressure := stored("Pressures", "Pressure"):
            ratio = size(pressure, density_unit * speed**2, -3 * gamma) / over
            found[ENERGY] = Conversion((pressure, density), lambda p, rho: ratio * p.d / rho.d)
        elif entropy := stored("Entropies", "Entropy"):  # the pressure over density^gamma
            ratio = density_unit * speed**2 * units.a ** (-3 * gamma) / over
            fields = entropy, density
            found[ENERGY] = Conversion(fields, lambda s, rho: ratio * s.d * rho.d ** (gamma - 1))
    found = _completed(found, scheme)
    return found | swift_composition(arrays, has_field, found)
