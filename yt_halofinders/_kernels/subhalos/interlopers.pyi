import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

def flag_interlopers(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    may_leave: np.ndarray,
    hosts: np.ndarray,
    centers: np.ndarray,
    host: PointSet,
    softening: float,
    gravity: float,
    hubble_rate: float,
    threads: Threads,
) -> np.ndarray: ...
