import numpy as np

from .relief import Relief
from .team import Threads

def label_ground(
    relief: Relief, summits: np.ndarray, owners: np.ndarray, threads: Threads
) -> tuple[np.ndarray, np.ndarray]: ...
def list_cells(owners: np.ndarray, sizes: np.ndarray) -> np.ndarray: ...
