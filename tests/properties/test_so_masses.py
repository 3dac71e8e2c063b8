"""Spherical masses and concentrations describe their own row."""

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support import reference
from tests.support.helpers import COSMOLOGY, Z0, Z1, gadget_table, remake, vectors
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.properties.sphere_contents import measure_contents
from yt_halofinders._kernels.spatial.matter_index import MatterIndex
from yt_halofinders.io.sources import read_source
from yt_halofinders.model.groups import Groups
from yt_halofinders.options.options import context_for
from yt_halofinders.options.shared import SHARED_OPTIONS, reading_options
from yt_halofinders.properties.engine import measure_halos
from yt_halofinders.properties.measurement import Measurement
from yt_halofinders.properties.table import FULL_PROPERTIES

MASSES = ("m200m", "m200c", "m500c", "mvir")
FLAG = "spheres_count_members_only"
PARTICLE = 1e10  # Msun


def nfw(count, concentration, seed=0):
    """Positions in Mpc, and r200c."""
    halo = hf.mocks.nfw_halo(count, (count * PARTICLE, "Msun"), concentration, seed=seed)
    return halo.particles.position.to_value("Mpc"), halo.truth["r200c"].to_value("Mpc")[0]


def in_box(*positions, side=20):
    position = (np.vstack(positions) % side, "Mpc")
    return hf.Particles(position, (PARTICLE, "Msun"), box_size=(side, "Mpc"), cosmology=COSMOLOGY)


def row_at(halos, place, side=20):
    return reference.distances(vectors(halos, "potential_minimum", "Mpc"), place, side).argmin()


def plain_peak_offset(position, mass):
    center, radius = np.zeros(3), 1
    while (
        radius > 0.85**59.5
        and (inside := reference.distances(position, center) <= radius).sum() >= 20
    ):
        center, radius = np.average(position[inside], 0, mass[inside]), 0.85 * radius
    return np.linalg.norm(center) * (np.linalg.norm(center) > radius)


@pytest.mark.parametrize("period", [1.0, np.inf])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_contents_equal_plain_sums(period, dtype):
    rng, threads, box = np.random.default_rng(1), Threads(2), np.full(3, period)
    dark, gas = (
        (rng.normal(size=(count, 3)) * rng.random((count, 1)) ** 2 * 0.1).astype(dtype)
        for count in (3000, 1000)
    )
    dark_mass, gas_mass = rng.choice([1.0, 8.0], len(dark)), rng.choice([0.0, 0.2], len(gas))
    kinds = [
        (PointSet(dark[:300], box, dark_mass[:300]), False, False),
        (PointSet(dark, box, dark_mass), True, True),
        (PointSet(gas, box, gas_mass), True, False),
    ]
    centers, radii = dark[:80].astype(float), np.geomspace(1e-3, 0.4, 80)
    found = measure_contents(MatterIndex(kinds, threads), centers, radii, 1.5, True, threads)
    assert 0.1 < np.isnan(found["concentration"]).mean() < 0.7
    position, mass = (
        np.vstack([dark, gas[gas_mass > 0]]),
        np.append(dark_mass, gas_mass[gas_mass > 0]),
    )
    for center, radius, ours in zip(centers, radii, found, strict=True):
        offset = reference.offsets(position, center, box) / radius
        scaled = np.linalg.norm(offset, axis=1)
        inside = mass * (scaled <= 1)
        expected = (
            reference.likeliest_concentration(scaled, mass),
            np.linalg.norm(inside @ offset) / inside.sum(),
            plain_peak_offset(offset[scaled <= 1], mass[scaled <= 1]),
            inside[inside > 1.5].sum() / inside[: len(dark)].sum(),
        )
        assert ours.tolist() == pytest.approx(expected, rel=1e-4, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("concentration", [3, 5, 20])
def test_the_median_concentration_holds_at_100_particles(concentration):
    places = 3 * np.indices((6, 6, 6)).reshape(3, -1).T
    source = in_box(*(nfw(100, concentration, seed)[0] + at for seed, at in enumerate(places)))
    halos = hf.find_halos(source, "fast_fof", link=(0.3, "Mpc"), softening=(3, "kpc"))
    assert len(halos) == len(places)
    assert np.nanmedian(halos["concentration"].d) == pytest.approx(concentration, rel=0.1)


def test_concentration_ignores_where_the_members_end():
    halo, r200c = nfw(4000, 6)
    stream = np.random.default_rng(0).uniform([1.3, -1, -1], [9, 1, 1], (6000, 3)) * r200c
    fits = [
        hf.find_halos(in_box(*parts), "fast_fof", link=(link * r200c, "Mpc"))[name].d[0]
        for parts, link in (([halo], 0.5), ([halo, stream], 0.5), ([halo], 0.04))
        for name in ("particle_number", "concentration")
    ]
    assert fits[4] < fits[0] / 2 < fits[2] / 4
    assert fits[1::2] == pytest.approx([6] * 3, rel=0.1)


@pytest.mark.parametrize("distance", [0.5, 0.9, 1.3])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("fast_fof", {"link": (25, "kpc")}),
        ("mitro", {"overdensity": 10000}),
        ("so", {"overdensity": "10000c"}),
        ("halo_optics", {}),
    ],
)
def test_a_small_halo_does_not_take_a_large_ones_mass(method, options, distance):
    """The large one lies on a corner of the box."""
    (host, r200c), small = nfw(10000, 6), nfw(100, 20, 1)[0] / 2
    place = np.array([-distance * r200c, 0, 0])
    halos = hf.find_halos(in_box(host, small + place), method, softening=(5, "kpc"), **options)
    ours = row_at(halos, place)
    assert halos["particle_number"][ours] < 200
    assert halos[FLAG][ours]
    for name in MASSES:
        assert 50 * PARTICLE < halos[name].d[ours] <= halos["particle_mass"].d[ours] * (1 + 1e-9)
    # However little of it the members are, the large one keeps all matter.
    assert not halos[FLAG][0]
    assert halos["m200m"].d[0] == pytest.approx(10100 * PARTICLE, rel=0.02)


def test_a_neighbor_outside_the_selection_is_noticed(data, load):
    ds, table = load(Z0), gadget_table(data, Z0)
    options = {"link": 0.1, "min_particles": 10}
    whole = hf.find_halos(ds, "fast_fof", **options)
    centers = vectors(whole, "potential_minimum", "Mpccm/h")
    apart = reference.distances(centers, table["GroupPos"][0], 32) / table["Group_R_Mean200"][0]
    rows = np.flatnonzero((apart > 0.15) & (apart < 0.6))[:5]
    assert len(rows) == 5
    for row in rows:
        sphere = ds.sphere(ds.arr(centers[row], "Mpccm/h"), (0.15, "Mpccm/h"))
        part = hf.find_halos(sphere, "fast_fof", **options)
        assert part[FLAG][0]
        assert part["m200m"][0] <= part["particle_mass"][0] * (1 + 1e-9)


@pytest.mark.parametrize("snapshot", [Z0, Z1])
def test_gadget4s_own_groups_count_all_matter(load, snapshot):
    assert not hf.find_halos(load(snapshot), "fast_fof")[FLAG].any()


def test_central_galaxies_keep_the_spheres_of_their_dark_halos():
    (host, r200c), field = nfw(8000, 6), nfw(800, 8, 2)[0] + 5
    places = np.array([[0, 0, 0], [5, 5, 5], [0.4 * r200c, 0, 0]])
    rng = np.random.default_rng(0)
    stars = np.vstack(
        [rng.normal(at, 0.005, (n, 3)) for at, n in zip(places, (90, 60, 30), strict=True)]
    )
    source = hf.Particles(
        (stars, "Mpc"),
        (PARTICLE / 10, "Msun"),
        box_size=(20, "Mpc"),
        cosmology=COSMOLOGY,
        other_matter=in_box(host, field),
    )
    galaxies = hf.find_halos(source, "fast_fof", link=(30, "kpc"), softening=(2, "kpc"))
    assert galaxies[FLAG].tolist() == [False, False, True]
    assert galaxies["m200m"].d / PARTICLE == pytest.approx([8012, 806, 3])


def test_a_central_that_leaves_out_its_satellites_counts_all_matter():
    """They outweigh it, and all lie to one side."""
    (central, r200c), sizes = nfw(1500, 6), [1500, 1000, 1000]
    places = np.array([[1, 0.3, 0], [1, -0.3, 0]]) * r200c
    source = in_box(central, *(nfw(1000, 12, seed)[0] + at for seed, at in enumerate(places)))
    softening = [option for option in SHARED_OPTIONS if option.name == "softening"]
    options = reading_options("measuring", {"softening": (5, "kpc")}, softening)
    context = context_for(options)
    groups = Groups(
        np.arange(3500), np.cumsum([0, *sizes]), np.array([-1, 0, 0]), is_exclusive=True
    )
    particles = read_source(source, options, context)
    columns = measure_halos(FULL_PROPERTIES, Measurement(particles, groups, options, context))
    assert columns[FLAG].values.tolist() == [False, True, True]
    assert columns["m200m"].values / PARTICLE == pytest.approx([3500, 1000, 1000], rel=0.02)
    assert columns["concentration"].values[1:] == pytest.approx([12, 12], rel=0.2)


def test_order_and_threads_change_nothing(mock):
    options = {"link": 0.06, "min_particles": 3}
    halos = hf.find_halos(mock.particles, "fast_fof", threads=1, **options)
    assert 0 < halos[FLAG].sum() < len(halos)
    rows = np.random.default_rng(0).permutation(len(mock.particles))
    shuffled = hf.find_halos(remake(mock, rows), "fast_fof", threads=3, **options)
    assert np.array_equal(shuffled[FLAG], halos[FLAG])
    for name in (*MASSES, "concentration"):
        np.testing.assert_allclose(shuffled[name].d, halos[name].d, rtol=1e-12)
