"""Take a catalog in any of the forms that users hold one."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.particle_filters import filter_registry
from yt.data_objects.static_output import Dataset
from yt.funcs import mylog

from .._kernels.core.threads import Threads
from ..catalog import Catalog, Halo, load_catalog
from ..cosmology.box import minimum_image
from ..io.catalogs.external import members_in
from ..io.catalogs.format import read_header
from ..io.catalogs.membership import Membership
from ..io.snapshots.containers import extent_of, is_whole_box
from ..io.snapshots.from_yt import YtSource
from ..io.sources import has_dataset, loaded, open_source
from ..model.families import Family, family_named
from ..model.halo_order import heaviest_of_each
from ..model.halo_table import Provenance
from ..model.members import find_rows
from ..model.particle_set import MatterSource, ParticleSet
from ..options import validators
from ..options.options import context_for
from ..options.shared import reading_options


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
    filters = sum(kind == "filter" for kind, _ in hc.pipeline.actions)
    if filters != (0 if run is None else run.filters):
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


def _within(record: Provenance, container: Any, halos_ds: Any) -> Provenance:
    """Note the volume of the part of a catalog that a HaloCatalog works on."""
    if is_whole_box(container, halos_ds):
        return record
    volume, fills = extent_of(container, halos_ds, None)
    fills_box = np.array(record.options.get("fills_box", [False] * 3))
    known = [volume * record.code_length**3, "Mpc**3"] if volume and fills_box.all() else None
    extent = {"volume": known, "fills_box": (fills & fills_box).tolist()}
    return replace(record, options=dict(record.options) | extent)


def as_catalog(halos: Any, needs_numbers: bool = False) -> Catalog:
    """Accept a Catalog, its path, its yt dataset, one Halo, or a HaloCatalog after its filters.

    With `needs_numbers`, warn if filters have given the halos other numbers than yt shows.
    """
    if isinstance(halos, Halo):
        halos = halos._catalog[[halos]]
    given, (halos, kept) = halos, resolve(halos)
    if not isinstance(halos, Catalog | str | os.PathLike) and not hasattr(halos, "dataset_type"):
        raise TypeError(
            "Pass a Catalog, its path, its yt dataset or a HaloCatalog, not "
            f"{type(halos).__name__}."
        )
    if not isinstance(halos, Catalog):
        halos = load_catalog(getattr(halos, "filename", halos))
    if kept is None:
        return halos
    rows = np.unique(kept)
    if needs_numbers and not np.array_equal(rows, np.arange(len(rows))):
        mylog.warning(
            "The %d halos that this HaloCatalog keeps are numbered from 0 here, in the order of "
            "their particle_identifier.",
            len(rows),
        )
    table = halos._table.take(rows, Threads(1))
    return Catalog(replace(table, record=_within(table.record, given.data_source, given.halos_ds)))


def membership_of(
    halos: Any, family: str | None = None, kind: str | None = None, snapshot: Any = None
) -> Membership | None:
    """Return the members of a Catalog or of any yt halo catalog, or None if it keeps none."""
    if not is_ours(halos):
        members = members_in(halos, kind, snapshot)
        return members and (members if family is None else members.only([family_named(family)]))
    catalog = as_catalog(halos)
    if catalog._table.members.ids is None:
        return None
    record = catalog._table.record
    # Plain arrays count as dark matter, whatever the user took them from.
    is_stated = bool(record.type_names or catalog._table.attached)
    chosen = catalog._family(family) if is_stated else None
    own = catalog._members_of(chosen)
    members = Membership(np.arange(len(catalog)), own.sizes, own.ids)
    if chosen is not None:
        return members
    if is_stated and Family.UNKNOWN not in catalog._families:
        members = members._replace(families=catalog._member_families(), searched=catalog._families)
    is_shared = record.selection is not None and record.selection.families_share_ids
    return members._replace(families_share_ids=is_shared)


def are_copies(halos: Catalog) -> np.ndarray:
    """Flag the halos that are only the inner part of a parent in this catalog."""
    parents = halos._parents
    if "is_nested_copy" in halos:
        return np.asarray(halos["is_nested_copy"], bool) & (parents >= 0)
    if any(each.name == "is_nested_copy" for each in halos._finder.properties):  # an older file
        return heaviest_of_each(parents, halos["particle_mass"].d, [])
    return np.zeros(len(halos), bool)


def are_counted(halos: Catalog, subhalos: bool, copies: bool) -> np.ndarray:
    """Flag the halos that a statistic counts."""
    validators.boolean("copies", copies)
    if validators.boolean("subhalos", subhalos):
        return ~are_copies(halos) | copies
    if copies:
        raise ValueError("Nested copies have parents, so copies=True needs subhalos=True.")
    return halos._parents < 0


def centers_of(halos: Catalog, name: str = "particle_position") -> np.ndarray:
    """Return three columns of positions in proper Mpc, shape (g, 3)."""
    return np.column_stack([halos[f"{name}_{axis}"].to_value("Mpc") for axis in "xyz"])


def period_in_mpc(halos: Catalog) -> np.ndarray:
    """Return the period of each axis, infinite where it is open."""
    record = halos._table.record
    return np.where(record.box.periodic, record.box.size * record.code_length, np.inf)


def _types_to_read(halos: Catalog, ds: Any, is_traced: bool) -> list[str] | None:
    """Name the types that were searched. A filter that is not at hand gives way to its types."""
    record = halos._table.record
    if record.selection is None:
        names = record.type_names
    else:
        names = []
        for name, _, stored in record.selection.types:
            is_known = not is_traced and (name in ds.known_filters or name in filter_registry)
            names += [name] if is_known else stored
    if is_traced and names:
        # Stars, for one, may not exist yet.
        present = [name for name in names if name in ds.particle_types or name in filter_registry]
        names = present or names
    return list(dict.fromkeys(names)) or None


def _part_searched(halos: Catalog, ds: Dataset) -> Any:
    """Return the sphere or region that was searched, if members are rows of it, or else `ds`."""
    selection = halos._table.record.selection
    region = {} if selection is None or selection.has_ids else dict(selection.region or {})
    if region.get("type") not in ("sphere", "region") or "data_source" in region:
        return ds
    make = getattr(ds, region.pop("type"))
    lengths = {name: ds.arr(value, "code_length") for name, value in region.items()}
    return make(**{name: x if x.ndim else (float(x), "code_length") for name, x in lengths.items()})


def open_snapshot_of(halos: Catalog, source: Any, is_traced: bool = False) -> MatterSource:
    """Select the kinds of particle in which some halos were found.

    The box is that of the catalog, unless `is_traced` says that this is another snapshot.
    """
    if halos._is_of_a_survey:
        raise ValueError("A survey's catalog has no snapshot. Draw it with plots.wedge.")
    source = loaded(source)
    given = {name: halos.options[name] for name in ("box_size", "left_edge", "periodic")}
    if not any(given["periodic"]):
        given = {"periodic": False}
    elif is_traced:
        given = {"periodic": given["periodic"]}
    if isinstance(source, Dataset):
        given["ptype"] = _types_to_read(halos, source, is_traced)
        source = source if is_traced else _part_searched(halos, source)
    elif isinstance(source, YTDataContainer) and has_dataset(source):
        given["ptype"] = _types_to_read(halos, source.ds, is_traced)
    options = reading_options("reading", given)
    opened = open_source(source, options, context_for(options))
    is_one_family = len(halos._families) == 1 and halos._families != (Family.UNKNOWN,)
    if isinstance(opened, YtSource) and given["ptype"] and is_one_family:
        opened.keep_only(halos._families[0])
    return opened


def read_snapshot_of(halos: Catalog, source: Any) -> ParticleSet:
    """Read the kinds of particle in which some halos were found, in the same box."""
    return open_snapshot_of(halos, source).read_selection()


def stated_families(particles: ParticleSet) -> np.ndarray | None:
    """Return the particles' families, unless they are plain arrays, which state none."""
    return particles.family if particles.selection.record.types else None


def rows_of_ids(particles: ParticleSet, ids: np.ndarray, families: np.ndarray | None) -> np.ndarray:
    """Return the row that holds each ID, of its family if that is given, or -1."""
    if particles.ids is None or len(particles) == 0:
        return np.where((ids >= 0) & (ids < len(particles)), ids, -1)
    return find_rows(particles.ids, stated_families(particles), ids, families)


def rows_of_members(
    halos: Catalog, particles: ParticleSet, places: Any = slice(None)
) -> np.ndarray:
    """Return the row of each member, or of some, among what `read_snapshot_of` gave, or -1."""
    families = halos._member_families()[places] if len(halos._families) > 1 else None
    return rows_of_ids(particles, halos._members()[places], families)


def member_offsets(halos: Catalog, particles: ParticleSet) -> np.ndarray:
    """Return each halo's members in turn, as offsets from its center in proper Mpc, (m, 3)."""
    rows, sizes = rows_of_members(halos, particles), halos["particle_number"].d
    if (rows >= 0).all():
        offsets = particles.position[rows].astype(np.float64) * particles.units.length
        offsets -= np.repeat(centers_of(halos), sizes, axis=0)
        offsets = minimum_image(offsets, period_in_mpc(halos))
        # One axis may exceed the radius, since a 2-D finder leaves one out.
        reach = 1.01 * np.repeat(halos["max_radius"].to_value("Mpc"), sizes)
        rounding = 1e-6 * np.abs(centers_of(halos)).max(initial=0)
        if ((np.abs(offsets) > reach[:, None] + rounding).sum(axis=1) <= 1).all():
            return offsets
    raise ValueError(
        f"The members of these halos are not where {particles.info.source.name} has those IDs. "
        f"Use the snapshot that they were found in, {halos.source_name}; with no IDs, the same "
        "part of it. To follow members to another, use add_halo_filter with trace=True."
    )
