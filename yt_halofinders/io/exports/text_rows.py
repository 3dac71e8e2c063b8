"""Columns of numbers as lines of text."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

_ROWS_AT_ONCE = 2**14  # as Python objects
_STYLES = {"f": "%.9g", "U": "%s"}  # nine digits give back any number of single precision


def write_text(
    path: Path,
    header: Iterable[str],
    columns: Iterable[np.ndarray] = (),
    order: np.ndarray | None = None,
    headings: np.ndarray | None = None,
) -> np.ndarray:
    """Write some lines, and then the rows in some order. Return the byte at which each starts.

    `headings` holds text to put at the start of each row that is written.
    """
    arrays = list(columns)
    rows = np.arange(len(arrays[0]) if arrays else 0) if order is None else order
    style = " ".join(_STYLES.get(each.dtype.kind, "%d") for each in arrays) + "\n"
    style = style if headings is None else "%s" + style
    starts = np.empty(len(rows), np.int64)
    with path.open("wb") as stream:
        stream.write("".join(f"{line}\n" for line in header).encode("ascii"))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            pieces = [] if headings is None else [headings[part].tolist()]
            pieces += [each[rows[part]].tolist() for each in arrays]
            lines = list(map(style.__mod__, zip(*pieces, strict=True)))
            starts[part] = np.cumsum([stream.tell(), *map(len, lines[:-1])])
            stream.write("".join(lines).encode("ascii"))
    return starts
