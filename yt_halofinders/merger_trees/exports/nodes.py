"""All halos of a series as one list, with a phantom wherever a branch skips a snapshot."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from ...cosmology.box import minimum_image, period_of
from ...io.exports.quantities import (
    CENTER,
    MOTION,
    ComovingBox,
    Quantities,
    check_exportable,
    filled,
    group_leaders,
    hosts_of,
    measured,
    most_bound_ids,
    numbers_of,
    particle_mass_of,
    warn_of_fills,
)
from ...model.halo_table import HaloTable
from ...runtime.ragged import concatenate_ranges, offsets_of


def check_series(tables: Sequence[HaloTable], purpose: str, needed: Iterable[str]) -> None:
    """Refuse trees that no such format can hold."""
    for table in tables:
        check_exportable(table, purpose, needed)
    if not any(map(len, tables)):
        raise ValueError("These trees have no halos, so there is nothing to export.")


def _joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate(list(parts))


def _tree_column(table: HaloTable, name: str, unit: str) -> np.ndarray:
    """Return a column of the trees, or NaN where a user's own has taken its name."""
    is_ours = name in table.record.tree_columns
    return numbers_of(table, name, unit) if is_ours else np.full(len(table), np.nan)


class Nodes:
    """Halos and phantoms, snapshot by snapshot. Each descendant is in the next snapshot.

    Links are places in this list, or -1. `values` are in Rockstar's units, and hold no NaN. `kept`
    has the further columns asked for, of which a phantom has those of the halo before it.
    """

    is_main: np.ndarray  # its branch goes on in its descendant
    parts: list[slice]  # each snapshot's nodes

    def __init__(
        self, tables: Sequence[HaloTable], written: Iterable[str], kept: Mapping[str, str]
    ) -> None:
        self.epochs = [each.record.epoch for each in tables]
        self.scale_factors = np.array([1 / (1 + each.redshift) for each in self.epochs])
        self.frame = ComovingBox.around([each.record for each in tables])
        self.frame.warn_unless_periodic_cube()
        self.particle_mass = particle_mass_of(max(reversed(tables), key=len))
        self._read_links(tables)
        parts = [measured(each, self.frame) for each in tables]
        warn_of_fills(parts, written)
        self.values = {name: _joined(x.pop(name) for x in parts) for name in list(parts[0])}
        origins = self._bridge_gaps(np.array([each.record.age for each in tables]))
        order = self._sort_by_snapshot()
        origins = origins[order]
        self.is_main = self.is_main[origins]
        self.most_bound_ids = _joined(map(most_bound_ids, tables))[origins]
        self.kept = {
            name: _joined(_tree_column(each, name, unit) for each in tables)[origins]
            for name, unit in kept.items()
        }
        for part, epoch in zip(self.parts, self.epochs, strict=True):
            for name, each in filled(self.values_in(part), epoch).items():
                self.values[name][part] = each

    def __len__(self) -> int:
        return len(self.rows)

    def _read_links(self, tables: Sequence[HaloTable]) -> None:
        def column(name: str) -> np.ndarray:
            return _joined(each.columns[name].values for each in tables)

        offsets = offsets_of(np.array([len(each) for each in tables]))
        self.snapshots = np.repeat(np.arange(len(tables)), np.diff(offsets))
        self.rows = np.arange(offsets[-1]) - offsets[self.snapshots]  # in its catalog, or -1
        rows, tracks = column("descendant_identifier"), column("track_identifier")
        self.descendants = np.where(rows < 0, -1, offsets[column("descendant_snapshot")] + rows)
        self.is_main = (rows >= 0) & (tracks[self.descendants] == tracks)
        self.centrals = offsets[self.snapshots] + _joined(map(group_leaders, tables))

    def _interpolated(self, before: np.ndarray, after: np.ndarray, share: np.ndarray) -> Quantities:
        """Return phantoms' values. One on its way to a merger moves, but does not grow."""
        values, period = {}, dict(zip(CENTER, period_of(self.frame.box), strict=True))
        for name, each in self.values.items():
            change = minimum_image(each[after] - each[before], period.get(name, np.inf))
            is_changing = self.is_main[before] | (name in (*CENTER, *MOTION))
            between = each[before] + np.where(is_changing, share * change, 0)
            values[name] = between if each.dtype.kind == "f" else np.rint(between).astype(np.int64)
        center = self.frame.inside(np.column_stack([values[name] for name in CENTER]))
        values["rvir"][:] = np.nan  # so that it follows from the mass, at the phantom's own time
        return values | dict(zip(CENTER, center.T, strict=True))

    def _bridge_gaps(self, ages: np.ndarray) -> np.ndarray:
        """Append the phantoms. Return for each node the halo that it is, or that it stands for."""
        count, snapshots, later = len(self), self.snapshots, self.descendants
        gaps = np.where(later < 0, 0, snapshots[later] - snapshots - 1)
        before = np.repeat(np.arange(count), gaps)
        after, steps = later[before], concatenate_ranges(np.ones(count, np.int64), gaps)
        new, times = count + np.arange(len(before)), snapshots[before] + steps
        start, end = ages[snapshots[before]], ages[snapshots[after]]
        for name, each in self._interpolated(
            before, after, (ages[times] - start) / (end - start)
        ).items():
            self.values[name] = np.append(self.values[name], each)

        previous = np.where(steps == 1, before, new - 1)
        self.descendants = np.append(later, after)
        self.descendants[previous] = new
        self.snapshots = np.append(snapshots, times)
        self.rows = np.append(self.rows, np.full(len(new), -1))
        # A satellite stays in the group that its central goes on to. A central leads its own.
        self.centrals = np.append(self.centrals, new)
        for step in range(1, gaps.max() + 1):
            earlier = previous[steps == step]
            heirs = self.descendants[self.centrals[earlier]]
            self.centrals[new[steps == step][heirs >= 0]] = self.centrals[heirs[heirs >= 0]]
        return np.append(np.arange(count), before)

    def _sort_by_snapshot(self) -> np.ndarray:
        """Put each snapshot's phantoms after its halos, and return the nodes' earlier places."""
        order = np.argsort(self.snapshots, kind="stable")
        places = np.append(np.argsort(order), -1)  # the extra entry keeps -1 as -1
        self.snapshots, self.rows = self.snapshots[order], self.rows[order]
        self.descendants, self.centrals = (
            places[x[order]] for x in (self.descendants, self.centrals)
        )
        for name, each in self.values.items():
            self.values[name] = each[order]
        self.starts = np.searchsorted(self.snapshots, np.arange(len(self.epochs) + 1))
        self.parts = [slice(*each) for each in pairwise(self.starts.tolist())]
        return order

    def values_in(self, part: slice) -> Quantities:
        """Return one snapshot's values."""
        return {name: each[part] for name, each in self.values.items()}

    def hosts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's pid and upid. Phantoms count as halos."""
        found = [np.stack(hosts_of(self.values_in(part), self.frame)) for part in self.parts]
        rows = np.concatenate(found, axis=1)
        pid, upid = np.where(rows < 0, -1, rows + self.starts[self.snapshots])
        return pid, upid

    def scale_factor_lines(self) -> list[str]:
        """Return the list of times that semi-analytic models read."""
        return [f"{each:.9g}" for each in self.scale_factors]
