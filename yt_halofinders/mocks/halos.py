"""One NFW halo, and a universe of them."""

from typing import Any

import numpy as np
from yt.utilities.cosmology import Cosmology

from ..cosmology.box import minimum_image
from ..cosmology.epoch import sphere_radius
from ..cosmology.units import GRAVITY, LENGTH, MASS_KIND
from ..model.particles import Particles
from ..options import validators
from ..physics import nfw
from .sampling import Mock, epoch_of, nfw_truth, number_of, sample_nfw

_FEWEST_IN_A_HALO = 40
_FEWEST_IN_A_HOST = 1500  # larger halos get satellites
_SHARE_IN_HALOS = 0.4


def _with_spin(position: np.ndarray, velocity: np.ndarray, specific: float) -> np.ndarray:
    """Add the rigid rotation that makes the mean angular momentum `specific`, along z."""
    inertia = np.eye(3) * (position**2).sum() - position.T @ position
    wanted = np.array([0, 0, specific * len(position)]) - np.cross(position, velocity).sum(axis=0)
    return velocity + np.cross(np.linalg.solve(inertia, wanted), position)


def nfw_halo(
    n: int = 10_000,
    mass: Any = (1e13, "Msun"),
    concentration: float = 8.0,
    *,
    axis_ratios: tuple[float, float] = (1.0, 1.0),
    spin: float = 0.0,
    redshift: float = 0.0,
    cosmology: Cosmology | None = None,
    seed: int = 0,
) -> Mock:
    """Make one NFW halo at the origin of open space, in equilibrium and ending at r200c.

    Parameters
    ----------
    n : int
        The number of particles.
    mass : mass
        m200c.
    concentration : float
        r200c over the scale radius.
    axis_ratios : (b/a, c/a)
        Stretches the halo at fixed volume. The velocities stay those of the sphere.
    spin : float
        Bullock's spin parameter, about z.
    redshift : float
    cosmology : yt Cosmology, optional
        Flat, with h = 0.7 and Omega_m = 0.3, by default.
    seed : int

    Returns
    -------
    Mock
    """
    epoch = epoch_of(redshift, cosmology)
    rng = np.random.default_rng(seed)
    total = number_of(mass, MASS_KIND, epoch, "mass")
    radius = sphere_radius(total, 200 * epoch.critical_density)
    n = validators.integer(4)("n", n)
    concentration = validators.number(above=nfw.PEAK_RADIUS)("concentration", concentration)
    b_to_a = validators.number(up_to=1)("b/a", axis_ratios[0])
    c_to_a = validators.number(up_to=b_to_a)("c/a", axis_ratios[1])
    position, velocity = sample_nfw(rng, n, total, radius, concentration)
    position *= np.array([1, b_to_a, c_to_a]) / np.cbrt(b_to_a * c_to_a)
    velocity = _with_spin(position, velocity, spin * np.sqrt(2 * GRAVITY * total * radius))
    particles = Particles(
        (position, "Mpc"),
        (total / n, "Msun"),
        (velocity - epoch.hubble_rate * position, "km/s"),
        redshift=epoch.redshift,
        cosmology=epoch.cosmology,
    )
    shape = {"b_to_a": b_to_a, "c_to_a": c_to_a, "spin_bullock": spin}
    truth = nfw_truth(epoch, total, concentration, np.zeros((1, 3)), **shape)
    return Mock(particles, np.zeros(n, np.int64), truth)


def _cosmic_web(rng: np.random.Generator, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move a lattice by the Zel'dovich approximation, in a unit box.

    Return the positions, the displacements, and the linear overdensity of each site.
    """
    wave = np.stack(np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * 3, indexing="ij"))
    squared = np.maximum((wave**2).sum(axis=0), 1)
    modes = np.fft.fftn(rng.normal(size=(side,) * 3)) * squared**-0.4 * np.exp(-squared / 90)
    overdensity = np.fft.ifftn(modes).real
    shift = np.fft.ifftn(1j * wave * modes / (2 * np.pi * squared), axes=(1, 2, 3)).real
    shift = shift.reshape(3, -1).T * (1.6 / overdensity.std())
    sites = np.indices((side,) * 3).reshape(3, -1).T + rng.random((side**3, 3))
    return sites / side + shift, shift, overdensity.ravel()


def _halo_sizes(rng: np.random.Generator, budget: int) -> np.ndarray:
    """Draw particle counts from dn/dM ~ M^-1.8, largest first, until the budget is spent."""
    low, high = _FEWEST_IN_A_HALO**-0.8, max(budget / 6, _FEWEST_IN_A_HALO) ** -0.8
    sizes = np.rint(rng.uniform(high, low, budget // _FEWEST_IN_A_HALO) ** -1.25).astype(np.int64)
    return np.sort(sizes[np.cumsum(sizes) <= budget])[::-1]


def _place_apart(sites: np.ndarray, radii: np.ndarray, box: float) -> np.ndarray:
    """Give each halo the first of the sites that is well clear of the halos before it."""
    chosen: list[int] = []
    for radius in radii:
        for site in range(chosen[-1] + 1 if chosen else 0, len(sites)):
            offsets = minimum_image(sites[chosen] - sites[site], box)
            if (np.linalg.norm(offsets, axis=1) > 2.5 * (radii[: len(chosen)] + radius)).all():
                chosen.append(site)
                break
        else:
            break
    return np.array(chosen, np.int64)


def universe(
    n_side: int = 64,
    box_size: Any = (32, "Mpccm/h"),
    *,
    redshift: float = 0.0,
    cosmology: Cosmology | None = None,
    seed: int = 0,
) -> Mock:
    """Make a periodic box of NFW halos in equilibrium, with satellites, on a cosmic web.

    Parameters
    ----------
    n_side : int
        The box holds ``n_side**3`` particles of one mass, at the cosmic mean density.
    box_size : length
    redshift : float
    cosmology : yt Cosmology, optional
        Flat, with h = 0.7 and Omega_m = 0.3, by default.
    seed : int

    Returns
    -------
    Mock
        In `truth`, hosts come first and satellites have a `parent_identifier`. A host's
        values leave out its satellites.
    """
    epoch = epoch_of(redshift, cosmology)
    rng = np.random.default_rng(seed)
    box = number_of(box_size, LENGTH, epoch, "box_size")
    n_side = validators.integer(12)("n_side", n_side)
    count = n_side**3
    particle_mass = epoch.mean_density * box**3 / count

    def radius_of(size: Any) -> Any:
        return sphere_radius(size * particle_mass, 200 * epoch.critical_density)

    web, shift, overdensity = _cosmic_web(rng, n_side)
    position, velocity = web * box, 0.5 * epoch.hubble_rate * shift * box
    # Halos take the place of the densest part of the web, so the mean density is kept.
    densest = np.argsort(-(overdensity / overdensity.std() + rng.normal(size=count)))
    sizes = _halo_sizes(rng, int(_SHARE_IN_HALOS * count))
    sites = densest[_place_apart(position[densest], radius_of(sizes), box)]
    halos = [
        (int(size), position[at].copy(), velocity[at].copy(), -1)
        for size, at in zip(sizes, sites, strict=False)
    ]
    for host, (size, center, bulk, _) in enumerate(
        halos[: np.count_nonzero(sizes >= _FEWEST_IN_A_HOST)]
    ):
        orbit = np.sqrt(GRAVITY * size * particle_mass / radius_of(size))
        axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        for at, share in enumerate((0.06, 0.04, 0.03)):
            place = center + rng.uniform(0.6, 0.9) * radius_of(size) * axes[at]
            halos.append((int(share * size), place, bulk + 0.7 * orbit * axes[at - 1], host))

    sizes, centers, bulks, parents = (np.array(values) for values in zip(*halos, strict=True))
    concentrations = 9 * (sizes * particle_mass / 1e12) ** -0.1 * np.where(parents < 0, 1, 2)
    concentrations = np.maximum(concentrations, 3)
    labels = np.full(count, -1)
    for halo, rows in enumerate(np.split(densest, np.cumsum(sizes))[:-1]):
        offsets, motions = sample_nfw(
            rng, len(rows), len(rows) * particle_mass, radius_of(len(rows)), concentrations[halo]
        )
        position[rows] = centers[halo] + offsets
        velocity[rows] = bulks[halo] + motions - epoch.hubble_rate * offsets
        labels[rows] = halo
    particles = Particles(
        (position % box, "Mpc"),
        (particle_mass, "Msun"),
        (velocity, "km/s"),
        np.arange(count),
        (box, "Mpc"),
        epoch.redshift,
        epoch.cosmology,
    )
    others = {"particle_number": sizes, "parent_identifier": parents}
    truth = nfw_truth(epoch, sizes * particle_mass, concentrations, centers % box, **others)
    return Mock(particles, labels, truth)
