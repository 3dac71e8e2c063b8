"""HALO-OPTICS as a whole, against a plain version, the paper and SUBFIND."""

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support import optics_reference as reference
from tests.support.helpers import (
    COSMOLOGY,
    GIZMO,
    Z0,
    assert_same_catalog,
    best_jaccard,
    box_of,
    gadget_table,
    member_sets,
    remake,
    write_gadget,
)
from yt_halofinders.cli import main
from yt_halofinders.finders.halo_optics.search_radius import chain_length


def find(source, **options):
    return hf.find_halos(source, "halo_optics", **{"properties": "basic"} | options)


def index_of(halos, mock, label):
    return best_jaccard(halos, np.flatnonzero(mock.labels == label))


def eps_of(halos):
    return halos.options["eps"][0]


def assert_valid_tree(halos):
    members, parents = member_sets(halos), halos["parent_identifier"].d
    assert (parents < np.arange(len(halos))).all()
    assert np.array_equal(halos["level"], np.where(parents < 0, 0, halos["level"].d[parents] + 1))
    for row in range(len(halos)):
        theirs = [members[child] for child in halos.children(row)]
        own = halos.member_ids(row, exclusive=True).tolist()
        assert members[row] == frozenset(own).union(*theirs)
        assert len(members[row]) == len(own) + sum(map(len, theirs))


@pytest.fixture(scope="module")
def galaxy():
    return hf.mocks.galaxy(20_000)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("eps", [0.03, np.inf])
def test_equals_the_plain_seven_steps(seed, eps):
    points = hf.mocks.nine_clusters(1200, 0.3, seed=seed).particles.position.d % 1
    period = 1 if seed % 2 else np.inf
    box = (1, "kpc") if seed % 2 else None
    settings = [(2, 0.9, 2), (1.5, 0.6, 1.2), (1.2, 0.8, 1.05)][seed % 3]
    halos = find(
        hf.Particles((points, "kpc"), (1, "Msun"), ids=np.arange(len(points)), box_size=box),
        **dict(
            zip(["density_contrast", "max_shared", "max_outlier_factor"], settings, strict=True)
        ),
        eps=(eps, "kpc"),
        neighbors=8,
        min_particles=8,
    )
    assert set(member_sets(halos)) == reference.halo_optics(points, 8, eps, period, *settings)
    order, reach, _ = reference.optics(points, 8, eps, period)
    assert np.array_equal(halos.ordering, order)
    np.testing.assert_allclose(halos.reachability.to_value("kpc"), reach, rtol=1e-12)
    assert_valid_tree(halos)


def test_ties_go_to_the_lowest_id():
    points = np.indices((6, 6, 6)).reshape(3, -1).T.astype(float)
    ids = 10 * np.random.default_rng(0).permutation(len(points))
    halos = find(hf.Particles((points, "kpc"), (1, "Msun"), ids=ids), eps=np.inf)
    assert np.array_equal(halos.ordering, 10 * reference.optics(points[np.argsort(ids)], 20)[0])


@pytest.mark.parametrize("points", [2, 3, 4, 20, 1000])
def test_chain_length(points):
    exact = {2: 1, 3: 4 / 3, 4: 13 / 8, 20: 4.027, 1000: np.sqrt(8 * 999 / (3 * np.pi))}
    assert chain_length(points) == pytest.approx(exact[points], rel=2e-4)


def test_eps_of_dark_matter_counts_the_baryons(load):
    ds = load(GIZMO)
    halos = find(ds, overdensity=300)
    mass = ds.r["PartType1", "particle_mass"][0] * halos.gravity_factor
    link = (3 * mass / (600 * ds.cosmology.critical_density(0))) ** (1 / 3)
    assert halos.gravity_factor > 1.1
    assert eps_of(halos) == pytest.approx(4.027 * link.to_value("kpc"), rel=1e-3)


@pytest.mark.parametrize("ptype", ["PartType4", ["PartType1", "PartType4"]])
def test_eps_of_stars_comes_from_the_main_halo(ptype, tmp_path):
    mock = hf.mocks.nfw_halo(20_000)
    is_star = np.arange(20_000) % 4 == 0
    path = write_gadget(tmp_path / "a.hdf5", mock, {1: (~is_star, 1), 4: (is_star, 1)})
    count = 5000 if ptype == "PartType4" else 20_000
    link = np.cbrt(2 * np.pi / count) * mock.truth["r200c"].d[0]
    halos = find(yt.load(path, bounding_box=None), ptype=ptype, box_size=(100, "Mpc"))
    assert eps_of(halos) == pytest.approx(4.027 * link, rel=0.01)
    assert halos["particle_number"][0] > 0.95 * count


def test_the_main_halo_of_a_periodic_box_is_its_largest(mock, tmp_path):
    is_star = (mock.labels >= 0) & (np.arange(len(mock.labels)) % np.where(mock.labels, 8, 2) == 0)
    path = write_gadget(tmp_path / "a.hdf5", mock, {1: (~is_star, 1), 4: (is_star, 1)})
    link = np.cbrt(2 * np.pi / (is_star & (mock.labels == 0)).sum()) * mock.truth["r200c"].d[0]
    assert eps_of(find(yt.load(path), ptype="PartType4")) == pytest.approx(4.027 * link, rel=0.1)


def test_without_a_cosmology(galaxy):
    bare, expected = remake(galaxy, cosmology=None), find(remake(galaxy))
    with pytest.raises(ValueError, match=r'eps=float\("inf"\)'):
        find(bare)
    for options in [
        {"eps": tuple(expected.options["eps"])},
        {"overdensity": 200 * COSMOLOGY.critical_density(0)},
    ]:
        assert member_sets(find(bare, **options)) == member_sets(expected)
    assert find(bare, eps=np.inf)["particle_number"][0] == len(bare)


def test_no_main_halo():
    rng = np.random.default_rng(0)
    position, mass = rng.uniform(0, 100, (500, 3)), rng.uniform(1, 2, 500)
    with pytest.raises(ValueError, match="main halo.*Pass eps"):
        find(hf.Particles((position, "Mpc"), (mass, "Msun"), cosmology=COSMOLOGY))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("background", "expected"),
    [
        (0.0, [0.97, 1.00, 0.99, 0.99, 0.99, 0.82, 0.76, 0.98]),
        (0.3, [0.97, 1.00, 0.98, 0.98, 0.99, 0.81, 0.71, 0.92]),
        (0.6, [0.98, 1.00, 0.89, 0.99, 0.99, 0.75, 0.59, 0.79]),
    ],
)
def test_table_1(background, expected):
    indices = []
    for seed in range(100):  # H is lost in one draw of ten, so a mean needs many
        mock = hf.mocks.nine_clusters(background=background, seed=seed)
        halos = find(mock.particles, eps=np.inf)
        indices.append([index_of(halos, mock, label) for label in range(1, 9)])
    assert (np.mean(indices, axis=0).round(2) >= (np.array(expected) - 0.05).round(2)).all()


@pytest.mark.parametrize(("separation", "levels"), [(0, [0]), (8, [0, 1, 1]), (20, [0, 0])])
def test_table_2_domains(separation, levels):
    hits = 0
    for seed in range(10):
        mock = hf.mocks.host_and_satellite(1000, 0.15, separation, seed=seed)
        inside = (np.linalg.norm(mock.particles.position.d, axis=1) < 5).sum()
        halos = find(mock.particles, eps=(5 * np.cbrt(2 * np.pi / inside) * 4.027, "kpc"))
        hits += halos["level"].d.tolist() == levels
    assert hits >= 8


def test_subfind_objects(load, data):
    halos, table = find(load(Z0)), gadget_table(data, Z0)
    with h5py.File(data / Z0) as file:
        ids = file["PartType1/ParticleIDs"][()]
    large = np.flatnonzero(table["SubhaloLen"] >= 100)
    starts, sizes = table["SubhaloOffsetType"][large, 1], table["SubhaloLen"][large]
    is_matched = np.array(
        [best_jaccard(halos, ids[a : a + n]) > 0.5 for a, n in zip(starts, sizes, strict=True)]
    )
    is_satellite = table["SubhaloRankInGr"][large] > 0
    assert is_matched.mean() >= 0.95
    assert is_satellite.sum() == 18
    assert is_matched[is_satellite].sum() >= 15
    assert_valid_tree(halos)


@pytest.mark.slow
def test_phase_space_finds_the_stream_that_positions_miss():
    mock = hf.mocks.galaxy(200_000)
    assert index_of(find(mock.particles), mock, 13) < 0.1
    halos = find(mock.particles, features="phase_space")
    streams = np.flatnonzero(mock.truth["is_stream"])
    assert min(index_of(halos, mock, label) for label in streams) > 0.5


def test_features_follow_the_plain_steps():
    mock = hf.mocks.galaxy(1000)
    position, velocity = mock.particles.position.to_value("kpc"), mock.particles.velocity.d
    metals = np.random.default_rng(0).normal(mock.labels % 3, 0.1)
    particles, spread = remake(mock, fields={"metals": metals}), np.sqrt(position.var(0).mean())
    for features, columns in [
        ("phase_space", velocity * spread / np.sqrt(velocity.var(0).mean())),
        ("metals", metals * spread / metals.std()),
        ({"metals": 0.3}, 0.3 * metals * spread / metals.std()),
        ({"metals": (0.02, "Mpc")}, 20 * metals),
        ({"particle_velocity_y": (0.1, "kpc/(km/s)")}, 0.1 * velocity[:, 1]),
    ]:
        points = np.column_stack([position, columns])
        halos = find(particles, features=features, eps=np.inf, neighbors=6, min_particles=6)
        np.testing.assert_allclose(halos.reachability.d, reference.optics(points, 6)[1], rtol=1e-9)
        assert set(member_sets(halos)) == reference.halo_optics(points, 6, np.inf)


def test_phase_space_keeps_the_roots_and_every_symmetry(mock):
    plain, halos = (find(mock.particles, features=each) for each in (None, "phase_space"))
    assert len(halos.roots()) == len(plain.roots())
    assert np.array_equal(np.sort(halos.ordering), mock.particles.ids)
    assert_valid_tree(halos)
    rows = np.random.default_rng(0).permutation(len(mock.particles))
    position = 1000 * ((mock.particles.position.d[rows] + 0.4 * box_of(mock)) % box_of(mock))
    velocity = mock.particles.velocity[rows].to("m/s")
    moved = remake(mock, rows, position=(position, "kpc"), velocity=velocity)
    again = find(moved, features="phase_space", threads=1)
    assert member_sets(again) == member_sets(halos)
    assert np.array_equal(again.ordering, halos.ordering)


@pytest.mark.parametrize("count", [0, 5])
@pytest.mark.parametrize("eps", [None, np.inf])
def test_features_with_too_few_particles(mock, count, eps):
    halos = find(remake(mock, slice(count)), features="phase_space", eps=eps)
    assert (len(halos), len(halos.ordering)) == (0, count)


def test_features_from_a_snapshot_and_the_shell(mock, tmp_path):
    path = write_gadget(tmp_path / "a.hdf5", mock)
    expected = find(yt.load(path), features=["phase_space", ("PartType1", "particle_mass")])
    flags = ["--method", "halo_optics", "--properties", "basic", "--output", str(tmp_path / "out")]
    assert main(["find", path, "--features", "phase_space,particle_mass", *flags]) == 0
    assert_same_catalog(hf.load_catalog(tmp_path / "out"), expected)
    assert main(["find", path, "--eps", "inf", *flags]) == 0
    assert eps_of(hf.load_catalog(tmp_path / "out")) == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": "metal"}, "nearest is 'metals'"),
        ({"features": "holes"}, "not finite in row 3"),
        ({"features": []}, "list of fields"),
        ({"features": ["metals", "metals"]}, "twice"),
        ({"features": {"metals": -1}}, "over 0"),
        ({"features": {"metals": (1, "km/s")}}, "length per"),
        ({"features": [str(number) for number in range(30)]}, "at most 29"),
        ({"eps": 3.0}, "needs a unit"),
        ({"eps": np.inf, "overdensity": 200}, "only one"),
        ({"neighbors": 1}, "at least 2"),
        ({"density_contrast": 0.5}, "at least 1"),
        ({"max_shared": 90}, "at most 1"),
        ({"max_outlier_factor": 0.5}, "over 1"),
    ],
)
def test_bad_options(mock, options, message):
    holes = np.where(mock.particles.ids == 3, np.nan, 1)
    with pytest.raises((TypeError, ValueError), match=message):
        find(remake(mock, fields={"metals": mock.labels, "holes": holes}), **options)


def test_phase_space_needs_velocities(mock):
    with pytest.raises(ValueError, match="needs velocities"):
        find(remake(mock, velocity=None), features="phase_space")


def test_walking_the_tree(galaxy):
    halos = find(galaxy.particles)
    parents = halos["parent_identifier"].d
    assert halos["level"].max() >= 2
    assert halos.roots().tolist() == [0]
    assert halos.leaves().tolist() == [row for row in range(len(halos)) if row not in parents]
    assert np.array_equal(halos.children(0), np.flatnonzero(parents == 0))
    labels = halos.labels_for(galaxy.particles.ids)
    for row in range(len(halos)):
        assert np.array_equal(halos.member_ids(row, exclusive=True), np.flatnonzero(labels == row))


def test_the_ordering_is_saved(galaxy, tmp_path):
    halos = find(galaxy.particles)
    loaded = hf.load_catalog(halos.save(tmp_path))
    assert np.array_equal(loaded.ordering, halos.ordering)
    assert np.array_equal(loaded.reachability.to("kpccm/h"), halos.reachability.to("kpccm/h"))
    with pytest.raises(AttributeError, match="save_particles=True"):
        _ = find(galaxy.particles, save_particles=False).ordering
    assert not hasattr(hf.find_halos(galaxy.particles, "fast_fof"), "reachability")


@pytest.mark.parametrize("kind", ["pairwise", "spherical"])
def test_a_child_is_unbound_among_its_parents_survivors(galaxy, kind):
    velocity = galaxy.particles.velocity.d
    velocity[galaxy.labels == 2] += 2000  # bound to itself, but not to the host
    halos = find(remake(galaxy, velocity=(velocity, "km/s")), unbind=kind, properties="all")
    assert index_of(halos, galaxy, 1) > 0.8
    assert (halos.labels_for(np.flatnonzero(galaxy.labels == 2)) == -1).all()
    assert (halos["vmax"] > 0).all()
    assert_valid_tree(halos)


def test_children_outlive_a_parent_that_is_not_bound():
    one = hf.mocks.nfw_halo(2000).particles
    position = np.vstack([one.position.d, one.position.d + [0.6, 0, 0]])
    velocity = np.vstack([one.velocity.d - 3000, one.velocity.d + 3000])
    pair = hf.Particles((position, "Mpc"), one.mass[0], (velocity, "km/s"), cosmology=COSMOLOGY)
    assert find(pair)["level"].d.tolist() == [0, 1, 1]
    halos = find(pair, unbind=True)
    assert halos["parent_identifier"].d.tolist() == [-1, -1]
    assert (halos["particle_number"] > 1200).all()


@pytest.mark.parametrize("count", [1, 30, 1001])
def test_mocks_come_at_any_count(count):
    for mock in (hf.mocks.galaxy(count), hf.mocks.host_and_satellite(count)):
        assert len(mock.particles) == mock.truth["particle_number"].sum() == count
