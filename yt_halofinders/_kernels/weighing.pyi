import numpy as np

from .neighbourhood import MatterIndex
from .team import Threads

def overdensity_masses(
    index: MatterIndex,
    centres: np.ndarray,
    particle_masses: np.ndarray,
    guesses: np.ndarray,
    densities: np.ndarray,
    coarse_mass: float,
    threads: Threads,
) -> tuple[np.ndarray, np.ndarray]: ...
