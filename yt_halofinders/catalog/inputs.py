"""Take a catalog in any of the forms that users hold one."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.funcs import mylog

from .._kernels.core.threads import Threads
from ..io.catalogs.base import ListedHalos
from ..io.catalogs.format import read_header
from ..io.catalogs.from_libraries import is_pynbody_catalog
from ..io.catalogs.known_formats import format_of
from ..io.codes import code_of
from ..io.snapshots.containers import extent_of, is_whole_box
from ..model.families import Family, family_named
from ..model.halo_table import Provenance
from ..model.members import Members
from ..options import validators
from .catalog import Catalog
from .halo import Halo
from .importing import with_source
from .loading import open_table


def count_filters(hc: Any) -> int:
    """Count the filters of a HaloCatalog."""
    return sum(kind == "filter" for kind, _ in hc.pipeline.actions)


def resolve(halos: Any) -> tuple[Any, np.ndarray | None]:
    """Return what holds a HaloCatalog's halos, and the identifiers of those kept, unless all are.

    Anything else is returned as it is. The plugin leaves a note of each run on the HaloCatalog.
    """
    if not hasattr(halos, "halos_ds"):
        return halos, None
    hc, run = halos, getattr(halos, "_halofinders_run", None)
    if run is not None and run.halos_ds is not hc.halos_ds:
        run = None
    source = hc.halos_ds if run is None or run.table is None else Catalog(run.table)
    if source is None:
        raise ValueError("This HaloCatalog has no halos yet. Call its create() first.")
    if count_filters(hc) != (0 if run is None else run.filters):
        raise ValueError(
            "This HaloCatalog has filters that have not been applied. Call its create() or load()."
        )
    if run is not None and (run.passed is not None or run.is_settled):
        return source, run.passed
    return source, chosen_identifiers(hc)


def chosen_identifiers(hc: Any) -> np.ndarray | None:
    """Return the identifiers in a HaloCatalog's `data_source`, unless that is the whole box."""
    if hc.data_source is None or is_whole_box(hc.data_source, hc.halos_ds):
        return None
    identifiers = hc.data_source[hc.halo_field_type, "particle_identifier"].d
    return validators.exact_integers("particle_identifier", identifiers)


def is_ours(halos: Any) -> bool:
    """Tell a Catalog, or the path or the yt dataset of one, from another program's."""
    if isinstance(halos, Dataset):
        return halos.dataset_type == "ythalocatalog" and bool(read_header(Path(halos.filename)))
    return isinstance(halos, Catalog)


def _may_hold_halos(ds: Dataset) -> bool:
    kinds = {"halos", "FOF", "SUBFIND", "Group", "Subhalo"}
    is_listed = not kinds.isdisjoint(ds.particle_types or ())
    return is_listed or not code_of(ds).is_simulation or format_of(Path(ds.filename)) is not None


def _within(record: Provenance, container: Any, halos_ds: Any) -> Provenance:
    """Note the volume of the part of a catalog that a HaloCatalog works on."""
    if is_whole_box(container, halos_ds):
        return record
    volume, fills = extent_of(container, halos_ds, None)
    fills_box = np.array(record.options.get("fills_box", [False] * 3))
    known = [volume * record.code_length**3, "Mpc**3"] if volume and fills_box.all() else None
    extent = {"volume": known, "fills_box": (fills & fills_box).tolist()}
    return replace(record, options=dict(record.options) | extent)


def as_catalog(halos: Any, needs_numbers: bool = False, source: Any = None) -> Catalog:
    """Accept a Catalog, its path, its yt dataset, one Halo, or a HaloCatalog after its filters.

    With `needs_numbers`, warn if filters have given the halos other numbers than yt shows.
    Another program's catalog gets from `source`, its snapshot, whatever it lacks.
    """
    if isinstance(halos, Halo):
        halos = halos._catalog[[halos]]
    given, (halos, kept) = halos, resolve(halos)
    is_opened = hasattr(halos, "dataset_type") or is_pynbody_catalog(halos)
    if not isinstance(halos, Catalog | str | os.PathLike) and not is_opened:
        raise TypeError(
            "Pass a Catalog, its path, its yt dataset or a HaloCatalog, not "
            f"{type(halos).__name__}."
        )
    if isinstance(halos, Dataset) and not _may_hold_halos(halos):
        raise TypeError(
            f"{halos} is a snapshot, and this needs halos. Pass what find_halos gives for it."
        )
    is_theirs = not is_ours(halos)
    if not isinstance(halos, Catalog):
        is_groups = getattr(given, "halo_field_type", None) in ("Group", "FOF")
        halos = Catalog(open_table(halos, source, "groups" if is_groups else None))
    elif source is not None and halos._table.record.lacks_source:
        halos = Catalog(with_source(halos._table, source))
    if kept is None:
        return halos
    if is_theirs:
        kept = np.flatnonzero(np.isin(halos["native_identifier"].d, kept))
    rows = np.unique(kept)
    if needs_numbers and not np.array_equal(rows, np.arange(len(rows))):
        mylog.warning(
            "The %d halos that this HaloCatalog keeps are numbered from 0 here, in the order of "
            "their particle_identifier.",
            len(rows),
        )
    table = halos._table.take(rows, Threads(1))
    return Catalog(replace(table, record=_within(table.record, given.data_source, given.halos_ds)))


def listed_halos(
    halos: Any, family: str | None = None, kind: str | None = None, snapshot: Any = None
) -> ListedHalos | None:
    """Return the members of a Catalog, or of another program's file or yt dataset, if it has any.

    `kind` may choose the "Subhalo"s of a group table, whose members may lie in `snapshot`.
    """
    if not is_ours(halos):
        path = halos if isinstance(halos, Path) else Path(halos.filename)
        if (known := format_of(path)) is None and {"halos", "FOF"}.isdisjoint(halos.particle_types):
            raise TypeError(f"{halos} is not a halo catalog.")
        listed = None if known is None else known.read_members(path, snapshot, kind)
        return listed if listed is None or family is None else listed.only([family_named(family)])
    catalog = as_catalog(halos)
    record, rows = catalog._table.record, np.arange(len(catalog))
    if catalog._table.members.ids is None:
        return None
    # Plain arrays count as dark matter, whatever the user took them from.
    is_stated = bool(record.type_names or catalog._table.attached)
    chosen = catalog._family(family) if is_stated else None
    own = catalog._members_of(chosen)
    is_shared = chosen is None and bool(record.selection and record.selection.families_share_ids)
    if chosen is not None or not is_stated or Family.UNKNOWN in record.families:
        return ListedHalos(rows, Members(own.sizes, own.ids), None, is_shared, catalog._table)
    members = Members(own.sizes, own.ids, catalog._member_families())
    return ListedHalos(rows, members, record.families, is_shared, catalog._table)
