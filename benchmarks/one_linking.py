"""Link saved catalogs in this process, or on these ranks, and print the largest rank's memory."""

import json
import sys
import tempfile
import zlib
from pathlib import Path

import yt
from harness import peak_bytes

from yt_halofinders import build_trees, load_trees
from yt_halofinders.parallel.mpi import current_communicator
from yt_halofinders.runtime.cpu_count import is_launched_by_mpi

if __name__ == "__main__":
    saves, *catalogs = sys.argv[1:]
    yt.set_log_level("error")
    if is_launched_by_mpi():
        yt.enable_parallelism()
    ranks = current_communicator()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = peak_bytes()
    trees = build_trees(catalogs, threads=1, progress=False)
    if int(saves):
        with tempfile.TemporaryDirectory() as folder:
            load_trees(trees.save(folder)).main_branch(0)
    cost = {
        "growth": int(ranks.max(peak_bytes() - before)),
        "peak": int(ranks.max(peak_bytes())),
        "links": zlib.crc32(trees.catalogs[0]["descendant_identifier"].d.tobytes()),
    }
    if ranks.is_root:
        print(json.dumps(cost))
