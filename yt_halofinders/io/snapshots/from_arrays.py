"""The `Snapshot` of a `Particles`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from unyt import unyt_array
from yt.funcs import mylog

from ...cosmology.box import Box
from ...model.families import Family
from ...model.fields import FAMILY, IDS, MASS, POSITION, VELOCITY, FieldRef, in_msun
from ...model.mass_sum import MassSum
from ...model.particle_set import Matter, ParticleSet, Runs, take_rows
from ...model.particle_type import ParticleType
from ...model.particles import Particles
from ...model.snapshot_info import SnapshotInfo, SourceId
from ...options.options import Options, suggest
from ...runtime.communicator import Communicator
from ...runtime.context import RunContext
from ..readers.base import Buffers, Region, Report
from .build_particle_set import (
    IMPOSSIBLE_DENSITY_RATIO,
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
from .snapshot import Snapshot, portable_unit, require_one_number

_TYPE = "io"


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


class ArraySnapshot(Snapshot):
    """Plain arrays, which count as the box's dark matter. They are not copied."""

    has_types = False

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
        reported = Metadata(particles._units, particles._epoch, box)
        metadata = apply_overrides(reported, options, context)
        self._metadata = reported, metadata
        volume = None if metadata.box is None else metadata.box.volume
        record_extent(volume, np.full(3, volume is not None), metadata, context)

        self._mass = mass = checked_masses(particles._mass, "mass", context)
        self._others = _other_matter(particles, context)
        dark = MassSum.of(mass)
        others = context.comm.sum(sum(total_of(other.mass) for other in self._others))
        box_masses = BoxMasses(dark.total + others, dark.total, volume, dark)
        self._box_masses = box_masses
        if volume is not None and metadata.epoch.cosmology is not None:
            ratio = density_ratio(box_masses.total_mass, volume, metadata.units, metadata.epoch)
            if ratio > IMPOSSIBLE_DENSITY_RATIO:
                mylog.warning(
                    "This box is %.3g times as dense as its cosmology allows. Check the units of "
                    "position, mass and box_size, and the redshift.",
                    ratio,
                )

    @cached_property
    def info(self) -> SnapshotInfo:
        """Its units, box, mean spacing and the like."""
        return self.read_selection().info

    @property
    def source_id(self) -> SourceId:
        """Its name. The identity is a checksum of the positions, which comes with reading them."""
        return SourceId("particles", identity="")

    @cached_property
    def types(self) -> dict[str, ParticleType]:
        """The one type."""
        counts = {Family.DARK_MATTER: len(self._particles)}
        return {_TYPE: ParticleType(_TYPE, Family.DARK_MATTER, counts=counts)}

    def count_matter(self) -> int:
        """Return the number of the particles and of `other_matter`."""
        return sum(map(len, (self._particles, *self._particles._other_matter)))

    def _has(self, ptype: ParticleType, field: Any) -> bool:
        # In chunks, row numbers stand in for missing IDs.
        if field == VELOCITY:
            return self._particles._velocity is not None
        return isinstance(field, FieldRef) or field in (POSITION, MASS, IDS)

    def _usual_fields(self, types: Sequence[ParticleType]) -> list[str]:
        has_ids = self._particles._ids is not None
        return [x for x in super()._usual_fields(types) if x != IDS or has_ids]

    def _own_field(self, name: Any) -> unyt_array:
        """Particles have one type, so yt's ("io", name) and the name alone are one field."""
        fields = self._particles._fields
        known = {_bare(each): values for each, values in fields.items()} | fields
        if name not in known and _bare(name) not in known:
            raise ValueError(
                f"These Particles have no field {name!r}; add it with fields=. "
                + suggest(name, map(str, fields))
            )
        return known[name if name in known else _bare(name)]

    def _field(self, name: Any, rows: slice) -> unyt_array:
        """Return one of the `fields` of the Particles, or their mass or a component of velocity."""
        bare, velocity, units = _bare(name), self._particles._velocity, self.metadata.units
        if bare == "particle_mass":
            return unyt_array(in_msun(self._mass[rows], units.mass), "Msun")
        if bare[:-1] == "particle_velocity_" and bare[-1] in "xyz" and velocity is not None:
            speeds = velocity[rows, "xyz".index(bare[-1])].astype(np.float64)
            runs = np.array([rows.start or 0]), np.array([len(speeds)])
            check_finite(speeds, "velocity", self._context, runs)
            return unyt_array(speeds * units.velocity, "km/s")
        return self._own_field(name)[rows]

    def field_ref(self, name: Any, in_parts: bool = True) -> FieldRef:
        """Find one of the `fields` of the Particles, or their mass or a component of velocity."""
        require_one_number(values := self._field(name, slice(0)), name)
        return FieldRef({_TYPE: name}, portable_unit(values.units))

    def _region(self, region: Any) -> Region:
        if region is not None:
            raise TypeError("Particles have no yt containers. Select rows of the arrays instead.")
        return Region()

    def _chunks(
        self,
        ptype: ParticleType,
        fields: Collection[Any],
        region: Region,
        comm: Communicator,
        report: Report,
        out: Buffers,
    ) -> Iterator[tuple[int, dict[Any, np.ndarray]]]:
        given, share = self._particles, comm.share_of(len(self._particles))
        stored = {POSITION: given._position, MASS: self._mass, VELOCITY: given._velocity}
        stored[IDS] = given._ids
        chunk: dict[Any, np.ndarray] = {FAMILY: Family.DARK_MATTER.repeat(share.stop - share.start)}
        for name in fields:
            if isinstance(name, FieldRef):
                chunk[name] = self._field(name.keys[_TYPE], share).astype("f8").to_value(name.unit)
            else:
                values = stored[name]
                chunk[name] = (
                    np.arange(share.start, share.stop) if values is None else values[share]
                )
        if region.test and len(chunk[FAMILY]):
            rows = np.flatnonzero(region.test(given._position[share]))
            chunk = {name: take_rows(values, rows) for name, values in chunk.items()}
        if len(chunk[FAMILY]):
            yield comm.rank, chunk

    def _particle_set(
        self, arrays: dict[Any, np.ndarray], runs: Runs, types: list[ParticleType], region: Region
    ) -> ParticleSet:
        box, registry = self.metadata.box, self.metadata.units.registry
        for ref in [name for name in arrays if isinstance(name, FieldRef)]:
            arrays[ref] = unyt_array(arrays[ref], ref.unit, registry=registry)
        facts = self.metadata, self._box_masses, self.source_id, self._context
        footprint = None if box is None else box.volume / box.size
        is_dark = bool(types)
        return build_particle_set(arrays, runs, self, *facts, is_dark=is_dark, footprint=footprint)

    def read_selection(self, fields: Sequence[Any] = (), working_bytes: int = 0) -> ParticleSet:
        """Return this rank's share of the arrays."""
        share = self._context.comm.share_of(len(self._particles))
        own = {name: self._own_field(name)[share] for name in fields}
        return replace(self.read(Family.DARK_MATTER), fields=own)

    def read_surroundings(self, particles: ParticleSet, density: float) -> list[Matter]:
        """Return the particles themselves, and `other_matter`."""
        return [Matter(particles.position, particles.mass, True), *self._others]

    def mean_density(self) -> float | None:
        """Return the particles' mass over the box's volume."""
        volume = self._box_masses.volume
        return None if volume is None else self._box_masses.dark_mass / volume
