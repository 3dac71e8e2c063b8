import numpy as np
import pytest
from scipy.spatial import KDTree

import yt_halofinders as hf
from tests.support import reference
from tests.support.helpers import (
    COSMOLOGY,
    ENZO,
    GIZMO,
    Z0,
    Z1,
    box_of,
    member_sets,
    remake,
    vectors,
)

MEAN = 0.3 * COSMOLOGY.critical_density(0).to_value("Msun/Mpc**3")


def assert_equals_reference(halos, expected, period):
    by_members = {frozenset(halo[0].tolist()): halo for halo in expected}
    assert set(member_sets(halos)) == set(by_members)
    for row, members in enumerate(member_sets(halos)):
        _, mass, radius, center = by_members[members]
        assert halos["particle_mass"].d[row] == pytest.approx(mass)
        assert halos["virial_radius"].to_value("Mpc")[row] == pytest.approx(radius)
        assert (
            reference.distances(vectors(halos, "particle_position", "Mpc")[row], center, period)
            < 1e-9
        )


@pytest.mark.parametrize(
    ("seed", "is_periodic", "has_gas", "min_particles"),
    [(0, True, False, 20), (1, False, False, 1), (2, True, True, 3)],
)
def test_equals_the_five_steps(seed, is_periodic, has_gas, min_particles):
    rng = np.random.default_rng(seed)
    sizes = [500, 150, 90, 60, 25, 19, 12]
    centers = np.vstack([[0, 0, 0], [0.75, 0.1, 0], [0.3, 0.3, 0.2], rng.random((4, 3)) * 6])
    clumps = [
        hf.mocks.nfw_halo(size, (size * 1e10, "Msun"), seed=seed + size).particles.position.d
        + center
        for size, center in zip(sizes, centers, strict=True)
    ]
    position = np.vstack([*clumps, rng.normal(size=(300, 3)) * 0.6, rng.random((200, 3)) * 6]) % 6
    mass = 1e10 * rng.choice(
        [0.5, 4] if has_gas else [1], len(position), p=[0.85, 0.15] if has_gas else None
    )
    gas = (
        position[::2] + rng.normal(size=position[::2].shape) * 0.02,
        np.full(len(position[::2]), 3e9),
    )
    particles = hf.Particles(
        (position, "Mpc"),
        (mass, "Msun"),
        ids=np.arange(len(mass)),
        box_size=(6, "Mpc") if is_periodic else None,
        cosmology=COSMOLOGY,
        other_matter=hf.Particles((gas[0] * 1000, "kpc"), (gas[1], "Msun")) if has_gas else None,
    )
    halos = hf.find_halos(particles, "so", softening=(15, "kpc"), min_particles=min_particles)
    period = 6 if is_periodic else np.inf
    expected = reference.tinker_halos(
        position, mass, period, 200 * MEAN, 0.045, 0.015, min_particles, gas if has_gas else None
    )
    assert len(expected) >= 4
    assert_equals_reference(halos, expected, period)


def test_equals_the_plain_steps_on_a_real_region(load):
    ds = load(Z0)
    position = ds.box([16, 9, 13], [18.2, 12, 16])["PartType1", "particle_position"].to_value(
        "Mpc"
    )[::2]
    assert 1000 < len(position) < 6000
    particles = hf.Particles((position, "Mpc"), (3e10, "Msun"), ids=np.arange(len(position)))
    options = {"softening": (30, "kpc"), "smoothing_radius": (70, "kpc"), "min_particles": 5}
    halos = hf.find_halos(particles, "so", overdensity=(3e13, "Msun/Mpc**3"), **options)
    expected = reference.tinker_halos(
        position, np.full(len(position), 3e10), np.inf, 3e13, 0.07, 0.03, 5
    )
    assert_equals_reference(halos, expected, np.inf)


def test_shortcuts_for_small_spheres_change_nothing(load):
    everything = hf.find_halos(load(Z0), "so", min_particles=1, properties="basic")
    halos = hf.find_halos(load(Z0), "so", properties="basic")
    assert np.count_nonzero(everything["particle_number"] >= 20) == len(halos)
    assert all(
        np.array_equal(everything.member_ids(row), halos.member_ids(row))
        for row in range(len(halos))
    )


@pytest.mark.parametrize(
    ("snapshot", "options"),
    [(Z0, {}), (Z1, {}), (Z0, {"overdensity": "500c"}), (Z0, {"min_particles": 5})],
)
def test_a_small_softening_keeps_the_halos(load, snapshot, options):
    usual, *others = (
        hf.find_halos(
            load(snapshot), "so", softening=(0.5 / part, "Mpccm/h"), properties="basic", **options
        )["particle_number"].d
        for part in (30, 70, 200)
    )
    for sizes in others:
        for least in (0, 20, 100):
            assert np.sum(sizes >= least) == pytest.approx(np.sum(usual >= least), rel=0.05)


def test_overlaps_count_twice_and_centers_stay_apart(load):
    halos = hf.find_halos(load(Z0), "so", properties="basic")
    ids = np.concatenate([halos.member_ids(row) for row in range(len(halos))])
    shared, counts = np.unique(ids, return_counts=True)
    assert 0.005 < 1 - len(shared) / len(ids) < 0.03
    holders = [
        row for row, members in enumerate(member_sets(halos)) if shared[counts > 1][0] in members
    ]
    assert halos.labels_for(shared[counts > 1][:1]) == max(holders)
    centers, radii = (
        vectors(halos, "particle_position", "Mpccm/h"),
        halos["virial_radius"].to_value("Mpccm/h"),
    )
    apart = reference.distances(centers[:, None], centers, 32) + np.diag(
        np.full(len(halos), np.inf)
    )
    assert (apart > np.maximum.outer(radii, radii)).all()


@pytest.mark.parametrize("overdensity", ["200m", "200c", "500c", "vir"])
def test_the_sphere_has_the_named_density(mock, overdensity):
    halos = hf.find_halos(mock.particles, "so", overdensity=overdensity)
    ours = halos["particle_mass"] / halos["virial_radius"] ** 3
    np.testing.assert_allclose(ours, halos[f"m{overdensity}"] / halos[f"r{overdensity}"] ** 3)
    for row, center in enumerate(vectors(halos, "particle_position", "Mpc")):
        radii = reference.distances(mock.particles.position.d, center, box_of(mock))
        inside = np.flatnonzero(radii <= halos["virial_radius"].to_value("Mpc")[row])
        assert np.array_equal(halos.member_ids(row), inside)


def test_a_bare_number_is_refused(mock):
    with pytest.raises(ValueError, match='"200m".*"200c"'):
        hf.find_halos(mock.particles, "so", overdensity=200)
    with pytest.raises(ValueError, match="cosmology=.*absolute density"):
        hf.find_halos(remake(mock, cosmology=None), "so")


@pytest.mark.parametrize("snapshot", [GIZMO, ENZO])
def test_masses_count_gas_and_stars(load, snapshot):
    ds = load(snapshot)
    everything = ds.all_data()
    position = everything["all", "particle_position"].to_value("Mpc")
    mass = everything["all", "particle_mass"].to_value("Msun")
    if snapshot == ENZO:
        cells = np.column_stack([everything["index", axis].to_value("Mpc") for axis in "xyz"])
        position = np.vstack([position, cells])
        mass = np.concatenate([mass, everything["gas", "cell_mass"].to_value("Msun")])
    halos = hf.find_halos(ds, "so")
    for name, radius, total in [
        ("particle_position", "virial_radius", "particle_mass"),
        ("potential_minimum", "r200c", "m200c"),
    ]:
        for row, center in enumerate(vectors(halos, name, "Mpc")[:15]):
            radii = reference.distances(position, center, ds.domain_width.to_value("Mpc"))
            inside = mass[radii <= halos[radius].to_value("Mpc")[row]].sum()
            if total == "m200c" and halos["spheres_count_members_only"][row]:
                assert halos[total].d[row] <= 1.000001 * min(inside, halos["particle_mass"].d[row])
            else:
                assert halos[total].d[row] == pytest.approx(inside, rel=1e-6)
    assert halos["spheres_count_members_only"][:15].sum() <= 3


@pytest.mark.parametrize("snapshot", [GIZMO, ENZO])
def test_a_part_of_the_box_still_counts_the_matter_around_it(load, snapshot):
    ds = load(snapshot)
    whole = hf.find_halos(ds, "so")
    center = ds.arr(vectors(whole, "particle_position", "Mpc")[0], "Mpc")
    part = hf.find_halos(ds.sphere(center, 0.6 * whole["virial_radius"][0]), "so")
    assert part["particle_number"][0] < whole["particle_number"][0]
    assert part["particle_mass"].d[0] == pytest.approx(whole["particle_mass"].d[0], rel=0.01)
    assert part["m200m"].d[0] == pytest.approx(whole["m200m"].d[0], rel=0.03)


@pytest.mark.slow
def test_a_giant_is_recentered_as_the_plain_steps_do():
    """Large enough that only a shell of each shrinking sphere is summed anew."""
    position = hf.mocks.nfw_halo(60_000, (6e14, "Msun"), 3).particles.position.d
    position[:6000] = 0.3 * position[:6000] + [0.3, 0, 0]  # so that the center has far to go
    mass = np.full(len(position), 1e10)
    particles = hf.Particles(
        (position, "Mpc"), (mass, "Msun"), ids=np.arange(len(mass)), cosmology=COSMOLOGY
    )
    halos = hf.find_halos(particles, "so", smoothing_radius=(50, "kpc"), properties="basic")
    seed = KDTree(position).query_ball_point(position, 0.05, return_length=True).argmax()
    center = position[seed]
    radii = np.linalg.norm(position - center, axis=1)
    outer = reference.overdensity_sphere(radii, mass, 200 * MEAN, mass[0])[1]
    radius, near = outer / 3, position[radii < 0.6 * outer]
    assert (radii < radius).sum() > 16384
    while radius >= outer / 15:
        inside = None
        while not np.array_equal(inside, now := ((near - center) ** 2).sum(axis=1) <= radius**2):
            inside, center = now, near[now].mean(axis=0)
        radius *= 0.99
    np.testing.assert_allclose(vectors(halos, "particle_position", "Mpc")[0], center, atol=1e-12)
