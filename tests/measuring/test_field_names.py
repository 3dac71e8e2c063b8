"""Fields that the test runs lack, written into their files under each code's names and units."""

import struct

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support import plain_sums as plain
from tests.support.helpers import AREPO, ENZO, GIZMO, SWIFT, TIPSY, assert_same_columns
from tests.support.snapshot_edits import copy_of, edited, like_the_dark_matter, set_type
from yt_halofinders.io.readers.enzo import EnzoReader

# Every other star is 50 Myr old, weighs 1, weighed 2 at birth and has Z = 0.01. The rest are
# 1 Gyr old, weigh 3, and have Z = 0.03.
AGES, MASSES, METALS = (np.tile(each, 500) for each in ([0.05, 1.0], [1.0, 3.0], [0.01, 0.03]))


def births(a, h, omega_matter):
    scales = np.linspace(a / 2, a, 400)
    return np.interp(-AGES, -plain.lookback(scales, a, h, omega_matter), scales)


def whole_box(source, **options):
    """Measure a sphere that holds everything, in a box taken as open."""
    how = {"properties": "basic", "periodic": False, "apertures": {"all": (1e3, "Mpc")}}
    return hf.find_halos(source, "fast_fof", **how, **options)


def assert_stars(halos, young_mass):
    """`young_mass` is what counts of each young star, over its present mass; None for no rate."""
    halo = halos[0]
    assert halo["stellar_number_all"] == 1000
    assert halo["stellar_age_all"].d == pytest.approx((0.05 + 3) / 4, rel=3e-3)
    assert halo["stellar_metallicity_all"].d == pytest.approx(0.025, rel=1e-6)
    if young_mass:
        expected = young_mass * halo["stellar_mass_all"].d / 4 / 1e8
        assert halo["star_formation_rate_all"].d == pytest.approx(expected, rel=1e-6)
        assert "100 Myr" in halos.options["star_formation_rate_from"]


@pytest.mark.parametrize("is_cosmological", [True, False])
def test_gizmo(is_cosmological, data, tmp_path):
    with edited(data, GIZMO, tmp_path) as (path, file):
        header, count = file["Header"].attrs, len(file["PartType0/Masses"])
        times = births(1, header["HubbleParam"], header["Omega_Matter"])
        if not is_cosmological:
            header["ComovingIntegrationOn"], header["Time"] = 0, 5.0
            unit = header["UnitLength_In_CGS"] / header["UnitVelocity_In_CGS"] / plain.GYR
            times = 5 - AGES / unit
        metals = np.outer(METALS, np.arange(1, 12))  # the total comes first
        stars = like_the_dark_matter(file, slice(1000), MASSES / 100, StellarFormationTime=times)
        set_type(file, 4, stars | {"Metallicity": metals})
        file["PartType0/Metallicity"] = np.outer(np.full(count, 0.004), np.arange(1, 12))
    halos = whole_box(path)
    assert_stars(halos, 1)
    assert halos[0]["gas_metallicity_all"].d == pytest.approx(0.004)


def test_arepo_with_winds(data, tmp_path):
    with edited(data, AREPO, tmp_path) as (path, file):
        gas = file["PartType0/Masses"][()].astype(float)
        times = np.append(births(file["Header"].attrs["Time"], 0.6774, 0.3089), [-1e-3] * 10)
        more = {"GFM_StellarFormationTime": times, "GFM_Metallicity": np.append(METALS, [0.5] * 10)}
        masses = np.append(MASSES, [1.0] * 10) / 100
        stars = like_the_dark_matter(file, slice(1010), masses, GFM_InitialMass=2 * masses, **more)
        set_type(file, 4, stars)
        file["PartType0/GFM_Metallicity"] = np.full(len(gas), 0.004)
        del file["PartType0/StarFormationRate"]
    halos = whole_box(path, baryons=True)
    assert_stars(halos, 2)
    assert halos[0]["gas_number_all"] == len(gas) + 10
    expected = (0.004 * gas.sum() + 0.5 * 0.1) / (gas.sum() + 0.1)
    assert halos[0]["gas_metallicity_all"].d == pytest.approx(expected)
    assert np.nanmax(halos["stellar_age"].d) == pytest.approx(1, abs=0.3)


def test_swift(data, tmp_path):
    with edited(data, SWIFT, tmp_path) as (path, file):
        count, a = len(file["PartType0/Masses"]), file["Header"].attrs["Scale-factor"].item()
        more = {"BirthScaleFactors": births(a, 0.6774, 0.3089), "MetalMassFractions": METALS}
        set_type(file, 4, like_the_dark_matter(file, slice(1000), MASSES / 100, **more))
        file["PartType0/StarFormationRates"] = np.resize([2.0, -0.3], count)
        file["PartType0/Temperatures"] = np.resize([1e6, 1e6, 1e6, 1e4], count)
        file["PartType0/MetalMassFractions"] = np.full(count, 0.004)
        units = file["Units"].attrs
        rate = units["Unit mass in cgs (U_M)"] / units["Unit time in cgs (U_t)"]
    halos = whole_box(path)
    assert_stars(halos, None)
    halo, expected = halos[0], count * rate.item() / plain.MSUN * plain.GYR / 1e9
    assert halo["star_formation_rate_all"].d == pytest.approx(expected, rel=1e-3)
    assert halo["cold_gas_mass_all"].d == pytest.approx(0.75 * halo["gas_mass_all"].d)
    assert halo["gas_temperature_all"].d == pytest.approx(752500)
    assert halo["gas_metallicity_all"].d == pytest.approx(0.004)


@pytest.mark.parametrize("is_cosmological", [True, False])
def test_tipsy(is_cosmological, data, tmp_path):
    dark = np.frombuffer((data / TIPSY).read_bytes()[32:], ">f4").reshape(-1, 9).copy()
    dark[:, 0] *= 2.4
    mass = 2.77537e11 * 0.7**2 * 50**3 / 8  # an eighth of the critical box's
    unit = 50 / np.sqrt(4.30091e-9 * mass / 50) * plain.KPC / 100 / plain.GYR
    now = plain.lookback([0], 0.5, 0.7, 0.3)[0] if is_cosmological else 0.5 * unit
    gas, stars = np.zeros((500, 12), ">f4"), np.zeros((1000, 11), ">f4")
    gas[:, :7], stars[:, :7] = dark[::30][:500, :7], dark[7::30][:1000, :7]
    gas[:, 1] *= 0.999
    stars[:, 1] *= 0.999
    gas[:, 7:11] = 1, 2e4, 0.01, 0.004
    stars[:, 0], stars[:, 7], stars[:, 8] = MASSES * 1e-6, METALS, (now - AGES) / unit
    header = struct.pack(">d6i", 0.5, 1500 + len(dark), 3, 500, len(dark), 1000, 0)
    (path := tmp_path / "run.00100").write_bytes(header + b"".join(map(bytes, (gas, dark, stars))))
    (tmp_path / "run.param").write_text(
        f"bComove = {int(is_cosmological)}\nbPeriodic = 1\ndPeriod = 1\ndOmega0 = 0.3\n"
        f"dLambda = 0.7\ndKpcUnit = 50000\ndMsolUnit = {mass}\n"
        f"dHubble0 = {np.sqrt(64 * np.pi / 3)}\n"
    )
    fields = {"hottest": (("gas", "temperature"), "max"), "n": (("Stars", "particle_ones"), "sum")}
    halos = whole_box(path, baryons=True, fields=fields)
    assert_stars(halos, 1)
    halo = halos[0]
    assert halo["stellar_mass_all"].d == pytest.approx(2e-3 * mass, rel=1e-6)
    assert [halo["gas_temperature_all"].d, halo["hottest"].d] == pytest.approx([2e4, 2e4])
    assert halo["gas_metallicity_all"].d == pytest.approx(0.004)
    assert np.array_equal(halos["n"].d, halos["stellar_number"].d)


def test_enzo_with_metals_and_no_temperature(data, snapshot, tmp_path):
    path = copy_of(data, ENZO, tmp_path, with_folder=True)
    with h5py.File(f"{path}.cpu0000", "r+") as file:
        for grid in (file[name] for name in file if name.startswith("Grid")):
            grid["Metal_Density"] = 0.004 * grid["Density"][()]
            del grid["Temperature"]
    stored = whole_box(snapshot(ENZO))
    halos = hf.measure(yt.load(path), stored, {"new": (1e3, "Mpc")})
    assert halos[0]["gas_metallicity_new"].d == pytest.approx(0.004, rel=1e-6)
    ratio = halos[0]["gas_temperature_new"] / stored[0]["gas_temperature_all"]
    assert ratio == pytest.approx(1, rel=0.003)  # as Enzo works it out, with its own Mu
    assert "molecular weight" in halos.options["gas_temperature_from"]


def test_enzos_direct_reader_gives_yts_values(snapshot, monkeypatch):
    fields = {
        "speed": (("gas", "velocity_x"), "mean", ("gas", "density")),
        "born": (("stars", "creation_time"), "max"),
        "dark": (("dark_matter", "particle_velocity_y"), "mean", ("io", "particle_mass")),
        "sound": (("gas", "sound_speed"), "mean", ("gas", "mass")),
    }
    ds = snapshot(ENZO)
    halos = hf.find_halos(ds, "fast_fof")
    with monkeypatch.context() as patch:
        patch.setattr("yt.data_objects.data_containers.YTDataContainer.__getitem__", None)
        direct = hf.measure(ds, halos, (2, "Mpc"), fields)
    monkeypatch.setattr(EnzoReader, "can_read", lambda *_: False)
    assert_same_columns(direct, hf.measure(ds, halos, (2, "Mpc"), fields), 1e-9)
