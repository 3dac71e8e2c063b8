"""Merger trees in the formats of other programs."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...model.halo_table import HaloTable
from ...options import validators
from .consistent_trees import write_consistent_trees, write_rockstar_series
from .lhalotree import write_lhalotree

TREE_FORMATS = {
    "consistent-trees": write_consistent_trees,
    "lhalotree": write_lhalotree,
    "rockstar": write_rockstar_series,
}


def export_trees(
    tables: Sequence[HaloTable], folder: str | os.PathLike[str], layout: Any, overwrite: Any
) -> Path:
    """Write linked catalogs. Return the path that a reader opens."""
    write = TREE_FORMATS[validators.one_of(*TREE_FORMATS)("format", layout)]
    return write(tables, Path(folder).expanduser(), validators.boolean("overwrite", overwrite))
