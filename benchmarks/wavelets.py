"""The wavelet finders against kdcount's linking, and on a zoom run against `subhalos`."""

import os
from pathlib import Path

import numpy as np
from harness import DATA_VARIABLE, extra_bytes, kdcount_time, report, tiled_box, time_finder

import yt_halofinders as hf


def _zoom() -> None:
    path = Path(os.environ.get(DATA_VARIABLE, "")) / "zoom/snapshot_035.hdf5"
    if not path.exists():
        print(f"{DATA_VARIABLE} is not set, so the zoom is left out.")
        return
    snapshot = hf.load_snapshot(path)
    peer, plain = (time_finder(snapshot, method) for method in ("subhalos", "cwt"))
    report("cwt, the zoom", plain, f"{plain / peer:.1f} x subhalos")
    nested = time_finder(snapshot, "cwt", substructure=True)
    report("cwt, the zoom, substructure=True", nested, f"{nested / plain:.1f} x without")


def run() -> None:
    """Print the times on the 128^3 box and on the zoom."""
    peer, box = kdcount_time(128), tiled_box(128)
    authors = {"scales": (np.geomspace(1.5, 3.7, 16) - 1.2) / 4, "n_min": 38}
    for case, data, method, options in [
        ("cwt, the authors' settings, 128^3", box, "cwt", authors),
        ("cwt, defaults, 128^3", box, "cwt", {}),
        ("cwt, substructure=True, 128^3", box, "cwt", {"substructure": True}),
        ("cwt2d, defaults, 300,000", box.slab(300_000), "cwt2d", {}),
    ]:
        particles = data.particles()
        seconds = time_finder(particles, method, **options)
        memory = extra_bytes(particles, method, **options) * len(particles) / 1e9
        report(case, seconds, f"{seconds / peer:.2f} of kdcount's time, {memory:.2f} GB")
    _zoom()
