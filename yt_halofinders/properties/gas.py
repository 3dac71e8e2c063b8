"""Properties of gas."""

import numpy as np

from ..model.families import Family
from ..model.fields import FORMATION_RATE, MASS, METALLICITY, TEMPERATURE, Chunk
from .matter import half_mass_radius, mean_by_mass
from .table import NUMBER, Property, Reduction

_COLD = 1e5  # K


def _formation_rate(gas: Chunk) -> np.ndarray:
    # EAGLE and SWIFT store the last time of star formation as a negative rate.
    return np.asarray(np.maximum(gas[FORMATION_RATE], 0))


def _cold_mass(gas: Chunk) -> np.ndarray:
    is_cold = gas[TEMPERATURE] < _COLD
    if FORMATION_RATE in gas:
        is_cold |= gas[FORMATION_RATE] > 0
    return np.asarray(gas[MASS] * is_cold)


# fmt: off
GAS_PROPERTIES = (
    Property("star_formation_rate", "Msun/yr", "The sum of the gas's own rates",
             Reduction("sum", _formation_rate), fields=(FORMATION_RATE,), family=Family.GAS,
             note="the gas's own rates"),
    Property("cold_gas_mass", "Msun", "The mass that is under 1e5 K or forming stars",
             Reduction("sum", _cold_mass), fields=(TEMPERATURE,), family=Family.GAS,
             optional=(FORMATION_RATE,)),
    Property("gas_temperature", "K", "`sum(m T) / sum(m)`",
             mean_by_mass(TEMPERATURE), fields=(TEMPERATURE,), family=Family.GAS),
    Property("gas_metallicity", NUMBER, "The share of the mass that is metals",
             mean_by_mass(METALLICITY), fields=(METALLICITY,), family=Family.GAS),
    Property("gas_half_mass_radius", "kpc",
             "Midway between the particle that takes the mass past half and the one before",
             half_mass_radius, family=Family.GAS),
)
# fmt: on
