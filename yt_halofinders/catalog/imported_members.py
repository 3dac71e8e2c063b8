"""Find in a snapshot the members that another program lists by their IDs alone."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._kernels.core.points import PointSet
from .._kernels.core.threads import Threads
from .._kernels.groups.center_of_mass import summarize
from ..cosmology.box import minimum_image, period_of
from ..io.catalogs.stored_catalog import other_snapshot
from ..io.snapshots.snapshot import Snapshot
from ..model.families import BARYONS, Family, families_among
from ..model.fields import FAMILY, IDS, MASS, POSITION, VELOCITY
from ..model.groups import Groups, LinkingRadii
from ..model.members import Members
from ..runtime.context import RunContext
from ..runtime.ragged import concatenate_ranges, offsets_of

_MEMBERS_SAMPLED = 10**5
# Most members lie within a virial radius or two, and hardly any do in another run's snapshot.
_NEAR_RADII, _LEAST_NEAR = 2, 0.25


class Found(NamedTuple):
    """The members with their families, and their sums in working units: NaN where none are."""

    members: Members
    mass: np.ndarray
    center_of_mass: np.ndarray
    velocity: np.ndarray
    max_radius: np.ndarray


def _matches(
    listed: Members, snapshot: Snapshot, fields: list[str], threads: Threads
) -> dict[Any, np.ndarray]:
    """Return the halo and some fields of each particle that has a member's ID.

    Where the dark matter has every ID, other families that share its IDs are passed over. So are
    grid cells, which our own exports list, where the particles have every ID.
    """
    parts: list[dict[Any, np.ndarray]] = []
    families = [(each, False) for each in sorted(set(Family) - {Family.NONE})]
    for family, is_mesh in [*families, (Family.GAS, True)]:
        if family is Family.GAS and sum(len(x[IDS]) for x in parts) >= len(listed.ids):
            break
        start = 0
        for ptype in (each for each in snapshot.types_of(family) if each.is_mesh == is_mesh):
            if IDS not in snapshot.known(ptype) and family is not Family.DARK_MATTER:
                continue
            for chunk in snapshot.chunks([ptype], [IDS, *fields], alone=True):
                count = len(chunk[FAMILY])
                ids = chunk[IDS] if IDS in chunk else start + np.arange(count)
                (halos, rows), start = listed.pairs(ids, None, threads), start + count
                part = {name: values[rows] for name, values in chunk.items()}
                unknown = {VELOCITY: np.full((len(rows), 3), np.nan)} if VELOCITY in fields else {}
                parts.append(unknown | part | {IDS: ids[rows], "halo": halos})
    return {name: np.concatenate([x[name] for x in parts]) for name in (parts[0] if parts else ())}


def _nearest(found: dict[Any, np.ndarray], sizes: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Choose among particles that share IDs, as split gas does: the nearest are the members."""
    halos, ids, distance = found["halo"], found[IDS], np.linalg.norm(offsets, axis=1)
    order = np.lexsort([distance, ids, halos])
    is_further = np.append(False, (np.diff(ids[order]) == 0) & (np.diff(halos[order]) == 0))
    # An ID that is listed twice finds each of its particles twice.
    is_again = is_further & np.append(False, (np.diff(offsets[order], axis=0) == 0).all(axis=1))
    order = order[np.lexsort([distance[order], is_further, is_again, halos[order]])]
    starts = offsets_of(np.bincount(halos, minlength=len(sizes)))[:-1]
    return np.asarray(order[concatenate_ranges(starts, sizes)])


def find_members(
    listed: Members,
    centers: np.ndarray | None,
    radii: np.ndarray | None,
    snapshot: Snapshot,
    name: str,
    threads: Threads,
) -> Found:
    """Look the members up, and refuse a snapshot in which they are not in their halos.

    `centers` and the virial `radii` are in working lengths. With no radii, masses and velocities
    are read too.
    """
    count, period = len(listed), period_of(snapshot.metadata.box)
    sums = [np.full(shape, np.nan) for shape in (count, (count, 3), (count, 3), count)]
    if not len(listed.ids):
        return Found(listed, *sums)
    fields = [MASS, VELOCITY] * (radii is None)
    found = _matches(Members(listed.sizes, listed.ids), snapshot, fields, threads)
    halos = found.get("halo", np.empty(0, np.int64))
    if lacking := (listed.sizes - np.bincount(halos, minlength=count)).clip(min=0).sum():
        reason = f"it lacks {lacking} of the {len(listed.ids)} members' IDs"
        raise other_snapshot(snapshot, name, reason)
    rows, position = Groups.from_pairs(halos, np.arange(len(halos)), count).rows, found[POSITION]
    if len(halos) > len(listed.ids):
        first = rows[np.searchsorted(halos[rows], halos)]  # dark matter, if the halo has any
        about = position[first] if centers is None else centers[halos]
        rows = _nearest(found, listed.sizes, minimum_image(position - about, period))
    if centers is not None and radii is not None:
        some = rows[:: len(rows) // _MEMBERS_SAMPLED + 1]
        apart = np.linalg.norm(minimum_image(position[some] - centers[halos[some]], period), axis=1)
        if np.mean(apart > _NEAR_RADII * radii[halos[some]]) > 1 - _LEAST_NEAR:
            raise other_snapshot(snapshot, name, "the members are not where it has their IDs")
    filled, mass = np.flatnonzero(listed.sizes), found.get(MASS, np.broadcast_to(1.0, len(halos)))
    points = PointSet(position, period, mass, found.get(VELOCITY))
    arms, starts = tuple(LinkingRadii.equal(0.0, len(halos))), offsets_of(listed.sizes[filled])
    about = None if centers is None else np.ascontiguousarray(centers[filled])
    for whole, values in zip(
        sums, summarize(points, rows, starts, arms, about, threads), strict=False
    ):
        whole[filled] = values
    return Found(Members(listed.sizes, found[IDS][rows], found[FAMILY][rows]), *sums)


class _SortedOnUse(Members):
    """Members whose IDs are sorted when first used. That costs more than reading them."""

    @classmethod
    def of(cls, members: Members, order: np.ndarray) -> Members:
        """Keep what is needed to put the halos in an order."""
        waiting = cls(members.sizes[order])
        del vars(waiting)["ids"]  # so that the property below is asked
        vars(waiting)["unsorted"] = members, order
        return waiting

    @cached_property
    def ids(self) -> Any:
        """Each halo's IDs in ascending order."""
        members, order = vars(self)["unsorted"]
        ids = _in_order(members, order, RunContext().threads).ids
        del vars(self)["unsorted"]
        return ids


def _in_order(members: Members, order: np.ndarray, threads: Threads) -> Members:
    """Reorder halos, and sort each one's IDs."""
    if members.families is not None:
        taken = members.take(order, threads)
        places = np.lexsort([taken.ids, np.repeat(np.arange(len(order)), taken.sizes)])
        return Members(taken.sizes, taken.ids[places], taken.families[places])
    # Halos of one size form a matrix, whose rows are sorted in one call.
    sizes = members.sizes[order]
    by_size = np.argsort(-sizes, kind="stable") if (np.diff(sizes) > 0).any() else None
    taken = members.take(order if by_size is None else order[by_size], threads)
    ends = np.flatnonzero(np.diff(taken.sizes, prepend=-1, append=-1))
    for start, end in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        taken.ids[taken.offsets[start] : taken.offsets[end]].reshape(end - start, -1).sort(axis=1)
    return taken if by_size is None else taken.take(np.argsort(by_size), threads)


def by_family(
    members: Members, family: Family, order: np.ndarray, threads: Threads
) -> tuple[Members, dict[Family, Members], tuple[Family, ...]]:
    """Divide members as a search with baryons does, and put the halos in an order.

    Return the dark matter, what is attached to it, and the families of the first. Where there is
    no dark matter, the first holds all.
    """
    present = set() if members.families is None else families_among(members.families)
    baryons = [x for x in BARYONS if x in present and Family.DARK_MATTER in present]
    own = sorted(present - {*baryons, Family.NONE}) or [family]

    def part(families: list[Family]) -> Members:
        chosen = members if present <= set(families) else members.only(families)
        if chosen.ids is None:
            return Members(chosen.sizes[order])
        if len(families) > 1:
            return _in_order(chosen, order, threads)
        return _SortedOnUse.of(Members(chosen.sizes, chosen.ids), order)

    return part(own), {each: part([each]) for each in baryons}, tuple(own)
