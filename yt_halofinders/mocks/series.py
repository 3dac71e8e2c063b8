"""A series of snapshots whose merger tree is known."""

import os
from typing import NamedTuple

import numpy as np

from ..cosmology.box import minimum_image
from ..cosmology.epoch import sphere_radius
from ..io.catalogs.atomic_write import prepare_folder
from ..model.particles import Particles
from .sampling import Mock, epoch_of, nfw_truth, sample_nfw
from .snapshot import write_snapshot

_SIDE, _BOX = 32, 12.0  # particles, and comoving Mpc
_REDSHIFTS = (20.0, *(1 / np.linspace(0.5, 1, 11) - 1))
_NFW_CONCENTRATION = 6.0


class _Script(NamedTuple):
    """One halo's life. Values are given at some snapshots, and interpolated between them."""

    sizes: dict[int, int]  # it exists from the first of these to the last
    path: dict[int, tuple[float, float, float]]  # comoving Mpc, from its host if it has one
    host: int = -1  # which gets what it loses
    inside: range = range(0)  # the snapshots in which it lies within its host


# fmt: off
_SCRIPTS = (
    _Script({1: 1500, 11: 3000}, {1: (11.6, 3, 6), 11: (12.2, 3.3, 6)}),
    _Script({1: 700, 3: 900, 5: 700}, {1: (2.4, 1, 0), 3: (1.25, .4, 0), 4: (.3, .1, 0),
                                       5: (-.1, .15, 0)}, 0, range(4, 6)),
    _Script({1: 100, 6: 160, 8: 100}, {1: (0, .5, 2.8), 6: (0, .2, 1.05), 7: (0, .1, .35),
                                       8: (0, -.1, -.15)}, 0, range(7, 9)),
    _Script({1: 300, 6: 500, 11: 250}, {1: (-2.6, -1.4, 0), 6: (-1.1, -.5, 0), 7: (-.4, -.15, 0),
                                        8: (0, 0, 0), 9: (.33, .12, 0), 10: (.42, .25, 0),
                                        11: (.3, .3, 0)}, 0, range(7, 12)),
    _Script({1: 800, 11: 1400}, {1: (6, 8.5, 5), 11: (6.3, 8.3, 5)}),
    _Script({1: 220, 4: 260, 7: 240, 11: 280}, {1: (-2.6, .2, 0), 4: (-1.05, .2, 0),
                                                5: (-.25, .2, 0), 6: (.25, .15, 0),
                                                7: (1, 0, 0), 11: (3, -.4, 0)}, 4, range(5, 7)),
    *(_Script({1 + at % 4: 40, 11: 400 - 28 * at},
              {1: (1.5 + 3 * (at % 4), 2 + 4 * (at // 4), 1.5 + 8.5 * (at % 2))})
      for at in range(12)),
)
# fmt: on


def _size(script: _Script, step: int) -> int:
    return round(np.interp(step, list(script.sizes), list(script.sizes.values()), 0, 0))


def _center(script: _Script, step: float) -> np.ndarray:
    points = np.array(list(script.path.values()))
    center = np.array([np.interp(step, list(script.path), each) for each in points.T])
    return center if script.host < 0 else center + _center(_SCRIPTS[script.host], step)


def _reserves(lattice: np.ndarray) -> list[list[int]]:
    """Give each halo the nearest of the points that are left, enough for all its growth."""
    is_free, reserves = np.ones(len(lattice), bool), []
    for script in _SCRIPTS:
        growth = np.diff([_size(script, step) for step in range(len(_REDSHIFTS))])
        distances = np.linalg.norm(minimum_image(lattice - _center(script, 1), _BOX), axis=1)
        rows = np.argsort(np.where(is_free, distances, np.inf), kind="stable")
        reserves.append(rows[: growth[growth > 0].sum()].tolist())
        is_free[reserves[-1]] = False
    return reserves


def _advance(
    members: list[list[int]], reserves: list[list[int]], step: int, rng: np.random.Generator
) -> None:
    """Accrete, strip and merge. Members are listed from the center out."""
    for script, own, reserve in zip(_SCRIPTS, members, reserves, strict=True):
        change = _size(script, step) - _size(script, step - 1)
        own += [reserve.pop(0) for _ in range(change)]
        if change < 0:
            host, lost = members[script.host], own[change:]
            del own[change:]
            ranks = np.append(np.arange(len(host)), rng.uniform(0.1, 1, len(lost)) * len(host))
            host[:] = np.append(host, lost)[np.argsort(ranks, kind="stable")].tolist()


def merger_series(seed: int = 0) -> list[Mock]:
    """Make 12 snapshots of 32^3 particles in a periodic box of 12 comoving Mpc.

    The first, at z = 20, is a shaken lattice with no halos. The others run from z = 1 to 0. Their
    NFW halos follow set paths rather than gravity, and keep their innermost particles.

    ======= ==================================================================================
    Label   Life
    ======= ==================================================================================
    0       The largest halo, which crosses a face of the box
    1       Falls into 0 in snapshot 4, and has merged in 6: a major merger
    2       Falls into 0 in snapshot 7, and has merged in 9: a minor merger
    3       Falls into 0 in snapshot 7, passes through its center in 8, and survives
    4       The second largest halo
    5       A fly-by: it is within 4 in snapshots 5 and 6, and then leaves
    6 to 17 Halos that only grow
    ======= ==================================================================================

    Parameters
    ----------
    seed : int

    Returns
    -------
    list of Mock
        From early to late. A label is the same halo in each. One that does not exist has a true
        `particle_number` of 0.
    """
    rng, count = np.random.default_rng(seed), _SIDE**3
    lattice = (np.indices((_SIDE,) * 3).reshape(3, -1).T + 0.5) * _BOX / _SIDE
    lattice += rng.uniform(-0.3, 0.3, lattice.shape) * _BOX / _SIDE
    cosmology = epoch_of(0, None).require_cosmology("A series")
    mass = epoch_of(0, cosmology).mean_density * _BOX**3 / count
    times = cosmology.t_from_z(np.array(_REDSHIFTS)).to_value("Mpc*s/km")
    members, reserves, series = [list[int]() for _ in _SCRIPTS], _reserves(lattice), []
    for step, redshift in enumerate(_REDSHIFTS):
        epoch, scale = epoch_of(redshift, cosmology), 1 / (1 + redshift)
        _advance(members, reserves, step, rng)
        position, velocity, labels = scale * lattice, np.zeros((count, 3)), np.full(count, -1)
        centers = scale * np.array([_center(each, step) for each in _SCRIPTS])
        for label, rows in enumerate(members):
            if not rows:
                continue
            radius = sphere_radius(len(rows) * mass, 200 * epoch.critical_density)
            offsets, motions = sample_nfw(
                rng, len(rows), len(rows) * mass, radius, _NFW_CONCENTRATION
            )
            outward = np.argsort(np.linalg.norm(offsets, axis=1))
            travel = _center(_SCRIPTS[label], step + 0.5) - _center(_SCRIPTS[label], step - 0.5)
            bulk = scale * travel / np.diff(times)[max(step - 1, 1)]
            position[rows], labels[rows] = centers[label] + offsets[outward], label
            velocity[rows] = bulk + (motions - epoch.hubble_rate * offsets)[outward]
        particles = Particles(
            (position % (scale * _BOX), "Mpc"),
            (mass, "Msun"),
            (velocity, "km/s"),
            np.arange(count) + 1,
            (scale * _BOX, "Mpc"),
            redshift,
            cosmology,
        )
        sizes = np.array([len(each) for each in members])
        truth = nfw_truth(
            epoch,
            np.where(sizes, sizes * mass, np.nan),
            np.full(len(sizes), _NFW_CONCENTRATION),
            centers % (scale * _BOX),
            particle_number=sizes,
            parent_identifier=np.array([x.host if step in x.inside else -1 for x in _SCRIPTS]),
        )
        series.append(Mock(particles, labels, truth))
    return series


def write_series(folder: str | os.PathLike[str], seed: int = 0) -> list[str]:
    """Write `merger_series` as GADGET HDF5 snapshots, named like snapshot_000.hdf5.

    Parameters
    ----------
    folder : path
        Made if it does not exist. Files of those names are replaced.
    seed : int

    Returns
    -------
    list of str
        The paths, from early to late.
    """
    place, series = prepare_folder(folder), merger_series(seed)
    return [write_snapshot(place / f"snapshot_{at:03}.hdf5", x) for at, x in enumerate(series)]
