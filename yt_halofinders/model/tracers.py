"""The members by which halos are followed from one snapshot to the next."""

from typing import NamedTuple, cast

import numpy as np

from .._kernels.core.threads import Threads
from .._kernels.groups.member_lists import take_groups
from ..runtime.distributed_array import AnyArray, gather_array
from .families import Family
from .halo_table import CORE_SIZE, NO_ID, HaloTable
from .particle_set import ParticleSet
from .selection_record import SelectionRecord

# In inverse proportion to the rank in binding. Whole numbers add up alike in any order.
CORE_WEIGHTS = 10**6 // np.arange(1, CORE_SIZE + 1)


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


def cores_of(table: HaloTable) -> np.ndarray | None:
    """Return the IDs of each halo's most bound members, (g, CORE_SIZE), if known. Collective."""
    return (
        None
        if table.most_bound_ids is None
        else gather_array(table.most_bound_ids).reshape(-1, CORE_SIZE)
    )


def core_members(cores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the halo, the rank in binding and the ID of each member of some cores."""
    halos, ranks = np.nonzero(cores != NO_ID)
    return halos, ranks, cores[halos, ranks]


class History(NamedTuple):
    """What a finder may know of the previous snapshot."""

    table: HaloTable
    were_centrals: np.ndarray  # (g,) flags: in this snapshot or in any earlier one


class Tracers(NamedTuple):
    """The IDs of halo h are ``ids[offsets[h]:offsets[h + 1]]``."""

    ids: np.ndarray
    offsets: np.ndarray
    cores: np.ndarray | None  # as from `cores_of`

    @classmethod
    def of(cls, table: HaloTable) -> "Tracers":
        """Take them from a table that has members. Collective."""
        ids, offsets = gather_array(cast(AnyArray, table.member_ids)), table.member_offsets()
        if (family := traced_family(table.record.selection)) is not None:
            places = np.flatnonzero(gather_array(cast(AnyArray, table.member_families)) == family)
            ids, offsets = ids[places], np.searchsorted(places, offsets)
        return cls(ids, offsets, cores_of(table))

    @property
    def sizes(self) -> np.ndarray:
        """How many each halo has."""
        return np.diff(self.offsets)

    def take(self, rows: np.ndarray, threads: Threads) -> "Tracers":
        """Select halos."""
        cores = None if self.cores is None else self.cores[rows]
        return Tracers(*take_groups(self.ids, self.offsets, rows, threads), cores)
