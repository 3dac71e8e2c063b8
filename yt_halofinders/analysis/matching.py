"""Match two sets of halos by their members."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yt
from scipy import sparse
from yt.funcs import mylog
from yt.utilities.exceptions import YTUnidentifiedDataType

from ..catalog import Catalog, load_catalog
from ..catalog.inputs import as_catalog, listed_halos, resolve
from ..io.catalogs.base import ListedHalos
from ..io.catalogs.format import read_header
from ..io.catalogs.known_formats import format_of
from ..io.catalogs.subfind import is_group_table
from ..model.families import Family, family_named
from ..model.members import Members
from ..options import validators
from .position_matching import match_by_position
from .related_ids import check_related

_LABEL_TYPES = (np.ndarray, list, tuple)


class Matches(NamedTuple):
    """The best match of each reference halo. Every array has shape (reference halos,)."""

    reference: np.ndarray  #: its row, identifier or label
    match: np.ndarray  #: that of the other halo with the highest Jaccard index, or -1
    size: np.ndarray  #: the reference halo's members
    shared: np.ndarray  #: the members in both
    jaccard: np.ndarray  #: shared over the members of either
    purity: np.ndarray  #: shared over the match's members
    recovery: np.ndarray  #: shared over the reference halo's members


def _open(path: Path) -> Any:
    """Open a catalog of this package, or one that only yt reads. Other formats need no opening."""
    if not path.is_file() or read_header(path) is not None:
        return load_catalog(path)
    if format_of(path) is not None:
        return path
    try:
        return yt.load(path)
    except YTUnidentifiedDataType:
        raise ValueError(
            f"{path} is not a halo catalog with member IDs. Rockstar keeps those in its files "
            "halos_*.bin, and GADGET and AREPO in fof_subhalo_tab_*.hdf5 and the snapshot."
        ) from None


def _listed(given: Any, ids: Any, family: str | None) -> ListedHalos:
    if isinstance(given, _LABEL_TYPES):
        return ListedHalos.from_labels(given, ids)
    (halos, kept), kind = resolve(given), getattr(given, "halo_field_type", None)
    halos = _open(Path(halos).expanduser()) if isinstance(halos, str | os.PathLike) else halos
    halos = (
        halos if isinstance(halos, Path) or hasattr(halos, "dataset_type") else as_catalog(halos)
    )
    path = halos if isinstance(halos, Path) else Path(getattr(halos, "filename", ""))
    listed = listed_halos(halos, family, kind, getattr(given, "data_ds", None))
    if listed is None and is_group_table(path):
        raise ValueError(
            f"{path} has no member IDs, which are in its snapshot, stored group by group. Put that "
            "beside it, under the same number, as the code wrote them."
        )
    if listed is None and isinstance(halos, Catalog) and halos._table.record.is_imported:
        advice = halos._table.record.members_advice
        raise ValueError(f'{halos!r} has no member IDs: {advice}, or match by="position".')
    if listed is None and isinstance(halos, Path):
        raise ValueError(
            f"{path} has no member IDs. Rockstar keeps those in its files halos_*.bin, and AHF in "
            '*.AHF_particles. Without them, match by="position".'
        )
    if listed is None:
        raise ValueError(
            f"{halos!r} has no member IDs. Find its halos with save_particles=True, or match "
            'by="position". What a HaloCatalog saves of another catalog has none, so pass the '
            "HaloCatalog itself."
        )
    return (
        listed if kept is None else listed.take(np.flatnonzero(np.isin(listed.identifiers, kept)))
    )


def _comparable(ours: ListedHalos, theirs: ListedHalos) -> tuple[ListedHalos, ListedHalos]:
    """Narrow a list of all kinds of member to those that the other side searched."""
    for one, other in ((ours, theirs), (theirs, ours)):
        if one.families_share_ids and any(x.members.families is None for x in (one, other)):
            raise ValueError(
                "The families of one catalog share IDs, and the other does not say which family "
                'its IDs are of. Compare one family, as in family="dark_matter".'
            )
    if ours.searched and theirs.searched and set(ours.searched).isdisjoint(theirs.searched):
        mylog.warning(
            "One catalog is of %s and the other of %s, so they share no member.",
            *(" and ".join(each.label for each in x.searched or ()) for x in (ours, theirs)),
        )
    if ours.searched is None and theirs.searched is not None:
        ours = ours.only(theirs.searched)
    elif theirs.searched is None and ours.searched is not None:
        theirs = theirs.only(ours.searched)
    return ours, theirs


def _numbered(ours: Members, theirs: Members) -> tuple[np.ndarray, int]:
    """Give each particle a number. Return those of both sides' members, and how many there are."""
    known, places = np.unique(np.append(ours.ids, theirs.ids), return_inverse=True)
    if ours.families is not None and theirs.families is not None:
        families = np.append(ours.families, theirs.families)
        if (families != families[:1]).any():
            known, places = np.unique(places * len(Family) + families, return_inverse=True)
    return places, len(known)


def _both_listed(
    reference: Any, other: Any, ids: Any, family: str | None
) -> tuple[ListedHalos, ListedHalos]:
    if ids is not None and not any(isinstance(x, _LABEL_TYPES) for x in (reference, other)):
        raise ValueError("ids is for plain labels, and neither of these is.")
    if family is not None:
        family_named(family)
    return _comparable(*(_listed(each, ids, family) for each in (reference, other)))


def _shared(listed: tuple[ListedHalos, ListedHalos], places: np.ndarray, known: int) -> Any:
    """Count the members that each pair of halos shares, and check that this means something."""
    ours, theirs = (each.members for each in listed)

    def incidence(members: Members, columns: np.ndarray, others: np.ndarray) -> Any:
        starts, shape = members.offsets.copy(), (len(members), known)
        matrix = sparse.csr_array((np.ones(len(columns), np.int64), columns.copy(), starts), shape)
        matrix.sum_duplicates()
        # IDs that the other side lacks may repeat, as those of split gas do.
        if matrix.nnz < len(columns) and np.isin(matrix.indices[matrix.data > 1], others).any():
            raise ValueError(
                "Some particle IDs repeat within a halo, so members cannot be matched."
            )
        return matrix

    first, second = np.split(places, [len(ours.ids)])
    pairs = (incidence(ours, first, second) @ incidence(theirs, second, first).T).tocoo()
    check_related(*listed, pairs)
    return pairs


def numbered_members(
    reference: Any, other: Any, ids: Any, family: str | None
) -> tuple[np.ndarray, Members, Members]:
    """Return the reference's identifiers, and both sides' members with numbers in place of IDs."""
    listed = _both_listed(reference, other, ids, family)
    ours, theirs = (each.members for each in listed)
    places, known = _numbered(ours, theirs)
    _shared(listed, places, known)
    first, second = np.split(places, [len(ours.ids)])
    return listed[0].identifiers, Members(ours.sizes, first), Members(theirs.sizes, second)


def match_catalogs(
    reference: Any,
    other: Any,
    *,
    ids: Any = None,
    family: str | None = None,
    by: str = "members",
    max_distance: Any = None,
) -> Any:
    """Find each reference halo's best match, by members or by place. Halos may overlap or nest.

    IDs that seem to name different particles on the two sides give a warning, or an error.

    Parameters
    ----------
    reference, other : Catalog, HaloCatalog, yt halo catalog with member IDs, path, or labels
        A path may be another finder's, whose own identifiers then name its halos. That of a GADGET
        or AREPO table stands for its groups.
        Labels are integers of shape (n,), one for each particle, and negative for no halo.
    ids : integers, shape (n,), optional
        The IDs of the particles that labels are for; 0 to n - 1 by default.
    family : {"dark_matter", "gas", "stars", "black_holes"}, optional
        Compare only the members of this family. IDs of no stated family are taken to be of it.
        By default a group table counts the families that the other catalog searched.
    by : {"members", "position"}
        "position" is for catalogs with no members, and for runs whose IDs differ. It pairs halos
        one to one, if their masses differ by at most a factor of 3.
    max_distance : length, optional
        How far apart such halos may be. By default the reference halo's `virial_radius`.

    Returns
    -------
    Matches
        Ties go to the lowest row. A halo that shares no member has zeros. By position, the fields
        are reference, match, distance in kpc, and mass_ratio.
    """
    if validators.one_of("members", "position")("by", by) == "position":
        if ids is not None or family is not None:
            raise ValueError('ids and family are for matching by members, not by="position".')
        return match_by_position(reference, other, max_distance)
    if max_distance is not None:
        raise ValueError('max_distance is for matching by place. Pass by="position" too.')
    listed = _both_listed(reference, other, ids, family)
    ours, theirs = (each.members for each in listed)
    pairs = _shared(listed, *_numbered(ours, theirs))
    indices = pairs.data / (ours.sizes[pairs.row] + theirs.sizes[pairs.col] - pairs.data)
    order = np.lexsort([pairs.col, -indices, pairs.row])
    rows, first = np.unique(pairs.row[order], return_index=True)
    best, count = order[first], len(ours.sizes)
    match, shared, other_size = np.full(count, -1), np.zeros(count, np.int64), np.ones(count)
    match[rows], shared[rows] = listed[1].identifiers[pairs.col[best]], pairs.data[best]
    other_size[rows] = theirs.sizes[pairs.col[best]]
    return Matches(
        listed[0].identifiers,
        match,
        ours.sizes,
        shared,
        shared / (ours.sizes + other_size - shared),
        shared / other_size,
        shared / np.maximum(ours.sizes, 1),
    )
