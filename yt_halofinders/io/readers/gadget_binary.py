"""Read GADGET's binary files, of formats 1 and 2."""

from typing import Any, BinaryIO

import numpy as np

from ... import yt_compat
from ..codes import code_of
from ..codes.gadget_binary import COLUMNS, byte_order, locate_blocks
from .parts import Part, PartBlock, PartsReader, TableColumn, with_basic_fields


class _StoredArray:
    """A type's part of a block, with as much of h5py's interface as the reader uses."""

    def __init__(self, file: BinaryIO, start: int, dtype: str, shape: tuple[int, ...]) -> None:
        self._file, self._start, self.dtype, self.shape = file, start, np.dtype(dtype), shape

    def _fill(self, values: np.ndarray, first_row: int) -> np.ndarray:
        self._file.seek(self._start + first_row * values[:1].nbytes)
        if self._file.readinto(values) != values.nbytes:  # type: ignore[attr-defined]
            raise OSError(f"{self._file.name} is cut short. Copy it again.")
        return values

    def __getitem__(self, rows: slice) -> np.ndarray:
        values = np.empty((rows.stop - rows.start, *self.shape[1:]), self.dtype)
        return self._fill(values, rows.start).astype(self.dtype.newbyteorder("="), copy=False)

    def read_direct(self, values: np.ndarray, rows: slice) -> None:
        """Copy some rows into an array."""
        if values.dtype == self.dtype:
            self._fill(values, rows.start)
        else:
            values[...] = self[rows]


class _BinaryBlock(PartBlock):
    def array(self, file: Any, place: Any) -> Any:
        array = _StoredArray(file, *place[:3])
        return array if place[3] is None else TableColumn(array, place[3])


class GadgetBinaryReader(PartsReader):
    """Reads each block in its own precision and byte order."""

    columns, block_class = COLUMNS, _BinaryBlock

    @staticmethod
    def list_parts(ds: Any) -> list[Part]:
        """Return the parts in file order, or none where the files are left to yt."""
        if ds.dataset_type != "gadget_binary":
            return []
        ptypes, table, parts = yt_compat.binary_specs(ds)[2], ds.parameters["Massarr"], []
        for path in code_of(ds).data_files(ds):
            header, blocks = locate_blocks(ds, path)
            order = byte_order(path)
            for ptype, count, mass in zip(ptypes, header["Npart"], table, strict=True):
                places = {
                    name: (
                        block.starts[ptype],
                        f"{order}{'u' if name == 'ParticleIDs' else 'f'}{block.width}",
                        (count, block.columns) if block.columns > 1 else (count,),
                        block.column,
                    )
                    for name, block in blocks.items()
                    if ptype in block.starts
                }
                if count and ("Coordinates" not in places or ("Mass" in places) == bool(mass)):
                    return []
                if count:
                    parts.append(Part(path, ptype, count, with_basic_fields(places), float(mass)))
        return parts
