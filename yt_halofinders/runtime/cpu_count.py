"""How many threads a process may run, so that it and its fellow ranks fit the job's cores."""

import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from .._kernels.core.threads import Threads
from .cgroups import group_folders

# What launchers call the number of ranks on this machine.
_LOCAL_COUNTS = (
    "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "PMI_LOCAL_SIZE",
)
_TOTAL_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_measured_share: list[int] = []


def own_cores() -> frozenset[int]:
    """Return the cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def _first_number(*names: str) -> int | None:
    found = (re.match(r"\d+", os.environ.get(name, "")) for name in names)
    return next((int(match[0]) for match in found if match), None)


def _job_limit() -> int:
    """Return the CPUs that a cgroup's quota or Slurm allows the whole job on this machine."""
    limits = [_first_number("SLURM_CPUS_ON_NODE") or sys.maxsize]
    for folder in group_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or a quota of "max"
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                limits += [math.ceil(quota / period)] if quota > 0 else []
    return min(limits)


def _is_in_slurm_shell() -> bool:
    """Tell whether this runs in the shell of ``srun --pty``, which counts tasks that do not."""
    if "SLURM_PTY_PORT" not in os.environ or _first_number("SLURM_PROCID"):
        return False
    if _first_number(*_LOCAL_COUNTS):  # mpiexec has been started from that shell
        return False
    # The tasks of a further srun inherit those variables, but have no terminal.
    if task := _first_number("SLURM_TASK_PID"):
        with suppress(OSError):
            status = Path(f"/proc/{task}/stat").read_text().rpartition(")")[2].split()
            parent, terminal = status[1], status[4]
            is_slurms = Path(f"/proc/{parent}/comm").read_text().startswith("slurmstepd")
            return task != os.getpid() and not (is_slurms and terminal == "0")
    return True


def is_launched_by_mpi() -> bool:
    """Tell, without starting MPI, whether a launcher has started several ranks."""
    return (_first_number(*_TOTAL_COUNTS, *_LOCAL_COUNTS) or 1) > 1 and not _is_in_slurm_shell()


def note_node_ranks(cores_of_ranks: list[frozenset[int]]) -> None:
    """Record the cores of every rank on this machine, this one included."""
    ours = own_cores()
    neighbors = sum(bool(ours & theirs) for theirs in cores_of_ranks)
    _measured_share[:] = [min(len(ours) // neighbors, _job_limit() // len(cores_of_ranks))]


def fair_share() -> int | None:
    """Return this rank's share of the cores, or None outside MPI."""
    if _measured_share:
        return max(_measured_share[0], 1)
    if not is_launched_by_mpi():
        return None
    local = _first_number(*_LOCAL_COUNTS)
    if local is None and (allotted := _first_number("SLURM_CPUS_PER_TASK")):
        return min(allotted, len(own_cores()), _job_limit())
    local = local or _first_number("SLURM_STEP_TASKS_PER_NODE", *_TOTAL_COUNTS)
    return max(min(len(own_cores()), _job_limit()) // (local or 1), 1)


def default_threads() -> int:
    """Return all cores or OMP_NUM_THREADS, but no more than the job's limit or a rank's share."""
    limits = Threads().count, _job_limit(), _first_number("SLURM_CPUS_PER_TASK"), fair_share()
    return min(filter(None, limits))
