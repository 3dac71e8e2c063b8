"""Find the matter whose nearest searched particle, its anchor, is a member of some group.

GADGET, AREPO and SWIFT attach baryons to friends-of-friends groups in this way (Dolag et al. 2009).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.core.points import PointSet
from .._kernels.spatial.nearest import NearestSearch, nearest_rows
from ..cosmology.box import period_of
from ..model.particle_set import ParticleSet, take_rows
from ..parallel.domain import LocalDomain
from ..runtime.communicator import Communicator
from ..runtime.context import RunContext
from ..runtime.exchange import ExchangePlan
from ..runtime.ragged import concatenate_ranges, offsets_of

Arrays = dict[Any, np.ndarray]  # as `ParticleSet.release_arrays` names them, and "anchor"
Read = Callable[..., ParticleSet]  # of one kind of matter; it may be given a test, as `keep`


class Anchored(NamedTuple):
    """The anchored part of one kind of matter."""

    template: ParticleSet  # as it was read, without its arrays
    exists: bool  # there is some of this kind, anchored or not
    arrays: Arrays


def usual_radius(particles: ParticleSet, comm: Communicator) -> float:
    """Return how far an anchor may be: the mean spacing of the coarsest particles."""
    spacing, finest = particles.info.mean_spacing, particles.info.finest_dark_mass
    if spacing is None:
        return np.inf
    if not (particles.selection.is_dark and finest):
        return spacing
    if isinstance(particles.source, LocalDomain):
        particles = particles.source.own()
    return spacing * max(float(np.cbrt(comm.max(particles.mass.max(initial=0)) / finest)), 1)


def _take(arrays: Arrays, rows: np.ndarray) -> Arrays:
    return {name: arrays.pop(name)[rows] for name in list(arrays)}


def _send(arrays: Arrays, ranks: np.ndarray, comm: Communicator) -> Arrays:
    return ExchangePlan.to(ranks, comm).move(arrays)


def _anchored_here(
    particles: ParticleSet,
    members: np.ndarray,
    reads: list[Read],
    radius: float,
    context: RunContext,
) -> list[Anchored]:
    """Test each chunk as it is read, so that the matter outside the groups is never held."""
    period, found = period_of(particles.box), []
    numbers = np.full(len(particles) + 1, -1, np.min_scalar_type(-len(particles) - 1))
    numbers[members] = np.arange(len(members))
    anchors: list[np.ndarray] = []
    only_members = PointSet(take_rows(particles.position, members), period)
    with (
        NearestSearch(only_members, radius, context.threads) as among_members,
        NearestSearch(particles.points(), radius, context.threads) as among_all,
    ):

        def is_anchored(position: np.ndarray) -> np.ndarray:
            with context.own_progress():
                theirs = numbers[among_all.rows(PointSet(position, period), among_members)]
            anchors.append(theirs[theirs >= 0])
            return np.asarray(theirs >= 0)

        for read in reads:
            part = read(keep=is_anchored)
            anchor = np.concatenate([numbers[:0], *anchors])
            found.append(Anchored(part, bool(anchors), part.release_arrays() | {"anchor": anchor}))
            anchors.clear()
    return found


def _anchored_anywhere(
    domain: LocalDomain,
    particles: ParticleSet,
    members: np.ndarray,
    kinds: list[Arrays],
    radius: float,
) -> list[Arrays]:
    """Matter and members meet on the rank whose region holds the anchor, and match by position."""
    comm, threads, period = domain.comm, domain.context.threads, period_of(particles.box)

    def to_owners(arrays: Arrays, name: str) -> Arrays:
        return _send(arrays, domain.decomposition.owners_of(arrays[name], threads), comm)

    def nearest(among: np.ndarray, places: list[np.ndarray], limit: float) -> list[np.ndarray]:
        queries = [PointSet(each, period) for each in places]
        return nearest_rows(PointSet(among, period), queries, limit, threads)

    domain.widen(radius)
    seen = domain.particles().position
    kinds = [to_owners(each, "position") for each in kinds]
    for at, rows in enumerate(nearest(seen, [each["position"] for each in kinds], radius)):
        near = _take(kinds[at], np.flatnonzero(rows >= 0))
        kinds[at] = to_owners(near | {"anchor": seen[rows[rows >= 0]]}, "anchor")
    asked = {"row": np.arange(len(members)), "rank": np.full(len(members), comm.rank)}
    asked = to_owners(asked | {"position": particles.position[members]}, "position")
    sites, *matches = nearest(
        asked["position"], [asked["position"], *(x["anchor"] for x in kinds)], 0
    )
    # Spheres on several ranks may hold one particle, and each rank then gets a copy.
    order = np.unique(sites * comm.size + asked["rank"], return_index=True)[1]
    counts = np.bincount(sites[order], minlength=len(sites) + 1)
    for at, site in enumerate(matches):
        claims = order[concatenate_ranges(offsets_of(counts)[site], counts[site])]
        copies = _take(kinds[at], np.repeat(np.arange(len(site)), counts[site]))
        kinds[at] = _send(copies | {"anchor": asked["row"][claims]}, asked["rank"][claims], comm)
    return kinds


def anchored_matter(
    particles: ParticleSet,
    members: np.ndarray,
    reads: list[Read],
    radius: float,
    context: RunContext,
) -> list[Anchored]:
    """Read some kinds of matter, and return what is anchored to some rows. Collective.

    An anchor is within `radius`. The array "anchor" counts among those rows.
    """
    if not isinstance(particles.source, LocalDomain):
        return _anchored_here(particles, members, reads, radius, context)
    parts = [read() for read in reads]
    kinds = [each.release_arrays() for each in parts]
    kinds = _anchored_anywhere(particles.source, particles, members, kinds, radius)
    return [Anchored(x, bool(x.selection.total), y) for x, y in zip(parts, kinds, strict=True)]
