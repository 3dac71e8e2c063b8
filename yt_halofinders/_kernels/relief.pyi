from .team import Threads
from .window import Window

class Relief:
    def __init__(self, window: Window, floor: float, threads: Threads) -> None: ...
