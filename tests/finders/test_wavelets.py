"""cwt and cwt2d as wholes, against plain versions, the authors' program and GADGET-4."""

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support import wavelet_reference as reference
from tests.support.helpers import (
    COSMOLOGY,
    ENZO,
    GIZMO,
    Z0,
    Z1,
    assert_same_catalog,
    best_jaccard,
    box_of,
    gadget_table,
    member_sets,
    remake,
)
from tests.support.reference import bound_rows, offsets, spherical_depths
from yt_halofinders._kernels.core.array_views import set_int32_limit
from yt_halofinders.finders.wavelets import search, tiles

QUICK = {"cwt": {"n_min": 40}, "cwt2d": {}}
BOX = 10.0  # Mpc


def find(source, method="cwt", **options):
    return hf.find_halos(source, method, **{"properties": "basic"} | options)


def in_a_box(position, velocity, mass, box_size=(BOX, "Mpc")):
    return hf.Particles(
        (position, "Mpc"), mass, (velocity, "km/s"), box_size=box_size, cosmology=COSMOLOGY
    )


def in_frame(mock, mass=1.0):
    position = reference.centered(mock.particles.position.d, box_of(mock))
    return position, hf.Particles((position, "kpc"), (mass, "Msun"), box_size=(1000, "kpc"))


@pytest.mark.parametrize(("unbind", "core"), [(False, None), (True, None), (True, 3000)])
def test_cwt_equals_the_plain_steps(mock, unbind, core):
    mass = mock.particles.mass.d * np.random.default_rng(0).choice([0.5, 1.5], len(mock.particles))
    scales, (position, _) = [0.03, 0.045, 0.07, 0.1], in_frame(mock)
    options = {"scales": scales, "n_min": 20, "unbind": unbind, "core_overdensity": core}
    halos = find(remake(mock, mass=(mass, "Msun")), **options)

    def keep_cored(rows):
        spacing = 1000 * np.cbrt(mass.min() / mass.sum())
        radius = spacing * np.cbrt(10 / (4 / 3 * np.pi * core)) if core else np.inf
        return rows if reference.has_core(position[rows], 10, radius) else rows[:0]

    def keep_bound(rows):
        if not unbind:
            return rows
        unwrapped = offsets(
            mock.particles.position.d[rows], mock.particles.position.d[rows[0]], box_of(mock)
        )
        softening, epoch = halos.options["softening"][0] / 1000, mock.particles._epoch
        motion = mock.particles.velocity.d[rows]
        return rows[
            bound_rows(
                unwrapped, motion, mass[rows], softening, epoch.hubble_rate, spherical_depths
            )
        ]

    fields = [reference.transform_3d(position, mass, kw, int(400 * kw + 20)) for kw in scales]
    expected = reference.cwt(
        position, mass, scales, fields, lambda rows: keep_cored(keep_bound(rows))
    )
    assert set(member_sets(halos)) == set(expected)
    kw, peak, density = np.array([expected[each] for each in member_sets(halos)]).T
    assert len(set(kw)) > 2
    np.testing.assert_allclose(halos["scale"].to_value("kpc"), box_of(mock) / kw)
    np.testing.assert_allclose(halos["peak_value"].d, peak * box_of(mock) ** -1.5, rtol=1e-4)
    np.testing.assert_allclose(halos["grid_density"].d, density, rtol=1e-6)


@pytest.mark.parametrize(
    ("resolution", "factor"), [("low", 0.5), pytest.param("medium", 1, marks=pytest.mark.slow)]
)
def test_cwt2d_equals_the_plain_steps(mock, resolution, factor):
    scales, (position, framed) = [0.05, 0.1, 0.21, 0.43], in_frame(mock)
    options = {"scales": scales, "resolution": resolution}
    halos = find(mock.particles, "cwt2d", core_overdensity=0, **options)
    fields = [hf.wavelet_transform(framed, kw, axis="z", resolution=resolution).d for kw in scales]
    assert [len(each) for each in fields] == [int(factor * n) for n in (550, 600, 710, 930)]
    expected = reference.cwt2d(position[:, :2], scales, fields, halos.options["thresholds"])
    assert set(member_sets(halos)) == expected

    radius = 1000 * np.sqrt(5 / (np.pi * 16 * len(position)))
    cored = {each for each in expected if reference.has_core(position[[*each], :2], 5, radius)}
    assert 20 < len(cored) < len(expected)
    assert set(member_sets(find(mock.particles, "cwt2d", **options))) == cored


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cwt", "cwt2d"])
@pytest.mark.parametrize("periodic", [True, False, (False, True, True)])
@pytest.mark.parametrize(("side", "margin"), [(31, 14.0), (40, 2.0)])
def test_tiles_change_nothing(method, mock, periodic, side, margin, monkeypatch):
    options = {"periodic": periodic, "kw_low": 0.08, "kw_high": 0.2, "n_scales": 3} | QUICK[method]
    whole = find(mock.particles, method, **options)
    monkeypatch.setattr(tiles, "TILE_SIDE", side)
    monkeypatch.setattr(tiles, "MARGIN", margin)  # the narrow one makes islands overflow
    previous = set_int32_limit(0)
    try:
        assert_same_catalog(find(mock.particles, method, threads=3, **options), whole)
    finally:
        set_int32_limit(previous)
    assert len(whole) > 10


@pytest.mark.parametrize(("side", "expected"), [(64, [1, 1, 1]), (52, [1, 3, 1]), (36, [2, 2, 2])])
def test_grids_are_cut_into_slabs_where_those_fit(side, expected, mock, monkeypatch):
    options = {"scales": [0.1, 0.11, 0.12], "n_min": 16}
    whole, split = find(mock.particles, **options), []

    def noted(*arguments):
        split[:] = counts = tiles.best_split(*arguments)
        return counts

    monkeypatch.setattr(search, "best_split", noted)
    monkeypatch.setattr(tiles, "TILE_SIDE", side)
    monkeypatch.setattr(tiles, "MARGIN", 2.0)
    assert_same_catalog(find(mock.particles, **options), whole)
    assert (split or [1, 1, 1]) == expected
    assert len(whole) > 10


def test_the_axes_may_come_in_any_order(mock):
    turned = remake(
        mock,
        position=mock.particles.position[:, [2, 0, 1]] * [1, -1, 1],
        velocity=mock.particles.velocity[:, [2, 0, 1]] * [1, -1, 1],
    )
    assert member_sets(find(turned, n_min=40)) == member_sets(find(mock.particles, n_min=40))
    turned = remake(mock, position=mock.particles.position[:, [2, 1, 0]])
    expected = member_sets(find(mock.particles, "cwt2d"))
    assert member_sets(find(turned, "cwt2d", axis="x")) == expected


@pytest.mark.parametrize("center", [(0, 5, 5), (0, 0, 5), (0, 0, 0)])
@pytest.mark.parametrize("method", ["cwt", "cwt2d"])
def test_a_halo_on_the_edge_is_whole(method, center):
    """A twin half a box away cancels the longest wave, so the grid's edge is the box's."""
    halo = hf.mocks.nfw_halo(2000).particles
    position = np.vstack([halo.position.d, halo.position.d + BOX / 2]) + center
    source = in_a_box(position % BOX, np.tile(halo.velocity.d, (2, 1)), halo.mass[0])
    halos = find(source, method, kw_low=0.02, kw_high=0.04, n_scales=3)
    assert best_jaccard(halos, np.arange(2000)) > (0.95 if method == "cwt" else 0.8)
    assert halos["particle_number"][0] == pytest.approx(halos["particle_number"][1], rel=0.02)


def test_a_bridge_does_not_join_two_halos():
    halo = hf.mocks.nfw_halo(2000).particles
    bridge = np.linspace([0.1, 0, 0], [1.4, 0, 0], 60)
    position = np.vstack([halo.position.d, halo.position.d + [1.5, 0, 0], bridge]) + 4
    velocity = np.vstack([halo.velocity.d, halo.velocity.d, 0 * bridge])
    source = in_a_box(position, velocity, halo.mass[0])
    assert len(find(source, "fast_fof")) == 1
    halos = find(source, **QUICK["cwt"])
    assert halos["particle_number"][:2].min() > 1500
    assert min(best_jaccard(halos, np.arange(2000) + first) for first in (0, 2000)) > 0.8


def test_a_poisson_field_has_no_bound_halo():
    rng = np.random.default_rng(0)
    mass = (COSMOLOGY.critical_density(0).to_value("Msun/Mpc**3") * 0.3 * BOX**3 / 32**3, "Msun")
    source = in_a_box(rng.uniform(0, BOX, (32**3, 3)), rng.normal(0, 100, (32**3, 3)), mass)
    assert len(find(source)) == 0


@pytest.mark.parametrize("method", ["cwt", "cwt2d"])
def test_a_brick_and_a_far_outlier(method, mock):
    position, side = mock.particles.position.d, box_of(mock)
    plain = find(mock.particles, method, **QUICK[method])
    twice = np.tile(np.arange(len(position)), 2)
    doubled = (np.vstack([position, position + [side, 0, 0]]), "Mpc")
    brick = remake(
        mock, twice, position=doubled, ids=None, box_size=([2 * side, side, side], "Mpc")
    )
    halos = find(brick, method, **QUICK[method])
    assert np.median([best_jaccard(halos, plain.member_ids(row)) for row in range(10)]) > 0.75
    position[0] = 1e9
    with pytest.raises(MemoryError if method == "cwt" else ValueError, match="[fF]ar outliers"):
        find(remake(mock, position=(position, "Mpc"), box_size=None), method, kw_high=1e7)


def test_open_space_skips_the_emptiness():
    halo = hf.mocks.nfw_halo(2000).particles
    position = np.vstack([halo.position.d, halo.position.d + 3000])  # 30,000 cells a side
    halos = find(in_a_box(position, np.tile(halo.velocity.d, (2, 1)), halo.mass[0], None))
    assert min(best_jaccard(halos, np.arange(2000) + first) for first in (0, 2000)) > 0.7


def test_without_a_cosmology():
    bare = remake(hf.mocks.nfw_halo(2000), cosmology=None)
    with pytest.raises(ValueError, match="Give scales as lengths"):
        find(bare)
    with pytest.raises(ValueError, match="core_overdensity .* needs a box or a cosmology"):
        find(bare, scales=(80, "kpc"), core_overdensity=200)
    halos = find(bare, scales=([160, 120, 80], "kpc"), n_min=40, density_threshold=0)
    assert halos["particle_number"][0] > 1000
    assert find(bare, "cwt2d")["particle_number"][0] > 500


def test_default_scales(load):
    options = find(load(Z0), n_min=19, unbind=False).options
    assert options["kw_high"] == pytest.approx(64 / 205)
    assert options["kw_low"] == pytest.approx(0.064)
    assert options["n_scales"] == 11


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        ("cwt", {"n_min": 5000, "kw_low": 0.002}, MemoryError, "Lower n_ref or n_min"),
        ("cwt2d", {"kw_high": 500}, MemoryError, "Lower kw_high"),
        ("cwt", {"scales": [0.1], "n_scales": 3}, ValueError, "not both"),
        ("cwt", {"scales": []}, ValueError, "from 1 to"),
        ("cwt", {"scales": ([1, 2], "Msun")}, ValueError, "must be a length"),
        ("cwt", {"scales": ([1, 200], "Mpc")}, ValueError, "too wide for the data"),
        ("cwt", {"kw_low": 2, "kw_high": 1}, ValueError, "must be under"),
        ("cwt", {"kw_low": 2}, ValueError, "not a range"),
        ("cwt2d", {"scales": [0.1], "kw_low": 0.1}, ValueError, "not both"),
        ("cwt2d", {"scales": ([1, 200], "Mpc")}, ValueError, "too wide for the data"),
        ("cwt2d", {"resolution": "fine"}, ValueError, "medium"),
        ("cwt2d", {"n_scales": 1}, ValueError, "same value"),
        ("cwt2d", {"unbind": True}, ValueError, "3-D"),
        ("cwt2d", {"threshold": "empirical"}, ValueError, "13824 particles"),
        ("cwt2d", {"threshold": "empirical", "significance": 0.1}, ValueError, "one significance"),
    ],
)
def test_bad_options(mock, method, options, error, message):
    with pytest.raises(error, match=message):
        find(mock.particles, method, **options)


def ids_in_file(data, snapshot):
    with h5py.File(data / snapshot) as file:
        return file["PartType1/ParticleIDs"][()]


def test_the_authors_program(load, data):
    with h5py.File(data / "gadget4_dm/cwthf_labels_001.hdf5") as file:
        labels, ids = file["label"][()], ids_in_file(data, Z0)
    halos = find(load(Z0), scales=(np.geomspace(1.5, 3.7, 16) - 1.2) / 8, n_min=19)
    theirs, sizes = np.unique(labels[labels > 0], return_counts=True)
    indices = [best_jaccard(halos, ids[labels == label]) for label in theirs[sizes >= 100]]
    assert np.mean(np.array(indices) > 0.5) >= 0.85
    assert halos["particle_number"].d.sum() == pytest.approx(sizes.sum(), rel=0.01)


@pytest.mark.parametrize("snapshot", [Z0, Z1])
def test_gadgets_groups(load, data, snapshot):
    halos, table, ids = (
        find(load(snapshot)),
        gadget_table(data, snapshot),
        ids_in_file(data, snapshot),
    )
    groups = zip(table["GroupOffsetType"][:, 1], table["GroupLen"], strict=True)
    indices = [best_jaccard(halos, ids[start : start + n]) for start, n in groups if n >= 100]
    assert np.mean(np.array(indices) > 0.5) >= 0.9


@pytest.mark.parametrize("snapshot", [GIZMO, ENZO])
def test_runs_with_gas_and_mixed_masses(load, snapshot):
    halos, groups = find(load(snapshot)), find(load(snapshot), "fast_fof", min_particles=100)
    indices = [best_jaccard(halos, groups.member_ids(row)) for row in range(len(groups))]
    assert np.median(indices) > 0.5


def test_a_slab_of_a_snapshot(load):
    ds = load(Z0)
    slab = ds.r[:, :, 0.05 * ds.domain_width[2] : 0.55 * ds.domain_width[2]]
    groups = find(slab, "fast_fof", axis="z", min_particles=300)
    for threshold in ("poisson", "empirical"):
        halos = find(slab, "cwt2d", threshold=threshold)
        for row in range(len(groups)):
            assert (halos.labels_for(groups.member_ids(row)) >= 0).mean() > 0.5
        assert halos.options["kw_low"] == pytest.approx(0.1) or threshold == "poisson"
