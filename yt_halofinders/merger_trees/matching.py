"""Score the pairs of an earlier and a later halo that share members."""

from typing import NamedTuple

import numpy as np

from .._kernels.core.threads import Threads
from ..model.halo_table import HaloTable
from ..model.members import CORE_WEIGHTS, Members
from ..runtime.ragged import sum_by_pair
from . import rules


class Pairs(NamedTuple):
    """Rows of an earlier and a later catalog, in that order, and what they have in common."""

    earlier: np.ndarray
    later: np.ndarray
    forward: np.ndarray  # the share of the earlier halo's weight that is in the later
    backward: np.ndarray  # the share of the later halo's members that were in the earlier
    merit: np.ndarray  # the shared members squared, over the product of the two sizes

    def take(self, chosen: np.ndarray) -> "Pairs":
        """Select pairs."""
        return Pairs(*(each[chosen] for each in self))


class Matcher:
    """Finds the members of earlier halos among those of one catalog."""

    def __init__(self, table: HaloTable, members: Members, threads: Threads) -> None:
        self._index = members.index(threads)
        self._sizes, self._threads = members.sizes, threads
        parents = table.columns["parent_identifier"].values
        is_inclusive = not table.record.members_are_exclusive and (parents >= 0).any()
        self._parents = parents if is_inclusive else None

    def _summed(
        self, earlier: np.ndarray, later: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sum for each pair. A parent that holds its children's members gets their values too."""
        parts = [(earlier, later, values)]
        while self._parents is not None and len(later):
            is_child = self._parents[later] >= 0
            earlier, later, values = sum_by_pair(
                earlier[is_child], self._parents[later[is_child]], values[is_child]
            )
            parts.append((earlier, later, values))
        return sum_by_pair(*map(np.concatenate, zip(*parts, strict=True)))

    def _core_shares(self, members: Members, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Return the share of each pair's earlier core that is in its later halo."""
        halos, ranks, ids = members.most_bound()
        weights = CORE_WEIGHTS[ranks]
        holders = self._index.look_up(ids, self._threads)
        is_held, width = holders >= 0, len(self._sizes)
        ours, theirs, sums = self._summed(halos[is_held], holders[is_held], weights[is_held])
        shares = np.zeros(len(earlier))
        places = np.searchsorted(earlier * width + later, ours * width + theirs)
        shares[places] = sums / np.bincount(halos, weights)[ours]
        return shares

    def pairs(self, members: Members) -> Pairs:
        """Score all pairs of one of some earlier halos and one of ours."""
        counts = self._index.count_shared(members.ids, members.offsets, self._threads)
        earlier, later, shared = self._summed(*counts)
        forward, backward = shared / members.sizes[earlier], shared / self._sizes[later]
        merit = forward * backward
        if members.most_bound_ids is not None:
            of_core = self._core_shares(members, earlier, later)
            forward += rules.RULES.most_bound_weight * (of_core - forward)
        return Pairs(earlier, later, forward, backward, merit)
