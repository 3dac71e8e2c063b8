import numpy as np

from .points import PointSet
from .team import Threads

def measure_envelopes(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    arms: tuple,
    centres: np.ndarray,
    threads: Threads,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
