"""Progress bars that appear only when a stage turns out to be long."""

import time
from typing import Any

from yt.funcs import get_pbar

_PATIENCE_SECONDS = 1.0
_BAR_STEPS = 100


class Progress:
    """Call it with the finished share of a loop. A stage of several loops shows a bar for each."""

    def __init__(self, title: str, is_shown: bool) -> None:
        self._title = title
        self._show_at = time.monotonic() + _PATIENCE_SECONDS if is_shown else float("inf")
        self._bar: Any = None
        self._bars_shown = 0
        self._share = 0.0

    def __call__(self, share: float) -> None:
        """Report the finished share of the current loop."""
        if share < self._share:
            self.close(is_done=True)
        self._share = share
        if self._bar is None and time.monotonic() >= self._show_at:
            self._bars_shown += 1
            suffix = f", pass {self._bars_shown}" if self._bars_shown > 1 else ""
            self._bar = get_pbar(self._title + suffix, _BAR_STEPS)
        if self._bar is not None:
            self._bar.update(int(share * _BAR_STEPS))

    def close(self, is_done: bool) -> None:
        """End the current bar, filling it if its loop finished."""
        if self._bar is not None:
            if is_done:
                self._bar.update(_BAR_STEPS)
            self._bar.finish()
            self._bar = None
            self._show_at = time.monotonic() + _PATIENCE_SECONDS
