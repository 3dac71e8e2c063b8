import numpy as np

from ..core.threads import Threads
from .block_tree import BlockTree
from .grid_patch import GridPatch

MOST_TAPS: int
BRICK_SHAPE: tuple[int, int, int]

class SparseTransform:
    def __init__(self, tree: BlockTree) -> None: ...
    def reset(self, whole: GridPatch, taps: list[np.ndarray] | None) -> None: ...
    def bricks(self, are_used: bool) -> np.ndarray: ...
    def prepare(self, cells: np.ndarray, reach: np.ndarray, threads: Threads) -> None: ...
