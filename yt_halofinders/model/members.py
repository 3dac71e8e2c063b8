"""The members of halos by their particle IDs, and the index that finds a particle's halos."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.core.threads import Threads
from .._kernels.groups.halo_index import HaloIndex
from .._kernels.groups.member_lists import take_groups
from ..runtime.distributed_array import DistributedArray, gather_array
from ..runtime.ragged import offsets_of
from .families import Family, families_among
from .particle_set import ParticleSet
from .selection_record import SelectionRecord

CORE_SIZE, NO_ID = 20, -(2**63)  # how many most bound members a halo lists, and what pads them
# In inverse proportion to the rank in binding. Whole numbers add up alike in any order.
CORE_WEIGHTS = 10**6 // np.arange(1, CORE_SIZE + 1)


@dataclass(frozen=True, eq=False)
class Members:
    """The members of each halo in turn. Halos may share members.

    An array may be in memory, distributed over ranks, or on disk. Looking particles up needs
    all of them in memory.
    """

    sizes: Any  # (g,)
    ids: Any = None  # (m,) int64; None for grid cells, and where members are not kept
    families: Any = None  # (m,), beside `ids`; None where they are not told apart
    most_bound_ids: Any = None  # (g * CORE_SIZE,): from the most bound on, and then NO_ID

    def __len__(self) -> int:
        return len(self.sizes)

    def __reduce__(self) -> Any:
        return Members, self.arrays  # without the indices, which hold pointers

    @property
    def arrays(self) -> tuple[Any, ...]:
        """Every array or None, in the order of the fields."""
        return tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each halo's members start, and where the last one's end."""
        return offsets_of(self.sizes)

    def map(self, change: Callable[[Any], Any]) -> "Members":
        """Apply a function to each array that there is."""
        return Members(*(None if each is None else change(each) for each in self.arrays))

    def gathered(self) -> "Members":
        """Return these members with every array in memory. Collective."""
        return self.map(gather_array)

    def take(self, rows: np.ndarray, threads: Threads) -> "Members":
        """Select or reorder halos."""

        def lists(values: Any, offsets: np.ndarray) -> Any:
            if isinstance(values, DistributedArray):
                return values.take(offsets, rows, threads)
            if values is None:
                return None
            return take_groups(np.ascontiguousarray(values, np.int64), offsets, rows, threads)[0]

        return Members(
            self.sizes[rows],
            lists(self.ids, self.offsets),
            lists(self.families, self.offsets),
            lists(self.most_bound_ids, CORE_SIZE * np.arange(len(self) + 1)),
        )

    def only(self, families: Collection[Family]) -> "Members":
        """Keep the members of some families, or all if their families are not told apart."""
        if self.families is None:
            return self
        places = np.flatnonzero(np.isin(self.families, list(families)))
        sizes = np.diff(np.searchsorted(places, self.offsets))
        return replace(self, sizes=sizes, ids=self.ids[places], families=self.families[places])

    def most_bound(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the halo, the rank in binding and the ID of each of the most bound members."""
        ids = gather_array(self.most_bound_ids).reshape(-1, CORE_SIZE)
        halos, ranks = np.nonzero(ids != NO_ID)
        return halos, ranks, ids[halos, ranks]

    def index(self, threads: Threads) -> HaloIndex:
        """Build an index of the IDs, whatever their families."""
        return HaloIndex(np.ascontiguousarray(self.ids, np.int64), self.offsets, threads)

    @cached_property
    def _indices(self) -> dict[Family | None, HaloIndex]:
        return {}

    def _searches(
        self, ids: np.ndarray, families: np.ndarray | None, threads: Threads
    ) -> Iterator[tuple[HaloIndex, Any, np.ndarray]]:
        """Yield an index for each family, and the places and the IDs of those particles."""
        is_split = self.families is not None and families is not None
        for family in sorted(families_among(np.asarray(families))) if is_split else [None]:
            if family not in self._indices:
                theirs = self if family is None else self.only([family])
                self._indices[family] = theirs.index(threads)
            places = slice(None) if family is None else np.flatnonzero(families == family)
            yield self._indices[family], places, np.ascontiguousarray(ids[places], np.int64)

    def labels(
        self, ids: np.ndarray, families: np.ndarray | None = None, threads: Threads | None = None
    ) -> np.ndarray:
        """Return the last halo that holds each of some particles, or -1. All have shape (n,)."""
        labels, threads = np.full(len(ids), -1), threads or Threads(1)
        for index, places, theirs in self._searches(ids, families, threads):
            labels[places] = index.look_up(theirs, threads)
        return labels

    def pairs(
        self, ids: np.ndarray, families: np.ndarray | None = None, threads: Threads | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a halo and a place in `ids` for each time that one of these is a member."""
        found, threads = [(np.empty(0, np.int64),) * 2], threads or Threads(1)
        for index, places, theirs in self._searches(ids, families, threads):
            halos, rows = index.pairs(theirs, threads)
            found.append((halos, rows if isinstance(places, slice) else places[rows]))
        halos, rows = map(np.concatenate, zip(*found, strict=True))
        return halos, rows


def find_rows(
    ids: np.ndarray,
    families: np.ndarray | None,
    wanted_ids: np.ndarray,
    wanted_families: np.ndarray | None,
) -> np.ndarray:
    """Return the row of each wanted particle, or -1. Families count if both sides give them."""
    rows, one_each = np.full(len(wanted_ids), -1), np.ones(len(wanted_ids), np.int64)
    wanted, found = Members(one_each, wanted_ids, wanted_families).pairs(ids, families)
    rows[wanted] = found
    return rows


def traced_family(selection: SelectionRecord | None) -> Family | None:
    """Return the one family to follow among several that were searched, or None for all."""
    if selection is None or len(selection.families) < 2:
        return None
    if Family.DARK_MATTER in selection.families:
        return Family.DARK_MATTER
    return selection.families[-1] if selection.families_share_ids else None


def untraced(particles: ParticleSet, rows: np.ndarray) -> np.ndarray:
    """Return the places of those of some rows that are attached, or of a family not followed."""
    is_other = np.zeros(len(rows), bool)
    if particles.attachment is not None:
        is_other |= rows >= len(particles.attachment.searched_rows)
    if (family := traced_family(particles.selection.record)) is not None:
        is_other |= particles.family[rows] != family
    return np.flatnonzero(is_other)


def require_ids(selection: SelectionRecord | None, name: str) -> None:
    """Refuse particles that cannot be recognized in another snapshot."""
    if selection is not None and selection.count and not selection.has_ids:
        raise ValueError(
            f"The particles of {name} have no IDs, and row numbers do not name the same particles "
            "in another snapshot. Use snapshots that store IDs, or give Particles ids=."
        )
    if selection is not None and selection.ids_repeat:
        raise ValueError(
            f"Some particle IDs of {name} occur more than once, so its halos cannot be followed. "
            "Remove the copies, or choose particles with unique IDs by ptype=."
        )
