"""Our methods as `HaloCatalog(finder_method=...)`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yt
from yt.data_objects.time_series import DatasetSeries
from yt.funcs import mylog
from yt_astro_analysis.halo_analysis import HaloCatalog, add_finding_method

from .. import yt_compat
from ..api import run_finder
from ..catalog.inputs import count_filters
from ..finders import FINDERS, SNAPSHOT_METHODS, check_options
from ..finders.base import Finder
from ..io.catalogs.atomic_write import choose_path, prepare_folder, store
from ..model.halo_table import HaloTable
from ..options import validators
from ..parallel.mpi import current_communicator, in_jobs
from ..runtime.communicator import Communicator
from .halo_actions import run_pipeline
from .output_folders import focused_on
from .run_notes import Run, noting_stock_run

_STOCK_OPTIONS = {
    "threshold": 'Use overdensity= with "mitro" or "so", or link= with "fast_fof".',
    "total_mass": "The mean density comes from the whole box; box_size= changes its volume.",
    "link": 'Use it with "fast_fof" or "subhalos"; the other methods take overdensity=.',
    "particle_type": "Use ptype=.",
    "star_types": "Use ptype= to choose the particles.",
    "num_readers": "Use threads=.",
    "num_writers": "Use threads=.",
    "outbase": "Use HaloCatalog's output_dir=.",
    "force_res": "Use softening=.",
    "min_halo_size": "Use min_particles=.",
    "particle_mass": "Masses are read from the snapshot.",
    "total_particles": "The particles are counted as they are read.",
}


def _translate(method: Finder, given: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Split the stock finders' options from ours. Return the subvolume and our options."""
    options = dict(given)
    subvolume = options.pop("subvolume", None)
    if options.pop("padding", None) is not None:
        mylog.warning("padding is ignored: %s needs none.", method.name)
    if "dm_only" in options:
        if not options.pop("dm_only"):
            options.setdefault("ptype", "all")
        elif options.pop("ptype", None) not in (None, "all"):
            raise ValueError("Pass dm_only=True or ptype=, not both.")
    for name, advice in _STOCK_OPTIONS.items():
        if name in options and name not in method.options:
            raise TypeError(f"{name} belongs to yt's own finders, not {method.name}. {advice}")
    check_options(method, options)
    return subvolume, options


def _part_of(ds: Any, subvolume: Any) -> Any:
    """Return the part of this snapshot that a container of any snapshot covers."""
    if subvolume is None:
        return ds
    kind = yt_compat.container_type(subvolume)
    if kind is not None and subvolume.ds.unit_registry is ds.unit_registry:
        return subvolume

    def same(length: Any) -> Any:  # in code lengths, so that the part stays comoving
        return ds.arr(length.to_value("code_length"), "code_length")

    if kind == "region" and yt_compat.data_source_of(subvolume) is None:
        return ds.box(same(subvolume.left_edge), same(subvolume.right_edge))
    if kind == "sphere" and yt_compat.data_source_of(subvolume) is None:
        radius = float(subvolume.radius.to_value("code_length"))
        return ds.sphere(same(subvolume.center), (radius, "code_length"))
    raise TypeError(
        "subvolume must be a data container of this snapshot, or a region or sphere of another "
        f"in the series, not {subvolume!r}."
    )


def _count_jobs(hc: HaloCatalog, njobs: Any, comm: Communicator) -> int:
    """Return how many snapshots to work on at once. All ranks share each one by default."""
    if not isinstance(hc.data_ds, DatasetSeries):
        return 1
    if njobs == "auto":
        njobs = 1 if isinstance(hc.data_ds.parallel, bool) else hc.data_ds.parallel
    njobs = validators.integer(-1)("njobs", njobs)
    return max(min(njobs if njobs > 0 else comm.size, comm.size, len(hc.data_ds)), 1)


def _refine(hc: HaloCatalog, ds: Any, table: HaloTable, save_halos: bool) -> tuple[HaloTable, Path]:
    """Run the pipeline on one snapshot's halos, and choose where they go."""
    record = table.record
    first = table.comm.broadcast_from_root(
        lambda: choose_path(prepare_folder(hc.output_basedir), record.source_name, record)
    )
    if hc.pipeline.actions or save_halos:
        with focused_on(hc, ds, first.parent):
            table = run_pipeline(hc, table, save_halos)
    return table, first


def _find_all(
    name: str,
    hc: HaloCatalog,
    given: Mapping[str, Any],
    save_halos: bool = False,
    save_output: bool = True,
    njobs: Any = "auto",
) -> None:
    comm, saved = current_communicator(), {}
    with comm.together():
        subvolume, options = _translate(FINDERS[name], given)
        if not hasattr(hc, "_halofinders_part"):
            hc._halofinders_part = hc.data_source  # later, data_source holds the halos instead
        if subvolume is not None and hc._halofinders_part is not None:
            raise ValueError("Pass data_source= or the option subvolume, not both.")
        part = hc._halofinders_part if subvolume is None else subvolume
        comm.broadcast_from_root(lambda: prepare_folder(hc.output_basedir))
        snapshots = hc.data_ds if isinstance(hc.data_ds, DatasetSeries) else [hc.data_ds]
        jobs = _count_jobs(hc, njobs, comm)
        table, last = None, (lambda: snapshots[-1]) if snapshots is hc.data_ds else None
        with in_jobs(comm, jobs) as job:
            for number in range(job, len(snapshots), jobs):
                ds = snapshots[number]
                source, ours = _part_of(ds, part), current_communicator()
                with ours.together():
                    table = run_finder(source, FINDERS[name], options, ours, last)
                table, first = _refine(hc, ds, table, save_halos)
                if save_output:
                    saved[number] = store(table, first)
        if paths := sorted(item for each in comm.allgather(saved) for item in each.items()):
            hc.halos_ds = yt.load(paths[-1][1])
            hc.data_source = hc.halos_ds.all_data()
        # A later run may replace the file. But under MPI one rank can read that, and not these.
        kept = None if saved and comm.size > 1 else table
        hc._halofinders_run = Run(hc.halos_ds, count_filters(hc), table=kept, is_settled=True)


def _finding_method(name: str) -> Any:
    def find(hc: HaloCatalog, **given: Any) -> None:
        _find_all(name, hc, given)

    return find


def _run_ours(hc: HaloCatalog, save_halos: bool, save_catalog: bool, **parallel: Any) -> bool:
    """Reach our methods before `HaloCatalog` does, and tell whether this was one.

    It would keep `create`'s arguments from them, and would answer a second `create` by
    overwriting the catalog with one that has no members.
    """
    name = hc.finder_method_name
    is_finding = hc.halos_ds is None or hasattr(hc, "_halofinders_part")
    if not (is_finding and isinstance(name, str) and name in SNAPSHOT_METHODS):
        return False
    if parallel.get("dynamic"):
        mylog.warning("dynamic is ignored: %s shares out its own work.", name)
    njobs = parallel.get("njobs", "auto")
    _find_all(name, hc, hc.finder_method.kwargs, save_halos, save_catalog, njobs)
    return True


for _name in SNAPSHOT_METHODS:
    add_finding_method(_name, _finding_method(_name))
yt_compat.intercept_halo_catalog(HaloCatalog, _run_ours, noting_stock_run)
