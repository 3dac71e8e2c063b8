"""Candidates from the objects of the previous snapshot, after HBT+ (Han et al. 2018).

An object goes to the host that holds its most bound members. The heaviest in a host becomes the
root, and the others keep those of their earlier members that are still bound to them. What is left
is searched in phase space, for objects that have no history.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._kernels.groups.member_lists import sort_members
from ...cosmology.box import minimum_image, period_of
from ...model.groups import Groups
from ...model.halo_table import HaloTable, History, levels_of, roots_of, take_parents
from ...model.members import CORE_SIZE, CORE_WEIGHTS, require_ids
from ...model.particle_set import ParticleSet
from ...options.options import Options
from ...runtime.context import RunContext
from ...runtime.ragged import best_of_each, sum_by_pair
from .assignment import Assignment
from .candidates import Candidates, phase_space_candidates
from .earlier_members import earlier_objects, mostly_come_from, place_cores

# Tidal tails would drag the frame of the unbinding, so they are cut off first, in the core's frame.
# That frame is noisy, and what is lost never comes back: so only what is far from bound goes.
_LEEWAY = 2.0
# A satellite of this share of its central, or of this many members, would have been found before.
_LARGE_SHARE, _LARGE_SIZE = 0.1, 80


class _Followed(NamedTuple):
    """A root for each host, and then the earlier objects that are satellites now."""

    candidates: Candidates
    core_places: np.ndarray  # (c, CORE_SIZE): the earlier cores among the hosts' members, or -1
    centrals: np.ndarray  # (g,): the earlier row of each host's root, or -1


def _medians(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Return medians along axis 1 of an array (c, k, d), over the entries known in (c, k)."""
    ordered = np.sort(np.where(is_known[..., None], values, np.inf), axis=1)
    rows, counts = np.arange(len(values)), is_known.sum(axis=1)
    middle = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return np.where(counts[:, None] > 0, middle, np.nan)


def _locate(particles: ParticleSet, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def _ranking_masses(earlier: History) -> np.ndarray:
    """Count a satellite that was never a halo of its own with the object that it was found in."""
    parents, masses = (
        earlier.table.columns[x].values for x in ("parent_identifier", "particle_mass")
    )
    rows = np.flatnonzero(~earlier.were_centrals)
    holders = roots_of(np.where(earlier.were_centrals, -1, parents))[rows]
    return masses + np.bincount(holders, masses[rows], len(masses))


def _follow(
    particles: ParticleSet, hosts: Groups, earlier: History, context: RunContext
) -> _Followed:
    """Give each earlier object but the heaviest of its host the members that are in that host."""
    count, table = len(hosts), earlier.table
    homes, core_places = place_cores(particles, hosts, table, context)
    present = np.flatnonzero(homes >= 0)
    # Masses are rounded, so that the order of a sum cannot decide a tie.
    masses = _ranking_masses(earlier).astype(np.float32)
    centrals = present[best_of_each(homes[present], masses[present])]
    satellites = np.setdiff1d(present, centrals)

    # Only the members of this rank's objects are read, and a central's only to keep its stars.
    read = satellites if particles.attachment is None else present
    found = earlier_objects(particles, hosts, table.take(read, context.threads), context)
    places = np.flatnonzero(np.append(np.isin(read, satellites), False)[found])
    objects, labels = read[found[places]], np.repeat(np.arange(count), hosts.sizes)
    is_home = homes[objects] == labels[places]
    labels[places[is_home]] = count + np.searchsorted(satellites, objects[is_home])

    homes_now = homes[satellites]
    parents = take_parents(table.columns["parent_identifier"].values, satellites)
    is_nested = (parents >= 0) & (homes_now[parents] == homes_now)
    cores = np.concatenate([np.full((count, CORE_SIZE), -1), core_places[satellites]])
    cores[homes[centrals]] = core_places[centrals]
    centers = np.full((len(cores), 6), np.nan)
    centers[count:] = _locate(particles, _rows_at(hosts.rows, cores[count:]))[0]
    candidates = Candidates(
        hosts.rows,
        hosts.offsets,
        labels,
        hosts=np.append(np.arange(count), homes_now),
        parents=np.append(np.full(count, -1), np.where(is_nested, count + parents, homes_now)),
        excess=np.full(len(cores), np.inf),
        peaks=centers,
        host_densities=np.zeros(len(cores)),
    )
    rows = np.full(count, -1)
    rows[homes[centrals]] = centrals
    return _Followed(candidates, cores, rows)


def _rows_at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.where(places < 0, -1, values[places])


def _has_sunk(members: Assignment, core_places: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """Flag those of some bound satellites whose cores lie in an ancestor's, in phase space."""
    particles, parents = members.particles, members.candidates.parents
    has_sunk, satellites = np.zeros(len(parents), bool), np.flatnonzero(is_chosen)
    ours, _ = _locate(particles, members.most_bound_rows[satellites])
    ancestors = parents[satellites]
    while len(satellites):
        theirs, radii = _locate(
            particles, _rows_at(members.candidates.rows, core_places[ancestors])
        )
        gaps = ours - theirs
        gaps[:, :3] = minimum_image(gaps[:, :3], period_of(particles.box))
        is_within = np.linalg.norm(gaps.reshape(-1, 2, 3), axis=2) < radii
        has_sunk[satellites[is_within.all(axis=1)]] = True
        has_more = parents[ancestors] >= 0
        satellites, ours = satellites[has_more], ours[has_more]
        ancestors = parents[ancestors[has_more]]
    return has_sunk


def _unbind_again(members: Assignment, core_places: np.ndarray) -> None:
    """Keep the satellites that are still bound and apart, from the leaves up."""
    parents = members.candidates.parents
    levels = levels_of(parents)
    for level in range(levels.max(initial=0), 0, -1):
        is_here = levels == level
        members.truncate(is_here, parents, leeway=_LEEWAY)
        members.unbind(is_here, parents)
        members.dissolve(_has_sunk(members, core_places, is_here & (members.sizes > 0)), parents)


def _root_at_cores(found: Candidates, labels: np.ndarray, core_places: np.ndarray) -> None:
    """Make the peak that holds the earlier central's core the root of its host's tree."""
    hosts, ranks = np.nonzero(core_places >= 0)
    holders = labels[core_places[hosts, ranks]]
    hosts, holders, weights = sum_by_pair(hosts, holders, CORE_WEIGHTS[ranks])
    recipients = holders[best_of_each(hosts, weights)]
    recipients = recipients[found.parents[recipients] >= 0]
    roots = np.flatnonzero(found.parents < 0)[found.hosts[recipients]]
    found.parents[roots], found.parents[recipients] = recipients, -1
    found.excess[roots] = found.excess[recipients]


def _fragments(earlier: HaloTable, centrals: np.ndarray, members: Assignment) -> np.ndarray:
    """Flag the large new objects whose members mostly come from their own central.

    The remnant of a major merger can show two peaks for a while after its partners have joined.
    """
    candidates, context = members.candidates, members.context
    sizes = np.append(earlier.columns["particle_number"].values, 0)[centrals[candidates.hosts]]
    is_large = members.sizes > np.minimum(_LARGE_SHARE * sizes, _LARGE_SIZE)
    is_fragment = ~candidates.has_history & (sizes > 0) & is_large
    groups, _ = members.groups(is_fragment)
    theirs = centrals[candidates.hosts[is_fragment]]
    is_fragment[is_fragment.copy()] = mostly_come_from(
        members.particles, groups, earlier, theirs, context
    )
    return is_fragment


def history_candidates(
    particles: ParticleSet, hosts: Groups, earlier: History, options: Options, context: RunContext
) -> Candidates:
    """Divide each host among the objects of an earlier catalog, and new peaks. Collective.

    Each rank must be able to read that catalog's members by itself.
    """
    require_ids(particles.selection.record, particles.info.source.name)
    sort_members(particles.points(), hosts.rows, hosts.offsets, context.threads)
    followed, core_places, centrals = _follow(particles, hosts, earlier, context)
    members = Assignment(particles, followed, options, context)
    _unbind_again(members, core_places)

    rest, places = members.groups(followed.parents < 0)
    found = phase_space_candidates(particles, rest, options["min_particles"], context, True)
    kept, numbers = np.flatnonzero(members.sizes), np.full(len(followed.parents), -1)
    numbers[kept] = len(found.parents) + np.arange(len(kept))
    labels = numbers[members.labels]
    # Gas that a satellite has lost is still anchored there, and so has no candidate yet.
    host_roots = np.flatnonzero(found.parents < 0)
    labels[places] = np.where(found.labels < 0, np.repeat(host_roots, rest.sizes), found.labels)
    _root_at_cores(found, labels, core_places[: len(hosts)])

    parents = take_parents(followed.parents, kept)
    roots = np.flatnonzero(found.parents < 0)[followed.hosts[kept]]
    return Candidates(
        hosts.rows,
        hosts.offsets,
        labels,
        hosts=np.append(found.hosts, followed.hosts[kept]),
        parents=np.append(found.parents, np.where(parents < 0, roots, numbers[kept][parents])),
        excess=np.append(found.excess, followed.excess[kept]),
        peaks=np.concatenate([found.peaks, followed.peaks[kept]]),
        host_densities=np.append(found.host_densities, followed.host_densities[kept]),
        find_fragments=partial(_fragments, earlier.table, centrals),
    )
