"""Properties of gas."""

import numpy as np

from ..model.families import Family
from ..model.fields import FORMATION_RATE, MASS, METALLICITY, TEMPERATURE, Chunk
from .apertures import MatterProperty, Reduction, mean_by_mass
from .table import NUMBER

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
    MatterProperty("star_formation_rate", "Msun/yr", "The sum of the gas's own rates",
                   fields=(FORMATION_RATE,), note="the gas's own rates",
                   family=Family.GAS, measure=Reduction("sum", _formation_rate)),
    MatterProperty("cold_gas_mass", "Msun", "The mass that is under 1e5 K or forming stars",
                   fields=(TEMPERATURE,), optional=(FORMATION_RATE,),
                   family=Family.GAS, measure=Reduction("sum", _cold_mass)),
    MatterProperty("gas_temperature", "K", "`sum(m T) / sum(m)`", fields=(TEMPERATURE,),
                   family=Family.GAS, measure=mean_by_mass(TEMPERATURE)),
    MatterProperty("gas_metallicity", NUMBER, "The share of the mass that is metals",
                   fields=(METALLICITY,), family=Family.GAS, measure=mean_by_mass(METALLICITY)),
    MatterProperty("gas_half_mass_radius", "kpc",
                   "Midway between the particle that takes the mass past half and the one before",
                   family=Family.GAS, measure="half_mass_radius"),
)
# fmt: on
