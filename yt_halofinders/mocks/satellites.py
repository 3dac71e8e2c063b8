"""An NFW host with NFW satellites, each in equilibrium by itself."""

from typing import Any

import numpy as np
from yt.utilities.cosmology import Cosmology

from ..cosmology.epoch import Epoch, sphere_radius
from ..cosmology.units import MASS_KIND, VELOCITY_KIND, make_registry, read_quantity
from ..model.particles import Particles
from ..options import validators
from .sampling import Mock, epoch_of, nfw_truth, number_of, sample_nfw

_HOST_CONCENTRATION, _SATELLITE_CONCENTRATION = 5.0, 10.0


def _assemble(
    rng: np.random.Generator,
    epoch: Epoch,
    host: tuple[np.ndarray, np.ndarray],
    particle_mass: float,
    sizes: np.ndarray,
    centers: np.ndarray,
    bulks: np.ndarray,
    concentrations: tuple[float, float],
) -> Mock:
    """Add satellites of some sizes, positions (Mpc) and velocities (km/s) to a host."""
    parts = [host]
    for size, center, bulk in zip(sizes, centers, bulks, strict=True):
        radius = sphere_radius(size * particle_mass, 200 * epoch.critical_density)
        offsets, motions = sample_nfw(rng, size, size * particle_mass, radius, concentrations[1])
        parts.append((center + offsets, bulk + motions))
    position, velocity = (np.concatenate(each) for each in zip(*parts, strict=True))
    particles = Particles(
        (position, "Mpc"),
        (particle_mass, "Msun"),
        (velocity - epoch.hubble_rate * position, "km/s"),
        redshift=epoch.redshift,
        cosmology=epoch.cosmology,
    )
    sizes = np.append(len(host[0]), sizes)
    is_satellite = np.arange(len(sizes)) > 0
    truth = nfw_truth(
        epoch,
        sizes * particle_mass,
        np.where(is_satellite, concentrations[1], concentrations[0]),
        np.vstack([np.zeros(3), centers]),
        particle_number=sizes,
        parent_identifier=is_satellite - 1,
    )
    return Mock(particles, np.repeat(np.arange(len(sizes)), sizes), truth)


def _check_concentrations(values: Any) -> tuple[float, float]:
    if np.shape(values) != (2,):
        raise TypeError(f"concentrations must be the host's and the satellites', not {values!r}.")
    check = validators.number(above=2.2)  # so that vmax is reached inside r200c
    return check("concentrations", values[0]), check("concentrations", values[1])


def moving_satellite(
    n: int = 200_000,
    mass: Any = (1e14, "Msun"),
    mass_ratio: float = 0.01,
    distance: float = 0.5,
    speed: Any = (1000, "km/s"),
    *,
    concentrations: tuple[float, float] = (_HOST_CONCENTRATION, _SATELLITE_CONCENTRATION),
    redshift: float = 0.0,
    cosmology: Cosmology | None = None,
    seed: int = 0,
) -> Mock:
    """Make an NFW host at the origin of open space, with one satellite, after Knebe et al. (2011).

    Each halo is in equilibrium by itself, and ends at its r200c.

    Parameters
    ----------
    n : int
        The number of the host's particles.
    mass : mass
        The host's m200c.
    mass_ratio : float
        The satellite's mass over the host's, up to 1.
    distance : float
        The satellite's x, over the host's r200c.
    speed : velocity
        Its proper velocity towards -x. It may be 0.
    concentrations : (float, float)
        Of the host and of the satellite.
    redshift : float
    cosmology : yt Cosmology, optional
        Flat, with h = 0.7 and Omega_m = 0.3, by default.
    seed : int

    Returns
    -------
    Mock
        Label 0 is the host, and 1 the satellite.
    """
    epoch, rng = epoch_of(redshift, cosmology), np.random.default_rng(seed)
    total, concentrations = (
        number_of(mass, MASS_KIND, epoch, "mass"),
        _check_concentrations(concentrations),
    )
    radius = sphere_radius(total, 200 * epoch.critical_density)
    size = round(
        validators.integer(1)("n", n) * validators.number(up_to=1)("mass_ratio", mass_ratio)
    )
    if size < 1:
        raise ValueError(f"mass_ratio={mass_ratio} leaves the satellite no particles. Raise n.")
    center = [validators.number(above=-np.inf)("distance", distance) * radius, 0, 0]
    number, unit = read_quantity(speed, VELOCITY_KIND, make_registry(epoch), "speed")
    bulk = [-validators.number(above=-np.inf)("speed", number.tolist()) * unit, 0, 0]
    host = sample_nfw(rng, n, total, radius, concentrations[0])
    satellite = np.array([size]), np.array([center]), np.array([bulk])
    return _assemble(rng, epoch, host, total / n, *satellite, concentrations)


def satellite_population(
    n: int = 300_000,
    satellites: int = 150,
    sizes: tuple[int, int] = (60, 3000),
    mass: Any = (1e14, "Msun"),
    *,
    concentrations: tuple[float, float] = (_HOST_CONCENTRATION, _SATELLITE_CONCENTRATION),
    redshift: float = 0.0,
    cosmology: Cosmology | None = None,
    seed: int = 0,
) -> Mock:
    """Make an NFW host in open space, with satellites placed and moving like its own particles.

    Each halo is in equilibrium by itself, and ends at its r200c.

    Parameters
    ----------
    n : int
        The number of the host's particles.
    satellites : int
    sizes : (int, int)
        The fewest and most particles in a satellite. Between them, dn/dM goes as M^-1.9.
    mass : mass
        The host's m200c, without its satellites.
    concentrations : (float, float)
        Of the host and of the satellites.
    redshift : float
    cosmology : yt Cosmology, optional
        Flat, with h = 0.7 and Omega_m = 0.3, by default.
    seed : int

    Returns
    -------
    Mock
        Label 0 is the host, and the satellites follow from the largest down.
    """
    epoch, rng = epoch_of(redshift, cosmology), np.random.default_rng(seed)
    total, concentrations = (
        number_of(mass, MASS_KIND, epoch, "mass"),
        _check_concentrations(concentrations),
    )
    radius = sphere_radius(total, 200 * epoch.critical_density)
    n = validators.integer(1)("n", n)
    count = validators.integer(0, n)("satellites", satellites)
    fewest = validators.integer(1)("sizes", sizes[0])
    most = validators.integer(fewest)("sizes", sizes[1])
    drawn = np.rint(np.sort(rng.uniform(most**-0.9, fewest**-0.9, count)) ** (-1 / 0.9))
    position, velocity = sample_nfw(rng, n + count, total, radius, concentrations[0])
    host = position[count:], velocity[count:]
    return _assemble(
        rng,
        epoch,
        host,
        total / n,
        drawn.astype(np.int64),
        position[:count],
        velocity[:count],
        concentrations,
    )
