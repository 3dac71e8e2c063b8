"""From catalogs and their links to the tables and the graph of finished trees."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from yt.funcs import mylog

from ..io.catalogs.stored_table import StoredTable, entries_of
from ..model.halo_table import HaloTable
from ..properties.of_trees import FIRST_PROPERTIES, FURTHER_PROPERTIES, SINKING
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.disk_array import DiskArray, Indexable
from ..runtime.scratch import scratch_folder
from ..runtime.scratch_file import ScratchFile
from . import rules
from .graph import Graph, Links, Tracks, array_of, index_links
from .histories import (
    FROM_SOURCES,
    free_names,
    with_tree_columns,
    work_out,
)

Parts = tuple[list[HaloTable], Graph]
Follower = Callable[[Graph, Tracks | None], list[dict[str, Indexable]]]
_FIRST, _FURTHER = ([x.name for x in each] for each in (FIRST_PROPERTIES, FURTHER_PROPERTIES))


def folder_for(tables: Sequence[HaloTable], given: str | None = None) -> Path | None:
    """Return the folder for new columns. They stay in memory if all the others are there."""
    is_stored = any(isinstance(array_of(each, "particle_number"), DiskArray) for each in tables)
    return scratch_folder(given) if is_stored else None


def _unlinked(table: HaloTable) -> HaloTable:
    """Drop the columns of earlier trees, and set aside any others that have their first names."""
    record, entries = table.record, entries_of(table)
    is_linked = "linking_rules" in record.options or all(x in entries for x in _FIRST)
    theirs = [] if is_linked else [name for name in _FIRST if name in entries]
    if theirs:
        mylog.warning(
            "Trees have their own %s, so the catalogs' is now %s.",
            ", ".join(theirs),
            ", ".join(f"catalog_{name}" for name in theirs),
        )
    kept = {x: each for x, each in entries.items() if x not in (*_FIRST, *record.tree_columns)}
    options = {**record.options, "linking_rules": asdict(rules.RULES)}
    table = replace(table, record=replace(record, options=options, tree_columns=()), comm=SERIAL)
    return StoredTable.of(table, kept | {f"catalog_{name}": entries[name] for name in theirs})


def assemble(
    tables: Sequence[HaloTable],
    links: Sequence[Links],
    scratch: ScratchFile,
    comm: Communicator = SERIAL,
    follow_orphans: Follower | None = None,
) -> Parts:
    """Join tables, whose members need no other rank, by the root's links. Collective."""
    tables = list(map(_unlinked, tables))
    names = _FIRST + free_names(tables, _FURTHER + [SINKING.name] * bool(follow_orphans))
    graph = Graph(index_links(tables, links, scratch) if comm.is_root else [])
    tracks, index, columns = Tracks(tables, graph) if comm.is_root else None, graph.arrays, []
    if follow_orphans:
        index = [{**x, **y} for x, y in zip(index, follow_orphans(graph, tracks), strict=True)]
    if tracks is not None:
        pairs = zip(links, work_out(tables, graph, tracks, scratch), strict=True)
        columns = [own._asdict() | arrays for own, arrays in pairs]
    shared = scratch.share([*index, *columns])
    own_columns = zip(tables, shared[len(tables) :], strict=True)
    return [with_tree_columns(*each, names) for each in own_columns], Graph(shared[: len(tables)])


def _with_worked_out(
    tables: Sequence[HaloTable],
    graph: Graph,
    names: list[str],
    scratch: ScratchFile,
    comm: Communicator,
) -> list[HaloTable]:
    columns = work_out(tables, graph, Tracks(tables, graph), scratch) if comm.is_root else []
    shared = scratch.share([{name: each[name] for name in names} for each in columns])
    return [with_tree_columns(*each, names) for each in zip(tables, shared, strict=True)]


def upgraded(tables: Sequence[HaloTable]) -> Parts:
    """Index trees that an earlier release saved, and add the columns that they lack."""
    tables = [replace(x, record=replace(x.record, tree_columns=_FIRST)) for x in tables]
    links = [Links(*(array_of(each, name) for name in Links._fields)) for each in tables]
    with ScratchFile(folder_for(tables)) as scratch:
        graph = Graph(index_links(tables, links, scratch))
        return _with_worked_out(tables, graph, free_names(tables, _FURTHER), scratch, SERIAL), graph


def refreshed(
    tables: Sequence[HaloTable], graph: Graph, folder: Path | None, comm: Communicator = SERIAL
) -> list[HaloTable]:
    """Work out anew the columns that follow from `mvir` and `vmax`. Collective."""
    names = [x for x in FROM_SOURCES if all(x in each.record.tree_columns for each in tables)]
    with ScratchFile(folder, comm) as scratch:
        return _with_worked_out(tables, graph, names, scratch, comm)
