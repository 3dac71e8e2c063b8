"""The catalog formats that are known, and which of them a file has."""

from collections.abc import Iterable
from pathlib import Path

from .ahf import Ahf
from .base import CatalogFormat
from .hbt import Hbt
from .hlist import Hlist
from .native import Native
from .rockstar import Rockstar, RockstarText
from .subfind import Subfind
from .yt_halo_catalog import YtHaloCatalog

# Ours comes first, since yt's reader accepts it too.
FORMATS: list[CatalogFormat] = [
    *(Native(), YtHaloCatalog(), Subfind(), Hbt()),
    *(Rockstar(), RockstarText(), Hlist(), Ahf()),
]


def format_of(path: Path) -> CatalogFormat | None:
    """Return the first format that accepts a file."""
    return next((each for each in FORMATS if each.accepts(path)), None) if path.is_file() else None


def catalog_files(paths: Iterable[Path]) -> list[Path]:
    """Return the first file of each of the other programs' catalogs that some files belong to."""
    formats = ((path, format_of(path)) for path in paths)
    return sorted({x.first_file(path) for path, x in formats if x and not isinstance(x, Native)})
