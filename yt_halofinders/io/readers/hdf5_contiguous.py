"""Read small, uncompressed arrays straight from an HDF5 file in the classic layout.

The HDF5 library takes five times as long to open such an array as this takes to read it, and an
Enzo output has tens of thousands. The structures are those of "HDF5 File Format Specification
Version 2.0". Anything unusual, or damaged, is left to the library.
"""

import os
import struct
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

_SIGNATURE = b"\x89HDF\r\n\x1a\n\0"  # with version 0 of the superblock
_DATATYPE, _LAYOUT, _CONTINUATION, _SYMBOL_TABLE = 0x3, 0x8, 0x10, 0x11  # kinds of message
_IS_SHARED, _CONTIGUOUS = 2, b"\3\1"
_MESSAGE, _PAIR, _SYMBOL = struct.Struct("<HHB"), struct.Struct("<QQ"), struct.Struct("<QQ24x")
_MOST_BYTES, _MOST_BLOCKS = 2**26, 64  # of one structure, so that damage cannot cause a hang
# IEEE's first bit, bits, place and size of the exponent and of the mantissa, and bias.
_IEEE = {4: (0, 32, 23, 8, 0, 23, 127), 8: (0, 64, 52, 11, 0, 52, 1023)}


class _Unusual(Exception):
    """The file is not laid out as this module expects."""


def _require(is_true: object) -> None:
    if not is_true:
        raise _Unusual


@cache
def _dtype_of(message: bytes) -> np.dtype:
    kind, flags, size = struct.unpack_from("<BB2xI", message)
    order = ">" if flags & 1 else "<"
    if kind == 0x10 and size in (1, 2, 4, 8):
        _require(struct.unpack_from("<HH", message, 8) == (0, 8 * size))
        return np.dtype(f"{order}{'i' if flags & 8 else 'u'}{size}")
    _require(kind == 0x11 and flags & ~1 == 0x20)
    _require(struct.unpack_from("<HH4BI", message, 8) == _IEEE.get(size))
    return np.dtype(f"{order}f{size}")


class _File:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        start = self._bytes(0, 72)
        base, _, end, _, _, self.root = struct.unpack_from("<6Q", start, 24)
        _require(start.startswith(_SIGNATURE) and start[13:15] == b"\x08\x08" and base == 0)
        _require(end <= os.fstat(descriptor).st_size)

    def _bytes(self, address: int, size: int) -> bytes:
        _require(size < _MOST_BYTES)
        return os.pread(self._descriptor, size, address)

    def _messages(self, address: int) -> Iterator[tuple[int, bytes]]:
        """Yield the kind and the body of each message in an object's header."""
        version, size = struct.unpack("<B7xI", self._bytes(address, 12))
        _require(version == 1)
        blocks = [(address + 16, size)]
        for address, size in blocks:
            block, at = self._bytes(address, size), 0
            while at < size:
                kind, length, flags = _MESSAGE.unpack_from(block, at)
                at += 8 + length
                if kind == _CONTINUATION:
                    _require(len(blocks) < _MOST_BLOCKS)
                    blocks.append(_PAIR.unpack_from(block, at - length))
                elif not flags & _IS_SHARED:
                    yield kind, block[at - length : at]

    def _symbols(self, address: int, above: int = 8) -> Iterator[tuple[int, int]]:
        """Yield the place of each name in the heap, and its object, below a node of a B-tree."""
        signature, level, count = struct.unpack("<4sxBH", self._bytes(address, 8))
        if signature == b"SNOD":
            yield from _SYMBOL.iter_unpack(self._bytes(address + 8, _SYMBOL.size * count))
            return
        _require(signature == b"TREE" and level < above)
        for _, child in _PAIR.iter_unpack(self._bytes(address + 24, _PAIR.size * count)):
            yield from self._symbols(child, level)

    def links(self, group: int) -> dict[bytes, int]:
        """Return the addresses of a group's objects, by name."""
        table = next((body for kind, body in self._messages(group) if kind == _SYMBOL_TABLE), b"")
        tree, heap = _PAIR.unpack_from(table)
        signature, size, address = struct.unpack("<4s4xQ8xQ", self._bytes(heap, 32))
        _require(signature == b"HEAP")
        names = self._bytes(address, size)
        return {names[at : names.index(0, at)]: each for at, each in self._symbols(tree)}

    def locate(self, dataset: int) -> tuple[np.dtype, int, int]:
        """Return an array's type, and the address and the number of its bytes."""
        dtype = None
        for kind, body in self._messages(dataset):
            if kind == _DATATYPE:
                dtype = _dtype_of(body)
            elif kind == _LAYOUT and dtype is not None and body.startswith(_CONTIGUOUS):
                address, size = _PAIR.unpack_from(body, 2)
                return dtype, address, size
        raise _Unusual

    def fill(self, values: np.ndarray, address: int) -> None:
        _require(os.preadv(self._descriptor, [values.data], address) == values.nbytes)


def read_contiguous(
    path: str, groups: Sequence[bytes], offsets: Sequence[int], names: Collection[str]
) -> dict[str, np.ndarray] | None:
    """Join each named array of some groups, flattened. Return None where the library must do it.

    Group i must hold `offsets[i + 1] - offsets[i]` values of each, in the type of the first.
    """
    arrays: dict[str, np.ndarray] = {}
    keys = [(name, name.encode()) for name in names]
    try:
        with open(path, "rb", buffering=0) as stream:  # noqa: PTH123
            file = _File(stream.fileno())
            root = file.links(file.root)
            for group, (start, end) in zip(groups, pairwise(offsets), strict=True):
                links = file.links(root[group.lstrip(b"/")])
                for name, key in keys:
                    dtype, address, size = file.locate(links[key])
                    if name not in arrays:
                        arrays[name] = np.empty(offsets[-1], dtype)
                    values = arrays[name][start:end]
                    _require(values.dtype == dtype and values.nbytes == size)
                    file.fill(values, address)
    except (_Unusual, OSError, KeyError, ValueError, OverflowError, struct.error):
        return None
    return arrays
