"""`build_trees`: link catalogs that have been found already."""

import glob
import os
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

from yt.data_objects.static_output import Dataset
from yt.data_objects.time_series import DatasetSeries
from yt.funcs import mylog

from ..catalog import Catalog
from ..finders import FINDERS
from ..finders.base import Finder
from ..io.catalogs.atomic_write import find_first_file
from ..io.catalogs.format import FIRST_ENDING, read_files
from ..io.load_snapshot import SIDE_FILES
from ..model.halo_table import HaloTable, Provenance
from ..options.options import context_for
from ..options.shared import READING_OPTIONS, reading_options
from ..runtime.communicator import SERIAL
from .checks import Moment, check_catalog, check_pair, in_order_of_time, names_of
from .linking import Linker
from .trees import Trees, linked


def _paths(given: str | os.PathLike[str]) -> list[Path]:
    """Return the catalogs that a pattern, a folder or a file names."""
    path = Path(given).expanduser()
    if path.is_dir():
        found = sorted([*path.glob(f"*{FIRST_ENDING}"), *path.glob(f"[!.]*/*{FIRST_ENDING}")])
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
    return found


def _tables(catalogs: Any) -> list[HaloTable]:
    if isinstance(catalogs, DatasetSeries):
        catalogs = catalogs.outputs
    if isinstance(catalogs, str | os.PathLike | Catalog | Dataset):
        catalogs = [catalogs]
    if not isinstance(catalogs, Iterable):
        raise TypeError(
            f"Pass a list of catalogs or of their paths, not {type(catalogs).__name__}."
        )
    tables = []
    for each in catalogs:
        if isinstance(each, Catalog):  # the ranks that found it all link it
            tables.append(each._table.gathered() if each._table.comm.size > 1 else each._table)
        elif isinstance(each, str | os.PathLike):
            tables += [read_files(path, is_lazy=True) for path in _paths(each)]
        elif getattr(each, "dataset_type", "") == "ythalocatalog":
            tables.append(read_files(Path(each.filename), is_lazy=True))
        else:
            raise TypeError(
                f"build_trees takes catalogs, their paths or their yt datasets, not "
                f"{type(each).__name__}. For snapshots, use track_halos."
            )
    return tables


def _warn_of_other_options(earlier: Provenance, later: Provenance) -> None:
    names = names_of(earlier, later)
    declared = (FINDERS.get(later.method) or Finder()).options
    for name in sorted(declared.keys() - READING_OPTIONS):
        old, new = earlier.options.get(name), later.options.get(name)
        is_fixed = declared[name].default is not None  # others are worked out for each snapshot
        if is_fixed and isinstance(old, int | float | str) and name != "hosts" and old != new:
            mylog.warning("The halos of %s were found with %s=%r and %r.", names, name, old, new)


def build_trees(catalogs: Any, *, threads: int | None = None, progress: bool = True) -> Trees:
    """Link the catalogs of one run by the members that their halos share.

    A halo may be missing from up to two catalogs in a row. Saved catalogs keep their members on
    disk, and those of only a few are in memory at a time.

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
    tables = _tables(catalogs)
    for table in tables:
        check_catalog(table)
    moments = [Moment.of(each.record.epoch, each.record.time) for each in tables]
    order = in_order_of_time(moments, [each.record.source_name for each in tables])
    tables = [tables[at] for at in order]
    for earlier, later in pairwise(tables):
        check_pair(earlier.record, later.record)
        _warn_of_other_options(earlier.record, later.record)
    context = context_for(options)
    linker = Linker(context.threads)
    with context.stage("Linking halos"), context.own_progress() as report:
        for done, table in enumerate(tables, 1):
            linker.add(table)
            report(done / len(tables))
    comm = next((each.comm for each in tables if each.comm.size > 1), SERIAL)
    return linked(tables, linker.links, comm)
