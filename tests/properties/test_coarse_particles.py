"""Catalogs of runs with several dark matter masses: what they print, and distance_to_coarse."""

import h5py
import numpy as np
import pytest
import yt
from scipy.spatial import KDTree

import yt_halofinders as hf
from tests.support.helpers import ENZO, QUICK, ZOOM, box_of, remake, vectors, write_gadget, zoom
from yt_halofinders.physics import coarse_particles

NAME = "distance_to_coarse"


def assert_distances(halos, coarse, box):
    """`coarse` and `box` are in proper Mpc."""
    centers = vectors(halos, "particle_position", "Mpc")
    tree = KDTree(coarse % box % box, boxsize=box) if box else KDTree(coarse)
    assert len(halos) > 0
    expected = tree.query(centers)[0]
    np.testing.assert_allclose(halos[NAME].to_value("Mpc"), expected, rtol=1e-6, atol=1e-7)


@pytest.fixture(scope="module")
def mock():
    return zoom()


@pytest.fixture(scope="module")
def is_coarse(mock):
    return np.asarray(mock.particles.mass > 2 * mock.particles.mass.min())


@pytest.fixture(scope="module")
def path(mock, is_coarse, tmp_path_factory):
    types = {1: (~is_coarse, 1), 2: (is_coarse, 1)}
    return write_gadget(tmp_path_factory.mktemp("zoom") / "zoom.hdf5", mock, types)


def test_every_method_gives_the_distance(method, mock, is_coarse):
    halos = hf.find_halos(mock.particles, method, **QUICK.get(method, {}))
    assert_distances(halos, mock.particles.position.d[is_coarse], box_of(mock))
    assert "several masses" in str(halos)


@pytest.mark.parametrize("is_periodic", [True, False])
def test_the_nearest_may_lie_across_a_face(is_periodic):
    fine = np.random.default_rng(0).normal([0.2, 5, 5], 0.01, (200, 3))
    position, mass = np.vstack([fine, [[9.9, 5, 5], [1.2, 5, 5], [0.3, 5, 5]]]), np.ones(203)
    mass[200:] = 8, 1.6, 1.4  # the last is not coarse
    box = (10, "Mpc") if is_periodic else None
    particles = hf.Particles((position, "Mpc"), (1e9 * mass, "Msun"), box_size=box)
    halos = hf.find_halos(particles, "fast_fof", link=(20, "kpc"))
    assert halos[NAME].to_value("Mpc") == pytest.approx([0.3 if is_periodic else 1], abs=0.005)


def test_coarse_particles_count_though_they_are_not_searched(mock, is_coarse, path):
    ds = hf.load_snapshot(path)
    center = ds.arr(vectors(mock.truth, "particle_position", "Mpc")[1], "Mpc")
    for source in (ds, ds.sphere(center, (0.05, "unitary"))):
        halos = hf.find_halos(source, "fast_fof", ptype="PartType1")
        assert_distances(halos, mock.particles.position.d[is_coarse], box_of(mock))


def test_printing_says_so_also_after_selecting_and_saving(mock, tmp_path):
    halos = hf.find_halos(mock.particles, "fast_fof")
    masses = mock.particles.mass.to_value("Msun")
    assert halos.options["dark_matter_masses"][0] == pytest.approx([masses.min(), masses.max()])
    for each in (halos, halos[1:3], hf.load_catalog(halos.save(tmp_path))):
        _, note, headings, *_ = str(each).splitlines()
        assert f"several masses, {masses.min():.3g} to {masses.max():.3g} Msun" in note
        assert headings.split()[-1] == "contamination"
        assert note in each._repr_html_()
    basic = hf.find_halos(mock.particles, "fast_fof", properties="basic")
    assert 'properties="all"' in str(basic)
    assert NAME not in basic


def test_a_run_of_one_mass_says_nothing_and_searches_nothing(monkeypatch, warned):
    monkeypatch.delattr(coarse_particles, "_coarse_positions")
    mock = hf.mocks.universe(16, (8, "Mpccm/h"), seed=3)
    gas = remake(mock, slice(50), mass=2 * mock.particles.mass[0])
    halos = hf.find_halos(remake(mock, other_matter=gas), "fast_fof")
    assert NAME not in halos
    assert "several" not in str(halos)
    assert "contamination" not in str(halos)
    assert warned == []


def test_a_users_own_column_keeps_the_name(path):
    ds = hf.load_snapshot(path)
    halos = hf.find_halos(ds, "fast_fof")
    halos[NAME] = np.arange(len(halos))  # in no unit of length
    assert np.array_equal(halos[NAME], np.arange(len(halos)))
    fields = {NAME: (("all", "particle_mass"), "sum")}
    for each in (
        hf.find_halos(ds, "fast_fof", fields=fields),
        hf.measure(ds, halos, fields=fields),
    ):
        assert each[NAME].to_value("Msun") == pytest.approx(halos["particle_mass"].d)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "ptype"), [("subhalos", None), ("fast_fof", "PartType1")])
def test_the_real_zoom(method, ptype, data):
    halos = hf.find_halos(data / ZOOM, method, ptype=ptype)
    with h5py.File(data / ZOOM) as file:
        coarse = np.vstack([file[f"PartType{at}/Coordinates"][()] for at in (2, 3, 5)])
    length = halos._table.record.code_length
    assert length == pytest.approx(1 / 0.678, rel=1e-5)
    assert_distances(halos, coarse.astype(float) * length, 25 * length)
    masses = np.array(halos.options["dark_matter_masses"][0]) * 0.678
    assert masses == pytest.approx([9.9507e6, 4.0758e10], rel=1e-3)
    if method == "subhalos":  # whose centers are those of the spheres
        has_sphere = halos["r200m"] > 0
        is_within = halos[NAME] <= halos["r200m"]
        assert np.array_equal(is_within[has_sphere], (halos["contamination"] > 0)[has_sphere])


@pytest.mark.slow
def test_enzos_levels_share_a_type_with_stars(data):
    ds = yt.load(data / ENZO)
    whole = ds.all_data()
    mass, is_dark = whole["io", "particle_mass"], whole["io", "particle_type"].d == 1
    is_coarse = is_dark & (mass > 2 * mass[is_dark].min())
    coarse = whole["io", "particle_position"].to_value("Mpc")[is_coarse]
    halos = hf.find_halos(ds, "subhalos")
    assert_distances(halos, coarse, ds.domain_width.to_value("Mpc")[0])
