import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

def find_captors(
    particles: PointSet,
    host_rows: np.ndarray,
    host_offsets: np.ndarray,
    rows: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    central_rows: np.ndarray,
    radii: np.ndarray,
    softening: float,
    gravity: float,
    hubble_rate: float,
    threads: Threads,
) -> np.ndarray: ...
