"""Spherical-overdensity masses and radii, and how near coarse particles come."""

from ..physics.coarse_particles import distance_to_coarse
from .measurement import Measurement, Values, in_kpc


def masses_and_radii(halos: Measurement) -> Values:
    """Calculate m200m, r200m and the like, and the contamination by coarse particles."""
    particles, spheres = halos.particles, halos.spheres
    return {
        "contamination": spheres.contamination,
        "spheres_count_members_only": spheres.counts_members_only,
        **{f"m{name}": mass * particles.units.mass for name, mass in spheres.mass.items()},
        **{f"r{name}": in_kpc(radius, particles) for name, radius in spheres.radius.items()},
    }


def nearest_coarse_particle(halos: Measurement) -> Values:
    """Calculate distance_to_coarse. A run of one dark matter mass has no such column."""
    if not halos.particles.info.has_coarse_particles:
        return {}
    distance = distance_to_coarse(halos.particles, halos.centers, halos.context)
    return {"distance_to_coarse": in_kpc(distance, halos.particles)}
