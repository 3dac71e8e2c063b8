"""Damaged, forbidden and oddly named files, a full disk, and too little memory."""

import json
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
from yt_astro_analysis.halo_analysis import HaloCatalog

import yt_halofinders as hf
from tests.support import snapshot_writers
from tests.support.entry_points import ROUTES, ShellError, find_by
from tests.support.helpers import (
    ENZO,
    QUICK,
    RAMSES,
    TIPSY,
    TWO_FILES,
    assert_same_catalog,
    run_python,
)
from tests.support.snapshot_edits import copy_of
from yt_halofinders.cli import main
from yt_halofinders.finders.base import FofFinder
from yt_halofinders.io.catalogs.export import as_inert_text
from yt_halofinders.io.snapshots import from_yt
from yt_halofinders.runtime import memory

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's own limits")


@cache
def small():
    return hf.mocks.universe(20, (10, "Mpccm/h"), seed=3)


@cache
def expected(method):
    return hf.find_halos(small().particles, method, **QUICK.get(method, {}))


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])


def test_one_file_of_a_snapshot_is_cut_short_or_missing(method, route, tmp_path):
    path = snapshot_writers.gadget(tmp_path, small(), files=3)
    cut_short(tmp_path / "snap.1.hdf5")
    with pytest.raises((OSError, ShellError), match="cut short"):
        find_by(route, path, method, tmp_path / "out")
    (tmp_path / "snap.1.hdf5").unlink()
    with pytest.raises((OSError, ShellError), match="snap.1.hdf5 is missing"):
        find_by(route, path, method, tmp_path / "out")


@pytest.mark.parametrize("way", ROUTES)
@pytest.mark.parametrize(
    ("name", "damaged"),
    [(TWO_FILES, "*.1"), (ENZO, "*.cpu0000"), (RAMSES, "part_*2")],
    ids=["binary", "enzo", "ramses"],
)
def test_other_formats_cut_short(name, damaged, way, data, tmp_path):
    path = copy_of(data, name, tmp_path, with_folder=True)
    victim = next(path.parent.glob(damaged))
    cut_short(victim)
    with pytest.raises((OSError, ShellError), match="cut short"):
        find_by(way, path, "fast_fof", tmp_path / "out")


@pytest.mark.parametrize("name", ["gizmo_gas/snapshot_003.hdf5", TIPSY])
def test_the_shell_explains_a_file_that_yt_cannot_identify(name, data, tmp_path):
    path = tmp_path / Path(name).name
    path.write_bytes((data / name).read_bytes())
    cut_short(path)
    with pytest.raises(ShellError, match="Is the file whole"):
        find_by("shell", path, "fast_fof", tmp_path / "out")


def test_paths_with_dots_spaces_and_accents(method, route, tmp_path):
    (folder := tmp_path / "Müller's run 1.5").mkdir()
    path = snapshot_writers.gadget(folder, small()).rename(folder / "été z0.5.hdf5")
    halos = find_by(route, path, method, folder / "résultats v1.2", **QUICK.get(method, {}))
    assert_same_catalog(halos, expected(method), 1e-4)
    (saved,) = folder.glob("résultats v1.2/été z0.5*/*.0.h5")
    assert len(yt.load(saved).r["halos", "particle_mass"]) == len(halos)


def test_an_unwritable_output_is_refused_before_reading(method, tmp_path, monkeypatch):
    path = snapshot_writers.gadget(tmp_path, small())
    monkeypatch.setattr(from_yt, "open_direct_reader", lambda *_: pytest.fail("It began to read."))
    for way in ("HaloCatalog", "shell"):
        with pytest.raises((OSError, ShellError), match="Cannot write|Not a directory"):
            find_by(way, path, method, path / "inside")


@pytest.mark.parametrize(
    ("output", "message"), [("/dev/null/x/a.png", "Cannot write"), ("a.doc", "must end in")]
)
def test_an_unwritable_picture_is_refused_before_reading(output, message, tmp_path, capsys):
    assert main(["plot", expected("so").save(tmp_path), "absent.hdf5", "--output", output]) == 1
    assert message in capsys.readouterr().err


# Root ignores permissions, until a thread gives up its capabilities.
READ_ONLY = """
import ctypes, sys
header, none = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
assert ctypes.CDLL(None).capset(header, none) == 0
import os, yt, yt_halofinders as hf
assert not os.access(os.path.dirname(sys.argv[1]), os.W_OK, effective_ids=True)
ds = yt.load(sys.argv[1])
for source in (ds, ds.sphere("c", ds.domain_width[0] * 0.45)):
    print(len(hf.find_halos(source, "so")))
"""


@pytest.mark.slow
@on_linux
def test_a_read_only_snapshot_folder(tmp_path):
    path = snapshot_writers.gadget(tmp_path, small(), files=2)
    tmp_path.chmod(0o555)
    try:
        whole, part = map(int, run_python(READ_ONLY, path).split())
    finally:
        tmp_path.chmod(0o755)
    assert whole == len(expected("so")) > part > 0
    assert len(list(tmp_path.iterdir())) == 2


SAVE_WITHOUT_ROOM = """
import resource, signal, sys, yt_halofinders as hf
particles = hf.mocks.universe(20, (10, "Mpccm/h"), seed=3).particles
halos = hf.find_halos(particles, "so", overdensity="500c")
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    halos.save(sys.argv[1])
except OSError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_full_disk_or_a_kill_leaves_the_earlier_catalog(is_killed, tmp_path):
    expected("so").save(tmp_path)
    handler = "SIG_DFL" if is_killed else "SIG_IGN"  # by default the write itself kills
    command = [sys.executable, "-c", SAVE_WITHOUT_ROOM, tmp_path, handler]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == (-signal.SIGXFSZ if is_killed else 0), result.stderr
    assert is_killed or "Any earlier catalog there is intact" in result.stdout
    assert len(list(tmp_path.glob(".*.partial"))) == is_killed
    assert_same_catalog(hf.load_catalog(tmp_path), expected("so"))


def test_a_newer_or_truncated_catalog_is_refused_by_every_reader(method, tmp_path, capsys):
    path = Path(expected(method).save(tmp_path))
    with h5py.File(path, "r+") as file:
        header = json.loads(file.attrs["yt_halofinders"])
        file.attrs["yt_halofinders"] = json.dumps(header | {"format_version": 99})
    for reader in (hf.load_catalog, yt.load):
        with pytest.raises(ValueError, match="format version 99.*Upgrade"):
            reader(path)
    cut_short(path)
    assert main(["info", str(path)]) == 1
    assert "damaged" in capsys.readouterr().err


@pytest.mark.parametrize("reader", [hf.load_catalog, yt.load])
@pytest.mark.parametrize(
    ("item", "attribute"),
    [("vmax", "units"), ("/", "length_unit_units"), ("/", "unit_registry_json")],
)
def test_loading_runs_no_code(item, attribute, reader, tmp_path):
    path, mark = expected("so").save(tmp_path), tmp_path / "mark"
    with h5py.File(path, "r+") as file:
        file[item].attrs[attribute] = f"__import__('pathlib').Path({str(mark)!r}).touch()"
    with pytest.raises(ValueError, match="damaged"):
        reader(path)
    assert not mark.exists()


def test_a_catalog_that_yt_derives_from_ours_is_not_taken_for_ours(tmp_path):
    halos = expected("so")
    hc = HaloCatalog(halos_ds=yt.load(halos.save(tmp_path)), output_dir=str(tmp_path / "new"))
    hc.add_filter("quantity_value", "particle_identifier", "<", 2, "")
    hc.create()
    (path,) = (tmp_path / "new").rglob("*.0.h5")
    masses = yt.load(path).all_data()["halos", "particle_mass"].to_value("Msun")
    np.testing.assert_allclose(masses, halos["particle_mass"][:2].to_value("Msun"))
    theirs = hf.load_catalog(path)
    assert theirs.method == "yt" and "m200c" not in theirs
    np.testing.assert_allclose(theirs["particle_mass"].d, masses)


def test_exported_text_is_never_a_formula(tmp_path):
    with h5py.File(path := expected("so").save(tmp_path), "r+") as file:
        header = json.loads(file.attrs["yt_halofinders"])
        file.copy("vmax", "=1+1")
        file.attrs["yt_halofinders"] = json.dumps(
            header | {"columns": [*header["columns"], "=1+1"]}
        )
    hf.load_catalog(path).export(tmp_path / "halos.csv")
    assert (tmp_path / "halos.csv").read_text().splitlines()[0].endswith(",'=1+1")
    texts = ["@a", " +a", "a;-b", "a-b"]
    assert list(map(as_inert_text, texts)) == ["'@a", "' +a", "a;'-b", "a-b"]


def test_too_many_particles_are_refused_before_reading(method, route, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e5)
    monkeypatch.setattr(
        from_yt.DatasetSnapshot, "_join", lambda *_: pytest.fail("It began to read.")
    )
    monkeypatch.setattr(FofFinder, "works_in_regions", lambda *_: False)
    with pytest.raises((MemoryError, ShellError), match="8e\\+03 particles needs about .* MPI"):
        find_by(route, snapshot_writers.gadget(tmp_path, small()), method, tmp_path / "out")


SQUEEZE = """
import resource, sys, yt_halofinders as hf
from yt_halofinders.finders import SNAPSHOT_METHODS
mock, few = hf.mocks.universe(48).particles, hf.mocks.universe(16, (8, "Mpccm/h")).particles
for method in SNAPSHOT_METHODS:
    options = {"cwt": {"n_min": 24, "n_scales": 2}, "cwt2d": {"n_scales": 2}}.get(method, {})
    before, failures = len(hf.find_halos(few, method, threads=2, **options)), 0
    for megabytes in (0.5, 1, 2, 4, 8, 16, 32):
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + int(megabytes * 2**20), -1))
        try:
            hf.find_halos(mock, method, threads=2, progress=False, **options)
            break
        except MemoryError:
            failures += 1
        finally:
            resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
    assert len(hf.find_halos(few, method, threads=2, **options)) == before
    print(failures)
"""


@pytest.mark.slow
@on_linux
def test_running_out_of_memory_is_a_memory_error(monkeypatch):
    if "libasan" in Path("/proc/self/maps").read_text():
        pytest.skip("AddressSanitizer cannot work with limited address space")
    monkeypatch.setenv("MALLOC_MMAP_THRESHOLD_", "65536")  # so that freed memory is given back
    monkeypatch.setenv("MALLOC_ARENA_MAX", "1")
    assert min(map(int, run_python(SQUEEZE).split())) > 0


def test_a_catalogs_name_is_text_that_stays_in_its_folder(mock, tmp_path):
    halos = hf.find_halos(mock.particles, "fast_fof", properties="basic")
    with pytest.raises(TypeError, match="name must be a string"):
        halos.save(tmp_path, 0)
    with pytest.raises(ValueError, match="name is empty"):
        halos.save(tmp_path, "")
    assert Path(halos.save(tmp_path, "../a*")) == tmp_path / "_a_" / "_a_.0.h5"
