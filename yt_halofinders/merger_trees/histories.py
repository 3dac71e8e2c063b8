"""The columns that sum up each halo's past."""

from collections.abc import Sequence

import numpy as np
from yt.funcs import mylog

from ..model.halo_table import Column, HaloTable
from ..properties.table import NUMBER, Property
from ..runtime.ragged import offsets_of
from . import rules
from .linking import Links

# fmt: off
TREE_PROPERTIES = (
    Property("track_identifier", NUMBER, "Constant along a main branch"),
    Property("descendant_identifier", NUMBER, "The descendant's row, or -1"),
    Property("descendant_snapshot", NUMBER, "Its catalog's place in `trees.catalogs`, or -1"),
    Property("peak_mass", "Msun", "The greatest `particle_mass` on the main branch so far"),
    Property("peak_vmax", "km/s", "Likewise of `vmax`"),
    Property("formation_redshift", NUMBER, "When the main branch first had half of this mass"),
    Property("infall_redshift", NUMBER, "When a satellite last became one"),
    Property("last_major_merger_redshift", NUMBER, "When a merger of 1:3 or more last ended"),
)
# fmt: on


class _Branches:
    """All halos of a series, track by track and each track from early to late."""

    def __init__(self, tables: Sequence[HaloTable], links: Sequence[Links]) -> None:
        self._tables, self.offsets = tables, offsets_of(np.array([len(each) for each in tables]))
        tracks = np.concatenate([each.track_identifier for each in links])
        self.order = np.argsort(tracks, kind="stable")
        self.places = np.empty_like(self.order)  # of each halo, counted catalog by catalog
        self.places[self.order] = np.arange(len(tracks))
        self.tracks = tracks[self.order]
        self.snapshots = np.repeat(np.arange(len(tables)), np.diff(self.offsets))[self.order]
        self.starts = np.searchsorted(self.tracks, self.tracks)
        self.redshifts = np.array([each.record.epoch.redshift for each in tables])[self.snapshots]
        self.steps = self.snapshots + len(tables) * self.tracks  # these ascend
        rows, later = (np.concatenate([each[at] for each in links])[self.order] for at in (1, 2))
        self.descendants = np.where(
            rows < 0, -1, self.places[(self.offsets[later] + rows) * (rows >= 0)]
        )

    def column(self, name: str, default: float = np.nan) -> np.ndarray:
        """Return a column of all catalogs."""
        parts = [
            each.columns[name].values if name in each.columns else np.full(len(each), default)
            for each in self._tables
        ]
        return np.concatenate(parts)[self.order]

    def latest(self, is_flagged: np.ndarray) -> np.ndarray:
        """Return the place of the last flagged halo on each one's branch so far, or -1."""
        places = np.maximum.accumulate(np.where(is_flagged, np.arange(len(is_flagged)), -1))
        return np.where(places >= self.starts, places, -1)

    def running_peak(self, values: np.ndarray) -> np.ndarray:
        """Return the greatest value on each halo's branch so far."""
        peaks = values.astype(np.float64)
        for places in np.split(self.places, self.offsets[1:-1]):
            places = places[places > self.starts[places]]
            peaks[places] = np.fmax(peaks[places], peaks[places - 1])
        return peaks

    def redshift_at(self, places: np.ndarray) -> np.ndarray:
        """Return the redshifts of some halos, and NaN for -1."""
        return np.where(places < 0, np.nan, self.redshifts[places])


def _formation(branches: _Branches, mass: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Interpolate in the scale factor. A branch that starts above half gets its first redshift."""
    low, high = branches.starts, np.arange(len(mass))
    while (low < high).any():  # bisect all branches at once
        middle = (low + high) // 2
        is_reached = peak[middle] >= mass / 2
        low, high = np.where(is_reached, low, middle + 1), np.where(is_reached, middle, high)
    redshifts, scale = branches.redshifts[high], 1 / (1 + branches.redshifts)
    crosses = high > branches.starts
    after, before = high[crosses], high[crosses] - 1
    share = (mass[crosses] / 2 - mass[before]) / (mass[after] - mass[before])
    redshifts[crosses] = 1 / (scale[before] + share * (scale[after] - scale[before])) - 1
    return redshifts


def _infall(branches: _Branches) -> np.ndarray:
    """Return the redshift of a satellite's first snapshot since it was last a central."""
    is_central = (branches.column("parent_identifier") < 0) & (branches.column("is_central", 1) > 0)
    last = branches.latest(is_central)
    return branches.redshift_at(np.where(is_central | (last < 0), -1, last + 1))


def _last_major_merger(branches: _Branches, mass: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Compare the two when the lesser was at its peak, since it is stripped before it merges."""
    descendants, tracks = branches.descendants, branches.tracks
    ending = np.flatnonzero((descendants >= 0) & (tracks[descendants] != tracks))
    merged, at_peak = descendants[ending], branches.latest(mass == peak)[ending]
    then = branches.steps[merged] - branches.snapshots[merged] + branches.snapshots[at_peak]
    main = np.maximum(np.searchsorted(branches.steps, then, "right") - 1, branches.starts[merged])
    is_major = np.zeros(len(mass), bool)
    least = rules.RULES.major_merger_ratio * mass[main] * (1 - 1e-9)
    is_major[merged[mass[at_peak] >= least]] = True
    return branches.redshift_at(branches.latest(is_major))


def with_tree_columns(table: HaloTable, new: dict[str, Column]) -> HaloTable:
    """Add the trees' columns. Those of earlier trees are replaced, and any others set aside."""
    is_linked = "linking_rules" in table.record.options or all(x in table.columns for x in new)
    theirs = [] if is_linked else [name for name in new if name in table.columns]
    if theirs:
        mylog.warning(
            "Trees have their own %s, so the catalogs' is now %s.",
            ", ".join(theirs),
            ", ".join(f"catalog_{name}" for name in theirs),
        )
    return table.with_columns({f"catalog_{name}": table.columns[name] for name in theirs} | new)


def tree_columns(tables: Sequence[HaloTable], links: Sequence[Links]) -> list[dict[str, Column]]:
    """Return the columns of `TREE_PROPERTIES` for each catalog."""
    branches = _Branches(tables, links)
    mass = branches.column("particle_mass")
    peak = branches.running_peak(mass)
    histories = {
        "peak_mass": peak,
        "peak_vmax": branches.running_peak(branches.column("vmax")),
        "formation_redshift": _formation(branches, mass, peak),
        "infall_redshift": _infall(branches),
        "last_major_merger_redshift": _last_major_merger(branches, mass, peak),
    }
    columns = []
    for own, places in zip(links, np.split(branches.places, branches.offsets[1:-1]), strict=True):
        values = own._asdict() | {name: each[places] for name, each in histories.items()}
        columns.append(
            {each.name: Column(values[each.name], each.unit) for each in TREE_PROPERTIES}
        )
    return columns
