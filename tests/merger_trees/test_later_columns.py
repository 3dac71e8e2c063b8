"""Columns that finished trees gain, and the files in which their columns stay."""

import pickle
import shutil
import tracemalloc

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import assert_same_catalog, remake
from tests.support.series import QUIET, assert_same_trees, catalogs_of, mock_series, snapshots
from yt_halofinders.io.catalogs import format as catalog_format
from yt_halofinders.merger_trees import ytree_format
from yt_halofinders.runtime import disk_array, progress

SERIES = snapshots(slice(6, 9))


@pytest.fixture(scope="module")
def basic(tmp_path_factory):
    output = tmp_path_factory.mktemp("basic")
    return hf.track_halos(SERIES, output=output, properties="basic", orphans=True, **QUIET), output


def test_measuring_adds_columns_and_what_follows_from_them(basic, tmp_path, monkeypatch):
    (trees, _), bars = basic, []
    options = {"properties": "all", "apertures": (100, "kpc")}
    monkeypatch.setattr(progress.Progress, "__call__", lambda bar, _: bars.append(bar._title))
    measured = trees.measure(SERIES[::-1], **options)
    assert "Measuring trees" in bars
    assert "mvir" not in trees.catalogs[0]
    expected = hf.measure(SERIES[1], trees.catalogs[1], **options)
    skip = "peak_", "mass_at", "vmax_at", "accretion"
    assert_same_catalog(measured.catalogs[1], expected, skip=skip)
    satellites, earlier = (
        measured.catalogs[2][~trees.catalogs[2]["is_central"]],
        measured.catalogs[0],
    )
    masses = measured.histories("mvir", satellites)["mvir"][:, 0]
    assert set(satellites["mass_at_infall"].d) == set(masses.d) < set(earlier["mvir"].d)
    assert_same_trees(hf.load_trees(measured.save(tmp_path)), measured)

    assigned = hf.load_trees(trees.save(tmp_path))
    for at, source in enumerate(SERIES):
        assigned.catalogs[at] = hf.measure(source, assigned.catalogs[at], **options)
    assert_same_trees(assigned, measured)


def test_snapshots_that_are_not_the_trees_own(basic):
    shuffled = remake(mock_series()[8], ids=np.random.default_rng(0).permutation(32**3) + 1)
    for given, words in [
        (SERIES[:2], "not the trees' own: there are 2"),
        (snapshots(slice(7, 10)), "not the snapshot of these trees: it is at z"),
        ([*SERIES[:2], shuffled], "not the snapshot of this catalog"),
    ]:
        with pytest.raises(ValueError, match=words):
            basic[0].measure(given)
    with pytest.raises(TypeError, match="no option 'aperture'"):
        basic[0].measure(SERIES, aperture="r200c")


def test_a_catalog_takes_the_place_of_one_of_the_same_halos(basic, warned):
    trees = hf.build_trees(basic[1])
    path = next(
        x
        for x in basic[1].glob("*/*.0.h5")
        if hf.load_catalog(x).redshift == SERIES[2]._epoch.redshift
    )
    saved = hf.load_catalog(path)  # which has no links
    saved["mine"] = 3
    trees.catalogs[-1:] = [saved]
    assert np.array_equal(trees.main_branch(0)["mine"], [3, np.nan, np.nan], equal_nan=True)
    assert np.array_equal(trees.catalogs[2]["peak_mass"], basic[0].catalogs[2]["peak_mass"])
    before = list(trees.catalogs)
    for given in (saved[1:], trees.catalogs[0], 3):  # as scripts of 0.2.0 may, in their own list
        own = trees.catalogs
        own[2] = given
        assert own[2] is given
        assert trees.catalogs == before
        assert "not the trees. trees.catalogs" in warned.pop()


def test_columns_outlive_their_files_or_say_what_became_of_them(tmp_path, monkeypatch):
    monkeypatch.setattr(catalog_format, "HALOS_PER_FILE", 2)
    catalogs = catalogs_of(*[np.split(np.arange(20), [9, 15])] * 3)
    paths = [each.save(tmp_path, str(at)) for at, each in enumerate(catalogs)]
    held = hf.build_trees(paths)
    assert_same_trees(pickle.loads(pickle.dumps(held)), hf.build_trees(catalogs))
    copy = shutil.copytree(tmp_path, tmp_path / "copy")
    monkeypatch.setattr(disk_array.resource, "getrlimit", lambda _: (0, 0))  # none is held open
    unheld = hf.build_trees(copy)
    assert unheld.main_branch(2)["particle_number"].d.tolist() == [5] * 3
    shutil.copy(paths[1], paths[0])
    with pytest.raises(ValueError, match="has been replaced"):
        held.catalogs[0]["particle_mass"]
    shutil.rmtree(tmp_path)
    assert held.catalogs[2]["particle_number"].d.tolist() == [9, 6, 5]
    with pytest.raises(FileNotFoundError, match="moved or deleted"):
        unheld.catalogs[2]["particle_mass"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_snapshots(tmp_path, monkeypatch):
    monkeypatch.setattr(ytree_format, "_FEWEST_PER_FILE", 1)
    catalogs, peaks = catalogs_of(*[np.split(np.arange(40_000), 10_000)] * 16), []
    paths = [each.save(tmp_path, str(at)) for at, each in enumerate(catalogs)]
    for count in (4, 16):
        tracemalloc.start()
        trees = hf.load_trees(hf.build_trees(paths[:count]).save(tmp_path / "trees"))
        assert len(trees.main_branch(7)["redshift"]) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_reordered_list_of_catalogs_is_the_users_own(basic):
    catalogs, before = basic[0].catalogs, basic[0].catalogs
    catalogs.reverse()
    catalogs[0] = catalogs[0][:1]
    assert len(catalogs[0]) == 1 and basic[0].catalogs == before
