"""Potentials and unbinding."""

from functools import partial

import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support import reference
from tests.support.helpers import COSMOLOGY, GIZMO, box_of, member_sets, remake, write_gadget
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.gravity import unbinding


def potentials(position, mass, softening, threads=2):
    count = len(position)
    depths = np.empty(count)
    points = PointSet(position, [np.inf] * 3, mass)
    deepest, energy = unbinding.potentials(
        points, np.arange(count), np.array([0, count]), softening, Threads(threads), depths
    )
    return depths, deepest[0], energy[0]


def shaped(shape, count, rng):
    ball = rng.normal(size=(count, 3))
    return {
        "cusp": lambda: ball * rng.random((count, 1)) ** 4,
        "line": lambda: rng.random((count, 1)) * [1, 1, 0.3],
        "plane": lambda: rng.random((count, 3)) * [1, 1, 0],
        "shell": lambda: ball / np.linalg.norm(ball, axis=1, keepdims=True),
        "clumps": lambda: 1e-3 * ball + rng.normal(size=(12, 3))[np.arange(count) % 12],
        "copies": lambda: ball[np.arange(count) % 3],
    }[shape]()


@pytest.mark.parametrize("shape", ["cusp", "line", "plane", "shell", "clumps", "copies"])
@pytest.mark.parametrize(("count", "tolerance"), [(2, 1e-4), (17, 1e-4), (700, 1e-3), (3000, 5e-3)])
@pytest.mark.parametrize(("softening", "mass_span"), [(1e-3, 1), (1e-3, 1e6), (0.3, 100)])
def test_potentials_equal_a_direct_sum(shape, count, tolerance, softening, mass_span):
    rng = np.random.default_rng(count)
    position, mass = shaped(shape, count, rng), mass_span ** (rng.random(count) ** 8)
    expected = reference.depths(position, mass, softening)
    depths, deepest, energy = potentials(position, mass, softening)
    np.testing.assert_allclose(depths, expected, rtol=tolerance)
    assert energy == pytest.approx(-0.5 * mass @ expected, rel=tolerance)
    assert expected[deepest] == pytest.approx(
        expected.max(), rel=tolerance if shape != "cusp" else 1e-4
    )


@pytest.mark.slow
def test_a_giant_halo_is_right_on_any_number_of_threads():
    position = hf.mocks.nfw_halo(100_000).particles.position.d
    mass = np.ones(len(position))
    depths, deepest, _ = potentials(position, mass, 1e-3)
    inner = np.argsort(np.linalg.norm(position, axis=1))[:100]
    rows = np.concatenate([inner, np.arange(300)])
    expected = reference.depths(position, mass, 1e-3, rows)
    np.testing.assert_allclose(depths[rows], expected, rtol=5e-3)
    assert deepest == rows[expected.argmax()]
    assert np.array_equal(depths, potentials(position, mass, 1e-3, threads=1)[0])


@pytest.mark.parametrize(
    ("method", "kind", "plain"),
    [
        ("mitro", "pairwise", reference.bound_rows),
        ("mitro", "spherical", partial(reference.bound_rows, potential=reference.spherical_depths)),
        ("fast_fof", "pairwise", reference.gradually_bound_rows),
    ],
)
@pytest.mark.parametrize("hubble_flow", [True, False])
def test_unbinding_equals_a_plain_loop(mock, method, kind, plain, hubble_flow):
    rng = np.random.default_rng(0)
    velocity = mock.particles.velocity.d + rng.normal(size=(len(mock.particles), 3)) * 110
    mass = mock.particles.mass.d * rng.choice([0.7, 1.3], len(velocity))
    particles = remake(mock, velocity=(velocity, "km/s"), mass=(mass, "Msun"))
    options = {
        "softening": (10, "kpc"),
        **({"link": 0.3} if method == "fast_fof" else {"overdensity": 40}),
    }
    rate = COSMOLOGY.hubble_parameter(0.5).to_value("km/s/Mpc") * hubble_flow
    expected, before = set(), member_sets(hf.find_halos(particles, method, **options))
    for members in before:
        ids = np.array(sorted(members))
        position = reference.offsets(
            particles.position.d[ids], particles.position.d[ids[0]], box_of(mock)
        )
        rows = plain(position, velocity[ids], mass[ids], 0.01, rate)
        if len(rows) >= 20:
            expected.add(frozenset(ids[rows].tolist()))
    halos = hf.find_halos(particles, method, unbind=kind, hubble_flow=hubble_flow, **options)
    assert set(member_sets(halos)) == expected
    assert 3 < len(expected) < len(before)


@pytest.mark.parametrize("passing", [200, 400, 900])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("fast_fof", {"link": (1, "Mpc")}),
        ("fast_fof", {"link": (1, "Mpc"), "unbind": "spherical"}),
        ("so", {}),
        ("halo_optics", {"eps": (1, "Mpc")}),
        ("subhalos", {"link": (1, "Mpc")}),
    ],
)
def test_a_halo_survives_a_wind_of_fast_particles(method, options, passing):
    halo, rng = hf.mocks.nfw_halo(400, (1e11, "Msun"), 15).particles, np.random.default_rng(passing)
    wind = rng.uniform(-0.06, 0.06, (passing, 3)), rng.normal([0, 900, 0], 100, (passing, 3))
    particles = hf.Particles(
        (np.vstack([halo.position.d, wind[0]]), "Mpc"),
        halo.mass[0],
        (np.vstack([halo.velocity.d, wind[1]]), "km/s"),
        cosmology=COSMOLOGY,
    )
    halos = hf.find_halos(particles, method, softening=(1, "kpc"), **{"unbind": True} | options)
    assert (halos.member_ids(0) < 400).all()
    assert halos["particle_number"][0] > 380
    assert halos.options["unbinding_rules"] == {"max_removed": 0.05}


def with_interlopers(count, redshift=0.0):
    """One physical halo, whatever the redshift, and then a tenth as many fast particles."""
    halo = hf.mocks.nfw_halo(count, seed=1).particles
    rng = np.random.default_rng(2)
    position = halo.position.d
    proper = halo.velocity.d + 70 * position
    direction = rng.normal(size=(count // 10, 3))
    fast = direction / np.linalg.norm(direction, axis=1, keepdims=True) * 1500
    position = np.vstack([position, position[: count // 10] + 1e-3])
    rate = COSMOLOGY.hubble_parameter(redshift).to_value("km/s/Mpc")
    velocity = np.vstack([proper, fast]) - rate * position + [300, 0, -200]
    particles = hf.Particles(
        (position, "Mpc"), halo.mass[0], (velocity, "km/s"), redshift=redshift, cosmology=COSMOLOGY
    )
    return hf.mocks.Mock(particles, np.empty(0), {})


@pytest.mark.parametrize("kind", [True, "spherical"])
@pytest.mark.parametrize("count", [500, 40_000])
def test_interlopers_go_and_bound_members_stay(kind, count):
    halos = hf.find_halos(
        with_interlopers(count).particles, "fast_fof", link=(1, "Mpc"), unbind=kind
    )
    assert member_sets(halos) == [set(range(count))]


def test_one_halo_unbinds_alike_at_any_redshift_and_in_any_units(tmp_path):
    options = {"link": (0.2, "Mpc"), "softening": (5, "kpc"), "unbind": True}
    results = []
    for redshift in (0.0, 3.0):
        stored = with_interlopers(3000, redshift)
        # Heated, so that many members are near the limit and any slip in units would show.
        heat = np.random.default_rng(3).normal(size=(3300, 3)) * 200
        particles = remake(stored, velocity=(stored.particles.velocity.d + heat, "km/s"))
        path = write_gadget(tmp_path / f"z{redshift}.hdf5", stored._replace(particles=particles))
        results.append(member_sets(hf.find_halos(particles, "fast_fof", **options)))
        results.append(
            member_sets(hf.find_halos(yt.load(path), "fast_fof", box_size=(30, "Mpc"), **options))
        )
    assert 1500 < len(results[0][0]) < 2950
    assert all(result == results[0] for result in results)
    papers = hf.find_halos(particles, "fast_fof", hubble_flow=False, **options)
    assert member_sets(papers) != results[0]


def test_gravity_counts_the_baryons_that_are_not_selected(load):
    halos = hf.find_halos(load(GIZMO), "fast_fof")
    assert halos.gravity_factor == pytest.approx(0.308 / (0.308 - 0.0482), rel=1e-3)
    assert (
        hf.find_halos(load(GIZMO), "fast_fof", ptype="all", properties="basic").gravity_factor == 1
    )

    halo = hf.mocks.nfw_halo(2000)
    mass = halo.particles.mass
    gas = hf.Particles(halo.particles.position, 0.2 * mass)
    options = {"link": (1, "Mpc"), "softening": (5, "kpc"), "unbind": True}
    whole = hf.find_halos(halo.particles, "fast_fof", **options)
    dark = hf.find_halos(remake(halo, mass=0.8 * mass, other_matter=gas), "fast_fof", **options)
    assert dark["particle_mass"].d == pytest.approx(0.8 * whole["particle_mass"].d)
    for name in (
        "vmax",
        "potential_energy",
        "kinetic_energy",
        "spin_peebles",
        "spin_bullock",
        "m200c",
    ):
        assert dark[name].d == pytest.approx(whole[name].d, rel=1e-5), name


def test_default_softening(mock):
    halos = hf.find_halos(mock.particles, "fast_fof")
    assert halos.options["softening"][0] == pytest.approx(1000 * box_of(mock) / 24 / 30)
    halo = hf.mocks.nfw_halo(2000)
    alone = hf.find_halos(remake(halo, cosmology=None), "fast_fof", link=(1, "Mpc"))
    half_mass = alone["half_mass_radius"].d[0]
    spacing = half_mass * np.cbrt(4 / 3 * np.pi / 1000)
    assert alone.options["softening"][0] == pytest.approx(spacing / 30, rel=0.03)
