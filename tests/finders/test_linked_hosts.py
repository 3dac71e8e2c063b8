"""`link=` on subhalos, in one snapshot, in a series and from the shell."""

import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support.helpers import DISK_MERGER, assert_same_catalog, remake
from tests.support.series import snapshots
from yt_halofinders.cli import main


@pytest.mark.parametrize("link", [0.28, (150, "kpccm/h")])
def test_link_gives_the_hosts_of_fast_fof(link, mock):
    hosts = hf.find_halos(mock.particles, "fast_fof", link=link)
    halos = hf.find_halos(mock.particles, "subhalos", link=link)
    assert_same_catalog(halos, hf.find_halos(mock.particles, "subhalos", hosts=hosts))
    assert halos.options["linking_length"] == hosts.options["linking_length"]


def test_link_is_refused_where_it_would_do_nothing(mock):
    hosts = hf.find_halos(mock.particles, "fast_fof", properties="basic")
    for given, words in ((hosts, "catalog of finished ones"), ("so", '"so" has no linking length')):
        with pytest.raises(ValueError, match=words):
            hf.find_halos(mock.particles, "subhalos", hosts=given, link=0.2)
    with pytest.raises(ValueError, match="link"):
        hf.find_halos(mock.particles, "subhalos", link=-1)


@pytest.mark.parametrize("hosts", ["fast_fof", "mitro", "so", "halo_optics"])
def test_the_advice_for_a_run_with_no_box_works(hosts, tmp_path):
    galaxy = hf.mocks.galaxy(1000, seed=2)
    series = [remake(galaxy, cosmology=None, redshift=redshift) for redshift in (0.1, 0)]
    with pytest.raises(ValueError, match=r'link=\(50, "kpc"\)') as caught:
        hf.track_halos(series, output=tmp_path, hosts=hosts)
    assert ('hosts="fast_fof"' in str(caught.value)) == (hosts != "fast_fof")
    trees = hf.track_halos(series, output=tmp_path, hosts="fast_fof", link=(50, "kpc"))
    assert len(trees.main_branch(0)["redshift"]) == 2


def test_a_series_resumes_only_with_its_own_link(tmp_path):
    hf.track_halos(snapshots(slice(1)), output=tmp_path, link=0.28)
    with pytest.raises(ValueError, match=r"link=0\.28, and not link=None"):
        hf.track_halos(snapshots(slice(2)), output=tmp_path)
    trees = hf.track_halos(snapshots(slice(2)), output=tmp_path, link=0.28)
    hosts = hf.find_halos(snapshots()[1], "fast_fof", link=0.28, properties="basic")
    assert trees.catalogs[1].options["linking_length"] == hosts.options["linking_length"]


@pytest.mark.slow
def test_a_real_merger_with_no_box_is_tracked_from_the_shell(data, tmp_path):
    pattern, level = str(data / DISK_MERGER / "snapshot_*.hdf5"), yt.mylog.level
    status = main(["track", pattern, "--link", "5 kpc", "--output", str(tmp_path)])
    yt.set_log_level(level)
    assert status == 0
    trees = hf.load_trees(tmp_path / "trees")
    assert len(trees.main_branch(0)["redshift"]) == len(trees.catalogs) == 4
    for halos in trees.catalogs[:2]:  # before the galaxies meet
        shares = [np.mean(halos.member_ids(row, family="dark_matter") <= 20_000) for row in (0, 1)]
        assert sorted(shares) == pytest.approx([0, 1], abs=0.05)
