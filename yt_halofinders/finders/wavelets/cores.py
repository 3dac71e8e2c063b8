"""Drop the islands that have no collapsed core. Neither paper has this step."""

import numpy as np

from ..._kernels.core.threads import Threads
from ..._kernels.wavelets.dense_cores import have_cores
from ...model.groups import Groups
from ...model.particle_set import ParticleSet
from ...options import validators
from ...options.options import Option


def core_option(default: float | None) -> Option:
    """Return the option `core_overdensity`."""
    meaning = "the least density of a halo's core, over the mean; 0 for the paper's halos"
    return Option("core_overdensity", default, validators.not_negative, meaning)


def core_radius(count: int, overdensity: float, spacing: float, is_flat: bool = False) -> float:
    """Return the radius that holds `count` at an overdensity, over particles `spacing` apart."""
    if is_flat:
        return float(spacing * np.sqrt(count / (np.pi * overdensity)))
    return float(spacing * np.cbrt(count / (4 / 3 * np.pi * overdensity)))


def keep_cored(
    particles: ParticleSet,
    groups: Groups,
    count: int,
    overdensity: float,
    spacing: float,
    threads: Threads,
) -> Groups:
    """Keep the groups with `count` members in a sphere, or a circle in projection, this dense.

    The density is by number, over that of particles `spacing` apart.
    """
    if overdensity == 0:
        return groups
    radius = core_radius(count, overdensity, spacing, groups.dropped_axis >= 0)
    points = particles.points(groups.dropped_axis)
    has_core = have_cores(points, groups.rows, groups.offsets, count, radius, threads)
    return groups.take(np.flatnonzero(has_core), threads)
