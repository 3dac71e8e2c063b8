"""Which rows of a chunk are each halo's members, for the apertures that count only those."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..io.snapshots.snapshot import Snapshot
from ..model.families import Family
from ..model.fields import FAMILY, IDS, MASS, POSITION, VELOCITY, Chunk
from ..model.groups import Groups
from ..model.halo_table import HaloTable
from ..model.particle_type import ParticleType
from ..runtime.context import RunContext
from .locate import Locator, has_rows_for_ids, obstacle, wrong_snapshot


class MemberLookup:
    """Apertures that share one of these look each chunk up once."""

    source: "MemberLookup | None" = None  # another, from whose lists it makes its own

    def place(self, table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
        """Prepare for the halos that this rank is about to measure."""

    def reach(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the centers and radii of spheres that must be read, beyond the apertures."""
        return None

    def fields_for(self, ptype: ParticleType, family: Family) -> set[str] | None:
        """Return what `select` reads of one family of a type, or None if none of it counts."""
        return set()

    def select(self, chunk: Chunk, ptype: ParticleType, family: Family) -> Groups:
        """Return each halo's rows in a chunk of one family. It holds the lists of `source`."""
        raise NotImplementedError

    def end_type(self) -> None:
        """Let go of what served to look up a type that has been read."""


class CatalogMembers(MemberLookup):
    """The members that a catalog lists, which are found in the snapshot by their IDs."""

    def place(self, table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
        """Index the members."""
        self._table, self._snapshot = table, snapshot
        self._locator = Locator(table, snapshot, context.threads)
        families = (*table.record.families, *table.attached)
        self._families = [each for each in families if not obstacle(table, snapshot, each)]
        self._sought: dict[Family, set[str]] = {}  # the types in which they have been

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Return spheres that hold each halo's members, so that any missing ones are noticed."""
        return self._locator.extents.centers, self._locator.extents.radii

    def fields_for(self, ptype: ParticleType, family: Family) -> set[str] | None:
        """Ask for the IDs of the families that the halos hold."""
        has_ids = has_rows_for_ids(self._table.record) or IDS in self._snapshot.known(ptype)
        if family not in self._families or not has_ids:
            return None
        self._sought.setdefault(family, set()).add(ptype.name)
        return {IDS}

    def select(self, chunk: Chunk, ptype: ParticleType, family: Family) -> Groups:
        """Look the particles up."""
        return self._locator(chunk, ptype, family)

    def end_type(self) -> None:
        """Free the indices of the members."""
        self._locator.forget()

    def ambiguous_families(self, context: RunContext) -> set[Family]:
        """After measuring, return the families in which other particles had members' IDs.

        Raise an error if members were missing. Collective.
        """
        for family, names in self._sought.items():
            is_whole = all(each.name in names for each in self._snapshot.types_of(family))
            if is_whole and (self._locator.surplus(family) < 0).any():
                source, record = self._snapshot.source_id, self._table.record
                raise wrong_snapshot(source, record, "it lacks some members")
        ours = {each for each in self._sought if (self._locator.surplus(each) > 0).any()}
        return set[Family]().union(*context.comm.allgather(ours))

    def require_unique_ids(self, context: RunContext) -> None:
        """After measuring, raise an error if the members were missing or ambiguous. Collective."""
        if self.ambiguous_families(context):
            raise ValueError(
                "Other particles have the IDs of some members, so the members are not known. Count "
                "all matter in an aperture instead."
            )


class FoundMembers(MemberLookup):
    """The members of groups that have just been found, as rows of one chunk for each family."""

    def __init__(self, groups: Mapping[Family, Groups]) -> None:
        self._groups = groups

    def chunks(self) -> Iterator[Chunk]:
        """Yield the particles of each family."""
        for family, groups in self._groups.items():
            part = groups.particles
            chunk = {POSITION: part.position, MASS: part.mass, FAMILY: family.repeat(len(part))}
            chunk |= {} if part.velocity is None else {VELOCITY: part.velocity}
            yield {name: values.d for name, values in part.fields.items()} | chunk

    def select(self, chunk: Chunk, ptype: ParticleType, family: Family) -> Groups:
        """Return the family's groups."""
        return self._groups[family]
