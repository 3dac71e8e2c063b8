"""Catalogs as astropy and pandas tables, and as files that other programs read."""

import csv
import json
import math
import re
import uuid
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from unyt import Unit, unyt_array
from unyt.exceptions import UnytError

from ...model.halo_table import Provenance
from ...runtime.optional_imports import import_extra

FORMATS = {".csv": "csv", ".ecsv": "ascii.ecsv", ".fits": "fits", ".vot": "votable"}
_MOST_IN_FITS = 999
_ROWS_WRITTEN = 2**14  # of a CSV file, as Python objects
_UNIT_STYLES = {".ecsv": "generic", ".fits": "fits", ".vot": "vounit"}


def _astropy_factor(atom: Unit, units: Any) -> Any:
    """Return a named unit of unyt as an astropy quantity. The same name may be another unit."""
    size = (1.0 * atom).in_mks()
    text = "" if size.units.is_dimensionless else str(size.units.expr)
    exact = float(size.d * (1 if text else size.units.base_value)) * units.Unit(text)
    name = str(atom.expr)
    for guess in (name, name.removesuffix("cm")):
        named = units.Unit(guess, parse_strict="silent")
        if named.is_equivalent(exact.unit):
            ratio = exact.to_value(named)
            if guess != name:  # comoving
                return ratio * named
            if abs(ratio - 1) < 1e-3:  # the two differ a little on Msun and such
                return 1.0 * named
    return exact


def _astropy_unit(unit: Unit, units: Any) -> Any:
    """Return a unit of the same size. To astropy h is an hour, so h and a become its scale."""
    scale, product = unit.expr.as_coeff_Mul()
    size = float(scale) * units.dimensionless_unscaled
    try:
        for atom, power in product.as_powers_dict().items():
            if atom.is_number:
                size = size * float(atom**power)
            else:
                factor = _astropy_factor(Unit(str(atom), registry=unit.registry), units)
                size = size * factor ** float(power)
    except (UnytError, ValueError):
        return units.UnrecognizedUnit(str(unit.expr))
    return None if size.unit == "" and size.value == 1 else units.Unit(size)


def _spell_out_units(table: Any, columns: Mapping[str, Any], ending: str) -> None:
    """Give units as plain text, as astropy would refuse, drop or round a scale in some formats."""
    units = import_extra("astropy.units", "survey", "Exporting a catalog")
    unknown = units.UnrecognizedUnit
    for column in table.itercols():
        unit = column.unit
        if unit is None or isinstance(unit, unknown):
            continue
        style = _UNIT_STYLES[ending]
        scale, bare = unit.scale, units.CompositeUnit(1, unit.bases, unit.powers)
        try:
            text = bare.to_string(style)
        except ValueError:
            scale, bare = unit.si.scale, units.CompositeUnit(1, unit.si.bases, unit.si.powers)
            text = bare.to_string(style)
        if style != "fits":
            gap = "" if style == "vounit" else " "
            text = text if scale == 1 else f"{float(scale)!r}{gap}{text}"
        elif math.isclose(scale, 10.0 ** (power := round(math.log10(scale))), rel_tol=1e-12):
            text = f"10**{power} {text}" if power else text
        else:  # FITS has no other scales, so give yt's name, but not one that reads as hours
            text = str(columns[column.name].units)
            if not isinstance(units.Unit(text, format=style, parse_strict="silent"), unknown):
                text = re.sub(r"\ba\b", "scalefactor", re.sub(r"\bh\b", "littleh", text))
        column.unit = unknown(text.strip())


def as_astropy(columns: Mapping[str, Any], record: Provenance, texts: Mapping[str, str]) -> Any:
    """Make a Table whose columns carry their units, and the `texts` that describe them."""
    tables = import_extra("astropy.table", "survey", "Exporting a catalog")
    units = import_extra("astropy.units", "survey", "Exporting a catalog")
    table = tables.Table(
        meta={
            "method": record.method,
            "source": record.source_name.encode("ascii", "backslashreplace").decode(),
            "redshift": record.epoch.redshift,
            "options": json.dumps(record.options),
        }
    )
    for name, column in columns.items():
        if not isinstance(column, unyt_array):  # flags
            table[name] = tables.Column(column, description=texts.get(name))
            continue
        unit = _astropy_unit(column.units, units)
        is_scaled = getattr(unit, "scale", 1) != 1
        parts = texts.get(name), f"in {column.units}" * is_scaled
        description = "; ".join(filter(None, parts)) or None
        table[name] = tables.Column(column.d, unit=unit, description=description)
    return table


def as_pandas(columns: Mapping[str, Any], record: Provenance, texts: Mapping[str, str]) -> Any:
    """Make a DataFrame of plain numbers, with their units and descriptions in its `attrs`."""
    pandas = import_extra("pandas", "pandas", "to_pandas")
    frame = pandas.DataFrame({name: np.asarray(column) for name, column in columns.items()})
    frame.attrs = {
        "units": {name: str(getattr(each, "units", Unit())) for name, each in columns.items()},
        "descriptions": dict(texts),
        "method": record.method,
        "source": record.source_name,
        "redshift": record.epoch.redshift,
    }
    return frame


def as_inert_text(text: str) -> str:
    """Quote text that a spreadsheet would take for a formula."""
    return re.sub(r"(^|[,;\t\r\n])(?=[\s\"]*[-=+@])", r"\1'", text)


def _write_csv(columns: Mapping[str, Any], path: Path) -> None:
    arrays = [np.asarray(column) for column in columns.values()]
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(as_inert_text, columns))
        for start in range(0, len(arrays[0]), _ROWS_WRITTEN):
            pieces = (each[start : start + _ROWS_WRITTEN].tolist() for each in arrays)
            writer.writerows(zip(*pieces, strict=True))


def _write_with_astropy(table: Any, columns: Mapping[str, Any], path: Path, ending: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of units that a format has no standard name for
        _spell_out_units(table, columns, ending)
        table.write(str(path), format=FORMATS[ending])


def check_column_count(count: int, ending: str) -> None:
    """Refuse more columns than the format of a file's ending can hold."""
    if ending.lower() == ".fits" and count > _MOST_IN_FITS:
        raise ValueError(
            f"FITS holds at most {_MOST_IN_FITS} columns, and this catalog has {count} or more. "
            "Export it as .ecsv, .vot or .csv, or ask for fewer apertures or groups."
        )


def write_table(
    columns: Mapping[str, Any],
    record: Provenance,
    path: Path,
    overwrite: bool,
    texts: Mapping[str, str],
) -> None:
    """Write columns in the format that the file's ending names, all at once."""
    if (ending := path.suffix.lower()) not in FORMATS:
        raise ValueError(
            f"Cannot tell a format from {path.name!r}. End it in one of {list(FORMATS)}."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    table = None if ending == ".csv" else as_astropy(columns, record, texts)
    path.parent.mkdir(parents=True, exist_ok=True)
    staging = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if table is None:
            _write_csv(columns, staging)
        else:
            _write_with_astropy(table, columns, staging, ending)
        staging.replace(path)
    finally:
        staging.unlink(missing_ok=True)
