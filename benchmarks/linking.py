"""fast_fof and MITRO's linking against kdcount."""

from dataclasses import replace

import numpy as np
from harness import SPACING, Box, extra_bytes, kdcount_time, report, tiled_box, time_finder


def _with_clump(box: Box) -> Box:
    """Move half of all particles to within one linking length of each other."""
    position = box.position.copy()
    position[::2] = np.random.default_rng(0).uniform(0, 0.11 * SPACING, position[::2].shape)
    return replace(box, position=position)


def run() -> None:
    """Print the times and memory on the 256^3 box."""
    peer, box = kdcount_time(256), tiled_box(256)
    # Masses span 10^6, evenly in the logarithm, so arms span 100. The mean density is kept.
    mass = 10 ** np.random.default_rng(0).uniform(0, 6, len(box.ids))
    cases = {
        "fast_fof": (box, "fast_fof"),
        "fast_fof, shuffled": (box.shuffled(), "fast_fof"),
        "fast_fof, float64": (replace(box, position=box.position.astype(float)), "fast_fof"),
        "fast_fof, half in one linking length": (_with_clump(box), "fast_fof"),
        "mitro, equal masses": (box, "mitro"),
        "mitro, arms spanning 100": (replace(box, mass=mass * box.mass / mass.mean()), "mitro"),
    }
    for case, (data, method) in cases.items():
        particles = data.particles()
        seconds = time_finder(particles, method, properties="basic")
        memory = extra_bytes(particles, method, properties="basic")
        report(case, seconds, f"{peer / seconds:.1f} x kdcount's speed, {memory:.0f} B a particle")
    smaller = time_finder(_with_clump(tiled_box(128)).particles(), "fast_fof", properties="basic")
    report("fast_fof, half in one linking length, 128^3", smaller)
