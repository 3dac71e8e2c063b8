"""Every further column, in spheres, cylinders and members of each code, against plain sums."""

import re
from functools import cache

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.measuring.test_real_output import gadget_units
from tests.support import galaxy_sums as sums
from tests.support import plain_sums as plain
from tests.support.helpers import AREPO, ENZO, GIZMO, RAMSES, SWIFT
from tests.support.snapshot_edits import edited, like_the_dark_matter, set_type

ENRICHED = "AREPO with the arrays of IllustrisTNG"
FAMILIES = {
    "gas": "gas",
    "dark_matter": "dark_matter",
    "stellar": "stars",
    "black_hole": "black_holes",
}
APERTURES = {
    "ball": hf.Aperture("virial_radius", factor=0.8),
    "bound": hf.Aperture("virial_radius", factor=0.6, members=True),
    "tube": hf.Aperture("virial_radius", factor=0.7, axis="y"),
    "slab": hf.Aperture("virial_radius", axis="x", depth=(150, "kpc")),
    "image": hf.Aperture("dark_matter_half_mass_radius", factor=2, members=True, axis="z"),
}


def enriched(data, folder):
    """Give AREPO's gas and stars elements and births, and add black holes."""
    rng = np.random.default_rng(5)
    with edited(data, AREPO, folder) as (path, file):
        holes = like_the_dark_matter(file, slice(0, 9000, 60), 0.002)
        holes["BH_Mass"] = rng.choice([1e-4, 3e-4, 1e-3], 150)
        set_type(file, 5, holes | {"BH_Mdot": rng.uniform(0, 1e-3, 150)})
        for group in (file["PartType0"], stars := file["PartType4"]):
            elements = rng.uniform(1e-4, 4e-3, (len(group["Masses"]), 10))
            elements[:, :2] += 0.72, 0.25
            group["GFM_Metals"], group["GFM_Metallicity"] = elements, elements[:, 2:].sum(axis=1)
        stars["GFM_InitialMass"] = stars["Masses"][()] * rng.uniform(1, 1.6, len(elements))
        stars["GFM_StellarFormationTime"] = 0.5 - 0.4 * rng.uniform(size=len(elements)) ** 3
    # yt takes the stated units, now that it knows the file for AREPO's.
    length, mass = 3.085678e21 / plain.KPC, 1.989e43 / plain.MSUN
    matter, box = plain.read_gadget(path, length, mass)
    with h5py.File(path) as file:
        h, unit = file["Header"].attrs["HubbleParam"], mass / 0.6774
        for prefix, number in (("gas", 0), ("stellar", 4)):
            group = file[f"PartType{number}"]
            matter[prefix] |= dict(
                zip(("H", "O", "Fe"), group["GFM_Metals"][()].T[::4], strict=True)
            )
            matter[prefix]["Z"] = group["GFM_Metallicity"][()]
        births = group["GFM_StellarFormationTime"][()]
        matter["stellar"]["age"] = plain.lookback(births, file["Header"].attrs["Time"], h, 0.3089)
        matter["stellar"]["m0"] = group["GFM_InitialMass"][()] * unit
        holes = {name: each[()].astype(float) for name, each in file["PartType5"].items()}
        matter["black_hole"] = {
            "x": holes["Coordinates"] * length * file["Header"].attrs["Time"] / h,
            "m": holes["Masses"] * unit,
            "own": holes["BH_Mass"] * unit,
            "rate": holes["BH_Mdot"] * 10.227,  # 1e10 Msun over 0.978 Gyr
            "ids": file["PartType5/ParticleIDs"][()],
        }
    return path, matter, box


@pytest.fixture(scope="module")
def case(data, tmp_path_factory):
    @cache
    def case(name):
        folder = tmp_path_factory.mktemp("galaxies")
        if name == ENRICHED:
            path, *read = enriched(data, folder)
            ds = hf.load_snapshot(path)
        elif name in (ENZO, RAMSES):
            ds = hf.load_snapshot(data / name)
            read = (plain.read_enzo if name == ENZO else plain.read_ramses)(ds)
        else:
            ds = hf.load_snapshot(path := data / name)
            is_swift = name == SWIFT
            read = (
                plain.read_swift(path) if is_swift else plain.read_gadget(path, *gadget_units(path))
            )
        loaded = hf.load_catalog(hf.find_halos(ds, "subhalos").save(folder))
        return ds, hf.measure(ds, loaded, APERTURES, include="all"), *read

    return case


def labels_of(ds, halos, matter):
    if "ids" not in matter["gas"]:
        (key,) = hf.add_halo_field(ds, halos, family="gas")
        cells = ds.all_data()[key].d.astype(int)
        masses = np.bincount(cells + 1, matter["gas"]["m"], len(halos) + 1)[1:]
        assert masses == pytest.approx(halos["gas_mass"].d, rel=1e-5)
    return {
        prefix: halos.labels_for(part["ids"], family=FAMILIES[prefix]) if "ids" in part else cells
        for prefix, part in matter.items()
    }


def inside(part, halo, aperture, box):
    offset = plain.offsets_from(halo["potential_minimum"].to_value("kpc"), part["x"], box)
    radius = aperture.factor * float(halo[aperture.radius])
    if aperture.axis is None:
        return np.linalg.norm(offset, axis=1) < radius
    depth = aperture.depth[0] if aperture.depth else np.inf if aperture.members else 2 * radius
    axis = "xyz".index(aperture.axis)
    across = np.linalg.norm(np.delete(offset, axis, 1), axis=1)
    return (across < radius) & (abs(offset[:, axis]) <= depth / 2)


def compare(halos, rows, expected, ending):
    """Temperatures and times allow for other constants and tables, and shapes for iterating."""
    for name in expected[0]:
        ours, theirs = halos[name + ending].d[rows], np.array([x[name] for x in expected], float)
        rtol = 2e-3 if re.search("temperature|_age|_time_|compton|accretion", name) else 1e-4
        atol = 1e-5 * np.abs(np.nan_to_num(theirs)).max()
        if re.search("_to_a|_axis_", name):  # of a few cells, two axes may be equal
            prefix = re.match("dark_matter|gas|stellar", name)[0]
            is_many = halos[f"{prefix}_number{ending}"].d[rows] >= 30
            ours, theirs, atol = ours[is_many], theirs[is_many], 5e-3
        np.testing.assert_allclose(ours, theirs, rtol, atol, err_msg=name + ending)


@pytest.mark.parametrize("name", [ENZO, RAMSES, GIZMO, SWIFT, AREPO, ENRICHED])
def test_every_column_in_every_aperture(name, case):
    ds, halos, matter, box = case(name)
    labels, now = labels_of(ds, halos, matter), halos.cosmology.t_from_z(halos.redshift)
    rows = [0, 1, 4, len(halos) - 1, *np.flatnonzero(~halos["is_central"])[:2]]
    parents = halos["parent_identifier"].d
    for suffix, aperture in {"": None, **APERTURES}.items():
        expected, ending = [], suffix and f"_{suffix}"
        for row in rows:
            halo, counts_members = halos[row], aperture is None or aperture.members
            pool = {
                prefix: plain.take(part, labels[prefix] == row) if counts_members else part
                for prefix, part in matter.items()
            }
            held = {
                prefix: plain.take(part, inside(part, halo, aperture, box)) if aperture else part
                for prefix, part in pool.items()
            }
            center = halo["potential_minimum"].to_value("kpc")
            axis = "xyz".index(aperture.axis) if aperture and aperture.axis else None
            columns = sums.galaxy_columns(held, center, box, float(now.to("Gyr")), axis)
            if aperture and axis is None:
                radius = aperture.factor * float(halo[aperture.radius])
                columns |= sums.flows(pool, center, halo.velocity.d, radius, box)
            below = np.flatnonzero(parents == row)
            for _ in range(int(halos["level"].max())):
                below = np.union1d(below, np.flatnonzero(np.isin(parents, below)))
            parts = [plain.take(x, np.isin(labels[prefix], below)) for prefix, x in matter.items()]
            part = sum(
                x["m"][inside(x, halo, aperture, box) if aperture else ...].sum() for x in parts
            )
            whole = sum(each["m"].sum() for each in held.values()) + part * counts_members
            expected.append(columns | {"substructure_fraction": part / whole})
        if suffix:
            new = {x.removesuffix(ending) for x in halos.columns if x.endswith(ending)}
            assert new == set(expected[0])
        compare(halos, rows, expected, ending)


def test_masses_within_twice_the_stellar_radius_are_subfinds(data):
    ds = hf.load_snapshot(data / AREPO)
    subs = hf.load_catalog(data / "arepo_stars/fof_subhalo_tab_006.hdf5", source=ds)
    twice = hf.Aperture("stellar_half_mass_radius", factor=2, members=True)
    subs = hf.measure(ds, subs, {"twice": twice})
    galaxies = subs[subs["stellar_number"] >= 20]
    with h5py.File(data / "arepo_stars/fof_subhalo_tab_006.hdf5") as file:
        theirs = file["Subhalo/SubhaloMassInRadType"][()][galaxies["native_identifier"].d]
    assert len(galaxies) == 12
    for prefix, number in (("gas", 0), ("dark_matter", 1), ("stellar", 4)):
        ours, masses = galaxies[f"{prefix}_mass_twice"].to_value("1e10*Msun/h"), theirs[:, number]
        errors = abs(ours[masses > 0] / masses[masses > 0] - 1)
        assert np.median(errors) < 0.02


@pytest.mark.parametrize("name", [RAMSES, ENRICHED])
def test_particles_histories_and_profiles_agree_with_plain_sums(name, case):
    ds, halos, matter, box = case(name)
    halos, stars, gas = halos[:4], matter["stellar"], matter["gas"]
    labels = labels_of(ds, halos, matter)
    histories = hf.star_formation_histories(ds, halos, 7)
    how = {"bins": [0, 0.2, 0.5, 1], "scale": "virial_radius", "members": True, "axis": "z"}
    kinds = "radial", "tangential", "rotation"
    profiles = [hf.radial_profiles(ds, halos, ("gas", f"{x}_velocity"), **how) for x in kinds]
    for row, (halo, own) in enumerate(hf.iter_particles(ds, halos, "stars", ["ids", "age"])):
        assert halo == halos[row]
        center, theirs = (
            halo["potential_minimum"].to_value("kpc"),
            plain.take(stars, labels["stellar"] == row),
        )
        order, theirs = np.argsort(own["ids"]), plain.take(theirs, np.argsort(theirs["ids"]))
        assert np.array_equal(own["ids"][order], theirs["ids"])
        offsets = plain.offsets_from(center, theirs["x"], box)
        assert own["position"].to_value("kpc")[order] == pytest.approx(offsets, abs=1e-2)
        assert own["velocity"].d[order] == pytest.approx(theirs["v"] - halo.velocity.d, abs=1e-2)
        assert own["mass"].to_value("Msun")[order] == pytest.approx(theirs["m"], rel=1e-5)
        edges = histories.edges.to_value("Gyr")
        born = np.histogram(
            edges[-1] - own["age"].d[order], edges, weights=theirs.get("m0", theirs["m"])
        )
        assert histories.rate[row].to_value("Msun/Gyr") == pytest.approx(
            born[0] / np.diff(edges), rel=1e-4
        )

        cells, spin = plain.take(gas, labels["gas"] == row), halo["stellar_angular_momentum"].d
        offset, speed = plain.offsets_from(center, cells["x"], box), cells["v"] - halo.velocity.d
        outward, around = (
            x / np.linalg.norm(x, axis=1)[:, None].clip(1e-6)
            for x in (offset, np.cross(spin / np.linalg.norm(spin), offset))
        )
        radial = (outward * speed).sum(axis=1)
        speeds = radial, np.sqrt((speed**2).sum(axis=1) - radial**2), (around * speed).sum(axis=1)
        for profile, values in zip(profiles, speeds, strict=True):
            rings = np.hypot(*offset.T[:2]), profile.edges[row].d
            moment, mass = (np.histogram(*rings, weights=cells["m"] * x)[0] for x in (values, 1))
            assert profile.value[row].to_value("km/s") == pytest.approx(moment / mass, abs=0.05)


@pytest.mark.parametrize("name", [ENZO, RAMSES, GIZMO, SWIFT, AREPO])
def test_each_family_as_fields_and_filters_of_yt(name, case, warned):
    ds, halos, *_ = case(name)
    (key, *_), every = hf.add_halo_field(ds, halos, "gas_halo", family="gas"), ds.all_data()
    if name in (ENZO, RAMSES):
        own = every.cut_region(["obj['gas', 'gas_halo'] == 1"])["gas", "mass"]
        with pytest.raises(ValueError, match=r"grid cells.*cut_region"):
            hf.add_halo_filter(ds, halos, 1, family="gas")
    else:
        own = every[hf.add_halo_filter(ds, halos, 1, family="gas"), "particle_mass"]
        assert np.array_equal(every[key], every["gas", "gas_halo"])
    assert np.count_nonzero(every[key].d == 1) == len(own) == halos["gas_number"][1]
    assert own.sum().to_value("Msun") == pytest.approx(halos["gas_mass"].d[1], rel=1e-5)
    if "stellar_mass" in halos:
        stars = every[hf.add_halo_filter(ds, halos, 0, family="stars"), "particle_mass"]
        assert stars.sum().to_value("Msun") == pytest.approx(halos["stellar_mass"].d[0], rel=1e-5)
        (key,) = hf.add_halo_field(ds, halos, "star_halo", family="stars")
        assert np.count_nonzero(every[key].d >= 0) == halos["stellar_number"].sum()
    hf.add_halo_filter(ds, halos, 2, family="dark_matter")
    assert not any("leaves out the" in each for each in warned)
    hf.add_halo_filter(ds, halos, 2)
    assert re.search('halo_2 holds only.*leaves out the .*gas.*family="', warned[-1])


@pytest.mark.parametrize("name", [ENZO, GIZMO])
def test_a_sphere_in_the_rest_frame(name, case):
    ds, measured, *_ = case(name)
    prefix = "stellar" if name == ENZO else "gas"
    row = int(measured[f"{prefix}_number"].argmax())
    halo = hf.find_halos(ds, "subhalos")[row]  # whose gas has no column of its spin
    sphere, spin = halo.sphere(ds, rest_frame=True), measured[row][f"{prefix}_angular_momentum"].d
    assert sphere.get_field_parameter("normal").d == pytest.approx(spin / np.linalg.norm(spin))
    moving = sphere["gas", "velocity_x"] - sphere["gas", "relative_velocity_x"]
    assert moving.to_value("km/s") == pytest.approx(halo.velocity.d[0], rel=1e-5)


def test_cells_are_saved_compactly(case, tmp_path):
    with h5py.File(case(RAMSES)[1].save(tmp_path)) as file:
        ids = file["attached/gas/ids"]
        assert ids.id.get_storage_size() < 2 * len(ids)
