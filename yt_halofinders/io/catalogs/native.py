"""The catalogs that this package saves."""

from pathlib import Path

from ...model.halo_table import HaloTable
from .atomic_write import store
from .base import CatalogFormat
from .format import read_files, read_header


class Native(CatalogFormat):
    """yt's own `halo_catalog` layout, with a record of how the halos were found."""

    name = "a catalog of yt_halofinders"

    def accepts(self, path: Path) -> bool:
        """Look for the record."""
        return read_header(path) is not None

    def read(self, path: Path) -> HaloTable:
        """Read all files of a catalog, from its first."""
        return read_files(path)

    def write(self, table: HaloTable, path: Path) -> Path:
        """Write all files at once. Collective."""
        return store(table, path)
