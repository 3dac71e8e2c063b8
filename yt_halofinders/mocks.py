"""Seeded test universes whose halos are known."""

from typing import Any, NamedTuple

import numpy as np
from unyt import unyt_array
from yt.utilities.cosmology import Cosmology

from .model import checks
from .model.epoch import Epoch, sphere_radius
from .model.particles import Particles
from .model.units import GRAVITY, LENGTH, MASS, Kind, make_registry, read_quantity
from .physics import nfw

__all__ = ["Mock", "galaxy", "host_and_satellite", "nfw_halo", "nine_clusters", "universe"]

_FEWEST_IN_A_HALO = 40
_FEWEST_IN_A_HOST = 1500  # larger halos get satellites
_SHARE_IN_HALOS = 0.4
# Table 1 of Oliver et al. (2021): share, centre, spread, and whether those are (r, theta, phi).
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


class Mock(NamedTuple):
    """Particles, with the true catalog."""

    particles: Particles
    labels: np.ndarray  #: the smallest true halo that holds each particle, or -1
    truth: dict[str, unyt_array]  #: columns, with a row for each label


def _epoch(redshift: float, cosmology: Cosmology | None) -> Epoch:
    default = Cosmology(hubble_constant=0.7, omega_matter=0.3, omega_lambda=0.7)
    return Epoch(
        checks.redshift("redshift", redshift), checks.cosmology("cosmology", cosmology or default)
    )


def _number(value: Any, kind: Kind, epoch: Epoch, name: str) -> float:
    checks.positive(kind)(name, value)
    number, size = read_quantity(value, kind, make_registry(epoch), name)
    return float(number) * size


def _directions(rng: np.random.Generator, count: int) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _sample_nfw(
    rng: np.random.Generator, count: int, mass: float, radius: float, concentration: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a halo that ends at `radius`: positions in Mpc, and proper velocities in km/s.

    The dispersion solves the isotropic Jeans equation, and every particle is bound.
    """
    grid = np.geomspace(1e-5, concentration, 2000)
    share = nfw.enclosed_mass(grid) / nfw.enclosed_mass(concentration)
    density = 1 / (grid * (1 + grid) ** 2)
    log_step = np.log(grid[1] / grid[0])

    def integral_to_edge(per_log_radius: np.ndarray) -> np.ndarray:
        steps = 0.5 * (per_log_radius[1:] + per_log_radius[:-1]) * log_step
        return np.append(np.cumsum(steps[::-1])[::-1], 0)

    speed_unit = np.sqrt(GRAVITY * mass * concentration / radius)
    dispersion = speed_unit * np.sqrt(integral_to_edge(density * share / grid) / density)
    escape = speed_unit * np.sqrt(2 * (integral_to_edge(share / grid) + 1 / concentration))

    # One particle in each equal step of mass, so that the profile has little noise.
    scaled = np.interp((rng.permutation(count) + rng.random(count)) / count, share, grid)
    velocity = rng.normal(size=(count, 3)) * np.interp(scaled, grid, dispersion)[:, None]
    speed = np.linalg.norm(velocity, axis=1)
    limit = 0.85 * np.interp(scaled, grid, escape)
    velocity *= (limit / np.maximum(speed, limit))[:, None]
    position = _directions(rng, count) * (scaled * radius / concentration)[:, None]
    return position, velocity - velocity.mean(axis=0)


def _with_spin(position: np.ndarray, velocity: np.ndarray, specific: float) -> np.ndarray:
    """Add the rigid rotation that makes the mean angular momentum `specific`, along z."""
    inertia = np.eye(3) * (position**2).sum() - position.T @ position
    wanted = np.array([0, 0, specific * len(position)]) - np.cross(position, velocity).sum(axis=0)
    return velocity + np.cross(np.linalg.solve(inertia, wanted), position)


def _truth(
    epoch: Epoch, mass: Any, concentration: Any, position: Any, **others: Any
) -> dict[str, unyt_array]:
    radius = sphere_radius(mass, 200 * epoch.critical_density)
    vmax = np.sqrt(GRAVITY * mass / radius) * nfw.peak_speed_ratio(concentration)
    columns = {
        "m200c": (mass, "Msun"),
        "r200c": (1000 * radius, "kpc"),
        "vmax": (vmax, "km/s"),
        "concentration": (concentration, ""),
        **{f"particle_position_{axis}": (position[:, at], "Mpc") for at, axis in enumerate("xyz")},
        **{name: (values, "") for name, values in others.items()},
    }
    return {
        name: unyt_array(np.atleast_1d(values), unit, registry=make_registry(epoch))
        for name, (values, unit) in columns.items()
    }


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
    epoch = _epoch(redshift, cosmology)
    rng = np.random.default_rng(seed)
    total = _number(mass, MASS, epoch, "mass")
    radius = sphere_radius(total, 200 * epoch.critical_density)
    checks.number(above=nfw.PEAK_RADIUS)("concentration", concentration)
    b_to_a = checks.number(up_to=1)("b/a", axis_ratios[0])
    c_to_a = checks.number(up_to=b_to_a)("c/a", axis_ratios[1])
    position, velocity = _sample_nfw(rng, checks.integer(4)("n", n), total, radius, concentration)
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
    truth = _truth(epoch, total, concentration, np.zeros((1, 3)), **shape)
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
            offsets = (sites[chosen] - sites[site] + box / 2) % box - box / 2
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
    epoch = _epoch(redshift, cosmology)
    rng = np.random.default_rng(seed)
    box = _number(box_size, LENGTH, epoch, "box_size")
    count = checks.integer(12)("n_side", n_side) ** 3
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
    for host, (size, centre, bulk, _) in enumerate(
        halos[: np.count_nonzero(sizes >= _FEWEST_IN_A_HOST)]
    ):
        orbit = np.sqrt(GRAVITY * size * particle_mass / radius_of(size))
        axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        for at, share in enumerate((0.06, 0.04, 0.03)):
            place = centre + rng.uniform(0.6, 0.9) * radius_of(size) * axes[at]
            halos.append((int(share * size), place, bulk + 0.7 * orbit * axes[at - 1], host))

    sizes, centres, bulks, parents = (np.array(values) for values in zip(*halos, strict=True))
    concentrations = 9 * (sizes * particle_mass / 1e12) ** -0.1 * np.where(parents < 0, 1, 2)
    concentrations = np.maximum(concentrations, 3)
    labels = np.full(count, -1)
    for halo, rows in enumerate(np.split(densest, np.cumsum(sizes))[:-1]):
        offsets, motions = _sample_nfw(
            rng, len(rows), len(rows) * particle_mass, radius_of(len(rows)), concentrations[halo]
        )
        position[rows] = centres[halo] + offsets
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
    truth = _truth(epoch, sizes * particle_mass, concentrations, centres % box, **others)
    return Mock(particles, labels, truth)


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
    checks.integer(1)("n", n)
    if checks.number(above=-np.inf, up_to=1)("background", background) < 0:
        raise ValueError(f"background must be from 0 to 1, not {background}.")
    parts = []
    for share, centre, spread, is_polar in _NINE_CLUSTERS:
        drawn = rng.normal(centre, spread, (round(n * (1 - background) * share), 3))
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
    ratio = checks.number(up_to=1)("mass_ratio", mass_ratio)
    in_satellite = round(checks.integer(1)("n", n) * ratio / (1 + ratio))
    grid = np.append(0, np.geomspace(1e-4, 10, 2000))
    share = nfw.enclosed_mass(grid) / nfw.enclosed_mass(10)
    host, satellite = (
        scale * np.interp(rng.random((count, 1)), share, grid) * _directions(rng, count)
        for count, scale in ((n - in_satellite, 1), (in_satellite, 0.2))
    )
    satellite[:, 0] += checks.number(above=-np.inf)("separation", separation)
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
    epoch, rng, concentration = _epoch(redshift, cosmology), np.random.default_rng(seed), 10
    total = _number(mass, MASS, epoch, "mass")
    radius = sphere_radius(total, 200 * epoch.critical_density)
    checks.integer(1)("n", n)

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
        return _sample_nfw(rng, count, total * count / n, size, cusp)

    parts = []
    for share in 0.025 / np.arange(1, 13):
        centre, bulk = orbit(rng.uniform(0.3, 0.9), rng.uniform(0, 2 * np.pi, 1))
        offsets, motions = halo(int(share * n), 0.3 * radius * np.cbrt(share), 6)  # stripped
        parts.append((centre + offsets, bulk + motions))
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
