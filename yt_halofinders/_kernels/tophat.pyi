import numpy as np

from .neighbourhood import MatterIndex
from .team import Threads

def rank_by_density(
    index: MatterIndex, radius: float, heaviest: float, total: float, threads: Threads
) -> tuple[np.ndarray, np.ndarray]: ...
def count_neighbours(index: MatterIndex, radius: float, threads: Threads) -> np.ndarray: ...
