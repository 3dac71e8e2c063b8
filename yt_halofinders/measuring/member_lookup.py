"""Find a catalog's members in chunks of its snapshot, by their IDs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._kernels.core.threads import Threads
from ..catalog import Catalog
from ..cosmology.box import minimum_image, period_of
from ..io.snapshots.snapshot import Snapshot
from ..model.distributed_table import DistributedTable
from ..model.families import Family
from ..model.fields import FAMILY, IDS, POSITION, Chunk
from ..model.particle_type import ParticleType
from ..properties.apertures import FAMILY_WORDS, count
from ..runtime.context import RunContext
from .snapshot import is_same_file, wrong_snapshot
from .spheres import positions_of, radii_for
from .tally import Lists, Tally, lists_of

_ENOUGH = 1000  # members in their places, to accept a snapshot


class MemberLookup:
    """`families` are those that the halos hold, and `obstacles` says why some cannot be found."""

    def __init__(self, halos: Catalog, reader: Snapshot, context: RunContext) -> None:
        self._halos, self._reader, self._context = halos, reader, context
        self._selection = halos._table.record.selection
        self.families = (*halos._families, *halos._table.attached)
        self.obstacles = {x: reason for x in self.families if (reason := self._obstacle(x))}
        self._found: dict[tuple[str, Family], np.ndarray] = {}
        self._next_row: dict[str, int] = {}

    def _carriers(self, family: Family) -> list[ParticleType]:
        stored = (each for each in self._reader.types.values() if not each.repeats_others)
        return [each for each in stored if family in each.counts]

    @property
    def has_rows_for_ids(self) -> bool:
        """Whether members are known by their places among the particles that were searched."""
        return bool(self._selection and self._selection.types and not self._selection.has_ids)

    @cached_property
    def _searched_counts(self) -> dict[str, int] | None:
        """Count each searched type in the snapshot, if whole stored types were searched."""
        if self._selection is None or self._selection.region or not self._selection.types:
            return None
        counts: dict[str, int] = {}
        for name, only, stored in self._selection.types:
            if stored != (name,) or name in counts:
                return None
            known = self._reader.types[name].counts if name in self._reader.types else {}
            counts[name] = sum(x or 0 for family, x in known.items() if only in (None, family))
        return counts

    def _obstacle(self, family: Family) -> str:
        table, selection = self._halos._table, self._selection
        if table.members.ids is None:
            return "the catalog keeps no members; find it with save_particles=True"
        if family in table.attached:
            if table.attached[family].ids is None:
                return (
                    f"there are no IDs of its {FAMILY_WORDS[family]}; pass fields= to find_halos, "
                    "or use an aperture"
                )
            return ""
        if bool(table.record.type_names) != self._reader.has_types:
            return "the halos were found in another kind of source"
        if selection is None:
            has_ids = all(IDS in self._reader.known(each) for each in self._carriers(family))
            return "" if has_ids and family is not Family.UNKNOWN else "the catalog is of format 1"
        if selection.ids_repeat:
            return "the members' IDs are not unique"
        if self.has_rows_for_ids and self._searched_counts is None:
            return "a part of a snapshot that has no IDs was searched"
        return ""

    def _sizes(self, family: Family) -> np.ndarray:
        return self._halos._members_of(family).sizes

    @cached_property
    def extents(self) -> tuple[np.ndarray, np.ndarray]:
        """The centers and radii of spheres that hold the members of a halo found in 3-D."""
        table, metadata = self._halos._table, self._reader.metadata
        centers = positions_of(table, "particle_position", metadata)
        rounding = 1e-6 * np.abs(centers).max(initial=0)
        return centers, 1.01 * radii_for(table, "max_radius", metadata) + rounding

    def with_ids(self, sample: Chunk, carrier: str) -> Chunk:
        """Number a carrier's next particles as the search did, where those stand in for IDs."""
        if not self.has_rows_for_ids or (counts := self._searched_counts) is None:
            return sample
        ids = np.full(len(sample[POSITION]), -1)
        if carrier in counts and self._selection is not None:
            only = next(each.only for each in self._selection.types if each.name == carrier)
            rows = np.flatnonzero((sample[FAMILY] == only) | (only is None))
            before = sum(list(counts.values())[: list(counts).index(carrier)])
            start = self._next_row.get(carrier, before)
            ids[rows], self._next_row[carrier] = start + np.arange(len(rows)), start + len(rows)
        return {**sample, IDS: ids}

    def lists(self, sample: Chunk, carrier: str, family: Family) -> Lists:
        """Return each halo's rows in a sample of one family."""
        halos, rows = self._halos._members_of(family).pairs(sample[IDS])
        (centers, reach), period = self.extents, period_of(self._reader.metadata.box)
        offsets = minimum_image(sample[POSITION][rows] - centers[halos], period)
        # One axis may exceed the radius, since a 2-D finder leaves one out.
        is_in_place = (np.abs(offsets) > reach[halos, None]).sum(axis=1) <= 1
        if not is_in_place.all():
            if family not in self._halos._table.attached and not self._may_share_ids(carrier):
                reason = "the particles with the members' IDs lie elsewhere"
                raise wrong_snapshot(self._reader, self._halos._table, reason)
            halos, rows = halos[is_in_place], rows[is_in_place]  # split gas keeps its parent's ID
        lists = lists_of(halos, rows, len(centers))
        self._found[carrier, family] = self._found.get((carrier, family), 0) + np.diff(lists[1])
        return lists

    def _may_share_ids(self, carrier: str) -> bool:
        """Tell whether particles that were not searched may have the IDs of members."""
        counts = self._searched_counts
        return self._reader.has_types and (counts is None or carrier not in counts)

    def ambiguous(self, carriers: set[str]) -> set[Family]:
        """Return the families in which other particles have members' IDs. Collective.

        Raise an error if members are missing from the `carriers`, which have been read.
        """
        repeated = set()
        for family in self.families:
            theirs = {each.name for each in self._carriers(family)}
            if family in self.obstacles or not theirs & carriers:
                continue
            found = np.zeros(len(self._halos), np.int64)
            found = self._context.comm.sum(
                sum((self._found.get((x, family), 0) for x in theirs), found)
            )
            if theirs <= carriers and (found < self._sizes(family)).any():
                raise wrong_snapshot(self._reader, self._halos._table, "it lacks some members")
            if (found > self._sizes(family)).any():
                repeated.add(family)
        return repeated

    def check_snapshot(self) -> None:
        """Refuse other particles than the halos were found in, reading as little as will do."""
        table, comm = self._halos._table, self._context.comm
        if is_same_file(self._reader, table) or len(table) == 0:
            return
        if isinstance(table, DistributedTable):
            some = table.take(np.arange(0, len(table), len(table) // _ENOUGH + 1), Threads(1))
            halos = Catalog(replace(some, ordering=None).gathered())
            MemberLookup(halos, self._reader, self._context).check_snapshot()
            return
        if self._selection is not None and (counts := self._searched_counts) is not None:
            ours, theirs = self._selection.count, sum(counts.values())
            if ours != theirs:
                reason = f"it has {theirs} particles of the kinds that were searched, not {ours}"
                raise wrong_snapshot(self._reader, table, reason)
        if set(self._halos._families) & set(self.obstacles):
            self._check_crowding()
        else:
            self._halos._members()  # collective
            comm.broadcast_from_root(self._check_first_members)

    def _check_first_members(self) -> None:
        probe, found = MemberLookup(self._halos, self._reader, self._context), 0
        for family in self._halos._families:
            for carrier in self._carriers(family):
                for chunk in self._reader.chunks([carrier], [IDS], alone=True):
                    sample = probe.with_ids(chunk, carrier.name)
                    if IDS in sample:
                        theirs = {x: sample[x][sample[FAMILY] == family] for x in (POSITION, IDS)}
                        found += len(probe.lists(theirs, carrier.name, family)[0])
                    if found >= _ENOUGH:
                        return
        if found < len(self._halos._members()):
            raise wrong_snapshot(self._reader, self._halos._table, "it lacks some members")

    def _check_crowding(self) -> None:
        """Without IDs, see that there are enough particles where the halos are."""
        table, context = self._halos._table, self._context
        if not self._halos._finder.is_3d or table.record.options.get("axis") is not None:
            return
        (centers, reach), period = self.extents, period_of(self._reader.metadata.box)
        tally = Tally(centers, np.outer(reach, [0, 1]), period, context.threads, context.comm)
        for carrier in list(self._reader.types.values()):
            if not carrier.repeats_others and None not in carrier.counts.values():
                for sample in self._reader.chunks([carrier]):
                    tally.add(sample, {"count": count()})
        if (tally.result("count", "count")[:, 0] < table.columns["particle_number"].values).any():
            raise wrong_snapshot(
                self._reader, table, "it has too few particles where the halos are"
            )
