"""The heavy dark matter particles that surround the refined region of a zoom."""

import numpy as np
from unyt import unyt_array

from .._kernels.core.points import PointSet
from .._kernels.spatial.nearest import nearest_rows
from ..cosmology.box import minimum_image, period_of
from ..model.families import Family
from ..model.particle_set import ParticleSet
from ..runtime.context import RunContext
from .all_matter import DistributedSource, coarse_mass, searched_particles


def record_mass_range(particles: ParticleSet, context: RunContext) -> None:
    """Note the finest and the heaviest dark matter mass for the catalog, if some are coarse."""
    if particles.info.has_coarse_particles:
        masses = np.array([particles.info.finest_dark_mass, particles.info.dark_matter.heaviest])
        context.record("dark_matter_masses", unyt_array(masses * particles.units.mass, "Msun"))


def _coarse_positions(particles: ParticleSet) -> np.ndarray:
    """Return this rank's share of the snapshot's coarse particles, shape (n, 3). Collective."""
    dark = searched_particles(particles)
    if not (dark.selection.is_dark and dark.selection.total == dark.info.dark_matter.count):
        dark = dark.source.read(Family.DARK_MATTER)
    elif isinstance(dark.source, DistributedSource):  # `dark` is then only the halos' members
        dark = dark.source.read_selection()
    return np.asarray(dark.position[dark.mass > np.float64(coarse_mass(particles))])


def distance_to_coarse(
    particles: ParticleSet, centers: np.ndarray, context: RunContext
) -> np.ndarray:
    """Return how far each of `centers`, shape (g, 3), is from a coarse particle. Collective.

    The nearest may lie anywhere in the box, so each rank searches its share for all ranks' centers.
    """
    comm, period = context.comm, period_of(particles.box)
    if not comm.any(len(centers) > 0):
        return np.empty(0)
    coarse, asked = _coarse_positions(particles), comm.allgather(centers)
    queries = [PointSet(each, period) for each in asked]
    nearest = nearest_rows(PointSet(coarse, period), queries, np.inf, context.threads)
    answers = [
        np.linalg.norm(minimum_image(coarse[rows] - each, period), axis=1) if len(coarse) else None
        for each, rows in zip(asked, nearest, strict=True)
    ]
    ours = [each for each in comm.send_to_each(answers) if each is not None]
    return np.asarray(np.min([np.full(len(centers), np.inf), *ours], axis=0))
