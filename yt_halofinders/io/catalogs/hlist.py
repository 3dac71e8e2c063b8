"""The catalogs that Consistent Trees writes for each snapshot, `hlist_*.list`."""

from pathlib import Path

import numpy as np

from ...model import papers
from ...model.members import Members
from ..snapshots.snapshot import Snapshot
from . import rockstar_columns as columns
from .base import CatalogFormat
from .stored_catalog import StoredCatalog, rows_of_identifiers
from .text_tables import column_names, comments_of, first_lines, number_after, read_columns


def _not_one_snapshot(path: Path) -> ValueError:
    return ValueError(
        f"{path} holds the halos of many snapshots, and a catalog is of one. Load one of the "
        "files hlist_*.list, or open the trees with ytree."
    )


class Hlist(CatalogFormat):
    """Rockstar's halos with their parents and histories, but no members."""

    name = "an hlist of Consistent Trees"

    def accepts(self, path: Path) -> bool:
        """Look for the first columns, which the tree files have too."""
        return [x.lower() for x in column_names(comments_of(path))[:2]] == ["scale", "id"]

    def first_file(self, path: Path) -> Path:
        """There is one file. The number in its name is the scale factor."""
        return path

    def read_stored(
        self, path: Path, snapshot: Snapshot | None = None, table: str | None = None
    ) -> StoredCatalog:
        """Go by the columns' names, since they differ between versions."""
        if any(line.startswith("#tree ") for line in first_lines(path)):
            raise _not_one_snapshot(path)
        comments = comments_of(path)
        read, _ = read_columns([path], column_names(comments), columns.INTEGERS)
        scales, identifiers = list(read.values())[:2]
        if (scales != scales[:1]).any():
            raise _not_one_snapshot(path)
        scale_factor = float(scales[0]) if len(scales) else number_after("hlist_", path.name)
        stored = columns.with_units(read)
        mass = columns.bound_mass_column(stored, path)
        return StoredCatalog(
            "consistent_trees",
            columns.header_of(comments, scale_factor),
            identifiers.astype(np.int64),
            stored,
            {"particle_mass": stored[mass]} | columns.place_and_motion(stored, path),
            "phase_space_peak",
            Members(np.zeros(len(scales), np.int64)),
            parents=rows_of_identifiers(identifiers, read[columns.required(stored, "pid", path)]),
            mass_column=mass,
            counts_from_corner=True,
            papers=[papers.BEHROOZI_2013, papers.BEHROOZI_2013_TREES],
        )
