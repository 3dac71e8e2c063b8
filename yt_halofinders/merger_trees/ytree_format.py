"""ytree's own format: a file of the roots, and files of all halos, tree by tree."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from unyt import dimensions

from ..model.halo_table import HaloTable
from ..runtime.ragged import offsets_of
from .stacking import each_stacked

_NODES_PER_FILE = 2**19  # ytree reads a whole file's column to give one tree's
YTREE_NAMES = (
    *("uid", "desc_uid", "mass", "redshift", "scale_factor", "snapshot", "time"),
    *("file_number", "file_root_index", "tree_index"),
    *(name + end for name in ("position", "velocity") for end in ("", "_x", "_y", "_z")),
)
_EXTENTS = {dimensions.length: 1, dimensions.area: 2, dimensions.volume: 3}


def _joined(tables: Sequence[HaloTable], name: str) -> np.ndarray:
    return np.concatenate([each.columns[name].values for each in tables])


class _Forest:
    """All halos, numbered catalog by catalog, and their order in the files."""

    def __init__(self, tables: Sequence[HaloTable]) -> None:
        offsets = offsets_of(np.array([len(each) for each in tables]))
        self.snapshots = np.repeat(np.arange(len(tables)), np.diff(offsets))
        rows, later = (_joined(tables, f"descendant_{x}") for x in ("identifier", "snapshot"))
        self.descendants = descendants = np.where(rows < 0, -1, offsets[later] + rows)
        tracks, roots = _joined(tables, "track_identifier"), np.arange(len(rows))
        for start, end in reversed(list(pairwise(offsets))):
            later = descendants[start:end]
            roots[start:end] = np.where(later < 0, roots[start:end], roots[later])
        self.is_main = (descendants >= 0) & (tracks[descendants] == tracks)
        is_on_trunk = tracks == tracks[roots]
        # ytree lists progenitors in the file's order, and gives a tie in mass to the first.
        keys = -self.snapshots, ~is_on_trunk, ~self.is_main & (descendants >= 0)
        self.order = np.lexsort([*keys, roots, -self.snapshots[roots]])
        self.starts = np.append(np.flatnonzero(descendants[self.order] < 0), len(rows))

    def ranking(self, mass: np.ndarray) -> np.ndarray:
        """Return masses by which no other progenitor outweighs the main one."""
        limits = np.full(len(mass) + 1, np.inf)  # the extra entry is for no descendant
        limits[self.descendants[self.is_main]] = mass[self.is_main]
        return np.minimum(mass, limits[self.descendants])


class _Cube:
    """The comoving cube, from the origin, in which ytree has all positions."""

    def __init__(self, tables: Sequence[HaloTable]) -> None:
        self._tables, records = tables, [each.record for each in tables]
        epoch = records[0].epoch
        h, self.unit = (1.0, "Mpc") if epoch.cosmology is None else (epoch.little_h, "Mpc/h")
        self._scales = np.array([x.code_length * (1 + x.epoch.redshift) * h for x in records])
        lows = np.array([each.box.left_edge for each in records]) * self._scales[:, None]
        highs = lows + np.array([each.box.size for each in records]) * self._scales[:, None]
        self._low = lows.min(axis=0)
        self.side = float(f"{(highs.max(axis=0) - self._low).max():.12g}")

    def place(self, name: str) -> np.ndarray:
        """Return one component of a position. It is NaN where a catalog lacks it."""
        axis, parts = "xyz".index(name[-1]), []
        for table, scale in zip(self._tables, self._scales, strict=True):
            box, column = table.record.box, table.columns.get(name)
            values = np.full(len(table), np.nan) if column is None else column.values
            # Wrapped and not shifted, it is the same point of the snapshot, wherever that starts.
            is_periodic = box.periodic[axis]
            parts.append(
                values % box.size[axis] * scale if is_periodic else values * scale - self._low[axis]
            )
        return np.asarray(np.clip(np.concatenate(parts), 0, np.nextafter(self.side, 0)))


def _fields(
    tables: Sequence[HaloTable], forest: _Forest, cube: _Cube
) -> Iterator[tuple[str, np.ndarray, str]]:
    redshifts = np.array([each.record.epoch.redshift for each in tables])[forest.snapshots]
    ages = np.array([each.record.age for each in tables]) / 3.15576e13
    yield "uid", np.arange(len(redshifts)), ""
    yield "desc_uid", forest.descendants, ""
    yield "mass", forest.ranking(_joined(tables, "particle_mass")), "Msun"
    yield "redshift", redshifts, ""
    yield "scale_factor", 1 / (1 + redshifts), ""
    yield "snapshot", forest.snapshots, ""
    yield "time", ages[forest.snapshots], "Myr"
    for axis in "xyz":
        yield f"position_{axis}", cube.place(f"particle_position_{axis}"), cube.unit
        yield f"velocity_{axis}", _joined(tables, f"particle_velocity_{axis}"), "km/s"
    for name, values, unit in each_stacked(tables, [slice(None)] * len(tables)):
        if name in YTREE_NAMES:
            raise ValueError(
                f"The column {name!r} means something else to ytree. Give it another name."
            )
        label = next(each for each in tables if name in each.columns).columns[name].unit
        if label == "code_length" and name.endswith(("_x", "_y", "_z")):
            yield name, cube.place(name), cube.unit
        elif power := _EXTENTS.get(unit.dimensions):  # ytree takes every length to be comoving
            yield name, values * (1 + redshifts) ** power, str(unit)
        else:
            yield name, values, "" if str(unit) == "dimensionless" else str(unit)


def _write_index(file: h5py.File, offsets: np.ndarray) -> None:
    file["index/tree_start_index"], file["index/tree_end_index"] = offsets[:-1], offsets[1:]
    file["index/tree_size"] = np.diff(offsets)


def write_arbor(tables: Sequence[HaloTable], path: Path, attributes: dict[str, Any]) -> None:
    """Write trees for `ytree.load(path)`, a column at a time."""
    forest, cube = _Forest(tables), _Cube(tables)
    starts, count = forest.starts, len(forest.starts) - 1
    firsts = np.flatnonzero(np.diff(starts[:-1] // _NODES_PER_FILE, prepend=-1))
    trees = np.append(firsts if count else [0], count)  # the first of each file
    paths = [path.with_name(f"{path.stem}_{at:04}.h5") for at in range(len(trees) - 1)]
    chosen: list[Any] = [
        starts[:-1],
        *(slice(*starts[[low, high]]) for low, high in pairwise(trees)),
    ]
    with ExitStack() as stack:
        streams = (stack.enter_context(each.open("w+b")) for each in (path, *paths))
        header, *files = [stack.enter_context(h5py.File(each, "w")) for each in streams]
        _write_index(header, trees)
        for file, (low, high) in zip(files, pairwise(trees), strict=True):
            _write_index(file, starts[low : high + 1] - starts[low])
        info = {}
        for name, values, unit in _fields(tables, forest, cube):
            info[name], ordered = {"units": unit}, values[forest.order]
            for file, part in zip((header, *files), chosen, strict=True):
                file.create_dataset(f"data/{name}", data=ordered[part]).attrs["units"] = unit
        for file in (header, *files):
            file["data"].attrs["num_elements"] = len(file["data/uid"])
        # Its yt selections need a cosmology, so a run with none gets one with nothing in it.
        cosmology = tables[0].record.epoch.cosmology_parameters() or {"hubble_constant": 1.0}
        names = "hubble_constant", "omega_matter", "omega_lambda"
        header.attrs.update(
            attributes | {name: cosmology.get(name, 0.0) for name in names},
            arbor_type="YTreeArbor",
            field_info=json.dumps(info),
            total_files=len(files),
            total_trees=count,
            total_nodes=starts[-1],
            # Its yt dataset takes the box's unit before it knows h.
            box_size=cube.side / cosmology["hubble_constant"],
            box_size_units="Mpc",
        )
