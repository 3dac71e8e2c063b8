import numpy as np

from .points import PointSet
from .team import Threads

def link(
    particles: PointSet,
    arms: tuple,
    min_size: int,
    threads: Threads,
    first_ghost: int | None = None,
    hubs: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]: ...
