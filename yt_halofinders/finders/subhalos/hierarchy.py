"""Which subhalo is the central, and which holds which."""

import numpy as np

from ...cosmology.box import minimum_image, period_of
from ...model.groups import Groups
from ...model.particle_set import ParticleSet
from ...physics.center_of_mass import summarize_groups
from ...runtime.context import RunContext


def heaviest_of_each_host(masses: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Return each host's heaviest candidate. Ties, to rounding, go to the first."""
    heaviest = np.zeros(hosts.max(initial=-1) + 1)
    np.maximum.at(heaviest, hosts, masses)
    near = np.flatnonzero(masses >= heaviest[hosts] * (1 - 1e-9))
    return near[np.unique(hosts[near], return_index=True)[1]]


def enclosing_parents(
    particles: ParticleSet,
    subhalos: Groups,
    parents: np.ndarray,
    centrals: np.ndarray,
    masses: np.ndarray,
    centers: np.ndarray,
    context: RunContext,
) -> np.ndarray:
    """Give a satellite its nearest ancestor that is heavier and reaches it, or else its central."""
    is_central = centrals == np.arange(len(centrals))
    parents = np.where(is_central, -1, np.where(parents < 0, centrals, parents))
    middle = np.unique(parents[(parents >= 0) & ~is_central[parents]])
    reach = np.full(len(parents), np.inf)
    reach[middle] = summarize_groups(
        particles, subhalos.take(middle, context.threads), centers[middle], context.threads
    ).max_radius
    while True:
        offsets = minimum_image(centers - centers[parents], period_of(particles.box))
        is_outside = np.linalg.norm(offsets, axis=1) > reach[parents]
        is_heavier = masses > masses[parents] * (1 - 1e-9)
        moves = ~is_central & ~is_central[parents] & (is_outside | is_heavier)
        if not moves.any():
            return parents
        parents[moves] = parents[parents[moves]]
