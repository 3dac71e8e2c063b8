"""MITRO on surveys, against all pairs, a mock and real galaxies."""

import numpy as np
import pytest
import yt
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import yt_halofinders as hf
from tests.support.helpers import COSMOLOGY, assert_same_catalog, best_jaccard, member_sets, vectors
from yt_halofinders.cli import main
from yt_halofinders.cosmology import sky

PAPER = FlatLambdaCDM(70.1, 0.279)
ECO, RESOLVE = "ECO_DR1_withradec.csv", "RESOLVEdata_G3catalog_luminosity.csv"


def find(table, sky_area=None, **options):
    galaxies = table if isinstance(table, hf.Survey) else hf.load_survey(table, sky_area=sky_area)
    return hf.find_halos(galaxies, "mitro_survey", **options)


def turned(table, rotation):
    ra, dec = sky.angles_of(rotation.apply(sky.directions_of(table["ra"], table["dec"])))
    return table | {"ra": ra, "dec": dec}


def all_pairs(table, area, contrast, shells, elongation=None):
    """The paper's steps with astropy's cosmology. Returns friends, positions, masses and arms."""
    z, mass = table["redshift"], 10 ** table["log_stellar_mass"]
    distance = PAPER.comoving_distance(z).value
    edges = np.linspace(distance.min() ** 3, distance.max() ** 3, shells + 1)
    shell = np.digitize(distance**3, edges[1:-1])
    critical = PAPER.critical_density(z).to_value("Msun/Mpc3")
    mean = 0.279 * PAPER.critical_density0.to_value("Msun/Mpc3")
    volume = area * (np.pi / 180) ** 2 / 3 * (edges[1] - edges[0])
    mass = mass * mean * volume / np.bincount(shell, mass)[shell]
    arm = np.cbrt(mass / (4 / 3 * np.pi * contrast * critical)) * (1 + z)
    depth = arm * (elongation or np.sqrt(contrast) * PAPER.efunc(z) / 2)
    unit = sky.directions_of(table["ra"], table["dec"])
    angle = np.arctan2(np.linalg.norm(np.cross(unit[:, None], unit), axis=2), unit @ unit.T)
    friends = angle <= np.add.outer(arm / distance, arm / distance)
    friends &= np.abs(np.subtract.outer(distance, distance)) <= np.add.outer(depth, depth)
    return friends, unit * distance[:, None], mass, arm


@pytest.fixture(scope="module")
def mock():
    return hf.mocks.survey()


@pytest.fixture(scope="module")
def surveys(data):
    return data / "public/surveys"


@pytest.mark.parametrize("center", [0, 90, -90])
@pytest.mark.parametrize(
    ("contrast", "shells", "elongation"), [(200, 1, None), (2.36, 3, None), (50, 2, 20)]
)
def test_links_equal_all_pairs(center, contrast, shells, elongation):
    table = turned(
        hf.mocks.survey(1500, 300, seed=1).table, Rotation.from_euler("y", -center, True)
    )
    table["redshift"][:5] = np.geomspace(1e-6, 1e-3, 5)  # so near that their arms span the sky
    options = {"overdensity": contrast, "shells": shells, "elongation": elongation or "paper"}
    halos = find(table, 300, min_particles=1, **options)
    friends, position, _, _ = all_pairs(table, 300, contrast, shells, elongation)
    count, labels = connected_components(friends)
    assert set(member_sets(halos)) == {
        frozenset(np.flatnonzero(labels == at)) for at in range(count)
    }
    for row in np.flatnonzero(halos["particle_number"].d > 1)[:20]:
        rows = halos.member_ids(row)
        links = pdist(position[rows])[friends[np.ix_(rows, rows)][np.triu_indices(len(rows), 1)]]
        assert halos["mean_link"][row].to_value("Mpc") == pytest.approx(links.mean(), rel=1e-6)


def test_the_columns_of_table_1():
    table = hf.mocks.survey(1500, 300, seed=1).table
    table["redshift"] = 0.1 + 3 * table["redshift"]
    halos = find(table, 300, overdensity=2.36, shells=1)
    _, position, mass, arm = all_pairs(table, 300, 2.36, 1)
    for row in range(len(halos)):
        rows, center = halos.member_ids(row), vectors(halos, "particle_position", "Mpc")[row]
        offset = position[rows] - center
        radius = np.linalg.norm(offset, axis=1)
        pushed = offset * np.where(radius > 1e-4, 1 + arm[rows] / (radius + 1e-30), 0)[:, None]
        z, central, volume = (
            table["redshift"][rows].mean(),
            rows[radius.argmin()],
            ConvexHull(pushed).volume,
        )
        critical = PAPER.critical_density(z).to_value("Msun/Mpc3")
        expected = {
            "particle_mass": mass[rows].sum(),
            "stellar_mass": (10 ** table["log_stellar_mass"][rows]).sum(),
            "ra": table["ra"][central],
            "dec": table["dec"][central],
            "redshift": z,
            "hull_volume": volume * 1e9,
            "overdensity": mass[rows].sum() / volume * (1 + z) ** 3 / critical,
            "largest_size": 1000 * pdist(pushed).max(),
            "max_radius": 1000 * np.linalg.norm(pushed, axis=1).max(),
        }
        assert {name: halos[name].d[row] for name in expected} == pytest.approx(expected, rel=3e-4)
    is_large = (halos["particle_mass"].d > 1e16) & (halos["largest_size"].d >= 90e3)
    assert 0 < is_large.sum() < len(halos)
    assert np.array_equal(halos["supercluster_candidate"].d, is_large)


def test_the_papers_gamma():
    rng = np.random.default_rng(0)
    ranges = {"ra": (-24, 16), "dec": (-1.25, 1.25), "z": (0.23, 0.33), "logmstar": (10, 12)}
    table = {name: rng.uniform(*limits, 3136) for name, limits in ranges.items()}
    options = find(table, overdensity=2.36).options
    assert options["elongation_range"] == pytest.approx([0.86, 0.90], abs=0.006)
    assert options["shells"] == 10
    assert options["sky_area"][0] == pytest.approx(100, rel=0.02)
    physical = find(table, overdensity=2.36, elongation="physical").options["elongation_range"]
    assert physical == pytest.approx([np.sqrt(2.36) / 2] * 2)


@pytest.mark.parametrize("seed", range(3))
def test_turning_the_sky_changes_nothing(mock, seed):
    plain = find(mock.table)
    rotation = Rotation.random(None, seed) if seed else Rotation.from_euler("y", 90, True)
    placed = ("ra", "dec", "particle_position", "center_of_mass", "potential_minimum")
    assert_same_catalog(find(turned(mock.table, rotation), threads=seed + 1), plain, 1e-6, placed)


def test_shuffling_changes_nothing(mock):
    table = mock.table | {"id": np.arange(len(mock.labels))}
    rows = np.random.default_rng(0).permutation(len(mock.labels))
    shuffled = hf.load_survey({name: values[rows] for name, values in table.items()}, ids="id")
    assert_same_catalog(find(shuffled), find(table), 1e-9)


def test_elongation_recovers_the_fingers_of_god(mock):
    def median_index(halos):
        clusters = range(mock.labels.max() + 1)
        return np.median(
            [best_jaccard(halos, np.flatnonzero(mock.labels == at)) for at in clusters]
        )

    assert median_index(find(mock.table)) > 0.8
    assert median_index(find(mock.table, elongation=1)) < 0.6


@pytest.mark.parametrize("overdensity", ["200m", "vir", (3e13, "Msun/Mpc**3")])
def test_other_overdensities(overdensity):
    table = hf.mocks.survey(3000, 300).table
    table["redshift"] = 0.5 + table["redshift"] / 100
    critical, share = PAPER.critical_density(0.5).to_value("Msun/Mpc3"), PAPER.Om(0.5)
    virial = 18 * np.pi**2 + 82 * (share - 1) - 39 * (share - 1) ** 2
    contrast = {"200m": 200 * share, "vir": virial}.get(overdensity, 3e13 / critical)
    found = find(table, overdensity=overdensity, elongation="physical").options["elongation_range"]
    assert found == pytest.approx([np.sqrt(contrast) / 2] * 2, rel=2e-3)


def test_a_cosmology_can_come_late(mock):
    table = mock.table | {"w1": 30 - 2 * mock.table["log_stellar_mass"]}
    early = find(hf.load_survey(table, apparent_magnitude="w1", cosmology=COSMOLOGY))
    late = find(hf.load_survey(table, apparent_magnitude="w1"), cosmology=COSMOLOGY)
    assert_same_catalog(late, early, 1e-9)
    assert "stellar_mass" not in early


def test_labels_by_input_row(mock):
    table = {name: np.append(values[[0, 0]], values) for name, values in mock.table.items()}
    table["redshift"][0] = -999
    galaxies = hf.load_survey(table)
    labels, plain = galaxies.labels(find(galaxies)), find(mock.table)
    assert labels[0] == -1
    assert labels[1] == labels[2] >= 0
    assert np.array_equal(labels[2:], plain.labels_for(np.arange(len(mock.labels))))


def test_matching_known_clusters(mock):
    galaxies = hf.load_survey(mock.table)
    halos = find(galaxies)
    strays = {"ra": [180, 0], "dec": [0, 0], "redshift": [0.05, -1]}
    known = {name: np.append(values, strays[name]) for name, values in mock.clusters.items()}
    matched, labels = hf.match_clusters(halos, galaxies, known), galaxies.labels(halos)
    expected = [
        np.bincount(labels[mock.labels == at] + 1).argmax() - 1 for at in range(len(matched) - 2)
    ]
    assert np.mean(matched[:-2] == expected) > 0.95
    assert matched[-2:].tolist() == [-1, -1]
    with pytest.raises(ValueError, match="not the galaxies"):
        hf.match_clusters(halos, hf.load_survey(hf.mocks.survey(seed=1).table), known)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"properties": "basic"}, {"min_particles": 10**6}])
def test_the_catalog_loads_in_yt_and_exports(mock, options, tmp_path):
    halos = find(mock.table, **options)
    path = halos.save(tmp_path)
    assert_same_catalog(hf.load_catalog(path), halos)
    assert np.allclose(yt.load(path).r["halos", "dec"].to_value("degree"), halos["dec"].d)
    for ending in ("csv", "ecsv", "fits", "vot"):
        table = Table.read(halos.export(tmp_path / f"halos.{ending}"))
        assert table.colnames == list(halos.columns)
        assert np.array_equal(table["particle_mass"], halos["particle_mass"].d)
        assert ending == "csv" or (table["ra"].unit, table["max_radius"].unit) == ("deg", "kpc")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        halos.export(tmp_path / "halos.csv")
    with pytest.raises(ValueError, match="End it in"):
        halos.export(tmp_path / "halos.xlsx")


def test_a_snapshots_catalog_exports_with_every_unit(tmp_path):
    halos = hf.find_halos(hf.mocks.nfw_halo(2000).particles, "cwt", n_min=30)
    table = Table.read(halos.export(tmp_path / "halos.fits"))
    for name in halos.columns:
        if halos[name].dtype != bool and not halos[name].units.is_dimensionless:
            assert table[name].quantity.si.value == pytest.approx(halos[name].in_mks().d, rel=1e-3)


def test_mixing_up_sources_and_options(mock):
    galaxies = hf.load_survey(mock.table)
    with pytest.raises(TypeError, match="takes the method"):
        hf.find_halos(galaxies, "mitro")
    with pytest.raises(TypeError, match="from load_survey"):
        hf.find_halos(mock.table, "mitro_survey")
    with pytest.raises(TypeError, match="no option 'unbind'"):
        find(galaxies, unbind=True)
    with pytest.raises(ValueError, match="sky_area="):
        find({name: values[:2] for name, values in mock.table.items()})
    with pytest.raises(ValueError, match="redshift_range="):
        find(mock.table | {"redshift": np.full(len(mock.labels), 0.1)})


@pytest.mark.slow
def test_the_shell_takes_a_table(mock, tmp_path, capsys):
    Table(list(mock.table.values()), names=["a", "d", "zz", "m"]).write(tmp_path / "mine.csv")
    command = ["find", str(tmp_path / "mine.csv"), "--output", str(tmp_path / "out")]
    assert main(command) == 1
    assert "--some-option" in capsys.readouterr().err
    columns = ["--ra", "a", "--dec", "d", "--redshift", "zz", "--log-stellar-mass", "m"]
    assert main([*command, *columns, "--sky-area", "1000", "--overdensity", "100"]) == 0
    expected = find(mock.table, 1000, overdensity=100)
    assert_same_catalog(hf.load_catalog(tmp_path / "out"), expected)
    labels = Table.read(next((tmp_path / "out").glob("*/*_galaxies.csv")))
    assert np.array_equal(labels["structure"], expected.labels_for(labels["row"]))


def strip(width, low, high):
    return width * np.degrees(np.sin(np.radians(high)) - np.sin(np.radians(low)))


def test_eco(surveys):
    halos = find(surveys / ECO, shells=1)
    assert halos.options["sky_area"][0] == pytest.approx(strip(107.4, -1, 49.85), rel=0.1)
    assert (halos["ra"].d[0], halos["dec"].d[0]) == pytest.approx((194.8, 27.9), abs=0.3)
    assert halos["particle_number"].d[0] == pytest.approx(475, rel=0.03)
    assert len(halos) == pytest.approx(95, abs=5)


def test_resolves_two_footprints(surveys):
    table, areas = Table.read(surveys / RESOLVE), [strip(105, 0, 5), strip(75, -1.25, 1.25)]
    for part, area in [
        (table["f_a"] == 1, areas[0]),
        (table["f_b"] == 1, areas[1]),
        (..., sum(areas)),
    ]:
        assert hf.load_survey(
            table[part] if part is not ... else table
        ).sky_area.d == pytest.approx(area, rel=0.1)


def test_resolves_masses_from_colors(surveys):
    """Against eq. 12 on the survey's own rest-frame colors and absolute magnitudes."""
    galaxies = hf.load_survey(surveys / RESOLVE, magnitudes="{}mag")
    table = Table.read(surveys / RESOLVE)[galaxies.rows]
    expected = 1.097 * table["modelg_r"] - 0.406 + 0.4 * (4.64 - table["absrmag"])
    offset = np.log10(galaxies.stellar_mass.d) - np.asarray(expected)
    assert len(offset) > 2200
    assert np.abs(np.percentile(offset, [16, 84])).max() < 0.15


@pytest.mark.parametrize(
    ("name", "message", "keywords", "count"),
    [
        ("vollim_dr7_cbp_102709.fits", "equal_masses=True", {"equal_masses": True}, 120_000),
        (
            "WISE-SGP_redshifts_w1mags.fits",
            "redshift='zcmb' or redshift='zhelio'",
            {"redshift": "zcmb", "apparent_magnitude": "W1"},
            23_000,
        ),
        ("skyserver_table1_abell2255.csv", None, {}, 92),
        ("skyserver_mixed_classes.csv", None, {}, 4976),
    ],
)
def test_the_other_public_tables(surveys, name, message, keywords, count):
    if message:
        with pytest.raises(ValueError, match=message):
            hf.load_survey(surveys / name)
    galaxies = hf.load_survey(surveys / name, **keywords)
    assert len(galaxies) >= count
    assert galaxies.redshift.max() < 1
    assert len(find(galaxies)) > 0


@pytest.mark.slow
@pytest.mark.parametrize("count", [1000, 50_000])
@pytest.mark.parametrize("shape", ["corner", "ring", "two caps", "strip", "whole sky"])
def test_areas_of_any_shape(shape, count):
    rng = np.random.default_rng(0)
    ra, dec = sky.angles_of(rng.normal(size=(2_000_000, 3)))
    is_inside = {
        "corner": (ra < 80) & (np.abs(dec) < 40) & ((ra < 30) | (dec < -10)),
        "ring": (dec > 30) & (dec < 55),
        "two caps": np.abs(dec) > 60,
        "strip": (np.abs(dec) < 4) & (ra < 150),
        "whole sky": ra >= 0,
    }[shape]
    ra, dec = ra[is_inside][:count], dec[is_inside][:count]
    area = sky.estimate_area(ra, dec, rng.random(len(ra)))
    assert area == pytest.approx(is_inside.mean() * sky.WHOLE_SKY, rel=0.1)


@pytest.mark.parametrize(
    ("spreads", "depth_to_width"), [((12, 4, 2), 3), ((2, 12, 8), 1 / 6), ((5, 2, 5), 1)]
)
@pytest.mark.parametrize("turn", [0, 1])
def test_the_shape_of_a_supercluster(spreads, depth_to_width, turn):
    """The first axis is the line of sight. Unturned, the structure lies across RA = 0."""
    position = np.random.default_rng(0).normal([600, 0, 0], spreads, (1500, 3))
    distance, grid = np.linalg.norm(position, axis=1), np.linspace(0.1, 0.2, 200)
    table = dict(zip(("ra", "dec"), sky.angles_of(position), strict=True))
    table["redshift"] = np.interp(distance, PAPER.comoving_distance(grid).value, grid)
    table = turned(table, Rotation.from_rotvec(turn * np.array([0.4, 1.1, -0.7])))
    halos = find(hf.load_survey(table, equal_masses=True, sky_area=400), overdensity=2.36)
    assert halos["particle_number"][0] > 1480
    short, medium, long = sorted(spreads)
    found = [halos[name].d[0] for name in ("b_to_a", "c_to_a", "depth_to_width")]
    assert found == pytest.approx([medium / long, short / long, depth_to_width], rel=0.07)


@pytest.mark.parametrize("equal_masses", [False, True])
def test_the_dynamics_of_groups(equal_masses):
    galaxies = hf.load_survey(hf.mocks.survey(4000, 200).table, equal_masses=equal_masses)
    halos = hf.find_halos(galaxies, "mitro_survey")
    labels, masses = halos.labels_for(galaxies.ids), galaxies.stellar_mass
    assert len(halos) > 5
    for row in range(6):
        halo, rows = halos[row], np.flatnonzero(labels == row)
        redshift, count = np.sort(galaxies.redshift[rows]), len(rows)
        gaps = np.diff(299792.458 * redshift / (1 + redshift.mean()))
        weights = np.arange(1, count) * np.arange(count - 1, 0, -1)
        sigma = np.sqrt(np.pi) * weights @ gaps / (count * (count - 1))
        ra, dec = (
            np.radians(np.append(getattr(galaxies, x).d[rows], halo[x].d)) for x in ("ra", "dec")
        )
        haversine = (
            np.sin((dec - dec[-1]) / 2) ** 2
            + np.cos(dec) * np.cos(dec[-1]) * np.sin((ra - ra[-1]) / 2) ** 2
        )
        angles = 2 * np.arcsin(np.sqrt(haversine[:-1]))
        distance = halos.cosmology.angular_diameter_distance(0, redshift.mean()).to_value("kpc")
        radius = np.median(angles) * distance
        assert halo["los_velocity_dispersion"].to_value("km/s") == pytest.approx(sigma)
        assert halo["projected_radius"].to_value("kpc") == pytest.approx(radius, rel=2e-3)
        assert halo["dynamical_mass"].d == pytest.approx(
            10 * sigma**2 * radius / 4.301e-6, rel=3e-3
        )
        central = angles.argmin() if equal_masses else masses.d[rows].argmax()
        assert halo["central_galaxy_id"] == galaxies.ids[rows[central]]
