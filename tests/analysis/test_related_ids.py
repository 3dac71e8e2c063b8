"""Matching by members, where the IDs of the two sides may not name the same particles."""

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import remake
from tests.support.series import mock_series


def found(particles):
    return hf.find_halos(particles, "fast_fof", properties="basic")


@pytest.fixture(scope="module")
def halos(mock):
    return found(mock.particles)


def test_shuffled_ids_are_refused_and_as_labels_warned_of(mock, halos, warned):
    ids = np.random.default_rng(0).permutation(mock.particles.ids)
    for function in (hf.match_catalogs, hf.match_levels):
        with pytest.raises(ValueError, match=r"different particles.*box apart.*by=\"position\""):
            function(halos, found(remake(mock, ids=ids)))
    hf.match_catalogs(halos, mock.labels, ids=ids)
    assert ["in its best match" in each for each in warned] == [True]


def test_ids_with_an_offset_share_nothing(mock, halos, warned):
    matches = hf.match_catalogs(halos, found(remake(mock, ids=mock.particles.ids + 10**6)))
    assert (matches.match == -1).all()
    assert any("share no member" in each for each in warned)


def test_row_numbers_are_trusted_only_within_one_search(mock, warned):
    particles = remake(mock, ids=None)
    hf.match_catalogs(found(particles), hf.find_halos(particles, "so", overdensity="200m"))
    assert not any("row numbers" in each for each in warned)
    hf.match_catalogs(found(particles), found(remake(mock, slice(-1), ids=None)))
    assert any("row numbers" in each for each in warned)


def test_one_run_matches_quietly_across_time_and_in_selections(warned):
    early, late = (found(mock_series()[at].particles) for at in (2, -1))
    for one, other in ((early, late), (late, early), (early, late[:1]), (early[6:], late)):
        assert (hf.match_catalogs(one, other).match >= 0).any()
    assert warned == []


def test_real_runs(data, warned):
    paths = [data / f"gadget4_series/snapshot_{at:03}.hdf5" for at in (2, 23)]
    early, late = map(found, paths)
    warned.clear()
    hf.match_catalogs(early, late), hf.match_catalogs(late, early)
    assert warned == []
    ramses, arepo = found(data / "ramses/output_00002"), found(data / "arepo_stars/snap_006.hdf5")
    with pytest.raises(ValueError, match="different particles"):
        hf.match_catalogs(ramses, arepo)
