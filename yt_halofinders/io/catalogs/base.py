"""What the catalog format of a program must provide."""

import glob
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..._kernels.core.threads import Threads
from ...model.families import Family
from ...model.halo_table import HaloTable
from ...model.members import Members
from ...options import validators
from ..codes.hdf5_errors import obstacle
from ..snapshots.snapshot import Snapshot
from .stored_catalog import StoredCatalog

SUBHALOS = "subhalos"
GROUPS = "groups"
TABLES = SUBHALOS, GROUPS  # the values of the option `table`
_NUMBERED = re.compile(r"(.+)\.(0|[1-9]\d*)\.(\w+)")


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

    @classmethod
    def from_labels(cls, labels: Any, ids: Any) -> "ListedHalos":
        """Gather the particles of each label that is not negative. IDs count from 0 by default."""
        labels = validators.exact_integers("labels", labels)
        ids = np.arange(labels.size) if ids is None else validators.exact_integers("ids", ids)
        if labels.ndim != 1 or ids.shape != labels.shape:
            raise ValueError(
                f"labels and ids must have one shape, (n,): {labels.shape}, {ids.shape}."
            )
        order = np.flatnonzero(labels >= 0)
        order = order[np.argsort(labels[order], kind="stable")]
        names, sizes = np.unique(labels[order], return_counts=True)
        return cls(names, Members(sizes, ids[order]))

    def take(self, rows: np.ndarray) -> "ListedHalos":
        """Keep some halos."""
        members = self.members.take(rows, Threads(1))
        return self._replace(identifiers=self.identifiers[rows], members=members)

    def only(self, families: Collection[Family]) -> "ListedHalos":
        """Keep the members of some families, or all if their families are not known."""
        return self._replace(members=self.members.only(families))


class CatalogFormat:
    """The files of one program. A subclass writes `accepts` and `read_stored`."""

    name: str  # what its files are, as in "a catalog of Rockstar"
    tables: tuple[str, ...] = (SUBHALOS,)  # those that it has

    def accepts(self, path: Path) -> bool:
        """Tell whether an existing file is of this format, reading no more than its header."""
        raise NotImplementedError

    def first_file(self, path: Path) -> Path:
        """Return the file that stands for a catalog, from any of its files."""
        match = _NUMBERED.fullmatch(path.name)
        first = path.with_name(f"{match[1]}.0.{match[3]}") if match else path
        return first if first.is_file() else path

    def snapshots_beside(self, path: Path) -> Iterator[Any]:
        """Open the datasets that may hold the members, if the catalog's own files do not."""
        return iter(())

    def read_stored(
        self, path: Path, snapshot: Snapshot | None = None, table: str | None = None
    ) -> StoredCatalog:
        """Read the whole catalog. The snapshot may supply what the files lack."""
        raise NotImplementedError

    def read_members(
        self, path: Path, snapshot: Any = None, kind: str | None = None
    ) -> ListedHalos | None:
        """Read only the members, or return None if there are none.

        `snapshot` is a dataset, and `kind` is yt's type of halo.
        """
        stored = self.read_stored(path)
        has_members = stored.members.ids is not None
        return ListedHalos(stored.identifiers, stored.members) if has_members else None

    def write(self, table: HaloTable, path: Path) -> Path:
        """Write a catalog, and return the path that a reader opens."""
        raise ValueError(f"yt_halofinders cannot write {self.name}.")


def damaged(path: Path, reason: str) -> ValueError:
    """Return the error for a file that does not hold what it should."""
    return ValueError(f"{path} is damaged or cut short: {reason}. Copy it again.")


def missing_piece(path: Path) -> FileNotFoundError:
    """Return the error for a catalog that lacks one of its files."""
    return FileNotFoundError(f"{path} is missing. Put all files of the catalog in one folder.")


def holds(path: Path, test: Callable[[h5py.File], Any]) -> bool:
    """Tell whether a file is an HDF5 file that passes a test."""
    try:
        with h5py.File(path, "r") as file:
            return bool(test(file))
    except (OSError, AttributeError, KeyError, TypeError, ValueError):
        return False


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open an HDF5 file, and explain a failure to read it."""
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, IndexError, RuntimeError) as error:
        raise obstacle(path, error) or damaged(path, ascii(str(error))[1:-1]) from error


def counted_files(path: Path, count: int) -> list[Path]:
    """Return name.0.ext, name.1.ext and so on, from any of a known number of them."""
    if count <= 1:
        return [path]
    stem = match[1] if (match := _NUMBERED.fullmatch(path.name)) else path.stem
    paths = []
    for number in range(count):
        paths.append(path.with_name(f"{stem}.{number}{path.suffix}"))
        if not paths[-1].is_file():
            raise missing_piece(paths[-1])
    return paths


def numbered_files(path: Path) -> list[Path]:
    """Return those files, up to the last that is there. Other files stand alone."""
    if not (match := _NUMBERED.fullmatch(path.name)):
        return [path]
    others = path.parent.glob(f"{glob.escape(match[1])}.*{glob.escape(path.suffix)}")
    found = (_NUMBERED.fullmatch(each.name) for each in others)
    return counted_files(path, 1 + max(int(x[2]) for x in found if x and x[1] == match[1]))
