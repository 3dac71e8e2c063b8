"""Slow, plain versions of what the kernels compute."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from unyt import physical_constants

G = float(physical_constants.G.to_value("Mpc*km**2/s**2/Msun"))


def offsets(position, center, period=np.inf):
    offset = np.asarray(position, float) - center
    finite = np.where(np.isfinite(period), period, 0)
    return offset - finite * np.rint(offset / period)


def distances(position, center, period=np.inf):
    return np.linalg.norm(offsets(position, center, period), axis=-1)


def friend_groups(position, arms, period=np.inf, min_size=1):
    """Test every pair, and return the groups as sets of rows."""
    count = len(position)
    position = np.asarray(position, float)
    arms = np.broadcast_to(arms, count)
    links = [
        np.flatnonzero(distances(position[:row], position[row], period) <= arms[:row] + arms[row])
        for row in range(count)
    ]
    starts = np.repeat(np.arange(count), [len(each) for each in links])
    ends = np.concatenate([*links, np.empty(0, int)])
    graph = coo_matrix((np.ones(len(ends), bool), (starts, ends)), shape=(count, count))
    labels = connected_components(graph, directed=False)[1]
    groups = np.split(np.argsort(labels), np.cumsum(np.bincount(labels)))
    return {frozenset(rows.tolist()) for rows in groups if len(rows) >= min_size}


def depths(position, mass, softening, rows=None):
    """Minus the potential at each of the rows, for G = 1."""
    result = []
    for row in range(len(position)) if rows is None else rows:
        terms = mass / np.sqrt(((position - position[row]) ** 2).sum(axis=1) + softening**2)
        terms[row] = 0
        result.append(terms.sum())
    return np.array(result)


def spherical_depths(position, mass, softening):
    radii = distances(position, np.average(position, axis=0, weights=mass))
    terms = mass / np.hypot(np.maximum.outer(radii, radii), softening)
    np.fill_diagonal(terms, 0)
    return terms.sum(axis=1)


def bound_rows(position, velocity, mass, softening, hubble_rate=0.0, potential=depths):
    """The papers' rule: all unbound members leave at once."""
    rows = np.arange(len(position))
    while len(rows):
        motion = velocity[rows] + hubble_rate * position[rows]
        motion -= np.average(motion, axis=0, weights=mass[rows])
        stays = 0.5 * (motion**2).sum(axis=1) < G * potential(position[rows], mass[rows], softening)
        if stays.all():
            break
        rows = rows[stays]
    return rows


def gradually_bound_rows(position, velocity, mass, softening, hubble_rate, fewest=20):
    """Find each pass's frame with the least bound set aside; if all fails, start in the core's."""
    motion = velocity + hubble_rate * position

    def energies(rows, frame_rows, wells, velocity=None):
        center = np.average(position[frame_rows], axis=0, weights=mass[frame_rows])
        mean = np.average(motion[frame_rows], axis=0, weights=mass[frame_rows])
        frame = mean if velocity is None else velocity + hubble_rate * center
        return 0.5 * ((motion[rows] - frame) ** 2).sum(axis=1) - wells[rows]

    for starts_in_core in (False, True):
        rows, wells = np.arange(len(position)), np.zeros(len(position))
        while len(rows) >= fewest:
            wells[rows] = G * depths(position[rows], mass[rows], softening)
            if starts_in_core:
                core = np.argsort(-wells)[:fewest]
                middle = np.sort(velocity[core], axis=0)[fewest // 2]
                rows, starts_in_core = rows[energies(rows, core, wells, middle) < 0], False
                continue
            if (energies(rows, rows, wells) < 0).all():
                return rows
            frame_rows = rows
            while True:
                energy, most = energies(frame_rows, frame_rows, wells), 1 + len(frame_rows) // 20
                if (energy >= 0).sum() <= most or len(frame_rows) - most < fewest:
                    break
                frame_rows = frame_rows[np.argsort(energy)[:-most]]
            rows = rows[energies(rows, frame_rows, wells) < 0]
    return rows[:0]


def overdensity_sphere(radii, mass, density, particle_mass):
    """The mass and radius of the sphere, by walking the sorted profile from ten particles' size."""
    order = np.argsort(radii)
    enclosed = np.append(0, np.cumsum(mass[order]))
    reach = np.cbrt(enclosed / (4 / 3 * np.pi * density))
    inner, outer = np.append(0, radii[order]), np.append(radii[order], np.inf)
    crossings = np.flatnonzero((inner <= reach) & (reach < outer))
    first = np.cbrt(10 * particle_mass / (4 / 3 * np.pi * density))
    if reach[np.count_nonzero(radii <= first)] >= first:
        count = crossings[reach[crossings] >= first][0]
    else:
        count = crossings[reach[crossings] < first][-1]
    return enclosed[count], reach[count]


def likeliest_concentration(radii, mass):
    """Search the NFW likelihood of the particles within a radius of 1."""
    radii, mass = radii[radii <= 1], mass[radii <= 1]

    def cost(log_c):
        c = np.exp(log_c)
        return -mass @ np.log(c**2 / (1 + c * radii) ** 2 / (np.log1p(c) - c / (1 + c)))

    bounds, accuracy = np.log([0.01, 1e4]), {"xatol": 1e-9}
    best = np.exp(minimize_scalar(cost, bounds=bounds, method="bounded", options=accuracy).x)
    return best if len(radii) >= 10 and 0.1 < best < 1000 else np.nan


def rotation_peak(radii, mass, softening, fewest=1):
    """The greatest M(<r) / r for r beyond the softening, and that radius."""
    order = np.argsort(radii)
    softened = np.maximum(radii[order], softening)
    curve = np.cumsum(mass[order]) / softened
    curve[: min(fewest, len(curve)) - 1] = 0
    return curve.max(initial=0), softened[curve.argmax()] if len(curve) else softening


def axis_ratios(offset, mass):
    size, keep = np.linalg.norm(offset, axis=1).max(), np.linalg.norm(offset, axis=1) > 0
    offset, mass = offset[keep], mass[keep]
    ratios, axes, limit = np.ones(3), np.eye(3), np.inf
    for _ in range(100):
        squared = ((offset @ axes / ratios) ** 2).sum(axis=1)
        inside = squared <= limit
        if inside.sum() < 10:
            break
        values, axes = np.linalg.eigh((offset.T * (inside * mass / squared)) @ offset)
        previous, ratios = ratios, np.sqrt(values / values[2])
        if np.isfinite(limit) and np.abs(ratios - previous).max() < 1e-4:
            break
        limit = size**2
    return ratios[1], ratios[0]


def tinker_halos(position, mass, period, density, smoothing, softening, min_size, others=None):
    """The five steps, with no shortcut. Returns (members, mass, radius, center) for each halo."""
    all_position = position if others is None else np.vstack([position, others[0]])
    all_mass = mass if others is None else np.concatenate([mass, others[1]])
    smoothed = [mass[distances(position, each, period) <= smoothing].sum() for each in position]
    marked, found = np.zeros(len(position), bool), []

    def sphere(center, row):
        return overdensity_sphere(
            distances(all_position, center, period), all_mass, density, mass[row]
        )

    for row in np.argsort(-np.round(smoothed / mass.min(), 6), kind="stable"):
        if marked[row]:
            continue
        center = position[row].copy()
        outer = sphere(center, row)[1]
        radius = outer / 3
        while True:
            inside = None
            while not np.array_equal(inside, now := distances(position, center, period) <= radius):
                inside = now
                center += np.average(offsets(position[inside], center, period), 0, mass[inside])
            radius *= 0.99
            if inside.sum() <= 20 or radius < outer / 15:
                break
        total, outer = sphere(center, row)
        members = np.flatnonzero(distances(position, center, period) <= outer)
        marked[members] = True
        radii = distances(all_position, center, period)
        peak = rotation_peak(radii[radii <= outer], all_mass[radii <= outer], softening, 10)[0]
        found.append((peak if (radii <= outer).sum() > 1 else 0, members, total, outer, center))

    kept = []
    for _, *halo in sorted(found, key=lambda each: -np.float32(each[0])):
        apart = distances(np.reshape([other[3] for other in kept], (-1, 3)), halo[3], period)
        if (
            len(halo[0]) >= min_size
            and (apart > np.maximum([other[2] for other in kept], halo[2])).all()
        ):
            kept.append(halo)
    return kept
