"""astropy's quantities and cosmologies, and yt's floats and field keys, mean what ours do."""

from ctypes.util import find_library

import astropy.cosmology as theirs
import astropy.units as u
import numpy as np
import pytest
import unyt
import yt
from astropy.cosmology.units import littleh
from astropy.table import Column, MaskedColumn
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.support.helpers import GIZMO_EARLIER, assert_same_catalog, box_of, run_python
from yt_halofinders.cosmology.epoch import Epoch
from yt_halofinders.cosmology.units import (
    DENSITY,
    LENGTH,
    MASS_KIND,
    any_source_registry,
    read_quantity,
)
from yt_halofinders.options import validators

BASIC = {"properties": "basic"}
FLAT = theirs.FlatLambdaCDM(70, 0.3)


@pytest.fixture(scope="module")
def halos(mock):
    return hf.find_halos(mock.particles, "fast_fof")


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [
        (100 * u.kpc, LENGTH, 0.1),
        ((100, u.kpc), LENGTH, 0.1),
        ((100, unyt.kpc), LENGTH, 0.1),
        (1e6 * u.lyr, LENGTH, 0.306601),
        (3 * u.km / u.h * u.Gyr, LENGTH, 8.52259e-7),  # astropy's h is an hour
        ([1 * u.Mpc, 500 * u.kpc], LENGTH, [1, 0.5]),
        ((1 * unyt.Mpc, 500 * u.kpc), LENGTH, [1, 0.5]),
        (Column([2.0], unit="1e10 solMass"), MASS_KIND, [2e10]),
        (u.Dex(12 * u.dex(u.Msun)), MASS_KIND, 1e12),
        (1e-27 * u.g / u.cm**3, DENSITY, 1.47755e13),
    ],
)
def test_quantities(value, kind, expected):
    numbers, size = read_quantity(value, kind, any_source_registry(), "x")
    assert numbers * size == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        (3 * u.kg, ValueError, "must be a length"),
        (3 * u.mag, ValueError, "link"),
        ((3 * u.kpc, "Mpc"), TypeError, "two units"),
        (MaskedColumn([1.0], unit="kpc", mask=[True]), ValueError, "masked"),
    ],
)
def test_wrong_quantities(mock, value, error, words):
    with pytest.raises(error, match=words):
        hf.find_halos(mock.particles, "fast_fof", link=value)


@pytest.mark.parametrize(
    ("method", "typed", "plain"),
    [
        ("fast_fof", {"link": 50 * u.kpc / littleh}, {"link": (50, "kpc/h")}),
        ("fast_fof", {"link": 0.2 * u.one, "min_particles": np.float64(30)}, {"min_particles": 30}),
        ("fast_fof", {"box_size": [12 * u.Mpc] * 3}, {"box_size": ([12.0] * 3, "Mpc")}),
        ("so", {"overdensity": 1e5 * u.Msun / u.kpc**3}, {"overdensity": (1e5, "Msun/kpc**3")}),
        ("so", {"smoothing_radius": 80 * u.kpc}, {"smoothing_radius": (80, "kpc")}),
        ("mitro", {"arm_length": 30 * u.kpc}, {"arm_length": (30, "kpc")}),
        (
            "cwt",
            {"scales": [0.2, 0.4] * u.Mpc, "n_min": 24.0},
            {"scales": ([0.2, 0.4], "Mpc"), "n_min": 24},
        ),
        (
            "halo_optics",
            {"eps": 60 * u.kpc, "features": {"phase_space": 0.1 * u.kpc / (u.km / u.s)}},
            {"eps": (60, "kpc"), "features": {"phase_space": (0.1, "kpc/(km/s)")}},
        ),
        (
            "halo_optics",
            {"eps": (60, u.kpc), "features": ("all", "particle_velocity_x")},
            {"eps": (60, "kpc"), "features": "particle_velocity_x"},
        ),
    ],
)
def test_options(mock, method, typed, plain, tmp_path):
    ours = hf.load_catalog(hf.find_halos(mock.particles, method, **typed, **BASIC).save(tmp_path))
    assert len(ours) > 0
    assert_same_catalog(ours, hf.find_halos(mock.particles, method, **plain, **BASIC), 1e-9)


def test_particles_and_mocks(mock, halos):
    old = mock.particles
    position = old.position.d * u.Mpc
    arrays = position, old.mass.d * u.Msun, old.velocity.d * (u.km / u.s), old.ids.astype(float)
    particles = hf.Particles(*arrays, box_of(mock) * u.Mpc, 0.5 * u.one, FLAT)
    assert np.shares_memory(particles._position, position)
    assert_same_catalog(hf.find_halos(particles, "fast_fof"), halos, 1e-6)
    pairs = [
        (hf.mocks.nfw_halo(1e2, 1e13 * u.Msun, cosmology=FLAT), hf.mocks.nfw_halo(100)),
        (hf.mocks.galaxy(2e3, 1e12 * u.Msun, cosmology=FLAT), hf.mocks.galaxy(2000)),
        (hf.mocks.universe(12.0, 8 * u.Mpc / littleh), hf.mocks.universe(12, (8, "Mpc/h"))),
    ]
    for typed, plain in pairs:
        assert typed.particles.position.d == pytest.approx(plain.particles.position.d)


def test_surveys():
    mock = hf.mocks.survey(2e3, 0.1 * u.sr)
    galaxies = hf.load_survey(mock.table, sky_area=mock.sky_area, cosmology=FLAT)
    halos = hf.find_halos(galaxies, "mitro_survey")
    typed, plain = (
        hf.match_clusters(halos, galaxies, mock.clusters, radius=radius, velocity=velocity)
        for radius, velocity in ((800 * u.kpc, 4e5 * u.m / u.s), ((0.8, "Mpc"), (400, "km/s")))
    )
    assert (plain >= 0).any()
    assert np.array_equal(typed, plain)


def test_analysis(mock, halos):
    typed = hf.mass_function(
        halos, ("halos", "m200m"), bins=[1e11, 1e13, 1e16] * u.Msun, volume=u.Gpc**3 * 1
    )
    plain = hf.mass_function(
        halos, "m200m", bins=([1e11, 1e13, 1e16], "Msun"), volume=(1, "Gpc**3")
    )
    assert np.array_equal(typed.differential.d, plain.differential.d)
    hf.plots.mass_function(halos, ("all", "m200m"), bins=4.0, ax=Figure().subplots())
    typed, plain = (
        hf.density_profiles(mock.particles, halos, rows, bins=bins).particle_number
        for rows, bins in (([1.0, 2.0], [10, 200] * u.kpc), ([1, 2], ([10, 200], "kpc")))
    )
    assert np.array_equal(typed, plain)
    center = [halos[f"particle_position_{axis}"][0] for axis in "xyz"]
    found = hf.shrinking_spheres_center(mock.particles, center, 0.3 * u.Mpc, min_particles=2e1)
    assert found.d == pytest.approx(np.array(center), abs=0.05)
    ax = hf.plots.overview(
        halos, mock.particles, center=center, width=1 * u.Mpc, ax=Figure().subplots()
    )
    assert ax.get_xlim() == (-0.5, 0.5)
    typed, plain = (
        hf.wavelet_transform(mock.particles, x, axis="z") for x in (1 * u.Mpc, (1, "Mpc"))
    )
    assert np.array_equal(typed, plain)


@pytest.mark.parametrize(
    "cosmology",
    [
        FLAT,
        theirs.Planck18,
        theirs.WMAP9,
        theirs.LambdaCDM(65, 0.3, 0.5),
        theirs.FlatwCDM(70, 0.3, w0=-0.8),
        theirs.w0waCDM(70, 0.3, 0.68, w0=-0.9, wa=0.3),
        theirs.wpwaCDM(70, 0.3, 0.7, wp=-0.9, wa=0.3, zp=0.5),
    ],
)
def test_cosmologies(cosmology):
    for redshift in (0, 1, 6):
        epoch = Epoch(redshift, validators.cosmology("cosmology", cosmology))
        assert epoch.hubble_rate == pytest.approx(cosmology.H(redshift).value, rel=1e-4)
        assert epoch.cosmology.omega_matter == cosmology.Om0


def test_dark_energy_of_another_form_is_refused():
    with pytest.raises(ValueError, match="w0waCDM"):
        validators.cosmology("cosmology", theirs.w0wzCDM(70, 0.3, 0.7, w0=-0.9, wz=0.2))


def test_halo_numbers_and_columns_from_yt(halos, tmp_path):
    ds = yt.load(halos.save(tmp_path))
    numbers = ds.r["halos", "particle_identifier"]
    assert np.array_equal(halos.member_ids(numbers[2]), halos.member_ids(2))
    assert np.array_equal(ds.halo("halos", numbers[2])["halos", "member_ids"], halos.member_ids(2))
    assert len(halos.children(numbers[0])) == 0
    assert halos._rows(numbers[1:3]).tolist() == [1, 2]
    for wrong in (1.5, np.nan, True, 2 * unyt.kpc):
        with pytest.raises(TypeError, match="whole number"):
            halos.member_ids(wrong)
    with pytest.raises(TypeError, match="mask"):
        halos._rows(numbers % 2)  # a flag, as yt returns it
    for key in (("halos", "vmax"), ("all", "vmax"), ds.fields.halos.vmax):
        assert key in halos
        assert np.array_equal(halos[key], halos["vmax"])


def test_field_keys(data):
    ds = yt.load(data / GIZMO_EARLIER)
    ds.add_field(
        ("gas", "arm"),
        lambda field, data: data["gas", "smoothing_length"] / 3,
        sampling_type="local",
        units="kpc",
    )
    ds.add_field(
        ("PartType0", "own"),
        lambda field, data: data["gas", "arm"],
        sampling_type="particle",
        units="kpc",
    )
    sphere = ds.sphere([15067, 14773, 6511], 600)
    first, *others = (
        hf.find_halos(sphere, "mitro", ptype="PartType0", arm_length=key, **BASIC)
        for key in ("own", ("PartType0", "own"), ("gas", "arm"), ds.fields.gas.arm)
    )
    assert len(first) > 0
    for other in others:
        assert_same_catalog(other, first)
    with pytest.raises(ValueError, match="ptype='PartType0'"):
        hf.find_halos(sphere, "halo_optics", features=("PartType0", "particle_mass"))


FORK = """
import ctypes, os, signal, sys
if sys.argv[1] == "before":
    import yt_halofinders
ctypes.CDLL("libgomp.so.1").GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)
if os.fork() == 0:
    signal.alarm(100)
    import yt_halofinders as hf
    particles = hf.mocks.universe(32).particles
    one, two = (hf.find_halos(particles, "fast_fof", threads=count) for count in (1, 2))
    print(len(one) > 0 and (one["vmax"] == two["vmax"]).all(), flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.slow
@pytest.mark.parametrize("imported", ["before", "after"])
def test_a_fork_after_another_library_has_used_openmp(imported):
    if not find_library("gomp"):
        pytest.skip("This is about GNU OpenMP.")
    assert run_python(FORK, imported).strip() == "True"
