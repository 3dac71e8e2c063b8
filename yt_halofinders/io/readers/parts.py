"""Read formats that keep each particle type in one run of rows of each file."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...model.fields import IDS, MASS
from ...model.particle_set import take_rows
from ...model.particle_type import ParticleType
from ...options import validators
from ...runtime.communicator import Communicator
from ...runtime.scratch import rows_at_once
from ..codes.hdf5_files import MASS_NAMES, STORED_NAMES
from .base import Block, Buffers, DirectReader, Rows
from .yt_fields import YT_NAMES, is_redefined

_BLOCK = 2**18  # rows read between checks for Ctrl-C


class Part(NamedTuple):
    """One type's particles in one file."""

    path: str
    ptype: str
    length: int
    places: Mapping[str, Any]  # where each array lies in the file
    fixed_mass: float = 0.0


class TableColumn:
    """One column of a stored table."""

    def __init__(self, table: Any, column: int) -> None:
        self._table, self._column = table, column
        self.dtype, self.shape = table.dtype, table.shape[:1]

    def read_direct(self, values: np.ndarray, rows: slice) -> None:
        """Copy some rows into an array."""
        values[...] = self._table[rows][:, self._column]


class PartBlock(Block):
    """Some rows of a part. Its arrays are in single precision where the file has no more."""

    def __init__(self, part: Part, start: int, stop: int) -> None:
        self.part, self.rows = part, slice(start, stop)
        self.key = part.path, part.ptype, start, stop

    def __len__(self) -> int:
        return int(self.rows.stop - self.rows.start)

    def opened(self) -> AbstractContextManager[Any]:
        """Open the file."""
        return Path(self.part.path).open("rb")

    @abstractmethod
    def array(self, file: Any, place: Any) -> Any:
        """Return a stored array, with h5py's `dtype`, `shape`, slices and `read_direct`."""

    def _values(self, file: Any, name: str, out: Buffers) -> np.ndarray:
        if self.part.fixed_mass and name in (MASS, *MASS_NAMES):
            return np.broadcast_to(self.part.fixed_mass, len(self))
        if name not in self.part.places:
            raise ValueError(
                f"{self.part.path} is incomplete: {self.part.ptype}/{name}, which the snapshot's "
                "other files have, is missing. Copy it again."
            )
        array = self.array(file, self.part.places[name])
        if name == IDS:
            return validators.exact_integers(f"The IDs of {self.part.ptype}", array[self.rows])
        is_single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
        shape, dtype = (len(self), *array.shape[1:]), np.dtype("f4" if is_single else "f8")
        space = out[name].space(shape, dtype) if name in out else None
        values = np.empty(shape, dtype) if space is None else space
        array.read_direct(values, self.rows)
        return values

    def read(self, names: Sequence[str], rows: Rows, out: Buffers) -> dict[str, np.ndarray]:
        """Return some arrays."""
        if all(self.part.fixed_mass and name == MASS for name in names):
            return {name: take_rows(self._values(None, name, {}), rows) for name in names}
        with self.opened() as file:
            out = out if rows is None else {}
            return {name: take_rows(self._values(file, name, out), rows) for name in names}


class PartsReader(DirectReader):
    """Reads types that each lie in a run of rows of each file. Ranks get equal shares."""

    columns: ClassVar[Mapping[str, int]] = MappingProxyType(
        dict.fromkeys(("Coordinates", "Velocities", "Velocity", "MagneticField"), 3)
    )
    block_class: ClassVar[type[PartBlock]]

    def __init__(self, ds: Any, parts: Sequence[Part]) -> None:
        self._parts: dict[str, list[Part]] = {}
        for part in parts:
            self._parts.setdefault(part.ptype, []).append(part)
        arrays = {}
        for ptype, theirs in self._parts.items():
            names = set[str]().union(*(part.places for part in theirs))
            if MASS in names or theirs[0].fixed_mass:
                arrays[ptype] = names | {MASS, "Mass", "Masses"}
        super().__init__(ds, arrays)

    @staticmethod
    @abstractmethod
    def list_parts(ds: Any) -> list[Part]:
        """Return the parts in file order, or none where the files are left to yt."""

    @classmethod
    def open(cls, ds: Any, comm: Communicator) -> "PartsReader | None":
        """Return a reader, if this snapshot is one that it reads just as yt does."""
        parts = comm.broadcast_from_root(lambda: cls.list_parts(ds))
        types = {part.ptype for part in parts}
        if not parts or comm.any(is_redefined(ds, types, YT_NAMES.values())):
            return None
        return cls(ds, parts)

    def blocks(self, ptype: ParticleType, comm: Communicator) -> list[Block]:
        """Return this rank's share of a type's rows."""
        parts, blocks, first = self._parts[ptype.name], list[Block](), 0
        share, step = comm.share_of(sum(part.length for part in parts)), rows_at_once(_BLOCK)
        for part in parts:
            start, end = max(share.start - first, 0), min(share.stop - first, part.length)
            first += part.length
            starts = range(start, end, step)
            blocks += [self.block_class(part, row, min(row + step, end)) for row in starts]
        return blocks


def with_basic_fields(places: dict[str, Any]) -> dict[str, Any]:
    """Name the arrays of positions, masses, velocities and IDs as such too."""
    for field, names in STORED_NAMES.items():
        for name in places.keys() & names:
            places[field] = places[name]
    if MASS in places:  # yt's name for them differs from one frontend to the next
        places |= dict.fromkeys(("Mass", "Masses"), places[MASS])
    return places
