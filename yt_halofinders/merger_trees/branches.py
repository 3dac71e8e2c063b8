"""The columns along one halo's branch, and along the main branches of many halos at once."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from unyt import unyt_array

from ..catalog.columns import column_name, parts_of
from ..model.halo_table import HaloTable
from ..options.options import suggest
from .graph import Graph
from .stacking import Stack, stacked_columns

_EXACT = 2**53  # the whole numbers that a float holds


def _clock(tables: Sequence[HaloTable], places: Iterable[int], name: str) -> Any:
    """Return the "redshift", "snapshot" or "time" of some snapshots."""
    if name == "time":
        return unyt_array([tables[at].record.age for at in places], "s").to("Gyr")
    return np.array(
        [at if name == "snapshot" else tables[at].record.epoch.redshift for at in places]
    )


def _with_clock(
    columns: dict[str, Any],
    tables: Sequence[HaloTable],
    places: Sequence[int],
    names: Iterable[str],
) -> dict[str, Any]:
    """Add the times. A user's column keeps its name."""
    return columns | {f"tree_{x}" if x in columns else x: _clock(tables, places, x) for x in names}


def along(tables: Sequence[HaloTable], line: list[tuple[int, int]]) -> dict[str, Any]:
    """Return every column for some pairs of a snapshot and a row."""
    places = [at for at, _ in line]
    columns = stacked_columns([tables[at] for at in places], [slice(x, x + 1) for _, x in line])
    for name in [each[:-2] for each in columns if each.endswith("_x")]:
        parts = [columns.get(f"{name}_{axis}") for axis in "xyz"]
        if all(isinstance(each, unyt_array) for each in parts):
            unit = columns[f"{name}_x"].units
            values = np.column_stack([each.to_value(unit) for each in parts])  # type: ignore[union-attr]
            columns.setdefault(name, unyt_array(values, unit))
    return _with_clock(columns, tables, places, ("redshift", "snapshot", "time"))


def _requested(tables: Sequence[HaloTable], stack: Stack, columns: Any) -> dict[str, list[str]]:
    """Return the stored columns behind each name. There are none behind the times."""
    is_one = isinstance(column_name(columns), str) or not isinstance(columns, Iterable)
    found = {}
    for name in map(column_name, [columns] if is_one else columns):
        if not isinstance(name, str):
            raise TypeError(f'Name columns, as in ["m200c", "vmax"], not {name!r}.')
        found[name] = next(filter(None, (parts_of(each, name) for each in reversed(tables))), [])
        if not found[name] and name not in ("redshift", "snapshot", "time"):
            raise KeyError(f"These trees have no column {name!r}. {suggest(name, stack.firsts)}")
    return found


def histories(
    tables: Sequence[HaloTable], graph: Graph, columns: Any, last: int, rows: np.ndarray
) -> dict[str, Any]:
    """Return the arrays of `Trees.histories`, for some rows of the snapshot `last`."""
    stack = Stack(tables)
    requested = _requested(tables, stack, columns)
    arrays = {
        name: np.full((len(parts), last + 1, len(rows)), np.nan)
        for name, parts in requested.items()
        if parts
    }
    for at, places, theirs in graph.walk(graph.offsets[last] + rows):
        for name, array in arrays.items():
            for part, out in zip(requested[name], array, strict=True):
                values = stack.values(at, part, theirs)
                if values.dtype.kind in "iu" and max(values.max(), -int(values.min())) > _EXACT:
                    raise ValueError(
                        f"{name!r} has whole numbers beyond 2^53, which an array with NaN cannot "
                        'hold. Ask for "particle_identifier", and look its rows up in the catalogs.'
                    )
                out[at, places if len(places) < len(rows) else slice(None)] = values
    found = {}
    for name, array in arrays.items():
        unit, *others = map(stack.unit, requested[name])
        for values, other in zip(array[1:], others, strict=True):
            values *= other.get_conversion_factor(unit)[0]
        found[name] = unyt_array(array.T if others else array[0].T, unit)
    times = ["redshift", *(name for name, parts in requested.items() if not parts)]
    return _with_clock(found, tables, range(last + 1), times)
