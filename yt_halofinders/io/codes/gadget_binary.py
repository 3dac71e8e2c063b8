"""Find the blocks of binary GADGET files by their lengths and names, and read them through yt.

See GADGET-4's documentation/06_snapshotformat.md, "Legacy Format 1" and "Legacy Format 2". The
precision and the width of IDs are compile-time options that only the blocks' lengths reveal.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from yt.frontends.gadget.data_structures import (
    GadgetBinaryFile,
    GadgetBinaryHeader,
    GadgetBinaryIndex,
)
from yt.frontends.gadget.io import IOHandlerGadgetBinary

from ... import yt_compat
from .array_units import SAMPLED
from .fortran_records import Record, list_records
from .header_values import load_advice
from .pieces import Piece, check_pieces

_LABELS = {
    "Coordinates": b"POS ",
    "Velocities": b"VEL ",
    "ParticleIDs": b"ID  ",
    "Mass": b"MASS",
    "InternalEnergy": b"U   ",
    "Density": b"RHO ",
    "SmoothingLength": b"HSML",
}
_STARS = (4,), (4, 5), (2, 3, 4), (2, 3, 4, 5)
_GAS_AND_STARS = (0, 4), (0, 2, 3, 4), (0, 4, 5), (4,), (0,)
# Further blocks of format 2 by their names in HDF5, with the types that codes write them for.
# The labels are those of GIZMO's io.c, and of Magneticum.
_OPTIONAL = {
    "ElectronAbundance": (b"NE  ", [(0,)]),
    "NeutralHydrogenAbundance": (b"NH  ", [(0,)]),
    "StarFormationRate": (b"SFR ", [(0,)]),
    "Temperature": (b"TEMP", [(0,)]),
    "StellarFormationTime": (b"AGE ", _STARS),
    "InitialMass": (b"iM  ", _STARS),
    "Metallicity": (b"Z   ", _GAS_AND_STARS),
    "MetalMasses": (b"Zs  ", _GAS_AND_STARS),
    "BH_Mass": (b"BHMA", [(5,)]),
    "BH_Mdot": (b"BHMD", [(5,)]),
}
_TABLE_LENGTHS = {"Metallicity": range(1, 64), "MetalMasses": (7, 8, 11, 15)}
_NEEDED = ("Coordinates", "Velocities", "ParticleIDs", "Mass")
COLUMNS = {"Coordinates": 3, "Velocities": 3, "MagneticField": 3}
COLUMNS |= {"FourMetalFractions": 4, "ElevenMetalMasses": 11}
_SHARED = ("Time", "Redshift", "BoxSize", "NumFiles", "Nall")
_CHUNK = 64**3  # particles that yt reads at a time


class Block(NamedTuple):
    """One field in one file."""

    starts: dict[str, int]  # the first byte of each particle type
    width: int  # bytes in one number
    is_in_order: bool  # it lies where yt's list of fields puts it
    columns: int = 1  # numbers for each particle
    column: int | None = None  # the one that this field is, in a table

    def read(self, file: BinaryIO, dtype: str, count: int) -> np.ndarray:
        """Read some particles' values from where a file stands."""
        values = np.fromfile(file, dtype, count * self.columns)
        if self.column is not None:
            return values[self.column :: self.columns]
        return values.reshape(count, self.columns) if self.columns > 1 else values


def _owners(entry: Any, counts: dict[str, int], header: dict[str, Any]) -> dict[str, int]:
    """Return the counts of the types that have one of yt's listed fields."""
    if entry == "Mass":
        types = [ptype for ptype, mass in zip(counts, header["Massarr"], strict=True) if not mass]
    else:
        types = list(counts) if isinstance(entry, str) else np.ravel(entry[1]).tolist()
    return {ptype: count for ptype, count in counts.items() if count and ptype in types}


def _starts(record: Record, owners: Mapping[str, int]) -> dict[str, int]:
    before = np.cumsum([0, *owners.values()]) * (record.length // sum(owners.values()))
    return dict(zip(owners, (before + record.start).tolist(), strict=False))


def _optional_blocks(
    labelled: Mapping[bytes, Record], counts: Mapping[str, int], usual_width: int
) -> dict[str, Block]:
    """Return the further blocks whose lengths fit the types that may own them."""
    blocks: dict[str, Block] = {}
    for name, (label, choices) in _OPTIONAL.items():
        shapes = product((usual_width, 4, 8), _TABLE_LENGTHS.get(name, [1]), choices)
        for width, columns, numbers in shapes if label in labelled else ():
            owners = {x: n for at, (x, n) in enumerate(counts.items()) if n and at in numbers}
            if owners and labelled[label].length == width * columns * sum(owners.values()):
                block = Block(_starts(labelled[label], owners), width, False, columns)
                table = {f"{name}_{at:02d}": block._replace(column=at) for at in range(columns)}
                blocks |= table if columns > 1 else {name: block}
                break
    return blocks


def locate_blocks(ds: Any, path: str) -> tuple[dict[str, Any], dict[str, Block]]:
    """Return a file's header, those of yt's fields that it has, and other labelled ones."""
    header_spec, fields, ptypes = yt_compat.binary_specs(ds)
    with Path(path).open("rb") as file:
        records = list_records(path, "big" if byte_order(path) == ">" else "little")
        reader = GadgetBinaryHeader(path, header_spec)
        if records[0].length not in (8, reader.size[0]):
            raise OSError(f"{path} is damaged: it does not begin with a header. Copy it again.")
        labels = []
        if records[0].length == 8:
            for record in records[2 * len(header_spec) :: 2]:
                file.seek(record.start)
                labels.append(file.read(4))
            records = records[1::2]
    header, records = reader.value, records[len(header_spec) :]
    counts, blocks, turn = dict(zip(ptypes, header["Npart"], strict=True)), {}, 0
    for entry in fields:
        if not (owners := _owners(entry, counts, header)):
            continue
        name, at = entry if isinstance(entry, str) else entry[0], turn
        if labels and name in _LABELS:
            at = labels.index(_LABELS[name]) if _LABELS[name] in labels else len(records)
        elif labels and name in _OPTIONAL and _OPTIONAL[name][0] in labels:
            turn += 1
            continue
        columns, total = COLUMNS.get(name, 1), sum(owners.values())
        width = records[at].length / (columns * total) if at < len(records) else 0
        if width in (2, 4, 8):
            blocks[name] = Block(_starts(records[at], owners), int(width), at == turn, columns)
        elif name in _NEEDED and not width:
            raise OSError(f"{path} is cut short: its block of {name} is missing. Copy it again.")
        elif name in _NEEDED:
            raise ValueError(
                f"{path} is inconsistent: its header counts {total} particles with {name}, and "
                f"that block has {records[at].length} bytes, or {width:.3g} for each number."
            )
        turn += 1
    if labels and blocks:
        labelled = dict(zip(labels, records, strict=False))
        blocks = _optional_blocks(labelled, counts, blocks["Velocities"].width) | blocks
    return header, blocks


def byte_order(path: str) -> str:
    """Return NumPy's sign for a file's byte order."""
    with Path(path).open("rb") as file:
        return ">" if file.read(2) == b"\0\0" else "<"


class BinaryArrays(NamedTuple):
    """The blocks of one particle type, with the methods of `StoredArrays`."""

    ds: Any
    paths: Sequence[str]
    ptype: str

    def unit(self, name: str) -> None:
        """Return None, since no block states a unit."""

    def first_rows(self, *names: str) -> list[np.ndarray]:
        """Return the same rows of those of some blocks that exist, if the first does."""
        for path in self.paths:
            header, blocks = locate_blocks(self.ds, path)
            found = [blocks.get(name) or blocks.get(f"{name}_00") for name in names]
            if found[0] and self.ptype in found[0].starts:
                number = yt_compat.binary_specs(self.ds)[2].index(self.ptype)
                count, rows = min(header["Npart"][number], SAMPLED), []
                with Path(path).open("rb") as file:
                    for block in (x for x in found if x and self.ptype in x.starts):
                        file.seek(block.starts[self.ptype])
                        dtype = f"{byte_order(path)}f{block.width}"
                        rows.append(block._replace(column=None).read(file, dtype, count))
                return rows
        return []


def _check_yts_reading(ds: Any, path: str, blocks: dict[str, Block]) -> None:
    for name in _NEEDED:
        assumed = 8 if name == "ParticleIDs" and ds.long_ids else 4
        if (block := blocks.get(name)) and (block.width != assumed or not block.is_in_order):
            fault = f"in {block.width} bytes, not {assumed}" if block.is_in_order else "elsewhere"
            raise ValueError(
                f"yt.load misreads {path}, which stores its {name} {fault}. {load_advice(ds)}."
            )


def check_binary_files(ds: Any, paths: Sequence[str]) -> None:
    """Refuse files that are not whole, not of one snapshot, or that this dataset would misread."""
    pieces, widths = [], dict[str, int]()
    for path in paths:
        header, blocks = locate_blocks(ds, path)
        for name, block in blocks.items():
            if name in _NEEDED and widths.setdefault(name, block.width) != block.width:
                raise ValueError(
                    f"{path} and {paths[0]} are not of one snapshot: their {name} differ in "
                    "precision. Copy its files again."
                )
        if not hasattr(ds, "reads_blocks"):
            _check_yts_reading(ds, path, blocks)
        with Path(path).open("rb") as file:
            file.seek(min(blocks["Coordinates"].starts.values()) if blocks else 0)
            first = file.read(24 if blocks else 0)
        shared = {name: header[name] for name in _SHARED if name in header}
        totals = np.array(header["Nall"]) if "Nall" in header else None
        pieces.append(Piece(path, np.array(header["Npart"]), totals, shared, first))
    check_pieces(pieces)


def check_yts_index(ds: Any, paths: Sequence[str]) -> None:
    """Refuse a dataset for whose every chunk yt indexes the first rows of the file."""
    spec = yt_compat.binary_specs(ds)[0]
    for path in () if hasattr(ds, "reads_blocks") else paths:
        if max(GadgetBinaryHeader(path, spec).value["Npart"]) > _CHUNK:
            raise ValueError(
                f"After yt.load, spheres and regions miss particles of {path}, since it has over "
                f"{_CHUNK} of one type. {load_advice(ds)}."
            )


class BlockFile(GadgetBinaryFile):
    """A chunk of a file, which knows where its blocks really lie."""

    @cached_property
    def blocks(self) -> dict[str, Block]:
        """The fields of the whole file."""
        if self.filename not in self.io.blocks:
            self.io.blocks[self.filename] = locate_blocks(self.ds, self.filename)[1]
        blocks: dict[str, Block] = self.io.blocks[self.filename]
        return blocks

    def _calculate_offsets(self, field_list: Any, pcounts: Any) -> None:
        self.field_offsets = {("Gas", "SmoothingLength"): 0} | {
            (ptype, name): start + (self.start or 0) * block.width * block.columns
            for name, block in self.blocks.items()
            for ptype, start in block.starts.items()
        }


class BlockIO(IOHandlerGadgetBinary):
    """Reads each block in its own precision. Gas with no smoothing lengths is taken as points."""

    _dataset_type = "yt_halofinders_gadget_binary"  # or it would replace yt's own reader

    def __init__(self, ds: Any) -> None:
        super().__init__(ds)
        self.blocks: dict[str, dict[str, Block]] = {}  # by file

    def _identify_fields(self, domain: BlockFile) -> tuple[list[tuple[str, str]], dict[str, str]]:
        fields, units = super()._identify_fields(domain)
        kept = [field for field in fields if field[1] in ("Mass", "SmoothingLength")]
        kept += [(ptype, name) for name, each in domain.blocks.items() for ptype in each.starts]
        return [key for key in dict.fromkeys(kept) if domain.total_particles[key[0]]], units

    def _read_field_from_file(self, f: Any, count: int, name: str) -> np.ndarray:
        if (block := self.blocks[f.name].get(name)) is None:
            return np.zeros(count, np.float32)
        kind = "u" if name == "ParticleIDs" else "f"
        values = block.read(f, f"{self._endian}{kind}{block.width}", count)
        values = values.astype(f"={kind}{max(block.width, 4)}", copy=False)
        if name == "SmoothingLength":  # yt's selectors take it in the positions' precision
            return values.astype(f"f{self.blocks[f.name]['Coordinates'].width}", copy=False)
        return values

    def _yield_coordinates(
        self, data_file: BlockFile, needed_ptype: str | None = None
    ) -> Iterator[tuple[str, np.ndarray]]:
        for ptype, count in data_file.total_particles.items():
            if count and needed_ptype in (None, ptype):
                yield ptype, self._get_field(data_file, "Coordinates", ptype)


class BlockIndex(GadgetBinaryIndex):
    """yt's index, over `BlockIO`."""

    def _setup_data_io(self) -> None:
        if getattr(self, "io", None) is None:
            self.io = BlockIO(self.dataset)
