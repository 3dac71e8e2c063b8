"""The catalogs that yt's own finders and its `HaloCatalog` save."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...options import validators
from ...runtime.ragged import concatenate_ranges
from .base import CatalogFormat, ListedHalos, numbered_files

_MEMBER_ARRAYS = "particle_identifier", "particle_number", "particle_index_start", "particles/ids"


class YtHaloCatalog(CatalogFormat):
    """An HDF5 file for each rank that wrote it."""

    name = "a halo catalog of yt's"

    def accepts(self, path: Path) -> bool:
        """Look for yt's label."""
        try:
            with h5py.File(path, "r") as file:
                return file.attrs.get("data_type") in ("halo_catalog", b"halo_catalog")
        except OSError:
            return False

    def read_members(
        self, path: Path, snapshot: Any = None, kind: str | None = None
    ) -> ListedHalos | None:
        """Read the IDs as integers. yt would round those beyond 2^53."""
        parts: list[tuple[np.ndarray, ...]] = []
        for part in numbered_files(path):
            with h5py.File(part, "r") as file:
                if file.attrs.get("num_halos") == 0:
                    continue
                if "particles/ids" not in file:
                    return None
                names, sizes, starts, ids = (
                    validators.exact_integers(f"{x} in {part}", file[x][()]) for x in _MEMBER_ARRAYS
                )
            parts.append((names, sizes, ids[concatenate_ranges(starts, sizes)]))
        return ListedHalos.joined(parts)
