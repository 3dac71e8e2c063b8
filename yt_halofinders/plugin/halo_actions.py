"""Run a HaloCatalog's filters, callbacks and quantities on halos that we have just found."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yt
from unyt import Unit, unyt_array
from yt.funcs import mylog
from yt_astro_analysis.halo_analysis import HaloCatalog
from yt_astro_analysis.halo_analysis.halo_catalog.analysis_pipeline import AnalysisPipeline
from yt_astro_analysis.halo_analysis.halo_catalog.halo_object import Halo

from .. import yt_compat
from .._kernels.core.threads import Threads
from ..catalog.inputs import count_filters
from ..catalog.new_columns import unit_label
from ..io.catalogs.format import FIRST_ENDING, write_files
from ..model.halo_table import LINK_COLUMNS, Column, HaloTable, take_rows, vector_columns
from ..parallel.mpi import in_jobs
from .output_folders import has_files, output_folders
from .run_notes import Run
from .stock_actions import IDENTIFIER, Identifier

_ASTROPY_NAMES = {"solMass": "Msun", "solLum": "Lsun", "solRad": "Rsun", "h": "hr", "a": "yr"}


@contextmanager
def _offered_as_dataset(hc: HaloCatalog, table: HaloTable) -> Iterator[Any]:
    """Give callbacks some halos as `halos_ds`, where the stock pipeline has them."""
    before, comm = (hc.halos_ds, hc.data_source), table.comm
    folder = comm.broadcast_from_root(lambda: tempfile.mkdtemp(dir=hc.output_basedir, prefix="."))
    try:
        first = Path(folder) / f"halos{FIRST_ENDING}"
        write_files(table, first, stamp="")
        comm.any(False)  # the others wait for the files
        hc.halos_ds = yt.load(first)
        hc.data_source = hc.halos_ds.all_data()
        vars(hc).pop("parent_dict", None)  # in which yt's not_subhalo keeps those of other halos
        hc._halofinders_run = Run(hc.halos_ds, count_filters(hc), is_settled=True)
        if comm.size > 1:
            hc.data_ds.index  # noqa: B018 (all ranks build it now, and not each in a callback)
        yield hc.data_source
        comm.any(False)
    finally:
        hc.halos_ds, hc.data_source = before
        if comm.is_root:
            shutil.rmtree(folder, ignore_errors=True)


def _split_after_filters(pipeline: AnalysisPipeline) -> tuple[AnalysisPipeline, AnalysisPipeline]:
    filters = [at for at, (kind, _) in enumerate(pipeline.actions) if kind == "filter"]
    split = filters[-1] + 1 if filters else 0
    choosing, finishing = AnalysisPipeline(), AnalysisPipeline()
    choosing.actions, finishing.actions = pipeline.actions[:split], pipeline.actions[split:]
    if has_files(choosing):
        mylog.warning(
            "A callback writes files before the last filter, so they are numbered as the halos "
            "were before filtering. Add it after the filters to match the catalog."
        )
    return choosing, finishing


def _as_unyt(value: Any) -> Any:
    """Convert an astropy quantity, or a list of quantities."""
    if isinstance(value, list | tuple) and value and hasattr(first := _as_unyt(value[0]), "units"):
        return unyt_array([_as_unyt(each).to_value(first.units) for each in value], first.units)
    if not hasattr(value, "unit"):
        return value
    powers = zip(value.unit.bases, value.unit.powers, strict=True)
    factors = [repr(float(value.unit.scale))] * (value.unit.scale != 1)
    factors += [f"{_ASTROPY_NAMES.get(base.name, base.name)}**({power})" for base, power in powers]
    return unyt_array(value.value, "*".join(factors))


def _number_in(value: Any, unit: Unit) -> Any:
    if not hasattr(value, "units"):
        return value
    # Converting would turn a 64-bit ID into a float.
    return value.d[()] if value.units == unit else value.to_value(unit)


def _as_columns(name: str, values: list[Any], table: HaloTable) -> dict[str, Column]:
    """Turn one quantity of every rank's halos into columns. A 3-vector becomes three."""
    values = [_as_unyt(value) for value in values]
    unit = next((value.units for value in values if hasattr(value, "units")), None)
    unit = next((each for each in table.comm.allgather(unit) if each is not None), Unit())
    if name in table.columns:
        label = table.columns[name].unit
        unit = Unit(label, registry=table.record.registry)
    else:
        label = unit_label(unit, table.record)
    plain = [_number_in(value, unit) for value in values]
    plain = [
        np.nan if value is None else value for each in table.comm.allgather(plain) for value in each
    ]
    shapes = {np.shape(value) for value in plain}
    if shapes not in (set(), {()}, {(3,)}) or np.array(plain).dtype.kind not in "biuf":
        raise TypeError(
            f"The quantity {name!r} must give one number or three for each halo. Store anything "
            "else on the halo in a callback."
        )
    array = np.array(plain)
    return {name: Column(array, label)} if array.ndim == 1 else vector_columns(name, array, label)


def _run_actions(
    hc: HaloCatalog,
    steps: AnalysisPipeline,
    table: HaloTable,
    halos: dict[int, Halo],
    names: list[str],
) -> Iterator[tuple[int, Halo]]:
    """Give this rank's halos their rows of some columns, and yield those that pass some steps."""
    comm, registry = table.comm, table.record.registry
    columns = {
        name: values if values.dtype == bool else unyt_array(values, unit, registry=registry)
        for name, (values, unit) in zip(names, map(table.columns.__getitem__, names), strict=True)
    }
    rows, offered = list(halos), _offered_as_dataset(hc, table) if steps.actions else nullcontext()
    # Each rank is a job, so that yt does not share out a callback's work.
    with offered as source, in_jobs(comm, comm.size):
        for turn in range(max(comm.allgather(len(rows)))):
            for row in rows[turn : turn + 1]:
                halo = halos.pop(row)
                halo.data_source, halo.index = source, row
                halo.quantities |= {name: column[row] for name, column in columns.items()}
                halo.quantities[IDENTIFIER] = Identifier(row, registry=registry)
                if yt_compat.run_actions(steps, halo):
                    yield row, halo
            comm.any(False)  # so that a failure on one rank soon reaches the others


def run_pipeline(hc: HaloCatalog, table: HaloTable, save_halos: bool) -> HaloTable:
    """Return the halos that pass the filters, renumbered, with the quantities that were added."""
    table = table.with_whole_columns()  # callbacks read them on each rank by itself
    hc.catalog, comm, kept = [], table.comm, {}
    with output_folders(hc.pipeline):
        choosing, finishing = _split_after_filters(hc.pipeline)
        halos = {row: Halo(hc, None, row) for row in range(comm.rank, len(table), comm.size)}
        for row, halo in _run_actions(hc, choosing, table, halos, list(table.columns)):
            if hasattr(getattr(halo, "data_object", None), "clear_data"):
                halo.data_object.clear_data()  # or the fields of all spheres would be held at once
            kept[row] = halo
        passed = np.sort(comm.allgatherv(np.array(list(kept), np.int64)))
        chosen = table.take(passed, Threads(1))
        # From here on, halos_ds and the files that callbacks write have the halos' final numbers.
        own_numbers = np.searchsorted(passed, list(kept))
        halos = dict(zip(own_numbers.tolist(), map(kept.pop, list(kept)), strict=True))
        links = [name for name in (*LINK_COLUMNS, "level") if name in table.columns]
        if save_halos:
            hc.halo_list = list(halos.values())
        hc.catalog += (x.quantities for _, x in _run_actions(hc, finishing, chosen, halos, links))

    columns, order = dict(chosen.columns), np.argsort(comm.allgatherv(own_numbers))
    measured = [name for name in table.columns if table.columns[name].values.dtype.kind == "f"]
    for name in dict.fromkeys([*measured, *hc.quantities]):
        if name in measured or name not in table.columns:
            values = [halo.get(name) for halo in hc.catalog]
            columns |= take_rows(_as_columns(name, values, table), order)
    return replace(chosen, columns=columns)
