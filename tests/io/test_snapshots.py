"""yt datasets and containers as sources, with each of yt's traps."""

import gc
import shutil

import h5py
import numpy as np
import pytest
import yt
from scipy.spatial import cKDTree
from yt.data_objects import static_output

import yt_halofinders as hf
from tests.support.helpers import (
    ENZO,
    ENZO_EARLIER,
    GIZMO,
    Z0,
    Z1,
    assert_same_catalog,
    member_sets,
    vectors,
    write_gadget,
)
from tests.support.reference import distances
from yt_halofinders.io.sources import read_source
from yt_halofinders.options.shared import reading_options
from yt_halofinders.runtime.context import RunContext

MPC = {"length": (1, "Mpccm/h")}
TIPSY = "public/snapshots/tipsy_skid/dark.std"


def read(source, **options):
    return read_source(source, reading_options("read", options), RunContext())


def fof(source, **options):
    return hf.find_halos(source, "fast_fof", properties="basic", **options)


def test_arrays_are_the_files_own_and_compact(data, load):
    sample = read(load(Z1))
    with h5py.File(data / Z1) as file:
        for ours, name in [(sample.position, "Coordinates"), (sample.velocity, "Velocities")]:
            assert ours.dtype == np.float32
            assert np.array_equal(ours, file["PartType1"][name])
        assert np.array_equal(sample.ids, file["PartType1/ParticleIDs"])
    assert sample.mass.strides == (0,)
    assert sample.units.velocity == pytest.approx(np.sqrt(0.5))
    assert sample.info.mean_spacing == pytest.approx(0.5)


@pytest.mark.parametrize("snapshot", [Z0, Z1])
def test_wrong_length_units_are_refused_with_the_fix(data, snapshot):
    for source in (ds := yt.load(data / snapshot), ds.sphere("c", (0.2, "unitary"))):
        with pytest.raises(
            ValueError, match=r'wrong units.*unit_base=\{"length": \(1, "Mpccm/h"\)\}'
        ):
            fof(source)


def test_proper_units_for_comoving_lengths_are_refused(data):
    with pytest.raises(ValueError, match=r'are comoving.*"Mpccm/h"'):
        fof(yt.load(data / Z1, unit_base={"length": (1, "Mpc/h")}))


def test_a_velocity_unit_that_drops_the_scale_factor_is_reported(data, warned):
    fof(yt.load(data / Z1, unit_base=MPC | {"UnitVelocity_in_cm_per_s": 1e5}))
    assert not warned
    fof(yt.load(data / Z1, unit_base=MPC | {"velocity": (1, "km/s")}))
    assert any("1.41 times too large" in message for message in warned)


def test_a_bounding_box_turns_periodicity_off_with_a_warning(data, load, warned):
    ds = yt.load(data / Z1, unit_base=MPC, bounding_box=[[0, 32]] * 3)
    assert_same_catalog(fof(ds), fof(load(Z1), periodic=False), rtol=1e-12)
    assert sum("periodic=True" in message for message in warned) == 1
    assert_same_catalog(fof(ds, periodic=True), fof(load(Z1)), rtol=1e-12)


def test_particles_outside_a_bounding_box_are_reported(data, warned):
    sample = read(yt.load(data / Z1, unit_base=MPC, bounding_box=[[0, 16]] * 3), periodic=False)
    assert len(sample) == 64**3 or any("left out" in message for message in warned)
    assert sample.info.mean_spacing == pytest.approx(0.5, rel=1e-3)


def test_a_guessed_box_is_open_until_the_user_states_it(load, warned):
    with pytest.raises(ValueError, match="box_size="):
        fof(load(TIPSY))
    assert any("guessed" in message for message in warned)
    halos = fof(load(TIPSY), box_size=(1, "code_length"), left_edge=(-0.5, "code_length"))
    assert (len(halos), halos["particle_number"][0]) == (80, 4889)
    assert halos.cosmology is None
    assert np.abs(vectors(halos, "particle_position", "code_length")).max() < 0.5


def test_an_isolated_galaxy_with_no_cosmology(load, tmp_path):
    ds = load("public/snapshots/simspin/SimSpin_example_HDF5.hdf5")
    halos = hf.find_halos(ds, "fast_fof", link=(5, "kpc"))
    assert halos.options["ptype"] == ["PartType2"]
    assert halos.options["periodic"] == [False] * 3
    assert halos["particle_number"][0] > 1000
    assert yt.load(halos.save(tmp_path)).periodicity == (False,) * 3


def test_gas_without_ids_gets_row_numbers(load):
    sample = read(load("public/snapshots/arepo_paicos/small_non_comoving_007.hdf5"))
    assert (len(sample), sample.ids, sample.info.finest_dark_mass) == (33399, None, None)
    assert sample.info.mean_spacing == pytest.approx(0.0201 * np.cbrt(3 / 33399))  # LONG_X=3


def test_several_files_and_types(load):
    ds = load("public/snapshots/gadget2_multifile/test_g2_snap.0")
    assert len(read(ds)) == 4096
    assert len(read(ds, ptype=["Halo", "Stars"])) == 4096 + 57
    assert read(ds, ptype="Stars").info.mean_spacing == pytest.approx(3000 / 16)
    assert len(read(ds, ptype=["all", "Halo"])) == 8192
    assert len(read(ds, ptype="nbody")) == 4096 + 57
    with pytest.raises(ValueError, match="nearest is 'Stars'"):
        read(ds, ptype="stars")


def test_enzo_stars_are_not_dark_matter(load):
    sample = read(load(ENZO))
    assert len(sample) == 61524 - 84
    assert sample.info.mean_spacing == pytest.approx(1 / 64, rel=1e-4)  # that of the finer mass
    assert sample.selection.gravity_factor == pytest.approx(0.2743 / 0.2285, rel=1e-3)
    assert len(read(load(ENZO), ptype="io")) == 61524


def test_particle_filters(load):
    ds = load(ENZO)
    for name, code in (("enzo_dark", 1), ("enzo_stars", 2)):
        yt.add_particle_filter(
            name,
            lambda each, data, code=code: data[each.filtered_type, "particle_type"] == code,
            ["particle_type"],
            "all",
        )
    filtered = hf.find_halos(ds, "mitro", ptype="enzo_dark")
    assert_same_catalog(filtered, hf.find_halos(ds, "mitro"), rtol=1e-9)
    stars = read(ds, ptype=yt.data_objects.particle_filters.filter_registry["enzo_stars"])
    assert (len(stars), stars.selection.gravity_factor) == (84, 1)


def test_particles_outside_the_domain_are_recovered(data, load, tmp_path):
    shutil.copytree((data / ENZO_EARLIER).parent, tmp_path / "RD0000")
    (tmp_path / "RD0000/RD0000.cpu0000").chmod(0o644)
    with h5py.File(tmp_path / "RD0000/RD0000.cpu0000", "r+") as file:
        file["Grid00000001/particle_position_x"][::3] += 1
    ds = yt.load(tmp_path / "RD0000/RD0000")
    assert len(ds.all_data()["io", "particle_mass"]) < ds.particle_type_counts["io"]
    assert len(read(ds)) == len(read(ds.all_data())) == ds.particle_type_counts["io"]
    assert member_sets(fof(ds)) == member_sets(fof(load(ENZO_EARLIER)))


@pytest.mark.parametrize("snapshot", [Z0, ENZO])
@pytest.mark.parametrize("shape", ["sphere", "region"])
def test_a_part_across_the_edge_keeps_the_boxs_density(load, snapshot, shape):
    ds = load(snapshot)
    whole, side = fof(ds), ds.domain_width.d[0]
    center, reach = np.array([0.02, 0.5, 0.5]) * side, 0.4 * side
    part = fof(
        ds.sphere(center, reach) if shape == "sphere" else ds.box(center - reach, center + reach)
    )
    assert part.options["linking_length"] == whole.options["linking_length"]
    position = vectors(whole, "particle_position", "code_length")
    inside = distances(position, center, side) + whole["max_radius"].to_value("code_length") < reach
    assert (position[inside, 0] > 0.7 * side).any()
    assert {member_sets(whole)[row] for row in np.flatnonzero(inside)} <= set(member_sets(part))
    assert len(part) < len(whole)


@pytest.mark.parametrize("condition", ["> 3e-30", "< 2e-31", "> 1"])
def test_a_cut_region(load, condition):
    ds = load(ENZO)
    sphere = ds.sphere("c", 0.3)
    region = sphere.cut_region([f'obj["gas", "density"].to("g/cm**3").d {condition}'])
    is_dark = sphere["io", "particle_type"] == 1
    position = sphere["io", "particle_position"].to_value("code_length")[is_dark]
    expected = set()
    if len(region["index", "x"]):
        centers = np.column_stack([region["index", axis].to_value("code_length") for axis in "xyz"])
        halves = region["index", "dx"].to_value("code_length") / 2
        inside = cKDTree(position).query_ball_point(centers, halves, p=np.inf)
        expected = set(
            sphere["io", "particle_index"].d[is_dark][np.concatenate(inside).astype(int)]
        )
    assert bool(expected) == (condition != "> 1")
    assert set(read(region).ids) == expected


def test_gas_outside_a_sphere_is_left_out(load):
    ds = load(GIZMO)
    sphere = ds.sphere("c", (4000, "code_length"))
    radii = distances(ds.all_data()["PartType0", "particle_position"].to_value("code_length"), 8000)
    assert len(sphere["PartType0", "particle_mass"]) > (radii <= 4000).sum()
    assert len(read(sphere, ptype="PartType0")) == (radii <= 4000).sum()


def test_a_slab_is_linked_by_its_own_area(load):
    slab = load(Z0).box([0, 8, 10], [32, 24, 12])
    count = len(slab["PartType1", "particle_mass"])
    length = fof(slab, axis="z").options["linking_length"][0]
    assert length == pytest.approx(0.2 * np.sqrt(32 * 16 / count) * 1000 / 0.678)


def test_an_empty_part_has_no_halos(load):
    assert len(hf.find_halos(load(Z0).sphere([1, 1, 1], 1e-4), "so", unbind=True)) == 0


def test_ids_beyond_floats_are_read_exactly(mock, tmp_path):
    ids = mock.particles.ids.astype("u8") + (2**60 + 1)
    ds = yt.load(write_gadget(tmp_path / "wide.hdf5", mock, ids=ids))
    expected = fof(mock.particles).member_ids(0) + (2**60 + 1)
    assert np.array_equal(fof(ds).member_ids(0), expected)
    assert set(read(ds.sphere("c", (0.3, "unitary"))).ids.tolist()) < set(ids.tolist())


def test_a_zooms_coarse_types_are_dark_matter(mock, tmp_path):
    types = {1: (slice(0, 6912), 1), 2: (slice(6912, None, 8), 8), 4: (slice(6913, 6923), 0.01)}
    sample = read(yt.load(write_gadget(tmp_path / "zoom.hdf5", mock, types)))
    assert len(sample) == 6912 + 864
    assert sample.info.mean_spacing == pytest.approx(500)


def stream(*ptypes):
    rng = np.random.default_rng(0)
    names = ["particle_mass", *(f"particle_position_{axis}" for axis in "xyz")]
    return yt.load_particles({(ptype, name): rng.random(50) for ptype in ptypes for name in names})


def test_types_that_cannot_be_told_apart_are_listed():
    with pytest.raises(ValueError, match="ptype=.*blue, red"):
        fof(stream("red", "blue"))
    assert read(stream("red", "blue"), ptype="red").info.mean_spacing == pytest.approx(
        50 ** (-1 / 3)
    )
    assert read(stream("io")).velocity is None


def test_sources_without_particles_are_refused(load):
    with pytest.raises(ValueError, match="no particles"):
        fof(yt.load_uniform_grid({"density": np.ones((4, 4, 4))}, (4, 4, 4)))
    with pytest.raises(ValueError, match="3-D container"):
        fof(load(ENZO).slice("z", 0.5))
    ds = load(ENZO)
    grids = ds.r[::8j, ::8j, ::8j], ds.smoothed_covering_grid(0, [0, 0, 0], [8] * 3), ds.octree()
    for container in (*grids, ds.surface(ds.all_data(), ("gas", "density"), 1e-29)):
        with pytest.raises(ValueError, match="not a grid or a surface"):
            fof(container)


def test_a_box_of_a_snapshot_that_has_no_index_yet(data, load, monkeypatch):
    monkeypatch.setattr(static_output, "_cached_datasets", {})
    ds = yt.load(data / ENZO)
    box = ds.box([0.3] * 3, [0.7] * 3)
    assert ds._instantiated_index is None
    direct, indexed = fof(box), load(ENZO)
    assert ds._instantiated_index is None and indexed.index
    # yt's conversions of units round the velocities.
    assert_same_catalog(direct, fof(indexed.box([0.3] * 3, [0.7] * 3)), 1e-12)


def test_a_container_that_has_lost_its_dataset():
    ds = stream("io")
    box = ds.box([0.3] * 3, [0.7] * 3)
    del ds
    gc.collect()
    with pytest.raises(ValueError, match="has been deleted"):
        fof(box)
