"""A halo's rotation curve, concentration, shape, energies and spin."""

import numpy as np

from ..model.particle_set import ParticleSet
from .measurement import Measurement, Values, in_kpc


def rotation_curve(halos: Measurement) -> Values:
    """Calculate the half-mass radius, and the peak of the circular velocity."""
    particles = halos.particles
    vmax = np.sqrt(particles.gravity * halos.structure["mass_over_radius"])
    return {
        "half_mass_radius": in_kpc(halos.structure["half_mass_radius"], particles),
        "vmax": vmax * particles.units.velocity,
        "rmax": in_kpc(halos.structure["rmax"], particles),
    }


def concentration(halos: Measurement) -> Values:
    """Take the NFW concentration that is most likely for the matter within r200c."""
    return {"concentration": halos.spheres.concentration}


def axis_ratios(halos: Measurement) -> Values:
    """Take the axis ratios of the iterated, reduced inertia tensor."""
    return {name: halos.structure[name] for name in ("b_to_a", "c_to_a")}


def _energy_unit(particles: ParticleSet) -> float:
    return particles.selection.gravity_factor * particles.units.mass * particles.units.velocity**2


def potential_energy(halos: Measurement) -> Values:
    """Calculate the members' potential energy."""
    energy = halos.particles.gravity * halos.potentials.energy
    return {"potential_energy": energy * _energy_unit(halos.particles)}


def internal_motions(halos: Measurement) -> Values:
    """Calculate the velocity dispersion, and the spin of Peebles (1969) with its parts."""
    units, gravity = halos.particles.units, halos.particles.gravity
    mass, momentum = halos.summary.mass, halos.structure["angular_momentum"]
    kinetic = 0.5 * halos.structure["twice_kinetic_energy"]
    total_energy = np.abs(kinetic + gravity * halos.potentials.energy)
    specific = np.linalg.norm(momentum, axis=1) / mass
    return {
        "velocity_dispersion": np.sqrt(2 * kinetic / mass) * units.velocity,
        "angular_momentum": momentum * (units.mass * 1000 * units.length * units.velocity),
        "kinetic_energy": kinetic * _energy_unit(halos.particles),
        "spin_peebles": specific * np.sqrt(total_energy / mass) / (gravity * mass),
    }


def bullock_spin(halos: Measurement) -> Values:
    """Calculate the spin of Bullock et al. (2001) within r200c."""
    sums, r200c = halos.structure, halos.spheres.radius["200c"]
    mass = np.where(sums["inner_mass"] > 0, sums["inner_mass"], np.nan)
    specific = np.linalg.norm(sums["inner_angular_momentum"], axis=1) / mass
    return {"spin_bullock": specific / np.sqrt(2 * halos.particles.gravity * mass * r200c)}
