import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import (
    GIZMO,
    GIZMO_EARLIER,
    Z0,
    Z1,
    box_of,
    gadget_table,
    member_sets,
    remake,
    vectors,
)
from tests.support.reference import distances, friend_groups, offsets


def gadget_groups(data, snapshot, ids):
    table = gadget_table(data, snapshot)
    spans = zip(table["GroupOffsetType"][:, 1], table["GroupLen"], strict=True)
    return [frozenset(ids[start : start + size].tolist()) for start, size in spans]


@pytest.mark.quick
@pytest.mark.parametrize(("snapshot", "count"), [(Z1, 650), (Z0, 653)])
def test_gadget4_groups_member_for_member(data, load, snapshot, count):
    with h5py.File(data / snapshot) as file:
        theirs = gadget_groups(data, snapshot, file["PartType1/ParticleIDs"][()])
    ours = set(member_sets(hf.find_halos(load(snapshot), "fast_fof", properties="basic")))
    assert len(ours) == len(theirs) == count
    if snapshot == Z0:  # one particle lies at 0.999988 linking lengths
        (extra,) = ours - set(theirs)
        assert extra > theirs[15]
        assert len(extra - theirs[15]) == 1
    else:
        assert ours == set(theirs)


@pytest.mark.quick
def test_gadget_binary_groups_member_for_member(data, load):
    ds = load("gadget_binary/snapshot_fmt2_000")
    ids = ds.all_data()["Halo", "particle_index"].d.astype(int)
    theirs = gadget_groups(data, "gadget_binary/snapshot_fmt2_000", ids)
    assert len(theirs) == 120
    assert set(member_sets(hf.find_halos(ds, "fast_fof"))) == set(theirs)


def test_velocities_and_masses_are_gadgets(data, load):
    table, halos = gadget_table(data, Z1), hf.find_halos(load(Z1), "fast_fof", properties="basic")
    peculiar = table["GroupVel"][:5] * 2  # GroupVel is a times the peculiar velocity
    np.testing.assert_allclose(vectors(halos, "particle_velocity", "km/s")[:5], peculiar, atol=0.01)
    masses = halos["particle_mass"].to_value("Msun/h")[:5]
    np.testing.assert_allclose(masses, 1e10 * table["GroupMass"][:5], rtol=1e-6)


@pytest.mark.parametrize(
    ("snapshot", "count", "largest"),
    [
        (GIZMO_EARLIER, 74, 3523),
        (GIZMO, 95, 6390),
        ("public/snapshots/gadget4_lcdm_gas/snapshot_004.hdf5", 106, 777),
    ],
)
def test_counts_in_runs_with_gas(load, snapshot, count, largest):
    halos = hf.find_halos(load(snapshot), "fast_fof", properties="basic")
    assert (len(halos), halos["particle_number"][0]) == (count, largest)


def test_link_as_a_fraction_or_a_length(mock):
    spacing = 12 / 24  # Mpccm/h
    fraction = hf.find_halos(mock.particles, "fast_fof", link=0.3)
    length = hf.find_halos(mock.particles, "fast_fof", link=(300 * spacing, "kpccm/h"))
    assert member_sets(fraction) == member_sets(length)
    assert member_sets(fraction) != member_sets(hf.find_halos(mock.particles, "fast_fof"))
    assert fraction.options["linking_length"] == [pytest.approx(150 / 0.7 / 1.5), "kpc"]


@pytest.mark.parametrize("axis", ["x", "y", 2])
def test_projected_groups(mock, axis):
    particles = remake(mock, slice(None, None, 5), ids=None)
    plane = np.delete(particles.position.d, axis if axis == 2 else "xy".index(axis), axis=1)
    arm = 0.1 * box_of(mock) / np.sqrt(len(plane))
    halos = hf.find_halos(particles, "fast_fof", axis=axis, min_particles=5)
    assert set(member_sets(halos)) == friend_groups(plane, arm, box_of(mock), 5)
    with pytest.raises(ValueError, match="3-D"):
        hf.find_halos(particles, "fast_fof", axis=axis, unbind=True)


def test_periodic_by_axis():
    position = np.array([[0.01, 0.5, 0.5], [0.99, 0.5, 0.5], [0.5, 0.01, 0.2], [0.5, 0.99, 0.2]])
    particles = hf.Particles((position, "Mpc"), (1, "Msun"), box_size=(1, "Mpc"))
    options = {"link": (0.03, "Mpc"), "min_particles": 2}
    assert member_sets(hf.find_halos(particles, "fast_fof", **options)) == [{0, 1}, {2, 3}]
    open_in_x = hf.find_halos(particles, "fast_fof", periodic=(False, True, True), **options)
    assert member_sets(open_in_x) == [{2, 3}]
    assert len(hf.find_halos(particles, "fast_fof", periodic=False, **options)) == 0


def test_basic_columns_with_mixed_masses(mock):
    mass = mock.particles.mass.d * np.random.default_rng(0).choice([0.5, 1.5], len(mock.particles))
    halos = hf.find_halos(remake(mock, mass=(mass, "Msun")), "fast_fof", link=0.25)
    mean_density = mock.particles.mass.d.sum() / box_of(mock) ** 3
    position = mock.particles.position.d
    for row, center in enumerate(vectors(halos, "particle_position", "Mpc")):
        ids = halos.member_ids(row)
        moment = mass[ids] @ offsets(position[ids], center, box_of(mock))
        assert np.abs(moment / mass[ids].sum()).max() < 1e-12
        farthest = distances(position[ids], center, box_of(mock)).max()
        assert halos["max_radius"].to_value("Mpc")[row] == pytest.approx(farthest)
        volume = 4 / 3 * np.pi * halos["virial_radius"].to_value("Mpc")[row] ** 3
        assert mass[ids].sum() / volume == pytest.approx(200 * mean_density)


def test_a_group_longer_than_half_the_box_has_the_right_center():
    along = np.linspace(0.7, 1.5, 200)
    position = np.column_stack([along % 1, np.full(200, 0.5), np.full(200, 0.5)]) - 0.5
    particles = hf.Particles(
        (position, "Mpc"), (1, "Msun"), box_size=(1, "Mpc"), left_edge=(-0.5, "Mpc")
    )
    halos = hf.find_halos(particles, "fast_fof", link=(0.01, "Mpc"))
    assert vectors(halos, "particle_position", "Mpc")[0] == pytest.approx([-0.4, 0, 0])
    assert halos["max_radius"].to_value("Mpc") == pytest.approx([0.4])
    assert halos["virial_radius"] == halos["max_radius"]  # there is no cosmology
    assert halos["half_mass_radius"].to_value("Mpc") == pytest.approx([0.2], rel=0.02)


def test_equal_masses_are_ordered_by_lowest_id_or_position():
    position = np.array([[5, 0, 0], [5.1, 0, 0], [1, 0, 0], [1.1, 0, 0], [3, 0, 0], [3.1, 0, 0.0]])
    options = {"link": (0.2, "Mpc"), "min_particles": 2}
    with_ids = hf.Particles((position, "Mpc"), (1, "Msun"), ids=[9, 4, 5, 6, 8, 1])
    assert member_sets(hf.find_halos(with_ids, "fast_fof", **options)) == [{8, 1}, {9, 4}, {5, 6}]
    without = hf.Particles((position, "Mpc"), (1, "Msun"))
    assert member_sets(hf.find_halos(without, "fast_fof", **options)) == [{2, 3}, {4, 5}, {0, 1}]


def test_open_space_takes_its_spacing_from_the_cosmology(mock):
    halos = hf.find_halos(remake(mock, box_size=None), "fast_fof")
    assert halos.options["linking_length"][0] == pytest.approx(200 * box_of(mock) / 24)
    with pytest.raises(ValueError, match="Give link as a length"):
        hf.find_halos(remake(mock, box_size=None, cosmology=None), "fast_fof")
