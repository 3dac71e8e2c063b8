"""The public catalog, and its halos."""

from .catalog import Catalog
from .columns import column_name
from .halo import Halo
from .loading import load_catalog

__all__ = ["Catalog", "Halo", "column_name", "load_catalog"]
