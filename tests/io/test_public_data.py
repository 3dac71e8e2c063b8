"""The files of EAGLE, IllustrisTNG, Magneticum, COLIBRE and CAMELS, and what is odd in them."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support import snapshot_writers
from tests.support.helpers import AREPO, COSMOLOGY
from tests.support.snapshot_edits import edited

FOLDER = "public/snapshots/simspin/"
COLIBRE = FOLDER + "Colibre_with_dark_matter.hdf5"


def galaxy(source, **options):
    """Return a function that gives the largest halo's columns within 100 kpc."""
    halos = hf.find_halos(source, "fast_fof", apertures=[(100, "kpc")], **options)
    return lambda name: float(halos[f"{name}_100kpc"][0])


def masses(source):
    return hf.find_halos(source, "fast_fof", properties="basic")["particle_mass"].d


@pytest.mark.parametrize("is_whole", [False, True])
def test_eagle(is_whole, data, tmp_path):
    with edited(data, FOLDER + "EAGLE_with_RuntimePars.hdf5", tmp_path) as (path, file):
        if is_whole:  # yt then takes its class for EAGLE
            file.create_group("HashTable")
    assert ("Eagle" in type(hf.load_snapshot(path)).__name__) == is_whole
    column = galaxy(path)
    assert column("stellar_mass") == pytest.approx(1.0144e10, rel=5e-4)
    assert column("stellar_age") == pytest.approx(7.522, rel=5e-4)
    assert column("stellar_metallicity") == pytest.approx(0.02597, rel=5e-4)


def test_a_thinned_cut_out_of_illustris(data):
    path = data / FOLDER / "SimSpin_example_IllustrisTNG.hdf5"
    halos = hf.measure(path, hf.find_halos(path, "fast_fof", ptype="PartType4", link=(5, "Mpc")))
    with h5py.File(path) as file:
        stars = file["PartType4"]
        mass = stars["Masses"][()][stars["GFM_StellarFormationTime"][()] > 0].sum()
    assert float(halos["stellar_mass"][0]) == pytest.approx(mass * 1e10 / 0.6774, rel=1e-3)
    assert halos["particle_number"].tolist() == [2000]


@pytest.mark.parametrize("has_units", [True, False])
def test_magneticum_stores_the_masses_of_elements(has_units, data, tmp_path):
    with edited(data, FOLDER + "SimSpin_example_Magneticum.hdf5", tmp_path) as (path, file):
        expected = {}
        for prefix, number, whole in (("gas", 0, "Mass"), ("stellar", 4, "InitialMass")):
            group = file[f"PartType{number}"]
            shares = group["Metallicity"][:, 1:].sum(axis=1) / group[whole][()]
            expected[f"{prefix}_metallicity"] = np.average(shares, weights=group["Mass"][()])
            if not has_units:
                group["Metallicity"].attrs.clear()
        gas = file["PartType0"]
        expected["gas_temperature"] = np.average(gas["Temperature"], weights=gas["Mass"])
        expected["star_formation_rate"] = gas["StarFormationRate"][()].sum()
    assert "Gizmo" not in type(hf.load_snapshot(path)).__name__
    column = galaxy(path, ptype="PartType4")
    assert column("stellar_mass") == pytest.approx(4.0337e9, rel=1e-4)
    assert {name: column(name) for name in expected} == pytest.approx(expected)


def test_colibre(data, warned):
    column = galaxy(data / COLIBRE)
    assert column("stellar_mass") == pytest.approx(1.1288e10, rel=1e-4)
    assert column("stellar_half_mass_radius") == pytest.approx(2.8, rel=0.1)
    with h5py.File(data / COLIBRE) as file:
        gas, stars = ({x: file[y][x][()] for x in names} for y, names in (
            ("PartType0", ("Masses", "StarFormationRates")),
            ("PartType4", ("Masses", "BirthScaleFactors")),
        ))  # fmt: skip
    assert column("gas_mass") == pytest.approx(1e10 * gas["Masses"].sum(), rel=1e-4)
    rate = gas["StarFormationRates"].sum() * 1e10 / 9.778e11
    assert column("star_formation_rate") == pytest.approx(rate, rel=1e-3)
    assert any("stellar_age" in each and "pass cosmology=" in each for each in warned)
    births = COSMOLOGY.t_from_z(1 / stars["BirthScaleFactors"].astype(float) - 1)
    age = np.average((COSMOLOGY.t_from_z(0) - births).to_value("Gyr"), weights=stars["Masses"])
    assert galaxy(data / COLIBRE, cosmology=COSMOLOGY)("stellar_age") == pytest.approx(
        age, rel=2e-3
    )


@pytest.mark.parametrize("densities", [{}, {"Omega0": 0.3, "OmegaLambda": 0.7}])
def test_arrays_state_their_powers_of_a(densities, data, tmp_path):
    with edited(data, COLIBRE, tmp_path) as (path, file):
        file["Header"].attrs.update(Time=0.5, Redshift=1.0, **densities)
    now, then = (hf.find_halos(each, "fast_fof") for each in (data / COLIBRE, path))
    assert then.redshift == pytest.approx(1)
    for name, ratio in (
        ("particle_mass", 1),
        ("half_mass_radius", 0.5),
        ("particle_velocity_x", 1),
    ):
        assert float(then[name][0]) == pytest.approx(ratio * float(now[name][0]), rel=0.01)


def test_header_numbers_may_be_arrays_or_infinite(data, tmp_path, warned):
    with edited(data, AREPO, tmp_path) as (path, file):
        file["Config"].attrs["VORONOI"] = 1
        file["Parameters"].attrs.update(UnitMass_in_g=np.inf, SofteningMaxPhysType1=np.inf)
        file["Header"].attrs.update(UnitVelocity_in_cm_per_s=np.inf, Code="AREPO")
        for group in (file["Header"], file["Parameters"]):
            group.attrs.update({x: [y] for x, y in group.attrs.items() if isinstance(y, np.number)})
    assert masses(path) == pytest.approx(masses(data / AREPO), rel=1e-3)
    assert not warned


def test_arrays_that_contradict_the_header(data, tmp_path, warned):
    with edited(data, AREPO, tmp_path) as (path, file):
        file["PartType0/Velocities"].attrs["to_cgs"] = 1.0
    masses(path)
    assert any("differ in the unit of velocity" in each for each in warned)


def test_the_header_counts_the_files(mock, tmp_path, warned):
    path = snapshot_writers.gadget(tmp_path, mock, files=3)
    expected = masses(path)
    for piece in tmp_path.glob("*.hdf5"):
        with h5py.File(piece, "r+") as file:
            file.create_group("Parameters").attrs["NumFilesPerSnapshot"] = 1
    assert np.array_equal(masses(path), expected)
    assert not warned


def rewrite_positions(path, write):
    with h5py.File(path, "r+") as file:
        write(file["PartType1"], file["PartType1"].pop("Coordinates")[()])


@pytest.mark.slow
def test_blosc_needs_no_import(mock, tmp_path):
    blosc = pytest.importorskip("hdf5plugin").Blosc()
    count = len(masses(path := snapshot_writers.gadget(tmp_path, mock)))
    rewrite_positions(path, lambda group, x: group.create_dataset("Coordinates", data=x, **blosc))
    find = f"import yt_halofinders as hf; print(len(hf.find_halos({str(path)!r}, 'fast_fof')))"
    result = subprocess.run(
        [sys.executable, "-c", find], capture_output=True, text=True, check=True
    )
    assert int(result.stdout) == count


def test_an_unknown_filter_is_no_damage(mock, tmp_path):
    def write(group, values):
        how = {"chunks": values.shape, "compression": 399, "allow_unknown_filter": True}
        array = group.create_dataset("Coordinates", values.shape, values.dtype, **how)
        array.id.write_direct_chunk((0, 0), values.tobytes())

    rewrite_positions(path := snapshot_writers.gadget(tmp_path, mock), write)
    with pytest.raises(OSError, match="filter.*hdf5plugin.*HDF5_PLUGIN_PATH") as error:
        masses(path)
    assert "damaged" not in str(error.value)


def test_a_locked_file_is_not_damaged(mock, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with (path := Path(snapshot_writers.gadget(tmp_path, mock))).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="locked.*HDF5_USE_FILE_LOCKING") as error:
            masses(path)
    assert "damaged" not in str(error.value)
    assert len(masses(path)) > 3
