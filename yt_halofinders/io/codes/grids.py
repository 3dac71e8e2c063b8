"""The grids of an AMR output that keeps each in an HDF5 group, with the particles that it holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._kernels.amr.leaf_cells import leaf_cells
from ...runtime.ragged import concatenate_ranges, offsets_of


@dataclass(frozen=True)
class Grids:
    """A row for each grid, in the order in which yt reads them. Lengths are in code units.

    A particle's stored mass is a density in its grid's cells. Arrays of cells have x last.
    """

    ptype: str
    paths: list[str]  # "" for a grid that stores nothing
    groups: list[bytes]
    particle_count: np.ndarray
    shape: np.ndarray  # (n, 3), in cells
    left_edge: np.ndarray  # (n, 3)
    cell_width: np.ndarray  # (n, 3)
    parent: np.ndarray  # a row, or -1
    covered: np.ndarray  # (n, 3, 2): the ranges of its parent's cells that it refines
    particle_arrays: frozenset[str]  # their names, which are yt's too
    cell_arrays: frozenset[str]
    gas_fields: Mapping[str, str]  # yt's name to the stored one; empty where there is no gas

    @cached_property
    def _children(self) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.bincount(self.parent + 1, minlength=len(self.parent) + 1)
        return np.argsort(self.parent, kind="stable"), offsets_of(sizes)[1:]

    def leaves(self, rows: np.ndarray, has_centers: bool) -> tuple[np.ndarray, ...]:
        """Return the places of some grids' leaf cells in their arrays, centers and counts."""
        order, offsets = self._children
        sizes, widths = offsets[rows + 1] - offsets[rows], self.cell_width[rows]
        covered = self.covered[order[concatenate_ranges(offsets[rows], sizes)]]
        return leaf_cells(
            self.shape[rows], self.left_edge[rows], widths, covered, offsets_of(sizes), has_centers
        )
