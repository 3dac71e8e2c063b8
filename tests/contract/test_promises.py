"""What every method promises. A new method is tested here by being in the table."""

import multiprocessing
import signal

import numpy as np
import pytest
import yt
from yt_astro_analysis.halo_analysis import HaloCatalog

import yt_halofinders as hf
from tests.support.helpers import (
    COSMOLOGY,
    ID_COLUMNS,
    assert_same_catalog,
    assert_same_columns,
    box_of,
    member_sets,
    remake,
    vectors,
    write_gadget,
)
from tests.support.reference import distances, offsets
from yt_halofinders.cli import main
from yt_halofinders.finders import FINDERS

POSITIONS = ("particle_position", "center_of_mass", "potential_minimum")
ALWAYS = {
    *("particle_identifier", "particle_mass", "particle_number", "virial_radius", "max_radius"),
    *("parent_identifier", "level"),
    *(f"particle_{name}_{axis}" for name in ("position", "velocity") for axis in "xyz"),
}
PROPERTIES = {
    *("half_mass_radius", "vmax", "rmax", "velocity_dispersion", "spin_bullock", "spin_peebles"),
    *("b_to_a", "c_to_a", "concentration", "kinetic_energy", "potential_energy", "contamination"),
    *(f"{kind}{name}" for kind in "mr" for name in ("200m", "200c", "500c", "vir")),
    *(f"{name}_{axis}" for name in (*POSITIONS[1:], "angular_momentum") for axis in "xyz"),
}


def is_projected(method):
    return "axis" in FINDERS[method].options and FINDERS[method].options["axis"].default


def unbinding(method, kind):
    """The option, for a method that can unbind. One that cannot must say so."""
    if kind and is_projected(method):
        with pytest.raises(ValueError, match="found in 3-D"):
            hf.find_halos(None, method, unbind=kind)
        return False
    return kind or method == "subhalos"


@pytest.fixture(scope="module")
def halos(method, mock):
    return hf.find_halos(mock.particles, method)


def test_columns(method, mock, halos):
    basic = hf.find_halos(mock.particles, method, properties="basic")
    assert set(halos.columns) >= ALWAYS | PROPERTIES
    assert set(basic.columns) >= ALWAYS
    assert not PROPERTIES & set(basic.columns)
    assert member_sets(basic) == member_sets(halos)
    assert basic.center_definition != "potential_minimum"


def test_rows_and_members(mock, halos):
    assert len(halos) > 10
    assert np.array_equal(halos["particle_identifier"], np.arange(len(halos)))
    assert (np.diff(halos["particle_mass"]) <= 1e-10 * halos["particle_mass"][1:]).all()
    assert halos["particle_number"].min() >= halos.options["min_particles"]
    position = vectors(halos, "particle_position", "Mpc")
    assert ((position >= 0) & (position < box_of(mock))).all()
    for row in range(len(halos)):
        ids = halos.member_ids(row)
        assert ids.dtype == np.int64
        assert (np.diff(ids) > 0).all()
        assert len(ids) == halos["particle_number"][row]
        assert halos["particle_mass"][row].d == pytest.approx(mock.particles.mass[ids].sum().d)
        mean = mock.particles.velocity.d[ids].mean(axis=0)
        assert vectors(halos, "particle_velocity", "km/s")[row] == pytest.approx(mean)


def test_finds_the_planted_halos(method, mock, halos):
    found = vectors(halos, "particle_position", "Mpc")
    truth = mock.truth
    hosts = np.flatnonzero((truth["parent_identifier"] < 0) & (truth["particle_number"] >= 100))
    assert len(hosts) > 5
    for host in hosts:
        if is_projected(method):  # others lie in front and behind, so only ask that it is there
            assert (halos.labels_for(np.flatnonzero(mock.labels == host)) >= 0).mean() > 0.5
            continue
        apart = distances(found, vectors(truth, "particle_position", "Mpc")[host], box_of(mock))
        assert apart.min() < 0.3 * truth["r200c"].to_value("Mpc")[host]
        row = np.flatnonzero(apart < 0.3 * truth["r200c"].to_value("Mpc")[host])[0]
        assert halos["m200c"][row].d == pytest.approx(truth["m200c"][host].d, rel=0.25)


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_change_nothing(method, mock, halos, threads):
    assert_same_catalog(hf.find_halos(mock.particles, method, threads=threads), halos)


def test_shuffling_changes_nothing(method, mock, halos):
    rows = np.random.default_rng(0).permutation(len(mock.particles))
    assert_same_catalog(hf.find_halos(remake(mock, rows), method), halos, rtol=1e-6)


def test_shuffling_without_ids_changes_nothing(method, mock):
    rows = np.random.default_rng(0).permutation(len(mock.particles))
    plain = hf.find_halos(remake(mock, ids=None), method)
    shuffled = hf.find_halos(remake(mock, rows, ids=None), method)
    assert [set(rows[list(each)]) for each in member_sets(shuffled)] == member_sets(plain)
    assert_same_columns(shuffled, plain, rtol=1e-6, skip=ID_COLUMNS)


@pytest.mark.parametrize("unbind", [False, True])
def test_shifting_changes_only_positions(method, mock, unbind):
    unbind = unbinding(method, unbind)
    plain = hf.find_halos(mock.particles, method, unbind=unbind)
    shift = -vectors(plain, "particle_position", "Mpc")[0]  # puts the largest halo on a corner
    position = (mock.particles.position.d + shift) % box_of(mock)
    moved = hf.find_halos(remake(mock, position=(position, "Mpc")), method, unbind=unbind)
    assert_same_catalog(moved, plain, rtol=1e-4, skip=POSITIONS)
    for name in POSITIONS:
        change = offsets(
            vectors(moved, name, "Mpc"), vectors(plain, name, "Mpc") + shift, box_of(mock)
        )
        assert np.abs(change).max() < 1e-9


@pytest.mark.parametrize("units", [("kpccm/h", "Msun/h", "km/s"), ("cm", "g", "cm/s")])
def test_units_change_nothing(method, mock, halos, units):
    pairs = {
        name: (getattr(mock.particles, name).to_value(unit), unit)
        for name, unit in zip(("position", "mass", "velocity"), units, strict=True)
    }
    assert_same_catalog(hf.find_halos(remake(mock, **pairs), method), halos, rtol=1e-4)


@pytest.mark.slow
def test_every_route_gives_one_catalog(method, mock, halos, tmp_path):
    path = write_gadget(tmp_path / "snap.hdf5", mock)
    assert_same_catalog(hf.find_halos(yt.load(path), method), halos, rtol=1e-4)
    hc = HaloCatalog(data_ds=yt.load(path), finder_method=method, output_dir=str(tmp_path / "hc"))
    hc.create()
    assert_same_catalog(hf.load_catalog(hc.halos_ds.filename), halos, rtol=1e-4)
    assert main(["find", path, "--method", method, "--output", str(tmp_path / "shell")]) == 0
    assert_same_catalog(hf.load_catalog(tmp_path / "shell"), halos, rtol=1e-4)


def test_saving_loses_nothing(halos, tmp_path):
    path = halos.save(tmp_path)
    loaded = hf.load_catalog(path)
    assert_same_catalog(loaded, halos)
    assert (loaded.options, loaded.method) == (halos.options, halos.method)
    everything = yt.load(path).all_data()
    for name in halos.columns:
        found = everything["halos", name].to_value(getattr(halos[name], "units", ""))
        np.testing.assert_allclose(found, np.asarray(halos[name]))


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 1, 4])
@pytest.mark.parametrize("unbind", [False, True])
def test_too_few_particles_give_an_empty_catalog(method, mock, halos, count, unbind, tmp_path):
    empty = hf.find_halos(remake(mock, slice(count)), method, unbind=unbinding(method, unbind))
    assert len(empty) == 0
    assert set(empty.columns) >= set(halos.columns) - {"contamination"}
    assert (empty.labels_for([0, 1]) == -1).all()
    assert len(hf.load_catalog(empty.save(tmp_path))) == 0


def test_min_particles_only_filters(method, mock, halos):
    fewer = hf.find_halos(mock.particles, method, min_particles=90)
    assert member_sets(fewer) == [each for each in member_sets(halos) if len(each) >= 90]
    assert 0 < len(fewer) < len(halos)


@pytest.mark.parametrize("kind", [True, "spherical"])
def test_unbinding_removes_fast_particles(method, mock, kind):
    if not unbinding(method, kind):
        return
    velocity = mock.particles.velocity.d
    is_fast = np.arange(len(velocity)) % 50 == 0
    velocity[is_fast] = np.random.default_rng(0).choice([-2500, 2500], (is_fast.sum(), 3))
    particles = remake(mock, velocity=(velocity, "km/s"))
    loose = "fast_fof" if method == "subhalos" else method
    plain = hf.find_halos(particles, loose, unbind=False).labels_for(particles.ids)
    bound = hf.find_halos(particles, method, unbind=kind).labels_for(particles.ids)
    assert (plain[is_fast] >= 0).any()
    assert (bound[is_fast] == -1).all()
    assert (bound >= 0).sum() > 0.8 * (plain >= 0).sum()


def test_no_velocities(method, mock, halos, warned):
    if method == "subhalos":
        with pytest.raises(ValueError, match="needs velocities"):
            hf.find_halos(remake(mock, velocity=None), method)
        return
    still = hf.find_halos(remake(mock, velocity=None), method, unbind=False)
    assert np.isnan(still["particle_velocity_x"]).all()
    assert "vmax" in still
    assert not {"velocity_dispersion", "spin_peebles", "kinetic_energy"} & set(still.columns)
    assert sum("need velocities" in message for message in warned) == 1
    with pytest.raises(ValueError, match="3-D" if is_projected(method) else "needs velocities"):
        hf.find_halos(remake(mock, velocity=None), method, unbind=True)


def test_a_cosmology_can_come_as_an_option(method, mock, halos):
    bare = remake(mock, cosmology=None, redshift=0.0)
    assert_same_catalog(hf.find_halos(bare, method, cosmology=COSMOLOGY, redshift=0.5), halos, 1e-6)


def test_inputs_are_not_changed_and_may_be_any_array(method, mock, halos):
    position = mock.particles.position.d.astype(">f8")
    velocity = np.repeat(mock.particles.velocity.d, 2, axis=0)[::2]
    ids = mock.particles.ids.astype(">u4")
    for array in (position, velocity, ids):
        array.flags.writeable = False
    particles = remake(mock, position=(position, "Mpc"), velocity=(velocity, "km/s"), ids=ids)
    assert_same_catalog(hf.find_halos(particles, method), halos, rtol=1e-12)
    assert np.array_equal(velocity, mock.particles.velocity.d)


@pytest.mark.slow
def test_without_members(method, mock, halos, tmp_path):
    path = hf.find_halos(mock.particles, method, save_particles=False).save(tmp_path)
    assert_same_columns(hf.load_catalog(path), halos)
    assert yt.load(path).halo("halos", 1).mass == halos["particle_mass"][1]
    with pytest.raises(ValueError, match="save_particles=True"):
        hf.load_catalog(path).member_ids(0)


def test_bad_options_are_refused_before_reading(method):
    for name in FINDERS[method].options:
        with pytest.raises((TypeError, ValueError), match=name):
            hf.find_halos(None, method, **{name: object()})
    with pytest.raises(TypeError, match="nearest is 'min_particles'"):
        hf.find_halos(None, method, min_particle=3)


def test_every_option_is_recorded(method, halos):
    assert set(halos.options) >= set(FINDERS[method].options)
    assert halos.options["softening"][1] == "kpc"
    assert halos.options["cosmology"]["omega_matter"] == 0.3
    assert halos.redshift == 0.5


def count_halos(method):
    return len(hf.find_halos(hf.mocks.universe(32).particles, method, threads=2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_forked_process_does_not_hang(method):
    expected = count_halos(method)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_halos, (method,)).get(120) == expected


@pytest.mark.slow
def test_ctrl_c_stops_a_run_and_spoils_nothing(method, mock, halos):
    particles = hf.mocks.nfw_halo(400_000).particles

    def interrupt(*_):
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            while True:
                hf.find_halos(particles, method)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert_same_catalog(hf.find_halos(mock.particles, method), halos)
