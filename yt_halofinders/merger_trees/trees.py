"""The public merger trees."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from unyt import unyt_array

from ..catalog import Catalog, Halo
from ..model.halo_table import HaloTable
from ..options import validators
from ..runtime.communicator import SERIAL, Communicator
from . import rules
from .files import read_trees, write_trees
from .histories import tree_columns, with_tree_columns
from .linking import Links
from .stacking import stacked_columns


class Trees:
    """The catalogs of one run, with each halo's descendant.

    `track_halos`, `build_trees` and `load_trees` make these. A halo is named by its row, and by
    `snapshot`, which is its catalog's place in `catalogs`. A `Halo` of one of those catalogs, or of
    a selection from one, needs no `snapshot`.
    """

    def __init__(self, tables: Sequence[HaloTable], comm: Communicator = SERIAL) -> None:
        self._catalogs, self._comm = tuple(map(Catalog, tables)), comm

    @property
    def catalogs(self) -> list[Catalog]:
        """The catalogs from early to late, with the trees' columns."""
        return list(self._catalogs)

    def _column(self, snapshot: int, name: str) -> np.ndarray:
        return self._catalogs[snapshot]._table.columns[name].values

    def _node_of_halo(self, halo: Halo) -> tuple[int, int]:
        """Find a halo by its mass and position, since a selection renumbers rows."""
        theirs = halo._catalog._table
        names = "particle_mass", "particle_number", *(f"particle_position_{x}" for x in "xyz")
        if halo._catalog in self._catalogs:
            return self._catalogs.index(halo._catalog), halo._row
        for at, catalog in enumerate(self._catalogs):
            if catalog._table.record.source_identity == theirs.record.source_identity:
                same = [self._column(at, x) == theirs.columns[x].values[halo._row] for x in names]
                rows = np.flatnonzero(np.all(same, axis=0))
                if len(rows) == 1 and catalog.method == theirs.record.method:
                    return at, int(rows[0])
        raise ValueError(f"{halo} is not in these trees. Take it from one of trees.catalogs.")

    def _place(self, snapshot: Any) -> int:
        """Check the argument `snapshot`, and count it from the first."""
        count, at = len(self._catalogs), validators.whole_number("snapshot", snapshot)
        if not -count <= at < count:
            raise IndexError(
                f"There is no snapshot {at} among these {count}. It is a place in trees.catalogs, "
                "and not the number in a file's name."
            )
        return at % count

    def _node(self, halo: Any, snapshot: Any) -> tuple[int, int]:
        """Check the arguments that name a halo, and return its catalog's place and its row."""
        at = self._place(snapshot)
        if not isinstance(halo, Halo):
            return at, self._catalogs[at]._row(halo)
        node = self._node_of_halo(halo)
        if snapshot != -1 and at != node[0]:
            raise ValueError(f"{halo} is of snapshot {node[0]}, not {at}. Leave out snapshot=.")
        return node

    def _branch(self, snapshot: int, row: int) -> list[tuple[int, int]]:
        """Return a halo and its main progenitors, the latest first."""
        track, nodes = self._column(snapshot, "track_identifier")[row], [(snapshot, row)]
        for at in range(snapshot - 1, -1, -1):
            if nodes[-1][0] - at > rules.RULES.max_skipped + 1:
                break
            rows = np.flatnonzero(self._column(at, "track_identifier") == track)
            nodes += [(at, each) for each in rows.tolist()]
        return nodes

    def main_branch(self, halo: int | Halo, snapshot: int = -1) -> dict[str, Any]:
        """Return the history of a halo along its main progenitors.

        Parameters
        ----------
        halo : int or Halo
            Its row.
        snapshot : int
            Its catalog's place in `catalogs`; the last by default.

        Returns
        -------
        dict of str to arrays of shape (n,)
            "redshift", "snapshot", "time" and each column, the latest first. x, y and z are also
            joined, as in "particle_position", of shape (n, 3). Lengths are proper: for comoving
            ones, multiply by 1 + redshift. A column is NaN where a catalog lacks it. If one of
            yours has one of the first three names, ours is "tree_time", for example.
        """
        nodes = self._branch(*self._node(halo, snapshot))
        tables = [self._catalogs[at]._table for at, _ in nodes]
        columns = stacked_columns(tables, [np.array([row]) for _, row in nodes])
        for name in [each[:-2] for each in columns if each.endswith("_x")]:
            parts = [columns.get(f"{name}_{axis}") for axis in "xyz"]
            if all(isinstance(each, unyt_array) for each in parts):
                unit = columns[f"{name}_x"].units
                values = np.column_stack([each.to_value(unit) for each in parts])  # type: ignore[union-attr]
                columns.setdefault(name, unyt_array(values, unit))
        ours = {
            "redshift": np.array([each.record.epoch.redshift for each in tables]),
            "snapshot": np.array([at for at, _ in nodes]),
            "time": unyt_array([each.record.age for each in tables], "s").to("Gyr"),
        }
        return columns | {f"tree_{x}" if x in columns else x: each for x, each in ours.items()}

    def progenitors(self, halo: int | Halo, snapshot: int = -1) -> list[tuple[int, int]]:
        """Return the halos whose descendant a halo is.

        Parameters
        ----------
        halo : int or Halo
            Its row.
        snapshot : int
            Its catalog's place in `catalogs`; the last by default.

        Returns
        -------
        list of (snapshot, row)
            The main progenitor, and then the others from the most massive down.
        """
        at, row = self._node(halo, snapshot)
        track, found = self._column(at, "track_identifier")[row], []
        for earlier in range(max(at - rules.RULES.max_skipped - 1, 0), at):
            is_ours = self._column(earlier, "descendant_identifier") == row
            is_ours &= self._column(earlier, "descendant_snapshot") == at
            tracks, masses = (
                self._column(earlier, x) for x in ("track_identifier", "particle_mass")
            )
            rows = np.flatnonzero(is_ours).tolist()
            found += [(tracks[each] != track, -masses[each], earlier, each) for each in rows]
        return [each[2:] for each in sorted(found)]

    def save(self, folder: str | os.PathLike[str], *, members: bool = True) -> str:
        """Save the trees for ytree and for `load_trees`, replacing any that were saved there.

        Under MPI, every rank that made the trees must call this.

        Parameters
        ----------
        folder : path
            Made if it does not exist. It needs no other files, and may be moved.
        members : bool
            Keep a copy of the members' IDs, which is most of the size.

        Returns
        -------
        str
            The path that `ytree.load` and `load_trees` open.
        """
        with self._comm.together():
            tables, members = (
                [x._table for x in self._catalogs],
                validators.boolean("members", members),
            )
            return str(self._comm.broadcast_from_root(lambda: write_trees(tables, folder, members)))

    def __repr__(self) -> str:
        first, last = (f"{round(self._catalogs[at].redshift, 6):.3g}" for at in (0, -1))
        tracks = [self._column(at, "track_identifier") for at in range(len(self._catalogs))]
        return (
            f"<Trees: {sum(map(len, tracks))} halos by {self._catalogs[0].method} on "
            f"{1 + max(each.max(initial=-1) for each in tracks)} tracks, in {len(tracks)} "
            f"snapshots from z = {first} to {last}>"
        )


def linked(tables: Sequence[HaloTable], links: Sequence[Links], comm: Communicator) -> Trees:
    """Make trees of tables, in order of time, whose members need no other rank."""
    pairs = zip(tables, tree_columns(tables, links), strict=True)
    used = {"linking_rules": asdict(rules.RULES)}
    whole = [
        replace(
            with_tree_columns(table, new),
            record=replace(table.record, options={**table.record.options, **used}),
            comm=SERIAL,
        )
        for table, new in pairs
    ]
    return Trees(whole, comm)


def load_trees(path: str | os.PathLike[str]) -> Trees:
    """Load trees that `Trees.save` or ``yt-halofinders track`` saved.

    Parameters
    ----------
    path : path
        What `Trees.save` returned, its folder, or the command's output folder.

    Returns
    -------
    Trees
        The members of its catalogs stay on disk until they are used.
    """
    return Trees(read_trees(path))
