"""Find in the trees' catalogs the halos that a user names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..catalog import Catalog, Halo
from ..model.halo_table import HaloTable
from ..options import validators
from .graph import array_of

_IDENTIFYING = "particle_mass", "particle_number", *(f"particle_position_{x}" for x in "xyz")


def _identities(table: HaloTable, rows: Any) -> np.ndarray:
    return np.column_stack([array_of(table, name)[rows] for name in _IDENTIFYING])


def _is_of_same_search(ours: HaloTable, theirs: HaloTable) -> bool:
    one, other = ours.record, theirs.record
    return (one.source_identity, one.method) == (other.source_identity, other.method)


def has_same_halos(ours: HaloTable, theirs: HaloTable) -> bool:
    """Tell whether two tables have the same halos in the same rows."""
    return _is_of_same_search(ours, theirs) and np.array_equal(
        _identities(ours, slice(None)), _identities(theirs, slice(None))
    )


def _rows_in(ours: HaloTable, theirs: HaloTable, rows: np.ndarray) -> np.ndarray | None:
    """Find some rows of another table by their masses and positions, if all are here."""
    wanted, is_selection = _identities(theirs, rows), "original_identifier" in theirs.columns
    likely = array_of(theirs, "original_identifier")[rows] if is_selection else rows
    if (likely < len(ours)).all() and np.array_equal(_identities(ours, likely), wanted):
        return np.asarray(likely)
    both = np.concatenate([_identities(ours, slice(None)), wanted])
    own, kinds = np.split(np.unique(both, axis=0, return_inverse=True)[1].ravel(), [len(ours)])
    found = np.empty(len(both), np.int64)
    found[own] = np.arange(len(ours))
    return found[kinds] if (np.bincount(own, minlength=len(both))[kinds] == 1).all() else None


def place_of(catalogs: Sequence[Catalog], snapshot: Any) -> int:
    """Check the argument `snapshot`, and count it from the first."""
    count, at = len(catalogs), validators.whole_number("snapshot", snapshot)
    if not -count <= at < count:
        raise IndexError(
            f"There is no snapshot {at} among these {count}. It is a place in trees.catalogs, "
            "and not the number in a file's name."
        )
    return at % count


def _located(
    catalogs: Sequence[Catalog], catalog: Catalog, rows: np.ndarray, shown: Any
) -> tuple[int, np.ndarray]:
    if catalog in catalogs:
        return catalogs.index(catalog), rows
    for at, ours in enumerate(each._table for each in catalogs):
        is_alike = _is_of_same_search(ours, catalog._table)
        if is_alike and (found := _rows_in(ours, catalog._table, rows)) is not None:
            return at, found
    raise ValueError(f"{shown!r} is not in these trees. Take it from one of trees.catalogs.")


def rows_of(catalogs: Sequence[Catalog], halos: Any, snapshot: Any) -> tuple[int, np.ndarray]:
    """Turn None, rows, a mask, halos or a selection into a catalog's place and its rows."""
    at, listed = place_of(catalogs, snapshot), halos if isinstance(halos, list | tuple) else [halos]
    if isinstance(halos, Catalog):
        catalog, rows = halos, np.arange(len(halos))
    elif len(listed) and isinstance(listed[0], Halo):
        catalog, rows, halos = listed[0]._catalog, listed[0]._catalog._rows(listed), listed[0]
    else:
        return at, catalogs[at]._rows(halos)
    found, rows = _located(catalogs, catalog, rows, halos)
    if snapshot != -1 and at != found:
        raise ValueError(f"{halos!r} is of snapshot {found}, not {at}. Leave out snapshot=.")
    return found, rows
