"""A catalog's first rows, as text and as a table for Jupyter."""

from html import escape
from typing import Any

import numpy as np

from ..model.halo_table import TOP_ROWS, HaloTable
from .columns import with_units

_TITLES = {
    "particle_identifier": "id",
    "original_identifier": "original",
    "particle_number": "members",
    "particle_mass": "mass",
    "virial_radius": "radius",
    "ra": "ra",
    "dec": "dec",
    "redshift": "redshift",
    "particle_position_x": "x",
    "particle_position_y": "y",
    "particle_position_z": "z",
    "vmax": "vmax",
}


def _titles(table: HaloTable) -> dict[str, str]:
    """Return the headings of the main columns that a table has."""
    is_zoom = "dark_matter_masses" in table.record.options
    titles = _TITLES | ({"contamination": "contamination"} if is_zoom else {})
    return {name: short for name, short in titles.items() if name in table.columns}


def _notes(table: HaloTable) -> list[str]:
    """Return a line on the dark matter's masses, if there are several."""
    if (masses := table.record.options.get("dark_matter_masses")) is None:
        return []
    (finest, heaviest), unit = masses
    columns = [name for name in ("contamination", "distance_to_coarse") if name in table.columns]
    advice = f" See {' and '.join(columns)}." if columns else ""
    if table.record.options.get("properties") == "basic":
        advice = ' properties="all" tells which.'
    return [
        f"The dark matter has several masses, {finest:.3g} to {heaviest:.3g} {unit}, so coarse "
        f"particles may spoil halos.{advice}"
    ]


def _cells(column: Any) -> list[str]:
    """Return a column's unit, and then its values."""
    unit = str(getattr(column, "units", "")).replace("dimensionless", "")
    form = ".4g" if column.dtype.kind == "f" else ""
    return [unit, *(format(value, form) for value in np.asarray(column).tolist())]


def _the_rest(table: HaloTable) -> list[str]:
    return [f"... and {len(table) - TOP_ROWS} more"] * (len(table) > TOP_ROWS)


def as_text(title: str, table: HaloTable, is_of_a_survey: bool) -> str:
    """Show the main columns."""
    cells, top = [], table.top_rows()
    for name, short in _titles(table).items():
        if not (is_of_a_survey and short in ("x", "y", "z")):
            texts = [short, *_cells(with_units(table, name, top[name]))]
            cells.append([text.rjust(max(map(len, texts))) for text in texts])
    rows = ("  ".join(row) for row in zip(*cells, strict=True))
    return "\n".join([title, *_notes(table), *rows, *_the_rest(table)])


def as_html(title: str, table: HaloTable) -> str:
    """Show every column, the main ones first."""
    names = dict.fromkeys([*_titles(table), *table.columns])
    top = table.top_rows()
    cells = ([name, *_cells(with_units(table, name, top[name]))] for name in names)
    rows = []
    for at, row in enumerate(zip(*cells, strict=True)):
        tag = "th" if at < 2 else "td"
        rows.append(f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in row)}</tr>")
    return (
        "".join(f"<p>{escape(line)}</p>" for line in (title, *_notes(table)))
        + '<div style="overflow-x: auto"><table>'
        f"<thead>{''.join(rows[:2])}</thead><tbody>{''.join(rows[2:])}</tbody></table></div>"
        + "".join(f"<p>{line}</p>" for line in _the_rest(table))
    )
