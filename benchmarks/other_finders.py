"""From a file of 128^3 particles, on one thread, against yt's own finders."""

import yt
from files import box_file, from_file
from harness import best_time, kdcount_time, report
from yt_astro_analysis.halo_analysis.halo_finding.halo_objects import FOFHaloFinder, HOPHaloFinder


def run() -> None:
    """Print each time, and its share of kdcount's."""
    peer, path = kdcount_time(128), box_file(128)

    def show(case: str, seconds: float) -> None:
        report(f"{case}, 128^3, one thread", seconds, f"{seconds / peer:.2f} of kdcount's time")

    for method in ("subhalos", "fast_fof"):
        show(f"{method}, file to saved catalog", from_file(128, method, 1)["seconds"])
    for finder in (FOFHaloFinder, HOPHaloFinder):
        seconds = best_time(lambda each=finder: each(yt.load(path), ptype="PartType1"), repeats=1)
        show(f"yt's {finder.__name__}, file to groups", seconds)
