"""Every function takes a catalog's snapshot wherever it lies, and refuses any other."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import yt
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.support.helpers import box_of, remake, write_gadget

MASS = "all", "particle_mass"
CALLS = {
    "measure": lambda ds, halos: hf.measure(ds, halos, (100, "kpc")),
    "standard": lambda ds, halos: hf.measure(ds, halos, properties="all"),
    "radial_profiles": lambda ds, halos: hf.radial_profiles(ds, halos, MASS, scale="max_radius"),
    "density_profiles": lambda ds, halos: hf.density_profiles(ds, halos, 0),
    "sphere": lambda ds, halos: halos[0].sphere(ds),
    "hosts": lambda ds, halos: hf.find_halos(ds, "subhalos", hosts=halos, properties="basic"),
    "add_halo_field": hf.add_halo_field,
    "add_halo_filter": lambda ds, halos: hf.add_halo_filter(ds, halos, 0),
    "lagrangian_region": lambda ds, halos: hf.lagrangian_region(halos[0], ds, ds),
    "overview": lambda ds, halos: hf.plots.overview(halos, ds, ax=Figure().subplots()),
}


def twin_of(mock):
    """The same initial conditions with other physics: the same halos, a little disturbed."""
    position = mock.particles.position.to_value("Mpc")
    return remake(
        mock, position=(position + np.random.default_rng(0).normal(0, 0.05, position.shape), "Mpc")
    )


@pytest.fixture(scope="module")
def case(mock, tmp_path_factory):
    """A catalog, a moved copy of its snapshot, and another run that has taken the file's place."""
    folder = tmp_path_factory.mktemp("runs")
    path = write_gadget(folder / "snap.hdf5", mock)
    found = {keeps: hf.find_halos(path, "mitro", save_particles=keeps) for keeps in (True, False)}
    moved = shutil.move(path, folder / "moved.hdf5")
    write_gadget(path, mock._replace(particles=twin_of(mock)))
    return found, moved, path


def as_released(halos):
    """Earlier releases did not record what the user overrode."""
    record = replace(halos._table.record, overrides=("redshift", "box_size"))
    return hf.Catalog(replace(halos._table, record=record))


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_contents_decide_and_not_the_path(name, case):
    found, moved, replaced = case
    CALLS[name](hf.load_snapshot(moved), found[True])
    for halos in (found[True], as_released(found[True])):
        with pytest.raises(ValueError, match="not the snapshot of this catalog: the members are"):
            CALLS[name](hf.load_snapshot(replaced), halos)


@pytest.mark.parametrize("name", ["measure", "radial_profiles", "density_profiles", "sphere"])
def test_catalogs_without_members(name, case):
    found, moved, replaced = case
    CALLS[name](hf.load_snapshot(moved), found[False])
    with pytest.raises(ValueError, match="not the snapshot of this catalog: it has (too few|no) "):
        CALLS[name](hf.load_snapshot(replaced), found[False])


def test_an_overridden_box_and_redshift_survive_a_move(mock, tmp_path):
    path = write_gadget(tmp_path / "a.hdf5", mock)
    halos = hf.find_halos(path, "fast_fof", box_size=(30, "Mpc"), redshift=0.6)
    expected = hf.measure(path, halos, (200, "kpc"))["dark_matter_mass_200kpc"]
    moved = shutil.move(path, tmp_path / "b.hdf5")
    for each in (hf.load_catalog(halos.save(tmp_path / "saved")), as_released(halos)):
        assert np.array_equal(
            hf.measure(moved, each, (200, "kpc"))["dark_matter_mass_200kpc"], expected
        )


def test_a_part_of_the_box_is_checked_as_strictly(case):
    _, moved, replaced = case
    ds = hf.load_snapshot(moved)
    halos = hf.find_halos(ds.sphere("c", (0.49, "unitary")), "mitro")
    CALLS["density_profiles"](ds, halos)
    with pytest.raises(ValueError, match="not the snapshot of this catalog: it lacks some members"):
        CALLS["density_profiles"](replaced, halos)


def test_a_mesh_without_particles_goes_with_halos_of_plain_arrays(mock):
    halos, side = hf.find_halos(mock.particles, "mitro"), box_of(mock)

    def mesh(side):
        fields = {"density": (np.ones((16, 16, 16)), "g/cm**3")}
        return yt.load_uniform_grid(fields, (16, 16, 16), "Mpc", np.array([[0, side]] * 3))

    own, other = mesh(side), mesh(2 * side)
    assert len(halos[0].sphere(own, (2, "Mpc"))["gas", "density"])
    with pytest.raises(ValueError, match="another box"):
        halos[0].sphere(other, (2, "Mpc"))
