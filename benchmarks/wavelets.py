"""The wavelet finders against kdcount's linking."""

import numpy as np
from harness import extra_bytes, kdcount_time, report, tiled_box, time_finder


def run() -> None:
    """Print the times on the 128^3 box."""
    peer, box = kdcount_time(128), tiled_box(128)
    authors = {"scales": (np.geomspace(1.5, 3.7, 16) - 1.2) / 4, "n_min": 38}
    for case, data, method, options in [
        ("cwt, the authors' settings, 128^3", box, "cwt", authors),
        ("cwt, defaults, 128^3", box, "cwt", {}),
        ("cwt2d, defaults, 300,000", box.slab(300_000), "cwt2d", {}),
    ]:
        particles = data.particles()
        seconds = time_finder(particles, method, **options)
        memory = extra_bytes(particles, method, **options) * len(particles) / 1e9
        report(case, seconds, f"{seconds / peer:.2f} of kdcount's time, {memory:.2f} GB")
