import numpy as np

from .points import PointSet
from .team import Threads

def link_cylinders(
    places: PointSet, cylinders: np.ndarray, min_size: int, threads: Threads
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
