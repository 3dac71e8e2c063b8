"""Measure imported catalogs under MPI. Run it with the folder of data and an output folder."""

import sys
from pathlib import Path

import yt

import yt_halofinders as hf
from tests.importing.plain_reads import CASES

NAMES = "arepo", "hbt", "ahf", "hlist"


def measured(data, name):
    path, snapshot = (data / each for each in CASES[name][:2])
    halos = hf.load_catalog(path, source=snapshot if name in ("arepo", "hbt") else None)
    return hf.measure(snapshot, halos, ["r200c"], properties="all", threads=1)


if __name__ == "__main__":
    yt.set_log_level("error")
    yt.enable_parallelism()
    for name in NAMES:
        measured(Path(sys.argv[1]), name).save(sys.argv[2], name)
