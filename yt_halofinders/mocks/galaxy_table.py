"""A redshift survey with known clusters."""

from typing import NamedTuple

import numpy as np

from ..cosmology import sky
from ..cosmology.epoch import Epoch, sphere_radius
from ..cosmology.units import GRAVITY
from ..io.survey.load import square_degrees
from ..options import validators
from ..physics import nfw
from .sampling import directions

_NUMBER_DENSITY = 0.01  # galaxies in a comoving Mpc^3
_SHARE_IN_CLUSTERS = 0.2
_RICHNESS = (20, 300)
_GALAXY_CONCENTRATION = 4


class MockSurvey(NamedTuple):
    """A table for `load_survey`, with the true clusters."""

    table: dict[str, np.ndarray]  #: ra, dec, redshift and log_stellar_mass
    labels: np.ndarray  #: the cluster of each row, or -1
    clusters: dict[str, np.ndarray]  #: ra, dec and redshift, with a row for each label
    sky_area: float  #: square degrees


def survey(n: int = 20_000, sky_area: float = 1000.0, *, seed: int = 0) -> MockSurvey:
    """Make a volume-limited survey whose clusters are stretched into fingers of God.

    It covers a circle about RA = Dec = 0, in the default cosmology of `load_survey`.

    Parameters
    ----------
    n : int
        The number of galaxies. The survey is as deep as gives 0.01 in a comoving Mpc^3.
    sky_area : float
        In square degrees.
    seed : int

    Returns
    -------
    MockSurvey
    """
    rng, cosmology = np.random.default_rng(seed), sky.paper_cosmology()
    n, sky_area = validators.integer(1)("n", n), square_degrees(sky_area)
    solid_angle = min(sky_area, sky.WHOLE_SKY) * sky.SQUARE_DEGREE
    inner_share, epoch = 0.3**3, Epoch(0.0, cosmology)
    far = np.cbrt(3 * n / _NUMBER_DENSITY / solid_angle / (1 - inner_share))
    redshifts = np.geomspace(1e-6, 10, 4000)
    distances = sky.comoving_distance(cosmology, redshifts)
    if far > distances[-1] / 1.1:
        raise ValueError(f"{n} galaxies need more than {sky_area} square degrees. Raise sky_area.")

    def scatter(count: int) -> np.ndarray:
        x, turn = (
            1 - rng.random(count) * solid_angle / (2 * np.pi),
            rng.uniform(0, 2 * np.pi, count),
        )
        across = np.sqrt(1 - x**2)
        unit = np.column_stack([x, across * np.cos(turn), across * np.sin(turn)])
        return unit * far * np.cbrt(rng.uniform(inner_share, 1, (count, 1)))

    sizes = (1 / rng.uniform(1 / _RICHNESS[1], 1 / _RICHNESS[0], n // _RICHNESS[0])).astype(int)
    sizes = sizes[np.cumsum(sizes) <= _SHARE_IN_CLUSTERS * n]
    centers, labels = scatter(len(sizes)), np.repeat(np.arange(len(sizes)), sizes)
    mass = sizes[labels] * epoch.mean_density / _NUMBER_DENSITY
    radius = sphere_radius(mass, 200 * epoch.critical_density)
    grid = np.linspace(0, 1, 500)
    share = nfw.enclosed_mass(grid * _GALAXY_CONCENTRATION) / nfw.enclosed_mass(
        _GALAXY_CONCENTRATION
    )
    depth = radius * np.interp(rng.random(len(labels)), share, grid)
    members = centers[labels] + depth[:, None] * directions(rng, len(labels))
    position = np.vstack([members, scatter(n - len(labels))])
    motion = np.append(
        rng.normal(0, np.sqrt(GRAVITY * mass / radius / 2)), np.zeros(n - len(labels))
    )

    def observe(points: np.ndarray) -> dict[str, np.ndarray]:
        ra, dec = sky.angles_of(points)
        redshift = np.interp(np.linalg.norm(points, axis=1), distances, redshifts)
        return {"ra": ra, "dec": dec, "redshift": redshift}

    table = observe(position)
    table["log_stellar_mass"] = np.asarray(rng.normal(10.2, 0.35, n))
    table["redshift"] += (1 + table["redshift"]) * motion / sky.LIGHT_SPEED
    labels = np.append(labels, np.full(n - len(labels), -1))
    return MockSurvey(table, labels, observe(centers), sky_area)
