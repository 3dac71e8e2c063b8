import numpy as np

from .points import PointSet
from .team import Threads

def summarize(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    arms: tuple,
    centres: np.ndarray | None,
    threads: Threads,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
