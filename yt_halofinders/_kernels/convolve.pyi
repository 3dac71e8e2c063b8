import numpy as np

from .team import Threads
from .window import Window

def convolve(source: Window, target: Window, taps: list[np.ndarray], threads: Threads) -> None: ...
