"""Start scripts on several ranks, which talk over shared memory and loopback only.

YT_HALOFINDERS_TEST_MPIEXEC names another launcher than the environment's own, MPICH's or Open
MPI's. MPI4PY_LIBMPI must then name its library.
"""

import os
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
LOOPBACK = {
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "UCX_TLS": "self,sm",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",  # containers forbid the others
    "OMPI_MCA_oob_tcp_if_include": "lo",
}
# There are more ranks than cores, so those of MPICH that wait must sleep rather than spin.
SLEEP_WHEN_IDLE = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "4",
}
OPEN_MPI_FLAGS = "--oversubscribe", "--allow-run-as-root", "--bind-to", "none"


@cache
def launcher():
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    name = os.environ.get("YT_HALOFINDERS_TEST_MPIEXEC", "mpiexec")
    path = shutil.which(name, path=search)
    assert path, f'{name} is missing. Run pip install ".[dev]".'
    version = subprocess.run([path, "--version"], capture_output=True, text=True, check=True).stdout
    return path, "open-mpi" in version


def mpiexec(ranks, *arguments, timeout=600, **variables):
    path, is_open_mpi = launcher()
    flags = (*OPEN_MPI_FLAGS, "--host", "localhost") if is_open_mpi else ("-hosts", "127.0.0.1")
    paths = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    command = [path, *flags, "-n", str(ranks), sys.executable]
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        env=os.environ | LOOPBACK | SLEEP_WHEN_IDLE | {"PYTHONPATH": paths} | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGTERM)  # the launcher then stops its ranks
            raise AssertionError(f"It hung.\n{process.communicate()[1]}") from None
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def succeed(ranks, *arguments, **keywords):
    result = mpiexec(ranks, *arguments, **keywords)
    assert result.returncode == 0, result.stdout + result.stderr
    return result
