from collections.abc import Sequence

import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

OPERATIONS: tuple[str, ...]

def reduce_regions(
    points: PointSet,
    centers: np.ndarray,
    edges: np.ndarray,
    members: tuple[np.ndarray, np.ndarray] | None,
    terms: Sequence[tuple[str, np.ndarray, np.ndarray | None, np.ndarray]],
    threads: Threads,
) -> np.ndarray: ...
def mark_spheres(
    centers: np.ndarray, radii: np.ndarray, scales: np.ndarray, side: int
) -> np.ndarray: ...
def in_marked_cells(
    points: PointSet, mesh: np.ndarray, scales: np.ndarray, side: int
) -> np.ndarray: ...
