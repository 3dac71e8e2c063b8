"""Gas and stars come from the stored arrays: nothing else is opened, written or downloaded."""

import struct

import h5py
import numpy as np
import pytest
import yt
from yt.frontends.owls import fields as owls

import yt_halofinders as hf
from tests.support import mpi_runner, reading
from tests.support import snapshot_edits as edits
from tests.support.helpers import AREPO, ENZO, GIZMO, RAMSES, SWIFT, TWO_FILES, assert_same_columns
from yt_halofinders.io.readers import parts
from yt_halofinders.model.families import Family
from yt_halofinders.model.fields import AGE, BIRTH_MASS, ENERGY, METALLICITY, TEMPERATURE

CHANGA = "public/snapshots/changa_tangos/tiny.000832"


def with_gas(source, **options):
    return hf.find_halos(source, "fast_fof", baryons=True, properties="basic", **options)


def files_in(folder):
    return sorted(folder.rglob("*"))


@pytest.mark.parametrize("name", [AREPO, SWIFT, TWO_FILES, CHANGA, ENZO, RAMSES])
def test_a_run_leaves_the_folder_and_the_dataset_as_they_were(name, data, tmp_path):
    ds = hf.load_snapshot(edits.copy_of(data, name, tmp_path, with_folder=True))
    before, options = files_in(tmp_path), {"link": (40, "kpc")} if name == CHANGA else {}
    fields = {"densest": (("gas", "density"), "max"), "x": (("gas", "x"), "min")}
    fields["fastest"] = ("all", "particle_velocity_x"), "max"
    halos = with_gas(ds, apertures={"in": (50, "kpc")}, fields=fields, min_particles=5, **options)
    assert np.nanmax(halos["gas_temperature_in"]) > 0 and np.nanmax(halos["densest_in"]) > 0
    assert ds._instantiated_index is None and files_in(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", [GIZMO, AREPO, SWIFT, CHANGA, RAMSES])
def test_standard_fields_are_those_that_yt_reads(name, data, monkeypatch):
    monkeypatch.setattr(parts, "_BLOCK", 7000)
    how = {"any_order": name == RAMSES, "rtol": 1e-12}
    assert reading.assert_reads_as_yt(lambda: hf.load_snapshot(data / name), **how) > 500


@pytest.mark.slow
@pytest.mark.parametrize("name", [SWIFT, ENZO])
def test_fields_exist_just_where_yt_has_them(name, data):
    fields, ds = (
        reading.opened(hf.load_snapshot(data / name)).yt_fields,
        hf.load_snapshot(data / name),
    )
    types = (*fields.ds.particle_types_raw, "gas")
    keys = {x for x in fields.ds.field_info if x[0] in types and x[1] not in ("Mass", "Masses")}
    ours = {key for key in keys if key in fields}
    theirs = {x for x in ds.derived_field_list if x[0] in types and x[1] not in ("Mass", "Masses")}
    assert ours == theirs and len(ours) > 100


@pytest.mark.slow
def test_a_users_field_builds_the_index_and_gains_no_others(data, tmp_path):
    ds = hf.load_snapshot(edits.copy_of(data, GIZMO, tmp_path))
    ds.add_field(
        ("gas", "twice"),
        lambda field, data: 2 * data["gas", "mass"],
        sampling_type="local",
        units="g",
    )
    before = list(ds.derived_field_list)
    halos = with_gas(ds, fields={"twice": (("gas", "twice"), "sum")})
    assert halos["twice"].to_value("Msun") == pytest.approx(2 * halos["gas_mass"].d, rel=1e-3)
    assert ds.derived_field_list == before


def test_an_unknown_field_or_type_builds_no_index(data, tmp_path):
    ds = hf.load_snapshot(edits.copy_of(data, AREPO, tmp_path))
    with pytest.raises(ValueError, match="nearest is 'temperature'"):
        with_gas(ds, fields={"t": (("gas", "temprature"), "max")})
    with pytest.raises(ValueError, match="nearest is 'PartType4'"):
        hf.find_halos(ds, "fast_fof", ptype="PartTyp4")
    assert ds._instantiated_index is None


def test_only_the_arrays_that_are_needed_are_opened(data, tmp_path):
    expected = with_gas(data / AREPO)
    with edits.edited(data, AREPO, tmp_path) as (path, file):
        del file["PartType0/Density"]
        file["PartType0/Potential2"] = h5py.ExternalLink("gone.hdf5", "values")
        file["PartType0/PassiveScalars"] = h5py.SoftLink("/nowhere")
    assert_same_columns(with_gas(path), expected)
    with pytest.raises(ValueError, match="cannot open PartType0/Potential2"):
        with_gas(path, fields={"p": (("PartType0", "Potential2"), "max")})


def test_a_needed_array_of_another_length_is_named(data, tmp_path):
    with edits.edited(data, AREPO, tmp_path) as (path, file):
        file["PartType0/InternalEnergy"] = file["PartType0"].pop("InternalEnergy")[:-1]
    with pytest.raises(ValueError, match="PartType0/InternalEnergy is not an array of the 30168"):
        with_gas(path)


def test_eagles_tables_of_ions_are_not_fetched(data, tmp_path, monkeypatch):
    monkeypatch.setattr(owls, "download_file", lambda *_: pytest.fail("It began to download."))
    monkeypatch.chdir(tmp_path)
    with edits.edited(data, GIZMO, tmp_path) as (path, file):
        file["PartType0/Temperature"] = np.full(32**3, 3e5)
        file["PartType0/ElementAbundance/Oxygen"] = np.full(32**3, 0.01)
    ds = hf.load_snapshot(path)
    ds._field_info_class = owls.OWLSFieldInfo
    oxygen = (snapshot := reading.opened(ds)).field_ref(("PartType0", "O_fraction"))
    gas = snapshot.read(Family.GAS, [TEMPERATURE, oxygen])
    assert set(gas.fields[TEMPERATURE].d) == {3e5} and set(gas.fields[oxygen].d) == {0.01}
    assert files_in(tmp_path) == [path]


@pytest.mark.parametrize("needs_index", [False, True])
def test_gas_at_nan_is_refused_with_its_row(needs_index, data, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_BLOCK", 7000)
    with edits.edited(data, AREPO, tmp_path) as (path, file):
        file["PartType0/Coordinates"][20000:20050] = np.nan
    fields = {"h": (("PartType0", "smoothing_length"), "max")} if needs_index else None
    with pytest.raises(ValueError, match=r"position of PartType0 is .*nan.* in row 20000"):
        with_gas(path, fields=fields)


def test_a_broken_file_of_yts_is_passed_over_or_named(data, tmp_path):
    path = edits.copy_of(data, AREPO, tmp_path)
    (broken := path.with_suffix(".hsml.hdf5")).write_bytes(b"\x89HDF\r\n")
    assert len(with_gas(path)) == 73
    with pytest.raises(OSError, match=f"{broken.name}.*: delete that"):
        with_gas(path, fields={"h": (("PartType0", "smoothing_length"), "max")})


@pytest.mark.slow
def test_ranks_do_not_write_smoothing_lengths_at_once(data, tmp_path):
    paths = [edits.copy_of(data, AREPO, tmp_path / name) for name in "abc"]
    script = """
import sys, yt, yt_halofinders as hf
yt.enable_parallelism()
lengths = {"h": (("PartType0", "smoothing_length"), "max")}
for path, fields in zip(sys.argv[1:], (None, lengths, lengths)):
    halos = hf.find_halos(path, "fast_fof", baryons=True, fields=fields, threads=1)
    assert halos["gas_number"][0] == 1353 and (not fields or halos["h"][0] > 0)
"""
    mpi_runner.succeed(3, "-c", script, *paths, timeout=200)
    assert files_in(paths[0].parent) == paths[:1]


@pytest.mark.parametrize("load", [yt.load, hf.load_snapshot])
def test_energies_follow_the_files_unit_of_velocity(load, data, tmp_path):
    name = "gizmo_gas/snapshot_001.hdf5"
    with edits.edited(data, name, tmp_path) as (path, file):
        file["Header"].attrs["UnitVelocity_In_CGS"] = 1e6
        file["PartType0/InternalEnergy"][...] /= 100
    plain, other = (
        reading.opened(load(each)).read(Family.GAS, [ENERGY, TEMPERATURE]).fields
        for each in (data / name, path)
    )
    for field in (ENERGY, TEMPERATURE):
        np.testing.assert_allclose(other[field].d, plain[field].d, rtol=1e-6)


def test_ages_in_a_static_run_follow_the_files_unit_of_velocity(data, tmp_path):
    with edits.edited(data, "public/snapshots/gadget4_disk_merger/snapshot_001.hdf5", tmp_path) as (
        path,
        file,
    ):
        file["Parameters"].attrs["UnitVelocity_in_cm_per_s"] = 1e6
        file["PartType2/StellarFormationTime"] = np.zeros(len(file["PartType2/Coordinates"]))
        time, length = file["Header"].attrs["Time"], file["Parameters"].attrs["UnitLength_in_cm"]
    for load in (yt.load, hf.load_snapshot):
        ages = reading.opened(load(path)).read(Family.STARS, [AGE]).fields[AGE]
        assert ages.to_value("s") == pytest.approx(time * length / 1e6, rel=1e-3)


@pytest.mark.parametrize("kind", [">f4", ">f8", "text"])
def test_tipsys_side_files_give_each_star_its_own_value(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_BLOCK", 7)
    random, counts = np.random.default_rng(0), (11, 64**3 + 5 if kind == ">f4" else 9, 20)
    gas, dark, stars = (random.uniform(0.1, 0.4, x) for x in zip(counts, (12, 9, 11), strict=True))
    path, total = tmp_path / "run.000100", sum(counts)
    header = struct.pack(">d6i", 1.0, total, 3, *counts, 0)
    path.write_bytes(header + b"".join(each.astype(">f4").tobytes() for each in (gas, dark, stars)))
    (tmp_path / "run.param").write_text("dPeriod = 1\ndKpcUnit = 1000\ndMsolUnit = 1e10\n")
    formed, side = np.arange(total, dtype=float), path.with_name(f"{path.name}.massform")
    if kind == "text":
        np.savetxt(side, formed, header=str(total), comments="")
    else:
        side.write_bytes(struct.pack(">i", total) + formed.astype(kind).tobytes())
    if kind == ">f4":
        monkeypatch.undo()
    read = reading.opened(hf.load_snapshot(path)).read(Family.STARS, [BIRTH_MASS, METALLICITY])
    assert read.fields[BIRTH_MASS].d == pytest.approx(1e10 * formed[-20:], rel=1e-3)
    assert read.fields[METALLICITY].d == pytest.approx(stars[:, 7], rel=1e-6)
    assert read.position == pytest.approx(stars[:, 1:4], rel=1e-6)


def test_a_tipsy_file_with_no_box_gets_yts_domain_without_its_index(data, tmp_path):
    path = edits.copy_of(data, CHANGA, tmp_path)
    ours = hf.load_snapshot(path)
    assert len(reading.opened(ours).read(Family.GAS)) == 161
    assert ours._instantiated_index is None and files_in(tmp_path) == [path]
    yts = yt.load(path)
    for name in ("domain_left_edge", "domain_right_edge"):
        assert getattr(ours, name).d == pytest.approx(getattr(yts, name).d, rel=1e-12)


@pytest.mark.parametrize("name", [AREPO, ENZO, RAMSES])
def test_a_test_of_positions_keeps_just_its_rows(name, data):
    snapshot = reading.opened(hf.load_snapshot(data / name))
    for family, field in ((Family.GAS, TEMPERATURE), (Family.STARS, AGE)):
        whole = snapshot.read(family, [field])
        rows = whole.position[:, 0] < (middle := np.median(whole.position[:, 0]))
        part = snapshot.read(family, [field], lambda at, middle=middle: at[:, 0] < middle)
        assert 0 < len(part) < len(whole)
        for column in ("position", "mass", "velocity"):
            assert np.array_equal(getattr(part, column), getattr(whole, column)[rows])
        assert np.array_equal(part.fields[field], whole.fields[field][rows], equal_nan=True)


@pytest.mark.parametrize("kind", ["amr", "hydro"])
def test_a_ramses_file_that_is_cut_short_is_named(kind, data, tmp_path):
    path = edits.copy_of(data, RAMSES, tmp_path, with_folder=True)
    short = path.with_name(f"{kind}_00002.out00002")
    short.write_bytes(short.read_bytes()[: short.stat().st_size // 2])
    with pytest.raises(OSError, match=f"{short.name} is cut short"):
        with_gas(path)
