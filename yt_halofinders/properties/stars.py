"""Properties of stars. Their velocities are about the stars' own mean, with no Hubble flow."""

import numpy as np

from ..model.families import Family
from ..model.fields import AGE, BIRTH_MASS, MASS, METALLICITY, VELOCITY, Chunk
from .apertures import MatterProperty, Reduction, mean_by_mass
from .table import NUMBER

_RECENT = 0.1  # Gyr


def _recent_rate(stars: Chunk) -> np.ndarray:
    mass = stars.get(BIRTH_MASS, stars[MASS])
    mass = np.where(np.isnan(mass), stars[MASS], mass)
    return np.where(stars[AGE] < _RECENT, mass / (1e9 * _RECENT), 0)


# fmt: off
STAR_PROPERTIES = (
    MatterProperty("star_formation_rate", "Msun/yr",
                   "Where the gas has no rates: the mass of the stars under 100 Myr old, at birth "
                   "if that is stored, over 100 Myr",
                   fields=(AGE,), optional=(BIRTH_MASS,), note="stars formed in the last 100 Myr",
                   family=Family.STARS, measure=Reduction("sum", _recent_rate)),
    MatterProperty("stellar_half_mass_radius", "kpc", "As `gas_half_mass_radius`",
                   family=Family.STARS, measure="half_mass_radius"),
    MatterProperty("stellar_age", "Gyr", "`sum(m age) / sum(m)`", fields=(AGE,),
                   family=Family.STARS, measure=mean_by_mass(AGE)),
    MatterProperty("stellar_metallicity", NUMBER, "The share of the mass that is metals",
                   fields=(METALLICITY,), family=Family.STARS, measure=mean_by_mass(METALLICITY)),
    MatterProperty("stellar_velocity_dispersion", "km/s", "`sqrt(sum(m v^2) / sum(m))`, in 3-D",
                   fields=(VELOCITY,), family=Family.STARS, measure="velocity_dispersion"),
    MatterProperty("stellar_angular_momentum", "Msun*kpc*km/s", "`J = sum(m cross(r, v))`",
                   shape=(3,), fields=(VELOCITY,), family=Family.STARS, measure="angular_momentum"),
    MatterProperty("kappa_corotation", NUMBER,
                   "`sum(m v_phi^2) / sum(m v^2)`, with `v_phi` the speed around `J`, and the "
                   "upper sum over `v_phi > 0`",
                   fields=(VELOCITY,), family=Family.STARS, measure="kappa_corotation"),
)
# fmt: on
