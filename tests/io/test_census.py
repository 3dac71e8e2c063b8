"""Each real mass counts once, in its right family, and no odd particle sets the mean spacing."""

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support import snapshot_edits as edits
from tests.support.helpers import AREPO, ENZO, GIZMO, QUICK, RAMSES, SWIFT, TIPSY, Z0, remake
from tests.support.reference import distances
from tests.support.snapshot_edits import copy_of, edited
from yt_halofinders.io.readers.gadget_hdf5 import GadgetHdf5Reader
from yt_halofinders.io.readers.yt_reader import YtReader
from yt_halofinders.io.sources import open_source
from yt_halofinders.model.families import Family
from yt_halofinders.model.mass_sum import MassSum
from yt_halofinders.options.shared import reading_options
from yt_halofinders.runtime.context import RunContext

DARK, GAS, STARS, HOLES, UNKNOWN, NONE = Family


def opened(source, **options):
    return open_source(source, reading_options("read", options), RunContext())


def counts(source):
    """The particles of each family that has any."""
    found = {
        family: sum(each.count for each in source.mass_by_type.of(family).values())
        for family in Family
    }
    return {family: count for family, count in found.items() if count}


def defaults(source):
    particles = source.read_selection()
    return particles.info.mean_spacing, particles.selection.gravity_factor


@pytest.mark.parametrize(("odd", "factor"), [(1, 1e-3), (19, 0.5), (5000, 1e-20)])
def test_odd_particles_do_not_set_the_resolution(odd, factor):
    mass = np.repeat([factor, 1, 8], [odd, 3000, 3000])
    shuffled = np.random.default_rng(0).permutation(mass)
    for order in (mass, shuffled):
        assert MassSum.join(map(MassSum.of, np.array_split(order, 7))).finest == 1


def test_one_light_particle_leaves_every_methods_halos(method, mock):
    mass = mock.particles.mass.copy()
    mass[np.argmax(mock.labels < 0)] *= 1e-6
    options = {"properties": "basic"} | QUICK.get(method, {})
    plain, odd = (
        hf.find_halos(each, method, **options) for each in (mock.particles, remake(mock, mass=mass))
    )
    assert odd["particle_number"].d.sum() == pytest.approx(
        plain["particle_number"].d.sum(), rel=0.01
    )


def test_enzos_particle_types(data, load, tmp_path):
    path = copy_of(data, ENZO, tmp_path, with_folder=True)
    with h5py.File(path.with_suffix(".cpu0000"), "r+") as file:
        grids = [grid for grid in file.values() if "particle_type" in grid]
        grid = max(grids, key=lambda each: np.count_nonzero(each["particle_type"][()] == 2))
        rows = np.flatnonzero(grid["particle_type"][()] == 2)[:6]
        # Merged, without its type, a tracer, a black hole, not yet born, and forcing refinement.
        grid["particle_type"][rows] = 1, 1, 3, 8, -5, 4
        grid["particle_mass"][rows[0]] = 1e-20
    source = opened(path)
    assert counts(source) == {DARK: 61440, STARS: 81, HOLES: 1, NONE: 2}
    assert defaults(source) == pytest.approx(defaults(opened(load(ENZO))), rel=1e-4)
    assert len(opened(source.ds, ptype="all").read_selection()) == 61522


TRACERS = 300, {"family": 0, "iord": 10**6}
SINK = 1e-3  # of the box's mass


def clouds(mass):
    return 10, {"family": 3, "iord": -1, "tform": -4.0, "mass": mass}


@pytest.mark.parametrize(
    ("added", "layout", "has_list", "holes"),
    [
        ([TRACERS, clouds(SINK / 10)], {}, True, 1),
        ([clouds(0.0)], {}, True, 1),
        ([clouds(SINK / 10)], {}, False, 10),
        ([clouds(SINK / 10)], {"has_families": False}, True, 1),
        ([], {"has_families": False, "has_summary": False}, False, 0),
    ],
    ids=["tracers", "heavy_sink", "no_list", "no_tags", "no_summary"],
)
def test_ramses_counts_each_mass_once(added, layout, has_list, holes, data, tmp_path, warned):
    path = edits.edit_ramses(copy_of(data, RAMSES, tmp_path, with_folder=True), added, **layout)
    if has_list:
        pytest.importorskip("pandas")
        path.with_name("sink_00002.csv").write_text(
            " # id,msink,x,y,z,vx,vy,vz\n # 1,m,l,l,l,l t**-1,l t**-1,l t**-1\n"
            f"1,{SINK},.5,.5,.5,0,0,0\n"
        )
    source, plain = opened(path), opened(data / RAMSES)
    assert {family: counts(source)[family] for family in (DARK, STARS)} == {
        DARK: 32768,
        STARS: 1472,
    }
    assert source.mass_by_type.total_mass - plain.mass_by_type.total_mass == pytest.approx(
        SINK * bool(holes)
    )
    assert len(source.read(HOLES)) == holes
    assert len(source.read(HOLES, region=source.ds.sphere("c", 0.01))) == has_list
    assert len(opened(source.ds, ptype="all").read_selection()) == 32768 + 1472 + holes
    assert not [each for each in warned if "left out" in each or "f90nml" in each]


@pytest.fixture(params=["direct", "yt"])
def either_reader(request, monkeypatch):
    if request.param == "yt":
        monkeypatch.setattr(GadgetHdf5Reader, "open", lambda *_: None)


def test_swifts_neutrinos_sinks_black_holes_and_background(either_reader, data, tmp_path):
    with edited(data, SWIFT, tmp_path) as (path, file):
        edits.set_type(file, 2, edits.like_the_dark_matter(file, slice(3), 0.1373))
        edits.set_type(file, 3, edits.like_the_dark_matter(file, slice(3, 7), 1.0))
        edits.set_type(file, 5, edits.like_the_dark_matter(file, slice(7, 12), DynamicalMasses=2.0))
        edits.set_type(file, 6, edits.like_the_dark_matter(file, slice(12, 5000), 0.05))
    source = opened(path)
    assert counts(source) == {DARK: 32771, GAS: 32768, HOLES: 5, UNKNOWN: 4}
    assert source.mass_by_type.total_mass - opened(
        data / SWIFT
    ).mass_by_type.total_mass == pytest.approx(14.4119)
    assert source.read(HOLES).mass.tolist() == [2] * 5
    assert len(opened(path, ptype="PartType6").read_selection()) == 4988


def test_arepos_winds_and_tracers(either_reader, data, tmp_path):
    with edited(data, AREPO, tmp_path) as (path, file):
        file["Config"].attrs.update(VORONOI="", TRACER_PARTICLE=2.0)
        file["PartType4/GFM_StellarFormationTime"] = np.where(np.arange(1813) % 10, 0.3, -0.01)
        edits.set_type(file, 2, edits.like_the_dark_matter(file, slice(100), 1.0))
        edits.set_type(file, 3, {"TracerID": np.arange(9), "ParentID": np.arange(9)})
        star_ids = file["PartType4/ParticleIDs"][()]
    source = opened(path)
    assert counts(source) == {DARK: 32768, GAS: 30168 + 182, STARS: 1631}
    assert np.array_equal(source.read(STARS).ids, star_ids[np.arange(1813) % 10 > 0])
    assert np.array_equal(source.read(GAS).ids[30168:], star_ids[::10])
    if isinstance(source.reader, YtReader):
        ref = source.field_ref("density")
        density = source.read(GAS, [ref]).fields[ref]
        assert np.array_equal(np.flatnonzero(np.isnan(density)), 30168 + np.arange(182))
    assert defaults(source) == pytest.approx(defaults(opened(data / AREPO)), rel=1e-5)


@pytest.mark.parametrize(
    ("number", "count", "mass", "more", "family"),
    [
        (2, 16**3 * 8, 0.01, {}, NONE),  # neutrinos
        (5, 5, 10, {}, HOLES),
        (5, 3000, 8, {"BH_Mass": 1.0}, HOLES),
        (5, 3000, 8, {}, DARK),
        (3, 100, 0.01, {}, UNKNOWN),
    ],
)
def test_gadgets_other_types(number, count, mass, more, family, data, tmp_path):
    with edited(data, GIZMO, tmp_path) as (path, file):
        mass *= file["PartType1/Masses"][0]
        edits.set_type(file, number, edits.like_the_dark_matter(file, slice(count), mass, **more))
    assert opened(path).mass_by_type.stored[f"PartType{number}"].family is family


def test_tipsys_black_holes(data, tmp_path):
    stored = (data / TIPSY).read_bytes()
    stars = np.zeros((3, 11), ">f4")
    stars[:, 0], stars[:, 8] = 1e-6, (0.1, -0.1, 0.2)
    header = np.array([32771, 3, 0, 32768, 3, 0], ">i4").tobytes()
    (path := tmp_path / "run.std").write_bytes(stored[:8] + header + stored[32:] + stars.tobytes())
    (tmp_path / "run.param").write_text("bBHSink = 1\nbPeriodic = 1\ndPeriod = 1\n")
    assert counts(opened(path)) == {DARK: 32768, STARS: 2, HOLES: 1}


@pytest.mark.parametrize("coarse_type", [1, 2])
@pytest.mark.parametrize("states_baryons", [True, False])
def test_a_zooms_coarse_particles_carry_the_baryons(coarse_type, states_baryons, data, tmp_path):
    with edited(data, GIZMO, tmp_path) as (path, file):
        gas, dark = (edits.arrays_of(file, number, slice(4096)) for number in (0, 1))
        coarse = edits.arrays_of(file, 1, slice(4096, None, 8))
        coarse["Masses"] = 8 * (coarse["Masses"] + gas["Masses"].mean())
        edits.set_type(file, 0, gas)
        edits.set_type(file, 1, dark)
        if coarse_type == 1:
            coarse = {name: np.concatenate([dark[name], coarse[name]]) for name in dark}
        edits.set_type(file, coarse_type, coarse)
        if not states_baryons:
            del file["Header"].attrs["Omega_Baryon"]
    zoom, uniform = opened(path), opened(data / GIZMO)
    assert defaults(zoom) == pytest.approx(defaults(uniform), rel=1e-4)
    assert zoom.mean_density() == pytest.approx(uniform.mean_density(), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "kept", "reach"),
    [(GIZMO, (0, 1), 0.1), (GIZMO, (0,), 0.1), (Z0, (1,), 0.05), (Z0, (1,), 0.4)],
)
def test_a_cut_out_keeps_the_boxs_spacing(name, kept, reach, data, tmp_path, warned):
    with edited(data, name, tmp_path) as (path, file):
        side, center = file["Header"].attrs["BoxSize"], file["PartType1/Coordinates"][0]
        for number in (number for number in (0, 1) if f"PartType{number}" in file):
            rows = distances(file[f"PartType{number}/Coordinates"][()], center, side) < reach * side
            edits.set_type(
                file, number, edits.arrays_of(file, number, rows) if number in kept else {}
            )
    assert defaults(opened(path))[0] == pytest.approx(defaults(opened(data / name))[0], rel=1e-3)
    assert sum("taken for a cut-out" in each for each in warned) == 1


def test_a_thinned_box_keeps_its_own_spacing(data, tmp_path, warned):
    with edited(data, Z0, tmp_path) as (path, file):
        edits.set_type(file, 1, edits.arrays_of(file, 1, slice(None, None, 8)))
    assert defaults(opened(path))[0] == pytest.approx(1)
    assert "holds only 0.12" in warned[0]
    assert "units" not in warned[0]


def test_a_sound_box_is_not_blamed_for_the_users_box_size(data, warned):
    opened(yt.load(data / GIZMO), box_size=(50, "Mpc"))
    assert len(warned) == 1
    assert warned[0].startswith("With the box_size")
