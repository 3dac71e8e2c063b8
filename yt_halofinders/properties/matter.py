"""What the properties of every family of matter share, and each family's mass and count."""

from operator import itemgetter

import numpy as np

from ..model.families import Family
from ..model.fields import MASS, POSITION
from .accumulator import Contents
from .table import NUMBER, Property, Reduction

_PREFIXES = {
    Family.DARK_MATTER: "dark_matter",
    Family.GAS: "gas",
    Family.STARS: "stellar",
    Family.BLACK_HOLES: "black_hole",
}
COUNT = Reduction("count", lambda chunk: np.broadcast_to(1.0, len(chunk[POSITION])))
TOTAL_MASS = Reduction("sum", itemgetter(MASS))


def mean_by_mass(field: str) -> Reduction:
    """Average a field, weighted by mass."""
    return Reduction("mean", itemgetter(field), itemgetter(MASS))


def half_mass_radius(matter: Contents) -> np.ndarray:
    """Return the radius that holds half of the mass, in kpc."""
    return matter.structure["half_mass_radius"] * (1000 * matter.units.length)


def velocity_dispersion(matter: Contents) -> np.ndarray:
    """Return the dispersion about the mean velocity, in 3-D and in km/s."""
    mass = np.where(matter.structure["mass"] > 0, matter.structure["mass"], np.nan)
    return np.asarray(
        np.sqrt(matter.structure["twice_kinetic_energy"] / mass) * matter.units.velocity
    )


def angular_momentum(matter: Contents) -> np.ndarray:
    """Return the angular momentum about the center and the mean velocity, in Msun kpc km/s."""
    return matter.structure["angular_momentum"] * (
        1000 * matter.units.length * matter.units.velocity
    )


def kappa_corotation(matter: Contents) -> np.ndarray:
    """Return the share of the kinetic energy that is in rotation with the angular momentum."""
    return matter.structure["kappa_corotation"]


# fmt: off
AMOUNTS = tuple(
    each
    for family, prefix in _PREFIXES.items()
    for each in (
        Property(f"{prefix}_mass", "Msun", "`sum(m)`", TOTAL_MASS, family=family),
        Property(f"{prefix}_number", NUMBER,
                 "The number of particles" + " or cells" * (family is Family.GAS),
                 COUNT, family=family),
    )
)
# fmt: on
