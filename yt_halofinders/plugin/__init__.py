"""Everything that is registered with yt. Importing this package registers it."""

from . import callbacks, catalog_arguments, catalog_dataset, exported_tables, halo_catalog, recipe

__all__ = [
    "callbacks",
    "catalog_arguments",
    "catalog_dataset",
    "exported_tables",
    "halo_catalog",
    "recipe",
]
