"""yt's pipeline does what its manual says, with our finders and our catalogs."""

import gc
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
from yt_astro_analysis.halo_analysis import HaloCatalog, add_callback, add_quantity

import yt_halofinders as hf
from tests.plugin.test_halo_catalog import created, ds, make, snapshots  # noqa: F401
from tests.support.helpers import ENZO

# ruff: noqa: F811 (the fixtures are imported)


@pytest.fixture(scope="module")
def halos(ds):
    return hf.find_halos(ds, "fast_fof")


def test_a_halo_finds_itself_before_and_after_the_filters(ds, tmp_path):
    plain, seen = hf.find_halos(ds, "subhalos"), []

    def look_up(halo):
        hc, row = halo.halo_catalog, int(halo.quantities["particle_identifier"])
        for name in ("particle_number", "parent_identifier"):
            assert hc.data_source["halos", name][row] == halo.quantities[name]
            assert halo.data_source["halos", name][halo.index] == halo.quantities[name]
        seen.append(hc.halos_ds.halo("halos", row)["halos", "member_ids"].d.tolist())

    add_callback("look_up", look_up)
    hc, limits = make(ds, tmp_path, "subhalos"), plain["particle_mass"].d[[1, 5]]
    hc.add_filter("quantity_value", "particle_mass", "<", 0.9999 * limits[0], "Msun")
    hc.add_callback("look_up")
    hc.add_filter("quantity_value", "particle_mass", ">", 1.0001 * limits[1], "Msun")
    hc.add_callback("look_up")
    assert len(created(hc)) == 3
    assert seen == [plain.member_ids(row).tolist() for row in (*range(2, len(plain)), 2, 3, 4)]


def test_filters_and_spheres_on_nan_infinity_and_flags(ds, tmp_path):
    add_quantity("odd", lambda halo: ds.quan([np.nan, np.inf, -np.inf, 50][halo.index % 4], "kpc"))
    add_quantity("gappy", lambda halo: ds.quan(np.nan if halo.index % 2 else 50, "kpc"))
    add_quantity("has_sphere", lambda halo: halo.data_object is not None)
    plain, hc = hf.find_halos(ds, "subhalos"), make(ds, tmp_path, "subhalos")
    hc.add_quantity("odd")
    hc.add_filter("quantity_value", "odd", ">", 0.01, "Mpc")
    hc.add_filter("quantity_value", "is_central", "==", 1, "")
    hc.add_quantity("gappy")
    hc.add_callback("sphere", radius_field="gappy")
    hc.add_quantity("has_sphere")
    kept, is_kept = created(hc), (np.arange(len(plain)) % 2 == 1) & plain["is_central"]
    assert np.array_equal(kept["particle_number"], plain["particle_number"][is_kept])
    assert np.array_equal(kept["has_sphere"], np.arange(len(kept)) % 2 == 0)


@pytest.mark.slow
def test_profiles_are_saved_under_yts_names_and_load_again(ds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hc, mass = make(ds, "out", min_particles=200), ("all", "particle_mass")
    hc.add_callback("sphere")
    hc.add_callback("profile", [("all", "particle_radius")], [mass], weight_field=None)
    hc.add_callback("save_profiles", output_dir="profiles")
    hc.create(save_halos=True)
    folder = Path(hc.halos_ds.filename).parent / "profiles"
    names = [f"profiles_{row:06}.h5" for row in range(len(hc.halo_list))]
    assert sorted(each.name for each in folder.iterdir()) == names != []
    again = HaloCatalog(halos_ds=yt.load(hc.halos_ds.filename), output_dir="out")
    again.add_callback("load_profiles", output_dir="profiles")
    again.load()
    for old, new in zip(hc.halo_list, again.halo_list, strict=True):
        assert np.array_equal(old.profiles[mass].to_value("g"), new.profiles[str(mass)].d)


@pytest.mark.slow
def test_not_subhalo_judges_each_snapshot_of_a_series_anew(snapshots, tmp_path):
    counts = []
    for at, source in enumerate([yt.DatasetSeries(snapshots), yt.load(snapshots[1])]):
        hc = make(source, tmp_path / str(at), "subhalos")
        hc.add_filter("not_subhalo")
        counts.append(created(hc)["particle_number"].d.tolist())
    assert counts[0] == counts[1]


def test_a_catalog_as_halos_ds(ds, halos, tmp_path):
    add_quantity(
        "listed", lambda x: x.halo_catalog.halos_ds.halo("halos", x.index)["halos", "ids"].size
    )
    hc = HaloCatalog(halos[2:5], ds, output_dir=str(tmp_path))
    hc.add_quantity("listed")
    hc.create()
    (path,) = tmp_path.glob("*/*.0.h5")
    assert np.array_equal(yt.load(path).r["halos", "listed"].d, halos["particle_number"].d[2:5])
    copy = Path(hc.halos_ds.filename)
    del hc
    gc.collect()
    assert not copy.exists()


@pytest.mark.slow
def test_annotate_halos_takes_a_catalog(ds, halos):
    plot = yt.ParticlePlot(ds, "particle_position_x", "particle_position_y")
    plot.annotate_halos(halos[:3])
    plot.annotate_halos(halo_catalog=halos[5])
    gc.collect()
    plot.render()
    (panel,) = plot.plots.values()
    radii = [each.radius for each in panel.axes.patches]
    expected = halos["virial_radius"].d[[0, 1, 2, 5]]
    assert np.allclose(np.divide(radii, radii[0]), expected / expected[0])


def measured(halos_ds, data_ds, folder, **options):
    kind = "Group" if "Group" in getattr(halos_ds, "particle_types", ()) else "all"
    hc = HaloCatalog(halos_ds, data_ds, halo_field_type=kind, output_dir=str(folder))
    hc.add_recipe("halofinders_properties", **options)
    hc.load()
    return np.array([each["m200c"].to_value("Msun") for each in hc.catalog])


def test_the_recipes_spheres_may_be_missing_but_not_wider_than_the_box(ds, halos, tmp_path):
    some = halos[:3]
    some["reach"] = some["virial_radius"] * [1, np.nan, 0]
    some["wide"] = (7, "Mpc")
    masses = measured(some, ds, tmp_path, radius_field="reach")
    assert masses[0] == pytest.approx(halos["m200c"].d[0], rel=0.02)
    assert np.isnan(masses[1:]).all()
    with pytest.raises(ValueError, match="wider than the periodic box"):
        measured(some, ds, tmp_path, radius_field="wide")


def test_the_recipe_refuses_another_box_or_time_and_its_advice_works(data, tmp_path):
    ds = hf.load_snapshot(data / "arepo_stars/snap_006.hdf5")
    path = tmp_path / "fof_subhalo_tab_006.0.hdf5"
    shutil.copyfile(data / "arepo_stars/fof_subhalo_tab_006.hdf5", path)
    options = {"radius_field": "Group_R_Crit200"}
    with pytest.raises(ValueError, match=r'1000 times.*unit_base={"length": \(1, "kpccm/h"\)}'):
        measured(yt.load(path), ds, tmp_path, **options)
    theirs = yt.load(path, unit_base={"length": (1, "kpccm/h")})
    with h5py.File(path) as file:
        right = file["Group/Group_M_Crit200"][:5] * 1e10 / 0.6774
    assert np.allclose(measured(theirs, ds, tmp_path, **options)[:5], right, rtol=0.05)
    with pytest.raises(ValueError, match="and the snapshot at z = 0"):
        measured(theirs, hf.load_snapshot(data / ENZO), tmp_path, **options)
