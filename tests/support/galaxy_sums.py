"""The further groups of columns as plain sums, over matter that `plain_sums` has read."""

import numpy as np

from .plain_sums import GYR, KELVIN, KPC, MSUN, offsets_from, plain_columns

PER_YEAR = 1e5 / KPC * GYR / 1e9  # for 1 km/s over 1 kpc
COMPTON = 6.6524587e-25 / 8.1871058e-7 * MSUN * 1e10 / (1000 * KPC) ** 2  # for 1 Msun (km/s)^2


def half_radius(radius, mass):
    order = np.lexsort([mass, radius.round(5)])
    at = np.flatnonzero(np.cumsum(mass[order]) > 0.5 * mass.sum() * (1 + 1e-11))[:1]
    return radius[order][[at[0], max(at[0] - 1, 0)]].mean() if len(at) else np.nan


def mean(values, weights):
    return weights @ values / weights.sum() if weights.sum() else np.full(values.shape[1:], np.nan)


def vector(name, values):
    return {f"{name}_{axis}": values[at] for at, axis in enumerate("xyz")}


def shape(offset, mass):
    """The reduced inertia tensor, iterated in an ellipsoid whose longest axis stays fixed."""
    ratios, axes, metric = np.full(2, np.nan), np.full((3, 3), np.nan), np.eye(3)
    for step in range(100):
        squared = np.einsum("ni,ij,nj->n", offset, metric, offset)
        limit = (offset**2).sum(axis=1).max() if step else np.inf
        used = (squared > 1e-12) & (squared <= limit)
        if used.sum() < (10 if step else 3):
            break
        tensor = (offset[used].T * mass[used] / squared[used]) @ offset[used]
        values, axes = np.linalg.eigh(tensor)
        old, ratios = ratios, np.sqrt(np.maximum(values[1::-1], 0) / values[2])
        if (abs(ratios - old) < 1e-4).all() or ratios[1] < 1e-3:
            break
        metric = np.linalg.inv(tensor) * values[2]
    major, minor = (x * np.sign(x[np.abs(x).argmax()]) for x in (axes[:, 2], axes[:, 0]))
    ratios = dict(zip(("b_to_a", "c_to_a"), ratios, strict=True))
    return ratios | vector("major_axis", major) | vector("minor_axis", minor)


def _of_family(prefix, part, center, box, axis):
    mass, offset = part["m"], offsets_from(center, part["x"], box)
    across = [at for at in range(3) if at != axis]
    radius, bulk = np.linalg.norm(offset[:, across], axis=1), mean(part["v"], mass)
    speed = (part["v"] - bulk) * (len(mass) > 1)
    spin = mass @ np.cross(offset, speed)
    own = vector("center", (center + mean(offset, mass)) % box / 1000) | vector("velocity", bulk)
    own |= vector("angular_momentum", spin) | shape(offset, mass)
    along = speed if axis is None else speed[:, [axis]]
    own["velocity_dispersion"] = np.sqrt(mean((along**2).sum(axis=1), mass))
    own["half_mass_radius"] = half_radius(radius, mass)
    row = {f"{prefix}_{name}": value for name, value in own.items()}
    around = np.cross(spin, offset)
    length = np.linalg.norm(around, axis=1)
    turning = (around * speed).sum(axis=1) / np.where(
        length > 1e-7 * length.max(initial=0), length, np.inf
    )
    turning = turning if spin.any() else np.full(len(mass), np.nan)
    if prefix == "gas":
        kinetic = mean((speed**2).sum(axis=1), mass)
        row["gas_kappa_corotation"] = mean(np.maximum(turning, 0) ** 2, mass) / (kinetic or np.nan)
    elif prefix == "stellar":
        row["stellar_rotation_velocity"] = mean(turning, mass)
        row["disk_to_total"] = 1 - 2 * mean((turning < 0) + 0 * turning, mass)
    else:
        row["center_offset"] = np.linalg.norm(mean(offset, mass)[across])
        count = max((radius < radius.max(initial=0) / 10).sum(), min(100, (len(mass) + 1) // 2))
        core = np.argsort(radius)[:count]
        row["velocity_offset"] = np.linalg.norm(mean(speed[core], mass[core]))
    return row


def _abundance(part, element, weight):
    ratio = mean(part[element] / part["H"], part["m"] * part["H"]) * 1.008 / weight
    return 12 + np.log10(ratio)


def _of_gas(gas):
    mass, kelvin = gas["m"], gas["T"]
    is_forming = gas.get("rate", 0 * mass) > 0
    hot = mass * (kelvin >= 1e5) * ~is_forming
    pressure = 2 / 3 * gas["u"] * 0.88 / 1.7  # of ionized gas, over the density
    if "ne" in gas:
        pressure = gas["ne"] * gas.get("H", 0.76) * kelvin / KELVIN
    row = {
        "hot_gas_mass": hot.sum(),
        "hot_gas_temperature": mean(kelvin, hot),
        "spectroscopic_temperature": mean(kelvin, hot * gas["rho"] * kelvin**-0.75),
        "gas_thermal_energy": mass @ gas["u"],
        "compton_y": COMPTON * mass @ pressure,
    }
    if "rate" in gas:
        row["star_forming_gas_mass"] = mass @ is_forming
    if "nh" in gas:
        row["atomic_hydrogen_mass"] = mass @ (gas["nh"] * gas.get("H", 0.76))
    if "Z" in gas:
        row["gas_metal_mass"] = mass @ gas["Z"]
    if "Z" in gas and "rate" in gas:
        row["star_forming_gas_metallicity"] = mean(gas["Z"], mass * is_forming)
    return row | ({"gas_oxygen_abundance": _abundance(gas, "O", 15.999)} if "O" in gas else {})


def _of_stars(stars, now):
    row, born = {}, stars.get("m0", stars["m"])
    if "age" in stars:
        order = np.argsort(-stars["age"])
        for myr in (10, 100):
            row[f"star_formation_rate_{myr}myr"] = born @ (stars["age"] < myr / 1e3) / myr / 1e6
        for percent in (50, 90):
            is_past = np.cumsum(born[order]) >= born.sum() * (percent / 100 - 1e-10)
            ages = [*stars["age"][order][is_past], np.nan]
            row[f"stellar_formation_time_{percent}"] = now - ages[0]
    if "m0" in stars:
        row["initial_stellar_mass"] = born.sum()
    if "Z" in stars:
        row["stellar_metal_mass"] = stars["m"] @ stars["Z"]
    if "Fe" in stars:
        row["stellar_iron_abundance"] = _abundance(stars, "Fe", 55.845) - 7.5
    return row


def _of_black_holes(holes, center, box, axis):
    offset = np.delete(offsets_from(center, holes["x"], box), [] if axis is None else axis, 1)
    radius = np.linalg.norm(offset, axis=1)
    order = np.lexsort([radius, -holes["own"]])
    return {
        "black_hole_mass": holes["m"].sum(),
        "black_hole_number": len(order),
        "black_hole_subgrid_mass": holes["own"].sum(),
        "black_hole_accretion_rate": holes["rate"].sum(),
        "central_black_hole_mass": [*holes["own"][order], np.nan][0],
        "central_black_hole_offset": [*radius[order], np.nan][0],
    }


def galaxy_columns(matter, center, box, now, axis=None):
    """Every column but the flows and the substructure's, of all that one aperture holds."""
    matter = dict(matter)
    holes, row = matter.pop("black_hole", None), plain_columns(matter, center, box)
    for prefix, part in matter.items():
        row |= _of_family(prefix, part, center, box, axis)
    row |= _of_gas(matter["gas"]) if "gas" in matter else {}
    row |= _of_stars(matter["stellar"], now) if "stellar" in matter else {}
    return row | ({} if holes is None else _of_black_holes(holes, center, box, axis))


def flows(matter, center, velocity, radius, box):
    row = {}
    for name, prefix, sign, share in (
        ("gas_inflow_rate", "gas", -1, None),
        ("gas_outflow_rate", "gas", 1, None),
        ("metal_outflow_rate", "gas", 1, "Z"),
        ("dark_matter_inflow_rate", "dark_matter", -1, None),
    ):
        if share in (None, *(part := matter[prefix])):
            offset = offsets_from(center, part["x"], box)
            distance = np.linalg.norm(offset, axis=1)
            rows = abs(distance / radius - 1) < 0.05
            speed = sign * (offset * (part["v"] - velocity))[rows].sum(axis=1) / distance[rows]
            mass = (part["m"] * part.get(share, 1))[rows]
            row[name] = mass @ np.maximum(speed, 0) / (0.1 * radius) * PER_YEAR
    return row
