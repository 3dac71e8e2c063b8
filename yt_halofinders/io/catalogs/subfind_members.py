"""The members of SUBFIND's groups and subhalos.

Older tables list the IDs, group by group. Newer ones list none, and the snapshot stores each
particle type in that order instead. Within a group come its subhalos in turn, and then the rest.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..._kernels.core.points import PointSet
from ..._kernels.core.threads import Threads
from ..._kernels.groups.center_of_mass import summarize
from ...cosmology.box import period_of
from ...model.fields import FAMILY, IDS, POSITION
from ...model.groups import LinkingRadii
from ...model.members import Members
from ...runtime.ragged import concatenate_ranges, offsets_of
from ..codes.gadget import TYPE_NUMBERS
from ..snapshots.snapshot import Snapshot

Arrays = Mapping[str, np.ndarray]
_NAME = re.compile(r".*?_(?P<number>\d+)(\.\d+)?\.(hdf5|h5)")
# Of the box. A sorted snapshot's members lie well within this of their group, and others' do not.
_FARTHEST = 0.1


def runs_of(table: Arrays, kind: str, suffix: str = "") -> tuple[np.ndarray, np.ndarray]:
    """Return where each "Group"'s or "Subhalo"'s members start, and how many there are."""
    sizes = table[f"GroupLen{suffix}"].astype(np.int64)
    starts = np.cumsum(sizes, axis=0) - sizes
    if kind == "Group":
        return starts, sizes
    sizes, counts = table[f"SubhaloLen{suffix}"].astype(np.int64), table["GroupNsubs"].astype(int)
    before = np.cumsum(sizes, axis=0) - sizes
    first = np.repeat(offsets_of(counts)[:-1], counts)
    return np.repeat(starts, counts, axis=0) + before - before[first], sizes


def snapshots_beside(path: Path) -> Iterator[Path]:
    """Yield the snapshots of the table's number, in the places where the codes write them."""
    for table in dict.fromkeys([path.absolute(), path.resolve()]):
        if match := _NAME.fullmatch(table.name):
            number, folder = match["number"], table.parent
            folder = folder.parent if folder.name == f"groups_{number}" else folder
            for place in (folder, folder / f"snapdir_{number}"):
                for ending in (".hdf5", ".0.hdf5", "", ".0"):
                    files = sorted(place.glob(f"snap*_{number}{ending}"))
                    yield from filter(Path.is_file, files)


def from_snapshot(
    snapshot: Snapshot, table: Arrays, kind: str, threads: Threads
) -> tuple[Members, np.ndarray] | None:
    """Return the members, and each row's distance to its farthest, in the table's lengths.

    Return None if the snapshot is not stored in this table's order.
    """
    types = {TYPE_NUMBERS.get(name): each for name, each in snapshot.types.items()}
    starts, sizes = runs_of(table, kind, "Type")
    centers, period = table[f"{kind}Pos"].astype(np.float64), period_of(snapshot.metadata.box)
    totals, farthest = sizes.sum(axis=1), np.zeros(len(sizes))
    places = offsets_of(totals)[:-1]
    ids, families = np.empty(totals.sum(), np.int64), np.empty(totals.sum(), np.uint8)
    for number in np.flatnonzero(sizes.any(axis=0)).tolist():
        filled = np.flatnonzero(sizes[:, number])
        first, counts = starts[filled, number], sizes[filled, number]
        particles = snapshot.arrays([types[number]], [POSITION, IDS]) if number in types else {}
        if len(particles.get(IDS, ())) < (first + counts).max():
            return None
        rows, count = concatenate_ranges(first, counts), len(particles[IDS])
        points = PointSet(particles[POSITION], period, np.broadcast_to(1.0, count))
        arms = tuple(LinkingRadii.equal(0.0, count))
        radii = summarize(points, rows, offsets_of(counts), arms, centers[filled], threads)[3]
        extent = np.ptp(centers, axis=0).max() if len(filled) > 10 else period.max()
        if not np.median(radii) <= _FARTHEST * extent:
            return None
        farthest[filled] = np.maximum(farthest[filled], radii)
        family = particles[FAMILY]
        family = family[: len(rows)] if family.strides == (0,) else family.take(rows)
        if len(rows) == len(ids):  # the only type
            return Members(totals, particles[IDS].take(rows), family), farthest
        target = concatenate_ranges(places[filled], counts)
        ids[target], families[target] = particles[IDS].take(rows), family
        places[filled] += counts
    return Members(totals, ids, families), farthest
