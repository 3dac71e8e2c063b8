"""The limit holds, scratch files go away, and what cannot work is refused."""

import gc
import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import yt_halofinders as hf
from tests.mpi import cases
from tests.support.helpers import assert_same_catalog, run_python, write_gadget
from yt_halofinders import pipeline
from yt_halofinders._kernels.core import paging
from yt_halofinders.io.snapshots.build_particle_set import _ids_repeat
from yt_halofinders.io.snapshots.snapshot import Snapshot
from yt_halofinders.options.validators import byte_size
from yt_halofinders.parallel import turns
from yt_halofinders.parallel.turns import run_in_turns
from yt_halofinders.runtime import memory, scratch


def files_in_use(folder):
    """The scratch files that the process has mapped or open, which have no names."""
    links = (str(x.resolve()) for x in Path("/proc/self/fd").iterdir())
    return [x for x in [*Path("/proc/self/maps").read_text().split(), *links] if str(folder) in x]


@pytest.fixture
def reads_nothing(monkeypatch):
    monkeypatch.setattr(Snapshot, "_join", lambda *_: pytest.fail("It began to read."))


def test_paged_arrays_keep_their_values_and_take_no_memory(tmp_path):
    expected = np.random.default_rng(0).random(2**20)
    with scratch.MemoryLimit(1e6, tmp_path).applied():
        before, stored = paging.resident_bytes(), paging.stored_bytes()[0]
        values, spare, small = expected.copy(), np.zeros(2**24), expected[:5000].copy()
        spare[:1000] = 1
        scratch.page_out()
        assert paging.resident_bytes() - before < 2e6
        assert values.nbytes <= paging.stored_bytes()[0] - stored < values.nbytes + 3e6
        values[::2], spare[2**19] = -1, 2
        scratch.page_out()
        small.resize(9000, refcheck=False)
    expected_small, expected[::2] = expected[:5000].copy(), -1
    assert np.array_equal(values, expected) and np.array_equal(small[:5000], expected_small)
    assert spare.sum() == 1002 and files_in_use(tmp_path)
    del values, spare, small
    assert not files_in_use(tmp_path)


@pytest.mark.parametrize("step", [1, 2**62 // 5000])
@pytest.mark.parametrize("count", [3, 40])
def test_an_id_that_two_regions_read_is_noticed(step, count, tmp_path):
    def repeats(ids):
        return run_in_turns(lambda comm: _ids_repeat(ids[comm.share_of(5000)], comm), count)

    ids = np.random.default_rng(0).permutation(np.arange(-2500, 2500)) * step
    with scratch.MemoryLimit(1e7, tmp_path).applied():
        assert not repeats(ids)
        for value in (ids.min(), ids.max(), ids[7]):
            assert repeats(np.append(ids[:-1], value))


def test_many_regions_send_through_copies(mock, limit, monkeypatch):
    monkeypatch.setattr(turns, "_MOST_WRITERS", 2)
    halos, plain = (hf.find_halos(mock.particles, "fast_fof", **more) for more in (limit, {}))
    assert_same_catalog(halos, plain, 1e-8)


def test_ranks_that_differ_in_their_calls_do_not_hang(tmp_path):
    with (
        pytest.raises(RuntimeError, match="different"),
        scratch.MemoryLimit(1e6, tmp_path).applied(),
    ):
        run_in_turns(lambda comm: comm.is_root or comm.any(True), 3)


@pytest.mark.parametrize(
    ("value", "size"),
    [("8 GB", 8e9), ("250MB", 2.5e8), ("1.5 gb", 1.5e9), ((2, "GiB"), 2**31), (3e9, 3e9)],
)
def test_sizes(value, size):
    assert byte_size("memory_limit", value) == size


@pytest.mark.parametrize("value", [8, "8", "8 G", "0 MB", "-1 GB", (8, "kpc")])
def test_sizes_that_say_too_little(value):
    with pytest.raises(ValueError, match='such as "8 GB"'):
        byte_size("memory_limit", value)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_no_scratch_is_left_after_an_error(error, mock, limit, monkeypatch):
    def fail(*arguments):
        assert files_in_use(limit["scratch_dir"])
        if arguments[3].comm.rank == 3:
            raise error
        return tabulate(*arguments)

    tabulate = pipeline._tabulate
    monkeypatch.setattr(pipeline, "_tabulate", fail)
    monkeypatch.setattr(scratch, "_WORTH_PAGING", 0)
    with pytest.raises(error) as kept:  # as a notebook keeps it
        hf.find_halos(mock.particles, "subhalos", **limit)
    assert kept.traceback and not files_in_use(limit["scratch_dir"])
    assert not list(limit["scratch_dir"].iterdir())


def test_scratch_goes_with_the_catalog_and_after_a_kill(mock, limit):
    (folder := limit["scratch_dir"]).mkdir()
    for name in (f"{scratch._PREFIX}a1b2c3", "notes.txt"):
        (folder / name).touch()
    halos = hf.find_halos(mock.particles, "fast_fof", **limit)
    assert [each.name for each in folder.iterdir()] == ["notes.txt"] and files_in_use(folder)
    del halos
    gc.collect()
    assert not files_in_use(folder)


def test_work_that_would_not_fit_goes_by_regions(mock, monkeypatch, warned, tmp_path):
    plain = hf.find_halos(mock.particles, "mitro")
    monkeypatch.setattr(memory, "available_bytes", lambda: 3e5)
    halos = hf.find_halos(mock.particles, "mitro", scratch_dir=tmp_path)
    assert "regions" in halos.options and "regions" not in plain.options
    assert any("300 kB is available" in x and str(tmp_path) in x for x in warned)
    assert_same_catalog(halos, plain, 1e-8)


def test_work_that_fits_its_limit_is_done_at_once(mock):
    halos = hf.find_halos(mock.particles, "mitro", memory_limit="1 GB")
    assert halos.options["regions"] == 1
    assert_same_catalog(halos, hf.find_halos(mock.particles, "mitro"))


def test_one_large_halo_is_refused_even_where_its_particles_fit():
    with pytest.raises(MemoryError, match="largest halo"):
        hf.find_halos(cases.filament(), "subhalos", memory_limit="2 MB")


def test_a_limit_too_small_for_any_region_is_refused_before_reading(mock, reads_nothing):
    with pytest.raises(MemoryError, match=r"one of 256 regions.*memory_limit="):
        hf.find_halos(mock.particles, "mitro", memory_limit="1 kB")


def test_a_scratch_folder_that_a_method_cannot_use_is_pointed_out(mock, warned, tmp_path):
    hf.find_halos(mock.particles, "so", scratch_dir=tmp_path)
    assert any("scratch_dir has no effect" in each for each in warned)


def test_a_limit_too_small_for_the_largest_halo():
    source = cases.filament()
    with pytest.raises(MemoryError, match=r"largest halo has 9\d+ .* of 200 kB") as error:
        hf.find_halos(source, "fast_fof", memory_limit="200 kB")
    advised = str(error.value).split('"')[1]
    assert hf.find_halos(source, "fast_fof", memory_limit=advised)["particle_number"][0] > 9000


def test_a_catalog_tells_its_largest_halo_before_any_reading(mock, request):
    halos = hf.find_halos(mock.particles, "fast_fof", properties="basic")
    request.getfixturevalue("reads_nothing")
    with pytest.raises(MemoryError, match="largest halo"):
        hf.find_halos(mock.particles, "subhalos", hosts=halos, memory_limit="10 kB")
    with pytest.raises(MemoryError, match="largest halo"):
        hf.measure(mock.particles, halos, properties="all", memory_limit="10 kB")


@pytest.mark.usefixtures("reads_nothing")
@pytest.mark.parametrize("method", ["so", "halo_optics", "cwt", "cwt2d"])
def test_a_method_that_cannot_work_by_regions(method, mock, limit):
    with pytest.raises(ValueError, match=f"{method} cannot work a region at a time"):
        hf.find_halos(mock.particles, method, **limit)
    with pytest.raises(ValueError, match='with hosts="so" cannot'):
        hf.find_halos(mock.particles, "subhalos", hosts="so", **limit)


@pytest.mark.usefixtures("reads_nothing")
def test_a_scratch_disk_that_is_too_small_or_closed(mock, limit, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=50_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match=r"has 50 kB free.*scratch_dir="):
        hf.find_halos(mock.particles, "mitro", **limit)
    with pytest.raises(OSError, match="Cannot write scratch files"):
        hf.find_halos(mock.particles, "mitro", **limit | {"scratch_dir": Path(__file__) / "x"})


def test_a_scratch_disk_that_fills_up(mock, limit, monkeypatch):
    monkeypatch.setattr(scratch, "_WORTH_PAGING", 0)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(OSError, match="no more room for scratch files"):
            hf.find_halos(mock.particles, "mitro", progress=False, **limit)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not files_in_use(limit["scratch_dir"])


GROWTH = """
import re, sys, yt_halofinders as hf
def size(name):
    return 1024 * int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
hf.find_halos(hf.mocks.universe(16, (8, "Mpccm/h")).particles, "subhalos").save(sys.argv[2])
ds = hf.load_snapshot(sys.argv[1])
for limit in ("25 MB", None):
    open("/proc/self/clear_refs", "w").write("5")
    before = size("VmRSS")
    halos = hf.find_halos(ds, "subhalos", memory_limit=limit, threads=2)
    hf.measure(ds, halos, "r200c", memory_limit=limit, threads=2).save(sys.argv[2])
    print(size("VmHWM") - before)
"""


@pytest.mark.slow
def test_the_process_grows_by_less_than_the_limit(tmp_path):
    path = write_gadget(tmp_path / "snap.hdf5", hf.mocks.universe(80, (80, "Mpccm/h")))
    limited, free = map(int, run_python(GROWTH, path, tmp_path).split())
    assert limited < 25e6 < free / 1.5
