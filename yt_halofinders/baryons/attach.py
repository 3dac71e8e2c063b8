"""Join the members of groups and the matter attached to them into one set, and part them again.

With `baryons`, gas, stars and black holes are attached to dark matter. Where gas or stars are
searched, all other matter is attached to them instead, but only to bind them by its gravity.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from yt.funcs import mylog

from .._kernels.groups.member_lists import sort_members
from ..model.families import BARYONS, Family
from ..model.fields import ENERGY
from ..model.groups import Groups
from ..model.particle_set import Attachment, ParticleSet, take_rows
from ..options.options import Options
from ..runtime.context import RunContext
from ..runtime.memory import release_freed
from ..runtime.ragged import concatenate_ranges, offsets_of
from ..runtime.scratch import require_room_for_halos
from .anchors import Arrays, Read, anchored_matter, usual_radius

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


def _read(particles: ParticleSet, family: Family, context: RunContext, **how: Any) -> ParticleSet:
    is_gravity_only = not particles.selection.is_dark
    fields = () if is_gravity_only else context.fields_of_members(family)
    part = particles.source.read(family, fields, particles.selection.container, **how)
    if part.selection.total and part.velocity is None and particles.velocity is not None:
        raise ValueError(
            f"The {family.label} of this snapshot has no velocities, so it cannot join halos. "
            f"Pass {'unbind' if is_gravity_only else 'baryons'}=False."
        )
    return part


def _in_own_order(arrays: Arrays, has_ids: bool) -> Arrays:
    """Sort attached matter, so that results depend neither on the file's order nor on the ranks."""
    keys = list(arrays["position"].T[::-1])
    order = np.argsort(arrays["ids"]) if has_ids else np.lexsort(keys)
    if has_ids and (np.diff(arrays["ids"][order]) == 0).any():
        order = np.lexsort([*keys, arrays["ids"]])
    return {name: take_rows(arrays.pop(name), order) for name in list(arrays)}


def join_attached(particles: ParticleSet, attachment: Attachment) -> ParticleSet:
    """Return one set of the searched members and the matter attached to them."""
    rows, parts, ends = attachment.searched_rows, attachment.parts.values(), attachment.ends

    def joined(name: str) -> np.ndarray:
        own = take_rows(getattr(particles, name), rows)
        whole = np.concatenate([own, *(getattr(x, name) for x in parts)])
        for part, start, end in zip(parts, ends[1:], ends[2:], strict=False):
            setattr(part, name, whole[start:end])  # so that no row is held twice
        return whole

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
    followers = np.bincount(anchors)
    counts, starts = followers[numbers], offsets_of(followers)[numbers]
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
    require_room_for_halos(groups.sizes, context.comm)
    is_gravity_only = not particles.selection.is_dark
    wanted = _families_to_attach(particles, options)
    families = [each for each in wanted if each in particles.info.families]
    parts, anchors = {}, []
    if families:
        radius = usual_radius(particles, context.comm) if radius is None else radius
        is_member = np.zeros(len(particles), bool)
        is_member[groups.rows] = True
        members = np.flatnonzero(is_member)
        reads: list[Read] = [partial(_read, particles, each, context) for each in families]
        found = anchored_matter(particles, members, reads, radius, context)
        for family, (part, exists, arrays) in zip(families, found, strict=True):
            if exists:
                arrays = _in_own_order(arrays, part.selection.record.has_ids)
                units = {name: each.units for name, each in part.fields.items()}
                parts[family] = part.with_arrays(arrays, units)
                anchors.append(arrays.pop("anchor"))
                arrays.clear()
    context.record("baryons", bool(parts) and not is_gravity_only)
    if not parts:
        if wanted and "baryons" in options.given and not is_gravity_only:
            mylog.warning(
                "baryons=True has no effect: these data have no gas, stars or black holes."
            )
        return replace(groups, particles=particles)

    if np.isfinite(radius or 0):
        context.record("attachment_radius", particles.units.from_length(radius))
    is_unbound = options["unbind"] and not is_gravity_only
    if is_unbound and Family.GAS in parts and ENERGY not in parts[Family.GAS].fields:
        mylog.warning(
            "The gas has no internal energies, pressures or temperatures, so it is unbound as if "
            "it were cold, and halos may keep too much of it."
        )
    thermal_energy = np.concatenate([np.zeros(len(members)), *map(_thermal_energy, parts.values())])
    stars = len(parts.get(Family.STARS, ())) if counts_stars and not is_gravity_only else 0
    joined = join_attached(
        particles,
        Attachment(
            particles,
            members,
            parts,
            np.concatenate([np.arange(len(members)), *anchors]),
            thermal_energy,
            len(members) + stars,
            is_gravity_only,
        ),
    )
    assert joined.attachment is not None
    groups = _with_followers(
        groups, np.searchsorted(members, groups.rows), joined.attachment.anchors
    )
    require_room_for_halos(groups.sizes, context.comm)
    release_freed()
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
    found, bare = {}, Groups(groups.rows, groups.offsets)
    for (family, part), start in zip(joined.parts.items(), joined.ends[1:], strict=False):
        own = bare.keep_members((groups.rows >= start) & (groups.rows < start + len(part)))
        found[family] = replace(own, rows=own.rows - start, particles=part)
    return found
