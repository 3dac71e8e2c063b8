import numpy as np

from ..core.threads import Threads
from .particle_blocks import ParticleBlocks

class BlockTree:
    def __init__(self, particles: ParticleBlocks, threads: Threads) -> None: ...
    def places(self, slots: np.ndarray, axis: int) -> np.ndarray: ...
    def crowded(
        self, fewest: int, radii: np.ndarray, row_end: int, threads: Threads
    ) -> np.ndarray: ...
