"""Apertures, groups, light and further spheres on mocks: their answers, options and errors."""

import json

import h5py
import numpy as np
import pytest
import yt
from scipy.spatial.transform import Rotation

import yt_halofinders as hf
from tests.support.galaxy_sums import PER_YEAR, half_radius
from tests.support.helpers import GIZMO, assert_same_columns, remake
from yt_halofinders.cli import main
from yt_halofinders.cli.values import parse_apertures
from yt_halofinders.io.readers.cell_ids import cell_ids
from yt_halofinders.io.snapshots.snapshot import Snapshot

TILT = Rotation.from_euler("xz", [50, 20], degrees=True)
DRIFT = np.array([300.0, -200, 100])
WIND = 5.0, 400.0  # Msun/yr and km/s
AGES, METALS = np.array([0.01, 1, 14]), np.array([0.004, 0.012])
TABLE = {
    "age": (AGES, "Gyr"),
    "metallicity": METALS,
    "system": "AB",
    "V": 4 + 2 * np.log10(AGES)[:, None] + 0.5 * np.log10(METALS),
}


@pytest.fixture(scope="module")
def disk():
    return hf.mocks.disk_galaxy(5000, 5000, 20_000)


@pytest.fixture(scope="module")
def path(disk, tmp_path_factory):
    """The disk tilted and adrift, with its gas turned into a steady wind from 20 to 60 kpc."""
    path, rng = tmp_path_factory.mktemp("disk") / "disk.hdf5", np.random.default_rng(1)
    with h5py.File(hf.mocks.write_snapshot(path, disk), "r+") as file:
        middle, gas = file["Header"].attrs["BoxSize"] / 2, file["PartType0"]
        outward = Rotation.random(20_000, rng).apply([1, 0, 0])
        gas["Coordinates"][:] = middle + outward * 0.7 * np.linspace(20, 60, 20_000)[:, None]
        gas["Velocities"][:] = WIND[1] * outward
        gas["Masses"][:] = WIND[0] * 40 / (WIND[1] * PER_YEAR) / 20_000 * 0.7e-10
        for group in (file[f"PartType{number}"] for number in (0, 1, 4)):
            group["Coordinates"][:] = middle + TILT.apply(group["Coordinates"][()] - middle)
            group["Velocities"][:] = DRIFT + TILT.apply(group["Velocities"][()])
    return path


@pytest.fixture(scope="module")
def ds(path):
    return hf.load_snapshot(path)


@pytest.fixture(scope="module")
def found(ds):
    return hf.find_halos(ds, "subhalos")


@pytest.fixture(scope="module")
def halos(mock):
    return hf.find_halos(mock.particles, "fast_fof")


def test_a_tilted_disk_and_a_wind(disk, ds, found):
    apertures = {"galaxy": hf.Aperture((30, "kpc"), members=True), "40kpc": (40, "kpc")}
    halo = hf.measure(ds, found, apertures, include="all")[0]
    x, v = (
        a[disk.families == "stars"] for a in (disk.particles.position.d, disk.particles.velocity.d)
    )
    speed = (np.cross(x, v)[:, 2] / np.hypot(*x.T[:2])).mean()
    for name in ("stellar_angular_momentum", "stellar_minor_axis", "stellar_minor_axis_galaxy"):
        cosine = halo[name].d @ TILT.apply([0, 0, 1]) / np.linalg.norm(halo[name].d)
        assert abs(cosine) > np.cos(np.radians(2))
    assert halo["disk_to_total"] > 0.9
    assert halo["stellar_rotation_velocity"].d == pytest.approx(speed, rel=0.05)
    assert halo["gas_outflow_rate_40kpc"].to_value("Msun/yr") == pytest.approx(WIND[0], rel=0.05)
    assert halo["gas_inflow_rate_40kpc"] == 0
    assert "gas_outflow_rate" not in halo
    bins = [0, 30], "kpc"
    turning = hf.radial_profiles(ds, found, ("stars", "rotation_velocity"), bins=bins)
    assert turning.value.d[0, 0] == pytest.approx(speed, rel=0.05)
    wind = hf.radial_profiles(ds, found, ("gas", "radial_velocity"), bins=([30, 50], "kpc"))
    assert wind.value.d[0, 0] == pytest.approx(WIND[1], rel=0.01)


def test_light_from_a_users_table(ds, found, tmp_path, warned):
    image = {"image": hf.Aperture("half_light_radius_V", factor=3, members=True, axis="x")}
    halos = hf.measure(ds, found, image, bands="V", stellar_population=TABLE)
    _, stars = next(hf.iter_particles(ds, found, "stars", ["age", "metallicity"]))
    age, metals = stars["age"].d.clip(0.01, 14), stars["metallicity"].d.clip(*METALS)
    light = stars["mass"].d * 10 ** (-0.4 * (4 + 2 * np.log10(age) + 0.5 * np.log10(metals)))
    size = half_radius(np.linalg.norm(stars["position"].d, axis=1), light)
    projected = np.hypot(*stars["position"].d.T[1:])
    seen = projected < 3 * size
    outside = np.sum((age != stars["age"].d) | (metals != stars["metallicity"].d))
    for name, value in {
        "magnitude_V": -2.5 * np.log10(light.sum()),
        "half_light_radius_V": size,
        "light_weighted_age_V": np.average(stars["age"].d, weights=light),
        "half_light_radius_V_image": half_radius(projected[seen], light[seen]),
        "stars_outside_table": outside,
    }.items():
        assert halos[name].d[0] == pytest.approx(value), name
    assert halos.options["magnitude_systems"] == {"V": "AB"}
    assert halos.options["light_from"] == "present masses"
    assert any(f"{outside} of {len(age)} stars lie outside" in each for each in warned)
    rows = [f"{t},{z},{TABLE['V'][i, j]}" for j, z in enumerate(METALS) for i, t in enumerate(AGES)]
    (table := tmp_path / "ssp.csv").write_text("\n".join(["age,metallicity,V", *rows]))
    again = hf.measure(ds, found, bands=["V"], stellar_population=table)
    assert again["magnitude_V"].d == pytest.approx(halos["magnitude_V"].d)
    assert again.options["stellar_population"] == "ssp.csv"


@pytest.mark.filterwarnings("ignore")
def test_magnitudes_are_pynbodys(data):
    pynbody = pytest.importorskip("pynbody")
    path = data / "public/snapshots/changa_tangos/tiny.000832"
    ds, simulation = hf.load_snapshot(path), pynbody.load(str(path))
    halos = hf.find_halos(
        ds, "fast_fof", link=(40, "kpc"), apertures=(100, "kpc"), bands=["V", "r"]
    )
    simulation.physical_units()
    stars = simulation.stars[simulation.stars["tform"] > 0]
    apart = np.asarray(stars["pos"]) - halos[0]["potential_minimum"].to_value("kpc")
    stars = stars[np.linalg.norm(apart, axis=1) < 100]
    assert len(stars) == halos["stellar_number_100kpc"][0]
    for band in "Vr":
        theirs = pynbody.analysis.luminosity.halo_mag(stars, band)
        assert halos[f"magnitude_{band}_100kpc"].d[0] == pytest.approx(theirs, abs=0.01)
    assert halos.options["magnitude_systems"] == {"V": "Vega", "r": "AB"}
    assert 0 < halos["stars_outside_table_100kpc"][0] < len(stars)
    with pytest.raises(ValueError, match=r"no band 'v'.*Choose from: U, B, V"):
        hf.measure(ds, halos, bands="v")


def test_further_overdensities_change_no_other_column(mock, halos):
    words = ["2500c", "100m", "200c"]
    more = hf.find_halos(mock.particles, "fast_fof", overdensities=words, apertures="r100m")
    new = ["m2500c", "r2500c", "m100m", "r100m"]
    assert all(np.array_equal(more[x], halos[x], equal_nan=True) for x in halos.columns)
    later = hf.measure(mock.particles, halos, overdensities=words)
    assert set(later.columns) - set(halos.columns) >= set(new)
    for name in new:
        assert later[name].d == pytest.approx(more[name].d, nan_ok=True)
    hosts = more[~more["spheres_count_members_only"]]
    assert hosts["dark_matter_mass_r100m"].d == pytest.approx(hosts["m100m"].d)
    critical = halos.cosmology.critical_density(halos.redshift).to_value("Msun/kpc**3")
    density = more["m2500c"].d[0] / (4 / 3 * np.pi * more["r2500c"].d[0] ** 3)
    assert density == pytest.approx(2500 * critical, rel=1e-3)


def test_results_do_not_depend_on_order_place_or_threads(mock):
    apertures = {"tube": hf.Aperture("r200c", axis="z"), "own": hf.Aperture("rvir", members=True)}
    options = {"apertures": apertures, "include": "all", "min_particles": 100}
    first = hf.find_halos(mock.particles, "fast_fof", **options, threads=1)
    rows = np.random.default_rng(0).permutation(len(mock.labels))
    second = hf.find_halos(remake(mock, rows), "fast_fof", **options, threads=2)
    assert_same_columns(first, second, 1e-7)
    bare = hf.find_halos(mock.particles, "fast_fof", **options, save_particles=False)
    assert_same_columns(first, bare, 1e-12)
    assert bare._table.members.ids is None
    assert not bare.options["save_particles"]


def test_apertures_are_recorded_and_may_build_on_each_other(mock, halos, tmp_path, warned):
    apertures = {
        "own": hf.Aperture("rvir", members=True),
        "core": "dark_matter_half_mass_radius_own",
    }
    first = hf.load_catalog(
        hf.measure(mock.particles, halos, apertures, include="shapes").save(tmp_path)
    )
    assert first.options["apertures"]["own"] == {"radius": "rvir", "members": True}
    recorded = json.loads(json.dumps(first.options["apertures"]))
    assert_same_columns(hf.measure(mock.particles, halos, recorded, include=["shapes"]), first)
    share = first["dark_matter_mass_core"] / first["dark_matter_mass_own"]
    assert np.nanmedian(share.d) == pytest.approx(0.5, abs=0.03)
    changed = hf.measure(mock.particles, first, {"own": "rvir"})
    assert "dark_matter_c_to_a_own" not in changed
    assert any('no substructure; find them with "subhalos"' in each for each in warned)


def test_a_name_is_reserved_only_when_its_group_is_asked_for(mock, halos, warned):
    fields = {"center_offset": ("particle_mass", "sum")}
    own = hf.measure(mock.particles, halos, fields=fields)
    both = hf.measure(mock.particles, own, include="shapes")
    assert np.array_equal(both["center_offset"], own["center_offset"])
    assert "center_offset (the catalog's own column" in warned[-1]
    with pytest.raises(ValueError, match="already the name"):
        hf.measure(mock.particles, halos, fields=fields, include="shapes")


def test_substructure_of_nested_halos(data):
    halos = hf.find_halos(data / GIZMO, "halo_optics", include="shapes")
    parents, mass = halos["parent_identifier"].d, halos["particle_mass"].d
    is_copy, expected = np.asarray(halos["is_nested_copy"]), np.zeros(len(halos))
    for row in np.argsort(-halos["level"].d):
        if parents[row] >= 0:
            expected[parents[row]] += expected[row] if is_copy[row] else mass[row]
    assert expected.any()
    assert halos["substructure_fraction"].d == pytest.approx(expected / mass)


def test_iter_particles_in_an_aperture_across_the_edges(mock, halos):
    wide = hf.Aperture((3, "Mpc"), axis="y")
    masses = hf.measure(mock.particles, halos, {"wide": wide})["dark_matter_mass_wide"].d
    found = list(hf.iter_particles(mock.particles, halos, "dark_matter", aperture=wide))
    assert [data["mass"].sum().d for _, data in found] == pytest.approx(masses)
    assert max(np.abs(data["position"]).max().to_value("Mpc") for _, data in found) <= 3
    assert list(hf.iter_particles(mock.particles, halos[:0], "dark_matter")) == []
    profiles = hf.density_profiles(mock.particles, halos, 0, bins=([0.1, 1], "Mpc"))
    speed = np.sqrt(4.3009e-9 * profiles.enclosed_mass.d)
    assert profiles.circular_velocity.to_value("km/s") == pytest.approx(speed, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"include": "kinematic"}, "no group 'kinematic'. The nearest is 'kinematics'"),
        ({"include": ["flows"]}, "no aperture is one"),
        ({"include": "flows", "apertures": {"a": hf.Aperture("rvir", axis="z")}}, "no aperture is"),
        ({"bands": "B", "stellar_population": TABLE}, "no band 'B'"),
        ({"bands": "V", "stellar_population": TABLE | {"age": AGES}}, "need a unit"),
        ({"bands": "V", "stellar_population": TABLE | {"V": TABLE["V"].T}}, "has shape"),
        ({"bands": "V", "stellar_population": {}}, "lacks age or metallicity"),
        ({"stellar_population": TABLE}, "is for bands"),
        ({"overdensities": "1m"}, "far beyond the halos"),
        ({"overdensities": (3, "g/cm**3")}, "must look like"),
        ({"apertures": [hf.Aperture("r200c", factor=2)]}, "needs a name"),
        ({"apertures": {"a": hf.Aperture("r2500c")}}, "not a radius column"),
        ({"apertures": {"a": hf.Aperture((9, "Mpc"), factor=1e3)}}, "wider than"),
        ({"apertures": {"a": hf.Aperture("rvir", axis=0, depth=(1, "Gpc"))}}, "deeper than"),
    ],
)
def test_mistakes_are_refused_before_any_reading(options, words, path, found, monkeypatch):
    ds = hf.load_snapshot(path)
    monkeypatch.setattr(Snapshot, "chunks", None)
    monkeypatch.setattr(Snapshot, "_join", None)
    with pytest.raises(ValueError, match=words):
        hf.measure(ds, found, **options)
    with pytest.raises(ValueError, match=words):
        hf.find_halos(ds, "fast_fof", **options)


def test_other_mistakes(mock, halos, ds, found, tmp_path):
    particles, bare = mock.particles, hf.find_halos(mock.particles, "so", save_particles=False)
    for call, words in [
        (lambda: hf.Aperture("r200c", depth=(1, "Mpc")), "needs an axis"),
        (lambda: hf.Aperture("r200c", factor=0), "factor must be"),
        (lambda: hf.measure(particles, halos, "stellar_half_mass_radius"), "has no stars"),
        (lambda: hf.measure(particles, bare, {"a": hf.Aperture("rvir", members=True)}), "keeps no"),
        (lambda: hf.iter_particles(particles, halos, "gas"), "has no gas"),
        (
            lambda: hf.iter_particles(ds, found, "stars", [("gas", "temperature")]),
            "not a field of the",
        ),
        (lambda: hf.star_formation_histories(ds, found, ([2, 1], "Gyr")), "times that rise"),
        (lambda: hf.add_halo_filter(ds, found, 0, family="black_holes"), "no black_holes as"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    wide = halos[:2]
    for number in range(1000):
        wide[f"column{number}"] = 0
    with pytest.raises(ValueError, match=r"FITS holds at most 999 columns.*\.ecsv"):
        wide.export(tmp_path / "wide.fits")


def test_apertures_at_the_shell():
    found = parse_apertures(["image=30 kpc, factor=2,members,axis=z,depth=1 Mpc", "30,50 kpc"])
    image = hf.Aperture((30, "kpc"), factor=2, members=True, axis="z", depth=(1, "Mpc"))
    assert list(found) == ["image", "30kpc", "50kpc"]
    assert found["image"] == image


@pytest.mark.slow
def test_from_the_shell_and_in_a_series(path, ds, found, tmp_path, capsys):
    words = ["find", str(path), "--method", "subhalos", "--output", str(tmp_path / "one")]
    words += ["--include", "all", "--overdensities", "2500c,100m", "--bands", "V"]
    assert main([*words, "--aperture", "own=r2500c,members"]) == 0
    options = {"include": "all", "overdensities": ["2500c", "100m"], "bands": "V"}
    options["apertures"] = {"own": hf.Aperture("r2500c", members=True)}
    expected = hf.measure(ds, found, **options)
    tracked = hf.track_halos([path], output=tmp_path / "series", **options).catalogs[0]
    for halos in (hf.load_catalog(tmp_path / "one"), tracked):
        for name in expected.columns:
            np.testing.assert_allclose(halos[name], expected[name], 1e-4, 1e-4, err_msg=name)
    many = ",".join(map(str, range(10, 22))) + " kpc"
    assert main([*words, "--aperture", many, "--export", "fits"]) != 0
    assert "FITS holds at most 999" in capsys.readouterr().err


def test_cells_of_any_level_get_different_ids():
    bounds = np.array([[-1, 2], [-1, 5], [-1, 2]])
    mesh = yt.load_uniform_grid({"density": np.ones((6, 12, 6))}, (6, 12, 6), bbox=bounds)
    rng, ids = np.random.default_rng(0), []
    for level in (0, 1, 5, 17, 18, 19, 30):
        places = np.unique(rng.integers(0, 6, (300, 3)), axis=0) + 6 * (2**level - 1)
        width = np.full(len(places), 0.5 / 2**level)
        ids.append(cell_ids(mesh, (places + 0.5) * width[:, None] - 1, width))
        assert np.array_equal(ids[-1], cell_ids(mesh, (places + 0.51) * width[:, None] - 1, width))
        assert ((ids[-1] < 0) == (level > 17)).all()
    assert len(np.unique(np.concatenate(ids))) == sum(map(len, ids))
