"""What a reader does, and the part of it that all direct readers share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol

import numpy as np

from ... import yt_compat
from ...model.families import Family
from ...model.fields import FAMILY, POSITION, VELOCITY
from ...model.particle_set import take_rows
from ...model.particle_type import FamilyRule, ParticleType
from ...runtime.communicator import Communicator
from ...runtime.ragged import offsets_of
from ..snapshots.container_parts import PointTest, point_test
from .joining import Buffer, one_value_if_equal
from .yt_fields import WIDTH, YT_NAMES, Key, StoredData, YtFields

Report = Callable[[float], None]  # takes the finished share of some work
Rows = np.ndarray | None  # some rows of a block, ascending, or all
Buffers = Mapping[Any, Buffer]


@dataclass(frozen=True)
class Region:
    """Where to read: in a yt container, and at the positions that pass a test.

    A container of the whole box only lends its parameters, such as its center, to fields.
    """

    container: Any = None
    is_whole: bool = True  # the container, if there is one, leaves nothing out
    test: PointTest | None = None  # it is called once for each row, in order


class Reader(Protocol):
    """A source of chunks. Its fields are positions, masses, velocities, IDs and yt's keys."""

    @property
    def types(self) -> list[str]:
        """The stored particle types that have positions and masses."""

    @property
    def has_mesh(self) -> bool:
        """Whether there is gas in cells."""

    def has(self, ptype: ParticleType, name: str) -> bool:
        """Tell whether a type has masses, velocities, IDs, or the stored field of this name."""

    def can_read(self, ptype: ParticleType, fields: Collection[Any], region: Region) -> bool:
        """Tell whether it can give these fields, which the type has, in this region."""

    def chunks(
        self,
        ptype: ParticleType,
        fields: Collection[Any],
        region: Region,
        comm: Communicator,
        report: Report,
        out: Buffers,
    ) -> Iterator[tuple[int, dict[Any, Any]]]:
        """Yield this rank's share of a type in file order, with families. No chunk is empty.

        Each has a number, by which the chunks of all ranks fall into file order. yt's fields have
        their units, and the others are in code units. They may be read straight into `out`.
        """


class Block(ABC):
    """A run of rows of one type, which can be read without the others."""

    key: Hashable  # tells it from the snapshot's other blocks

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def read(self, names: Sequence[str], rows: Rows, out: Buffers) -> dict[str, np.ndarray]:
        """Return positions, masses, velocities, IDs, cells' widths, or stored arrays by name."""


def share_of_sizes(sizes: np.ndarray, comm: Communicator) -> np.ndarray:
    """Return the numbers of this rank's run of some grids or files, less those that are empty."""
    starts, share = offsets_of(sizes)[:-1], comm.share_of(int(sizes.sum()))
    return np.flatnonzero((sizes > 0) & (starts >= share.start) & (starts < share.stop))


def components(name: str) -> list[str]:
    """Name the arrays that hold a field of particles, where each axis has its own."""
    stored = YT_NAMES.get(name, name)
    return [f"{stored}_{axis}" for axis in "xyz"] if name in (POSITION, VELOCITY) else [stored]


def stacked(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Return three components as one array, shape (n, 3), or one as it is."""
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


class DirectReader(ABC):
    """Reads a format without yt's index, which is slow to build and is written beside the files.

    A subclass lists the stored arrays, and divides each type into blocks.
    """

    mesh_type: ClassVar[str] = ""  # yt's name for the type of the cells' stored fields
    columns: ClassVar[Mapping[str, int]] = {}  # of the arrays with several numbers in each row
    left_to_yt: ClassVar[tuple[str, ...]] = ()  # arrays that only yt should interpret
    leaves_regions_to_index: ClassVar[bool] = True  # which, once built, spares reading the rest

    def __init__(
        self, ds: Any, arrays: Mapping[str, Collection[str]], unread: Sequence[Key] = ()
    ) -> None:
        """Take the names of each type's arrays and basic fields, and what only yt can read."""
        self.ds, self.arrays, self._unread = ds, arrays, unread
        self._families: dict[Hashable, np.ndarray] = {}

    @abstractmethod
    def blocks(self, ptype: ParticleType, comm: Communicator) -> list[Block]:
        """Return this rank's blocks of a type. A lower rank's come earlier in the files."""

    @cached_property
    def yt_fields(self) -> YtFields:
        """The fields that yt defines on these arrays."""
        return YtFields(self.ds, self.arrays, self.types, self._unread)

    @property
    def types(self) -> list[str]:
        """The stored particle types that have positions and masses."""
        return sorted(name for name in self.arrays if name != self.mesh_type)

    @property
    def has_mesh(self) -> bool:
        """Whether there is gas in cells."""
        return self.mesh_type in self.arrays

    def _stored_name(self, ptype: ParticleType) -> str:
        return self.mesh_type if ptype.is_mesh else ptype.name

    def has(self, ptype: ParticleType, name: str) -> bool:
        """Tell whether a type has masses, velocities, IDs, or the stored field of this name."""
        return name in self.arrays[self._stored_name(ptype)]

    def _stored_data(self, ptype: ParticleType, region: Region, read: Any) -> StoredData:
        name = self._stored_name(ptype)
        return StoredData(self.yt_fields.ds, name, self.arrays[name], read, region.container)

    def _inputs(self, ptype: ParticleType, keys: list[Key], region: Region) -> list[str] | None:
        """Return the arrays that some of yt's fields read; None if a row needs more than itself."""
        names, columns = [], {POSITION: 3, WIDTH: 3, **self.columns}

        def read(name: str) -> np.ndarray:
            if name in self.left_to_yt:
                raise KeyError(name)
            names.append(name)
            return np.ones((5, columns[name]) if name in columns else 5)

        if not keys:
            return []
        data = self._stored_data(ptype, region, read)
        try:
            with np.errstate(all="ignore"):
                return names if all(len(data[key]) == 5 for key in keys) else None
        except Exception:  # a field's function may ask anything of a container
            return None

    def can_read(self, ptype: ParticleType, fields: Collection[Any], region: Region) -> bool:
        """Tell whether it can give these fields, which the type has, in this region."""
        if self._stored_name(ptype) not in self.arrays or ptype.without:
            return False
        is_yts = all(isinstance(x, tuple) or x in YT_NAMES for x in fields)
        is_indexed = self.leaves_regions_to_index and yt_compat.has_index(self.ds)
        if not region.is_whole and is_indexed and is_yts:
            return False
        return self._inputs(ptype, [x for x in fields if isinstance(x, tuple)], region) is not None

    def _families_of(self, ptype: ParticleType, block: Block) -> np.ndarray:
        if not isinstance(rule := ptype.rule, FamilyRule):
            return Family(ptype.family or 0).repeat(len(block))
        if block.key not in self._families:
            read = block.read(rule.fields, None, {})
            families = rule.classify(*(read[name] for name in rule.fields))
            self._families[block.key] = one_value_if_equal(families.astype(np.uint8))
        return self._families[block.key]

    def chunks(
        self,
        ptype: ParticleType,
        fields: Collection[Any],
        region: Region,
        comm: Communicator,
        report: Report,
        out: Buffers,
    ) -> Iterator[tuple[int, dict[Any, Any]]]:
        """Yield this rank's share of a type. Only the rows that are kept are converted."""
        keys = [each for each in fields if isinstance(each, tuple)]
        names = [each for each in fields if each not in keys]
        inputs = list(dict.fromkeys([*names, *(self._inputs(ptype, keys, region) or ())]))
        tests = [] if region.is_whole else [point_test(region.container)]
        tests += [region.test] if region.test else []
        blocks = self.blocks(ptype, comm)[::-1]
        for done in range(total := len(blocks)):
            report(done / total)
            block, held = blocks.pop(), dict[str, np.ndarray]()
            if len(block) == 0:
                continue
            families = self._families_of(ptype, block)
            is_kept = ptype.keeps(families[:1] if families.strides == (0,) else families)
            rows = None if is_kept.all() else np.flatnonzero(is_kept)
            for test in tests:
                if len(block if rows is None else rows):
                    held = held or block.read([POSITION], rows, {})
                    inside = np.flatnonzero(test(held[POSITION]))
                    held[POSITION] = take_rows(held[POSITION], inside)
                    rows = inside if rows is None else rows[inside]
            if len(block if rows is None else rows) == 0:
                continue
            held |= block.read([name for name in inputs if name not in held], rows, out)
            chunk: dict[Any, Any] = {name: held[name] for name in names}
            if keys:
                data = self._stored_data(ptype, region, partial(_held_or_read, held, block, rows))
                chunk |= {key: data[key] for key in keys}
                del data
            del block, held
            yield comm.rank, chunk | {FAMILY: take_rows(families, rows)}


def _held_or_read(held: dict[str, np.ndarray], block: Block, rows: Rows, name: str) -> np.ndarray:
    if name not in held:  # what a field reads may depend on the values
        held |= block.read([name], rows, {})
    return held[name]
