from collections.abc import Iterable

import numpy as np

from .points import PointSet
from .team import Threads
from .window import Window

class Scatter:
    def __init__(
        self,
        particles: PointSet,
        sources: Iterable[int],
        origin: Iterable[float],
        span: Iterable[float],
        mean_mass: float,
        threads: Threads,
    ) -> None: ...
    def census(self, window: Window) -> tuple[int, np.ndarray, np.ndarray]: ...

def survey_axes(
    particles: PointSet, threads: Threads
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
