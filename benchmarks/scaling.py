"""What ten times the particles costs, at one resolution, and what a second thread gains."""

from typing import Any

from harness import best_time, extra_bytes, find, report

import yt_halofinders as hf
from yt_halofinders.finders import SNAPSHOT_METHODS

SIDES = 65, 140  # 10.0 times the particles
GALAXIES = 10**5, 10**6


def _compare(method: str, few: Any, many: Any) -> None:
    small, large, alone = (
        best_time(lambda s=source, t=threads: find(s, method, threads=t), repeats=2)
        for source, threads in ((few, 2), (many, 2), (many, 1))
    )
    low, high = (extra_bytes(source, method) * len(source) for source in (few, many))
    remark = f"{large / small:.1f} x the time and {high / low:.1f} x the memory of a tenth"
    report(f"{method}, {len(many)}", large, f"{remark}; {alone / large:.2f} x one thread")


def run() -> None:
    """Print the ratios for mock universes and mock surveys."""
    boxes = [hf.mocks.universe(side, (side / 2, "Mpccm/h")).particles for side in SIDES]
    for method in SNAPSHOT_METHODS:
        _compare(method, *boxes)
    surveys = (
        hf.load_survey(hf.mocks.survey(count, count / 50).table, sky_area=count / 50)
        for count in GALAXIES
    )
    _compare("mitro_survey", *surveys)
