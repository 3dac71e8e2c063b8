"""Score the pairs of an earlier and a later halo that share members."""

from typing import NamedTuple

import numpy as np

from .._kernels.core.threads import Threads
from ..model.members import CORE_SIZE, CORE_WEIGHTS
from ..runtime.communicator import Communicator
from ..runtime.ragged import sum_by_pair
from . import rules
from .tracers import Tracers, summed_on_root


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
    """Finds the members of earlier halos among those of one catalog. Each rank counts its own.

    `parents` are given on the root where a parent holds its children's members.
    """

    def __init__(
        self, tracers: Tracers, parents: np.ndarray | None, threads: Threads, comm: Communicator
    ) -> None:
        self._index, self._sizes = tracers.members.index(threads), tracers.sizes
        self._parents, self._threads, self._comm = parents, threads, comm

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

    def _core_shares(self, tracers: Tracers, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Return the share of each pair's earlier core that is in its later halo."""
        assert tracers.core_slots is not None
        halos, ranks = np.divmod(tracers.core_slots, CORE_SIZE)
        holders = self._index.look_up(tracers.core_keys, self._threads) + 1  # 0 is none
        halos, holders, weights = summed_on_root(halos, holders, CORE_WEIGHTS[ranks], self._comm)
        is_held, width = holders > 0, len(self._sizes)
        ours, theirs, sums = self._summed(halos[is_held], holders[is_held] - 1, weights[is_held])
        shares = np.zeros(len(earlier))
        places = np.searchsorted(earlier * width + later, ours * width + theirs)
        shares[places] = sums / np.bincount(halos, weights)[ours]
        return shares

    def pairs(self, tracers: Tracers) -> Pairs:
        """Score on the root all pairs of one of some earlier halos and one of ours. Collective."""
        members = tracers.members
        counts = self._index.count_shared(members.ids, members.offsets, self._threads)
        earlier, later, shared = self._summed(*summed_on_root(*counts, self._comm))
        forward, backward = shared / tracers.sizes[earlier], shared / self._sizes[later]
        merit = forward * backward
        if tracers.core_slots is not None:
            of_core = self._core_shares(tracers, earlier, later)
            forward += rules.RULES.most_bound_weight * (of_core - forward)
        return Pairs(earlier, later, forward, backward, merit)
