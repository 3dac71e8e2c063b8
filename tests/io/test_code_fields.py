"""Each quantity of gas and stars means what its simulation code means by it."""

import struct

import h5py
import numpy as np
import pytest
import yt
from scipy.integrate import quad

import yt_halofinders as hf
from tests.support import snapshot_edits as edits
from tests.support.helpers import AREPO, ENZO, RAMSES, TWO_FILES
from tests.support.snapshot_edits import copy_of, edited
from yt_halofinders.io.sources import open_snapshot
from yt_halofinders.model.families import Family
from yt_halofinders.model.fields import AGE, ENERGY, FORMATION_RATE, METALLICITY, TEMPERATURE
from yt_halofinders.options.shared import reading_options
from yt_halofinders.runtime.context import RunContext

SWIFT, GIZMO = "swift/snap_0002.hdf5", "gizmo_gas/snapshot_003.hdf5"
KELVIN = 121.1475 * 2 / 3  # T / mu, over the internal energy in (km/s)^2


def values(source, field, family=Family.GAS):
    """Return a quantity of all of a family, in file order, or None if it has none."""
    snapshot = open_snapshot(source, reading_options("read", {}), RunContext())
    return snapshot.arrays(family, [field]).get(field)


def ages(source):
    return values(source, AGE, Family.STARS)


def groups(source, **options):
    return hf.find_halos(source, "fast_fof", baryons=True, properties="basic", **options)


# RAMSES


def ramses_time(a, power):
    """Return the proper time for a power of 0, and the conformal one for 2."""
    return quad(lambda x: x ** (-1 - power) / np.sqrt(0.3089 / x**3 + 0.6911), 1, a)[0]


def with_births(data, folder, a, power, setting="", a_now=None):
    """Give all stars one birth. `setting` joins the namelist, and None removes that."""
    info = copy_of(data, RAMSES, folder, with_folder=True)
    for path in info.parent.glob("part_0*"):
        records = list(edits.records_of(path))
        records[-2] = (ramses_time(a, power) * (np.frombuffer(records[-2]) != 0)).tobytes()
        edits.write_blocks(path, dict(enumerate(records)), False)
    namelist = info.with_name("namelist.txt")
    namelist.write_text(f"{namelist.read_text()}&MORE\n! rt_star=.true.\n{setting}\n/\n")
    if setting is None:
        namelist.unlink()
    lines = info.read_text().splitlines()
    at = next(n for n, line in enumerate(lines) if line.startswith("aexp"))
    lines[at] = f"aexp        =  {a_now:.15E}" if a_now else lines[at]
    info.write_text("\n".join(lines) + "\n")
    now = float(lines[at].split("=")[1])
    return info, (ramses_time(now, 0) - ramses_time(a, 0)) * 977.792 / 67.74


@pytest.mark.parametrize(
    ("a", "power", "setting", "a_now"),
    [
        (0.2, 2, "", None),
        (0.2, 0, None, None),  # no conformal time could be so late
        (0.2, 2, "rt=.true.", 1),
        (0.7, 2, "use_proper_time=.false.", 1),
        (0.7, 0, "USE_PROPER_TIME = T", 1),
        (0.7, 0, "rt_star=.true.", 1),
    ],
)
def test_ramses_births(a, power, setting, a_now, data, tmp_path):
    info, age = with_births(data, tmp_path, a, power, setting, a_now)
    assert ages(info) == pytest.approx(age, rel=1e-3)
    assert ages(yt.load(info)) == pytest.approx(age, rel=1e-3)


def test_ramses_births_that_nothing_explains(data, tmp_path, warned):
    info, age = with_births(data, tmp_path, 0.7, 0, None, 1)
    snapshot = open_snapshot(info, reading_options("read", {}), RunContext())
    assert "use_conformal_time=" in snapshot.reason_for_lack(Family.STARS, AGE)
    assert ages(info) is None
    assert ages(yt.load(info, use_conformal_time=False)) == pytest.approx(age, rel=1e-3)
    ds = hf.load_snapshot(info, use_conformal_time=False)
    assert ages(ds) == pytest.approx(age, rel=1e-3)
    assert ds.all_data()["star", "star_age"].to_value("Gyr") == pytest.approx(age, rel=5e-3)


def test_ramses_stars_with_no_descriptor(data, tmp_path):
    info = edits.edit_ramses(copy_of(data, RAMSES, tmp_path, True), has_families=False)
    for field in (AGE, METALLICITY):
        expected = values(data / RAMSES, field, Family.STARS)
        assert values(info, field, Family.STARS) == pytest.approx(expected)


@pytest.mark.parametrize("is_shielded", [False, True])
def test_ramses_cooling_table_without_metals(is_shielded, data, tmp_path):
    info = copy_of(data, RAMSES, tmp_path, with_folder=True)
    over_mu = values(info, TEMPERATURE)
    atoms, kelvins = np.linspace(-12, 30, 15), np.linspace(-9, 12, 8)
    weight = 0.8 + 0.01 * atoms - 0.02 * kelvins[:, None]
    tables = [
        np.array([15, 8], "i4"),
        atoms,
        kelvins,
        *[0 * weight] * 10,
        weight,
        np.zeros(6 * 120),
    ]
    edits.write_blocks(
        info.with_name("cooling_00002.out"), dict(enumerate(x.tobytes() for x in tables)), False
    )
    names = info.with_name("hydro_file_descriptor.txt")
    names.write_text(names.read_text().replace("metallicity", "scalar_00"))
    info.with_name("namelist.txt").write_text(f"&COOLING_PARAMS self_shielding=.{is_shielded}. /")
    snapshot = open_snapshot(info, reading_options("read", {}), RunContext())
    density = snapshot.field_ref(("gas", "density"))
    atoms = snapshot.arrays(Family.GAS, [density])[density] * 0.76 / 1.6737e-24
    atoms /= np.maximum(np.exp(-100 * atoms * is_shielded), 1e-20)
    expected = over_mu * (0.8 + 0.01 * np.log10(atoms) - 0.02 * np.log10(over_mu))
    np.testing.assert_allclose(values(info, TEMPERATURE), expected, 1e-3)


def test_ramses_ionized_share(data, tmp_path):
    info = copy_of(data, RAMSES, tmp_path, with_folder=True)
    over_mu, ionized = values(info, TEMPERATURE), values(info, METALLICITY)
    info.with_name("info_rt_00002.txt").write_text(
        "nIons = 1\niIons = 6\nX_fraction = 0.76\nY_fraction = 0.24\n"
    )
    assert ionized.any()
    np.testing.assert_allclose(values(info, TEMPERATURE), over_mu / (0.76 * (1 + ionized) + 0.06))


# Enzo


def enzo_with(data, folder, **shares):
    path = copy_of(data, ENZO, folder, with_folder=True)
    with h5py.File(f"{path}.cpu0000", "r+") as file:
        for grid in (file[name] for name in file if name.startswith("Grid")):
            del grid["Temperature"]
            grid.update({name: share * grid["Density"][()] for name, share in shares.items()})
    labels = (f"DataLabel[{at}] = {name}\n" for at, name in enumerate(shares, 6))
    path.write_text(path.read_text() + "".join(labels))
    return path


@pytest.mark.parametrize(
    "shares",
    [{"Metal_Density": 0.02}, {"SN_Colour": 0.01}, {"Metal_Density": 0.02, "SN_Colour": 0.01}],
)
def test_enzo_metals(shares, data, tmp_path):
    found = values(enzo_with(data, tmp_path, **shares), METALLICITY)
    np.testing.assert_allclose(found, sum(shares.values()), 1e-6)


def test_enzo_molecular_weight(data, tmp_path):
    energy = values(data / ENZO, ENERGY)
    path = enzo_with(data, tmp_path / "plain")
    np.testing.assert_allclose(values(path, TEMPERATURE), 0.6 * KELVIN * energy, 1e-3)
    path = enzo_with(data, tmp_path, HI_Density=0.76, HeI_Density=0.24, Electron_Density=0.0)
    np.testing.assert_allclose(values(path, TEMPERATURE), KELVIN * energy / 0.82, 1e-3)


# SWIFT


@pytest.mark.parametrize("kept", ["Pressures", "Entropies", "Temperatures"])
def test_swift_energies_from_other_arrays(kept, data, tmp_path):
    with edited(data, SWIFT, tmp_path) as (path, file):
        gas = file["PartType0"]
        gas["Temperatures"] = temperature = values(data / SWIFT, TEMPERATURE)
        for name in {"InternalEnergies", "Pressures", "Entropies", "Temperatures"} - {kept}:
            del gas[name]
    rows = temperature != 1e4  # where the gas is partly ionized
    errors = np.abs(values(path, ENERGY) / values(data / SWIFT, ENERGY) - 1)[rows]
    # The stored entropies are those of the last kick, and not of the snapshot's time.
    assert np.median(errors) < 0.05 if kept == "Entropies" else errors.max() < 1e-3


def test_gas_with_no_heat_is_unbound_with_a_warning(data, tmp_path, warned):
    with edited(data, SWIFT, tmp_path) as (path, file):
        for name in ("InternalEnergies", "Pressures", "Entropies"):
            del file["PartType0"][name]
    groups(path, unbind=True)
    assert any("as if it were cold" in each for each in warned)


def test_swift_table_of_metals(data, tmp_path):
    with edited(data, SWIFT, tmp_path) as (path, file):
        file["PartType0/SmoothedMetalMassFractions"] = np.tile([1e-3, 0.02], (32768, 1))
    assert (values(path, METALLICITY) == 0.02).all()


# The GADGET family


def test_gizmo_temperature(data, tmp_path):
    with edited(data, GIZMO, tmp_path) as (path, file):
        file["PartType0/Temperature"] = np.full(32768, 3e5, "f4")
        del file["PartType0/InternalEnergy"]
    for source in (path, yt.load(path)):
        assert (values(source, TEMPERATURE) == 3e5).all()
    np.testing.assert_allclose(values(path, ENERGY), 3e5 / 0.59 / KELVIN, 1e-3)


@pytest.mark.parametrize(
    ("name", "row", "expected"),
    [
        (GIZMO, [0.01, 0.26, *[1e-3] * 9], 0.01),
        (AREPO, [0.01, 0.26, *[1e-3] * 13], 0.01),
        (AREPO, [0.01], 0.01),
        (AREPO, [1e-3, 5e-3, 1e-3, 1e-3], None),  # carbon, oxygen, silicon and iron
    ],
)
def test_tables_of_metals(name, row, expected, data, tmp_path):
    with edited(data, name, tmp_path) as (path, file):
        file["PartType0/Metallicity"] = np.tile(row, (len(file["PartType0/Masses"]), 1))
    found = values(path, METALLICITY)
    assert found is None if expected is None else (found == expected).all()


def labelled(data, folder, metals):
    """Write AREPO's snapshot in format 2, with births and with a block of metals."""
    with h5py.File(data / AREPO) as file:
        counts, table = (file["Header"].attrs[name] for name in ("NumPart_Total", "MassTable"))
        head = (*counts, *table, 0.5, 1, 1, 1, *counts, 1, 1, 7500, 0.3089, 0.6911, 0.6774)

        def joined(name, types):
            return np.concatenate([file[f"PartType{number}/{name}"][()] for number in types])

        mass = joined("Masses", "04")
        at_birth = np.append(mass[: counts[0]], 2 * mass[counts[0] :])
        blocks = {
            "POS ": joined("Coordinates", "014"),
            "VEL ": joined("Velocities", "014"),
            "ID  ": joined("ParticleIDs", "014"),
            "MASS": mass,
            "U   ": joined("InternalEnergy", "0"),
            "NE  ": joined("ElectronAbundance", "0"),
            "SFR ": joined("StarFormationRate", "0"),
            "AGE ": np.full(counts[4], 0.25),
            "iM  ": at_birth[counts[0] :],
            metals: np.outer(at_birth, [0.25, *[2e-3] * 10])
            if metals == "Zs  "
            else np.tile([0.02, 0.26, 1e-3], (len(mass), 1)),
        }
    blocks = {x: y.astype("u4" if x == "ID  " else "f4").tobytes() for x, y in blocks.items()}
    head = struct.pack("<6i6d2d2i6I2i4d", *head).ljust(256, b"\0")
    return edits.write_blocks(folder / "snap_006", {"HEAD": head} | blocks)


@pytest.mark.parametrize("metals", ["Z   ", "Zs  "])
def test_labelled_blocks(metals, data, tmp_path):
    path = labelled(data, tmp_path, metals)
    for field in (TEMPERATURE, FORMATION_RATE):
        np.testing.assert_allclose(values(path, field), values(data / AREPO, field), 1e-5)
    for family in (Family.GAS, Family.STARS):
        np.testing.assert_allclose(values(path, METALLICITY, family), 0.02, 1e-5)
    age = (ramses_time(0.5, 0) - ramses_time(0.25, 0)) * 977.792 / 67.74
    assert ages(path) == pytest.approx(age, rel=1e-3)
    ds = hf.load_snapshot(path)
    name = "Metallicity_01" if metals == "Z   " else "StellarFormationTime"
    assert ds.all_data()["Stars", name].d == pytest.approx(0.26 if metals == "Z   " else 0.25)
    assert float(groups(ds)["star_formation_rate"][0]) == pytest.approx(22.93, rel=1e-3)


def test_labelled_blocks_that_yts_index_overlooks(data, tmp_path):
    ds = yt.load(copy_of(data, TWO_FILES, tmp_path, with_folder=True))
    ds.index  # noqa: B018
    blocks = (edits.read_blocks(x)["SFR "] for x in sorted(tmp_path.glob("*/*snap.[01]")))
    assert np.array_equal(values(ds, FORMATION_RATE), np.frombuffer(b"".join(blocks), "f4"))


# Values that are missing or impossible


def test_nan_is_passed_over_and_counted(data, tmp_path, warned):
    with edited(data, AREPO, tmp_path) as (path, file):
        file["PartType0/GFM_Metallicity"] = np.append([np.nan] * 7 + [3] * 2, np.full(30159, 0.01))
    halos = groups(path)
    assert float(halos["gas_metallicity"][0]) == pytest.approx(0.01)
    hf.measure(path, halos, (1, "Mpc"))
    counted = [x for x in warned if "metallicities of gas" in x and "7 are NaN and 2 are imp" in x]
    assert len(counted) == 2


@pytest.mark.parametrize(
    ("array", "value", "column"),
    [("GFM_Metallicity", 1.5, "stellar_metallicity"), ("StellarFormationTime", 0.8, "stellar_age")],
)
def test_an_impossible_field_gives_no_column(array, value, column, data, tmp_path, warned):
    with edited(data, AREPO, tmp_path) as (path, file):
        file[f"PartType4/{array}"] = np.resize([0.3, value], 1813)
    halos = groups(path, apertures=[(50, "kpc")])
    assert "stellar_mass_50kpc" in halos
    assert not any(name.startswith(column) for name in halos.columns)
    assert any("impossible" in each and "left out" in each for each in warned)


@pytest.mark.parametrize(
    ("method", "ptype"),
    [
        ("subhalos", None),
        *((x, "PartType4") for x in ("fast_fof", "subhalos", "so")),
    ],
)
def test_a_few_massless_cells_and_stars(method, ptype, data, tmp_path):
    with edited(data, AREPO, tmp_path) as (path, file):
        for number in (0, 4):
            file[f"PartType{number}/Masses"][:300:100] = 0
    found, whole = (hf.find_halos(each, method, ptype=ptype) for each in (path, data / AREPO))
    for name in ("particle_mass", "vmax", "half_mass_radius"):
        assert found[name].d[:3] == pytest.approx(whole[name].d[:3], rel=0.05)


def test_the_advice_on_a_negative_mass_works(data, tmp_path):
    with edited(data, AREPO, tmp_path) as (path, file):
        file["PartType0/Masses"][5] = -1
    with pytest.raises(ValueError, match="of the gas.*baryons=False"):
        groups(path)
    assert len(hf.find_halos(path, "subhalos", baryons=False)) > 50
