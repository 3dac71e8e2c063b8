"""Read the particles and leaf cells of a RAMSES output, one process's files at a time.

yt would build an octree of each file, and search it for every field. The files already list each
level's octs, with their centers and children (amr/output_amr.f90), and their cells' values in the
same order (hydro/output_hydro.f90). yt's own classes read the headers and name the fields.
"""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from yt.frontends.ramses.data_structures import RAMSESDomainFile

from ... import yt_compat
from ...model.fields import IDS, MASS, POSITION, VELOCITY
from ...model.particle_set import take_rows
from ...model.particle_type import ParticleType
from ...options import validators
from ...runtime.communicator import Communicator
from ...runtime.ragged import offsets_of
from ..codes.ramses_fields import RAW_BIRTH
from .base import Block, Buffers, DirectReader, Rows, components, stacked
from .yt_fields import CELL_NAMES, WIDTH, YT_NAMES, is_redefined

_CORNERS = (np.arange(8)[:, None] >> np.arange(3) & 1) - 0.5  # of an oct's cells, in file order
_HYDRO_HEADER = 5 * 12 + 16  # bytes: five records of an integer, and one of a double
_IDENTITY = "particle_identity"
_CELL_INPUTS = {
    POSITION: (),
    WIDTH: (),
    MASS: ("Density",),
    VELOCITY: tuple(f"{axis}-velocity" for axis in "xyz"),
}


def _records(file: BinaryIO, start: int, dtype: Any, length: int, count: int = 1) -> np.ndarray:
    """Read some Fortran records of one length, shape (count, length)."""
    layout = np.dtype([("head", "u4"), ("values", dtype, (length,)), ("tail", "u4")])
    file.seek(start)
    read, size = np.fromfile(file, layout, count), (layout.itemsize - 8) % 2**32
    if len(read) < count or (read["head"] != size).any() or (read["tail"] != size).any():
        raise OSError(
            f"{file.name} is cut short or damaged at byte {start}, or is of another output. "
            "Copy it again."
        )
    return np.require(read["values"], requirements=["C", "A"])


class _ParticleBlock(Block):
    def __init__(self, domain: Any) -> None:
        self.key, (self._handler,) = domain.domain_id, domain.particle_handlers

    def __len__(self) -> int:
        return int(self._handler.local_particle_count)

    def _array(self, file: BinaryIO, name: str) -> np.ndarray:
        handler, key = self._handler, ("io", _IDENTITY if name == YT_NAMES[IDS] else name)
        if is_raw := name == RAW_BIRTH:  # which yt names only if it takes them for conformal times
            key = "io", "particle_birth_time"
        kind = np.dtype(handler.field_types[key].replace("c", "b"))
        read = {key: _records(file, handler.field_offsets[key], kind, len(self))[0]}
        if name in components(POSITION):
            read[key] = read[key] / handler.ds.parameters["boxlen"]
        if not is_raw:
            handler.handle_field(key, read)  # which turns conformal times of birth into times
        return read[key]

    def read(self, names: Sequence[str], rows: Rows, out: Buffers) -> dict[str, np.ndarray]:
        with Path(self._handler.fname).open("rb") as file:
            read = {
                name: stacked([take_rows(self._array(file, x), rows) for x in components(name)])
                for name in names
            }
        if IDS in read:
            read[IDS] = validators.exact_integers("Particle IDs", read[IDS])
        return read


class _CellBlock(Block):
    """The leaf cells of the octs that one process owns. Its files also hold its neighbors' octs."""

    def __init__(self, domain: Any, names: list[str]) -> None:
        self._domain, self._names, self.key = domain, names, domain.domain_id

    @cached_property
    def _levels(self) -> list[tuple[int, int, int, int, np.ndarray]]:
        """For each level: its number, count of octs, places in both files, and leaves (8, n)."""
        domain, own = self._domain, self._domain.domain_id - 1
        counts = domain.amr_header["numbl"].astype(np.int64)
        if boundaries := domain.amr_header["nboundary"]:
            counts = np.hstack([counts, domain.ngridbound.reshape(-1, boundaries)])
        # The octs of a level and a process: 3 records of integers, 3 of centers, and 31 more.
        mesh = offsets_of(((34 * (4 * counts + 8) + 3 * (8 * counts + 8)) * (counts > 0)).ravel())
        gas = offsets_of((24 + 8 * len(self._names) * (8 * counts + 8) * (counts > 0)).ravel())
        levels = []
        with Path(domain.amr_fn).open("rb") as file:
            for level in np.flatnonzero(counts[:, own]).tolist():
                count, at = int(counts[level, own]), level * counts.shape[1] + own
                centers = int(domain.amr_offset + mesh[at]) + 3 * (4 * count + 8)
                children = centers + 3 * (8 * count + 8) + 7 * (4 * count + 8)
                if (is_leaf := _records(file, children, "i4", count, 8) == 0).any():
                    levels.append((level + 1, count, centers, _HYDRO_HEADER + gas[at], is_leaf))
        return levels

    def __len__(self) -> int:
        return sum(int(np.count_nonzero(each[-1])) for each in self._levels)

    def _positions(self) -> np.ndarray:
        corner, parts = (np.array(self._domain.amr_header["nx"]) - 1) / 2, []
        with Path(self._domain.amr_fn).open("rb") as file:
            for level, count, start, _, is_leaf in self._levels:
                cell, octs = np.nonzero(is_leaf)
                centers = _records(file, start, "f8", count, 3).T - corner
                parts.append(centers.take(octs, axis=0) + (_CORNERS / 2**level).take(cell, axis=0))
        return np.concatenate(parts)

    def _stored(self, file: BinaryIO, name: str) -> np.ndarray:
        variable, variables, parts = self._names.index(name), len(self._names), []
        for level, count, _, start, is_leaf in self._levels:
            if _records(file, start, "i4", 1, 2).ravel().tolist() != [level, count]:
                raise OSError(f"{file.name} is not of the mesh in {self._domain.amr_fn}.")
            for cell, is_kept in enumerate(is_leaf):
                place = start + 24 + (cell * variables + variable) * (8 * count + 8)
                parts.append(_records(file, place, "f8", count)[0][is_kept])
        return np.concatenate(parts)

    def read(self, names: Sequence[str], rows: Rows, out: Buffers) -> dict[str, np.ndarray]:
        stored = dict.fromkeys(each for name in names for each in _CELL_INPUTS.get(name, [name]))
        with Path(_hydro_of(self._domain).fname).open("rb") as file:
            read = {name: take_rows(self._stored(file, name), rows) for name in stored}
        sizes = [np.count_nonzero(each[-1]) for each in self._levels]
        width = take_rows(np.repeat([0.5 ** each[0] for each in self._levels], sizes), rows)
        if POSITION in names:
            read[POSITION] = take_rows(self._positions(), rows)
        if MASS in names:
            unit = self._domain.ds.quan(1, "code_density*code_length**3").to_value("code_mass")
            read[MASS] = read["Density"] * (width**3 * unit)
        if VELOCITY in names:
            read[VELOCITY] = stacked([read[name] for name in _CELL_INPUTS[VELOCITY]])
        read[WIDTH] = np.broadcast_to(width[:, None], (len(width), 3))
        return {name: read[name] for name in names}


def _hydro_of(domain: Any) -> Any:
    return next((each for each in domain.field_handlers if each.ftype == "ramses"), None)


class RamsesReader(DirectReader):
    """Gives each rank a run of the processes' files."""

    mesh_type = "ramses"

    def __init__(self, ds: Any) -> None:
        first = RAMSESDomainFile(ds, 1)
        stored = {name for _, name in first.particle_handlers[0].field_offsets}
        if ds.cosmological_simulation and "particle_birth_time" in stored:
            stored.add(RAW_BIRTH)
        basic = (x for x in (POSITION, MASS, VELOCITY) if stored >= {*components(x)})
        arrays = {"io": {*stored, *basic, *([IDS] if _IDENTITY in stored else [])}}
        self._gas_names = [name for _, name in getattr(_hydro_of(first), "field_list", ())]
        if self._gas_names:
            basic = (x for x, names in _CELL_INPUTS.items() if {*names} <= {*self._gas_names})
            arrays[self.mesh_type] = {*self._gas_names, *basic}
        others = (each for each in first.field_handlers if each.ftype != self.mesh_type)
        super().__init__(ds, arrays, [key for each in others for key in each.field_list])

    @classmethod
    def open(cls, ds: Any, comm: Communicator) -> "RamsesReader | None":
        """Return a reader, unless there are sinks or yt was told to read a part of the mesh."""
        is_plain = ds.dataset_type == "ramses" and tuple(ds.particle_types_raw) == ("io",)
        if not is_plain or not yt_compat.reads_whole_ramses_mesh(ds):
            return None
        reader = cls(ds)
        arrays = reader.arrays
        if not all({POSITION, MASS} <= {*names} for names in arrays.values()):
            return None
        names = [*YT_NAMES.values(), *CELL_NAMES, *(x for each in arrays.values() for x in each)]
        return None if comm.any(is_redefined(ds, ("io", *ds.fluid_types), names)) else reader

    def blocks(self, ptype: ParticleType, comm: Communicator) -> list[Block]:
        """Return a block for each process of this rank's share."""
        numbers = range(1, self.ds.parameters["ncpu"] + 1)
        domains = (RAMSESDomainFile(self.ds, x) for x in numbers[comm.share_of(len(numbers))])
        if ptype.is_mesh:
            return [_CellBlock(each, self._gas_names) for each in domains]
        return [_ParticleBlock(each) for each in domains]
