"""A rotating disk galaxy in its dark halo."""

from typing import Any, NamedTuple

import numpy as np
from unyt import unyt_array
from yt.utilities.cosmology import Cosmology

from ..cosmology.epoch import sphere_radius
from ..cosmology.units import GRAVITY, MASS_KIND, VELOCITY_KIND
from ..model.particles import Particles
from ..options import validators
from ..physics import nfw
from .sampling import epoch_of, nfw_truth, number_of, sample_nfw

_CONCENTRATION = 10.0
_STELLAR_SHARE, _GAS_SHARE = 0.04, 0.01  # of the halo's mass
_SCALE_LENGTH = 0.015  # of the stars, over r200c
_GAS_DISPERSION = 10.0  # km/s
_PITCH_ANGLE = np.radians(18)


class MockGalaxy(NamedTuple):
    """The particles of one galaxy, with their families and the true columns of its halo."""

    particles: Particles
    families: np.ndarray  #: "dark_matter", "stars" or "gas", for each particle
    truth: dict[str, unyt_array]


def _sample_disk(
    rng: np.random.Generator,
    count: int,
    length: float,
    dispersion: float,
    arms: float,
    rotation: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Draw an exponential disk, given circular speeds at some radii: Mpc and km/s."""
    radius, angle = rng.gamma(2, length, count), rng.uniform(0, 2 * np.pi, count)
    # Crowding the azimuths toward two logarithmic spirals keeps the radial profile.
    angle -= arms / 2 * np.sin(2 * (angle - np.log(radius / length) / np.tan(_PITCH_ANGLE)))
    height = 0.15 * length * np.arctanh(rng.uniform(-1, 1, count))
    sigma = dispersion * np.exp(1.25 - radius / (2 * length))
    # Random motions give part of the support, so the disk turns more slowly than a circular orbit.
    squared = np.interp(radius, *rotation) ** 2 + sigma**2 * (0.5 - 2 * radius / length)
    outward, around, up = rng.normal(size=(3, count)) * sigma * [[1], [0.7], [0.5]]
    around += np.sqrt(np.maximum(squared, 0))
    cos, sin = np.cos(angle), np.sin(angle)
    return (
        np.column_stack([radius * cos, radius * sin, height]),
        np.column_stack([outward * cos - around * sin, outward * sin + around * cos, up]),
    )


def disk_galaxy(
    n: int = 20_000,
    stars: int = 10_000,
    gas: int = 0,
    mass: Any = (1e12, "Msun"),
    *,
    dispersion: Any = (35, "km/s"),
    arms: float = 0.0,
    redshift: float = 0.0,
    cosmology: Cosmology | None = None,
    seed: int = 0,
) -> MockGalaxy:
    """Make an exponential disk in an NFW halo, at the origin of open space. It has no satellites.

    The disk turns about +z. The stars have 4% of the halo's mass and a scale length of 1.5% of its
    r200c. The gas has 1%, is half as wide again, and has a dispersion of 10 km/s.
    `write_snapshot` saves each family as its own particle type.

    Parameters
    ----------
    n, stars, gas : int
        The numbers of dark matter, star and gas particles.
    mass : mass
        The m200c of the dark matter.
    dispersion : velocity
        The stars' radial dispersion at 2.5 scale lengths. It rises inward.
    arms : float
        The amplitude of two spiral arms, from 0 to under 1. At 0.5 an arm is three times as dense
        as the gap beside it.
    redshift : float
    cosmology : yt Cosmology, optional
        Flat, with h = 0.7 and Omega_m = 0.3, by default.
    seed : int

    Returns
    -------
    MockGalaxy
        The dark matter comes first, then the stars, and then the gas.
    """
    epoch, rng = epoch_of(redshift, cosmology), np.random.default_rng(seed)
    total = number_of(mass, MASS_KIND, epoch, "mass")
    sigma = number_of(dispersion, VELOCITY_KIND, epoch, "dispersion")
    counts = [
        validators.integer(least)(name, value)
        for name, value, least in (("n", n, 1), ("stars", stars, 1), ("gas", gas, 0))
    ]
    if not 0 <= validators.number(above=-np.inf)("arms", arms) < 1:
        raise ValueError(f"arms must be from 0 to under 1, not {arms}.")
    r200c = sphere_radius(total, 200 * epoch.critical_density)
    length, radii = _SCALE_LENGTH * r200c, np.geomspace(1e-5, 1, 500) * r200c
    within = nfw.enclosed_mass(_CONCENTRATION * radii / r200c) / nfw.enclosed_mass(_CONCENTRATION)
    within += _STELLAR_SHARE * (1 - (1 + radii / length) * np.exp(-radii / length))
    rotation = radii, np.sqrt(GRAVITY * total * within / radii)
    parts = (
        sample_nfw(rng, n, total, r200c, _CONCENTRATION),
        _sample_disk(rng, stars, length, sigma, arms, rotation),
        _sample_disk(rng, gas, 1.5 * length, _GAS_DISPERSION, arms, rotation),
    )
    position, velocity = (np.concatenate(each) for each in zip(*parts, strict=True))
    masses = total * np.array([1, _STELLAR_SHARE, _GAS_SHARE]) / np.maximum(counts, 1)
    particles = Particles(
        (position, "Mpc"),
        (np.repeat(masses, counts), "Msun"),
        (velocity - epoch.hubble_rate * position, "km/s"),
        redshift=epoch.redshift,
        cosmology=epoch.cosmology,
    )
    truth = nfw_truth(epoch, total, _CONCENTRATION, np.zeros((1, 3)))
    return MockGalaxy(particles, np.repeat(["dark_matter", "stars", "gas"], counts), truth)
