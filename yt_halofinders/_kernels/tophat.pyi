import numpy as np

from .neighbourhood import MatterIndex
from .team import Threads

def rank_by_density(
    index: MatterIndex, radius: float, threads: Threads
) -> tuple[np.ndarray, np.ndarray]: ...
