"""Tables of numbers in text, whose first line names the columns."""

import re
import warnings
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from .base import damaged

_HEAD_BYTES = 2**17
_NUMBER = r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)"


def first_lines(path: Path) -> list[str]:
    """Return the lines at the start of a file, whatever it holds."""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES).decode("ascii", "replace").splitlines()


def comments_of(path: Path) -> str:
    """Return the comments that a file starts with."""
    return "\n".join(takewhile(lambda line: line.startswith("#"), first_lines(path)))


def column_names(comments: str) -> list[str]:
    """Return the names on the first line, without their numbers."""
    words = comments.partition("\n")[0].lstrip("#").split()
    return [name for word in words if (name := re.sub(r"\(\d+\)$", "", word))]


def number_after(pattern: str, text: str) -> float | None:
    """Return the number that follows a pattern, if there is one."""
    match = re.search(rf"{pattern}[ \t]*{_NUMBER}", text, re.MULTILINE)
    return None if match is None else float(match[1])


def require_last_line(path: Path) -> None:
    """Refuse a file that ends within a line, whose last number may have lost digits."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1, 0))
        if file.read() not in (b"", b"\n"):
            raise damaged(path, "its last line has no end")


def load_text(path: Path, dtype: np.dtype, **options: object) -> np.ndarray:
    """Read a whole file's rows. Integers beyond 2^63 wrap to negative values."""
    require_last_line(path)
    fields = [dtype[name] for name in dtype.names or ()] or [dtype]
    wrap = {at: _wrapped for at, each in enumerate(fields) if each.kind == "i"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that it has no rows
        for converters in (None, wrap):
            try:
                how: dict = {"converters": converters, "ndmin": 1, "encoding": "latin-1"}
                return np.asarray(np.loadtxt(path, dtype, **how, **options))  # type: ignore[call-overload]
            except (ValueError, OverflowError) as error:
                reason = ascii(str(error).partition(";")[0][:200])[1:-1]
    raise damaged(path, reason)


def _wrapped(text: str) -> int:
    return (int(text) + 2**63) % 2**64 - 2**63


def read_columns(
    paths: Sequence[Path], names: Sequence[str], integers: re.Pattern[str]
) -> tuple[dict[str, np.ndarray], list[int]]:
    """Return the columns of some files, and how many rows each file has.

    Columns whose names match `integers` are read exactly, if they are written as integers.
    """
    rows = (x.split() for path in paths for x in first_lines(path) if not x.startswith("#"))
    first = next(filter(None, rows), [])
    is_real = [not re.fullmatch(r"[-+]?\d+", each) for each in first] + [False] * len(names)
    kinds = [
        "i8" if integers.fullmatch(x) and not is_real[at] else "f8" for at, x in enumerate(names)
    ]
    parts = [load_text(path, np.dtype([("", each) for each in kinds])) for path in paths]
    table = parts[0] if len(parts) == 1 else np.concatenate(parts)
    columns: dict[str, np.ndarray] = {}
    for at, name in enumerate(names):
        columns[f"{name}_{at}" if name in columns else name] = table[f"f{at}"]
    return columns, list(map(len, parts))
