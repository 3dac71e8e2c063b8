"""Unbind a tree of candidates from the leaves up, as SUBFIND does (Springel et al. 2001)."""

from dataclasses import replace

import numpy as np

from ...model.groups import Groups
from ...model.halo_table import levels_of, take_parents
from ...model.members import NO_ID
from ...model.particle_set import ParticleSet
from ...options.options import Options
from ...runtime.context import RunContext
from .assignment import Assignment
from .candidates import Candidates
from .hierarchy import enclosing_parents, heaviest_of_each_host

# Of a satellite's mass over a radius cubed, in units of its host's density. By the gravitational
# radius, simulated satellites have 0.05 or more, and the cold rim of a truncated halo under 0.005.
_MIN_DENSITY = 0.02
_MAJOR_RATIO, _MAX_LOST = 0.1, 0.25  # a satellite's mass and the unbound mass, over the root's
_INNER_RADIUS = 0.6  # in gravitational radii; it holds about 60% of a halo


def _required_excess(sizes: np.ndarray) -> np.ndarray:
    """Return how many particles a peak must have above its saddle, to claim so many.

    Half of a halo in velocity is self-bound too, so binding alone does not rule out noise. These
    limits lie above the peaks that noise makes in smooth NFW and Plummer halos.
    """
    return np.minimum(0.8 * np.sqrt(sizes), 2.5 * np.log(np.maximum(sizes, 1)))


def _is_noise(members: Assignment) -> np.ndarray:
    """Tell which self-bound candidates are only a part of their host."""
    candidates = members.candidates
    is_slight = candidates.excess < _required_excess(members.sizes)
    # A cold shell can bind itself, but the host's tide would part it.
    density = members.masses / members.gravitational_radii**3
    return (members.sizes > 0) & (is_slight | (density < _MIN_DENSITY * candidates.host_densities))


def _bind_satellites(members: Assignment, roots: np.ndarray) -> None:
    """Let each candidate but the roots claim its bound particles, from the smallest up."""
    candidates = members.candidates
    parents, levels = candidates.parents, levels_of(candidates.parents)
    is_new = ~candidates.has_history  # the others hold only their own earlier members
    for level in range(levels.max(initial=0), 0, -1):
        is_here = levels == level
        members.truncate(is_here & is_new, parents, _MIN_DENSITY * candidates.host_densities)
        members.unbind(is_here, parents)
        members.dissolve(is_here & _is_noise(members), parents)
    if candidates.find_fragments is not None:
        members.dissolve(candidates.find_fragments(members), roots)
    kept = np.flatnonzero(members.sizes)
    holders = np.full(len(parents), -1)
    holders[kept] = np.append(kept, -1)[take_parents(parents, kept)]
    has_changed = members.return_interlopers((holders >= 0) & is_new, holders)
    has_changed[holders[has_changed]] = True
    members.unbind(has_changed, roots)
    members.unbind(members.return_interlopers((members.sizes > 0) & is_new, roots), roots)


def _bind_roots(members: Assignment, roots: np.ndarray) -> np.ndarray:
    """Unbind what is left of each host, and return the places of the unbound.

    The partners in a major merger share an envelope, of which neither half is bound alone. Where
    much is lost, large satellites therefore keep only their inner parts.
    """
    hosts, is_root = members.candidates.hosts, members.candidates.parents < 0
    nobody, host_roots = np.full(len(hosts), -1), np.flatnonzero(is_root)
    left = members.unbind(is_root, nobody)
    left_by = host_roots[members.hosts_at(left)]
    lost = np.bincount(left_by, members.particles.mass[members.candidates.rows[left]], len(hosts))
    root_masses = members.masses[roots]
    is_partner = (
        ~is_root
        & ~members.candidates.has_history
        & (members.masses > _MAJOR_RATIO * root_masses)
        & (lost[roots] > _MAX_LOST * root_masses)
        & (root_masses > 0)
    )
    if not is_partner.any():
        return left
    is_redone = np.isin(np.arange(len(hosts)), roots[is_partner])
    members.labels[left] = np.where(is_redone[left_by], left_by, -1)
    with members.keeping_at_least(is_partner, 1, roots):
        members.truncate(is_partner, roots, max_radii=_INNER_RADIUS * members.gravitational_radii)
        members.unbind(is_partner, roots)
    return np.concatenate([left[~is_redone[left_by]], members.unbind(is_redone, nobody)])


def _choose_centrals(members: Assignment, left: np.ndarray) -> np.ndarray:
    """Return each host's most massive object. If it is not the root, it is offered what is left."""
    hosts, nobody = members.candidates.hosts, np.full(len(members.sizes), -1)
    centrals = heaviest_of_each_host(members.listed_masses, hosts)
    is_promoted = (members.candidates.parents >= 0) & (centrals[hosts] == np.arange(len(hosts)))
    if is_promoted.any():
        offered_to = centrals[members.hosts_at(left)]
        with members.keeping_at_least(is_promoted, members.sizes.copy(), nobody):
            members.labels[left] = np.where(is_promoted[offered_to], offered_to, -1)
            members.unbind(is_promoted, nobody)
    return heaviest_of_each_host(members.listed_masses, hosts)


def self_bound_subhalos(
    particles: ParticleSet, candidates: Candidates, options: Options, context: RunContext
) -> Groups:
    """Return the self-bound objects. Their `host_identifier` counts as the candidates' does."""
    members = Assignment(particles, candidates, options, context)
    roots = np.flatnonzero(candidates.parents < 0)[candidates.hosts]
    _bind_satellites(members, roots)
    centrals = _choose_centrals(members, _bind_roots(members, roots))

    kept = np.flatnonzero(members.sizes)
    subhalos, _ = members.groups(members.sizes > 0)
    hosts, most_bound = candidates.hosts[kept], members.most_bound[kept]
    central_of = np.searchsorted(kept, centrals[hosts])
    parents = enclosing_parents(
        particles,
        subhalos,
        take_parents(candidates.parents, kept),
        central_of,
        members.listed_masses[kept],
        particles.position[most_bound].astype(np.float64, order="C"),
        context,
    )
    cores = members.most_bound_rows[kept]
    return replace(
        subhalos,
        parents=parents,
        is_exclusive=True,
        most_bound_ids=np.where(
            cores < 0, NO_ID, cores if particles.ids is None else particles.ids[cores]
        ),
        potentials=None if options["unbind"] == "spherical" else members.potentials.take(kept),
        columns={
            "is_central": parents < 0,
            "central_identifier": central_of,
            "host_identifier": hosts,
            "most_bound_id": most_bound if particles.ids is None else particles.ids[most_bound],
        },
    )
