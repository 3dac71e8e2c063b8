"""Note which halos a HaloCatalog kept when it last ran. Its `halos_ds` may still hold them all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from yt.funcs import mylog

from ..catalog.inputs import count_filters
from ..io.catalogs.format import FIRST_ENDING, read_files, read_header
from ..model.halo_table import HaloTable
from .output_folders import finding_saved_files
from .stock_actions import plain_identifiers


class Run(NamedTuple):
    """Which halos a HaloCatalog kept, for the functions that take it as a catalog."""

    halos_ds: Any  # the note holds only while the HaloCatalog has this one
    filters: int
    table: HaloTable | None = None  # stands in for the files of `halos_ds`
    passed: np.ndarray | None = None  # the identifiers of the halos that passed the filters
    is_settled: bool = False  # with no `passed`, all halos count, whatever `data_source` is


def _about_to_be_replaced(hc: Any) -> HaloTable | None:
    """Warn if yt will write over one of our catalogs, and return it if the halos come from it."""
    target = Path(hc.output_dir) / f"{hc.output_basename}{FIRST_ENDING}"
    if read_header(target) is None:
        return None
    mylog.warning(
        "HaloCatalog is about to replace %s with a catalog that has no members. To keep both, "
        "give it another output_dir.",
        target,
    )
    return read_files(target) if target.resolve() == Path(hc.halos_ds.filename).resolve() else None


@contextmanager
def noting_stock_run(hc: Any, save_catalog: bool) -> Iterator[None]:
    """Surround yt's own pipeline, which leaves the halos that pass only in `hc.catalog`."""
    if hc.halos_ds is None:  # one of yt's finders, which applies no filters
        yield
        return
    earlier, filters = getattr(hc, "_halofinders_run", None), count_filters(hc)
    table = _about_to_be_replaced(hc) if save_catalog else None
    if table is None and earlier is not None and earlier.halos_ds is hc.halos_ds:
        table = earlier.table
    hc._halofinders_run = Run(hc.halos_ds, filters, table, is_settled=True)  # for callbacks
    try:
        with plain_identifiers(hc.pipeline), finding_saved_files(hc, save_catalog):
            yield
    finally:
        hc._halofinders_run = Run(hc.halos_ds, 0, table)
    ours = [halo.get("particle_identifier") for halo in hc.catalog] if filters else []
    if filters and hc.comm.size > 1:
        ours = [each for theirs in hc.comm.comm.allgather(ours) for each in theirs]
    if filters and all(each is not None for each in ours):
        passed = np.array([int(each) for each in ours], np.int64)
        hc._halofinders_run = Run(hc.halos_ds, filters, table, passed)
