"""Catalogs from arrays, and matching by position."""

import numpy as np
import pytest

import yt_halofinders as hf

QUIET = {"threads": 1, "progress": False}


@pytest.fixture(scope="module")
def found(mock):
    return hf.find_halos(mock.particles, "fast_fof", **QUIET)


@pytest.fixture(scope="module")
def labeled(found):
    """The members in a random order, with labels that fall as the mass rises."""
    ids = np.random.default_rng(0).permutation(found._members())
    return {"ids": ids, "labels": 3 * (len(found) - found.labels_for(ids))}


def centers(mock, position, **columns):
    return hf.Catalog.from_arrays(mock.particles, position=position, columns=columns)


def test_labels_give_the_finders_own_halos(mock, found, labeled):
    own = np.unique(labeled["labels"])
    halos = hf.Catalog.from_arrays(mock.particles, **labeled, columns={"own": own})
    assert np.array_equal(halos["own"], halos["native_identifier"])
    rows = len(found) - halos["native_identifier"].d // 3
    halos = hf.measure(mock.particles, halos, properties="all", **QUIET)
    assert all(np.array_equal(halos.member_ids(x), found.member_ids(y)) for x, y in enumerate(rows))
    for name in ("particle_mass", "particle_velocity", "center_of_mass", "vmax", "m200c"):
        assert np.allclose(halos[name].d, found[name].d[rows], rtol=1e-6, equal_nan=True), name
    assert np.allclose(halos["particle_position"].d, halos["center_of_mass"].d)


def test_centers_get_the_columns_that_need_no_members(mock, found, warned):
    halos = centers(mock, found["potential_minimum"][4::-1].to("kpccm/h"))
    assert halos["native_identifier"].d.tolist() == [0, 1, 2, 3, 4]
    halos = hf.measure(mock.particles, halos, ["r200c"], properties="all", **QUIET)
    assert np.allclose(halos["m200c"], found["m200c"][4::-1], rtol=0.02)
    assert "vmax" not in halos and "no members" in warned[0]


def test_a_center_may_have_no_members(mock, found):
    ids = found.member_ids(0)
    position = found["particle_position"][[1, 0]]
    halos = hf.Catalog.from_arrays(mock.particles, position=position, ids=ids, labels=1 + 0 * ids)
    assert halos["native_identifier"].d.tolist() == [1, 0]
    assert np.allclose(halos["max_radius"].d, [found["max_radius"].d[0], 0])
    vmax = hf.measure(mock.particles, halos, properties="all", **QUIET)["vmax"].d
    assert np.allclose(vmax, [found["vmax"].d[0], np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Pass position="),
        ({"position": np.zeros((2, 3))}, "needs a unit"),
        ({"position": (np.zeros((2, 2)), "Mpc")}, "shape"),
        ({"position": (np.full((2, 3), np.nan), "Mpc")}, "not finite"),
        ({"labels": [0, 0]}, "Pass ids="),
        ({"labels": [0], "ids": [-5]}, "lacks 1 of"),
        ({"labels": [2], "ids": [5], "position": (np.zeros((2, 3)), "Mpc")}, "a place in position"),
        ({"position": (np.zeros((2, 3)), "Mpc"), "columns": {"a": [1, 2, 3]}}, "shape"),
    ],
)
def test_mistakes(mock, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hf.Catalog.from_arrays(mock.particles, **arguments)


def test_matching_by_position(mock, found):
    rng, position = np.random.default_rng(1), found["particle_position"].to_value("Mpc")
    steps = (
        0.1 * found["virial_radius"].to_value("Mpc")[:, None] * rng.uniform(-1, 1, position.shape)
    )
    side, order = (
        found._table.record.box.size * found._table.record.code_length,
        rng.permutation(len(found)),
    )
    mass = found["particle_mass"] * np.where(np.arange(len(found)) == 0, 4, 1.2)
    other = centers(mock, ((position + steps + side)[order], "Mpc"), particle_mass=mass[order])
    matches = hf.match_catalogs(found, other, by="position")
    assert matches.match[0] == -1 and np.isnan(matches.distance[0])
    assert np.array_equal(
        order[other["native_identifier"].d[matches.match[1:]]], matches.reference[1:]
    )
    assert np.allclose(matches.distance[1:].to_value("Mpc"), np.linalg.norm(steps[1:], axis=1))
    assert np.allclose(matches.mass_ratio[1:], 1.2)
    assert (
        hf.match_catalogs(found, other, by="position", max_distance=(1, "pc")).match == -1
    ).all()


def test_each_halo_is_matched_once_and_across_the_boxs_faces(mock):
    ours = centers(mock, ([[0.01, 1, 1], [0.05, 1, 1]], "Mpccm/h"))
    theirs = centers(mock, ([[11.99, 1, 1]], "Mpccm/h"))
    with pytest.raises(ValueError, match="max_distance="):
        hf.match_catalogs(ours, theirs, by="position")
    matches = hf.match_catalogs(ours, theirs, by="position", max_distance=(1, "Mpc"))
    assert matches.match.tolist() == [0, -1]
    with pytest.raises(ValueError, match='by="position"'):
        hf.match_catalogs(ours, theirs, max_distance=(1, "Mpc"))


@pytest.mark.slow
def test_a_center_with_no_size_needs_a_width_to_be_drawn(mock, found):
    halo = centers(mock, found["particle_position"][:1])[0]
    with pytest.raises(ValueError, match="width="):
        hf.plots.galaxy(halo, mock.particles, "z", "dark_matter")
    with pytest.raises(ValueError, match="no velocities"):
        hf.plots.galaxy(halo, mock.particles, "face-on", "dark_matter", width=(500, "kpc"))
    ax = hf.plots.galaxy(halo, mock.particles, "z", "dark_matter", width=(500, "kpc"))
    assert ax.images[-1].get_array().max() > 0
    ax.figure.clear()
