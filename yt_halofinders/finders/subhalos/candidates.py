"""Candidates for subhalos, from the peaks of the density in phase space."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.groups.member_lists import sort_members
from ..._kernels.subhalos.candidates import NEIGHBOR_COUNT, find_candidates
from ...model.groups import Groups
from ...model.particle_set import ParticleSet
from ...runtime.context import RunContext

# The log of a peak's density over its saddle's: three times the Poisson scatter.
_MIN_PERSISTENCE = 3 / NEIGHBOR_COUNT**0.5


class Candidates(NamedTuple):
    """A tree of candidates for each host. Every member of a host is in one of them."""

    rows: np.ndarray  # (m,) the hosts' members, each host's in tie order
    offsets: np.ndarray  # (g + 1,) where each host's start
    labels: np.ndarray  # (m,) their candidates
    hosts: np.ndarray  # (c,)
    parents: np.ndarray  # (c,); -1 for a host's root
    excess: np.ndarray  # (c,) particles beyond those that its saddle's density would give
    peaks: np.ndarray  # (c, 6) the position and velocity of the peak, or NaN
    host_densities: np.ndarray  # (c,) the host's mass over the cube of its rms radius
    # Given a `Assignment`, flags the candidates that history shows to be parts of their roots.
    find_fragments: Callable[[Any], np.ndarray] | None = None

    @property
    def has_history(self) -> np.ndarray:
        """Which were objects in the previous snapshot. They need no peak to prove them."""
        return np.isinf(self.excess)


def phase_space_candidates(
    particles: ParticleSet,
    hosts: Groups,
    min_size: int,
    context: RunContext,
    is_sorted: bool = False,
) -> Candidates:
    """Divide each host among its peaks. The hosts' members are put in tie order.

    Attached stars take part, so that a galaxy with little dark matter left is found.
    """
    points, threads = particles.points(), context.threads
    if not is_sorted:
        sort_members(points, hosts.rows, hosts.offsets, threads)
    joined = particles.attachment
    nodes = hosts if joined is None else hosts.keep_members(hosts.rows < joined.counted_end)
    found = find_candidates(points, nodes.rows, nodes.offsets, min_size, _MIN_PERSISTENCE, threads)
    return follow_anchors(
        particles, hosts, Candidates._make((nodes.rows, nodes.offsets, *found, None))
    )


def follow_anchors(particles: ParticleSet, hosts: Groups, candidates: Candidates) -> Candidates:
    """Give the hosts' attached members that have no candidate their anchors'."""
    if particles.attachment is None:
        return candidates
    labels = np.full(len(particles), -1)
    labels[candidates.rows] = candidates.labels
    labels = np.where(labels < 0, labels[particles.attachment.anchors], labels)
    return candidates._replace(rows=hosts.rows, offsets=hosts.offsets, labels=labels[hosts.rows])
