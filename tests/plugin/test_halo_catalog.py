"""Registration with yt, and HaloCatalog."""

import sys

import numpy as np
import pytest
import yt
from yt_astro_analysis.halo_analysis import HaloCatalog, add_callback, add_quantity
from yt_astro_analysis.halo_analysis.halo_catalog import halo_finding_methods

import yt_halofinders as hf
from tests.support.helpers import ENZO, assert_same_catalog, member_sets, run_python, write_gadget


@pytest.fixture(scope="module")
def snapshots(mock, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    later = hf.mocks.universe(24, (12, "Mpccm/h"), redshift=0.1, seed=4)
    return [
        write_gadget(folder / "snap_z0.5.hdf5", mock),
        write_gadget(folder / "snap_z0.1.hdf5", later),
    ]


@pytest.fixture(scope="module")
def ds(snapshots):
    return yt.load(snapshots[0])


def make(source, folder, method="fast_fof", **options):
    return HaloCatalog(
        data_ds=source, finder_method=method, finder_kwargs=options, output_dir=str(folder)
    )


def created(hc):
    hc.create()
    return hf.load_catalog(hc.halos_ds.filename)


@pytest.mark.slow
def test_yt_load_registers_us_lightly(snapshots, tmp_path):
    script = """
import sys, yt
from yt.frontends import _all
before = set(sys.modules)
ds = yt.load(sys.argv[1])
heavy = ("scipy", "matplotlib.pyplot", "astropy", "mpi4py")
assert not [name for name in set(sys.modules) - before if name.startswith(heavy)]
from yt_astro_analysis.halo_analysis import HaloCatalog
hc = HaloCatalog(data_ds=ds, finder_method="mitro")
hc.create()
print(hc.halos_ds.filename)
"""
    path = run_python(script, snapshots[0], cwd=tmp_path).strip()
    assert path.endswith("halo_catalogs/snap_z0.5/snap_z0.5.0.h5")


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info >= (3, 12), reason="yt's import hook needs find_module")
def test_yt_extensions_names_lead_to_us(snapshots, tmp_path):
    script = """
import sys, yt
from yt.extensions.astro_analysis.halo_analysis import HaloCatalog
hc = HaloCatalog(data_ds=yt.load(sys.argv[1]), finder_method="mitro")
hc.create()
import yt.extensions.halofinders
print(hc.halos_ds.filename, yt.extensions.halofinders.__version__)
"""
    path, version = run_python(script, snapshots[0], cwd=tmp_path).split()
    assert path.endswith("snap_z0.5.0.h5")
    assert version == hf.__version__


@pytest.mark.slow
def test_a_broken_install_does_not_break_yt_load(snapshots):
    script = """
import sys, yt
sys.modules["yt_halofinders._kernels.core.threads"] = None
print(yt.load(sys.argv[1]).current_redshift)
"""
    assert run_python(script, snapshots[0]).strip() == "0.5"


def test_the_stock_methods_are_left_alone():
    registry = halo_finding_methods.finding_method_registry
    assert all(
        registry[name].function.__module__ == halo_finding_methods.__name__
        for name in ("fof", "hop", "rockstar")
    )


@pytest.mark.slow
def test_a_series_gives_a_catalog_for_each_snapshot(snapshots, tmp_path):
    series = yt.DatasetSeries(snapshots)
    hc = make(series, tmp_path, "mitro", overdensity="200m")
    add_quantity("seen_at", lambda halo: halo.halo_catalog.data_ds.current_redshift)
    hc.add_quantity("seen_at")
    hc.create()
    for path, name in zip(snapshots, ("snap_z0.5", "snap_z0.1"), strict=True):
        saved = hf.load_catalog(tmp_path / name)
        assert member_sets(saved) == member_sets(
            hf.find_halos(yt.load(path), "mitro", overdensity="200m")
        )
        assert (saved["seen_at"] == saved.redshift).all()
    assert hc.halos_ds.current_redshift == 0.1
    assert hc.data_ds is series


@pytest.mark.slow
def test_annotate_halos_after_create(ds, tmp_path):
    hc = make(ds, tmp_path)
    halos = created(hc)
    plot = yt.ParticlePlot(ds, "particle_position_x", "particle_position_y")
    plot.annotate_halos(hc)
    plot.render()
    assert [len(each.axes.patches) for each in plot.plots.values()] == [len(halos)]


def test_filters_callbacks_and_quantities_give_one_catalog(ds, tmp_path):
    plain = hf.find_halos(ds, "fast_fof")
    limit, seen = float(np.median(plain["b_to_a"])), []
    add_quantity("doubled", lambda halo: 2 * halo.quantities["particle_mass"])
    add_quantity("in_code", lambda halo: ds.quan(1, "code_mass"))
    add_callback("note", lambda halo: seen.append(int(halo.quantities["particle_identifier"])))
    hc = make(ds, tmp_path)
    hc.add_filter("quantity_value", "b_to_a", ">", limit, "")
    hc.add_quantity("doubled")
    hc.add_quantity("in_code")
    hc.add_callback("note")
    halos, kept = created(hc), np.flatnonzero(plain["b_to_a"] > limit)
    assert member_sets(halos) == [member_sets(plain)[row] for row in kept]
    assert seen == halos["particle_identifier"].d.tolist() == list(range(len(kept)))
    assert halos.columns == (*plain.columns, "doubled", "in_code")
    for name in plain.columns[1:]:
        np.testing.assert_allclose(halos[name], plain[name][kept], rtol=1e-14)
    np.testing.assert_allclose(halos["doubled"].to_value("Msun"), 2 * halos["particle_mass"].d)
    np.testing.assert_allclose(halos["in_code"].to_value("Msun/h"), 1e10)
    assert_same_catalog(created(hc), halos)  # a second create loses nothing


def test_a_filter_may_reject_everything(ds, tmp_path):
    hc = make(ds, tmp_path)
    hc.add_filter("quantity_value", "particle_mass", ">", 1e20, "Msun")
    assert len(created(hc)) == 0


def test_yts_own_callbacks_and_recipes_run(load, tmp_path):
    hc = make(load(ENZO), tmp_path, min_particles=1500)
    hc.add_filter("not_subhalo")
    hc.add_callback("sphere", factor=2.0)
    hc.add_callback("profile", ["radius"], [("gas", "density")], weight_field=("gas", "cell_mass"))
    hc.add_callback("save_profiles", output_dir="profiles")
    hc.add_recipe("calculate_virial_quantities", [("index", "radius"), ("gas", "matter_mass")])
    halos = created(hc)
    assert len(list((tmp_path / "RD0001/profiles").iterdir())) == len(halos) > 0
    assert (halos["matter_mass_200"].to_value("Msun") > 0).all()
    assert (halos["radius_200"] < 2 * halos["virial_radius"]).all()


def test_creates_arguments_are_honoured(ds, tmp_path):
    hc = make(ds, tmp_path)
    hc.create(save_halos=True, save_output=False)
    assert len(hc.halo_list) == len(hf.find_halos(ds, "fast_fof"))
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.slow
def test_subvolume(snapshots, ds, tmp_path):
    part = ds.box([0, 0, 0], [6000, 12000, 12000])
    assert_same_catalog(
        created(make(ds, tmp_path, subvolume=part)), hf.find_halos(part, "fast_fof")
    )
    last = created(make(yt.DatasetSeries(snapshots), tmp_path, subvolume=part))
    later = yt.load(snapshots[1])
    expected = hf.find_halos(later.box([0, 0, 0], [6000, 12000, 12000]), "fast_fof")
    assert_same_catalog(last, expected)


def test_dm_only_and_padding(load, tmp_path, warned):
    ds = load(ENZO)
    dark = created(make(ds, tmp_path, dm_only=True, padding=0.02, properties="basic"))
    assert any("padding is ignored" in message for message in warned)
    assert member_sets(dark) == member_sets(hf.find_halos(ds, "fast_fof", properties="basic"))
    everything = created(make(ds, tmp_path, dm_only=False, properties="basic"))
    assert everything["particle_number"].sum() > dark["particle_number"].sum()


@pytest.mark.parametrize(
    ("option", "advice"),
    [("threshold", "overdensity="), ("link", "fast_fof"), ("num_readers", "threads=")],
)
def test_other_stock_options_say_what_to_use(ds, tmp_path, option, advice):
    with pytest.raises(TypeError, match=advice):
        make(ds, tmp_path, "mitro", **{option: 1}).create()
