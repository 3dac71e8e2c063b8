"""The links between all halos of a series, indexed so that no question needs a search.

A node is a halo's number among those of all catalogs, from early to late; -1 is none. Each array
is of one snapshot and may be on disk, so only a few snapshots' are in memory at a time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..io.catalogs.stored_table import entries_of
from ..model.halo_table import HaloTable, roots_of
from ..runtime.disk_array import Indexable
from ..runtime.ragged import offsets_of
from ..runtime.scratch_file import ScratchFile

# Names in saved files. The last two list each halo's progenitors in turn.
TRACK, DESCENDANT, MAIN_PROGENITOR = "track", "descendant", "main_progenitor"
PROGENITOR_STARTS, PROGENITORS = "progenitor_starts", "progenitors"


class Links(NamedTuple):
    """Three of the tree's columns, for one snapshot."""

    track_identifier: Any
    descendant_identifier: Any
    descendant_snapshot: Any


def array_of(table: HaloTable, name: str, default: float = np.nan) -> Indexable:
    """Return a column without reading it, or a default for each row."""
    if name in table.columns:
        return entries_of(table)[name][0]
    return np.broadcast_to(default, len(table))


def centrals_of(table: HaloTable) -> np.ndarray:
    """Return the row of each halo's central. It is -1 where a selection has left that out."""
    if "central_identifier" in table.columns:
        return table.columns["central_identifier"].values
    return roots_of(table.columns["parent_identifier"].values)


class Nodes:
    """Some nodes, sorted out by snapshot, so that each array is read once for all of them."""

    def __init__(self, offsets: np.ndarray, nodes: np.ndarray) -> None:
        self.snapshots = np.searchsorted(offsets, nodes, "right") - 1
        self.rows = np.where(nodes < 0, -1, nodes - offsets[self.snapshots])
        present = np.flatnonzero(np.bincount(self.snapshots + 1)[1:]).tolist()
        self.places = {at: np.flatnonzero(self.snapshots == at) for at in present}

    def read(self, array_at: Callable[[int], Indexable], missing: Any = np.nan) -> np.ndarray:
        """Return each node's value. `missing` is that of -1, and sets the type."""
        values = np.full(len(self.rows), missing)
        for at, places in self.places.items():
            values[places] = array_at(at)[self.rows[places]]
        return values


class Graph:
    """`arrays` has each snapshot's, by the names above."""

    def __init__(self, arrays: Sequence[Mapping[str, Indexable]]) -> None:
        self.arrays = arrays
        self.offsets = offsets_of(np.array([len(each[TRACK]) for each in arrays], np.int64))

    def nodes(self, nodes: np.ndarray) -> Nodes:
        """Find the snapshots and rows of some nodes."""
        return Nodes(self.offsets, nodes)

    def all_nodes(self, at: int) -> np.ndarray:
        """Return the nodes of one snapshot."""
        return np.arange(self.offsets[at], self.offsets[at + 1])

    def values(self, name: str, nodes: np.ndarray) -> np.ndarray:
        """Return the tracks, descendants or main progenitors of some nodes."""
        return self.nodes(nodes).read(lambda at: self.arrays[at][name], -1)

    def _place(self, node: int) -> tuple[int, int]:
        at = int(self.offsets.searchsorted(node, "right")) - 1
        return at, int(node - self.offsets[at])

    def line(self, name: str, at: int, row: int) -> list[tuple[int, int]]:
        """Return a halo's snapshot and row, and those of its descendants or main progenitors."""
        found = [(at, row)]
        while (node := self.arrays[at][name][row : row + 1][0]) >= 0:
            at, row = self._place(node)
            found.append((at, row))
        return found

    def progenitors(self, at: int, row: int) -> list[tuple[int, int]]:
        """Return the snapshot and row of each: the main one, and then the others by mass."""
        start, end = self.arrays[at][PROGENITOR_STARTS][row : row + 2]
        return list(map(self._place, self.arrays[at][PROGENITORS][start:end]))

    def walk(
        self, nodes: np.ndarray, is_done: np.ndarray | None = None
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Follow main branches back in time, from the nodes themselves.

        Yield each snapshot, the places in `nodes` of the branches that are in it, and their rows.
        The caller ends a branch early by setting its flag in `is_done`.
        """
        places = np.flatnonzero(nodes >= 0)
        nodes = nodes[places]
        while len(nodes):
            at, _ = self._place(nodes.max())
            is_here = nodes >= self.offsets[at]
            here: Any = slice(None) if is_here.all() else is_here
            rows = nodes[here] - self.offsets[at]
            yield at, places[here], rows
            nodes[here] = self.arrays[at][MAIN_PROGENITOR][rows]
            goes_on = nodes >= 0 if is_done is None else (nodes >= 0) & ~is_done[places]
            if not goes_on.all():
                places, nodes = places[goes_on], nodes[goes_on]


def index_links(
    tables: Sequence[HaloTable], links: Sequence[Links], scratch: ScratchFile
) -> list[dict[str, Indexable]]:
    """Return the arrays of a `Graph`."""
    offsets, arrays = offsets_of(np.array([len(each) for each in tables])), []
    waiting = defaultdict[int, list[Any]](lambda: [(np.empty(0, np.int64),) * 4])
    for at, (table, own) in enumerate(zip(tables, links, strict=True)):
        tracks, rows, later = (each[:] for each in own)
        mass = table.columns["particle_mass"].values
        for snapshot in np.flatnonzero(np.bincount(later[rows >= 0])).tolist():
            chosen = np.flatnonzero(later == snapshot)
            waiting[snapshot].append(
                (offsets[at] + chosen, rows[chosen], tracks[chosen], mass[chosen])
            )
        nodes, halos, theirs, masses = map(np.concatenate, zip(*waiting[at], strict=True))
        del waiting[at]
        is_main, main = theirs == tracks[halos], np.full(len(table), -1)
        main[halos[is_main]] = nodes[is_main]
        index = {
            DESCENDANT: np.where(rows < 0, -1, offsets[later] + rows),
            MAIN_PROGENITOR: main,
            PROGENITOR_STARTS: offsets_of(np.bincount(halos, minlength=len(table))),
            PROGENITORS: nodes[np.lexsort([-masses, 2 * halos + ~is_main])],
        }
        arrays.append({TRACK: own.track_identifier, **scratch.keep_all(index)})
    return arrays


def join_sets(labels: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Join pairs of items, in place. Each item's label is the least item of its set."""
    while (are_apart := labels[first] != labels[second]).any():
        first, second = labels[first[are_apart]], labels[second[are_apart]]
        np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(shorter := labels[labels], labels):
            labels[:] = shorter


class Tracks:
    """The first and the last snapshot of each track, its forest, and when it sank or -1."""

    def __init__(self, tables: Sequence[HaloTable], graph: Graph) -> None:
        count = 1 + max(each[TRACK][:].max(initial=-1) for each in graph.arrays)
        self.first, self.last = np.full(count, len(tables)), np.full(count, -1)
        self.forests, self.sinks = np.arange(count), np.full(count, -1)
        for at, (table, arrays) in enumerate(zip(tables, graph.arrays, strict=True)):
            tracks, centrals = arrays[TRACK][:], centrals_of(table)
            self.first[tracks], self.last[tracks] = np.minimum(self.first[tracks], at), at
            later = graph.values(TRACK, arrays[DESCENDANT][:])
            others = np.concatenate([later, np.append(tracks, -1)[centrals]])
            join_sets(self.forests, np.tile(tracks, 2)[others >= 0], others[others >= 0])
