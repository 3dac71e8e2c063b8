"""Open the snapshot of a catalog, as it was opened when the halos were found."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.particle_filters import filter_registry
from yt.data_objects.static_output import Dataset
from yt.frontends.ytdata.data_structures import SavedDataset

from ..io.snapshots.files import source_id_of
from ..io.snapshots.from_yt import DatasetSnapshot
from ..io.snapshots.metadata import read_metadata
from ..io.snapshots.snapshot import Snapshot
from ..io.sources import has_dataset, loaded, open_snapshot
from ..model.families import NAMED_FAMILIES, Family
from ..model.groups import Groups
from ..model.halo_table import HaloTable, Provenance
from ..model.particle_set import ParticleSet
from ..model.particle_type import ParticleType
from ..options.options import Option, Options, context_for
from ..options.shared import reading_options
from ..properties.locate import check_header, check_particles, locate, wrong_snapshot
from ..runtime.context import RunContext

_CHECKS_KEPT = 15  # for each dataset, beside the latest


def options_of(
    record: Provenance, function: str, given: Mapping[str, Any], own: Sequence[Option] = ()
) -> Options:
    """Check a function's options. The box and the epoch default to those of a catalog."""
    if record.is_survey:
        raise ValueError(
            f"A survey's catalog has no snapshot, so {function} has nothing to read. Draw it with "
            "plots.wedge."
        )
    known = {"periodic": record.options["periodic"], "redshift": record.epoch.redshift}
    if record.options.get("box_size") is not None:
        known |= {name: record.options[name] for name in ("box_size", "left_edge")}
    return reading_options(function, {**known, "cosmology": record.epoch.cosmology, **given}, own)


def check_source(
    table: HaloTable, source: Any, given: Mapping[str, Any], context: RunContext
) -> Snapshot:
    """Refuse a source that is not a catalog's snapshot. `given` has the user's overrides."""
    snapshot = open_snapshot(source, options_of(table.record, "this", given), context)
    check_header(table.record, snapshot.reported, snapshot.source_id, given)
    check_particles(table, snapshot, context)
    return snapshot


def check_dataset(table: HaloTable, ds: Dataset) -> None:
    """Refuse a dataset that is not a catalog's snapshot. Only the first call reads any of it."""
    record, checked = table.record, getattr(ds, "_halofinders_catalogs", ())
    if any(each is record for each in checked):
        return
    # What yt has saved, or a mesh that goes with plain arrays, has no such particles to compare.
    if isinstance(ds, SavedDataset) or not (record.type_names or ds.particles_exist):
        stated, _ = read_metadata(ds, options_of(record, "this", {}), RunContext())
        check_header(record, stated, source_id_of(ds))
    else:
        check_source(table, ds, {"ptype": record.type_names or None}, RunContext())
    ds._halofinders_catalogs = (record, *checked[:_CHECKS_KEPT])


def _types_to_read(record: Provenance, ds: Any, is_traced: bool) -> list[str] | None:
    """Name the types that were searched. A filter that is not at hand gives way to its types."""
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


def _types_by_family(
    record: Provenance, snapshot: DatasetSnapshot, is_traced: bool
) -> list[ParticleType]:
    """Return the types that hold the searched families, where the recorded names may mislead.

    Formats name the types differently, and a zoom's levels may be in other types at first.
    """
    selection = record.selection
    if not (selection and selection.types and selection.has_ids):
        return []
    names = {name for each in selection.types for name in each.stored}
    if not set(selection.families) <= set(NAMED_FAMILIES.values()) or (
        not is_traced and names <= snapshot.types.keys()
    ):
        return []
    types = [x for each in selection.families for x in snapshot.types_of(each) if not x.is_mesh]
    is_whole = not selection.region and all(x.stored == (x.name,) for x in selection.types)
    parts = [[x for x in types if x.name in names], *([x] for x in types)] if is_whole else []
    return next((x for x in parts if sum(each.count for each in x) == selection.count), types)


def _part_searched(record: Provenance, ds: Dataset) -> Any:
    """Return the sphere or region that was searched, if members are rows of it, or else `ds`."""
    selection = record.selection
    region = {} if selection is None or selection.has_ids else dict(selection.region or {})
    if region.get("type") not in ("sphere", "region") or "data_source" in region:
        return ds
    make = getattr(ds, region.pop("type"))
    lengths = {name: ds.arr(value, "code_length") for name, value in region.items()}
    return make(**{name: x if x.ndim else (float(x), "code_length") for name, x in lengths.items()})


def open_searched(
    table: HaloTable, source: Any, is_traced: bool = False, context: RunContext | None = None
) -> Snapshot:
    """Select the kinds of particle in which some halos were found.

    The snapshot must be the catalog's, unless `is_traced` says that it is another of the same run.
    With a `context`, that has been checked already.
    """
    record, source, given = table.record, loaded(source), {}
    if isinstance(source, Dataset):
        given["ptype"] = _types_to_read(record, source, is_traced)
        source = source if is_traced else _part_searched(record, source)
    elif isinstance(source, YTDataContainer) and has_dataset(source):
        given["ptype"] = _types_to_read(record, source.ds, is_traced)
    options = options_of(record, "this", given)
    if is_traced:
        options = reading_options("reading", given | {"periodic": record.options["periodic"]})
    elif context is None:
        source = check_source(table, source, given, context := context_for(options))
    context = context or context_for(options)
    opened = source if isinstance(source, Snapshot) else open_snapshot(source, options, context)
    if isinstance(opened, DatasetSnapshot):
        opened.select(_types_by_family(record, opened, is_traced))
    is_one_family = len(record.families) == 1 and record.families != (Family.UNKNOWN,)
    if isinstance(opened, DatasetSnapshot) and given["ptype"] and is_one_family:
        opened.keep_only(record.families[0])
    return opened


def all_members(table: HaloTable, particles: ParticleSet) -> Groups:
    """Return each halo's members among the particles that were searched. None may be missing."""
    groups = locate(table, particles)
    if not np.array_equal(groups.sizes, table.members.sizes):
        reason = "it lacks some members, or with no IDs this is another part of it"
        if table.record.lacks_source:
            reason = "it lacks some members, or they are not all dark matter and need source="
        raise wrong_snapshot(particles.info.source, table.record, reason)
    return groups
