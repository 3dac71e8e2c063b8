"""Go from a file to a saved catalog in this process, or on these ranks, and print the cost."""

import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yt
from harness import peak_bytes

import yt_halofinders as hf
from yt_halofinders._kernels.core import paging
from yt_halofinders.parallel.mpi import current_communicator
from yt_halofinders.runtime.cpu_count import is_launched_by_mpi
from yt_halofinders.runtime.memory import release_freed


def _resident_bytes() -> int:
    release_freed()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


if __name__ == "__main__":
    snapshot, small_snapshot, method, options = sys.argv[1:]
    yt.set_log_level("error")
    if is_launched_by_mpi():
        yt.enable_parallelism()
    ranks = current_communicator()
    yt.load(small_snapshot)  # imports every frontend, which belongs to the interpreter's own cost
    with tempfile.TemporaryDirectory(dir=Path(snapshot).parent) as folder:
        interpreter = ranks.max(peak_bytes())
        start, start_cpu = time.perf_counter(), time.process_time()
        heard = [start]  # the times at which Ctrl-C would have been answered
        if ranks.size == 1:
            signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
            signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
        halos = hf.find_halos(yt.load(snapshot), method, progress=False, **json.loads(options))
        halos.save(folder)
        signal.setitimer(signal.ITIMER_REAL, 0)
        cost = {
            "deaf": np.diff(heard).max(initial=0),
            "seconds": time.perf_counter() - start,
            "cpu": time.process_time() - start_cpu,
            "scratch": paging.stored_bytes()[1],
            "regions": halos.options.get("regions", 1),
            "peak": int(ranks.max(peak_bytes())),
            "kept": int(ranks.max(_resident_bytes())),
            "interpreter": int(interpreter),
            "sent": ranks.sum(getattr(ranks, "bytes_sent", 0)),
            "halos": len(halos),
            "members": int(halos["particle_number"].sum()),
        }
    if ranks.is_root:
        print(json.dumps(cost))
