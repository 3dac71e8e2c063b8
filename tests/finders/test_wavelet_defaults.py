"""The wavelet finders' defaults: free of the box's size, and close to friends-of-friends."""

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import (
    COSMOLOGY,
    ENZO,
    Z0,
    assert_same_catalog,
    best_jaccard,
    box_of,
    member_sets,
    remake,
    vectors,
)
from yt_halofinders.finders.wavelets import search, transform

pytestmark = pytest.mark.slow

SIDE = 32.0  # of the GADGET-4 box, in Mpc/h


def find(source, method="cwt", **options):
    return hf.find_halos(source, method, properties="basic", **options)


def members(halos):
    return halos["particle_number"].d.sum()


def matched(groups, halos):
    """The share of the groups of 100 or more that have a Jaccard index over 0.5."""
    indices = np.asarray(hf.match_catalogs(groups, halos).jaccard)
    return np.mean(indices[groups["particle_number"].d >= 100] > 0.5)


@pytest.fixture(scope="module")
def gadget(data):
    """The positions of the GADGET-4 box, and a function that puts copies of them in a box."""
    with h5py.File(data / Z0) as file:
        position, velocity = (file["PartType1"][name][()] for name in ("Coordinates", "Velocities"))
        mass = 1e10 * file["Header"].attrs["MassTable"][1]

    def in_box(moved, sides):
        motion = np.resize(velocity, moved.shape), "km/s"
        box = {"box_size": (sides, "Mpccm/h"), "cosmology": COSMOLOGY}
        return hf.Particles((moved, "Mpccm/h"), (mass, "Msun/h"), motion, **box)

    return position.astype(float) % SIDE, in_box


@pytest.fixture
def cells(monkeypatch):
    """The number of cells that the dense transform computes on each grid."""
    monkeypatch.setattr(search, "SPARSE_OVERDENSITY", np.inf)
    counts, convolve, view = {}, transform.convolve, transform.Transformer.view
    calls = []

    def count(self, grid, span):
        calls.clear()
        result = view(self, grid, span)
        counts[grid] = counts.get(grid, 0) + len(calls) * span.size.prod()
        return result

    monkeypatch.setattr(transform, "convolve", lambda *each: calls.append(convolve(*each)))
    monkeypatch.setattr(transform.Transformer, "view", count)
    return counts


def test_a_box_twice_as_long_has_twice_the_halos(gadget):
    position, in_box = gadget
    one = find(in_box(position, SIDE))
    two = find(in_box(np.vstack([position, position + [SIDE, 0, 0]]), [2 * SIDE, SIDE, SIDE]))
    assert (one.options["n_min"], two.options["n_min"]) == (150, 300)
    assert len(two) == pytest.approx(2 * len(one), rel=0.04)
    assert members(two) == pytest.approx(2 * members(one), rel=0.04)


def test_empty_space_about_a_halo_leaves_the_cells_alone(cells):
    halo, sizes = hf.mocks.nfw_halo(2000), []
    for distance in (30, 3000):
        position = halo.particles.position.d.copy()
        position[-1] = distance
        cells.clear()
        sizes.append(find(remake(halo, position=(position, "Mpc")))["particle_number"].d[0])
        per_width = [grid.width / grid.spacing[0] for grid in cells]
        assert (min(per_width), max(per_width)) == pytest.approx((0.88, 2.74), rel=0.02)
    assert sizes[0] == pytest.approx(sizes[1], rel=0.04)


@pytest.mark.parametrize(
    "snapshot",
    ["arepo_stars/snap_006.hdf5", "gadget4_series/snapshot_003.hdf5", ENZO],
)
def test_few_halos_are_noise(load, snapshot):
    groups, halos = find(load(snapshot), "fast_fof", min_particles=10), find(load(snapshot))
    owners = (groups.labels_for(halos.member_ids(row)) for row in range(len(halos)))
    assert np.mean([(each < 0).all() for each in owners]) < 0.05
    assert matched(groups, halos) > 0.75


def test_the_core_test_drops_only_small_halos(load):
    ds = load("arepo_stars/snap_006.hdf5")
    halos, all_of_them = find(ds), find(ds, core_overdensity=0)
    assert (halos.options["core_overdensity"], all_of_them.options["core_overdensity"]) == (200, 0)
    dropped = set(member_sets(all_of_them)) - set(member_sets(halos))
    assert len(dropped) > 20
    assert max(map(len, dropped)) < 100


def test_skipping_low_maxima_loses_no_halo(load, monkeypatch):
    ds = load("gadget_binary/snapshot_fmt2_000")
    halos = find(ds)
    monkeypatch.setattr(search, "_LEAST_PEAK", 0)
    assert_same_catalog(find(ds), halos)


def test_a_deep_zoom_has_fine_cells_only_about_its_fine_particles(cells):
    mock = hf.mocks.universe(64, (16, "Mpccm/h"), seed=4)
    box, centers = box_of(mock), vectors(mock.truth, "particle_position", "Mpc")
    apart = np.abs((mock.particles.position.d - centers[1] + box / 2) % box - box / 2).max(axis=1)
    factors = np.where(apart < 0.1 * box, 1, 64)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(apart)) * factors < 1)
    halos = find(remake(mock, rows, mass=mock.particles.mass[rows] * factors[rows]))
    assert halos.options["n_min"] == pytest.approx(150, abs=3)
    middle = [grid for grid in cells if grid.kw == halos.options["scales"][6]]
    outer, *_, inner = sorted(middle, key=lambda grid: grid.side)
    assert outer.side < 0.7 * inner.side
    assert cells[inner] < 0.7 * inner.cells.prod()
    ids = np.concatenate([halos.member_ids(row) for row in range(len(halos))])
    assert len(np.unique(ids)) == len(ids)
    assert best_jaccard(halos, mock.particles.ids[rows][mock.labels[rows] == 1]) > 0.7
    assert best_jaccard(halos, mock.particles.ids[rows][mock.labels[rows] == 0]) > 0.5


@pytest.mark.parametrize(("across", "slack"), [(8, 0), (2, 0.15)], ids=["1 deep", "16 deep"])
def test_cwt2d_resembles_friends_of_friends(gadget, across, slack):
    """The box is cut into across^2 slices, which are laid side by side."""
    position, in_box = gadget
    number, depth = np.divmod(position[:, 2], SIDE / across**2)
    shifts = SIDE * np.column_stack(np.divmod(number, across))
    slab = in_box(np.column_stack([position[:, :2] + shifts, depth]), across * SIDE)
    groups, halos = find(slab, "fast_fof", axis="z", min_particles=5), find(slab, "cwt2d")
    assert halos.options["kw_low"] == pytest.approx(across * SIDE / 1000)  # 1 Mpc/h
    assert matched(groups, halos) > 0.85
    assert 0.93 - slack < len(halos) / len(groups) < 1.13
    assert 0.85 < members(halos) / members(groups) < 1.05 + slack


def test_cwt2d_takes_its_scales_in_any_form(mock):
    halos = find(mock.particles, "cwt2d", kw_low=0.05, kw_high=0.2, n_scales=3)
    lengths = box_of(mock) / np.array([0.1, 0.2, 0.05]), "kpc"
    for scales in ([0.2, 0.05, 0.1], lengths):
        assert_same_catalog(find(mock.particles, "cwt2d", scales=scales), halos, 1e-5)
    assert len(np.unique(halos["scale"])) > 1


def test_cwt2d_agrees_with_itself_at_high_resolution(mock):
    medium, high = (
        find(mock.particles, "cwt2d", n_scales=8, resolution=each) for each in ("medium", "high")
    )
    assert member_sets(medium) != member_sets(high)
    assert members(high) == pytest.approx(members(medium), rel=0.05)
