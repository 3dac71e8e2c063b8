"""From file to saved catalog in a fresh process, against kdcount and yt's own finder."""

import tempfile

import yt
from files import METHODS_IN_3D, box_file, describe, from_file
from harness import THREADS, best_time, kdcount_time, report


def _against_yt() -> None:
    from yt_astro_analysis.halo_analysis import HaloCatalog

    def create(method: str, **options: object) -> None:
        with tempfile.TemporaryDirectory() as folder:
            HaloCatalog(
                data_ds=yt.load(box_file(128)),
                finder_method=method,
                finder_kwargs={"ptype": "PartType1", **options},
                output_dir=folder,
            ).create()

    peer = best_time(lambda: create("fof"), repeats=1)
    ours = best_time(lambda: create("fast_fof", threads=THREADS, progress=False))
    report("HaloCatalog, yt's FOFHaloFinder, 128^3", peer)
    report("HaloCatalog, fast_fof, 128^3", ours, f"{peer / ours:.0f} x as fast")


def run() -> None:
    """Print each method's time, memory and gain from threads on the 256^3 box."""
    peer = kdcount_time(256)
    for method in METHODS_IN_3D:
        one, two = (from_file(256, method, 1, threads) for threads in (1, THREADS))
        seconds = two["seconds"]
        ratios = (
            f"{seconds / peer:.2f} of kdcount's time; {one['seconds'] / seconds:.2f} x one thread"
        )
        report(f"{method}, 256^3 from file", seconds, f"{ratios}; {describe(two)}")
    _against_yt()
