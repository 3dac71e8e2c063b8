"""Any catalog, by any route, gives the same columns, and mistakes are refused early."""

import shutil

import h5py
import numpy as np
import pytest
import yt
from yt_astro_analysis.halo_analysis import HaloCatalog

import yt_halofinders as hf
from tests.support.helpers import (
    AREPO,
    ENZO,
    ENZO_EARLIER,
    GIZMO,
    GIZMO_EARLIER,
    QUICK,
    RAMSES,
    SWIFT,
    TIPSY,
    assert_same_columns,
    box_of,
    remake,
    write_gadget,
)
from tests.support.mpi_runner import succeed
from tests.support.plain_sums import offsets_from
from yt_halofinders.cli import main

MASS, SPEED = ("all", "particle_mass"), ("all", "particle_velocity_x")
FIELDS = {"sum": (MASS, "sum"), "low": (SPEED, "min"), "mean": (SPEED, "mean", MASS)}


@pytest.fixture(scope="module")
def halos(mock):
    return hf.find_halos(mock.particles, "fast_fof")


def test_every_method(method, mock):
    particles = mock.particles
    halos = hf.find_halos(particles, method, **QUICK.get(method, {}))
    measured = hf.measure(particles, halos, (200, "kpc"), FIELDS)
    name = "potential_minimum" if "potential_minimum" in halos else "particle_position"
    speed, mass = particles.velocity.to_value("km/s")[:, 0], particles.mass.to_value("Msun")
    assert len(halos) > 5
    for halo in measured:
        offsets = offsets_from(halo[name].d, particles.position.to_value("Mpc"), box_of(mock))
        is_inside = np.hypot.reduce(offsets, 1) < 0.2
        for ending, rows in (("", np.isin(particles.ids, halo.member_ids)), ("_200kpc", is_inside)):
            assert halo[f"dark_matter_number{ending}"] == rows.sum()
            assert halo[f"sum{ending}"].d == pytest.approx(mass[rows].sum(), rel=1e-6)
            if rows.any():
                assert halo[f"low{ending}"].d == pytest.approx(speed[rows].min())
                assert halo[f"mean{ending}"].d == pytest.approx(speed[rows].mean(), abs=1e-3)


def test_the_spheres_of_so_are_its_own(mock):
    halos = hf.find_halos(mock.particles, "so", apertures="virial_radius")
    assert halos["dark_matter_mass_virial_radius"].d == pytest.approx(halos["particle_mass"].d)


def test_order_shifts_units_and_threads_change_nothing(mock, halos):
    order = np.random.default_rng(0).permutation(len(mock.labels))
    position = (mock.particles.position[order].to_value("Mpc") + 3.3) % box_of(mock)
    other = remake(mock, order, position=(1000 * position, "kpc"))
    first = hf.measure(mock.particles, halos, "r200c", FIELDS, threads=1)
    second = hf.find_halos(other, "fast_fof", apertures="r200c", fields=FIELDS, threads=3)
    assert_same_columns(first, second, 1e-4, ("particle_position", "center_of", "potential_min"))


def test_nothing_and_no_radius(mock, halos):
    halos = halos[:3]
    halos["reach"] = [0, np.nan, 100], "kpc"
    measured = hf.measure(mock.particles, halos, "reach", FIELDS)
    np.testing.assert_equal(measured["sum_reach"].d[:2], [0, np.nan])
    assert np.isnan([measured[f"{name}_reach"].d[:2] for name in ("low", "mean")]).all()
    profiles = hf.radial_profiles(mock.particles, halos, MASS, bins=4, scale="reach")
    np.testing.assert_allclose(profiles.value.sum(axis=1).d, measured["sum_reach"].d)
    assert np.array_equal(profiles.count.sum(axis=1), measured["dark_matter_number_reach"].d)
    assert profiles.edges[2].d == pytest.approx([0, *np.geomspace(2, 100, 4)])
    same = hf.radial_profiles(mock.particles, halos, MASS, bins=profiles.edges[2])
    assert np.array_equal(same.count[2], profiles.count[2])
    assert hf.measure(mock.particles, halos[:0], "reach", FIELDS).columns == measured.columns
    assert hf.radial_profiles(mock.particles, halos[:0], MASS).value.shape == (0, 20)


def test_names_of_apertures(mock, halos):
    box = halos["r200c"].units.registry
    lengths = [(0.5, "Mpc"), yt.YTQuantity(30, "kpc"), "r500c"]
    measured = hf.measure(mock.particles, halos, lengths)
    measured = hf.measure(mock.particles, measured, {"core": (20, "kpccm/h")})
    assert list(measured.options["apertures"]) == ["500kpc", "30kpc", "r500c", "core"]
    proper = float(yt.YTQuantity(20, "kpccm/h", registry=box).to("kpc"))
    measured = hf.measure(mock.particles, measured, {"proper": (proper, "kpc")})
    assert np.array_equal(measured["dark_matter_mass_core"], measured["dark_matter_mass_proper"])
    assert {f"dark_matter_mass_{x}" for x in ("500kpc", "30kpc")} < set(measured.columns)


def test_saved_selected_and_moved(data, galaxies, tmp_path):
    fields = {"peak": (("gas", "density"), "max"), "u": (("PartType0", "InternalEnergy"), "max")}
    chosen = galaxies[galaxies["stellar_number"] > 20]
    moved = shutil.copy(data / AREPO, tmp_path / "other.hdf5")
    again = hf.measure(moved, chosen.save(tmp_path / "first"), (30, "kpc"), fields)
    for name in chosen.columns:
        np.testing.assert_allclose(np.asarray(again[name]), np.asarray(chosen[name]), 1e-9)
    path = again.save(tmp_path / "second")
    assert_same_columns(hf.load_catalog(path), again)
    assert hf.load_catalog(path).options == again.options
    ds = yt.load(path)
    for name in [x for x in again.columns if x.endswith("_30kpc")]:
        values = ds.all_data()["halos", name].to_value(str(again[name].units))
        np.testing.assert_allclose(values, again[name].d, 1e-12)
    spin = again["stellar_angular_momentum_30kpc"]
    assert np.array_equal(spin[:, 1], again["stellar_angular_momentum_y_30kpc"])


def test_halo_catalog_and_the_command_line(data, snapshot, tmp_path):
    options = {
        "apertures": ["r200c", (300, "kpc")],
        "fields": {"peak": (("gas", "density"), "max")},
    }
    ds = snapshot(GIZMO)
    expected = hf.measure(ds, hf.find_halos(ds, "fast_fof"), **options)
    HaloCatalog(
        data_ds=ds, finder_method="fast_fof", finder_kwargs=options, output_dir=str(tmp_path / "a")
    ).create()
    words = ["--aperture", "r200c", "--aperture", "300 kpc", "--field", "peak=gas,density,max"]
    start, level = ["find", str(data / GIZMO), "--method", "fast_fof"], yt.mylog.level
    assert main([*start, "--output", str(tmp_path / "b"), *words]) == 0
    assert main([*start, "--aperture", "20 kpccm/h"]) == main([*start, "--field", "peak"]) == 1
    yt.set_log_level(level)
    for folder in "ab":
        assert_same_columns(hf.load_catalog(tmp_path / folder), expected, 1e-12)


def test_members_with_no_ids(mock, snapshot):
    ds = snapshot(TIPSY)
    for source in (ds, remake(mock, ids=None)):
        link = (0.006, "code_length") if source is ds else 0.2
        halos = hf.find_halos(source, "fast_fof", link=link, fields=FIELDS)
        assert np.array_equal(halos["dark_matter_number"], halos["particle_number"])
        assert halos["mean"].to_value("km/s") == pytest.approx(halos["particle_velocity_x"].d)


def test_members_that_cannot_be_found_again(mock, warned):
    ids = mock.particles.ids // 2
    for source, options, reason in [
        (mock.particles, {"save_particles": False}, "keeps no members"),
        (remake(mock, ids=ids), {}, "not unique"),
    ]:
        halos = hf.find_halos(source, "fast_fof", **options)
        assert hf.measure(source, halos, fields=FIELDS).columns == halos.columns
        assert reason in warned[-1]


@pytest.mark.parametrize("options", [{}, {"save_particles": False}])
def test_other_particles_in_the_same_box(options, mock, tmp_path):
    halos = hf.find_halos(write_gadget(tmp_path / "a.hdf5", mock), "fast_fof", **options)
    other = hf.mocks.universe(24, (12, "Mpccm/h"), redshift=0.5, seed=4)
    with pytest.raises(ValueError, match="b.* is not the snapshot of this catalog"):
        hf.measure(write_gadget(tmp_path / "b.hdf5", other), halos, "r200c")
    halos = hf.find_halos(mock.particles, "fast_fof", **options)
    with pytest.raises(ValueError, match="is not the snapshot of this catalog"):
        hf.radial_profiles(other.particles, halos, MASS)


def test_mistakes_are_refused_before_reading(data, snapshot, galaxies, monkeypatch):
    halos = hf.find_halos(snapshot(GIZMO), "fast_fof", properties="basic")
    enzo = hf.find_halos(snapshot(ENZO), "fast_fof", properties="basic")
    ds = snapshot(AREPO)
    monkeypatch.setattr("yt_halofinders.io.snapshots.families.weigh_particles", None)
    monkeypatch.setattr("yt_halofinders.pipeline.run", None)
    for options, message in [
        ({"fields": {"t": (("gas", "temprature"), "max")}}, "nearest is 'temperature'"),
        ({"fields": {"t": (("gas", "temperature"), "mean")}}, "needs a weight"),
        ({"fields": {"t": (("gas", "temperature"), "median")}}, "one of"),
        ({"fields": {"t": (("all", "particle_velocity"), "sum")}}, "one component"),
        ({"fields": {"t": (("all", "particle_radius"), "max")}}, "container's center"),
        ({"fields": {"gas_mass": (("gas", "mass"), "sum")}}, "another column"),
        ({"fields": {"level": (("gas", "mass"), "sum")}}, "something else"),
        ({"apertures": (3, "Mpc")}, "more than half the periodic box"),
        ({"apertures": "r200"}, "nearest is 'r200[cm]'"),
        ({"apertures": "m200c"}, "not a radius column"),
        ({"apertures": (20, "kpccm/h")}, "needs a name"),
        ({"apertures": (-1, "kpc")}, "positive"),
        ({"apertures": 30}, "with its unit"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            hf.measure(ds, galaxies, **options)
        with pytest.raises((ValueError, TypeError), match=message):
            hf.find_halos(ds, "subhalos", **options)
    for options, message in [
        ({"bins": [0, 100]}, "more than half"),
        ({"bins": [1, 0.5]}, "must rise"),
        ({"bins": 0}, "bins"),
        ({"bins": ([0, 1], "kpc"), "scale": "rvir"}, "no scale"),
        ({"weight": ("gas", "mas")}, "no field"),
        ({"ptype": "gas"}, "no ptype"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            hf.radial_profiles(ds, galaxies, ("gas", "density"), **options)
    for name, catalog in ((GIZMO_EARLIER, halos), (ENZO_EARLIER, enzo), (SWIFT, galaxies)):
        with pytest.raises(ValueError, match="not the snapshot of this catalog: it is at z ="):
            hf.measure(data / name, catalog)
    with pytest.raises(ValueError, match="its box is"):
        hf.measure(snapshot(ENZO), halos)
    with pytest.raises(ValueError, match='needs a cosmology and properties="all"'):
        hf.measure(snapshot(GIZMO), halos, "r200c")


def test_split_gas_that_keeps_its_id(mock, tmp_path, warned):
    rows = np.arange(len(mock.labels))
    ids = np.where(rows % 4 == 0, rows // 8 * 8, rows)
    types = {0: (rows % 4 == 0, 1), 1: (rows % 4 > 0, 1)}
    path = write_gadget(tmp_path / "a.hdf5", mock, types, ids)
    with h5py.File(path, "r+") as file:
        file["PartType0/InternalEnergy"] = np.ones(types[0][0].sum())
    fields = {"again": (("PartType0", "particle_mass"), "sum")}
    halos = hf.find_halos(path, "fast_fof", baryons=True, fields=fields)
    assert "again" not in halos
    assert any("again (other particles have the IDs" in each for each in warned)


ON_RANKS = """
import sys, numpy as np, yt, yt_halofinders as hf
yt.enable_parallelism()
folder, *paths = sys.argv[1:]
for at, path in enumerate(paths):
    ds, halos = hf.load_snapshot(path), hf.load_catalog(f"{folder}/{at}")
    fields = {"sum": (("all", "particle_mass"), "sum"), "low": (("all", "particle_mass"), "min")}
    halos = hf.measure(ds, halos, "max_radius", fields)
    profiles = hf.radial_profiles(ds, halos, "particle_mass", bins=2, scale="max_radius")
    halos["outer"] = profiles.value[:, 1]
    if yt.is_root():
        halos.save(f"{folder}/ranks{at}")
"""


def test_ranks_give_the_same_columns(data, snapshot, tmp_path):
    names, expected = (ENZO, RAMSES, TIPSY), []
    for at, name in enumerate(names):
        ds, link = snapshot(name), (0.006, "code_length") if name == TIPSY else 0.2
        halos = hf.find_halos(ds, "fast_fof", link=link, baryons=name != TIPSY)
        halos.save(tmp_path / str(at))
        halos = hf.measure(ds, halos, "max_radius", {"sum": (MASS, "sum"), "low": (MASS, "min")})
        halos["outer"] = hf.radial_profiles(ds, halos, MASS, None, 2, "max_radius").value[:, 1]
        expected.append(halos)
    succeed(2, "-c", ON_RANKS, tmp_path, *(data / name for name in names))
    for at, halos in enumerate(expected):
        assert_same_columns(hf.load_catalog(tmp_path / f"ranks{at}"), halos, 1e-9)


def test_a_grid_in_memory(mock):
    box, rng = box_of(mock), np.random.default_rng(0)
    position, density = mock.particles.position.to_value("Mpc"), rng.uniform(1, 2, (24, 24, 24))
    fields = {f"particle_position_{x}": (position[:, at], "Mpc") for at, x in enumerate("xyz")}
    fields["particle_mass"] = mock.particles.mass.to_value("Msun"), "Msun"
    fields["density"] = 1e9 * density, "Msun/Mpc**3"
    bounds = np.array([[0, box]] * 3)
    ds = yt.load_uniform_grid(fields, density.shape, "Mpc", bounds, nprocs=8, mass_unit="Msun")
    halos = hf.measure(ds, hf.find_halos(ds, "fast_fof"), (2, "Mpc"))
    cells = (np.argwhere(density) + 0.5) * box / 24
    for halo in halos[:10]:
        is_inside = np.hypot.reduce(offsets_from(halo["potential_minimum"].d, cells, box), 1) < 2
        expected = 1e9 * density.ravel()[is_inside].sum() * (box / 24) ** 3
        assert halo["gas_mass_2000kpc"].d == pytest.approx(expected)
        assert halo["dark_matter_number"] == halo["particle_number"]
    assert "gas_temperature_2000kpc" not in halos
