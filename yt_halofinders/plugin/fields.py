"""Halos as a particle field and as a particle filter of their snapshot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from yt.data_objects.particle_filters import ParticleFilter
from yt.data_objects.static_output import Dataset
from yt.fields.field_detector import FieldDetector
from yt.funcs import mylog

from .. import yt_compat
from ..analysis.inputs import centers_of
from ..catalog import Catalog
from ..catalog.inputs import as_catalog
from ..catalog.snapshots import all_members, open_searched
from ..io.codes import code_of
from ..io.fingerprint import checksum
from ..io.readers.cell_ids import WIDTH_KEY, cell_ids
from ..io.readers.yt_reader import families_in
from ..io.snapshots.families import stored_types
from ..io.snapshots.from_yt import DatasetSnapshot
from ..model.families import Family, family_named
from ..model.members import Members, find_rows
from ..model.particle_set import ParticleSet
from ..model.particle_type import GAS_CELLS, ParticleType
from ..options import validators
from ..properties.locate import has_rows_for_ids, locate, wrong_snapshot
from ..runtime.ragged import concatenate_ranges

_ID = "particle_index"
_HOW = {"units": "", "take_log": False, "force_override": True}


def _family_of(halos: Catalog, label: Any) -> Family | None:
    """Check the argument `family`."""
    if label is None:
        return None
    if (family := family_named(label)) not in (*halos._families, *halos._table.attached):
        raise ValueError(
            f"These halos have no {label} as members. If the snapshot has some, find them with "
            'baryons=True, or with "subhalos".'
        )
    return family


def _opened(ds: Any, halos: Catalog, is_traced: bool) -> DatasetSnapshot:
    if not isinstance(ds, Dataset):
        raise TypeError(f"ds must be a yt dataset, not {type(ds).__name__}.")
    ds.index  # noqa: B018 (building the index adds the code's own filters)
    code_of(ds).add_fields(ds)
    source = open_searched(halos._table, ds, is_traced)
    assert isinstance(source, DatasetSnapshot)
    return source


def _is_in_cells(source: DatasetSnapshot, halos: Catalog, family: Family | None) -> bool:
    is_attached = family is Family.GAS and family in halos._table.attached
    return is_attached and any(each.is_mesh for each in source.types_of(Family.GAS))


def _read(
    source: DatasetSnapshot, halos: Catalog, family: Family | None, is_traced: bool
) -> ParticleSet:
    """Read the searched particles or an attached family, if yt can pick those out by ID."""
    ds, is_attached = source.ds, family in halos._table.attached
    if family is not None and not is_attached and len(halos._families) > 1:
        source.keep_only(family)
        source.selection = [each for each in source.selection if each.family is family]
    if family is not None and is_attached:
        if not (types := source.types_of(family)):
            raise ValueError(f"{ds} has no {family.label}. Pass a snapshot in which they exist.")
        source.selection = types
    particles = source.read_selection()
    if not particles.selection.record.has_ids or particles.selection.record.ids_repeat:
        raise ValueError(f"{ds} has no unique particle IDs, so yt cannot pick out members.")
    if particles.ids is not None and np.abs(particles.ids).max(initial=0) >= 2**53:
        raise ValueError(f"yt rounds the IDs of {ds}, which pass 2^53. Use halos.labels_for.")
    if not is_traced:
        if has_rows_for_ids(halos._table.record):
            raise ValueError(f"These halos were found without the IDs of {ds}. Find them again.")
        halos._members_of(family)  # refuses a catalog that has none, and gathers them
        if family is None:
            all_members(halos._table, particles)
        elif (
            locate(halos._table, particles, family).sizes < halos._members_of(family).sizes
        ).any():
            raise wrong_snapshot(source.source_id, halos._table.record, "it lacks some members")
    return particles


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
    members: Members, ptype: ParticleType, searched: tuple[Family, ...]
) -> Callable[..., Any]:
    def halo_of(field: Any, data: Any) -> Any:
        if (identities := _identities(data, ptype)) is None:
            return data.ds.arr(np.full(data[ptype.name, _ID].shape, -1), "")
        labels = np.where(np.isin(identities[1], searched), members.labels(*identities), -1)
        return data.ds.arr(labels, "")

    return halo_of


def _add_cell_field(ds: Any, members: Members, key: tuple[str, str]) -> None:
    def halo_of(field: Any, data: Any) -> Any:
        keys = [WIDTH_KEY, *(("index", axis) for axis in "xyz")]
        width, *position = (data[each].to_value("code_length") for each in keys)
        if isinstance(data, FieldDetector):
            return data.ds.arr(np.full(width.shape, -1), "")
        ids = cell_ids(data.ds, np.column_stack([x.ravel() for x in position]), width.ravel())
        return data.ds.arr(members.labels(ids).reshape(width.shape), "")

    if any(name == key[1] for _, name in ds.field_list):
        raise ValueError(f"{ds} stores a field {key[1]!r}. Pass another name=.")
    ds.add_field(key, halo_of, sampling_type="cell", **_HOW)


def add_halo_field(
    ds: Any, halos: Any, name: str = "halo_id", *, family: str | None = None
) -> list[tuple[str, str]]:
    """Give a snapshot's particles or cells a field that holds their halo.

    Parameters
    ----------
    ds : yt dataset
        The snapshot in which the halos were found.
    halos : Catalog, its yt dataset or a HaloCatalog
    name : str
    family : {"dark_matter", "gas", "stars", "black_holes"}, optional
        Label the members of this family, and not the particles that were searched. Where families
        share a type, as in Enzo, the others get -1, so give each family its own `name`.

    Returns
    -------
    list of (type, name)
        The new fields, one for each type. Values are as from `labels_for`, with each particle's
        own family. The filters of those types get the field too. The gas's field is also
        ``("gas", name)``, which in a grid code is a field of the mesh, for ``cut_region``.
    """
    catalog = as_catalog(halos, needs_numbers=True, source=ds)
    validators.text("name", name)
    source, chosen = _opened(ds, catalog, is_traced=False), _family_of(catalog, family)
    if _is_in_cells(source, catalog, chosen):
        _add_cell_field(ds, catalog._members_of(chosen), key := (GAS_CELLS.name, name))
        return [key]
    families = _read(source, catalog, chosen, is_traced=False).selection.record.families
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
        function = _labeler(catalog._members_of(chosen), source.type_named(ptype), families)
        ds.add_field((ptype, name), function, sampling_type="particle", **_HOW)
    if chosen is Family.GAS and (smoothed := set(yt_compat.sph_types(ds)[:1]) & set(searched)):
        key = smoothed.pop(), name
        ds.add_field(("gas", name), lambda field, data: data[key], sampling_type="local", **_HOW)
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


def _look_up_members(ds: Any, halos: Catalog, family: Family | None, is_traced: bool) -> _Members:
    """Read the snapshot, unless the last call on it was for the same catalog and family."""
    families = halos._member_families() if len(halos._families) > 1 and family is None else None
    listed, record = halos._members_of(family), halos._table.record
    arrays = listed.ids, families, listed.offsets, centers_of(halos)
    key = is_traced, family, checksum(*arrays), repr(halos.options), repr(record.selection)
    known: _Members | None = getattr(ds, "_halofinders_members", None)
    if known is not None and known.key == key:
        return known
    if _is_in_cells(source := _opened(ds, halos, is_traced), halos, family):
        raise ValueError(
            f"The gas of {ds} is grid cells, which no particle filter holds. Call add_halo_field "
            'with family="gas", and select on its field with cut_region.'
        )
    particles = _read(source, halos, family, is_traced)
    if is_traced:
        _check_same_run(halos, particles)
    rows = find_rows(*particles.identities(), listed.ids, families)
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


def _report_attached(halos: Catalog, rows: np.ndarray, name: str) -> None:
    counts = {x.label: int(each.sizes[rows].sum()) for x, each in halos._table.attached.items()}
    if left := [label for label, count in counts.items() if count]:
        mylog.warning(
            "%s holds only the particles that were searched, and leaves out the %s of these halos. "
            'Pass family="%s" for those, or family="dark_matter" if that is what you want.',
            *(name, " and ".join(left).replace("_", " "), left[0]),
        )


def add_halo_filter(
    ds: Any,
    halos: Any,
    halo: Any,
    name: str | None = None,
    *,
    trace: bool = False,
    family: str | None = None,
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
        The new type's; for one halo it is like "halo_0" or "halo_0_stars" by default.
    trace : bool
        Pick the members out by family and ID, wherever they lie. A warning counts any that the
        snapshot lacks.
    family : {"dark_matter", "gas", "stars", "black_holes"}, optional
        Take the members of this family, and not the particles that were searched. For gas in grid
        cells, see `add_halo_field`.

    Returns
    -------
    str
        The name, for fields such as ``(name, "particle_mass")`` or for ``ptype=``.
    """
    catalog = as_catalog(halos, needs_numbers=True, source=None if trace else ds)
    rows = catalog._rows(halo)
    if name is None and len(rows) != 1:
        raise ValueError("A filter of several halos needs a name=.")
    chosen, ending = _family_of(catalog, family), f"_{family}" * bool(family)
    name = validators.text("name", f"halo_{rows[0]}{ending}" if name is None else name)
    known = _look_up_members(ds, catalog, chosen, validators.boolean("trace", trace))
    if name in ds.particle_types:
        raise ValueError(f"{ds} already has a particle type {name!r}. Pass another name=.")
    listed = catalog._members_of(chosen)
    if chosen is None:
        _report_attached(catalog, rows, name)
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
