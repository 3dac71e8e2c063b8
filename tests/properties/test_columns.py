import numpy as np
import pytest
from scipy.spatial import cKDTree

import yt_halofinders as hf
from tests.support import reference
from tests.support.helpers import COSMOLOGY, Z0, Z1, box_of, gadget_table, remake, vectors
from tests.support.reference import G
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.properties.so_masses import overdensity_masses
from yt_halofinders._kernels.spatial.matter_index import MatterIndex

GADGET_NAMES = {"200m": "Mean200", "200c": "Crit200", "500c": "Crit500", "vir": "TopHat200"}


def plain_columns(position, velocity, mass, ids, box, softening, members_only):
    """Every property of one halo at z = 0.5, from its definition."""
    offset = reference.offsets(position[ids], position[ids[0]], box)
    m, total = mass[ids], mass[ids].sum()
    depths = reference.depths(offset, m, softening)
    center = position[ids[depths.argmax()]]
    offset -= offset[depths.argmax()].copy()
    radii = np.linalg.norm(offset, axis=1)
    motion = velocity[ids] - np.average(velocity[ids], axis=0, weights=m)
    columns = {}

    omega = 0.3 * 1.5**3 / (0.3 * 1.5**3 + 0.7)
    critical = COSMOLOGY.critical_density(0.5).to_value("Msun/Mpc**3")
    virial = 18 * np.pi**2 + 82 * (omega - 1) - 39 * (omega - 1) ** 2
    everyone = reference.distances(position, center, box)
    counted = (radii, m) if members_only else (everyone, mass)
    for name, multiple in {"200m": 200 * omega, "200c": 200, "500c": 500, "vir": virial}.items():
        sphere = reference.overdensity_sphere(*counted, multiple * critical, m[depths.argmax()])
        columns[f"m{name}"], columns[f"r{name}"] = sphere[0], 1000 * sphere[1]
    near = mass[everyone <= columns["r200m"] / 1000]
    r200c = columns["r200c"] / 1000

    peak, rmax = reference.rotation_peak(radii, m, softening)
    kinetic, potential = 0.5 * m @ (motion**2).sum(axis=1), -0.5 * G * m @ depths
    momenta = m[:, None] * np.cross(offset, motion)
    inner, order = radii <= r200c, np.argsort(radii)
    speed = np.sqrt(G * m[inner].sum() / r200c)
    columns["b_to_a"], columns["c_to_a"] = reference.axis_ratios(offset, m)
    for name, vector in {
        "potential_minimum": center,
        "center_of_mass": (center + m @ offset / total) % box,
        "angular_momentum": 1000 * momenta.sum(axis=0),
    }.items():
        columns |= {f"{name}_{axis}": value for axis, value in zip("xyz", vector, strict=True)}
    return columns | {
        "half_mass_radius": 1000 * radii[order][np.cumsum(m[order]) >= total / 2 * (1 - 1e-12)][0],
        "vmax": np.sqrt(G * peak),
        "rmax": 1000 * rmax,
        "velocity_dispersion": np.sqrt(2 * kinetic / total),
        "kinetic_energy": kinetic,
        "potential_energy": potential,
        "spin_peebles": np.linalg.norm(momenta.sum(axis=0))
        * np.sqrt(abs(kinetic + potential))
        / (G * total**2.5),
        "spin_bullock": np.linalg.norm(momenta[inner].sum(axis=0))
        / (np.sqrt(2) * m[inner].sum() * speed * r200c),
        "concentration": reference.likeliest_concentration(counted[0] / r200c, counted[1]),
        "contamination": near[near > 1.5 * mass.min()].sum() / near.sum(),
    }


@pytest.mark.parametrize(
    ("method", "unbind"),
    [("mitro", False), ("mitro", True), ("mitro", "spherical"), ("halo_optics", False)],
)
def test_every_column_follows_its_definition(mock, method, unbind):
    """At z > 0, with mixed masses, and with the largest halo on a corner of the box."""
    if method == "halo_optics":  # large enough for satellites
        mock = hf.mocks.universe(32, (12, "Mpccm/h"), redshift=0.5, seed=1)
    box, count = box_of(mock), len(mock.particles)
    position = (
        mock.particles.position.d - vectors(mock.truth, "particle_position", "Mpc")[0]
    ) % box
    mass = mock.particles.mass.d * np.random.default_rng(0).choice(
        [0.8, 1.1, 2], count, p=[0.6, 0.3, 0.1]
    )
    particles = remake(mock, position=(position, "Mpc"), mass=(mass, "Msun"))
    halos = hf.find_halos(particles, method, softening=(12, "kpc"), unbind=unbind)
    assert len(halos) > 10
    members_only = np.asarray(halos["spheres_count_members_only"])
    assert members_only[halos["level"].d > 0].all()
    assert members_only.any() or method == "mitro"
    assert members_only.mean() < 0.7
    for row in range(len(halos)):
        expected = plain_columns(
            position,
            particles.velocity.d,
            mass,
            halos.member_ids(row),
            box,
            0.012,
            members_only[row],
        )
        ours = {name: halos[name].d[row] for name in expected}
        assert ours == pytest.approx(expected, rel=1e-3, nan_ok=True)
    assert np.array_equal(halos["particle_position_x"], halos["potential_minimum_x"])


@pytest.mark.parametrize(("redshift", "concentration"), [(0, 5), (2, 12)])
@pytest.mark.parametrize("method", ["fast_fof", "so"])
def test_an_nfw_halo_comes_back(method, redshift, concentration):
    halo = hf.mocks.nfw_halo(100_000, concentration=concentration, spin=0.05, redshift=redshift)
    options = {"link": 0.5} if method == "fast_fof" else {"overdensity": "200c"}
    found = hf.find_halos(halo.particles, method, **options)
    assert found["particle_mass"].d[0] == pytest.approx(1e13, rel=0.02)
    for name, tolerance in {
        "m200c": 0.02,
        "vmax": 0.02,
        "concentration": 0.1,
        "spin_bullock": 0.1,
    }.items():
        assert found[name].d[0] == pytest.approx(halo.truth[name].d[0], rel=tolerance), name
    assert found["c_to_a"][0] > 0.95
    assert -2 * found["kinetic_energy"].d[0] / found["potential_energy"].d[0] == pytest.approx(
        1, abs=0.1
    )


@pytest.mark.parametrize("ratios", [(0.8, 0.6), (0.5, 0.45), (0.95, 0.4)])
@pytest.mark.parametrize("method", ["fast_fof", "so"])
def test_axis_ratios_come_back(method, ratios):
    halo = hf.mocks.nfw_halo(100_000, axis_ratios=ratios)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    particles = remake(halo, position=(halo.particles.position.d @ turn, "Mpc"))
    found = hf.find_halos(particles, method, **({"overdensity": "500c"} if method == "so" else {}))
    assert (found["b_to_a"].d[0], found["c_to_a"].d[0]) == pytest.approx(ratios, rel=0.1)


@pytest.mark.parametrize("snapshot", [Z0, Z1])
@pytest.mark.parametrize("method", ["fast_fof", "mitro", "so"])
def test_masses_and_vmax_against_gadget4(data, load, snapshot, method):
    table, halos = gadget_table(data, snapshot), hf.find_halos(load(snapshot), method)
    large = table["GroupLen"] > 200
    centers = vectors(halos, "potential_minimum", "Mpccm/h") % 32
    rows = cKDTree(centers, boxsize=32).query(table["GroupPos"][large])[1]
    pairs = [(f"m{ours}", theirs) for ours, theirs in GADGET_NAMES.items()]
    for column, theirs in pairs + [("particle_mass", "Mean200")] * (method == "so"):
        ratio = halos[column].to_value("Msun/h")[rows] / (1e10 * table[f"Group_M_{theirs}"][large])
        assert np.mean(np.abs(ratio - 1) < 0.05) >= 0.9, column
    subfind = table["SubhaloVmax"][table["GroupFirstSub"][large]]
    assert np.median(halos["vmax"].d[rows] / subfind) == pytest.approx(1, abs=0.02)


def test_without_a_cosmology_columns_are_left_out_with_one_notice(mock, warned, tmp_path):
    halos = hf.find_halos(remake(mock, cosmology=None), "mitro", overdensity=(4e13, "Msun/Mpc**3"))
    assert not {"m200m", "rvir", "concentration", "spin_bullock", "overdensity"} & set(
        halos.columns
    )
    assert {"vmax", "spin_peebles", "hull_volume", "compactness"} <= set(halos.columns)
    assert sum("need a cosmology" in message for message in warned) == 1
    assert hf.load_catalog(halos.save(tmp_path)).cosmology is None


def test_a_halo_too_diffuse_for_a_sphere_gets_nan():
    position = np.arange(30.0)[:, None] * [1, 0, 0]
    particles = hf.Particles(
        (position, "Mpc"), (1e8, "Msun"), (0 * position, "km/s"), cosmology=COSMOLOGY
    )
    halos = hf.find_halos(particles, "fast_fof", link=(2, "Mpc"))
    assert all(
        np.isnan(halos[name][0]) for name in ("m200c", "r200m", "concentration", "spin_bullock")
    )
    assert np.isfinite(halos["vmax"][0])


@pytest.mark.slow
@pytest.mark.parametrize("is_uniform", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("period", [1.0, 0.3, np.inf])
def test_spheres_that_swallow_a_host_equal_a_sorted_profile(period, dtype, is_uniform):
    rng = np.random.default_rng(5)
    box, threads = np.full(3, period), Threads(2)

    def cusp(count):
        direction = rng.normal(size=(count, 3))
        radius = 0.3 * rng.random((count, 1)) ** 2 / np.linalg.norm(direction, axis=1)[:, None]
        position = radius * direction + [0.01, 0.02, 0.99]
        return (position % period if np.isfinite(period) else position).astype(dtype)

    dark, gas = cusp(20000), cusp(5000)
    dark_mass = np.broadcast_to(1.0, len(dark)) if is_uniform else rng.choice([1.0, 8.0], len(dark))
    gas_mass = rng.choice([0.0, 0.2, 3.0], len(gas))
    kinds = [
        (PointSet(dark[:300], box, dark_mass[:300]), False, False),
        (PointSet(dark, box, dark_mass), True, True),
        (PointSet(gas, box, gas_mass), True, False),
        (PointSet(gas[:0], box, gas_mass[:0]), True, True),
    ]
    centers, densities = dark[:60].astype(float), np.array([3e5, 2e7, 1e6, 2e6])
    index = MatterIndex(kinds, threads)
    masses, shares = overdensity_masses(
        index, centers, np.ones(60), np.full(60, 50.0), densities, 1.5, threads
    )
    assert (masses < 100).any()
    assert (masses > 0.5 * dark_mass.sum()).any()
    position, mass = np.vstack([dark, gas]).astype(float), np.append(dark_mass, gas_mass)
    for center, found, share in zip(centers, masses, shares, strict=True):
        radii = np.linalg.norm(reference.offsets(position, center, box), axis=1)
        spheres = np.array([reference.overdensity_sphere(radii, mass, at, 1) for at in densities])
        assert found == pytest.approx(spheres[:, 0], rel=1e-10)
        inside = dark_mass[radii[: len(dark)] <= spheres[0, 1]]
        assert share == pytest.approx(inside[inside > 1.5].sum() / inside.sum())
