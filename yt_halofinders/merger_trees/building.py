"""`build_trees`: link catalogs that have been found already."""

import glob
import hashlib
import os
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from yt.data_objects.static_output import Dataset
from yt.data_objects.time_series import DatasetSeries
from yt.funcs import mylog

from ..catalog import Catalog
from ..catalog.loading import load_with_members
from ..finders import FINDERS
from ..finders.base import Finder
from ..io.catalogs.atomic_write import find_first_file
from ..io.catalogs.format import FIRST_ENDING, read_files
from ..io.catalogs.known_formats import catalog_files
from ..io.catalogs.stored_array import ScratchPart, StoredArray
from ..io.catalogs.stored_table import StoredMembers, StoredTable
from ..io.load_snapshot import SIDE_FILES
from ..model.distributed_table import DistributedTable
from ..model.halo_table import HaloTable, Ordering, Provenance
from ..model.members import Members
from ..options.options import context_for
from ..options.shared import READING_OPTIONS, reading_options
from ..parallel.mpi import current_communicator
from ..parallel.roll_call import all_ranks_came
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.disk_array import Indexable
from ..runtime.distributed_array import DistributedArray
from ..runtime.scratch import scratch_folder
from ..runtime.scratch_file import ScratchFile
from .assembling import assemble, folder_for
from .checks import Moment, check_catalog, check_pair, in_order_of_time, names_of
from .linking import Linker
from .trees import Trees


def _paths(given: str | os.PathLike[str]) -> list[Path]:
    """Return the catalogs that a pattern, a folder or a file names."""
    path = Path(given).expanduser()
    if path.is_dir():
        found = sorted([*path.glob(f"*{FIRST_ENDING}"), *path.glob(f"[!.]*/*{FIRST_ENDING}")])
        found = found or catalog_files([*path.iterdir(), *path.glob("groups_*/*")])
    elif path.exists():
        found = [path]
    else:
        names = sorted(glob.glob(str(path)))  # noqa: PTH207 (the pattern may be absolute)
        # A long catalog has further files, which its first one leads to.
        firsts = {each.removesuffix(FIRST_ENDING) for each in names if each.endswith(FIRST_ENDING)}
        names = [x for x in names if x.endswith(FIRST_ENDING) or x.rsplit(".", 2)[0] not in firsts]
        found = [find_first_file(each) for each in names if not each.endswith(SIDE_FILES)]
    if not found:
        raise FileNotFoundError(f"There is no catalog at {str(given)!r}.")
    return catalog_files(found) if all(catalog_files([each]) for each in found) else found


def _opened_if_theirs(path: Path) -> HaloTable | Path:
    """Read another finder's catalog. One of ours can stay on disk."""
    return load_with_members(path)._table if catalog_files([path]) else path


def _listed(catalogs: Any) -> list[HaloTable | Path]:
    if isinstance(catalogs, DatasetSeries):
        catalogs = catalogs.outputs
    if isinstance(catalogs, str | os.PathLike | Catalog | Dataset):
        catalogs = [catalogs]
    if not isinstance(catalogs, Iterable):
        raise TypeError(
            f"Pass a list of catalogs or of their paths, not {type(catalogs).__name__}."
        )
    items: list[HaloTable | Path] = []
    for each in catalogs:
        if isinstance(each, Catalog):
            items.append(each._table)
        elif isinstance(each, str | os.PathLike):
            items += map(_opened_if_theirs, _paths(each))
        elif getattr(each, "dataset_type", "") == "ythalocatalog":
            items.append(_opened_if_theirs(Path(each.filename)))
        else:
            raise TypeError(
                f"build_trees takes catalogs, their paths or their yt datasets, not "
                f"{type(each).__name__}. For snapshots, use track_halos."
            )
    return items


def _set_down(table: HaloTable, scratch: ScratchFile) -> dict[str, Indexable]:
    """Move to the root's file all of a table that is distributed over the ranks. Collective."""
    kept, comm = {}, table.comm
    for name in table.columns if isinstance(table, DistributedTable) else ():
        kept[name] = scratch.keep(table.rows_on_root([name], 0, len(table))[name].values)
    for name, values in _long_arrays(table).items():
        pieces = values.pieces(0, len(values))
        if comm.is_root:
            kept[name] = scratch.keep_pieces(pieces, values.values.dtype)
        deque(pieces, maxlen=0)
    return kept


def _long_arrays(table: HaloTable) -> dict[str, DistributedArray]:
    lists = [table.members.arrays, *(x.arrays for x in table.attached.values()), table.ordering]
    every = enumerate(each for arrays in lists for each in arrays or ())
    return {f"/{at}": each for at, each in every if isinstance(each, DistributedArray)}


def _picked_up(table: HaloTable, kept: dict[str, Indexable]) -> HaloTable:
    """Return the table that reads its long arrays from the file, and so needs no other rank."""
    names = {id(each): name for name, each in _long_arrays(table).items()}

    def stored(values: Any) -> Any:
        if id(values) not in names:
            return values
        array = kept[names[id(values)]]
        return StoredArray.of([ScratchPart(array, len(array))], array.dtype)

    def members(old: Members) -> Members:
        sizes, *lists = old.arrays
        return StoredMembers(kept.get(names.get(id(sizes), ""), sizes), *map(stored, lists))

    ordering = table.ordering and Ordering(*map(stored, table.ordering))
    whole = replace(table.with_members(members), ordering=ordering, comm=SERIAL)
    units = {name: each.unit for name, each in table.top_rows().items()}
    entries = {x: (kept[x], unit) if x in kept else table.columns[x] for x, unit in units.items()}
    return StoredTable.of(whole, entries)


def _ranks_with(items: list[HaloTable | Path]) -> Communicator:
    """Return all ranks if all have come to link these catalogs. Otherwise each works alone."""
    work = hashlib.sha256(repr([str(each) for each in items]).encode()).hexdigest()
    return current_communicator() if all_ranks_came(work) else SERIAL


def _opened(items: list[HaloTable | Path], comm: Communicator) -> list[HaloTable]:
    """Return tables that any rank can read by itself. Collective."""
    tables = [read_files(x, True, True) if isinstance(x, Path) else x for x in items]
    for each in tables:
        each.check_ranks_agree("Linking catalogs")
    spread = [
        at
        for at, each in enumerate(tables)
        if each.comm.size > 1 and (isinstance(each, DistributedTable) or each.is_distributed)
    ]
    if spread:
        with ScratchFile(scratch_folder(None), comm) as scratch:
            shared = scratch.share([_set_down(tables[at], scratch) for at in spread])
        for at, kept in zip(spread, shared, strict=True):
            tables[at] = _picked_up(tables[at], kept)
    return tables


def _warn_of_other_options(earlier: Provenance, later: Provenance) -> None:
    names = names_of(earlier, later)
    declared = (FINDERS.get(later.method) or Finder()).options
    for name in sorted(declared.keys() - READING_OPTIONS):
        old, new = earlier.options.get(name), later.options.get(name)
        is_fixed = declared[name].default is not None  # others are worked out for each snapshot
        if is_fixed and isinstance(old, int | float | str) and name != "hosts" and old != new:
            mylog.warning("The halos of %s were found with %s=%r and %r.", names, name, old, new)


def _in_order(tables: list[HaloTable]) -> list[HaloTable]:
    """Refuse catalogs that do not make one series, and sort them from early to late."""
    for table in tables:
        check_catalog(table)
    moments = [Moment.of(each.record.epoch, each.record.time) for each in tables]
    order = in_order_of_time(moments, [each.record.source_name for each in tables])
    tables = [tables[at] for at in order]
    for earlier, later in pairwise(tables):
        check_pair(earlier.record, later.record)
        _warn_of_other_options(earlier.record, later.record)
    return tables


def build_trees(catalogs: Any, *, threads: int | None = None, progress: bool = True) -> Trees:
    """Link the catalogs of one run by the members that their halos share.

    A halo may be missing from up to two catalogs in a row. Saved catalogs stay on disk, and
    only a few are in memory at a time.

    After ``yt.enable_parallelism()`` the ranks share the work on catalogs that they have found
    together. They also share that on saved catalogs, if all make this call within five seconds.

    Parameters
    ----------
    catalogs : list of Catalog or of paths, a pattern, or a folder
        Of one 3-D method, with members, in any order. They are not changed.
    threads : int, optional
        All cores by default.
    progress : bool
        Show a progress bar if linking takes over a second.

    Returns
    -------
    Trees

    Examples
    --------
    >>> trees = build_trees([find_halos(path, "fast_fof") for path in paths])
    >>> trees.main_branch(0)["particle_mass"]
    """
    options = reading_options("build_trees", {"threads": threads, "progress": progress})
    items = _listed(catalogs)
    # The ranks that found a catalog all save its trees. Any one rank may save those of files.
    finders = next((x.comm for x in items if not isinstance(x, Path) and x.comm.size > 1), SERIAL)
    has_files = any(isinstance(each, Path) for each in items)
    comm = _ranks_with(items) if has_files and finders.size == 1 else finders
    with comm.together():
        tables, context = _in_order(_opened(items, comm)), context_for(options, comm)
        with ScratchFile(folder_for(tables), comm) as scratch:
            linker = Linker(context.threads, scratch, comm)
            with context.stage("Linking halos"), context.own_progress() as report:
                for done, table in enumerate(tables, 1):
                    linker.add(table)
                    report(done / len(tables))
            return Trees(*assemble(tables, linker.finish(), scratch, comm), finders)
