import numpy as np

from .neighbourhood import MatterIndex
from .points import PointSet
from .team import Threads

def grow_spheres(
    index: MatterIndex,
    order: np.ndarray,
    head: int,
    density: float,
    softening: float,
    min_size: int,
    threads: Threads,
) -> tuple[np.ndarray, np.ndarray]: ...
def keep_distinct(centres: PointSet, radii: np.ndarray, threads: Threads) -> np.ndarray: ...
