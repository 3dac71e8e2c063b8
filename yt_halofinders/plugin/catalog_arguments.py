"""A `Catalog` where yt takes a halo dataset: as `halos_ds`, and in `annotate_halos`."""

import shutil
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import yt
from yt_astro_analysis.halo_analysis import HaloCatalog
from yt_astro_analysis.halo_analysis.halo_catalog.plot_modifications import HaloCatalogCallback

from .. import yt_compat
from ..catalog import Catalog, Halo
from ..catalog.inputs import as_catalog
from ..io.catalogs.atomic_write import choose_path
from ..io.catalogs.format import write_files
from ..model.halo_table import HaloTable
from ..model.members import Members
from ..runtime.communicator import SERIAL


def _as_dataset(table: HaloTable, owner: Any) -> Any:
    """Load a copy of a table. Each rank has its own, which lasts as long as the dataset."""
    folder, record = tempfile.mkdtemp(prefix="yt_halofinders_"), table.record
    try:
        first = choose_path(Path(folder), f"{record.source_name}_{record.method}", record)
        first.parent.mkdir()
        write_files(replace(table.gathered(), comm=SERIAL), first, stamp="")
        owner._halofinders_ds = ds = yt.load(first)  # since containers hold theirs weakly
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(ds, shutil.rmtree, folder, ignore_errors=True)
    return ds


def _for_pipeline(hc: Any, halos: Any) -> Any:
    return _as_dataset(as_catalog(halos)._table, hc) if isinstance(halos, Catalog | Halo) else halos


def _for_drawing(callback: Any, halos: Any) -> Any:
    if not isinstance(halos, Catalog | Halo):
        return halos
    table = as_catalog(halos)._table.with_members(lambda each: Members(each.sizes))
    return _as_dataset(replace(table, ordering=None), callback)


yt_compat.convert_first_argument(HaloCatalog, "halos_ds", _for_pipeline)
yt_compat.convert_first_argument(HaloCatalogCallback, "halo_catalog", _for_drawing)
