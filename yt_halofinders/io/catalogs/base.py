"""What the catalog format of a program must provide."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.core.threads import Threads
from ...model.families import Family
from ...model.halo_table import HaloTable
from ...model.members import Members


class ListedHalos(NamedTuple):
    """Halos that are known only by their identifiers and their members."""

    identifiers: np.ndarray
    members: Members
    searched: tuple[Family, ...] | None = None  # None if members of every family are listed
    families_share_ids: bool = False
    table: HaloTable | None = None  # whose rows the identifiers are, if there is one

    @classmethod
    def joined(cls, parts: list[tuple[np.ndarray, ...]]) -> "ListedHalos":
        """Put end to end the identifiers, the sizes and the member IDs of several files."""
        empty = np.empty(0, np.int64)
        names, sizes, ids = (np.concatenate([empty, *(x[at] for x in parts)]) for at in range(3))
        return cls(names, Members(sizes, ids))

    def take(self, rows: np.ndarray) -> "ListedHalos":
        """Keep some halos."""
        members = self.members.take(rows, Threads(1))
        return self._replace(identifiers=self.identifiers[rows], members=members)

    def only(self, families: Collection[Family]) -> "ListedHalos":
        """Keep the members of some families, or all if their families are not known."""
        return self._replace(members=self.members.only(families))


class CatalogFormat:
    """The files of one program. A subclass writes `accepts`, and `read` or `read_members`."""

    name: str  # what its files are, as in "a catalog of Rockstar"

    def accepts(self, path: Path) -> bool:
        """Tell whether an existing file is of this format, reading no more than its header."""
        raise NotImplementedError

    def read(self, path: Path, snapshot: Any = None) -> HaloTable:
        """Read the whole catalog. The dataset `snapshot` may supply what the files lack."""
        raise ValueError(
            f"{path} is {self.name}, and not one saved by yt_halofinders. It opens with yt.load, "
            "and match_catalogs reads its members."
        )

    def read_members(
        self, path: Path, snapshot: Any = None, kind: str | None = None
    ) -> ListedHalos | None:
        """Read only the members, or return None if there are none. `kind` is yt's type of halo."""
        members = self.read(path, snapshot).members
        return None if members.ids is None else ListedHalos(np.arange(len(members)), members)

    def write(self, table: HaloTable, path: Path) -> Path:
        """Write a catalog, and return the path that a reader opens."""
        raise ValueError(f"yt_halofinders cannot write {self.name}.")


def numbered_files(path: Path) -> list[Path]:
    """Return name.0.ext, name.1.ext and so on, from any of them. Other files stand alone."""
    stem, *rest = path.name.rsplit(".", 2)
    paths: list[Path] = []
    while len(rest) == 2 and (part := path.with_name(f"{stem}.{len(paths)}.{rest[1]}")).exists():
        paths.append(part)
    return paths if path in paths else [path]
