"""Gravitational potentials, and unbinding."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.gravity import unbinding
from ..model.groups import Groups, Potentials
from ..model.halo_table import levels_of
from ..model.particle_set import ParticleSet
from ..options.options import Options
from ..runtime.context import RunContext
from ..runtime.ragged import offsets_of
from .softening import softening_of


@dataclass(frozen=True)
class UnbindingRules:
    """The threshold of gradual unbinding."""

    # The share of the members that is set aside before the frame is found again. Fast particles
    # that pass through a group drag its frame, and if many leave at once the halo goes with them.
    max_removed: float = 0.05


RULES = UnbindingRules()


def find_potentials(
    particles: ParticleSet, groups: Groups, options: Options, context: RunContext
) -> Potentials:
    """Sum the potentials within groups whose members are in tie order."""
    softening = softening_of(particles, options, context)
    return Potentials(
        *unbinding.potentials(
            particles.points(), groups.rows, groups.offsets, softening, context.threads
        )
    )


def require_velocities(particles: ParticleSet) -> None:
    """Refuse to unbind particles that have no velocities."""
    if particles.velocity is None:
        raise ValueError("Unbinding needs velocities, and these data have none. Pass unbind=False.")


def binding_constants(
    particles: ParticleSet, options: Options, context: RunContext
) -> tuple[float, float, float]:
    """Return the softening, Newton's constant and the Hubble rate, in working units."""
    hubble_rate = particles.epoch.hubble_rate if options["hubble_flow"] else 0.0
    hubble_rate = hubble_rate * particles.units.length / particles.units.velocity
    return softening_of(particles, options, context), particles.gravity, hubble_rate


def _attached_rows(particles: ParticleSet) -> tuple[np.ndarray, int, int, int] | None:
    if (joined := particles.attachment) is None or len(particles) == 0:
        return None
    return joined.thermal_energy, len(joined.searched_rows), joined.counted_end, joined.member_end


def find_bound(
    particles: ParticleSet,
    groups: Groups,
    is_spherical: bool,
    min_size: int,
    options: Options,
    context: RunContext,
    most_bound: np.ndarray | None = None,
    energies: np.ndarray | None = None,
    is_gradual: bool = False,
) -> tuple[np.ndarray, Potentials]:
    """Tell which members, in tie order, are bound to their own group. See the kernel `unbind`."""
    is_bound, *potentials = unbinding.unbind(
        particles.points(),
        groups.rows,
        groups.offsets,
        *binding_constants(particles, options, context),
        is_spherical,
        min_size,
        context.threads,
        most_bound,
        _attached_rows(particles),
        energies,
        RULES.max_removed if is_gradual else 1.0,
    )
    return is_bound, Potentials(*potentials)


def _find_bound_by_level(
    particles: ParticleSet,
    groups: Groups,
    parents: np.ndarray,
    is_spherical: bool,
    is_gradual: bool,
    options: Options,
    context: RunContext,
) -> tuple[np.ndarray, Potentials]:
    """Unbind each group among the survivors of its nearest ancestor that has any.

    Only groups without children are unbound gradually. The parent of two halos that fly past
    each other would otherwise shrink to one of them, and the other would be lost.
    """
    levels, is_leaf = levels_of(parents), ~np.isin(np.arange(len(parents)), parents)
    is_bound, is_free = np.zeros(len(groups.rows), bool), np.zeros(len(particles), bool)
    potentials = Potentials(np.zeros(len(groups), np.int64), np.zeros(len(groups)))
    # Leaves come last, all together, since no group depends on them.
    turns = np.where(is_leaf, levels.max(), levels)
    for turn in range(levels.max() + 1):
        is_here = turns == turn
        is_tried = np.repeat(is_here, groups.sizes)
        is_tried[is_tried] = ~is_free[groups.rows[is_tried]]
        sizes = groups.sum_over_members(is_tried, np.int64)[is_here]
        tried = Groups(groups.rows[is_tried], offsets_of(sizes))
        stays, found = find_bound(
            particles,
            tried,
            is_spherical,
            options["min_particles"],
            options,
            context,
            is_gradual=is_gradual and turn == levels.max(),
        )
        is_bound[is_tried] = stays
        potentials.minimum_index[is_here], potentials.energy[is_here] = found
        # A parent that is not bound as a whole, such as a fly-by, says nothing of its parts.
        has_survivors = np.repeat(tried.sum_over_members(stays, np.int64) > 0, sizes)
        is_free[tried.rows[has_survivors & ~stays]] = True
    return is_bound, potentials


def unbind(
    particles: ParticleSet, groups: Groups, is_gradual: bool, options: Options, context: RunContext
) -> Groups:
    """Remove unbound members, and groups left too small."""
    is_spherical = context.provenance.get("unbind", options["unbind"]) == "spherical"
    context.record("unbind", "spherical" if is_spherical else "pairwise")
    if groups.parents is not None and len(groups):
        is_bound, potentials = _find_bound_by_level(
            particles, groups, groups.parents, is_spherical, is_gradual, options, context
        )
    else:
        is_bound, potentials = find_bound(
            particles,
            groups,
            is_spherical,
            options["min_particles"],
            options,
            context,
            is_gradual=is_gradual,
        )
    if groups.masses is not None:
        is_lost = ~is_bound
        if particles.attachment is not None:
            is_lost &= groups.rows < particles.attachment.member_end
        lost = groups.keep_members(is_lost)
        lost_mass = lost.sum_over_members(particles.mass[lost.rows], np.float64)
        groups = replace(groups, masses=groups.masses - lost_mass)
    groups = replace(groups.keep_members(is_bound), potentials=None if is_spherical else potentials)
    return groups.take(np.flatnonzero(groups.sizes), context.threads)
