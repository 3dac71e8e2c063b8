"""Radial density profiles, and the shrinking-spheres center."""

from typing import Any, NamedTuple

import numpy as np
from unyt import unyt_array
from yt.funcs import mylog

from .._kernels.properties.profiles import shell_masses
from ..catalog.inputs import as_catalog
from ..cosmology.box import period_of, wrap
from ..cosmology.units import LENGTH, any_source_registry, has_unit, read_quantity
from ..io.sources import read_source
from ..options import validators
from ..options.options import context_for
from ..options.shared import reading_options
from ..physics.all_matter import index_matter, index_selection
from ..physics.shrinking_spheres import shrinking_spheres

INNERMOST = 0.02  # of the virial radius


class Profiles(NamedTuple):
    """Radial profiles: a row for each halo, and a column for each shell. Lengths are proper."""

    edges: unyt_array  #: shape (halos, shells + 1)
    radius: unyt_array  #: the geometric mean of each shell's edges; half the outer, from zero
    density: unyt_array
    enclosed_mass: unyt_array  #: within each shell's outer edge
    particle_number: np.ndarray


def _check_bins(bins: Any) -> None:
    if not has_unit(bins):
        validators.bin_count("bins", bins, "kpc")
        return
    check_edges(read_quantity(bins, LENGTH, any_source_registry(), "bins")[0])


def middles_of(edges: np.ndarray) -> np.ndarray:
    """Return a radius for each shell of some edges, shape (g, s + 1)."""
    return np.where(edges[:, :-1] > 0, np.sqrt(edges[:, :-1] * edges[:, 1:]), edges[:, 1:] / 2)


def check_edges(edges: np.ndarray) -> None:
    """Refuse numbers that cannot be the edges of shells."""
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all():
        raise ValueError("bins must be a number of shells, or two or more finite edges.")
    if edges[0] < 0 or (edges[1:] <= edges[:-1]).any():
        raise ValueError("The edges in bins must rise, from zero or above.")


def density_profiles(
    source: Any,
    halos: Any,
    rows: Any = None,
    *,
    bins: Any = 20,
    all_matter: bool = False,
    **options: Any,
) -> Profiles:
    """Measure density in spherical shells about halos, counting members and others alike.

    Parameters
    ----------
    source : yt dataset, yt data container or Particles
        The snapshot in which the halos were found.
    halos : Catalog, its yt dataset or a HaloCatalog
        Shells are centered on its `potential_minimum`, or on `particle_position` if it has none.
    rows : int, sequence of int or boolean mask, optional
        Which halos; all by default.
    bins : int, or lengths of shape (shells + 1,)
        The number of shells, evenly spaced in log radius from 0.02 to 1 `virial_radius`,
        or their edges.
    all_matter : bool
        Count every particle type and gas cells, rather than only the selected particles.
    **options
        ptype, threads, progress, periodic, box_size, left_edge, cosmology and redshift, as
        in `find_halos`.

    Returns
    -------
    Profiles
        edges and radius in kpc, density in Msun/kpc**3, enclosed_mass in Msun, and
        particle_number. Each has a row for each chosen halo.
    """
    halos = as_catalog(halos, needs_numbers=rows is not None)
    _check_bins(bins)
    validators.boolean("all_matter", all_matter)
    chosen = halos._rows(rows)
    checked = reading_options("density_profiles", options)
    context = context_for(checked)
    particles = read_source(source, checked, context)
    if not np.isclose(particles.epoch.redshift, halos.redshift, rtol=1e-4, atol=1e-6):
        raise ValueError(
            f"The source is at z = {particles.epoch.redshift:g} and the halos at z = "
            f"{halos.redshift:g}. Pass the snapshot, and any overrides, that they were found with."
        )
    units = particles.units
    center = "potential_minimum" if "potential_minimum_x" in halos else "particle_position"
    if center == "particle_position" and halos.center_definition == "center_of_mass":
        mylog.warning(
            "These profiles are about centers of mass, which can miss a halo's cusp. Find the "
            'halos with properties="all" to center on their potential minima.'
        )
    position = [halos[f"{center}_{axis}"][chosen] for axis in "xyz"]
    centers = np.column_stack([units.to_length(values, "position") for values in position])
    if has_unit(bins):
        edges = np.tile(units.to_length(bins, "bins"), (len(chosen), 1))
    else:
        radii = units.to_length(halos["virial_radius"][chosen], "virial_radius")
        edges = np.outer(radii, np.geomspace(INNERMOST, 1, int(bins) + 1))
    if 2 * edges.max(initial=0) > period_of(particles.box).min():
        raise ValueError("The outer shell is wider than the periodic box. Pass smaller bins.")

    # No density is too low for a shell, so all of the box's matter is in reach.
    index = (
        index_matter(particles, np.finfo(float).tiny ** 0.5, "selected", context)
        if all_matter
        else index_selection(particles, context)
    )
    masses, counts = shell_masses(index, centers, edges, context.threads)
    masses = unyt_array(masses * units.mass, "Msun", registry=units.registry)
    cubes = units.from_length(edges) ** 3
    return Profiles(
        edges=units.from_length(edges),
        radius=units.from_length(middles_of(edges)),
        density=masses[:, 1:] / (4 / 3 * np.pi * (cubes[:, 1:] - cubes[:, :-1])),
        enclosed_mass=masses.cumsum(axis=1)[:, 1:],
        particle_number=counts[:, 1:],
    )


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
