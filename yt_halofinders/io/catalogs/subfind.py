"""The members in the group tables of GADGET and AREPO, `fof_subhalo_tab_*.hdf5`.

Older tables list the IDs, group by group. Newer ones list none, and the snapshot stores each
particle type in that order instead. Within a group come its subhalos in turn, and then the rest.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...cosmology.box import minimum_image
from ...model.fields import FAMILY, IDS, POSITION
from ...model.members import Members
from ...options import validators
from ...options.shared import reading_options
from ...runtime.context import RunContext
from ...runtime.ragged import concatenate_ranges, offsets_of
from ..codes.gadget import TYPE_NUMBERS
from ..load_snapshot import load_snapshot
from ..snapshots.from_yt import DatasetSnapshot
from .base import CatalogFormat, ListedHalos

_NAME = re.compile(r".*?_(?P<number>\d+)(\.\d+)?\.(hdf5|h5)")
_TABLE_ARRAYS = (
    *("IDs/ID", "Group/GroupLen", "Group/GroupLenType", "Group/GroupNsubs", "Group/GroupPos"),
    *("Subhalo/SubhaloLen", "Subhalo/SubhaloLenType"),
)
# Of the box. A sorted snapshot's members lie well within this of their group, and others' do not.
_FARTHEST = 0.1


def is_group_table(path: Path) -> bool:
    """Tell whether a file is such a table."""
    if not path.is_file():
        return False
    try:
        with h5py.File(path, "r") as file:
            return "Header" in file and "Ngroups_Total" in file["Header"].attrs
    except OSError:
        return False


def _read_table(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with h5py.File(path, "r") as file:
        header = dict(file["Header"].attrs)
    count, stem = int(header.get("NumFiles", 1)), path.name.rsplit(".", 2)[0]
    names = [f"{stem}.{number}{path.suffix}" for number in range(count)]
    pieces: dict[str, list[np.ndarray]] = {}
    for part in map(path.with_name, names) if count > 1 else [path]:
        if not part.exists():
            raise FileNotFoundError(f"{part} is missing. Put all {count} files in one folder.")
        with h5py.File(part, "r") as file:
            for name in filter(file.__contains__, _TABLE_ARRAYS):
                pieces.setdefault(name.partition("/")[2], []).append(file[name][()])
    table = {name: np.concatenate(each) for name, each in pieces.items()}
    if len(table.get("GroupLen", ())) != header["Ngroups_Total"]:
        raise ValueError(f"{path} does not hold the groups that its header counts. Copy it again.")
    return header, table


def _runs(table: dict[str, np.ndarray], kind: str, suffix: str) -> tuple[np.ndarray, np.ndarray]:
    """Return where each group's or subhalo's members start, and how many there are."""
    sizes = table[f"GroupLen{suffix}"].astype(np.int64)
    starts = np.cumsum(sizes, axis=0) - sizes
    if kind == "Group":
        return starts, sizes
    sizes, counts = table[f"SubhaloLen{suffix}"].astype(np.int64), table["GroupNsubs"].astype(int)
    before = np.cumsum(sizes, axis=0) - sizes
    first = np.repeat(offsets_of(counts)[:-1], counts)
    return np.repeat(starts, counts, axis=0) + before - before[first], sizes


def _snapshots_beside(path: Path) -> Iterator[Path]:
    """Yield the snapshots of the table's number, in the places where the codes write them."""
    for table in dict.fromkeys([path.absolute(), path.resolve()]):
        if match := _NAME.fullmatch(table.name):
            number, folder = match["number"], table.parent
            folder = folder.parent if folder.name == f"groups_{number}" else folder
            for place in (folder, folder / f"snapdir_{number}"):
                for ending in (".hdf5", ".0.hdf5", "", ".0"):
                    files = sorted(place.glob(f"snap*_{number}{ending}"))
                    yield from filter(Path.is_file, files)


def _from_snapshot(
    ds: Any, header: dict[str, Any], table: dict[str, np.ndarray], kind: str
) -> Members | None:
    """Return the members, or None if the snapshot is not stored in this table's order."""
    snapshot = DatasetSnapshot(ds, reading_options("reading", {}), RunContext())
    types = {TYPE_NUMBERS.get(name): each for name, each in snapshot.types.items()}
    (starts, sizes), box = _runs(table, kind, "Type"), float(header["BoxSize"])
    group_starts, group_sizes = _runs(table, "Group", "Type")
    places = (offsets_of(sizes.ravel())[:-1]).reshape(sizes.shape)
    ids, families = np.empty(sizes.sum(), np.int64), np.empty(sizes.sum(), np.uint8)
    if not np.isclose(ds.parameters.get("Time", np.nan), header["Time"], rtol=1e-6):
        return None
    for number in np.flatnonzero(group_sizes.any(axis=0)).tolist():
        if number not in types:
            return None
        particles = snapshot.arrays([types[number]], [POSITION, IDS])
        if IDS not in particles or len(particles[IDS]) < group_sizes[:, number].sum():
            return None
        filled = np.flatnonzero(group_sizes[:, number])
        last = particles[POSITION][(group_starts + group_sizes - 1)[filled, number]]
        apart = minimum_image(last.astype(float) - table["GroupPos"][filled], box or np.inf)
        extent = np.ptp(table["GroupPos"], axis=0).max() if len(filled) > 10 else box
        if np.median(np.abs(apart).max(axis=1)) > _FARTHEST * extent:
            return None
        rows = concatenate_ranges(starts[:, number], sizes[:, number])
        target = concatenate_ranges(places[:, number], sizes[:, number])
        ids[target], families[target] = particles[IDS][rows], particles[FAMILY][rows]
    return Members(sizes.sum(axis=1), ids, families)


def read_members(path: Path, kind: str = "Group", snapshot: Any = None) -> Members | None:
    """Return the members of each "Group" or "Subhalo", or None if no snapshot gives them."""
    header, table = _read_table(path)
    if f"{kind}Len" not in table:
        empty = np.empty(0, np.int64)
        return Members(empty, empty)
    if len(table.get("ID", ())):
        starts, sizes = _runs(table, kind, "")
        if (starts + sizes).max(initial=0) > len(table["ID"]):
            raise ValueError(f"{path} lists fewer IDs than its groups hold. Copy it again.")
        ids = validators.exact_integers(f"The IDs in {path}", table["ID"])
        return Members(sizes, ids[concatenate_ranges(starts, sizes)])
    if "GroupLenType" not in table:
        return None
    snapshots = map(load_snapshot, _snapshots_beside(path)) if snapshot is None else [snapshot]
    found = (_from_snapshot(ds, header, table, kind) for ds in snapshots)
    return next((members for members in found if members is not None), None)


class Subfind(CatalogFormat):
    """The groups, or the subhalos, of a table."""

    name = "a group table of GADGET or AREPO"

    def accepts(self, path: Path) -> bool:
        """Look for the count of groups."""
        return is_group_table(path)

    def read_members(
        self, path: Path, snapshot: Any = None, kind: str | None = None
    ) -> ListedHalos | None:
        """Read the groups' members, unless `kind` is "Subhalo". They may lie in the snapshot."""
        members = read_members(path, "Subhalo" if kind == "Subhalo" else "Group", snapshot)
        return None if members is None else ListedHalos(np.arange(len(members)), members)
