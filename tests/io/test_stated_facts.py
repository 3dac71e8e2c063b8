"""What a file states is used: its units, cosmology, box, precision and softening."""

import pickle
import struct

import h5py
import numpy as np
import pytest
import yt
from sympy.core.cache import clear_cache

import yt_halofinders as hf
from tests.support import snapshot_edits as edits
from tests.support import snapshot_writers
from tests.support.helpers import (
    AREPO,
    BINARY,
    ENZO,
    GIZMO_EARLIER,
    RAMSES,
    SWIFT,
    TIPSY,
    TWO_FILES,
    Z1,
    assert_same_catalog,
    vectors,
)
from tests.support.snapshot_edits import copy_of, edited
from yt_halofinders.io.sources import read_source
from yt_halofinders.options.shared import reading_options
from yt_halofinders.runtime.context import RunContext

SMALL = "gadget4_series/snapshot_012.hdf5"
CRITICAL = 2.77537e11  # h^2 Msun / Mpc^3


def read(source, **options):
    return read_source(source, reading_options("read", options), RunContext())


def fof(source, **options):
    return hf.find_halos(source, "fast_fof", properties="basic", **options)


def facts(source):
    """All that turns a file's numbers into physical ones."""
    sample = read(source)
    units, epoch = sample.units, sample.epoch
    return (
        *(sample.box.size * units.length),
        sample.mass.sum(dtype=float) * units.mass,
        np.abs(sample.velocity).mean(dtype=float) * units.velocity,
        *(epoch.redshift, epoch.hubble_rate, epoch.mean_density),
    )


def test_swift_gives_its_own_groups_and_peculiar_velocities(data, warned):
    ds = hf.load_snapshot(data / SWIFT)
    halos = fof(ds)
    assert halos["particle_number"].d[:4].tolist() == [1287, 617, 499, 290]
    assert halos["particle_mass"][0].to_value("Msun") == pytest.approx(1.7671e12, rel=1e-4)
    assert vectors(halos, "particle_velocity", "km/s")[0] == pytest.approx(
        [56.33, 3, -7.3], abs=0.01
    )
    assert not warned
    with h5py.File(data / SWIFT) as file:
        groups = file["PartType1/FOFGroupIDs"][()]
        labels = halos.labels_for(file["PartType1/ParticleIDs"][()])
        assert (
            len(set(zip(groups[labels >= 0], labels[labels >= 0], strict=True))) == len(halos) == 77
        )
        for ptype in ("PartType0", "PartType1"):
            velocity = ds.all_data()[ptype, "particle_velocity"].to_value("km/s")
            assert np.allclose(velocity, file[ptype]["Velocities"][()], rtol=1e-6)
        stored = file["PartType0/InternalEnergies"]
        cgs = (
            stored[()]
            * stored.attrs["Conversion factor to physical CGS (including cosmological corrections)"]
        )
    assert np.allclose(ds.all_data()["PartType0", "specific_thermal_energy"].to_value("erg/g"), cgs)


def test_swift_with_no_gas_or_masses(data, tmp_path):
    with edited(data, SWIFT, tmp_path) as (path, file):
        edits.set_type(file, 0, {})
        del file["HydroScheme"], file["SubgridScheme"], file["PartType1/Masses"]
    assert_same_catalog(fof(path), fof(data / SWIFT), 1e-6)
    ds = hf.load_snapshot(path)
    part = read(ds.sphere("c", (0.2, "unitary")))
    assert part.mass[0] == pytest.approx(0.1373, rel=1e-3)


def test_yt_load_of_swift_is_corrected_with_a_notice(data, tmp_path, warned):
    with edited(data, SWIFT, tmp_path) as (path, file):
        edits.with_scalar_attributes(file)
    assert facts(yt.load(path)) == pytest.approx(facts(data / SWIFT))
    assert sum("velocities are 3 times too small" in each for each in warned) == 1


def test_yt_load_is_left_as_it_was(data):
    theirs = yt.load(data / Z1)
    ours = hf.load_snapshot(theirs.filename)
    assert ours.domain_width.to_value("Mpccm/h") == pytest.approx([32] * 3)
    assert isinstance(ours, type(theirs))
    assert type(yt.load(data / Z1)) is type(theirs) is type(pickle.loads(pickle.dumps(theirs)))
    assert yt.load(data / Z1).domain_width.to_value("kpccm/h") == pytest.approx([32] * 3)
    assert pickle.loads(pickle.dumps(ours)).length_unit == ours.length_unit


@pytest.mark.parametrize("name", [AREPO, BINARY, ENZO, GIZMO_EARLIER, RAMSES, TWO_FILES])
def test_both_loaders_agree_where_yt_is_right(name, data, load, warned):
    assert facts(data / name) == pytest.approx(facts(load(name)), rel=1e-12)
    assert not [each for each in warned if "misread" in each or "holds only" in each]


def test_paths_folders_and_patterns(data, tmp_path):
    assert len(hf.density_profiles(str(data / Z1), fof(data / Z1), [0, 1]).density) == 2
    assert hf.load_snapshot(data / "enzo_nested/RD0001").basename == "RD0001"
    series = hf.load_snapshot(data / "gadget4_dm/snapshot_00?.hdf5")
    assert [
        ds.domain_width.to_value("Mpccm/h")[0] for ds in (*series, *series[1:])
    ] == pytest.approx([32] * 3)
    path = copy_of(data, GIZMO_EARLIER, tmp_path).rename(tmp_path / "z1.00.hdf5")
    edits.split(path, 2)
    path.unlink()
    assert facts(tmp_path) == pytest.approx(facts(data / GIZMO_EARLIER))
    with pytest.raises(FileNotFoundError, match="nothing.hdf5"):
        hf.load_snapshot(tmp_path / "nothing.hdf5")
    with pytest.raises(TypeError, match="states its own units"):
        hf.load_snapshot(data / SWIFT, unit_base={"length": (1, "Mpc")})


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        (GIZMO_EARLIER, {"unit_base": {"length": (1, "Mpccm/h")}}),
        (AREPO, {"unit_base": {"length": (1, "kpccm")}}),
        (Z1, {"unit_base": {"UnitLength_in_cm": 3.0857e21}}),
        (BINARY, {"unit_base": {"length": (1, "Mpccm/h")}}),
        (RAMSES, {"units_override": {"length_unit": (1, "Mpc")}}),
        (ENZO, {"units_override": {"length_unit": (1, "Mpc")}}),
    ],
)
def test_a_length_that_contradicts_the_file_is_refused(name, keywords, data):
    with pytest.raises(ValueError, match="its file states.*Leave the unit out"):
        hf.load_snapshot(data / name, **keywords)
    with pytest.raises(ValueError, match="its file states.*load_snapshot"):
        read(yt.load(data / name, **keywords))


@pytest.mark.parametrize("unit", ["Mpccm/h", "pccm/h", "kpccm", "kpc/h"])
def test_a_wrong_length_is_told_by_the_density_where_none_is_stated(unit, mock, tmp_path):
    path = snapshot_writers.gadget(tmp_path, mock)
    with pytest.raises(ValueError, match=r'unit_base=\{"length": \(1, "kpccm/h"\)\}'):
        read(hf.load_snapshot(path, unit_base={"length": (1, unit)}))


def test_advice_on_a_dense_box_allows_for_a_cut_out(mock, tmp_path):
    with h5py.File(path := snapshot_writers.gadget(tmp_path, mock), "r+") as file:
        arrays = edits.arrays_of(file, 1, slice(200))
        edits.set_type(file, 1, arrays | {"Coordinates": arrays["Coordinates"] / 1000})
        file["Header"].attrs["BoxSize"] /= 1000
    with pytest.raises(ValueError, match=r'\(1, "Mpccm/h"\)\} would fit a cut-out'):
        read(path)


def test_other_units_of_mass_and_velocity(data, tmp_path, warned):
    with edited(data, AREPO, tmp_path) as (path, file):
        for group in ("Header", "Parameters"):
            file[group].attrs.update(UnitMass_in_g=1.989e33, UnitVelocity_in_cm_per_s=1e7)
        file["Header"].attrs["MassTable"] *= 1e10
        for number in (0, 1, 4):
            file[f"PartType{number}/Velocities"][...] /= 100
            file[f"PartType{number}/Velocities"].attrs["to_cgs"] = 1e7
            if number != 1:
                file[f"PartType{number}/Masses"][...] *= 1e10
                file[f"PartType{number}/Masses"].attrs["to_cgs"] = 1.989e33
    assert facts(path) == pytest.approx(facts(data / AREPO), rel=1e-6)
    assert not warned
    assert facts(yt.load(path)) == pytest.approx(facts(data / AREPO), rel=1e-6)
    assert (
        "masses are 1e+10 times too large, and its velocities are 100 times too small" in warned[0]
    )
    assert hf.load_snapshot(path).specific_energy_unit.to_value("km**2/s**2") == pytest.approx(1e4)


@pytest.mark.parametrize("h_of_units", [1.0, 0.8])
def test_gadget4s_hubble_constant_is_the_product_of_two(h_of_units, data, tmp_path):
    scale = h_of_units / 0.678
    with edited(data, SMALL, tmp_path) as (path, file):
        file["Parameters"].attrs.update(HubbleParam=h_of_units, Hubble=0.1 / scale)
        file["PartType1/Coordinates"][...] *= scale
        for group, name in (
            ("Header", "MassTable"),
            ("Header", "BoxSize"),
            ("Parameters", "BoxSize"),
        ):
            file[group].attrs[name] *= scale
    assert hf.load_snapshot(path).hubble_constant == pytest.approx(0.678)
    for source in (path, yt.load(path)):
        assert facts(source) == pytest.approx(facts(data / SMALL), rel=1e-6)


@pytest.mark.parametrize(("h_of_units", "length"), [(0.678, 1000), (1.0, 1)])
def test_gadget4s_binary_header_tells_its_length_by_hubble(h_of_units, length, data, tmp_path):
    blocks, scale = edits.read_blocks(data / BINARY), h_of_units / 0.678
    header = np.frombuffer(blocks["HEAD"], "f8").copy()
    header[[4, 16, 19, 20]] *= scale, scale / length, scale, length / scale
    position = np.frombuffer(blocks["POS "], "f4") * np.float32(scale / length)
    path = edits.write_blocks(
        tmp_path / "snap", blocks | {"HEAD": header.tobytes(), "POS ": position.tobytes()}
    )
    assert facts(path) == pytest.approx(facts(data / BINARY), rel=1e-6)


def test_gizmos_header_of_early_2021(data, tmp_path):
    with edited(data, GIZMO_EARLIER, tmp_path) as (path, file):
        del file["Header"].attrs["GIZMO_version"]
    assert facts(path) == pytest.approx(facts(data / GIZMO_EARLIER))
    with pytest.raises(ValueError, match="looks cosmological.*load_snapshot"):
        read(yt.load(path))


@pytest.mark.parametrize("omega_lambda", [0.0, 0.5, 0.9])
def test_curvature(omega_lambda, mock, tmp_path):
    path = snapshot_writers.gadget(tmp_path, mock, header={"OmegaLambda": omega_lambda})
    rate = 70 * np.sqrt(0.3 * 1.5**3 + (0.7 - omega_lambda) * 1.5**2 + omega_lambda)
    ds = hf.load_snapshot(path)
    saved = yt.load(fof(ds).save(tmp_path))
    for cosmology in (ds.cosmology, saved.cosmology):
        assert cosmology.hubble_parameter(0.5).to_value("km/s/Mpc") == pytest.approx(rate)
    assert facts(ds)[:6] == pytest.approx(facts(mock.particles)[:6])


def test_dark_energy_radiation_and_neutrinos_reach_the_saved_catalog(data, tmp_path):
    stated = {"w_0": -0.8, "w_a": 0.2, "Omega_nu_0": 0.02, "Omega_r": 1e-3, "Omega_lambda": 0.6701}
    with edited(data, SWIFT, tmp_path) as (path, file):
        edits.with_scalar_attributes(file)
        file["Cosmology"].attrs.update({name: [value] for name, value in stated.items()})
    dark_energy = 0.6701 * 3 ** (3 * 0.4) * np.exp(-0.6 * 2 / 3)
    critical = CRITICAL * 0.6774**2 * (0.3289 * 27 + 1e-3 * 81 + dark_energy)
    saved = fof(yt.load(path)).save(tmp_path)
    for each in (hf.load_snapshot(path), hf.load_catalog(saved), yt.load(saved)):
        density = each.cosmology.critical_density(2).to_value("Msun/Mpc**3")
        assert density == pytest.approx(critical, rel=2e-4)
        assert (each.cosmology.omega_curvature, each.cosmology.omega_matter) == pytest.approx(
            (0, 0.3089)
        )


def test_a_static_run_keeps_no_leftover_cosmology_or_box(data, tmp_path):
    with edited(data, SMALL, tmp_path) as (path, file):
        file["Parameters"].attrs.update(ComovingIntegrationOn=0, UnitLength_in_cm=3.085678e18)
        file["PartType1/Coordinates"].attrs["h_scaling"] = 0.0
        del file["Config"].attrs["PERIODIC"]
    clear_cache()  # as a long session does
    sample = read(ds := hf.load_snapshot(path))
    assert (sample.epoch.cosmology, sample.box, bool(ds.cosmological_simulation)) == (
        None,
        None,
        False,
    )
    assert (sample.units.length, sample.units.mass, sample.units.velocity) == pytest.approx(
        (1e-6, 1e10, 1)
    )
    over_h = {"length": (1 / 0.678, "pc")}
    assert read(hf.load_snapshot(path, unit_base=over_h)).units.mass == pytest.approx(1e10 / 0.678)


def test_a_stretched_box_that_is_not_periodic(data, load):
    name = "public/snapshots/arepo_paicos/small_non_comoving_007.hdf5"
    for sample in (read(data / name), read(load(name))):
        assert sample.box.size == pytest.approx([0.0603, 0.0201, 0.0201])
        assert (sample.position < sample.box.size).all()
        assert not sample.box.periodic.any()


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("wide", [("POS ", "VEL "), ("ID  ",), ("POS ", "ID  ")])
def test_binary_precision_and_id_width(wide, is_named, data, tmp_path):
    blocks, first_id = edits.read_blocks(data / BINARY), 2**60 * ("ID  " in wide)
    for name in wide:
        kind = "u" if name == "ID  " else "f"
        values = np.frombuffer(blocks[name], f"{kind}4").astype(f"{kind}8")
        blocks[name] = (values + np.uint64(first_id) if kind == "u" else values).tobytes()
    path = edits.write_blocks(tmp_path / "snap", blocks, is_named)
    ours, expected = read(path), read(data / BINARY)
    assert np.allclose(ours.position, expected.position, 1e-12)
    assert np.allclose(ours.velocity, expected.velocity, 1e-12)
    assert np.array_equal(ours.ids, expected.ids + first_id)
    with pytest.raises(ValueError, match="in 8 bytes, not 4.*load_snapshot"):
        read(yt.load(path))


def test_binary_blocks_are_found_by_name(data, tmp_path):
    path = copy_of(data, TWO_FILES, tmp_path, with_folder=True)
    for each in (path, path.with_suffix(".1")):
        blocks = edits.read_blocks(each)
        edits.write_blocks(
            each, {name: blocks[name] for name in ("HEAD", "POS ", "ID  ", "MASS", "VEL ")}
        )
    ours, expected = (read(each, ptype="all") for each in (path, data / TWO_FILES))
    assert np.array_equal(ours.mass, expected.mass)
    assert np.array_equal(ours.velocity, expected.velocity)
    with pytest.raises(ValueError, match="elsewhere"):
        read(yt.load(path))


def test_regions_of_a_binary_file_of_several_chunks(data, tmp_path):
    blocks, count = edits.read_blocks(data / BINARY), 64**3 + 20000
    position = np.random.default_rng(0).uniform(1, 15999, (count, 3)).astype("f4")
    position = position[np.argsort(position[:, 0])]
    header = bytearray(blocks["HEAD"])
    struct.pack_into("<i", header, 4, count)
    struct.pack_into("<d", header, 32, struct.unpack_from("<d", header, 32)[0] * 32**3 / count)
    arrays = {"POS ": position, "VEL ": position, "ID  ": np.arange(count, dtype="u4")}
    path = edits.write_blocks(
        tmp_path / "snap", {"HEAD": bytes(header)} | {n: a.tobytes() for n, a in arrays.items()}
    )
    edges, inside = ([15500, 0, 0], [16000] * 3), np.count_nonzero(position[:, 0] >= 15500)
    theirs, ours = (load(path, index_order=(4, 1)) for load in (yt.load, hf.load_snapshot))
    assert len(theirs.box(*edges)["Halo", "particle_mass"]) < inside == len(read(ours.box(*edges)))
    with pytest.raises(ValueError, match="regions miss particles"):
        read(theirs.box(*edges))


def test_tipsy_in_double_precision_with_units_from_its_parameters(data, tmp_path):
    stored = (data / TIPSY).read_bytes()
    rows = np.frombuffer(stored[32:], ">f4").reshape(-1, 9)
    wide = np.empty(len(rows), [("mass", ">f4"), ("position", ">f8", 3), ("rest", ">f4", 5)])
    wide["mass"], wide["position"], wide["rest"] = rows[:, 0] * 2.4, rows[:, 1:4], rows[:, 4:]
    (path := tmp_path / "run.00100").write_bytes(
        struct.pack(">d", 0.5) + stored[8:32] + wide.tobytes()
    )
    # A unit of mass an eighth of the critical box's, where yt takes the whole.
    mass = CRITICAL * 0.7**2 * 50**3 / 8
    (tmp_path / "run.param").write_text(
        "bComove = 1\nbPeriodic = 1\ndPeriod = 1\ndOmega0 = 0.3\ndLambda = 0.7\ndKpcUnit = 50000\n"
        f"dMsolUnit = {mass}\ndHubble0 = {np.sqrt(64 * np.pi / 3)}\n"
    )
    sample = read(path)
    assert np.array_equal(sample.position, rows[:, 1:4])
    speed = 0.5 * 70 * 50 / np.sqrt(64 * np.pi / 3)
    units = sample.units.length, sample.units.mass, sample.units.velocity, sample.epoch.little_h
    assert units == pytest.approx((25, mass, speed, 0.7), rel=1e-3)
    assert sample.info.softening == pytest.approx(rows[0, 7] / 1.4)
    with pytest.raises(ValueError, match="misreads.*load_snapshot"):
        read(yt.load(path))


@pytest.mark.parametrize("load_plotfile", [yt.load, hf.load_snapshot])
@pytest.mark.parametrize("is_old", [False, True])
def test_nyx(load_plotfile, is_old, mock, tmp_path):
    ds = load_plotfile(snapshot_writers.nyx(tmp_path, mock, baryon_share=0.2, is_old=is_old))
    sample, expected = read(ds), facts(mock.particles)
    assert facts(ds) == pytest.approx([*expected[:3], 0.8 * expected[3], *expected[4:]])
    assert sample.selection.gravity_factor == pytest.approx(1.25)
    assert sample.box.periodic.all()
    assert sample.selection.has_unique_ids != is_old
    assert ds.all_data()["gas", "velocity_x"].to_value("km/s") == pytest.approx(30)
    assert ds.all_data()["DM", "particle_mass"].d == pytest.approx(0.8 * mock.particles.mass.d[0])
    assert len(read(ds, ptype="all")) == len(sample)


@pytest.mark.parametrize(
    ("name", "kpc"),
    [
        (Z1, 16.7 / 0.678 / 2),
        (AREPO, 4 / 0.6774),  # the greatest physical length has just been reached
        (SWIFT, 25 / 3),
        (GIZMO_EARLIER, 25 / 0.678 / 2),
    ],
)
def test_the_runs_own_softening(name, kpc, data):
    options = fof(data / name, unbind=True, min_particles=1000).options
    assert (options["softening"][0], options["softening_source"]) == (pytest.approx(kpc), "file")


def test_other_softenings(data, tmp_path):
    def softening(source, **options):
        used = fof(source, unbind=True, min_particles=500, **options).options
        return pytest.approx(used["softening"][0]), used["softening_source"]

    with edited(data, AREPO, tmp_path) as (path, file):
        file["Parameters"].attrs.update(SofteningMaxPhysType1=1.0, SofteningTypeOfPartType4=0)
    assert softening(path) == (1 / 0.6774, "file")
    assert softening(path, ptype="PartType4") == (4 / 0.6774, "file")
    assert softening(path, softening=(2, "kpc")) == (2, "option")
    assert softening(data / BINARY) == (500 / 30 / 0.678 / 2**0.5, "spacing")


def test_over_six_particle_types(mock, tmp_path):
    header = {"MassTable": np.zeros(8)}
    with h5py.File(
        path := snapshot_writers.gadget(tmp_path, mock, header=header, has_table=False), "r+"
    ) as file:
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            file["Header"].attrs[name] = np.pad(file["Header"].attrs[name], (0, 2))
        edits.set_type(file, 7, edits.like_the_dark_matter(file, slice(5), 0.01))
    ds = hf.load_snapshot(path)
    assert ds.all_data()["PartType7", "particle_mass"].to_value("code_mass") == pytest.approx(
        [0.01] * 5
    )
