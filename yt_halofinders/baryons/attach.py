"""Join the members of groups and the matter attached to them into one set, and part them again.

With `baryons`, gas, stars and black holes are attached to dark matter. Where gas or stars are
searched, all other matter is attached to them instead, but only to bind them by its gravity.
"""

from dataclasses import replace

import numpy as np
from yt.funcs import mylog

from .._kernels.groups.member_lists import sort_members
from ..model.families import Family
from ..model.fields import ENERGY
from ..model.groups import Groups
from ..model.particle_set import Attachment, ParticleSet
from ..options.options import Options
from ..runtime.context import RunContext
from ..runtime.ragged import concatenate_ranges, offsets_of
from .anchors import Arrays, anchored_matter, usual_radius

BARYONS = (Family.STARS, Family.BLACK_HOLES, Family.GAS)  # stars first, since they may count
_FIRST_KEY = 2**62  # attached matter comes after the searched particles in tie order


def lacks_gravity(particles: ParticleSet) -> bool:
    """Tell whether only baryons are selected, in a snapshot that has dark matter."""
    families = set(particles.selection.record.families)
    return bool(families) and families <= set(BARYONS) and bool(particles.info.finest_dark_mass)


def _families_to_attach(particles: ParticleSet, options: Options) -> tuple[Family, ...]:
    if options["baryons"] and particles.selection.is_dark:
        return BARYONS
    if options["baryons"] and "baryons" in options.given and particles.selection.total:
        raise ValueError(
            "baryons=True attaches gas and stars to dark matter, but ptype selects other "
            "particles. Leave out one of the two."
        )
    if options["unbind"] and lacks_gravity(particles):
        searched = particles.selection.record.families
        return tuple(each for each in (*BARYONS, Family.DARK_MATTER) if each not in searched)
    return ()


def may_attach(particles: ParticleSet, options: Options) -> bool:
    """Tell whether `attach` has any matter to read."""
    return not particles.info.families.isdisjoint(_families_to_attach(particles, options))


def _read(particles: ParticleSet, family: Family, context: RunContext) -> ParticleSet:
    is_gravity_only = not particles.selection.is_dark
    fields = () if is_gravity_only else context.fields_of_members(family)
    part = particles.source.read(family, fields, particles.selection.container)
    if part.selection.total and part.velocity is None and particles.velocity is not None:
        raise ValueError(
            f"The {family.label} of this snapshot has no velocities, so it cannot join halos. "
            f"Pass {'unbind' if is_gravity_only else 'baryons'}=False."
        )
    return part


def _in_own_order(arrays: Arrays, has_ids: bool) -> Arrays:
    """Sort attached matter, so that neither the file's order nor the ranks' can reach physics."""
    keys = [*arrays["position"].T[::-1], *([arrays["ids"]] if has_ids else [])]
    order = np.argsort(keys[-1], kind="stable")
    if (np.diff(keys[-1][order]) == 0).any():
        order = np.lexsort(keys)
    return {name: arrays.pop(name)[order] for name in list(arrays)}


def join_attached(particles: ParticleSet, attachment: Attachment) -> ParticleSet:
    """Return one set of the searched members and the matter attached to them."""
    rows, parts = attachment.searched_rows, attachment.parts.values()

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(particles, name)[rows], *(getattr(x, name) for x in parts)])

    keys = _FIRST_KEY + np.arange(len(attachment.anchors))
    keys[: len(rows)] = rows if particles.ids is None else particles.ids[rows]
    return replace(
        particles,
        position=joined("position"),
        mass=joined("mass"),
        velocity=None if particles.velocity is None else joined("velocity"),
        ids=keys,
        family=joined("family"),
        fields={},
        selection=replace(particles.selection, gravity_factor=1.0),
        runs=None,
        attachment=attachment,
    )


def _with_followers(groups: Groups, numbers: np.ndarray, anchors: np.ndarray) -> Groups:
    """Put in each member's place all rows anchored to it. `numbers` are the members' new rows."""
    counts = np.bincount(anchors)[numbers]
    starts = offsets_of(np.bincount(anchors))[numbers]
    rows = np.argsort(anchors, kind="stable")[concatenate_ranges(starts, counts)]
    return replace(groups, rows=rows, offsets=offsets_of(counts)[groups.offsets], potentials=None)


def _thermal_energy(part: ParticleSet) -> np.ndarray:
    """Return the internal energy for unit mass in working units; 0 for winds and for stars."""
    if ENERGY not in part.fields:
        return np.zeros(len(part))
    energy = part.fields[ENERGY].to_value("km**2/s**2") / part.units.velocity**2
    return np.asarray(np.nan_to_num(energy), np.float64)


def attach(
    particles: ParticleSet,
    groups: Groups,
    options: Options,
    context: RunContext,
    counts_stars: bool = False,
    radius: float | None = None,
) -> Groups:
    """Return the groups with any other matter that joins them, in tie order. Collective."""
    is_gravity_only = not particles.selection.is_dark
    families = _families_to_attach(particles, options)
    read = {x: _read(particles, x, context) for x in families if x in particles.info.families}
    read = {family: part for family, part in read.items() if part.selection.total}
    context.record("baryons", bool(read) and not is_gravity_only)
    if not read:
        if families and "baryons" in options.given and not is_gravity_only:
            mylog.warning(
                "baryons=True has no effect: these data have no gas, stars or black holes."
            )
        return replace(groups, particles=particles)

    if radius is None:
        radius = usual_radius(particles, context.comm)
    if np.isfinite(radius):
        context.record("attachment_radius", particles.units.from_length(radius))
    is_member = np.zeros(len(particles), bool)
    is_member[groups.rows] = True
    members = np.flatnonzero(is_member)
    units = {
        x: {name: each.units for name, each in part.fields.items()} for x, part in read.items()
    }
    kinds = anchored_matter(
        particles, members, [x.release_arrays() for x in read.values()], radius, context
    )
    parts, anchors = {}, [np.arange(len(members))]
    for (family, part), arrays in zip(read.items(), kinds, strict=True):
        arrays = _in_own_order(arrays, part.selection.record.has_ids)
        parts[family] = part.with_arrays(arrays, units[family])
        anchors.append(arrays["anchor"])
    thermal_energy = np.concatenate([np.zeros(len(members)), *map(_thermal_energy, parts.values())])
    stars = len(parts.get(Family.STARS, ())) if counts_stars and not is_gravity_only else 0
    joined = join_attached(
        particles,
        Attachment(
            particles,
            members,
            parts,
            np.concatenate(anchors),
            thermal_energy,
            len(members) + stars,
            is_gravity_only,
        ),
    )
    assert joined.attachment is not None
    groups = _with_followers(
        groups, np.searchsorted(members, groups.rows), joined.attachment.anchors
    )
    sort_members(joined.points(), groups.rows, groups.offsets, context.threads)
    return replace(groups, particles=joined)


def searched_members(groups: Groups) -> Groups:
    """Return the groups of the searched particles alone, by their rows among those."""
    if (joined := groups.attachment) is None:
        return groups
    groups = groups.keep_members(groups.rows < len(joined.searched_rows))
    return replace(groups, rows=joined.searched_rows[groups.rows], particles=joined.searched)


def attached_members(groups: Groups) -> dict[Family, Groups]:
    """Return the groups of each attached family's own particles."""
    if (joined := groups.attachment) is None:
        return {}
    found, start, bare = {}, len(joined.searched_rows), Groups(groups.rows, groups.offsets)
    for family, part in joined.parts.items():
        own = bare.keep_members((groups.rows >= start) & (groups.rows < start + len(part)))
        found[family], start = (
            replace(own, rows=own.rows - start, particles=part),
            start + len(part),
        )
    return found
