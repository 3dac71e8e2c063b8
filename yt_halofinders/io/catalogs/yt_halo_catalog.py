"""The catalogs that yt's own finders and its `HaloCatalog` save."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...cosmology.units import is_plain_unit
from ...options import validators
from ...runtime.ragged import concatenate_ranges
from .base import CatalogFormat, ListedHalos, damaged, numbered_files, reading

_MEMBER_ARRAYS = "particle_identifier", "particle_number", "particle_index_start", "particles/ids"


def check_units(path: Path) -> None:
    """Refuse text that yt or unyt would run as code, on taking it for a unit."""
    texts: list[Any] = []

    def collect(_: str, item: Any) -> None:
        texts.extend(value for name, value in item.attrs.items() if name.endswith("units"))

    for part in numbered_files(path):
        with reading(part) as file:
            collect("", file)
            file.visititems(collect)
            registry = json.loads(file.attrs.get("unit_registry_json", "{}"))
        texts.extend(entry[1] for entry in registry.values())  # the dimensions
        if not all(is_plain_unit(x.decode() if isinstance(x, bytes) else str(x)) for x in texts):
            raise damaged(part, "it has a unit that is not one")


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
