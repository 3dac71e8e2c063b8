"""One column from the rows of many catalogs, whose units belong to different redshifts."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from unyt import Unit, UnitRegistry, dimensions, unyt_array

from ..cosmology.units import comoving_power
from ..io.catalogs.stored_table import entries_of
from ..model.halo_table import HaloTable


@cache  # unyt takes milliseconds over each new registry
def _registry_with(h: float | None) -> UnitRegistry:
    registry = UnitRegistry()
    if h is not None:
        registry.add("h", h, dimensions.dimensionless, "h")
    return registry


def timeless_registry(table: HaloTable) -> UnitRegistry:
    """Return units with h, but no comoving ones, which would be right at one redshift only."""
    epoch = table.record.epoch
    return _registry_with(None if epoch.cosmology is None else epoch.little_h)


def _common_unit(label: str, table: HaloTable, registry: UnitRegistry) -> Unit:
    if label == "code_length":
        return Unit("Mpc", registry=registry)
    unit = Unit(label, registry=table.record.registry)
    if comoving_power(unit) or any(str(atom) not in registry for atom in unit.expr.free_symbols):
        label = str(unit.get_base_equivalent("galactic").expr)
    return Unit(label, registry=registry)


class Stack:
    """The columns of some tables, each in one unit for all of them."""

    def __init__(self, tables: Sequence[HaloTable]) -> None:
        self._tables, self._registry = tables, timeless_registry(tables[0])
        # For each name, the first table that has it.
        self.firsts: dict[str, HaloTable] = {}
        for table in tables:
            self.firsts |= {name: table for name in table.columns if name not in self.firsts}
        self._units: dict[str, Unit] = {}
        self._factors: dict[tuple[int, str, str], float] = {}

    def label(self, name: str) -> str:
        """Return a column's unit as the first table that has it spells it."""
        return str(entries_of(self.firsts[name])[name][1])

    def unit(self, name: str) -> Unit:
        """Return the unit of `values`."""
        if (label := self.label(name)) not in self._units:
            self._units[label] = _common_unit(label, self.firsts[name], self._registry)
        return self._units[label]

    def _factor(self, at: int, name: str, label: str) -> float:
        if (key := (at, label, self.label(name))) not in self._factors:
            record, unit = self._tables[at].record, self.unit(name)
            own = Unit(label, registry=record.registry)
            if own.dimensions != unit.dimensions:
                raise ValueError(
                    f'The column {name!r} is in "{unit}" in {self.firsts[name].record.source_name} '
                    f'and in "{label}" in {record.source_name}. Give it one kind of unit.'
                )
            self._factors[key] = own.base_value / unit.base_value
        return self._factors[key]

    def values(self, at: int, name: str, rows: Any = slice(None)) -> np.ndarray:
        """Read some rows of one table. They are NaN if it lacks the column."""
        table = self._tables[at]
        if name not in table.columns:
            return np.array(np.broadcast_to(np.nan, len(table))[rows])
        values, label = entries_of(table)[name]
        factor = self._factor(at, name, label)
        return np.asarray(values[rows] if factor == 1 else values[rows] * factor)


def each_stacked(
    tables: Sequence[HaloTable], rows: Sequence[Any]
) -> Iterator[tuple[str, np.ndarray, Unit]]:
    """Yield the name, values and unit of each column, for some rows of each table in turn."""
    stack = Stack(tables)
    for name in stack.firsts:
        parts = [stack.values(at, name, chosen) for at, chosen in enumerate(rows)]
        yield name, np.concatenate([each for each in parts if len(each)] or parts), stack.unit(name)


def stacked_columns(tables: Sequence[HaloTable], rows: Sequence[Any]) -> dict[str, Any]:
    """Return all those columns as a catalog gives them: with units, but for flags."""
    return {
        name: values if values.dtype == bool else unyt_array(values, unit)
        for name, values, unit in each_stacked(tables, rows)
    }
