"""Take a catalog in any of the forms that users hold one."""

from typing import Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.particle_filters import filter_registry
from yt.data_objects.static_output import Dataset

from ..catalog import Catalog
from ..cosmology.box import minimum_image
from ..io.snapshots.from_yt import DatasetSnapshot
from ..io.sources import has_dataset, loaded, open_source
from ..model.families import Family
from ..model.halo_order import heaviest_of_each
from ..model.members import find_rows
from ..model.particle_set import MatterSource, ParticleSet
from ..options import validators
from ..options.options import context_for
from ..options.shared import reading_options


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
    if isinstance(opened, DatasetSnapshot) and given["ptype"] and is_one_family:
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
