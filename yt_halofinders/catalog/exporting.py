"""Hand a catalog to other programs: its columns in the units asked for, and its files."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from unyt import Unit, dimensions, unyt_array

from ..finders.base import Finder
from ..io.catalogs.export import check_column_count, write_table
from ..io.exports.for_halotools import halotools_arguments
from ..io.exports.quantities import check_exportable, snapshot_number
from ..io.exports.rockstar import list_path, write_rockstar
from ..io.exports.subfind import table_path, write_subfind
from ..model.distributed_table import DistributedTable
from ..model.halo_table import Column, HaloTable
from ..options import validators
from .columns import with_units
from .descriptions import descriptions_of

# How each names the file that a reader opens, and how it writes.
CATALOG_FORMATS = {"rockstar": (list_path, write_rockstar), "subfind": (table_path, write_subfind)}
COMOVING_H = "comoving_h"
_OVER_H = {"Msun": "Msun"} | {
    f"{prefix}pc{ending}": f"{prefix}pccm"
    for prefix in ("", "k", "M", "G")
    for ending in ("", "cm")
}
_PLAIN_KINDS = {dimensions.mass: "Msun/h", dimensions.length: "kpccm/h"}


def _comoving_unit(unit: Unit) -> Unit:
    """Put each solar mass and each parsec over h, and make the parsecs comoving."""
    powers = {str(atom): power for atom, power in unit.expr.as_powers_dict().items()}
    if unit.dimensions == dimensions.mass / dimensions.time:  # h leaves a rate, by convention
        return unit
    if powers.keys().isdisjoint(_OVER_H):
        return Unit(_PLAIN_KINDS.get(unit.dimensions, unit.expr), registry=unit.registry)
    result, h = Unit(registry=unit.registry), Unit("h", registry=unit.registry)
    for name, power in powers.items():
        if name in unit.registry and name != "h":  # and not a plain number
            atom = Unit(_OVER_H.get(name, name), registry=unit.registry)
            result = result * (atom / h if name in _OVER_H else atom) ** power
    return result


def columns_in(table: HaloTable, stored: Mapping[str, Column], units: Any) -> dict[str, Any]:
    """Return copies of some stored columns as users get them, in the `units` that they name."""
    columns = {name: with_units(table, name, each) for name, each in stored.items()}
    if validators.one_of(None, COMOVING_H)("units", units) is None:
        return columns
    table.record.epoch.require_cosmology(f'units="{COMOVING_H}"', " when you find the halos")
    for name, column in columns.items():
        if isinstance(column, unyt_array) and not column.units.is_dimensionless:
            unit = _comoving_unit(column.units)
            columns[name] = unyt_array(column.d * (column.units.base_value / unit.base_value), unit)
    return columns


def all_columns(table: HaloTable, units: Any = None) -> dict[str, Any]:
    """Return every column likewise. Collective, if they are distributed."""
    return columns_in(table, table.rows_of(list(table.columns), 0, len(table)), units)


def halotools_arguments_of(table: HaloTable) -> dict[str, Any]:
    """Return the keywords of halotools's catalog. Collective, if the columns are distributed."""
    check_exportable(whole := table.with_whole_columns(), "halotools", ["mvir"])
    return halotools_arguments(whole, all_columns(whole, COMOVING_H))


def _export_table(table: HaloTable, finder: Finder, path: Path, units: Any, overwrite: Any) -> None:
    with table.comm.together() if isinstance(table, DistributedTable) else nullcontext():
        stored = table.rows_on_root(list(table.columns), 0, len(table))
        if table.comm.is_root:
            columns: dict[str, Any] = {}
            for name in list(stored):  # so that only one column at a time is held twice
                columns |= columns_in(table, {name: stored.pop(name)}, units)
            overwrite = validators.boolean("overwrite", overwrite)
            write_table(columns, table.record, path, overwrite, descriptions_of(table, finder))


def export_catalog(
    table: HaloTable,
    finder: Finder,
    given: str | os.PathLike[str],
    layout: Any,
    units: Any,
    number: Any,
    overwrite: Any,
) -> Path:
    """Write a table, or another program's layout. Return the path that a reader opens."""
    path = Path(given).expanduser()
    if layout is None:
        if number is not None:
            raise ValueError("number= goes in the names of a format's files. Give format= too.")
        check_column_count(len(table.columns), path.suffix)
        _export_table(table, finder, path, units, overwrite)
        return path
    if not isinstance(layout, str) or layout not in CATALOG_FORMATS:
        raise ValueError(
            f"format must be one of {list(CATALOG_FORMATS)}, not {layout!r}. For a table, leave it "
            "out, and end the path in .csv, .ecsv, .fits or .vot. Trees have trees.export."
        )
    validators.one_of(None, COMOVING_H)("units", units)  # which these formats have anyway
    overwrite = validators.boolean("overwrite", overwrite)
    path_in, write = CATALOG_FORMATS[layout]
    chosen = snapshot_number(table.record) if number is None else number
    entry = path_in(path, validators.integer(0)("number", chosen))
    if entry == path and number is not None:
        raise ValueError(f"{path} is a file's name already. Leave out number=, or give a folder.")
    needs_members = write is write_subfind and table.is_distributed
    is_collective = needs_members or isinstance(table, DistributedTable)
    with table.comm.together() if is_collective else nullcontext():
        whole = table.gathered() if needs_members else table.with_whole_columns()
        if table.comm.is_root:
            write(whole, entry, overwrite)
    return entry
