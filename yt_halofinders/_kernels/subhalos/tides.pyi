import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

def measure_tides(
    particles: PointSet,
    host_rows: np.ndarray,
    host_offsets: np.ndarray,
    rows: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    central_rows: np.ndarray,
    softening: float,
    threads: Threads,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def depths_at(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    groups: np.ndarray,
    places: np.ndarray,
    softening: float,
    threads: Threads,
) -> np.ndarray: ...
