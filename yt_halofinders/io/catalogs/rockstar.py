"""Rockstar's binary catalogs, `halos_*.bin`."""

from pathlib import Path
from typing import Any

import numpy as np
from yt.frontends.rockstar.definitions import halo_dts, header_dt
from yt.utilities.fortran_utils import read_cattrs

from .base import CatalogFormat, ListedHalos, numbered_files

_MAGIC = np.uint64(0xFADEDACEC0C0D0D0).tobytes()


class Rockstar(CatalogFormat):
    """Each file has a header, its halos, and then their members' IDs."""

    name = "a catalog of Rockstar"

    def accepts(self, path: Path) -> bool:
        """Look for the number that starts the header."""
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC

    def read_members(
        self, path: Path, snapshot: Any = None, kind: str | None = None
    ) -> ListedHalos | None:
        """Read each file once. yt would search the whole list for each halo."""
        parts: list[tuple[np.ndarray, ...]] = []
        for part in numbered_files(path):
            with part.open("rb") as file:
                header = read_cattrs(file, header_dt, "=")
                halos = np.fromfile(file, halo_dts[header["format_revision"]], header["num_halos"])
                ids = np.fromfile(file, np.int64)
            if len(halos) < header["num_halos"] or len(ids) not in (0, halos["num_p"].sum()):
                raise OSError(f"{part} is damaged or cut short. Copy it again.")
            if len(halos) and not len(ids):
                return None
            parts.append((halos["particle_identifier"], halos["num_p"], ids))
        return ListedHalos.joined(parts)
