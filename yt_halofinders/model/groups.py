"""What a finder returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._kernels.core.threads import Threads
from .._kernels.groups.member_lists import take_groups
from ..runtime.ragged import offsets_of
from .halo_table import Ordering, take_parents
from .particle_set import Attachment, ParticleSet


class LinkingRadii(NamedTuple):
    """A length for each particle, ``factor * base ** (1 / root)``, which is never stored."""

    base: np.ndarray
    factor: float
    root: int = 1

    @classmethod
    def equal(cls, length: float, count: int) -> "LinkingRadii":
        """Give `count` particles one length."""
        return cls(np.broadcast_to(1.0, (count,)), length)

    def longest(self) -> float:
        """Return the greatest length, or 0."""
        return self.factor * float(self.base.max(initial=0)) ** (1 / self.root)


class Potentials(NamedTuple):
    """Each group's member of lowest potential, and its potential energy for G = 1."""

    minimum_index: np.ndarray
    energy: np.ndarray

    def take(self, chosen: np.ndarray) -> "Potentials":
        """Select or reorder groups by number."""
        return Potentials(self.minimum_index[chosen], self.energy[chosen])


@dataclass(frozen=True)
class Groups:
    """Lists of particles, which may overlap. Group g is ``rows[offsets[g]:offsets[g + 1]]``."""

    rows: np.ndarray
    offsets: np.ndarray
    parents: np.ndarray | None = None  # (g,); -1 for none
    centers: np.ndarray | None = None  # (g, 3), where the finder defines them
    masses: np.ndarray | None = None  # (g,), where they hold more than the members
    radii: np.ndarray | None = None  # (g,), where the groups are spheres
    # Values of the finder's own properties, in the units that it declares for them.
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    arms: LinkingRadii | None = None  # members reach this far beyond their positions
    dropped_axis: int = -1  # the groups were found in projection along this axis
    ordering: Ordering | None = None
    potentials: Potentials | None = None  # where unbinding has found them
    # What `rows` index. A finder may leave it out, to mean the particles that it was given.
    particles: ParticleSet = None  # type: ignore[assignment]
    is_exclusive: bool = False  # a parent's rows leave out its children's
    most_bound_ids: np.ndarray | None = None  # (g, CORE_SIZE), as in `Members`

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> np.ndarray:
        """The number of members of each group."""
        return np.diff(self.offsets)

    @property
    def attachment(self) -> Attachment | None:
        """What has been joined to the searched particles, if `rows` index such a set."""
        return None if self.particles is None else self.particles.attachment

    @classmethod
    def from_pairs(cls, groups: np.ndarray, rows: np.ndarray, count: int) -> "Groups":
        """Sort pairs of a group and a row into a list for each of `count` groups."""
        order = np.argsort(groups.astype(np.min_scalar_type(count)), kind="stable")
        return cls(rows[order], offsets_of(np.bincount(groups, minlength=count)))

    def take(self, chosen: np.ndarray, threads: Threads) -> "Groups":
        """Select or reorder groups by number."""
        rows, offsets = take_groups(self.rows, self.offsets, chosen, threads)
        return replace(
            self,
            rows=rows,
            offsets=offsets,
            parents=None if self.parents is None else take_parents(self.parents, chosen),
            centers=None if self.centers is None else self.centers[chosen],
            masses=None if self.masses is None else self.masses[chosen],
            radii=None if self.radii is None else self.radii[chosen],
            most_bound_ids=None if self.most_bound_ids is None else self.most_bound_ids[chosen],
            potentials=None if self.potentials is None else self.potentials.take(chosen),
            columns={name: values[chosen] for name, values in self.columns.items()},
        )

    def sum_over_members(self, values: np.ndarray, dtype: type) -> np.ndarray:
        """Sum an array as long as `rows` within each group."""
        sums: np.ndarray = np.zeros(len(self), dtype)
        has_members = self.sizes > 0
        sums[has_members] = np.add.reduceat(values, self.offsets[:-1][has_members], dtype=dtype)
        return sums

    def keep_members(self, is_kept: np.ndarray) -> "Groups":
        """Select members by a mask as long as `rows`. Groups may become empty."""
        sizes = self.sum_over_members(is_kept, np.int64)
        return replace(self, rows=self.rows[is_kept], offsets=offsets_of(sizes), potentials=None)


def join_groups(parts: Sequence[Groups]) -> Groups:
    """Put end to end one or more sets of groups that have only members and the same columns."""
    names = parts[0].columns
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    sizes = np.concatenate([part.sizes for part in parts])
    return Groups(np.concatenate([part.rows for part in parts]), offsets_of(sizes), columns=columns)
