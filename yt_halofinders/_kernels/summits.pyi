import numpy as np

from .relief import Relief
from .team import Threads
from .window import Window

def find_summits(
    relief: Relief,
    first: np.ndarray,
    size: np.ndarray,
    floor: float,
    threads: Threads,
    finer: Window | None = None,
    ratios: np.ndarray | None = None,
    reach: int = 0,
    resolution_term: float = 0,
) -> tuple[np.ndarray, np.ndarray]: ...
