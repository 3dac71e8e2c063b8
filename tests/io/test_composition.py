"""Each code's elements, phases of hydrogen, dust and black holes, against its stored arrays."""

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import ENZO, GIZMO, SWIFT
from tests.support.snapshot_edits import copy_of, edited, like_the_dark_matter, set_type

SIMSPIN = "public/snapshots/simspin/"
GROUPS = ["metals", "black_holes", "gas_phases", "star_formation"]


def oxygen(share, hydrogen):
    return 12 + np.log10(share / 15.999 / (hydrogen / 1.008))


def iron(share, hydrogen):
    return 12 + np.log10(share / 55.845 / (hydrogen / 1.008)) - 7.5


def first_halo(path):
    return hf.find_halos(hf.load_snapshot(path), "fast_fof", baryons=True, include=GROUPS)[0]


def whole_galaxy(path, ptype):
    options = {"link": (20, "kpc"), "apertures": {"all": (2, "Mpc")}, "properties": "basic"}
    ds = hf.load_snapshot(path)
    return hf.find_halos(ds, "fast_fof", ptype=ptype, include=GROUPS, **options)[0]


def test_eagle(data):
    halo = whole_galaxy(path := data / SIMSPIN / "EAGLE_with_RuntimePars.hdf5", "PartType4")
    assert halo["black_hole_mass_all"].d == pytest.approx(7.35e6, rel=2e-3)
    assert halo["black_hole_subgrid_mass_all"].d == pytest.approx(1.75e6, rel=4e-3)
    assert halo["central_black_hole_mass_all"] == halo["black_hole_subgrid_mass_all"]
    with h5py.File(path) as file:
        rate = file["PartType5/BH_Mdot"][()].sum() * 1e10 / (977.79 * 1e9)  # over Mpc / (km/s)
        stars = file["PartType4"]
        sums = [
            stars["Mass"][()] @ stars[f"ElementAbundance/{x}"][()] for x in ("Iron", "Hydrogen")
        ]
    assert halo["black_hole_accretion_rate_all"].d == pytest.approx(rate, rel=2e-3)
    assert halo["stellar_iron_abundance_all"].d == pytest.approx(iron(*sums), abs=1e-4)


def test_magneticum(data):
    halo = whole_galaxy(path := data / SIMSPIN / "SimSpin_example_Magneticum.hdf5", "PartType4")
    with h5py.File(path) as file:
        gas, stars = file["PartType0"], file["PartType4"]
        masses = gas["Metallicity"][()].sum(axis=0, dtype=float)
        expected = oxygen(masses[3], gas["Mass"][()].sum(dtype=float) - masses.sum())
        shares = stars["Metallicity"][()] / stars["InitialMass"][()][:, None]
        weights = stars["Mass"][()].astype(float)
    assert halo["gas_oxygen_abundance_all"].d == pytest.approx(expected, abs=1e-3)
    expected = iron(weights @ shares[:, 9], weights @ (1 - shares.sum(axis=1)))
    assert halo["stellar_iron_abundance_all"].d == pytest.approx(expected, abs=1e-3)


def test_colibre(data):
    halo = whole_galaxy(path := data / SIMSPIN / "Colibre_with_dark_matter.hdf5", "PartType4")
    with h5py.File(path) as file:
        gas = file["PartType0"]
        sums = [
            gas["Masses"][()] @ gas[f"ElementMassFractions/{x}"][()] for x in ("Oxygen", "Hydrogen")
        ]
    assert halo["gas_oxygen_abundance_all"].d == pytest.approx(oxygen(*sums), abs=1e-3)


def assert_shares(halo, atomic, molecular, dust):
    for name, share in (
        ("atomic_hydrogen", atomic),
        ("molecular_hydrogen", molecular),
        ("dust", dust),
    ):
        assert (halo[f"{name}_mass"] / halo["gas_mass"]).d == pytest.approx(share, rel=1e-5)


def test_gizmo(data, tmp_path):
    with edited(data, GIZMO, tmp_path) as (path, file):
        ones = np.ones(len((gas := file["PartType0"])["Masses"]))
        gas["Metallicity"] = np.outer(ones, [0.02, 0.28, *np.linspace(1e-3, 9e-3, 9)])
        gas["NeutralHydrogenAbundance"], gas["MolecularMassFraction"] = 0.5 * ones, 0.2 * ones
        gas["DustMetallicity"] = np.outer(ones, [0.004, 0, 0.001])
    halo = first_halo(path)
    assert_shares(halo, 0.7 * 0.5 * 0.8, 0.7 * 0.5 * 0.2, 0.004)
    assert halo["gas_oxygen_abundance"].d == pytest.approx(oxygen(3e-3, 0.7))


def test_swift(data, tmp_path):
    with edited(data, SWIFT, tmp_path) as (path, file):
        ones = np.ones(len((gas := file["PartType0"])["Masses"]))
        for name, columns in {
            "ElementMassFractions": {"Hydrogen": 0.7, "Helium": 0.28, "Oxygen": 0.006},
            "SpeciesFractions": {"elec": 0.3, "HI": 0.5, "HII": 0.3, "H2": 0.1},
            "DustMassFractions": {"GraphiteLarge": 0.001, "MgSilicatesLarge": 0.002},
        }.items():
            gas[name] = np.outer(ones, list(columns.values()))
            file[f"SubgridScheme/NamedColumns/{name}"] = np.array(list(columns), "S")
        own = {"DynamicalMasses": 1e-3, "SubgridMasses": 2e-4, "AccretionRates": 1.0}
        set_type(file, 5, like_the_dark_matter(file, slice(None, None, 50), **own))
    halo = first_halo(path)
    assert_shares(halo, 0.35, 0.14, 0.003)
    assert halo["gas_oxygen_abundance"].d == pytest.approx(oxygen(0.006, 0.7))
    assert halo["central_black_hole_mass"].d == pytest.approx(2e6, rel=1e-3)
    rate = halo["black_hole_accretion_rate"] / halo["black_hole_number"]
    assert rate.d == pytest.approx(1e10 / 977.79e9, rel=1e-3)


def test_tipsy_side_files(data, tmp_path):
    path = copy_of(data, "public/snapshots/changa_tangos/tiny.000832", tmp_path, with_folder=True)
    total = int(np.fromfile(path, ">i4", 3)[2])
    for name, value in {"HI": 0.3, "H2": 0.1, "OxMassFrac": 0.005, "FeMassFrac": 0.001}.items():
        path.with_name(f"{path.name}.{name}").write_text(f"{total}\n" + f"{value}\n" * total)
    options = {"link": (40, "kpc"), "baryons": True, "include": GROUPS}
    halo = hf.find_halos(hf.load_snapshot(path), "fast_fof", **options)[0]
    assert (halo["atomic_hydrogen_mass"] / halo["gas_mass"]).d == pytest.approx(0.3)
    assert (halo["molecular_hydrogen_mass"] / halo["gas_mass"]).d == pytest.approx(0.2)
    hydrogen = 1 - 0.236 - 3.1 * halo["stellar_metallicity"].d
    assert halo["stellar_iron_abundance"].d == pytest.approx(iron(0.001, hydrogen), abs=1e-3)


def test_enzo_species(data, tmp_path):
    path = copy_of(data, ENZO, tmp_path, with_folder=True)
    for each in path.parent.glob("*.cpu*"):
        with h5py.File(each, "r+") as file:
            for grid in (x for x in file.values() if "Density" in x):
                for name, share in {"HI": 0.3, "H2I": 0.1, "Dust": 0.01}.items():
                    grid[f"{name}_Density"] = share * grid["Density"][()]
    assert_shares(first_halo(path), 0.3, 0.1, 0.01)
