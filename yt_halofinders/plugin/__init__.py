"""Everything that is registered with yt. Importing this package registers it."""

from . import catalog_dataset, halo_catalog

__all__ = ["catalog_dataset", "halo_catalog"]
