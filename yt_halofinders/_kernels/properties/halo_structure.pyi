import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

def measure_structure(
    particles: PointSet,
    centers: np.ndarray,
    edges: np.ndarray,
    members: tuple[np.ndarray, np.ndarray] | None,
    threads: Threads,
    whole_halos: tuple[np.ndarray, np.ndarray, float] | None = None,
    half_depths: np.ndarray | None = None,
    fits_shapes: bool = True,
) -> np.ndarray: ...
