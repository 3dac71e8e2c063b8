"""Make a table from centers, or from a label for each particle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cosmology.units import LENGTH, MASS_KIND, VELOCITY_KIND, Kind, read_quantity
from ..finders.base import Finder
from ..io.catalogs.base import ListedHalos
from ..io.catalogs.stored_catalog import Header, StoredCatalog
from ..io.snapshots.snapshot import Snapshot
from ..model.families import Family
from ..model.fields import IDS
from ..model.halo_table import Column, HaloTable, take_rows
from ..model.members import Members
from .importing import as_table, open_alone
from .new_columns import with_column

_KINDS = {"particle_mass": (MASS_KIND, ()), "particle_velocity": (VELOCITY_KIND, (3,))}


def _column(value: Any, kind: Kind, name: str, snapshot: Snapshot) -> Column:
    numbers, size = read_quantity(value, kind, snapshot.metadata.units.registry, name)
    return Column(np.multiply(numbers, size, dtype=np.float64), kind.unit)


def _require_rows_as_ids(snapshot: Snapshot, count: int) -> None:
    """Refuse labels with no IDs, unless there is only one way to read them."""
    types = snapshot.types_of(Family.DARK_MATTER)
    ids = snapshot.arrays(types, [IDS]).get(IDS, np.arange(sum(each.count for each in types)))
    if not np.array_equal(ids, np.arange(count)):
        raise ValueError(
            f"Pass ids=, the particle ID that each of the {count} labels is for. Without it there "
            f"must be one for each of the {len(ids)} dark matter particles, numbered from 0."
        )


def _halos(
    snapshot: Snapshot, position: Any, ids: Any, labels: Any
) -> tuple[np.ndarray, Members, dict[str, Column]]:
    """Return the halos' identifiers, their members, and their centers if those are given."""
    if labels is None and (position is None or ids is not None):
        raise TypeError("Pass position=, or labels= with ids=, or all three.")
    listed = None if labels is None else ListedHalos.from_labels(labels, ids)
    if listed is not None and ids is None:
        _require_rows_as_ids(snapshot, len(labels))
    if listed is not None and position is None:
        return listed.identifiers, listed.members, {}
    centers = _column(position, LENGTH, "position", snapshot)
    if centers.values.shape[-1:] != (3,) or centers.values.ndim > 2:
        raise ValueError(f"position must have shape (halos, 3), not {centers.values.shape}.")
    centers = Column(centers.values.reshape(-1, 3), centers.unit)
    sizes = np.zeros(len(centers.values), np.int64)
    if listed is not None:
        if (last := listed.identifiers.max(initial=-1)) >= len(sizes):
            raise ValueError(
                f"A label is a place in position, which has {len(sizes)} rows, but one is {last}."
            )
        sizes[listed.identifiers] = listed.members.sizes
    members = Members(sizes, None if listed is None else listed.members.ids)
    return np.arange(len(sizes)), members, {"particle_position": centers}


def table_from_arrays(source: Any, position: Any, ids: Any, labels: Any, columns: Any) -> HaloTable:
    """Do the work of `Catalog.from_arrays`."""
    if not isinstance(columns := {} if columns is None else columns, Mapping):
        raise TypeError(f"columns must map names to arrays, and is a {type(columns).__name__}.")
    snapshot, columns = open_alone(source), dict(columns)
    identifiers, members, shared = _halos(snapshot, position, ids, labels)
    for name in _KINDS.keys() & columns.keys():
        kind, shape = _KINDS[name]
        if members.ids is not None:
            raise ValueError(f"{name} is measured from the members. Give yours another name.")
        shared[name] = _column(columns.pop(name), kind, name, snapshot)
        if shared[name].values.shape != (len(members), *shape):
            raise ValueError(
                f"{name} must have shape {(len(members), *shape)}, a row for each halo."
            )
    stored = StoredCatalog(
        "arrays",
        Header(is_cosmological=False),
        identifiers,
        {},
        shared,
        "given" if "particle_position" in shared else "center_of_mass",
        members,
        members_are_exclusive=True,
    )
    table, order = as_table(stored, snapshot, "these halos")
    for name, values in columns.items():  # whose rows are still in the order given
        before, table = table, with_column(table, Finder(), name, values)
        new = {x: y for x, y in table.columns.items() if y is not before.columns.get(x)}
        table = table.with_columns(take_rows(new, order))
    return table
