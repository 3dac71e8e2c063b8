import numpy as np

from ..core.threads import Threads
from .sparse_transform import SparseTransform

def grow_islands(
    transform: SparseTransform, maxima: np.ndarray, reach: np.ndarray, threads: Threads
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
