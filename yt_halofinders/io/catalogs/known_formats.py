"""The catalog formats that are known, and which of them a file has."""

from pathlib import Path

from .base import CatalogFormat
from .native import Native
from .rockstar import Rockstar
from .subfind import Subfind
from .yt_halo_catalog import YtHaloCatalog

# Ours comes first, since yt's reader accepts it too.
FORMATS: list[CatalogFormat] = [Native(), Rockstar(), Subfind(), YtHaloCatalog()]


def format_of(path: Path) -> CatalogFormat | None:
    """Return the first format that accepts a file."""
    return next((each for each in FORMATS if each.accepts(path)), None) if path.is_file() else None
