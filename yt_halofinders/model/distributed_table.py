"""A halo table of which each rank holds only its own halos. A hierarchy lies on one rank."""

import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .._kernels.core.threads import Threads
from ..runtime.distributed_array import gather_array
from ..runtime.memory import require_memory
from ..runtime.row_share import RowShare
from .halo_table import LINK_COLUMNS, TOP_ROWS, Column, HaloTable, require_agreement
from .members import CORE_SIZE, Members

_READING = "With gather_columns=False, reading a column"


@dataclass(frozen=True, eq=False, repr=False)
class DistributedColumns(Mapping[str, Column]):
    """Looking a column up gathers it, which is collective, and keeps no copy.

    `own` has this rank's rows. `top` has the table's first rows, so that any rank can show them.
    """

    own: dict[str, Column]
    top: dict[str, Column]
    share: RowShare
    checksum: int  # of all ranks' halos, which tells tables apart

    def __iter__(self) -> Iterator[str]:
        return iter(self.own)

    def __len__(self) -> int:
        return len(self.own)

    def __contains__(self, name: object) -> bool:
        return name in self.own

    def __getitem__(self, name: str) -> Column:
        return self.between(0, self.share.length, [name], True)[name]

    def __reduce__(self) -> NoReturn:
        raise TypeError("This catalog's columns lie on several ranks. Save it, and pass its path.")

    @contextmanager
    def together(self, task: str, *facts: Any) -> Iterator[None]:
        """Refuse ranks that are at different work, or at that of different tables."""
        with self.share.comm.together():
            require_agreement(self.share.comm, task, self.checksum, *facts)
            yield

    def between(
        self, start: int, end: int, names: Sequence[str], is_for_all: bool
    ) -> dict[str, Column]:
        """Gather a range of rows on every rank, or on the root. Collective."""
        with self.together(_READING, int(start), int(end), *map(str, names)):
            columns = [self.own[name] for name in names]
            size = (end - start) * sum(each.values.itemsize for each in columns)
            if size > 2**26 and (is_for_all or self.share.comm.is_root):
                advice = "Select fewer halos, or save the catalog and read it with yt.load."
                require_memory(size, "Gathering these columns", advice)
            arrays = self.share.collect([each.values for each in columns], start, end, is_for_all)
            return {name: Column(next(arrays), self.own[name].unit) for name in names}

    def adding(self, own: Mapping[str, Column], top: Mapping[str, Column]) -> "DistributedColumns":
        """Return these columns with some more, or replaced."""
        return replace(self, own={**self.own, **own}, top={**self.top, **top})


@dataclass(frozen=True)
class DistributedTable(HaloTable):
    """Every array is distributed, even the counts of members. To read rows is collective."""

    columns: DistributedColumns

    def __len__(self) -> int:
        return self.columns.share.length

    def rows_of(self, names: Sequence[str], start: int, end: int) -> dict[str, Column]:
        """Gather a range of rows of some columns."""
        return self.columns.between(start, end, names, True)

    def rows_on_root(self, names: Sequence[str], start: int, end: int) -> dict[str, Column]:
        """Gather a range of rows of some columns on the root. The other ranks get no rows."""
        return self.columns.between(start, end, names, False)

    def top_rows(self) -> dict[str, Column]:
        """Return the first rows of every column. Not collective."""
        return self.columns.top

    def list_range(self, members: Members, start: int, end: int) -> tuple[int, int]:
        """Add up the ranks' members before each of the two rows."""
        sizes, ends = members.sizes.values, np.searchsorted(self.columns.share.rows, [start, end])
        low, high = self.comm.sum(np.array([sizes[:each].sum() for each in ends]))
        return int(low), int(high)

    def with_columns(self, new: Mapping[str, Column]) -> "DistributedTable":
        """Keep this rank's rows of some whole columns. Not collective."""
        rows = self.columns.share.rows
        own = {name: Column(values[rows], unit) for name, (values, unit) in new.items()}
        top = {name: Column(values[:TOP_ROWS].copy(), unit) for name, (values, unit) in new.items()}
        return replace(self, columns=self.columns.adding(own, top))

    def with_own_columns(self, new: Mapping[str, Column]) -> "DistributedTable":
        """Add columns of which each rank gives the rows of its `own_part`."""
        return replace(self, columns=self.columns.adding(*_with_top(new, self.columns.share)))

    def without_columns(self, names: Collection[str]) -> "DistributedTable":
        """Take some columns away. Not collective."""
        parts = self.columns.own, self.columns.top
        own, top = ({x: each for x, each in part.items() if x not in names} for part in parts)
        return replace(self, columns=replace(self.columns, own=own, top=top))

    def own_part(self) -> HaloTable:
        """Return this rank's halos, numbered from 0, as a table of its own. Not collective."""
        rows = self.columns.share.rows
        own = self.with_members(lambda members: members.map(lambda each: each.values))
        columns = _renumbered(self.columns.own, lambda links: np.searchsorted(rows, links))
        return HaloTable(columns, own.members, self.record, attached=own.attached)

    def take(self, rows: np.ndarray, threads: Threads) -> "DistributedTable":
        """Select or reorder halos, and renumber them. Each stays on its rank."""
        share, digest = self.columns.share, zlib.crc32(rows.astype(np.int64).tobytes())
        with self.columns.together("With gather_columns=False, selecting halos", digest):
            _, new_rows, ours = np.intersect1d(rows, share.rows, True, return_indices=True)
            order = np.argsort(new_rows)
            chosen = replace(self.own_part().take(ours[order], threads), ordering=self.ordering)
            return distribute(chosen, RowShare(new_rows[order], len(rows), self.comm))

    def with_whole_columns(self, names: Sequence[str] | None = None) -> HaloTable:
        """Gather all columns, or keep only some, on every rank. Members stay where they are."""
        with self.comm.together():
            columns = self.rows_of(names or list(self.columns), 0, len(self))
            table = self.with_members(lambda each: replace(each, sizes=gather_array(each.sizes)))
        return HaloTable(
            columns, table.members, self.record, self.ordering, self.comm, table.attached
        )

    def gathered(self) -> HaloTable:
        """Return the table with all its columns, members and ordering on every rank."""
        return self.with_whole_columns().gathered()


def _renumbered(columns: Mapping[str, Column], number_of: Any) -> dict[str, Column]:
    """Apply a function to the columns that hold rows of the table, leaving -1 as it is."""
    changed = dict(columns)
    for name in {"particle_identifier", *LINK_COLUMNS} & set(columns):
        rows = columns[name].values
        changed[name] = Column(np.where(rows < 0, -1, number_of(rows)))
    return changed


def _with_top(
    columns: Mapping[str, Column], share: RowShare
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Return the columns in types that suit every rank, and their first rows. Collective."""
    count = np.searchsorted(share.rows, TOP_ROWS)
    ours = {name: values[:count] for name, (values, _) in columns.items()}
    rows, tops = zip(*share.comm.allgather((share.rows[:count], ours)), strict=True)
    order, own, top = np.argsort(np.concatenate(rows)), {}, {}
    for name, (values, unit) in columns.items():
        top[name] = Column(np.concatenate([each[name] for each in tops])[order], unit)
        own[name] = Column(values.astype(top[name].values.dtype, copy=False), unit)
    return own, top


def distribute(own: HaloTable, share: RowShare) -> DistributedTable:
    """Join the ranks' tables, whose halos become the rows of their shares. Collective."""

    def distributed(members: Members) -> Members:
        sizes, ids, families, most_bound = members.arrays
        return Members(
            share.array(sizes),
            None if ids is None else share.lists(ids, sizes),
            None if families is None else share.lists(families, sizes),
            None if most_bound is None else share.array(gather_array(most_bound), CORE_SIZE),
        )

    columns = _renumbered(own.columns, lambda links: share.rows[links])
    checksum = share.comm.sum(zlib.crc32(columns["particle_position_x"].values.tobytes()))
    shared = DistributedColumns(*_with_top(columns, share), share, checksum)
    table = own.with_members(distributed)
    return DistributedTable(
        shared, table.members, own.record, own.ordering, share.comm, table.attached
    )
