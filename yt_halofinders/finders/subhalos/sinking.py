"""Tell when a satellite has sunk to a larger object's center, as in HBT+ (Han et al. 2018)."""

import numpy as np

from ..._kernels.subhalos.tides import depths_at
from ...cosmology.box import minimum_image, period_of
from ...model.families import Family
from ...model.particle_set import ParticleSet
from ...physics.center_of_mass import summarize_groups
from ...runtime.ragged import best_of_each
from .assignment import Assignment


def _medians(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Return medians along axis 1 of an array (c, k, d), over the entries known in (c, k)."""
    ordered = np.sort(np.where(is_known[..., None], values, np.inf), axis=1)
    rows, counts = np.arange(len(values)), is_known.sum(axis=1)
    middle = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return np.where(counts[:, None] > 0, middle, np.nan)


def locate_cores(particles: ParticleSet, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centers (c, 6) of cores, and their radii (c, 2) in position and in velocity.

    `rows` is (c, k), with -1 for none. Medians ignore the members that have been thrown out.
    """
    assert particles.velocity is not None
    is_known = rows >= 0
    first = rows[np.arange(len(rows)), is_known.argmax(axis=1)]
    origin = particles.position[first].astype(np.float64)
    offsets = minimum_image(particles.position[rows] - origin[:, None], period_of(particles.box))
    points = np.concatenate([offsets, particles.velocity[rows]], axis=2)
    centers = _medians(points, is_known)
    distances = np.linalg.norm((points - centers[:, None]).reshape(*rows.shape, 2, 3), axis=3)
    centers[:, :3] += origin
    return centers, _medians(distances, is_known)


def has_sunk(members: Assignment, is_chosen: np.ndarray, core_rows: np.ndarray) -> np.ndarray:
    """Return for each of some satellites the ancestor whose core holds its own, or else -1.

    Cores must overlap in both position and velocity. `core_rows` gives the ancestors'.
    """
    particles, parents = members.particles, members.candidates.parents
    sinks, satellites = np.full(len(parents), -1), np.flatnonzero(is_chosen)
    ours, _ = locate_cores(particles, members.core_rows[satellites])
    ancestors = parents[satellites]
    while len(satellites):
        theirs, radii = locate_cores(particles, core_rows[ancestors])
        gaps = ours - theirs
        gaps[:, :3] = minimum_image(gaps[:, :3], period_of(particles.box))
        is_within = (np.linalg.norm(gaps.reshape(-1, 2, 3), axis=2) < radii).all(axis=1)
        sinks[satellites[is_within]] = ancestors[is_within]
        has_more = parents[ancestors] >= 0
        satellites, ours = satellites[has_more], ours[has_more]
        ancestors = parents[ancestors[has_more]]
    return sinks


def are_cores_of_roots(members: Assignment, is_chosen: np.ndarray) -> np.ndarray:
    """Flag those of some satellites that are more bound to their roots than the roots' cores are.

    A galaxy can be found as a satellite of its own halo. It then takes the halo's slow particles,
    and leaves no core to compare its own with. Only the nearest galaxy to each root is tried.
    """
    particles, hosts, threads = members.particles, members.candidates.hosts, members.context.threads
    is_core = np.zeros(len(hosts), bool)
    if not members.has_baryons:
        return is_core
    rows = np.flatnonzero(is_chosen & (members.sizes[hosts] > 0))
    rows = rows[
        (particles.family[members.core_rows[rows]] != Family.DARK_MATTER).mean(axis=1) > 0.5
    ]
    centers = particles.position[members.central_rows].astype(np.float64, order="C")
    offsets = minimum_image(centers[rows] - centers[hosts[rows]], period_of(particles.box))
    rows = rows[best_of_each(hosts[rows], -np.linalg.norm(offsets, axis=1))]
    is_used = members.mask_of(np.append(rows, hosts[rows]))
    groups, numbers = members.groups(is_used)[0], np.cumsum(is_used) - 1
    velocities = summarize_groups(particles, groups, centers[is_used], threads).velocity
    roots, (softening, gravity, _) = numbers[hosts[rows]], members.constants
    depths = depths_at(
        particles.points(), groups.rows, groups.offsets, roots, centers[rows], softening, threads
    )
    kinetic = 0.5 * ((velocities[numbers[rows]] - velocities[roots]) ** 2).sum(axis=1)
    is_core[rows] = kinetic - gravity * depths < members.core_energies[hosts[rows]]
    return is_core
