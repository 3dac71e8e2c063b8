"""Candidates for subhalos, from the peaks of the density in phase space or in space."""

from typing import NamedTuple

import numpy as np

from ..._kernels.subhalos.candidates import NEIGHBOR_COUNT, find_candidates
from ...model.groups import Groups
from ...model.particle_set import ParticleSet
from ...runtime.context import RunContext
from . import rules


class Candidates(NamedTuple):
    """Trees of candidates. Each array has a row for each candidate."""

    hosts: np.ndarray  # the group that it lies in
    parents: np.ndarray  # -1 for a group's root
    excess: np.ndarray  # particles beyond those that its saddle's density would give
    peaks: np.ndarray  # (c, 6) the position and velocity of the peak, or NaN
    host_densities: np.ndarray  # the group's mass over the cube of its rms radius
    saddles: np.ndarray  # the log of the density at its saddle

    @classmethod
    def known(cls, hosts: np.ndarray, parents: np.ndarray, peaks: np.ndarray) -> "Candidates":
        """Describe candidates that need no peak to prove them: roots, and earlier objects."""
        count = len(hosts)
        return cls(
            hosts, parents, np.full(count, np.inf), peaks, np.zeros(count), np.full(count, -np.inf)
        )


class Division(NamedTuple):
    """Some groups, divided among the peaks of their density."""

    candidates: Candidates
    labels: np.ndarray  # (m,) each member's candidate
    log_densities: np.ndarray  # (m,) NaN for members that were not searched


def divide_among_peaks(
    particles: ParticleSet, groups: Groups, in_phase_space: bool, min_size: int, context: RunContext
) -> Division:
    """Divide groups whose members are in tie order.

    Attached stars take part, so that a galaxy with little dark matter left is found. Gas goes with
    its nearest dark matter.
    """
    joined, rule = particles.attachment, rules.FINDING
    is_searched = None if joined is None else groups.rows < joined.counted_end
    searched = groups if is_searched is None else groups.keep_members(is_searched)
    labels, *found, log_densities = find_candidates(
        particles.points(),
        searched.rows,
        searched.offsets,
        min_size,
        rule.min_persistence / NEIGHBOR_COUNT**0.5,
        rule.velocity_weight if in_phase_space else 0.0,
        context.threads,
        rule.neighbor_reach,
    )
    candidates = Candidates(*found)
    if joined is None:
        return Division(candidates, labels, log_densities)
    by_row = np.full(len(particles), -1)
    by_row[searched.rows] = labels
    labels = np.where(by_row < 0, by_row[joined.anchors], by_row)[groups.rows]
    # Gas that a satellite has lost is still anchored there.
    hosts = np.repeat(np.arange(len(groups)), groups.sizes)
    is_stray = np.append(candidates.hosts, -1)[labels] != hosts
    labels[is_stray] = np.flatnonzero(candidates.parents < 0)[hosts[is_stray]]
    of_all = np.full(len(labels), np.nan, np.float32)
    of_all[is_searched] = log_densities
    return Division(candidates, labels, of_all)
