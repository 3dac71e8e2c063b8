"""Properties of stars. Their velocities are about the stars' own mean, with no Hubble flow."""

import numpy as np

from ..model.families import Family
from ..model.fields import AGE, BIRTH_MASS, MASS, METALLICITY, VELOCITY, Chunk
from . import matter
from .table import NUMBER, Property, Reduction

_RECENT = 0.1  # Gyr


def _recent_rate(stars: Chunk) -> np.ndarray:
    mass = stars.get(BIRTH_MASS, stars[MASS])
    mass = np.where(np.isnan(mass), stars[MASS], mass)
    return np.where(stars[AGE] < _RECENT, mass / (1e9 * _RECENT), 0)


# fmt: off
STAR_PROPERTIES = (
    Property("star_formation_rate", "Msun/yr",
             "Where the gas has no rates: the mass of the stars under 100 Myr old, at birth "
             "if that is stored, over 100 Myr",
             Reduction("sum", _recent_rate), fields=(AGE,), family=Family.STARS,
             optional=(BIRTH_MASS,), note="stars formed in the last 100 Myr"),
    Property("stellar_half_mass_radius", "kpc", "As `gas_half_mass_radius`",
             matter.half_mass_radius, family=Family.STARS),
    Property("stellar_age", "Gyr", "`sum(m age) / sum(m)`",
             matter.mean_by_mass(AGE), fields=(AGE,), family=Family.STARS),
    Property("stellar_metallicity", NUMBER, "The share of the mass that is metals",
             matter.mean_by_mass(METALLICITY), fields=(METALLICITY,), family=Family.STARS),
    Property("stellar_velocity_dispersion", "km/s", "`sqrt(sum(m v^2) / sum(m))`, in 3-D",
             matter.velocity_dispersion, fields=(VELOCITY,), family=Family.STARS),
    Property("stellar_angular_momentum", "Msun*kpc*km/s", "`J = sum(m cross(r, v))`",
             matter.angular_momentum, shape=(3,), fields=(VELOCITY,), family=Family.STARS),
    Property("kappa_corotation", NUMBER,
             "`sum(m v_phi^2) / sum(m v^2)`, with `v_phi` the speed around `J`, and the "
             "upper sum over `v_phi > 0`",
             matter.kappa_corotation, fields=(VELOCITY,), family=Family.STARS),
)
# fmt: on
