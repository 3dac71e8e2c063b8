import numpy as np

from ..core.threads import Threads
from .sparse_transform import SparseTransform

def cells_holding(
    transform: SparseTransform, slots: np.ndarray, threads: Threads
) -> np.ndarray: ...
def climb(
    transform: SparseTransform, cells: np.ndarray, is_resumed: bool, floor: float, threads: Threads
) -> tuple[np.ndarray, np.ndarray]: ...
def peak_heights(
    transform: SparseTransform, maxima: np.ndarray, resolution_term: float, threads: Threads
) -> np.ndarray: ...
def highest_near(
    transform: SparseTransform, cells: np.ndarray, reach: int, threads: Threads
) -> np.ndarray: ...
