"""Messages are true, and their advice works when it is followed."""

import fcntl
import shutil
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support.helpers import COSMOLOGY, remake, write_gadget
from tests.support.series import snapshots
from yt_halofinders.cli import main
from yt_halofinders.cli.errors import shell_advice

KPC, BOX = (200, "kpc"), (12, "Mpc")
BARE = {"box_size": None, "cosmology": None}
# Changes to the particles, the method, its options, the advice, and the options that follow it.
SEARCHES = [
    (BARE, "fast_fof", {}, r"link=\(50", {"link": KPC}),
    (BARE, "fast_fof", {}, "box_size=", {"box_size": BOX}),
    (BARE, "fast_fof", {}, "cosmology=", {"cosmology": COSMOLOGY}),
    (BARE, "fast_fof", {"axis": "z"}, "box_size=", {"box_size": BOX}),
    (BARE, "subhalos", {}, "link=", {"link": KPC}),
    (BARE, "mitro", {}, "cosmology=", {"cosmology": COSMOLOGY, "redshift": 0.5}),
    (BARE, "halo_optics", {}, "a density as overdensity", {"overdensity": (1e13, "Msun/Mpc**3")}),
    ({"velocity": None}, "cwt", {}, "unbind=False", {"unbind": False}),
    ({}, "so", {"overdensity": 200}, '"200m"', {"overdensity": "200m"}),
    ({}, "subhalos", {"hosts": "mitro", "link": 0.2}, "hosts=", {"hosts": "fast_fof"}),
    ({}, "fast_fof", {"apertures": (20, "kpccm")}, "core", {"apertures": {"core": (20, "kpccm")}}),
    ({}, "fast_fof", {"apertures": "r200c"}, 'properties="all"', {"properties": "all"}),
]


@pytest.fixture(scope="module")
def small():
    return hf.mocks.universe(16, (8, "Mpccm/h"), redshift=0.5, seed=3)


@pytest.fixture(scope="module")
def halos(small):
    return hf.find_halos(small.particles, "fast_fof", properties="basic")


@pytest.mark.parametrize(("changes", "method", "options", "advice", "remedy"), SEARCHES)
def test_a_search_works_once_its_advice_is_taken(small, changes, method, options, advice, remedy):
    particles, options = remake(small, **changes), {"properties": "basic"} | options
    with pytest.raises(ValueError, match=advice):
        hf.find_halos(particles, method, **options)
    assert len(hf.find_halos(particles, method, **options | remedy)) > 0


def test_statistics_work_once_their_advice_is_taken(small, halos):
    bare = hf.find_halos(remake(small, **BARE), "fast_fof", link=KPC, properties="basic")
    with pytest.raises(ValueError, match=r'volume=\(1000, "Mpccm\*\*3"\)'):
        hf.mass_function(bare)
    hf.mass_function(bare, volume=(1000, "Mpccm**3"))
    with pytest.raises(ValueError, match="edges as bins="):
        hf.mass_function(halos[:0])
    hf.mass_function(halos[:0], bins=([1e12, 1e13], "Msun"))


@contextmanager
def locked(path):
    """Hold the lock that HDF5 takes in a program that writes."""
    with Path(path).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def test_locked_files_are_not_called_damaged(tmp_path):
    def track():
        return hf.track_halos(snapshots(slice(3, 4)), "fast_fof", tmp_path, properties="basic")

    trees = track()
    (path,), saved = tmp_path.glob("*/*.0.h5"), trees.save(tmp_path / "trees")
    for file, call in [
        (path, lambda: hf.load_catalog(path)),
        (path, track),
        (saved, lambda: hf.load_trees(saved)),
        (saved, lambda: trees.save(tmp_path / "trees")),
    ]:
        with locked(file), pytest.raises(OSError, match="Close that program") as caught:
            call()
        assert "damaged" not in str(caught.value).replace(str(tmp_path), "")
        call()


def test_another_finders_locked_table_is_not_called_damaged(tmp_path):
    table = Path(hf.__file__).parent / "samples/gadget4_series/fof_subhalo_tab_023.hdf5"
    path = shutil.copy(table, tmp_path)
    with locked(path), pytest.raises(OSError, match="Close that program"):
        hf.load_catalog(path)


def test_sound_files_are_refused_for_what_they_are(small, halos, tmp_path):
    snapshot, path = write_gadget(tmp_path / "snap.hdf5", small), halos.save(tmp_path)
    renamed, text = shutil.copy(path, tmp_path / "halos.h5"), tmp_path / "notes.txt"
    text.write_text("Not halos.")
    for given, words in [
        (yt.load(snapshot), "is a snapshot"),
        (snapshot, "snapshot"),
        (text, "not a"),
        (renamed, r"must end in \.0\.h5"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words) as caught:
            hf.power_spectrum(given)
        assert "damaged" not in str(caught.value)
    assert len(hf.load_catalog(shutil.move(renamed, tmp_path / "halos.0.h5"))) == len(halos)
    with h5py.File(path, "r+") as file:
        del file["max_radius"]
        options = {"compression": 40000, "allow_unknown_filter": True, "chunks": True}
        column = file.create_dataset("max_radius", (len(halos),), "f8", **options)
        column.id.write_direct_chunk((0,), np.ones(len(halos)).tobytes())
        column.attrs["units"] = "kpc"
    with pytest.raises(OSError, match="compressed with a filter"):
        hf.load_catalog(path)


def test_the_shell_is_told_only_of_flags_that_it_has(small, tmp_path, capsys):
    assert "no flag for volume=" in shell_advice("Pass one, as in volume=(1, 2).", "[--kind K]")
    path, level = write_gadget(tmp_path / "snap.hdf5", small), yt.mylog.level
    command = [
        "find",
        str(path),
        "--output",
        str(tmp_path),
        "--method",
        "subhalos",
        "--hosts",
        "mitro",
        "--link",
        "0.2",
    ]
    statuses = main(command), main([*command, "--hosts", "fast_fof"])
    yt.set_log_level(level)
    assert statuses == (1, 0)
    assert "as --some-option VALUE" in capsys.readouterr().err
