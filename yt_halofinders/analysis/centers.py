"""The shrinking-spheres center."""

from typing import Any

import numpy as np
from unyt import unyt_array

from ..cosmology.box import wrap
from ..cosmology.units import LENGTH
from ..io.sources import read_source
from ..options import validators
from ..options.options import context_for
from ..options.shared import reading_options
from ..physics.all_matter import index_selection
from ..physics.shrinking_spheres import shrinking_spheres


def shrinking_spheres_center(
    source: Any,
    center: Any = None,
    radius: Any = None,
    *,
    shrink: float = 0.025,
    min_particles: int = 100,
    **options: Any,
) -> unyt_array:
    """Find a halo's center by shrinking a sphere about its center of mass (Power et al. 2003).

    Parameters
    ----------
    source : yt dataset, yt data container or Particles
    center : length, shape (3,), optional
        Where the first sphere is; the center of mass of the selected particles by default.
    radius : length, optional
        The first sphere's radius; by default it holds every selected particle.
    shrink : float
        The share by which the radius falls at each step.
    min_particles : int
        The answer is the center of mass of the last sphere that holds this many.
    **options
        ptype, threads, progress, periodic, box_size, left_edge, cosmology and redshift, as
        in `find_halos`.

    Returns
    -------
    unyt_array, shape (3,)
        In proper Mpc.
    """
    shrink = validators.number(above=1e-4, up_to=0.5)("shrink", shrink)
    min_particles = validators.integer(1)("min_particles", min_particles)
    if center is not None:
        validators.per_axis_lengths("center", center)
    if radius is not None:
        validators.positive(LENGTH)("radius", radius)
    checked = reading_options("shrinking_spheres_center", options)
    context = context_for(checked)
    particles = read_source(source, checked, context)
    units = particles.units
    found = shrinking_spheres(
        particles,
        index_selection(particles, context),
        context,
        None if center is None else np.broadcast_to(units.to_length(center, "center"), 3).copy(),
        None if radius is None else float(units.to_length(radius, "radius")),
        shrink,
        min_particles,
    )
    if np.isnan(found).any():
        raise ValueError("The first sphere holds no particles. Check center, radius and ptype.")
    return units.from_length(wrap(found[None], particles.box)[0]).to("Mpc")
