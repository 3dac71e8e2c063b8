"""Gas and stars as members, against the codes' own tables and a plain nearest-neighbor search."""

import h5py
import numpy as np
import pytest
from scipy.spatial import cKDTree

import yt_halofinders as hf
from tests.support.helpers import (
    AREPO,
    ENZO,
    GIZMO,
    RAMSES,
    SWIFT,
    assert_same_catalog,
    write_gadget,
)
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.spatial.nearest import NearestSearch, nearest_rows
from yt_halofinders.analysis.inputs import read_snapshot_of
from yt_halofinders.finders import METHODS_IN_3D
from yt_halofinders.model.families import Family

AREPO_MASS = 1e10 / 0.6774


@pytest.fixture(scope="module")
def arepo(data):
    """Its table, and the IDs of each subhalo's stars."""
    with h5py.File(data / "arepo_stars/fof_subhalo_tab_006.hdf5") as file:
        table = {
            name: values[()] for part in ("Group", "Subhalo") for name, values in file[part].items()
        }
    with h5py.File(data / AREPO) as file:
        ids = file["PartType4/ParticleIDs"][()]
    in_groups, counts, group = (
        table["GroupLenType"][:, 4],
        table["SubhaloLenType"][:, 4],
        table["SubhaloGrNr"],
    )
    before = np.cumsum(counts) - counts
    starts = (
        (np.cumsum(in_groups) - in_groups)[group] + before - before[table["GroupFirstSub"][group]]
    )
    return table, {row: ids[starts[row] :][: counts[row]] for row in np.flatnonzero(counts >= 20)}


def rows_of_galaxies(halos, stars, family):
    return np.array(
        [
            np.bincount(halos.labels_for(ids, family=family) + 1).argmax() - 1
            for ids in stars.values()
        ]
    )


@pytest.mark.parametrize("limit", [0.02, np.inf])
def test_nearest_rows(limit):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((3000, 3)), rng.normal(0, 1e-3, (3000, 3)) % 1])
    queries = np.vstack([rng.random((2000, 3)), rng.normal(0, 1e-3, (500, 3))])
    distances, rows = cKDTree(points, boxsize=1).query(queries % 1)
    (found,) = nearest_rows(
        PointSet(points, [1] * 3), [PointSet(queries, [1] * 3)], limit, Threads(2)
    )
    assert np.array_equal(found, np.where(distances <= limit, rows, -1))


def test_arepos_groups_by_type(data, arepo):
    halos, table = hf.find_halos(data / AREPO, "fast_fof", baryons=True), arepo[0]
    is_listed = table["GroupLenType"][:, 1] >= 20
    with h5py.File(data / AREPO) as file:
        starts = np.cumsum(table["GroupLenType"][:, 1]) - table["GroupLenType"][:, 1]
        rows = halos.labels_for(file["PartType1/ParticleIDs"][()][starts[is_listed]])
    masses = AREPO_MASS * table["GroupMassType"][is_listed]
    for name, number in (("gas", 0), ("dark_matter", 1), ("stellar", 4)):
        assert halos[f"{name}_mass"].d[rows] == pytest.approx(masses[:, number], rel=1e-3)
    assert halos["particle_mass"].d[rows] == pytest.approx(masses.sum(axis=1), rel=1e-3)
    assert halos["star_formation_rate"].d[rows] == pytest.approx(
        table["GroupSFR"][is_listed], rel=1e-3
    )
    assert np.array_equal(halos["particle_number"].d[rows], table["GroupLenType"][is_listed, 1])
    assert (halos.gravity_factor, halos.options["baryons"]) == (1, True)


def test_swifts_gas_joins_the_same_groups(data):
    halos = hf.find_halos(data / SWIFT, "fast_fof", baryons=True, properties="basic")
    with h5py.File(data / SWIFT) as file:
        dark, gas = (
            [file[f"PartType{n}/{x}"][()] for x in ("ParticleIDs", "FOFGroupIDs")] for n in (1, 0)
        )
    ours = dict(zip(dark[1], halos.labels_for(dark[0]), strict=True))
    theirs = np.array([ours[each] for each in gas[1]])
    assert np.array_equal(halos.labels_for(gas[0], family="gas"), theirs)
    assert halos["particle_mass"].d[0] == pytest.approx(2.0517e12, rel=1e-4)
    assert halos.options["attachment_radius"] == halos.options["linking_length"]


def test_arepos_galaxies(data, arepo):
    halos, (table, stars) = hf.find_halos(data / AREPO, "subhalos"), arepo
    rows, theirs = rows_of_galaxies(halos, stars, "stars"), list(stars)
    assert len(set(rows) - {-1}) == 12
    assert np.array_equal(halos["is_central"][rows], np.isin(theirs, table["GroupFirstSub"]))
    is_large, agrees = table["SubhaloLenType"][theirs, 4] >= 50, True
    for name, expected, tolerance in [
        ("stellar_mass", AREPO_MASS * table["SubhaloMassType"][:, 4], 0.1),
        ("stellar_half_mass_radius", table["SubhaloHalfmassRadType"][:, 4] / 2 / 0.6774, 0.15),
        ("star_formation_rate", table["SubhaloSFR"], 0.15),
        ("vmax", table["SubhaloVmax"], 0.07),
    ]:
        agrees &= np.isclose(halos[name].d[rows], expected[theirs], tolerance, 0)
    assert agrees[is_large].mean() >= 0.85


@pytest.mark.parametrize("method", METHODS_IN_3D)
def test_stars_are_bound_by_all_matter(method, load):
    loose, bound = (
        hf.find_halos(load(AREPO), method, ptype="PartType4", unbind=unbind)
        for unbind in (False, True)
    )
    assert len(bound) == len(loose) >= 9
    assert bound["particle_mass"].d == pytest.approx(loose["particle_mass"].d, rel=0.03)
    assert "gas_mass" not in bound


def test_galaxies_from_stars_alone(load, arepo):
    halos = hf.find_halos(load(AREPO), "subhalos", ptype="PartType4")
    assert len(set(rows_of_galaxies(halos, arepo[1], None)) - {-1}) == len(halos) == 12


@pytest.mark.parametrize("name", [ENZO, RAMSES, GIZMO])
def test_gas_is_that_nearest_to_the_members(name, load):
    ds = load(name)
    halos = hf.find_halos(ds, "mitro", baryons=True)
    plain = hf.find_halos(ds, "mitro")
    dark = read_snapshot_of(plain, ds)
    gas, box = dark.source.read(Family.GAS), dark.box.size
    distances, nearest = cKDTree(dark.position % box, boxsize=box).query(gas.position % box)
    reach = dark.info.mean_spacing * np.cbrt(dark.mass.max() / dark.mass.min())
    labels = np.where(distances <= reach, halos.labels_for(dark.ids)[nearest], -1)
    expected = np.bincount(labels + 1, gas.mass * gas.units.mass, len(halos) + 1)[1:]
    assert halos["gas_mass"].d == pytest.approx(expected, rel=1e-6)
    assert np.array_equal(
        halos["gas_number"].d, np.bincount(labels + 1, minlength=len(halos) + 1)[1:]
    )
    assert sorted(halos["mean_link"].d) == pytest.approx(sorted(plain["mean_link"].d))
    assert np.nanmax(halos["m200c"].d) == pytest.approx(np.nanmax(plain["m200c"].d), rel=0.05)


def with_gas(path, mock, heat, order=slice(None)):
    """Write a snapshot whose every fourth particle is gas, with these specific energies."""
    rows = np.arange(len(mock.labels))[order]
    write_gadget(path, mock, {0: (rows[rows % 4 == 0], 1), 1: (rows[rows % 4 > 0], 1)})
    with h5py.File(path, "r+") as file:
        file["PartType0/InternalEnergy"] = heat(rows[rows % 4 == 0])
    return path


@pytest.mark.parametrize("method", ["fast_fof", "cwt", "subhalos"])
def test_hot_gas_is_unbound(method, mock, tmp_path):
    path = with_gas(tmp_path / "a.hdf5", mock, lambda ids: np.where(ids % 8 == 0, 1e8, 10.0))
    halos = hf.find_halos(path, method, baryons=True, unbind=True)
    gas = hf.load_catalog(halos.save(tmp_path)).member_ids(0, family="gas")
    assert len(gas) == halos["gas_number"][0] > 0.1 * halos["particle_number"][0]
    assert (gas % 8 == 4).all()
    assert (halos.member_ids(0) % 4 > 0).all()


def test_order_and_threads_change_nothing(mock, tmp_path):
    order = np.random.default_rng(0).permutation(len(mock.labels))
    first, second = (
        hf.find_halos(
            with_gas(tmp_path / f"{count}.hdf5", mock, np.sqrt, rows), "subhalos", threads=count
        )
        for count, rows in ((1, slice(None)), (3, order))
    )
    assert_same_catalog(first, second, 1e-12)


def test_mistakes(load, mock, warned):
    ds = load(GIZMO)
    for method, options, message in [
        ("fast_fof", {"axis": "z"}, "in 3-D"),
        ("cwt2d", {}, "in 3-D"),
        ("mitro", {"missing_mass": True}, "not both"),
        ("so", {"ptype": "PartType0"}, "attaches gas and stars to dark matter"),
    ]:
        with pytest.raises(ValueError, match=message):
            hf.find_halos(ds, method, baryons=True, **options)
    assert hf.find_halos(mock.particles, "fast_fof", baryons=True).options["baryons"] is False
    assert any("baryons=True has no effect" in message for message in warned)
    assert "gas_mass" not in hf.find_halos(ds, "subhalos", baryons=False)


@pytest.mark.parametrize("limit", [0.05, np.inf])
def test_a_search_for_some_particles_finds_all_that_are_nearest_to_them(limit):
    random, period, threads = np.random.default_rng(3), np.ones(3), Threads(2)
    points = random.integers(0, 16, (900, 3)) / 16  # on a lattice, so that many distances tie
    points = points[np.argsort(points[:, 0], kind="stable")]
    queries = PointSet(np.indices((24,) * 3).reshape(3, -1).T / 24, period)
    with (
        NearestSearch(PointSet(points[:150], period), limit, threads) as wanted,
        NearestSearch(PointSet(points, period), limit, threads) as search,
    ):
        plain, quick = search.rows(queries), search.rows(queries, wanted)
    is_wanted = (plain >= 0) & (plain < 150)
    assert is_wanted.sum() > 500 and np.array_equal(quick[is_wanted], plain[is_wanted])
    assert ((quick == plain) | (quick == -1)).all() and (quick != plain).sum() > 500
