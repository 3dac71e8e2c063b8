"""Read Tipsy files, and the arrays that Gasoline and ChaNGa write beside them.

An array in a side file has a count and then a value for every particle, in binary or as text.
yt reads other particles' values from those once a type has over 64^3.
"""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..codes.tipsy import layout_of, side_files
from .parts import Part, PartBlock, PartsReader, with_basic_fields

# In file order: each type's count in the header, and what follows its mass, position and velocity.
_LAYOUTS = {
    "Gas": ("nsph", ("Density", "Temperature", "Epsilon", "Metals", "Phi")),
    "DarkMatter": ("ndark", ("Epsilon", "Phi")),
    "Stars": ("nstar", ("Metals", "FormationTime", "Epsilon", "Phi")),
}


class _Text:
    """A side file of text, which is parsed once, on first use."""

    def __init__(self, path: Path, total: int) -> None:
        self._path, self._total = path, total

    @cached_property
    def values(self) -> np.ndarray:
        """A value for each particle of the snapshot."""
        try:
            values = np.loadtxt(self._path, skiprows=1, max_rows=self._total, ndmin=1)
        except ValueError as error:
            raise ValueError(f"{self._path} is not a list of numbers ({error}).") from None
        if values.shape != (self._total,):
            raise OSError(f"{self._path} is cut short: it lacks some values. Copy it again.")
        return values


class _MappedArray:
    """A view of a file, with as much of h5py's interface as the reader uses."""

    def __init__(self, values: np.ndarray) -> None:
        self._values, self.dtype, self.shape = values, values.dtype, values.shape

    def __getitem__(self, rows: slice) -> np.ndarray:
        return np.array(self._values[rows])

    def read_direct(self, values: np.ndarray, rows: slice) -> None:
        """Copy some rows into an array."""
        values[...] = self._values[rows]


class _TipsyBlock(PartBlock):
    def array(self, file: Any, place: Any) -> Any:
        source, dtype, start, name = place
        if isinstance(source, _Text):
            return _MappedArray(source.values[start:])
        return _MappedArray(np.memmap(source, dtype, "r", start, (self.part.length,))[name])


class TipsyReader(PartsReader):
    """Positions are left as they are stored, where yt would move those outside its domain."""

    block_class, leaves_regions_to_index = _TipsyBlock, False

    @staticmethod
    def list_parts(ds: Any) -> list[Part]:
        """Return the types in file order."""
        if ds.dataset_type != "tipsy":
            return []
        (start, width), order, row, parts = layout_of(ds), ds.endian, 0, []
        total = sum(ds.parameters[name] for name, _ in _LAYOUTS.values())
        sources = {
            name: (_Text(path, total), None) if kind is None else (path, np.dtype([(name, kind)]))
            for name, (path, kind) in side_files(ds).items()
        }
        for ptype, (count_name, names) in _LAYOUTS.items():
            vectors = [("Coordinates", f"{order}f{width}", 3), ("Velocities", f"{order}f4", 3)]
            dtype = np.dtype(
                [("Mass", f"{order}f4"), *vectors, *((x, f"{order}f4") for x in names)]
            )
            places: dict[str, Any] = {
                name: (source, one, row if one is None else 4 + row * one.itemsize, name)
                for name, (source, one) in sources.items()
            }
            if "iord" in places:
                places["ParticleIDs"] = places["iord"]
            places |= {name: (ds.filename, dtype, start, name) for name in dtype.names or ()}
            if count := ds.parameters[count_name]:
                parts.append(Part(ds.filename, ptype, count, with_basic_fields(places)))
            start, row = start + count * dtype.itemsize, row + count
        return parts
