"""The names and the order of the columns that another program stored."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from ..finders import FINDERS
from ..io.catalogs.format import RESERVED_NAMES
from ..model.halo_table import Column
from ..properties.plan import MATTER_PROPERTIES
from ..properties.table import BASIC_PROPERTIES, FULL_PROPERTIES, ZOOM_PROPERTIES, Property

_OTHER_NAMES = re.compile(r"u?pid|\w+_identifier|descendant_snapshot|peak_(mass|vmax|mvir)")


class ReorderedColumns(Mapping[str, Column]):
    """Columns that are put in the catalog's order when first used, since few ever are."""

    def __init__(self, columns: dict[str, Column], waiting: set[str], order: np.ndarray) -> None:
        self._columns, self._waiting, self._order = columns, waiting, order

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Column:
        if name in self._waiting:
            values, unit = self._columns[name]
            dtype = {"b": bool, "f": np.float64}.get(values.dtype.kind, np.int64)
            values = np.ascontiguousarray(values)[self._order]
            self._columns[name] = Column(values.astype(dtype, copy=False), unit)
            self._waiting.discard(name)
        return self._columns[name]

    def __or__(self, new: Mapping[str, Column]) -> "ReorderedColumns":
        return ReorderedColumns({**self._columns, **new}, self._waiting - set(new), self._order)

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


@cache
def our_properties() -> dict[str, Property]:
    """Return the standard properties, by their own names and by those of their columns."""
    own = (each for finder in FINDERS.values() for each in finder.properties)
    standard = (*own, *MATTER_PROPERTIES, *ZOOM_PROPERTIES, *FULL_PROPERTIES, *BASIC_PROPERTIES)
    return {name: each for each in standard for name in (each.name, *each.column_names)}


def _safe_name(name: str) -> str:
    """Keep ASCII letters and digits, and mark a name that means something else here."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "column"
    is_ours = name in our_properties() or _OTHER_NAMES.fullmatch(name)
    return "native_" * bool(is_ours or RESERVED_NAMES.fullmatch(name) or name[0].isdigit()) + name


def _parts(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """Split several values in a row into columns: x, y and z, or numbered ones."""
    if values.ndim == 1:
        return {name: values}
    values = values.reshape(len(values), int(np.prod(values.shape[1:])))
    endings = "xyz" if values.shape[1] == 3 and "Type" not in name else range(values.shape[1])
    return {f"{name}_{ending}": values[:, at] for at, ending in enumerate(endings)}


def with_stored(
    ours: dict[str, Column], stored: Mapping[str, Column], order: np.ndarray
) -> ReorderedColumns:
    """Add the stored columns of numbers, under names that are safe in any file."""
    columns = dict(ours)
    for name, (values, unit) in stored.items():
        if values.dtype.kind in "biuf":
            for part, each in _parts(_safe_name(name), values).items():
                names = (part if at == 1 else f"{part}_{at}" for at in count(1))
                columns[next(x for x in names if x not in columns)] = Column(each, unit)
    return ReorderedColumns(columns, columns.keys() - ours.keys(), order)
