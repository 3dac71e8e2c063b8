from collections.abc import Sequence

import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

OPERATIONS: tuple[str, ...]
MOTIONS: tuple[str, ...]

def reduce_regions(
    points: PointSet,
    centers: np.ndarray,
    edges: np.ndarray,
    members: tuple[np.ndarray, np.ndarray] | None,
    terms: Sequence[tuple[str, str, np.ndarray, np.ndarray | None, np.ndarray]],
    threads: Threads,
    half_depths: np.ndarray | None = None,
    frames: np.ndarray | None = None,
) -> np.ndarray: ...
def list_regions(
    points: PointSet,
    centers: np.ndarray,
    edges: np.ndarray,
    members: tuple[np.ndarray, np.ndarray] | None,
    offsets: np.ndarray,
    threads: Threads,
    half_depths: np.ndarray | None,
) -> np.ndarray: ...
def rank_regions(
    points: PointSet,
    centers: np.ndarray,
    edges: np.ndarray,
    members: tuple[np.ndarray, np.ndarray] | None,
    keys: np.ndarray,
    share: float,
    threads: Threads,
    half_depths: np.ndarray | None,
) -> np.ndarray: ...
def mark_spheres(
    centers: np.ndarray, radii: np.ndarray, scales: np.ndarray, side: int
) -> np.ndarray: ...
def in_marked_cells(
    points: PointSet, mesh: np.ndarray, scales: np.ndarray, side: int
) -> np.ndarray: ...
