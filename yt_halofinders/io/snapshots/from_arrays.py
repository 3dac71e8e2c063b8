"""Read a `Particles`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from yt.funcs import mylog

from ...cosmology.box import Box
from ...model.families import Family
from ...model.mass_sum import MassSum
from ...model.particle_set import Matter, ParticleSet
from ...model.particles import Particles
from ...model.snapshot_info import SourceId
from ...options.options import Options, suggest
from ...runtime.context import RunContext
from .build_particle_set import (
    IMPOSSIBLE_DENSITY_RATIO,
    Arrays,
    BoxMasses,
    Metadata,
    apply_overrides,
    build_particle_set,
    check_finite,
    checked_masses,
    density_ratio,
    record_extent,
    total_of,
)


def _other_matter(particles: Particles, context: RunContext) -> list[Matter]:
    """Return this rank's share of each kind."""
    matter = []
    for other in particles._other_matter:
        check_finite(other._position, "other_matter's position", context)
        mass = checked_masses(other._mass, "other_matter's mass", context)
        share = context.comm.share_of(len(mass))
        position = _rescaled(other._position[share], other._units.length / particles._units.length)
        matter.append(
            Matter(
                position, _rescaled(mass[share], other._units.mass / particles._units.mass), False
            )
        )
    return matter


def _bare(field: Any) -> Any:
    return field[1] if isinstance(field, tuple) else field


def _rescaled(values: np.ndarray, factor: float) -> np.ndarray:
    return values if factor == 1 else np.multiply(values, factor, dtype=np.float64)


class ArraySource:
    """The `MatterSource` of plain arrays, which count as the box's dark matter."""

    def __init__(self, particles: Particles, options: Options, context: RunContext) -> None:
        if options["ptype"] is not None:
            raise ValueError(
                "ptype chooses among a yt dataset's types, and Particles has only one."
            )
        self._particles, self._context = particles, context
        box = None
        if particles._box_size is not None:
            left_edge = np.zeros(3) if particles._left_edge is None else particles._left_edge
            box = Box(left_edge, particles._box_size, np.ones(3, bool))
        self.reported = Metadata(particles._units, particles._epoch, box)
        self._metadata = metadata = apply_overrides(self.reported, options, context)
        volume = None if metadata.box is None else metadata.box.volume
        record_extent(volume, np.full(3, volume is not None), metadata, context)

        self._mass = mass = checked_masses(particles._mass, "mass", context)
        self._others = _other_matter(particles, context)
        dark = MassSum.of(mass)
        others = context.comm.sum(sum(total_of(other.mass) for other in self._others))
        finest = dark.finest if len(mass) else None
        self._box_masses = box_masses = BoxMasses(
            dark.total + others, dark.total, finest, volume, dark
        )
        if volume is not None and metadata.epoch.cosmology is not None:
            ratio = density_ratio(box_masses.total_mass, volume, metadata.units, metadata.epoch)
            if ratio > IMPOSSIBLE_DENSITY_RATIO:
                mylog.warning(
                    "This box is %.3g times as dense as its cosmology allows. Check the units of "
                    "position, mass and box_size, and the redshift.",
                    ratio,
                )

    def read_selection(self, fields: Sequence[Any] = (), working_bytes: int = 0) -> ParticleSet:
        """Return this rank's share of the arrays."""
        return self.read(Family.DARK_MATTER, fields)

    def read(self, family: Family, fields: Sequence[Any] = (), region: Any = None) -> ParticleSet:
        """Return the arrays for dark matter, and no particles for another family."""
        if region is not None:
            raise TypeError("Particles have no yt containers. Select rows of the arrays instead.")
        particles, metadata, box = self._particles, self._metadata, self._metadata.box
        # Particles have one type, so yt's ("io", name) and the name alone are one field.
        known = {_bare(name): values for name, values in particles._fields.items()}
        known |= particles._fields
        for name in fields:
            if name not in known and _bare(name) not in known:
                raise ValueError(
                    f"These Particles have no field {name!r}; add it with fields=. "
                    + suggest(name, map(str, particles._fields))
                )
        is_dark = family is Family.DARK_MATTER
        share = self._context.comm.share_of(len(particles) * is_dark)
        arrays = Arrays(
            particles._position[share],
            self._mass[share],
            family.repeat(share.stop - share.start),
            None if particles._velocity is None else particles._velocity[share],
            None if particles._ids is None else particles._ids[share],
            {name: known[name if name in known else _bare(name)][share] for name in fields},
            (np.array([share.start]), np.array([share.stop - share.start])),
        )
        facts = metadata, self._box_masses, SourceId("particles", identity=""), self._context
        footprint = None if box is None else box.volume / box.size
        return build_particle_set(arrays, self, *facts, is_dark=is_dark, footprint=footprint)

    def read_surroundings(self, particles: ParticleSet, density: float) -> list[Matter]:
        """Return the particles themselves, and `other_matter`."""
        return [Matter(particles.position, particles.mass, True), *self._others]

    def mean_density(self) -> float | None:
        """Return the particles' mass over the box's volume."""
        volume = self._box_masses.volume
        return None if volume is None else self._box_masses.dark_mass / volume
