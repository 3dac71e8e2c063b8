"""cwt at the size and settings of its paper: 512^3 particles, and grids of up to 1150^3."""

import numpy as np
from harness import best_time, find, peak_bytes, report, tiled_box


def run() -> None:
    """Print the time, and the peak memory with the input."""
    particles, scales = tiled_box(512).particles(), np.geomspace(1.3, 3.7, 20) - 1.2
    seconds = best_time(lambda: find(particles, "cwt", scales=scales), repeats=1)
    report("cwt, the paper's settings, 512^3", seconds, f"{peak_bytes() / 1e9:.1f} GB in all")
