"""Tell sources apart, so that ranks can check that they all have the same."""

import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..model.particles import Particles
from ..model.survey import Survey
from ..options.options import as_plain
from ..options.validators import as_native
from ..runtime.communicator import Communicator
from .snapshots.container_parts import describe
from .snapshots.files import source_id_of
from .sources import has_dataset

_ROWS_COPIED = 2**16  # strided arrays are copied a piece at a time


def _contents(value: Any) -> list[Any]:
    """Return what a source or a collection holds in memory."""
    if isinstance(value, Particles):
        arrays = value._position, value._mass, value._velocity, value._ids, value._fields
        sizes = np.array([value._units.length, value._units.mass, value._units.velocity])
        return [*arrays, sizes, value._box_size, value._left_edge, value._other_matter]
    if isinstance(value, Survey):
        return [value._reading.galaxies, value._reading.ids]
    if isinstance(value, YTDataContainer):
        return [value.ds] if has_dataset(value) else []
    if isinstance(value, Dataset):
        sizes = np.array([value.quan(1, unit).in_cgs().d for unit in ("code_length", "code_mass")])
        return [sizes, value.stream_handler.fields if hasattr(value, "stream_handler") else None]
    if isinstance(value, Mapping):
        return [value[key] for key in sorted(value, key=str)]
    return list(value) if isinstance(value, list | tuple) else []


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield np.atleast_1d(np.asarray(value))
    for each in _contents(value):
        yield from _arrays_in(each)


def checksum(*values: Any) -> str:
    """Return a checksum of all the arrays of numbers in some sources or options."""
    total = 0
    for array in _arrays_in(values):
        if array.dtype.kind in "biuf":
            for start in range(0, len(array), _ROWS_COPIED):
                total = zlib.crc32(array[start : start + _ROWS_COPIED].tobytes(), total)
    return f"{total:08x}"


def describe_source(source: Any) -> str:
    """Name a source, in a way that tells it from most others."""
    if isinstance(source, YTDataContainer) and has_dataset(source):
        return f"{describe(source)} of {describe_source(source.ds)}"
    if isinstance(source, Dataset):
        return f"{source} {source_id_of(source).identity[:8]}".strip()
    return repr(source) if isinstance(source, Particles | Survey) else type(source).__name__


def require_same_call(
    source: Any,
    method: str,
    given: Mapping[str, Any],
    comm: Communicator,
    function: str = "find_halos",
) -> None:
    """Refuse ranks that are at different work, whose particles would be mixed."""
    if comm.size == 1:
        return
    options = {
        name: as_native(name, given[name])
        for name in sorted(given)
        if name not in ("threads", "progress")
    }
    call = f"{describe_source(source)}, {method!r}, {as_plain(options)}"
    call += f", values with checksum {checksum(source, options)}"
    calls = comm.allgather(re.sub(r" at 0x\w+", "", call))
    if (other := next((rank for rank, each in enumerate(calls) if each != calls[0]), 0)) > 0:
        raise ValueError(
            f"Every rank must give {function} the same source and options, but rank 0 has "
            f"({calls[0]}) and rank {other} has ({calls[other]}). Data in memory must be whole on "
            "each rank. To give ranks work of their own, loop with yt.parallel_objects or a "
            "series' piter()."
        )
