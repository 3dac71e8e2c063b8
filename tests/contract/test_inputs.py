"""Every method on awkward geometry, awkward values, and each of its options."""

from functools import cache

import h5py
import numpy as np
import pytest
from yt import load
from yt.utilities.cosmology import Cosmology

import yt_halofinders as hf
from tests.support import snapshot_writers
from tests.support.entry_points import ShellError, find_by
from tests.support.helpers import (
    COSMOLOGY,
    ID_COLUMNS,
    QUICK,
    assert_same_catalog,
    assert_same_columns,
    member_sets,
    remake,
    vectors,
    write_gadget,
)
from yt_halofinders.finders import FINDERS, check_options

POSITIONS = ("particle_position", "center_of_mass", "potential_minimum")
SIDE = 10_000.0  # of the box in a file, in kpccm/h


@cache
def small():
    return hf.mocks.universe(20, (10, "Mpccm/h"), seed=3)


def find(source, method, **options):
    return hf.find_halos(source, method, **QUICK.get(method, {}) | options)


@cache
def expected(method):
    return find(small().particles, method)


@pytest.fixture
def find_with(method, route, tmp_path):
    """Run on a file of the mock, in which functions have changed some arrays."""

    def find_with(options=(), **changes):
        with h5py.File(
            path := snapshot_writers.gadget(tmp_path, small(), has_table=False), "r+"
        ) as file:
            for name, change in changes.items():
                file[f"PartType1/{name}"] = change(file["PartType1"].pop(name)[()])
        folder = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        return find_by(route, path, method, folder, **QUICK.get(method, {}) | dict(options))

    return find_with


def put(row, value):
    def change(values):
        values[row] = value
        return values

    return change


def test_particles_on_and_beyond_the_faces(method, find_with):
    members = expected(method).member_ids(0)[:4]

    def on_faces(places):
        def change(position):
            position = (position - position[members[0]]) % SIDE
            position[members, 0] = places
            return position

        return find_with(Coordinates=change)

    inside, outside = on_faces([0, SIDE - 1e-7, 0, 0]), on_faces([0, -1e-7, SIDE, 2 * SIDE])
    assert member_sets(outside) == member_sets(inside)
    assert (outside.labels_for(members[:1]) >= 0).all()
    position = vectors(outside, "particle_position", "code_length")
    assert ((position >= 0) & (position < SIDE * (1 + 1e-12))).all()


def test_a_negative_left_edge(method, find_with):
    halos = find_with({"left_edge": (-7, "Mpccm/h")}, Coordinates=lambda position: position - 7000)
    assert_same_catalog(halos, expected(method), 1e-4, skip=POSITIONS)
    position = vectors(expected(method), "particle_position", "Mpccm/h") - 7
    assert vectors(halos, "particle_position", "Mpccm/h") == pytest.approx(position)


@pytest.mark.parametrize("shape", ["line", "plane", "point"])
def test_flattened_particles(shape, method, find_with):
    flat = np.arange(3) < {"plane": 1, "line": 2, "point": 3}[shape]
    halos = find_with(
        {"unbind": method == "subhalos"},
        Coordinates=lambda position: np.where(flat, 2500, position),
    )
    assert len(halos) > 0 or (shape == "line" and method in ("cwt", "halo_optics"))
    assert vectors(halos, "center_of_mass", "code_length")[:, flat] == pytest.approx(2500)
    assert np.isfinite(halos["vmax"]).all()


@pytest.mark.slow
def test_a_hundred_thousand_copies_of_one_point(method):
    rows = np.append(np.arange(8000), np.full(100_000, np.flatnonzero(small().labels < 0)[0]))
    particles = remake(small(), rows, ids=None, mass=small().particles.mass[0] / 13.5)
    halos = find(particles, method)
    assert set(halos.member_ids(0)) >= set(range(8000, 108_000))
    spot = small().particles.position.d[rows[-1]]
    assert vectors(halos, "potential_minimum", "Mpc")[0] == pytest.approx(spot)


def test_one_far_outlier_in_open_space(method):
    def with_last_at(distance):
        position = small().particles.position.d
        position[np.flatnonzero(small().labels < 0)[0]] = distance
        return remake(small(), position=(position, "Mpc"), box_size=None)

    if method.startswith("cwt"):
        with pytest.raises((MemoryError, ValueError), match="outlier"):
            find(with_last_at(1e12), method)
    else:
        assert_same_catalog(find(with_last_at(1e12), method), find(with_last_at(30), method), 1e-4)


def test_a_group_longer_than_half_the_box_has_the_right_center(method):
    along = np.linspace(-4, 4, 4001)
    position = np.column_stack([(along + 9.5) % 10, *np.full((2, 4001), 5)])
    position += np.random.default_rng(0).normal(0, 1e-3, position.shape)
    at_rest = (np.zeros_like(position), "km/s")
    thread = hf.Particles(
        (position, "Mpc"), (1e10, "Msun"), at_rest, box_size=(10, "Mpc"), cosmology=COSMOLOGY
    )
    halos = find(thread, method, unbind=method == "subhalos")
    for row in range(len(halos)):  # spheres and wavelets cut it up, and each piece must be right
        center = halos["center_of_mass_x"].d[row] - 9.5 - along[halos.member_ids(row)].mean()
        assert (center + 5) % 10 - 5 == pytest.approx(0, abs=1e-3)
    assert method not in ("fast_fof", "mitro", "halo_optics") or halos["particle_number"][0] > 3900


LONG = (8, "Mpccm/h")
OVER_HALF_THE_BOX = {
    "fast_fof": {"link": LONG},
    "mitro": {"arm_length": LONG},
    "so": {"overdensity": "0.3m", "smoothing_radius": LONG},
    "halo_optics": {"eps": LONG},
    "cwt": {"scales": LONG, "density_threshold": 0, "unbind": False},
    "cwt2d": {"kw_low": 1 / 800, "kw_high": 1 / 800, "n_scales": 1, "significance": 0.25},
}


@pytest.mark.parametrize("method", OVER_HALF_THE_BOX)
def test_a_length_over_half_the_box(method, find_with):
    if method == "cwt":
        with pytest.raises((ValueError, ShellError), match="too wide for the data"):
            find_with(OVER_HALF_THE_BOX[method])
        assert len(find_with(OVER_HALF_THE_BOX[method] | {"scales": (5, "Mpccm/h")})) == 1
        return
    halos = find_with(OVER_HALF_THE_BOX[method])
    if method != "cwt2d":
        assert np.array_equal(halos.member_ids(0), np.arange(8000))
    assert len(halos) <= 1 or method == "halo_optics"


@pytest.mark.parametrize(
    ("array", "value", "message"),
    [
        ("Coordinates", np.nan, "position is .* in row 77"),
        ("Velocities", np.inf, "velocity is .* in row 77"),
        ("Masses", np.nan, "mass is nan in row 77"),
        ("Masses", 0, "in row 77, but masses must be positive"),
        ("Masses", -1, "in row 77, but masses must be positive"),
        ("ParticleIDs", 2**63, "beyond a signed 64-bit integer"),
    ],
)
def test_bad_values_are_refused(array, value, message, method, find_with):
    with pytest.raises((ValueError, ShellError), match=message):
        find_with(**{array: put(77, value)})


def test_arrays_of_unequal_length_are_refused(method, find_with):
    with pytest.raises((ValueError, ShellError), match="8000 particles .* Velocities holds 7999"):
        find_with(Velocities=lambda velocity: velocity[1:])


def test_big_endian_arrays_and_negative_ids(method, find_with):
    swap = dict.fromkeys(("Coordinates", "Velocities", "Masses"), lambda each: each.astype(">f8"))
    halos = find_with(ParticleIDs=lambda ids: (ids.astype("i8") - 2**62).astype(">i8"), **swap)
    assert_same_columns(halos, expected(method), 1e-4, skip=ID_COLUMNS)
    assert np.array_equal(halos._members(), expected(method)._members() - 2**62)


def test_repeated_ids(method, find_with, warned):
    halos = find_with(ParticleIDs=lambda ids: ids // 2)
    assert sum("more than once" in message for message in warned) == 1
    ours = {tuple(halos.member_ids(row)) for row in range(len(halos))}
    theirs = {tuple(expected(method).member_ids(row) // 2) for row in range(len(expected(method)))}
    assert ours == theirs or (method == "halo_optics" and len(ours & theirs) > 0.5 * len(theirs))


OTHER_VALUES = {
    "link": 0.1,
    "hosts": "so",
    "overdensity": "2500c",
    "arm_length": (20, "kpc"),
    "min_acceleration": (1e-11, "m/s**2"),
    "missing_mass": True,
    "smoothing_radius": (2, "Mpc"),
    "neighbors": 8,
    "eps": (150, "kpc"),
    "max_outlier_factor": 1.1,
    "features": "phase_space",
    "kw_low": 0.06,
    "kw_high": 0.05,
    "n_scales": 3,
    "scales": [0.03, 0.06],
    "n_ref": 100,
    "n_min": 40,
    "density_threshold": 60,
    "core_overdensity": 1e5,
    "resolution": "low",
    "axis": "y",
    "significance": 1e-6,
    "ptype": ["PartType1", "PartType4"],
    "min_particles": 60,
    "softening": (100, "kpc"),
    "hubble_flow": False,
    "properties": "basic",
    "apertures": (300, "kpc"),
    "fields": {"heaviest": (("all", "particle_mass"), "max")},
    "include": "kinematics",
    "overdensities": "2500c",
    "save_particles": False,
    "periodic": False,
    "box_size": (11, "Mpccm/h"),
    "left_edge": (3, "Mpc"),
    "cosmology": Cosmology(hubble_constant=0.6, omega_matter=0.5, omega_lambda=0.5),
    "redshift": 0.2,
}
# These must not change it, or have tests of their own because they need more particles.
EXCUSED = {"baryons", "threads", "progress", "threshold", "max_shared", "density_contrast"}
EXCUSED |= {"gather_columns", "memory_limit", "scratch_dir", "substructure"}
EXCUSED |= {"bands", "stellar_population"}  # they need stars with ages


def fingerprint(halos):
    columns = [np.asarray(halos[name]).tobytes() for name in halos.columns]
    return columns, halos._table.members.ids is None


@pytest.mark.slow
def test_each_option_changes_the_result(method, tmp_path):
    mock = hf.mocks.universe(24, (12, "Mpccm/h"), seed=3)
    velocity = mock.particles.velocity.d
    velocity += np.random.default_rng(0).normal(0, 120, velocity.shape)  # near escape
    hot = mock._replace(particles=remake(mock, velocity=(velocity, "km/s")))
    types = {1: (slice(None), 0.9), 4: (slice(None, None, 5), 0.5)}
    ds = load(write_gadget(tmp_path / "snap.hdf5", hot, types))
    base = {} if method == "cwt2d" else {"unbind": True}
    values = OTHER_VALUES | {"unbind": "spherical" if method == "subhalos" else False}
    plain, unchanged = fingerprint(find(ds, method, **base)), []
    for name in FINDERS[method].options.keys() - EXCUSED:
        if method == "cwt2d" and name in ("unbind", "hubble_flow"):
            continue
        options = base | {name: values[name]}
        if name == "axis":
            options["unbind"] = False
        if name == "scales":
            options["n_scales"] = None
        if fingerprint(find(ds, method, **options)) == plain:
            unchanged.append(name)
    assert not unchanged


@pytest.mark.parametrize("option", [{"density_contrast": 5}, {"max_shared": 0.3}])
def test_the_options_for_substructure_change_a_galaxy(option):
    galaxy = hf.mocks.galaxy(30_000).particles
    assert member_sets(find(galaxy, "halo_optics", **option)) != member_sets(
        find(galaxy, "halo_optics")
    )


WRONG = [np.nan, -5, 0, np.inf, "nonsense", [], {}, 1j, True]
WRONG += [(1, "s"), (-1, "kpc"), (np.nan, "kpc"), (1, "furlongs")]
RIGHT_FOR = {
    "0": {"redshift", "axis", "density_threshold", "core_overdensity"},
    "inf": {"eps", "max_outlier_factor"},
    "'nonsense'": {"ptype", "features", "arm_length", "apertures", "scratch_dir"}  # names
    | {"bands", "stellar_population"},
    "[]": {"apertures", "include", "bands", "overdensities"},
    "{}": {"apertures", "fields", "stellar_population"},  # an empty table is refused when read
    "(-1, 'kpc')": {"left_edge"},
    "True": {"unbind", "hubble_flow", "save_particles", "progress", "periodic", "missing_mass"}
    | {"gather_columns", "baryons", "substructure"},
}


@pytest.mark.parametrize("name", FINDERS)
def test_wrong_types_units_and_ranges_are_refused_before_reading(name):
    accepted = []
    for option in FINDERS[name].options:
        for value in WRONG:
            if option not in RIGHT_FOR.get(repr(value), ()):
                try:
                    check_options(FINDERS[name], {option: value})
                    accepted.append((option, value))
                except (TypeError, ValueError) as error:
                    assert option in str(error), (option, value, error)
    assert not accepted
