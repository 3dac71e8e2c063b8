"""Halos as a particle field and as a particle filter of their snapshot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from yt.data_objects.particle_filters import ParticleFilter
from yt.data_objects.static_output import Dataset
from yt.fields.field_detector import FieldDetector
from yt.funcs import mylog

from ..analysis.inputs import centers_of
from ..catalog import Catalog
from ..catalog.inputs import as_catalog
from ..catalog.snapshots import all_members, open_searched
from ..io.codes import code_of
from ..io.fingerprint import checksum
from ..io.readers.yt_reader import families_in
from ..io.snapshots.families import stored_types
from ..io.snapshots.from_yt import DatasetSnapshot
from ..model.families import Family
from ..model.members import Members, find_rows
from ..model.particle_set import ParticleSet
from ..model.particle_type import ParticleType
from ..options import validators
from ..properties.locate import has_rows_for_ids
from ..runtime.ragged import concatenate_ranges

_ID = "particle_index"


def _read(ds: Any, halos: Catalog, is_traced: bool) -> tuple[DatasetSnapshot, ParticleSet]:
    """Read the kinds of particle that were searched, if yt can pick those out by ID."""
    if not isinstance(ds, Dataset):
        raise TypeError(f"ds must be a yt dataset, not {type(ds).__name__}.")
    ds.index  # noqa: B018 (building the index adds the code's own filters)
    code_of(ds).add_fields(ds)
    source = open_searched(halos._table, ds, is_traced)
    assert isinstance(source, DatasetSnapshot)
    particles = source.read_selection()
    if not particles.selection.record.has_ids or particles.selection.record.ids_repeat:
        raise ValueError(f"{ds} has no unique particle IDs, so yt cannot pick out members.")
    if particles.ids is not None and np.abs(particles.ids).max(initial=0) >= 2**53:
        raise ValueError(f"yt rounds the IDs of {ds}, which pass 2^53. Use halos.labels_for.")
    if not is_traced:
        if has_rows_for_ids(halos._table.record):
            raise ValueError(f"These halos were found without the IDs of {ds}. Find them again.")
        halos._members_of()  # refuses a catalog that has none, and gathers them
        all_members(halos._table, particles)
    return source, particles


def _identities(data: Any, ptype: ParticleType) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the IDs and the families of a type, or None while yt only asks what is needed."""
    ids = data[ptype.name, _ID].d
    if isinstance(data, FieldDetector):
        for name in ptype.rule_fields:
            data[ptype.name, name]
        return None
    families = families_in(data, ptype, len(ids), unlisted=Family.NONE)
    return validators.exact_integers("Particle IDs", ids), families


def _labeler(
    halos: Catalog, ptype: ParticleType, searched: tuple[Family, ...]
) -> Callable[..., Any]:
    def halo_of(field: Any, data: Any) -> Any:
        if (identities := _identities(data, ptype)) is None:
            return data.ds.arr(np.full(data[ptype.name, _ID].shape, -1), "")
        labels = np.where(
            np.isin(identities[1], searched), halos._members_of().labels(*identities), -1
        )
        return data.ds.arr(labels, "")

    return halo_of


def add_halo_field(ds: Any, halos: Any, name: str = "halo_id") -> list[tuple[str, str]]:
    """Give a snapshot's particles a field that holds their halo.

    Parameters
    ----------
    ds : yt dataset
        The snapshot in which the halos were found.
    halos : Catalog, its yt dataset or a HaloCatalog
    name : str

    Returns
    -------
    list of (type, name)
        The new fields, one for each type that was searched. Values are as from `labels_for`,
        with each particle's own family. The filters of those types get the field too.
    """
    catalog = as_catalog(halos, needs_numbers=True, source=ds)
    validators.text("name", name)
    source, particles = _read(ds, catalog, is_traced=False)
    searched = list(dict.fromkeys(each.name for each in source.selection))
    stored = {each for ptype in searched for each in stored_types(ds, ptype)}
    filters = [
        each
        for each in ds.known_filters
        if each in ds.particle_types and set(stored_types(ds, each)) <= stored & set(searched)
    ]
    ptypes = list(dict.fromkeys([*searched, *filters]))
    for ptype in ptypes:
        if (ptype, name) in ds.field_list:
            raise ValueError(f"{ds} stores a field {(ptype, name)}. Pass another name=.")
    for ptype in ptypes:
        function = _labeler(catalog, source.type_named(ptype), particles.selection.record.families)
        how = {"units": "", "take_log": False, "force_override": True}
        ds.add_field((ptype, name), function, sampling_type="particle", **how)
    return [(ptype, name) for ptype in searched]


def _check_same_run(halos: Catalog, particles: ParticleSet) -> None:
    record, name = halos._table.record, particles.info.source.name
    if record.selection is not None and not record.selection.has_ids:
        raise ValueError("These halos were found in particles with no IDs, so none can be traced.")
    if particles.box is None or not (wraps := record.box.periodic & particles.box.periodic).any():
        return
    ours = record.box.size * record.code_length * (1 + record.epoch.redshift)
    theirs = particles.box.size * particles.units.length * (1 + particles.epoch.redshift)
    if not np.allclose(ours[wraps], theirs[wraps], rtol=1e-3):
        raise ValueError(
            f"The box of {name} is {theirs.max():.5g} comoving Mpc wide, and that of the halos "
            f"{ours.max():.5g}. Trace members to a snapshot of the same run, in the same units."
        )


class _Members(NamedTuple):
    """What a snapshot holds of each member of a catalog."""

    key: tuple[Any, ...]  # tells the catalog from others
    base: ParticleType  # the type to filter
    is_found: np.ndarray
    families: np.ndarray


def _look_up_members(ds: Any, halos: Catalog, is_traced: bool) -> _Members:
    """Read the snapshot, unless the last call on it was for the same catalog."""
    families = halos._member_families() if len(halos._families) > 1 else None
    arrays = halos._members(), families, halos._members_of().offsets, centers_of(halos)
    key = is_traced, checksum(*arrays), repr(halos.options), repr(halos._table.record.selection)
    known: _Members | None = getattr(ds, "_halofinders_members", None)
    if known is not None and known.key == key:
        return known
    source, particles = _read(ds, halos, is_traced)
    if is_traced:
        _check_same_run(halos, particles)
    rows = find_rows(*particles.identities(), halos._members(), families)
    is_found, families = rows >= 0, np.zeros(len(rows), np.uint8)
    families[is_found] = particles.family[rows[is_found]]
    ptypes = dict.fromkeys(each.name for each in source.selection)
    searched = tuple(source.type_named(ptype) for ptype in ptypes)
    base = searched[0] if len(searched) == 1 else ParticleType("all", searched)
    ds._halofinders_members = known = _Members(key, base, is_found, families)
    return known


def _report_missing(is_found: np.ndarray, ds: Any) -> None:
    if len(is_found) and not is_found.any():
        raise ValueError(
            f"{ds} holds none of these members. Trace them to a snapshot of the same run in "
            "which they exist."
        )
    if missing := np.count_nonzero(~is_found):
        mylog.warning(
            "%s lacks %d of the %d members. They may not have formed yet, or may have merged or "
            "joined another family.",
            ds,
            missing,
            len(is_found),
        )


def add_halo_filter(
    ds: Any, halos: Any, halo: Any, name: str | None = None, *, trace: bool = False
) -> str:
    """Make the members of one or more halos a particle type of a snapshot.

    Calls in a row with one catalog read the snapshot once.

    Parameters
    ----------
    ds : yt dataset
        The snapshot in which the halos were found or, with `trace`, another of the same run.
    halos : Catalog, its yt dataset or a HaloCatalog
    halo : int, sequence of int or boolean mask
        Which halos.
    name : str, optional
        The new type's; for one halo it is like "halo_0" by default.
    trace : bool
        Pick the members out by family and ID, wherever they lie. A warning counts any that the
        snapshot lacks.

    Returns
    -------
    str
        The name, for fields such as ``(name, "particle_mass")`` or for ``ptype=``.
    """
    catalog = as_catalog(halos, needs_numbers=True, source=None if trace else ds)
    rows = catalog._rows(halo)
    if name is None and len(rows) != 1:
        raise ValueError("A filter of several halos needs a name=.")
    name = validators.text("name", f"halo_{rows[0]}" if name is None else name)
    known = _look_up_members(ds, catalog, validators.boolean("trace", trace))
    if name in ds.particle_types:
        raise ValueError(f"{ds} already has a particle type {name!r}. Pass another name=.")
    listed = catalog._members_of()
    places = concatenate_ranges(listed.offsets[rows], listed.sizes[rows])
    if trace:
        _report_missing(known.is_found[places], ds)
    places, base = places[known.is_found[places]], known.base
    members = Members(np.array([len(places)]), listed.ids[places], known.families[places])

    def is_member(particle_filter: Any, data: Any) -> np.ndarray:
        if (identities := _identities(data, base)) is None:
            return np.ones(data[base.name, _ID].shape, bool)
        return members.labels(*identities) >= 0

    ds.add_particle_filter(ParticleFilter(name, is_member, [_ID], base.name))
    return name
