"""Which subhalo is the central, and which holds which."""

import numpy as np

from ..._kernels.subhalos.tides import depths_at
from ...cosmology.box import minimum_image, period_of
from ...model.groups import Groups
from ...physics.center_of_mass import summarize_groups
from .assignment import Assignment


def heaviest_of_each_host(masses: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Return each host's heaviest candidate. Ties, to rounding, go to the first."""
    heaviest = np.zeros(hosts.max(initial=-1) + 1)
    np.maximum.at(heaviest, hosts, masses)
    near = np.flatnonzero(masses >= heaviest[hosts] * (1 - 1e-9))
    return near[np.unique(hosts[near], return_index=True)[1]]


def binding_parents(
    members: Assignment, subhalos: Groups, parents: np.ndarray, centrals: np.ndarray
) -> np.ndarray:
    """Give a satellite its nearest ancestor that is heavier, reaches it and binds it.

    Where there is none, its central is its parent. `subhalos` are the bound candidates.
    """
    particles, threads, is_kept = members.particles, members.context.threads, members.sizes > 0
    is_central = centrals == np.arange(len(centrals))
    parents = np.where(is_central, -1, np.where(parents < 0, centrals, parents))
    centers = particles.position[members.central_rows[is_kept]].astype(np.float64, order="C")
    masses = members.listed_masses[is_kept]
    is_nested = ~is_central & ~is_central[parents]
    used = np.union1d(np.flatnonzero(is_nested), parents[is_nested])
    summary = summarize_groups(particles, subhalos.take(used, threads), centers[used], threads)
    reach, velocities = np.zeros(len(parents)), np.zeros((len(parents), 3))
    reach[used], velocities[used] = summary.max_radius, summary.velocity
    softening, gravity, hubble_rate = members.constants
    groups = particles.points(), subhalos.rows, subhalos.offsets

    rows = np.flatnonzero(is_nested)
    while len(rows):
        above = parents[rows]
        offsets = minimum_image(centers[rows] - centers[above], period_of(particles.box))
        motions = velocities[rows] - velocities[above] + hubble_rate * offsets
        depths = depths_at(*groups, above, centers[rows], softening, threads)
        is_held = (
            (np.linalg.norm(offsets, axis=1) <= reach[above])
            & (masses[rows] <= masses[above] * (1 - 1e-9))
            & (0.5 * (motions**2).sum(axis=1) < gravity * depths)
        )
        rows = rows[~is_held]
        parents[rows] = parents[above[~is_held]]
        rows = rows[~is_central[parents[rows]]]
    return parents
