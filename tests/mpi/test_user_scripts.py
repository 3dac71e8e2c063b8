"""Scripts, HaloCatalog and the command under mpiexec, and what happens when a rank fails."""

import os
import shutil
from pathlib import Path

import pytest
import yt

import yt_halofinders as hf
from tests.support.helpers import ENZO, assert_same_catalog, with_pipeline, write_gadget, zoom
from tests.support.mpi_runner import mpiexec, succeed
from yt_halofinders.runtime import cpu_count

SCRIPTS = "-m", "tests.mpi.user_scripts"
FIND = "-m", "yt_halofinders", "find"


@pytest.fixture
def series(tmp_path):
    mocks = [hf.mocks.universe(20, (10, "Mpccm/h"), seed=seed) for seed in range(3)]
    return [write_gadget(tmp_path / f"snap_{at}.hdf5", mock) for at, mock in enumerate(mocks)]


def assert_series_saved(series, folder, ending=""):
    assert len(list(folder.iterdir())) == len(series)
    for at, path in enumerate(series):
        saved = hf.load_catalog(folder / f"snap_{at}{ending}")
        assert_same_catalog(saved, hf.find_halos(yt.load(path), "mitro"), 1e-6)


@pytest.mark.slow
def test_scripts(series, tmp_path):
    write_gadget(tmp_path / "zoom.hdf5", zoom())
    scripts = "queries", "shares_are_balanced", "errors_reach_every_rank", "medians"
    scripts += "different_calls_are_refused", "the_root_reads_a_box_that_has_no_index"
    scripts += "halo_catalogs", "filters_of_a_saved_catalog", "selections"
    assert succeed(3, *SCRIPTS, tmp_path, *scripts).stdout.count("passed") == len(scripts)
    for folder in ("auto", "2", "piter"):
        assert_series_saved(series, tmp_path / folder)
    with_pipeline(yt.load(series[0]), tmp_path / "alone").create()
    shared, alone = (hf.load_catalog(tmp_path / name) for name in ("pipeline", "alone"))
    assert 3 < len(alone) < len(hf.find_halos(yt.load(series[0]), "so"))
    assert_same_catalog(shared, alone, 1e-6)


@pytest.mark.slow
def test_columns_that_stay_spread(tmp_path):
    scripts = "sorting", "chains_of_overlapping_spheres", "the_files_are_the_same"
    scripts += (
        "a_catalog_works_as_a_table",
        "ranks_that_differ_are_refused",
        "halo_catalogs_take_it",
    )
    scripts += "measuring", "one_galaxy", "tracking"
    last = "the_root_alone_reads"
    result = mpiexec(3, "-m", "tests.mpi.spread_columns", tmp_path, *scripts, last, timeout=300)
    assert result.stdout.count("passed") == len(scripts), result.stderr
    assert result.returncode != 0
    assert "waits for a rank that has ended" in result.stderr


@pytest.mark.slow
def test_a_long_message_and_then_a_failure_that_the_others_cannot_see(tmp_path):
    scripts = "over_two_gigabytes", "one_fails_while_others_are_stuck"
    result = mpiexec(2, *SCRIPTS, tmp_path, *scripts, timeout=200)
    assert "passed over_two_gigabytes" in result.stdout
    assert result.returncode != 0
    assert "the disk is on fire" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_the_command(series, tmp_path, jobs):
    pattern, output = tmp_path / "snap_*", tmp_path / "out"
    result = succeed(3, *FIND, pattern, "--output", output, "--jobs", jobs, "--export", "csv")
    assert result.stdout.count("Saved") == 2 * len(series)
    expected = hf.load_catalog(output / "snap_0_mitro")
    assert str(expected) in result.stdout
    exported = Path(expected.export(tmp_path / "expected.csv"))
    assert next(output.glob("snap_0*/*.csv")).read_text() == exported.read_text()
    assert_series_saved(series, output, "_mitro")


@pytest.mark.slow
def test_the_command_reports_one_jobs_error_once(series, tmp_path):
    (tmp_path / "snap_1.hdf5").write_text("not a snapshot")
    result = mpiexec(2, *FIND, *series, "--output", tmp_path / "out", "--jobs", 2, timeout=200)
    assert result.returncode != 0
    assert result.stderr.count("does not know the format") == 1


def test_the_command_ends_in_few_words_when_yt_keeps_the_others_waiting(data, tmp_path):
    folder = shutil.copytree((data / ENZO).parent, tmp_path / "cut", copy_function=shutil.copyfile)
    for path in folder.glob("*.cpu*"):
        os.truncate(path, 100_000)
    script = "from yt_halofinders import cli, parallel; parallel.mpi.GRACE_SECONDS = 2; cli.main()"
    result = mpiexec(2, "-c", script, "find", folder / "RD0001", "--output", tmp_path, timeout=200)
    assert result.returncode != 0
    assert "Copy the snapshot again" in result.stderr
    assert "Traceback" not in result.stderr


SHELL = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}  # of srun --pty


@pytest.mark.parametrize(
    ("variables", "share"),
    [
        ({}, None),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_NTASKS": "8"}, None),  # a batch script, not srun
        ({"PMI_SIZE": "64", "MPI_LOCALNRANKS": "4"}, 4),
        ({"OMPI_COMM_WORLD_SIZE": "64", "OMPI_COMM_WORLD_LOCAL_SIZE": "32"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_CPUS_PER_TASK": "6"}, 6),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_TASKS_PER_NODE": "2(x4)"}, 8),
        (SHELL, None),
        (SHELL | {"PMI_SIZE": "8", "SLURM_TASK_PID": str(os.getppid())}, None),  # with --mpi=pmi2
        (SHELL | {"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, 4),  # mpiexec in that shell
        (SHELL | {"SLURM_TASK_PID": str(os.getpid())}, 2),  # srun in it: the first task,
        (SHELL | {"SLURM_PROCID": "3"}, 2),  # and another
    ],
)
def test_ranks_share_sixteen_cores(variables, share, monkeypatch):
    monkeypatch.setattr(cpu_count, "own_cores", lambda: frozenset(range(16)))
    monkeypatch.setattr(cpu_count.os, "environ", variables)
    assert cpu_count.fair_share() == share


def test_ranks_bound_to_sockets_share_only_their_own(monkeypatch):
    sockets = [frozenset(range(8)), frozenset(range(8, 16))]
    monkeypatch.setattr(cpu_count, "own_cores", lambda: sockets[0])
    monkeypatch.setattr(cpu_count, "_measured_share", [])
    cpu_count.note_node_ranks(sockets * 2)
    assert cpu_count.fair_share() == 4


@pytest.mark.slow
def test_linking_orphans_and_measuring_are_shared(tmp_path):
    scripts = "tracking", "catalogs_in_any_form", "ranks_with_work_of_their_own"
    scripts += "one_rank_alone_while_the_others_wait", "a_rank_that_comes_late"
    result = succeed(3, "-m", "tests.mpi.shared_trees", tmp_path, *scripts)
    assert result.stdout.count("passed") == len(scripts)
