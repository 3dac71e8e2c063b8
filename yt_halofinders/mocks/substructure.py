"""Clusters within clusters: the tests of Oliver et al. (2021), and a galaxy with streams."""

from typing import Any

import numpy as np
from unyt import unyt_array
from yt.utilities.cosmology import Cosmology

from ..cosmology.epoch import sphere_radius
from ..cosmology.units import GRAVITY, MASS_KIND
from ..model.particles import Particles
from ..options import validators
from ..physics import nfw
from .sampling import Mock, directions, epoch_of, number_of, sample_nfw

# Table 1 of Oliver et al. (2021): share, center, spread, and whether those are (r, theta, phi).
_NINE_CLUSTERS = (
    (0.05, (0, 0, 0), 0.06, False),
    (0.25, (0, 0, 0), 0.01, False),
    (0.25, (0.05, 0, 0), 0.005, False),
    (0.05, (0.08**0.5, 90, 45), (0.05, 2, 2), True),
    (0.1, (0.3, 0, 0.03), 0.01, False),
    (0.1, (0.3, 0, -0.03), 0.01, False),
    (0.1, (0.3, 90, -90), (0.01, 5, 25), True),
    (0.02, (-(0.045**0.5), -(0.045**0.5), 0), 0.01, False),
    (0.08, (0.4, 90, -90), (0.01, 30, 2), True),
)
# Share of the galaxy's particles; orbit's radius and stream's width, over r200c.
_STREAMS = ((0.002, 0.1, 0.01), (0.004, 0.35, 0.006), (0.004, 0.7, 0.008))


def _join(parts: list[np.ndarray], parents: Any) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Return the positions, labels and truth of some lists of positions."""
    sizes = np.array([len(part) for part in parts])
    truth = {"particle_number": unyt_array(sizes), "parent_identifier": unyt_array(parents)}
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), sizes), truth


def nine_clusters(n: int = 10_000, background: float = 0.0, *, seed: int = 0) -> Mock:
    """Make the clusters of table 1 in Oliver et al. (2021), in a cube of 1 kpc about the origin.

    Space is open, with no velocities and no cosmology.

    Parameters
    ----------
    n : int
        The number of particles, give or take rounding.
    background : float
        The share of them that is spread evenly through the cube.
    seed : int

    Returns
    -------
    Mock
        Labels 0 to 8 are the paper's clusters A to I.
    """
    rng = np.random.default_rng(seed)
    n = validators.integer(1)("n", n)
    if validators.number(above=-np.inf, up_to=1)("background", background) < 0:
        raise ValueError(f"background must be from 0 to 1, not {background}.")
    parts = []
    for share, center, spread, is_polar in _NINE_CLUSTERS:
        drawn = rng.normal(center, spread, (round(n * (1 - background) * share), 3))
        if is_polar:
            radius, (theta, phi) = drawn[:, :1], np.radians(drawn[:, 1:].T)
            axes = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
            drawn = radius * np.column_stack(axes)
        parts.append(drawn)
    position, labels, truth = _join(parts, [-1, 0, 0, -1, -1, -1, -1, -1, -1])
    noise = rng.uniform(-0.5, 0.5, (round(n * background), 3))
    particles = Particles((np.vstack([position, noise]), "kpc"), (1.0, "Msun"))
    return Mock(particles, np.append(labels, np.full(len(noise), -1)), truth)


def host_and_satellite(
    n: int = 10_000, mass_ratio: float = 0.1, separation: float = 8.0, *, seed: int = 0
) -> Mock:
    """Make the two NFW halos of section 3.4 in Oliver et al. (2021).

    Their scale radii are 1 and 0.2 kpc, and each ends at ten scale radii. The host is at the origin
    of open space, with no velocities and no cosmology.

    Parameters
    ----------
    n : int
        The number of particles in both.
    mass_ratio : float
        The satellite's particles over the host's.
    separation : float
        The satellite's x, in kpc.
    seed : int

    Returns
    -------
    Mock
        Label 0 is the host, and 1 the satellite.
    """
    rng = np.random.default_rng(seed)
    ratio = validators.number(up_to=1)("mass_ratio", mass_ratio)
    n = validators.integer(1)("n", n)
    in_satellite = round(n * ratio / (1 + ratio))
    grid = np.append(0, np.geomspace(1e-4, 10, 2000))
    share = nfw.enclosed_mass(grid) / nfw.enclosed_mass(10)
    host, satellite = (
        scale * np.interp(rng.random((count, 1)), share, grid) * directions(rng, count)
        for count, scale in ((n - in_satellite, 1), (in_satellite, 0.2))
    )
    satellite[:, 0] += validators.number(above=-np.inf)("separation", separation)
    position, labels, truth = _join([host, satellite], [-1, 0])
    return Mock(Particles((position, "kpc"), (1.0, "Msun")), labels, truth)


def galaxy(
    n: int = 100_000,
    mass: Any = (1e12, "Msun"),
    *,
    redshift: float = 0.0,
    cosmology: Cosmology | None = None,
    seed: int = 0,
) -> Mock:
    """Make an NFW halo with twelve satellites and three cold streams, in open space.

    The streams are arcs of circular orbits. The first, at a tenth of r200c, is less dense than
    the host about it, and stands out only in velocity.

    Parameters
    ----------
    n : int
        The number of particles. The smallest satellite and stream each hold about 0.2% of them.
    mass : mass
        The total mass.
    redshift : float
    cosmology : yt Cosmology, optional
        Flat, with h = 0.7 and Omega_m = 0.3, by default.
    seed : int

    Returns
    -------
    Mock
        Label 0 is the host, 1 to 12 are the satellites, and 13 to 15 the streams from the inside
        out. `truth` has `particle_number`, `parent_identifier` and `is_stream`.
    """
    epoch, rng, concentration = epoch_of(redshift, cosmology), np.random.default_rng(seed), 10
    total = number_of(mass, MASS_KIND, epoch, "mass")
    radius = sphere_radius(total, 200 * epoch.critical_density)
    n = validators.integer(1)("n", n)

    def orbit(distance: float, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second, _ = np.linalg.qr(rng.normal(size=(3, 3)))[0] * rng.choice([-1, 1])
        inside = nfw.enclosed_mass(distance * concentration) / nfw.enclosed_mass(concentration)
        speed = np.sqrt(GRAVITY * total * inside / (distance * radius))
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        return distance * radius * (cos * first + sin * second), speed * (
            cos * second - sin * first
        )

    def halo(count: int, size: float, cusp: float) -> tuple[np.ndarray, np.ndarray]:
        if count == 0:
            return np.empty((0, 3)), np.empty((0, 3))
        return sample_nfw(rng, count, total * count / n, size, cusp)

    parts = []
    for share in 0.025 / np.arange(1, 13):
        center, bulk = orbit(rng.uniform(0.3, 0.9), rng.uniform(0, 2 * np.pi, 1))
        offsets, motions = halo(int(share * n), 0.3 * radius * np.cbrt(share), 6)  # stripped
        parts.append((center + offsets, bulk + motions))
    for share, distance, width in _STREAMS:
        track, flow = orbit(distance, rng.uniform(0, np.pi, int(share * n)))
        dispersion = 0.015 * np.sqrt(GRAVITY * total / radius)
        parts.append((rng.normal(track, width * radius), rng.normal(flow, dispersion)))
    parts.insert(0, halo(n - sum(len(part) for part, _ in parts), radius, concentration))
    position, labels, truth = _join([part for part, _ in parts], [-1] + [0] * (len(parts) - 1))
    truth["is_stream"] = unyt_array((np.arange(len(parts)) >= len(parts) - len(_STREAMS)) * 1)
    velocity = np.concatenate([part for _, part in parts]) - epoch.hubble_rate * position
    particles = Particles(
        (position, "Mpc"),
        (total / n, "Msun"),
        (velocity, "km/s"),
        redshift=epoch.redshift,
        cosmology=epoch.cosmology,
    )
    return Mock(particles, labels, truth)
