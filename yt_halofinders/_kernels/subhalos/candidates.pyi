import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

NEIGHBOR_COUNT: int
MAX_HOST_SIZE: int

def find_candidates(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    min_size: int,
    min_persistence: float,
    velocity_weight: float,
    threads: Threads,
    reach: float = ...,
) -> tuple[np.ndarray, ...]: ...
