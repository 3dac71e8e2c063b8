"""Give each halo a descendant and a track, one snapshot after another."""

from collections import deque
from typing import NamedTuple

import numpy as np

from .._kernels.core.threads import Threads
from ..model.halo_table import HaloTable
from ..model.members import Members
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.distributed_array import CHUNK_SIZE, AnyArray, DistributedArray
from ..runtime.ragged import best_of_each
from . import rules
from .checks import check_shared_members
from .matching import Matcher, Pairs

_COLUMNS_USED = (
    *("particle_number", "parent_identifier"),
    *("particle_position_x", "particle_position_y", "particle_position_z"),
)


class Links(NamedTuple):
    """Three of the tree's columns, for one snapshot."""

    track_identifier: np.ndarray
    descendant_identifier: np.ndarray
    descendant_snapshot: np.ndarray


class _Unmatched(NamedTuple):
    """The halos of one snapshot that are not yet the main progenitor of any."""

    snapshot: int
    rows: np.ndarray
    members: Members


def _plausible(pairs: Pairs, count: int, has_gap: bool) -> tuple[Pairs, np.ndarray]:
    """Return the pairs that could be one object, and which hold the most of their earlier halo."""
    limits, most = rules.RULES, np.zeros(count)
    np.maximum.at(most, pairs.earlier, pairs.forward)
    is_best = pairs.forward == most[pairs.earlier]
    is_remnant = pairs.forward >= limits.min_remnant_forward * most[pairs.earlier]
    is_kept = (pairs.forward >= limits.min_forward) & (
        is_best | (is_remnant & (pairs.backward >= limits.min_remnant_backward))
    )
    if has_gap:
        is_kept &= np.maximum(pairs.forward, pairs.backward) >= limits.min_share_after_gap
    return pairs.take(is_kept), is_best[is_kept]


def match_one_to_one(earlier: np.ndarray, later: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Take pairs from the best down, if both halos are still free. Return their places."""
    free, taken = np.argsort(-merit, kind="stable"), [np.empty(0, np.int64)]
    while len(free):  # all pairs that are the first choice of both, at once
        ours, theirs = (np.unique(side[free], return_index=True)[1] for side in (earlier, later))
        taken.append(free[np.intersect1d(ours, theirs, assume_unique=True)])
        is_free = ~np.isin(earlier[free], earlier[taken[-1]])
        free = free[is_free & ~np.isin(later[free], later[taken[-1]])]
    return np.concatenate(taken)


def _on_root(values: AnyArray, comm: Communicator) -> AnyArray:
    """Bring the root an array that is distributed over the ranks. Collective."""
    if not isinstance(values, DistributedArray) or values.comm.size == 1:
        return values
    whole = np.empty(len(values) * comm.is_root, np.int64)
    for at, piece in enumerate(values.pieces(0, len(values))):
        if comm.is_root:
            whole[at * CHUNK_SIZE : at * CHUNK_SIZE + len(piece)] = piece
    return whole


class Linker:
    """Takes catalogs from early to late. It keeps the members of the last few only.

    A halo that no later one continues merges into the one that holds most of it. That is undone if
    it comes out again within `max_skipped` snapshots, as in a fly-by.
    """

    def __init__(self, threads: Threads) -> None:
        self.links: list[Links] = []
        self._threads = threads
        self._were_centrals = np.zeros(0, bool)  # of each track
        # The latest snapshot comes first.
        self._unmatched: deque[_Unmatched] = deque(maxlen=rules.RULES.max_skipped + 1)
        self._last: HaloTable | None = None

    def add(self, table: HaloTable, comm: Communicator = SERIAL) -> None:
        """Link a checked catalog to the earlier ones. Collective; only the root has `links`."""
        members = table.members.map(lambda values: _on_root(values, comm))
        columns = table.rows_on_root(_COLUMNS_USED, 0, len(table))
        if not comm.is_root:
            return
        table = HaloTable(columns, members, table.record)
        members, tracks = table.traced_members(), np.full(len(table), -1)
        if self._last is not None:
            matcher = Matcher(table, members, self._threads)
            found = [matcher.pairs(each.members) for each in self._unmatched]
            check_shared_members(self._last, table, found[0])
            self._link(found, tracks)
        new = np.flatnonzero(tracks < 0)
        tracks[new] = len(self._were_centrals) + np.arange(len(new))
        self._were_centrals = np.append(self._were_centrals, np.zeros(len(new), bool))
        self._were_centrals[tracks[table.columns["parent_identifier"].values < 0]] = True
        self._unmatched.appendleft(_Unmatched(len(self.links), np.arange(len(table)), members))
        self.links.append(Links(tracks, np.full(len(table), -1), np.full(len(table), -1)))
        self._last = HaloTable(columns, Members(members.sizes), table.record)

    def were_centrals(self) -> np.ndarray:
        """Flag the last catalog's halos that have had no parent at some time."""
        return self._were_centrals[self.links[-1].track_identifier]

    def _descend(self, halos: _Unmatched, pairs: Pairs) -> None:
        links, rows = self.links[halos.snapshot], halos.rows[pairs.earlier]
        links.descendant_identifier[rows] = pairs.later
        links.descendant_snapshot[rows] = len(self.links)

    def _link(self, found: list[Pairs], tracks: np.ndarray) -> None:
        """Choose the descendants, and fill in the tracks of the halos that have a progenitor."""
        options = []
        for gap, (halos, pairs) in enumerate(zip(self._unmatched, found, strict=True)):
            pairs, is_best = _plausible(pairs, len(halos.rows), gap > 0)
            options.append(pairs)
            descendants = self.links[halos.snapshot].descendant_snapshot
            mergers = pairs.take(is_best & (descendants[halos.rows[pairs.earlier]] < 0))
            self._descend(halos, mergers.take(best_of_each(mergers.earlier, mergers.merit)))

        gaps = np.repeat(np.arange(len(options)), [len(each.earlier) for each in options])
        pairs = Pairs(*map(np.concatenate, zip(*options, strict=True)))
        chosen = match_one_to_one(pairs.earlier * len(options) + gaps, pairs.later, pairs.merit)
        for gap, halos in enumerate(list(self._unmatched)):
            main = pairs.take(chosen[gaps[chosen] == gap])
            self._descend(halos, main)
            rows = halos.rows[main.earlier]
            tracks[main.later] = self.links[halos.snapshot].track_identifier[rows]
            left = np.delete(np.arange(len(halos.rows)), main.earlier)
            self._unmatched[gap] = _Unmatched(
                halos.snapshot, halos.rows[left], halos.members.take(left, self._threads)
            )
