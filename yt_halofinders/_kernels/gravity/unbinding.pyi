import numpy as np

from ..core.points import PointSet
from ..core.threads import Threads

def potentials(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    softening: float,
    threads: Threads,
    depths: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]: ...
def unbind(
    particles: PointSet,
    rows: np.ndarray,
    offsets: np.ndarray,
    softening: float,
    gravity: float,
    hubble_rate: float,
    is_spherical: bool,
    min_size: int,
    threads: Threads,
    most_bound: np.ndarray | None = None,
    attached: tuple[np.ndarray, int, int, int] | None = None,
    energies: np.ndarray | None = None,
    max_removed: float = 1,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
