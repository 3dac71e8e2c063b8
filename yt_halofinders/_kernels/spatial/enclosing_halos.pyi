import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

def enclosing_halos(
    centers: PointSet, radii: np.ndarray, masses: np.ndarray, threads: Threads
) -> tuple[np.ndarray, np.ndarray]: ...
