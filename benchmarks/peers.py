"""Whole processes on one thread, beside Rockstar and HBT-HERONS where variables name them."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from files import box_file
from harness import BRIEF_VARIABLE, DATA_VARIABLE, report
from other_formats import binary_copy

ROCKSTAR_VARIABLE, HBT_VARIABLE = "YT_HALOFINDERS_ROCKSTAR", "YT_HALOFINDERS_HBT"
COMMAND = Path(sys.executable).with_name("yt-halofinders")
DATA = Path(os.environ.get(DATA_VARIABLE, "")).absolute()
_ROCKSTAR_SETTINGS = 'FILE_FORMAT = "GADGET2"\nGADGET_LENGTH_CONVERSION = {}\nFORCE_RES = {}\n'
_HBT_SETTINGS = """\
SnapshotPath {0}
HaloPath {0}
SubhaloPath .
SnapshotFileBase snapshot
SnapshotFormat gadget4
GroupFileFormat gadget4
MaxSnapshotIndex 23
BoxSize 12000
SofteningHalo 8.33
MaxPhysicalSofteningHalo 8.33
LengthInMpch 0.001
"""
# Linux gives a child its parent's peak memory, so a small process starts each program.
_LAUNCHER = """\
import os, subprocess, sys
job = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(job.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(bool(status))
"""


class Cost(NamedTuple):
    """What a whole process took."""

    cpu: float
    wall: float
    peak: float  # MB

    def __str__(self) -> str:
        return f"{self.wall:.1f} s on the clock, {self.peak:.0f} MB"


def cost_of(words: Sequence[object], settings: str = "") -> Cost:
    """Run a program on one thread, in an empty folder but for a file named `settings`."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "settings").write_text(settings)
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", _LAUNCHER, *map(str, words)],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"{words[0]} failed: {done.stderr[-1000:]}")
        cpu, peak = map(float, done.stdout.split())
        return Cost(cpu, time.perf_counter() - start, peak * 1.024e-3)


def _least(*runs: Callable[[], Cost], repeats: int = 3) -> list[Cost]:
    """Run some programs by turns, and return the cheapest run of each."""
    rounds = [
        [run() for run in runs] for _ in range(1 if BRIEF_VARIABLE in os.environ else repeats)
    ]
    return [min(each) for each in zip(*rounds, strict=True)]


def _compare(case: str, ours: Cost, name: str, theirs: Cost, start: float) -> None:
    report(f"{name}, {case}", theirs.cpu, str(theirs))
    ratios = theirs.cpu / ours.cpu, theirs.cpu / (ours.cpu - start)
    remark = "{}; {:.2f} times as fast, or {:.2f} after imports".format(ours, *ratios)
    report(f"subhalos, {case}", ours.cpu, remark)


def _rockstar(program: str, start: float) -> None:
    cases = {f"{n}^3": (box_file(n), 0.001, 0.5 / 30) for n in (128, 256)}
    with tempfile.TemporaryDirectory() as folder:
        if (zoom := DATA / "zoom/snapshot_035.hdf5").exists():
            cases["the zoom"] = shutil.copy(zoom, folder), 1.0, 0.0015
        for case, (path, length_unit, softening) in cases.items():
            settings = _ROCKSTAR_SETTINGS.format(length_unit, softening)
            ours, theirs = _least(
                partial(cost_of, [COMMAND, "find", path, "--method", "subhalos", "--threads", 1]),
                partial(cost_of, [program, "-c", "settings", binary_copy(path)], settings),
                repeats=1 if case == "256^3" else 3,
            )
            _compare(case, ours, "Rockstar", theirs, start)


def _hbt(program: str, start: float) -> None:
    series = DATA / "gadget4_series"
    ours, theirs = _least(
        partial(cost_of, [COMMAND, "track", *sorted(series.glob("snapshot_*")), "--threads", 1]),
        partial(cost_of, [program, "settings"], _HBT_SETTINGS.format(series)),
    )
    _compare("24 snapshots of 48^3", ours, "HBT-HERONS", theirs, start)


def run() -> None:
    """Print CPU seconds, the time on the clock and the peak memory."""
    yts, helps, start = _least(
        partial(cost_of, [sys.executable, "-c", "import yt"]),
        partial(cost_of, [COMMAND, "--help"]),
        partial(cost_of, [COMMAND, "track", "--help"]),
    )
    report("yt-halofinders --help", helps.cpu, f"{helps.cpu / yts.cpu:.2f} of import yt")
    report("Starting a command, with its imports", start.cpu, str(start))
    for variable, work in ((ROCKSTAR_VARIABLE, _rockstar), (HBT_VARIABLE, _hbt)):
        if program := shutil.which(os.environ.get(variable, "")):
            work(str(Path(program).absolute()), start.cpu)
        else:
            print(f"{variable} names no program, so that peer is left out.")
