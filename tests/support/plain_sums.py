"""Snapshots read by hand, in kpc, Msun, km/s, K and Gyr, and plain sums over their matter."""

import h5py
import numpy as np
from scipy.integrate import quad

KPC, MSUN, GYR = 3.0856775809623245e21, 1.98841586e33, 3.15576e16  # cgs
KELVIN = 1.6726e-24 / 1.380649e-16 * 1e10  # for 1 (km/s)^2 and a proton's mass
PREFIXES = {0: "gas", 1: "dark_matter", 4: "stellar"}


def lookback(a_then, a_now, h, omega_matter):
    """Gyr between two scale factors of a flat universe."""

    def step(a):
        return 1 / np.sqrt(omega_matter / a + (1 - omega_matter) * a * a)

    return np.array([quad(step, a, a_now)[0] for a in a_then]) * KPC / (1e4 * h) / GYR


def read_gadget(path, length=1.0, mass=1e10):
    """`length` and `mass` are the file's units in comoving kpc/h and Msun/h."""
    with h5py.File(path) as file:
        header, matter = dict(file["Header"].attrs), {}
        h, a = header["HubbleParam"], header["Time"]
        for number, prefix in PREFIXES.items():
            if group := file.get(f"PartType{number}"):
                x = group["Coordinates"][()].astype(float) * length * a / h
                m = group["Masses"][()] if "Masses" in group else header["MassTable"][number]
                matter[prefix] = {
                    "x": x,
                    "m": np.full(len(x), m, float) * mass / h,
                    "v": group["Velocities"][()].astype(float) * np.sqrt(a),
                    "ids": group["ParticleIDs"][()],
                }
        gas = file["PartType0"]
        mu = 1 / (2 * 0.76 / 1.008 + 3 * 0.24 / 4.003)  # ionized
        if "ElectronAbundance" in gas:
            mu = 4 / (1 + 3 * 0.76 + 4 * 0.76 * gas["ElectronAbundance"][()])
        matter["gas"]["T"] = 2 / 3 * KELVIN * mu * gas["InternalEnergy"][()]
        stored = {"u": "InternalEnergy", "rho": "Density", "ne": "ElectronAbundance"}
        stored["nh"] = "NeutralHydrogenAbundance"
        matter["gas"] |= {x: gas[y][()].astype(float) for x, y in stored.items() if y in gas}
        if "StarFormationRate" in gas:
            matter["gas"]["rate"] = gas["StarFormationRate"][()].astype(float)
    return matter, header["BoxSize"] * length * a / h


def read_swift(path):
    with h5py.File(path) as file:
        a, matter = file["Header"].attrs["Scale-factor"].item(), {}
        length, mass, time = (
            file["Units"].attrs[f"Unit {name} in cgs (U_{letter})"].item()
            for name, letter in (("length", "L"), ("mass", "M"), ("time", "t"))
        )
        for number in (0, 1):
            group = file[f"PartType{number}"]
            matter[PREFIXES[number]] = {
                "x": group["Coordinates"][()] * a * length / KPC,
                "m": group["Masses"][()].astype(float) * mass / MSUN,
                "v": group["Velocities"][()].astype(float) * length / time / 1e5,
                "ids": group["ParticleIDs"][()],
            }
        energy = file["PartType0/InternalEnergies"][()] * (length / time / 1e5 / a) ** 2
        hydrogen = file["HydroScheme"].attrs["Hydrogen mass fraction"].item()
        neutral, ionized = (
            2 / 3 * KELVIN * energy * 4 / each for each in (1 + 3 * hydrogen, 3 + 5 * hydrogen)
        )
        matter["gas"]["T"] = np.where(ionized > 1e4, ionized, np.minimum(neutral, 1e4))
        matter["gas"] |= {"u": energy, "rho": file["PartType0/Densities"][()].astype(float)}
        return matter, file["Header"].attrs["BoxSize"][0] * a * length / KPC


def _cells(ds, temperature):
    cells = ds.all_data()
    return {
        "x": np.column_stack([cells["index", axis].to_value("kpc") for axis in "xyz"]),
        "m": (cells["gas", "density"] * cells["index", "cell_volume"]).to_value("Msun"),
        "T": temperature(cells),
        "v": np.column_stack([cells["gas", f"velocity_{x}"].to_value("km/s") for x in "xyz"]),
        "u": 1.5 * (cells["gas", "pressure"] / cells["gas", "density"]).to_value("km**2/s**2"),
        "rho": cells["gas", "density"].d,
    }


def _split(particles, is_star):
    dark = {name: particles[name][~is_star] for name in ("x", "v", "m", "ids")}
    return {"dark_matter": dark, "stellar": {x: each[is_star] for x, each in particles.items()}}


def read_enzo(ds):
    """Particles come grid by grid, since yt's all_data drops those that have left their grids."""
    pieces = []
    for grid in ds.index.grids:
        with h5py.File(grid.filename) as file:
            if grid.NumberOfParticles:
                group = file[f"Grid{grid.id:08d}"]
                piece = {x: group[x][()] for x in group if group[x].ndim == 1}
                pieces.append(piece | {"m": piece["particle_mass"] * grid.dds.d.prod()})
    stored = {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}

    def vectors(name):
        return np.column_stack([stored[f"particle_{name}_{axis}"] for axis in "xyz"]).astype(float)

    age = ds.parameters["InitialTime"] - stored["creation_time"].astype(float)
    particles = {
        "x": vectors("position") * ds.length_unit.to_value("kpc"),
        "v": vectors("velocity") * ds.velocity_unit.to_value("km/s"),
        "m": stored["m"] * ds.mass_unit.to_value("Msun"),
        "ids": stored["particle_index"],
        "age": age * ds.time_unit.to_value("Gyr"),
        "Z": stored["metallicity_fraction"].astype(float),
    }
    matter = _split(particles, stored["particle_type"] == 2)
    gas = _cells(ds, lambda cells: cells["enzo", "Temperature"].d)
    return matter | {"gas": gas}, ds.domain_width[0].to_value("kpc")


def read_ramses(ds):
    every = ds.all_data()
    is_star = every["io", "particle_family"].d == 2
    particles = {
        "x": every["io", "particle_position"].to_value("kpc"),
        "v": every["io", "particle_velocity"].to_value("km/s"),
        "m": every["io", "particle_mass"].to_value("Msun"),
        "ids": every["io", "particle_identity"].d,
        "Z": every["io", "particle_metallicity"].d,
    }
    matter = _split(particles, is_star)
    # RAMSES's time is 0 at a = 1, and steps by H0 dt / a^2.
    omega, scales = ds.omega_matter, np.geomspace(0.02, 1, 4000)
    times = [-quad(lambda a: (omega * a**3 + (1 - omega) * a**6) ** -0.5, x, 1)[0] for x in scales]
    births = np.interp(every["io", "conformal_birth_time"].d[is_star], times, scales)
    a = 1 / (1 + ds.current_redshift)
    matter["stellar"]["age"] = lookback(births, a, ds.hubble_constant, omega)

    def temperature(cells):
        return KELVIN * (cells["gas", "pressure"] / cells["gas", "density"]).to_value("km**2/s**2")

    gas = _cells(ds, temperature) | {"Z": every["ramses", "Metallicity"].d}
    return matter | {"gas": gas}, ds.domain_width[0].to_value("kpc")


def offsets_from(center, position, box):
    return (position - center + box / 2) % box - box / 2


def _half_mass_radius(radius, mass):
    order = np.argsort(radius)
    at = np.flatnonzero(np.cumsum(mass[order]) > 0.5 * mass.sum() * (1 + 1e-11))[:1]
    return radius[order][[at[0], max(at[0] - 1, 0)]].mean() if len(at) else np.nan


def _motions(offset, velocity, mass):
    spin, dispersion, kappa = np.zeros(3), np.nan, np.nan
    if len(mass):
        velocity = velocity - np.average(velocity - velocity[0], 0, mass) - velocity[0]
        kinetic, spin = mass @ (velocity**2).sum(axis=1), mass @ np.cross(offset, velocity)
        dispersion = np.sqrt(kinetic / mass.sum())
    if spin.any():
        around = np.cross(spin, offset)
        length = np.linalg.norm(around, axis=1)
        speed = (around * velocity).sum(axis=1) / np.where(
            length > 1e-7 * length.max(), length, np.inf
        )
        kappa = mass @ np.maximum(speed, 0) ** 2 / kinetic
    spins = {f"stellar_angular_momentum_{axis}": spin[at] for at, axis in enumerate("xyz")}
    return spins | {"stellar_velocity_dispersion": dispersion, "kappa_corotation": kappa}


def plain_columns(matter, center, box):
    """Every column that some matter gives, which is all of one halo or sphere."""
    row = {}
    for prefix, part in matter.items():
        mass, offset = part["m"], offsets_from(center, part["x"], box)
        row |= {f"{prefix}_mass": mass.sum(), f"{prefix}_number": len(mass)}
        if prefix != "dark_matter":
            row[f"{prefix}_half_mass_radius"] = _half_mass_radius(np.hypot.reduce(offset, 1), mass)
        for name, words in (("T", "temperature"), ("Z", "metallicity"), ("age", "age")):
            if name in part:
                row[f"{prefix}_{words}"] = mass @ part[name] / mass.sum() if len(mass) else np.nan
        if prefix == "gas":
            row["cold_gas_mass"] = mass[(part["T"] < 1e5) | (part.get("rate", 0) > 0)].sum()
        if prefix == "stellar":
            row |= _motions(offset, part["v"], mass)
    if "rate" in matter.get("gas", ()):
        row["star_formation_rate"] = matter["gas"]["rate"].sum()
    elif "age" in (stars := matter.get("stellar", ())):
        row["star_formation_rate"] = stars.get("m0", stars["m"])[stars["age"] < 0.1].sum() / 1e8
    return row


def take(part, rows):
    return {name: values[rows] for name, values in part.items()}


def within(matter, center, radius, box):
    return {
        prefix: take(part, (offsets_from(center, part["x"], box) ** 2).sum(axis=1) < radius**2)
        for prefix, part in matter.items()
    }


def assert_columns(halos, rows, expected, ending=""):
    """Temperatures and ages allow for other physical constants, and for tables."""
    for name in expected[0]:
        values, theirs = halos[name + ending].d[rows], np.array([x[name] for x in expected])
        rtol = 2e-3 if name.endswith(("temperature", "age")) else 1e-5
        atol = 1e-6 * np.abs(theirs).max() if "angular" in name else 0
        atol = 1e-6 if name.endswith(("radius", "corotation")) else atol
        np.testing.assert_allclose(values, theirs, rtol, atol, err_msg=name + ending)
