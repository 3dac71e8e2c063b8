"""Read the particles and leaf cells of an Enzo output, a run of grids at a time.

An output has many small arrays, and opening one costs more than reading it. So each is opened as
seldom as can be, and without the HDF5 library where the file is plain enough.
"""

from collections.abc import Collection, Hashable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from h5py import h5d, h5f, h5g, h5s, h5t

from ...model.fields import IDS, MASS, POSITION, VELOCITY
from ...model.particle_set import take_rows
from ...model.particle_type import ParticleType
from ...runtime.communicator import Communicator
from ...runtime.ragged import offsets_of
from ..codes import code_of
from ..codes.enzo import Enzo
from ..codes.enzo_hierarchy import read_grids
from ..codes.grids import Grids
from ..codes.hdf5_errors import obstacle
from .base import (
    Block,
    Buffers,
    DirectReader,
    Rows,
    components,
    share_of_sizes,
    stacked,
)
from .hdf5_contiguous import read_contiguous
from .joining import one_value_if_equal
from .yt_fields import CELL_NAMES, WIDTH, YT_NAMES, is_redefined

_BATCH = 2**18  # rows read at a time, unless one grid has more
_MOST_BATCHES = 256  # but for those that end with a file
_MASS = YT_NAMES[MASS]


def _wide_type(name: str) -> str:
    return "i8" if name == YT_NAMES[IDS] else "f8"


class _Concatenation:
    """One array of several grids. HDF5 converts types a bit at a time, so NumPy does that."""

    def __init__(self, name: str, size: int) -> None:
        self._name, self._size = name.encode(), size
        self._wide = _wide_type(name)
        self._type: Any = None

    def _hold(self, values: np.ndarray) -> None:
        self.values, self._type = values, h5t.py_create(values.dtype)
        self._is_narrow = values.itemsize < 8

    def read(self, group: Any, space: Any, start: int, end: int) -> None:
        """Read the next grid's values."""
        dataset = h5d.open(group, self._name)
        if self._type is None:
            dtype = dataset.dtype
            self._hold(np.empty(self._size, dtype if dtype.kind in "fiu" else self._wide))
        elif self._is_narrow and not dataset.get_type().equal(self._type):
            self.values[start:] = 0
            self._hold(self.values.astype(self._wide))
        dataset.read(space, h5s.ALL, self.values[start:end], self._type)


class _GridsBlock(Block):
    """Some grids of one file."""

    def __init__(self, reader: "EnzoReader", numbers: np.ndarray) -> None:
        self._reader, self._grids, self._numbers = reader, reader.grids, numbers
        self.key = int(numbers[0]), int(numbers[-1])

    def _read_whole(
        self, numbers: np.ndarray, sizes: np.ndarray, names: Collection[str]
    ) -> dict[str, np.ndarray]:
        path, offsets = self._grids.paths[numbers[0]], offsets_of(sizes).tolist()
        groups = [self._grids.groups[number] for number in numbers.tolist()]
        if (plain := read_contiguous(path, groups, offsets, names)) is not None:
            return plain
        arrays = {name: _Concatenation(name, offsets[-1]) for name in names}
        space, place = h5s.create_simple((1,)), "its beginning"
        try:
            file = h5f.open(path.encode(), h5f.ACC_RDONLY)
            try:
                for grid, (start, end) in zip(groups, pairwise(offsets), strict=True):
                    place = grid.decode()
                    group = h5g.open(file, grid)
                    space.set_extent_simple((end - start,))  # HDF5 refuses any other count
                    for array in arrays.values():
                        array.read(group, space, start, end)
            finally:
                file.close()
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise obstacle(path, error) or OSError(
                f"{path} is missing, damaged or cut short, or is not of the output "
                f"{self._reader.ds}: reading failed at {place} ({error}). Copy the snapshot again."
            ) from error
        return {name: array.values for name, array in arrays.items()}

    def _read(self, names: Collection[str], sizes: np.ndarray, rows: Rows) -> dict[str, np.ndarray]:
        """Read some rows of the grids' arrays, end to end. Grids that hold none stay shut."""
        if not names:
            return {}
        numbers = self._numbers
        if rows is not None:
            counts = np.diff(np.searchsorted(rows, offsets_of(sizes)))
            if not counts.all():
                rows = rows - np.cumsum(sizes * (counts == 0)).repeat(counts)
                numbers, sizes = numbers[counts > 0], sizes[counts > 0]
        arrays = self._read_whole(numbers, sizes, names)
        return {
            name: take_rows(arrays.pop(name), rows).astype(_wide_type(name), copy=False)
            for name in list(arrays)
        }

    def _widths(self, sizes: np.ndarray, rows: Rows, is_volume: bool = False) -> np.ndarray:
        """Return the sides, or the volume, of a cell of each row's grid."""
        widths = self._grids.cell_width[self._numbers]
        counts = sizes if rows is None else np.diff(np.searchsorted(rows, offsets_of(sizes)))
        return np.repeat(widths.prod(axis=1) if is_volume else widths, counts, axis=0)


class _ParticleBlock(_GridsBlock):
    def __len__(self) -> int:
        return int(self._grids.particle_count[self._numbers].sum())

    def read(self, names: Sequence[str], rows: Rows, out: Buffers) -> dict[str, np.ndarray]:
        sizes, masses = self._grids.particle_count[self._numbers], self._reader.masses
        stored = dict.fromkeys(each for name in names for each in components(name))
        held = {}
        if _MASS in stored and self.key in masses:
            held[_MASS] = take_rows(
                masses.pop(self.key) if len(names) > 1 else masses[self.key], rows
            )
        read = self._read([name for name in stored if name not in held], sizes, rows)
        if _MASS in read:
            read[_MASS] *= self._widths(sizes, rows, is_volume=True)
            if rows is None and POSITION not in names:
                masses[self.key] = one_value_if_equal(read[_MASS])
        held |= read
        return {name: stacked([held[each] for each in components(name)]) for name in names}


class _CellBlock(_GridsBlock):
    @cached_property
    def _leaves(self) -> tuple[np.ndarray, ...]:
        return self._grids.leaves(self._numbers, False)

    def __len__(self) -> int:
        return len(self._leaves[0])

    def read(self, names: Sequence[str], rows: Rows, out: Buffers) -> dict[str, np.ndarray]:
        (places, _, counts), gas = self._leaves, self._grids.gas_fields
        inputs = {POSITION: [], WIDTH: [], MASS: [gas["density"]]}
        inputs[VELOCITY] = [gas.get(f"velocity_{axis}", "") for axis in "xyz"]
        stored = dict.fromkeys(each for name in names for each in inputs.get(name, [name]))
        sizes = self._grids.shape[self._numbers].prod(axis=1)
        read = self._read(stored, sizes, take_rows(places, rows))
        if POSITION in names:
            read[POSITION] = take_rows(self._grids.leaves(self._numbers, True)[1], rows)
        if WIDTH in names:
            read[WIDTH] = self._widths(counts, rows)
        if MASS in names:
            read[MASS] = read[gas["density"]] * self._widths(counts, rows, is_volume=True)
        if VELOCITY in names:
            read[VELOCITY] = stacked([read[name] for name in inputs[VELOCITY]])
        return {name: read[name] for name in names}


class EnzoReader(DirectReader):
    """Gives each rank a run of grids."""

    mesh_type = "enzo"
    left_to_yt = ("Dark_Matter_Density",)  # which some grids may lack

    def __init__(self, ds: Any, grids: Grids) -> None:
        particles = grids.particle_arrays
        arrays = {
            grids.ptype: {*particles, *(x for x in YT_NAMES if particles >= {*components(x)})}
        }
        if grids.gas_fields:
            arrays[self.mesh_type] = {*grids.cell_arrays, POSITION, MASS, WIDTH}
            if all(f"velocity_{axis}" in grids.gas_fields for axis in "xyz"):
                arrays[self.mesh_type].add(VELOCITY)
        super().__init__(ds, arrays)
        self.grids = grids
        self.masses: dict[Hashable, np.ndarray] = {}  # from weighing the box, until next read

    @classmethod
    def open(cls, ds: Any, comm: Communicator) -> "EnzoReader | None":
        """Return a reader, if this snapshot is one that it reads just as yt does."""
        is_enzo = isinstance(code_of(ds), Enzo)
        if not is_enzo or (grids := comm.broadcast_from_root(lambda: read_grids(ds))) is None:
            return None
        names = [*YT_NAMES.values(), *CELL_NAMES, *grids.particle_arrays, *grids.cell_arrays]
        is_changed = is_redefined(ds, (grids.ptype, *ds.fluid_types), names)
        return None if comm.any(is_changed) else cls(ds, grids)

    def blocks(self, ptype: ParticleType, comm: Communicator) -> list[Block]:
        """Return this rank's grids that are not empty, in batches that each lie in one file."""
        sizes = self.grids.shape.prod(axis=1) if ptype.is_mesh else self.grids.particle_count
        if len(rows := share_of_sizes(sizes, comm)) == 0:
            return []
        size = max(_BATCH, int(sizes[rows].sum()) // _MOST_BATCHES)
        paths, numbers = np.array(self.grids.paths)[rows], offsets_of(sizes)[rows] // size
        is_first = (paths[1:] != paths[:-1]) | (numbers[1:] != numbers[:-1])
        block = _CellBlock if ptype.is_mesh else _ParticleBlock
        return [block(self, each) for each in np.split(rows, np.flatnonzero(is_first) + 1)]
