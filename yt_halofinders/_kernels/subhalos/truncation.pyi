import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

def truncate(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    cores: np.ndarray,
    min_densities: np.ndarray,
    softening: float,
    gravity: float,
    hubble_rate: float,
    threads: Threads,
) -> np.ndarray: ...
