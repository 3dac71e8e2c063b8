"""Apertures, members and profiles on each code's output, against plain sums."""

from functools import cache

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support import plain_sums as plain
from tests.support.helpers import AREPO, ENZO, GIZMO, RAMSES, SWIFT

CODES = pytest.mark.parametrize("name", [ENZO, RAMSES, GIZMO, SWIFT, AREPO])


@pytest.fixture(scope="module")
def case(data, snapshot):
    readers = {
        ENZO: lambda: plain.read_enzo(snapshot(ENZO)),
        RAMSES: lambda: plain.read_ramses(snapshot(RAMSES)),
        GIZMO: lambda: plain.read_gadget(data / GIZMO, *gadget_units(data / GIZMO)),
        SWIFT: lambda: plain.read_swift(data / SWIFT),
        AREPO: lambda: plain.read_gadget(data / AREPO, *gadget_units(data / AREPO)),
    }
    return cache(lambda x: (snapshot(x), hf.find_halos(snapshot(x), "fast_fof"), *readers[x]()))


def gadget_units(path):
    """These codes' Sun weighs 1.989e33 g, and their kpc is 3.085678e21 cm."""
    with h5py.File(path) as file:
        header = file["Header"].attrs
        if "UnitLength_in_cm" in header:
            return header["UnitLength_in_cm"] / 3.085678e21, header["UnitMass_in_g"] / 1.989e33
        h = header["HubbleParam"]
        length, mass = header["UnitLength_In_CGS"], header["UnitMass_In_CGS"]
        return h * length / 3.085678e21, h * mass / 1.989e33


@CODES
def test_apertures(name, case):
    ds, halos, matter, box = case(name)
    wide = {"r200c": "r200c", "wide": (0.3 * box, "kpc")}  # these overlap and wrap
    measured, rows = hf.measure(ds, halos, wide), np.r_[0:6, 6 : len(halos) : 9]
    centers = halos["potential_minimum"].to_value("kpc")
    for ending, radii in (("_r200c", halos["r200c"].d), ("_wide", np.full(len(halos), 0.3 * box))):
        chosen = [row for row in rows[: 3 if ending == "_wide" else None] if radii[row] > 0]
        expected = [
            plain.plain_columns(plain.within(matter, centers[x], radii[x], box), centers[x], box)
            for x in chosen
        ]
        new = {x.removesuffix(ending) for x in set(measured.columns) if x.endswith(ending)}
        assert new == set(expected[0])
        plain.assert_columns(measured, chosen, expected, ending)
    total = sum(measured[f"{prefix}_mass_r200c"].d for prefix in matter)
    is_host = ~halos["spheres_count_members_only"]
    assert is_host.mean() > 0.8
    np.testing.assert_allclose(total[is_host], halos["m200c"].d[is_host], 1e-9)
    np.testing.assert_allclose(measured["dark_matter_mass"].d, halos["particle_mass"].d, 1e-6)
    assert "gas_mass" not in measured
    assert "dark_matter_mass" not in halos


@CODES
def test_profiles(name, case):
    ds, halos, matter, box = case(name)
    halos, gas, edges = halos[:5], matter["gas"], [0, 0.1, 0.5, 1, 2.5]
    masses = hf.radial_profiles(ds, halos, ("gas", "mass"), bins=edges)
    means = hf.radial_profiles(ds, halos, ("gas", "x"), ("gas", "mass"), bins=edges)
    dark = hf.radial_profiles(ds, halos, ("dark_matter", "particle_mass"), bins=edges)
    for row, center in enumerate(halos["potential_minimum"].to_value("kpc")):
        shells = halos["r200c"].d[row] * np.array(edges)
        radius = np.hypot.reduce(plain.offsets_from(center, gas["x"], box), 1)
        mass = np.histogram(radius, shells, weights=gas["m"])[0]
        moment = np.histogram(radius, shells, weights=gas["m"] * gas["x"][:, 0])[0]
        np.testing.assert_allclose(masses.edges[row].d, shells)
        assert np.array_equal(masses.count[row], np.histogram(radius, shells)[0])
        np.testing.assert_allclose(masses.value[row].to_value("Msun"), mass, 1e-5)
        expected = moment / np.where(mass > 0, mass, np.nan)
        np.testing.assert_allclose(means.value[row].to_value("kpc"), expected, 1e-5)
        radius = np.hypot.reduce(plain.offsets_from(center, matter["dark_matter"]["x"], box), 1)
        assert np.array_equal(dark.count[row], np.histogram(radius, shells)[0])


def test_ramses_largest_halo(case):
    """The answers are from a separate reader of the Fortran records."""
    ds, halos, *_ = case(RAMSES)
    halos = hf.measure(ds, halos[:1], "r200c")
    for prefix, mass in (("dark_matter", 6.9537e11), ("gas", 9.180e10), ("stellar", 3.284e10)):
        assert halos[f"{prefix}_mass_r200c"].d == pytest.approx(mass, rel=1e-4)
    assert "100 Myr" in halos.options["star_formation_rate_from"]
    assert "T / mu" in halos.options["gas_temperature_from"]


def test_arepos_so_masses(data, galaxies):
    with h5py.File(data / "arepo_stars/fof_subhalo_tab_006.hdf5") as file:
        masses = file["Group/Group_MassType_Crit200"][:5] * 1e10 / 0.6774
        places = file["Group/GroupPos"][:5]
    centrals = galaxies[galaxies["is_central"]]
    centers = centrals["potential_minimum"].to_value("code_length")
    # AREPO sorts by the group's size, and we by the central's mass.
    rows = np.linalg.norm(centers - places[:, None], axis=2).argmin(axis=1)
    assert centrals["stellar_mass_r200c"].d[rows] == pytest.approx(masses[:, 4], rel=0.01)
    assert centrals["dark_matter_mass_r200c"].d[rows] == pytest.approx(masses[:, 1], rel=0.02)


def test_members_of_galaxies(case, galaxies):
    ds, _, matter, box = case(AREPO)
    centers, expected = galaxies["potential_minimum"].to_value("kpc"), []
    families = {"gas": "gas", "dark_matter": "dark_matter", "stellar": "stars"}
    for row in range(15):
        ids = {prefix: galaxies.member_ids(row, family=x) for prefix, x in families.items()}
        own = {x: plain.take(part, np.isin(part["ids"], ids[x])) for x, part in matter.items()}
        expected.append(plain.plain_columns(own, centers[row], box))
    plain.assert_columns(galaxies, slice(15), expected)
    fields = {
        "rate": (("gas", "star_formation_rate"), "sum"),
        "everything": (("all", "particle_mass"), "sum"),
        "stars": (("stars", "particle_ones"), "sum"),
    }
    again = hf.measure(ds, galaxies, fields=fields)
    assert again["rate"].to_value("Msun/yr") == pytest.approx(galaxies["star_formation_rate"].d)
    assert again["everything"].to_value("Msun") == pytest.approx(galaxies["particle_mass"].d)
    assert np.array_equal(again["stars"].d, galaxies["stellar_number"].d)


def test_stars_as_the_members_where_families_share_ids(case):
    ds, _, matter, box = case(RAMSES)
    halos, stars = hf.measure(ds, hf.find_halos(ds, "fast_fof", ptype="star")), matter["stellar"]
    expected = [
        plain.plain_columns(
            {"stellar": plain.take(stars, np.isin(stars["ids"], halo.member_ids))},
            halo["potential_minimum"].to_value("kpc"),
            box,
        )
        for halo in halos
    ]
    plain.assert_columns(halos, slice(None), expected)
    assert "dark_matter_mass" not in halos


def test_fields_of_member_cells(snapshot, tmp_path):
    ds = snapshot(ENZO)
    fields = {"cells": (("gas", "mass"), "sum"), "all": (("io", "particle_mass"), "sum")}
    halos = hf.find_halos(ds, "fast_fof", baryons=True, fields=fields)
    assert halos["cells"].to_value("Msun") == pytest.approx(halos["gas_mass"].d, rel=1e-6)
    total = (halos["cells"] + halos["all"]).to_value("Msun")
    assert total == pytest.approx(halos["particle_mass"].d, rel=1e-6)
    loaded = hf.load_catalog(halos.save(tmp_path))
    later = hf.measure(ds, loaded, fields={"later": fields["cells"]})["later"]
    assert later.to_value("Msun") == pytest.approx(halos["gas_mass"].d, rel=1e-6)


def test_derived_fields_that_need_neighboring_cells(case):
    ds, halos, *_ = case(ENZO)
    field = "gas", "velocity_divergence"
    measured = hf.measure(ds, halos[1:2], (2, "Mpc"), {"least": (field, "min")})
    sphere = ds.sphere(ds.arr(halos["potential_minimum"][1].d, "Mpc"), (2, "Mpc"))
    expected = sphere[field].min().to_value("1/s")
    assert measured["least_2000kpc"].to_value("1/s") == pytest.approx(expected, rel=1e-9, abs=0)


def test_spheres_reach_beyond_a_selected_part(case):
    ds, whole, matter, box = case(GIZMO)
    part = whole[0].sphere(ds, "r500c")
    halos = hf.find_halos(part, "fast_fof", apertures=(3, "Mpc"))
    center = halos["potential_minimum"].to_value("kpc")[0]
    expected = plain.plain_columns(plain.within(matter, center, 3000, box), center, box)
    plain.assert_columns(halos, [0], [expected], "_3000kpc")
