from .scatter import Scatter
from .team import Threads
from .window import Window

def deposit(
    scatter: Scatter,
    window: Window,
    threads: Threads,
    stamp: tuple[int, list[float], bool] | None = None,
) -> None: ...
