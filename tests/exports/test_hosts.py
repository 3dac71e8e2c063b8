"""`assign_hosts` and its kernel."""

import numpy as np
import pytest

import yt_halofinders as hf
from tests.exports.conftest import copy_of, plain_hosts
from tests.support.helpers import box_of
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.spatial.enclosing_halos import enclosing_halos


@pytest.mark.parametrize("count", [0, 1, 400])
@pytest.mark.parametrize("period", [(1, 1, 1), (1, np.inf, np.inf)])
def test_the_kernel_against_all_pairs(count, period):
    rng = np.random.default_rng(count)
    position, radius = rng.random((count, 3)), 0.7 * rng.random(count) ** 6
    mass = rng.integers(1, 30, count).astype(float)  # with many ties
    radius[5::7], position[10:12] = np.nan, position[:2][: count // 200]
    found = enclosing_halos(PointSet(position, period), radius, mass, Threads(2))
    assert np.array_equal(found, plain_hosts(position, radius, mass, np.array(period)))


@pytest.fixture
def crowded(subs):
    """Radii that hold many neighbors, and masses in another order than the rows."""
    halos = copy_of(subs)
    halos["rvir"] = 15 * halos["virial_radius"]
    halos["mvir"] = np.random.default_rng(0).uniform(1, 2, len(halos)), "1e12*Msun"
    return halos


@pytest.mark.parametrize("radius, mass", [("rvir", "mvir"), ("wide", "particle_mass")])
def test_heavier_is_by_the_mass_of_the_radius(crowded, mock, radius, mass):
    crowded["wide"] = crowded["rvir"].to("Mpccm/h")
    halos = hf.assign_hosts(crowded, radius)
    lengths = halos["particle_position"].d, halos[radius].to_value("Mpc")
    pid, upid = plain_hosts(*lengths, halos[mass].d, box_of(mock))
    assert (pid != upid).any()
    assert np.array_equal(halos["pid"], pid) and np.array_equal(halos["upid"], upid)
    assert "pid" not in crowded


def test_hosts_are_renumbered_after_measuring_saving_and_selecting(crowded, mock, tmp_path):
    halos = hf.load_catalog(hf.measure(mock.particles, hf.assign_hosts(crowded)).save(tmp_path))
    chosen = halos[::2]
    expected = halos["upid"].d[::2]
    assert (expected > 0).any()
    assert np.array_equal(chosen["upid"], np.where(expected % 2, -1, expected // 2))
    with pytest.raises(ValueError, match="cannot be assigned"):
        halos["pid"] = 0.5


def test_a_users_own_pid_is_no_link(crowded, warned):
    crowded["pid"] = 1e6
    assert (crowded[1:]["pid"] == 1e6).all()
    assert hf.assign_hosts(crowded)["pid"].max() < len(crowded)
    assert "replaces the catalog's own pid" in warned[0]


def test_mistakes(subs, mock):
    assert len(hf.assign_hosts(subs[:0])["upid"]) == 0
    with pytest.raises(ValueError, match='properties="all"'):
        hf.assign_hosts(hf.find_halos(mock.particles, "fast_fof", properties="basic"))
    with pytest.raises(ValueError, match="not a radius"):
        hf.assign_hosts(subs, "mvir")
    with pytest.raises(ValueError, match="projection"):
        hf.assign_hosts(copy_of(subs, is_3d=False))
    with pytest.raises(TypeError, match="name a column"):
        hf.assign_hosts(subs, (30, "kpc"))
    with pytest.raises(TypeError, match="load_catalog"):
        hf.assign_hosts("halos.0.h5")
