"""A snapshot's particles and cells, a chunk at a time or joined, whatever holds them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from unyt import Unit
from unyt.exceptions import UnitParseError

from ...cosmology.units import any_source_registry
from ...model.families import Family
from ...model.fields import FAMILY, FIELDS, IDS, MASS, POSITION, VELOCITY, Chunk, FieldRef
from ...model.particle_set import Matter, ParticleSet, Runs
from ...model.particle_type import ParticleType
from ...model.snapshot_info import SnapshotInfo, SourceId
from ...runtime.communicator import SERIAL, Communicator
from ...runtime.context import RunContext
from ...runtime.ragged import offsets_of
from ..codes.field_conversions import Conversion
from ..readers.base import Buffers, Region, Report
from ..readers.joining import Buffer, compact
from .build_particle_set import BoxMasses, Metadata, check_finite
from .container_parts import PointTest
from .value_checks import ValueChecks

BYTES_READ = 28  # for a selected particle, at the least
Types = Family | Sequence[ParticleType]
_EMPTY: dict[Any, np.ndarray] = {
    POSITION: np.empty((0, 3)),
    VELOCITY: np.empty((0, 3)),
    IDS: np.empty(0, np.int64),
    FAMILY: np.empty(0, np.uint8),
}


def portable_unit(unit: Unit) -> str:
    """Spell a unit so that a catalog knows it. Those of a simulation's own become cgs."""
    try:
        Unit(str(unit), registry=any_source_registry())
        is_known = not any(word in str(unit) for word in ("code_", "unitary"))
    except UnitParseError:
        is_known = False
    return str(unit if is_known else unit.get_base_equivalent("cgs"))


def require_one_number(values: np.ndarray, name: Any) -> None:
    """Refuse a field that has several numbers for each particle."""
    if values.ndim != 1:
        name = next(iter(name.keys.values())) if isinstance(name, FieldRef) else name
        raise ValueError(f"{name} has several numbers for each particle. Name one component.")


class _RowCounter:
    """Counts the rows that are read, so that a message can name the row of a bad value."""

    def __init__(self, name: str, context: RunContext, test: PointTest | None) -> None:
        self._name, self._context, self._test, self._count = name, context, test, 0
        self.last_passed = _EMPTY[IDS]  # the rows that passed the latest test

    def check(self, chunk: Chunk) -> None:
        """Refuse the next rows, unless their positions and masses are finite."""
        rows = np.array([self._count]), np.array([len(chunk[POSITION])])
        for field in chunk.keys() & {POSITION, MASS}:
            check_finite(chunk[field], f"A {field} of {self._name}", self._context, rows)
        self._count += len(chunk[POSITION])

    def __call__(self, position: np.ndarray) -> np.ndarray:
        """Test the next positions. One that is NaN would be left out without a word."""
        assert self._test is not None
        self.check({POSITION: position})
        is_inside = self._test(position)
        self.last_passed = np.flatnonzero(is_inside) + (self._count - len(position))
        return is_inside


class Snapshot(ABC):
    """The matter of a yt dataset or of `Particles`, and the part of it that the user selected.

    Fields are the names of `model.fields`, and a `FieldRef` for each one that the user names. A
    region is None for the whole box, a yt container, or a function that tells which positions,
    shape (n, 3), lie in it. Under MPI every method is collective, and reads this rank's share.
    """

    has_types: bool  # unlike plain arrays
    _context: RunContext
    _box_masses: BoxMasses
    _metadata: tuple[Metadata, Metadata]  # as the source has it, and with the overrides

    @property
    def reported(self) -> Metadata:
        """The units, epoch and box as the source has them."""
        return self._metadata[0]

    @property
    def metadata(self) -> Metadata:
        """The units, epoch and box with the user's overrides."""
        return self._metadata[1]

    @property
    @abstractmethod
    def source_id(self) -> SourceId:
        """What a catalog records of it."""

    @property
    @abstractmethod
    def info(self) -> SnapshotInfo:
        """Its units, box, mean spacing and the like. The first use may weigh the box."""

    @property
    @abstractmethod
    def types(self) -> dict[str, ParticleType]:
        """The stored types and the cells, and then the filters and unions that fields name."""

    def count_selected(self) -> int:
        """Return the number of selected particles, or 0 if only reading them would tell."""
        return sum(each.count for each in self.types.values())

    @abstractmethod
    def count_matter(self) -> int:
        """Return the number of all its particles and cells."""

    def known(self, ptype: ParticleType) -> frozenset[str]:
        """Return those of the fields in `model.fields` that a type has."""
        return frozenset(name for name in FIELDS if self._has(ptype, name))

    def conversions(self, ptype: ParticleType) -> Mapping[str, Conversion]:
        """Say how a type's temperatures, ages and the like follow from what is stored."""
        return {}

    def reason_for_lack(self, family: Family, field: str) -> str:
        """Say why a family's stored arrays do not give a field, if they seem to."""
        return ""

    @cached_property
    def value_checks(self) -> ValueChecks:
        """The count of the values of gas and stars that are NaN or impossible."""
        return ValueChecks()

    @abstractmethod
    def field_ref(self, name: Any, in_parts: bool = True) -> FieldRef:
        """Find a field. With `in_parts`, a union's field is found in each of its types."""

    def check_field(self, name: Any) -> None:
        """Refuse a field that does not have one number for each particle or cell."""
        self.field_ref(name)

    @abstractmethod
    def read_selection(self, fields: Sequence[Any] = (), working_bytes: int = 0) -> ParticleSet:
        """Read what the user selected, with some fields by the user's names for them."""

    @abstractmethod
    def read_surroundings(self, particles: ParticleSet, density: float) -> list[Matter]:
        """Read all matter that a sphere of this mean density about a selected particle holds."""

    @abstractmethod
    def mean_density(self) -> float | None:
        """Return the mean density of the selected types over the whole box, if there is one."""

    @abstractmethod
    def _region(self, region: Any) -> Region:
        """Describe the whole box or a container."""

    @abstractmethod
    def _has(self, ptype: ParticleType, field: Any) -> bool:
        """Tell whether a type has a field."""

    @abstractmethod
    def _chunks(
        self,
        ptype: ParticleType,
        fields: Collection[Any],
        region: Region,
        comm: Communicator,
        report: Report,
        out: Buffers,
    ) -> Iterator[tuple[int, dict[Any, np.ndarray]]]:
        """Yield numbered chunks of fields that a type has, as a `Reader` does, unchecked."""

    @abstractmethod
    def _particle_set(
        self, arrays: dict[Any, np.ndarray], runs: Runs, types: list[ParticleType], region: Region
    ) -> ParticleSet:
        """Check joined chunks, and describe them."""

    def types_of(self, family: Family) -> list[ParticleType]:
        """Return the types that hold a family, each particle once, narrowed to that family."""
        stored = (each for each in self.types.values() if not each.repeats_others)
        return [each.narrowed(family) for each in stored if family in each.counts]

    def _listed(self, types: Types) -> list[ParticleType]:
        return self.types_of(types) if isinstance(types, Family) else list(types)

    def chunks(
        self,
        types: Types,
        fields: Collection[Any] = (),
        region: Any = None,
        *,
        report: Report | None = None,
        alone: bool = False,
    ) -> Iterator[Chunk]:
        """Yield some types in turn, in file order, with positions, families and some fields.

        A chunk lacks the fields that its type lacks. With `alone`, this rank reads all by itself.
        """
        comm, is_test = SERIAL if alone else self._context.comm, callable(region)
        for ptype in self._listed(types):
            names = [x for x in dict.fromkeys([POSITION, *fields]) if self._has(ptype, x)]
            rows = _RowCounter(ptype.name, self._context, region if is_test else None)
            where = Region(test=rows) if is_test else self._region(region)
            for _, chunk in self._chunks(ptype, names, where, comm, report or (lambda _: None), {}):
                if not is_test:
                    rows.check(chunk)
                elif MASS in chunk:
                    runs = rows.last_passed, np.ones(len(rows.last_passed), int)
                    check_finite(chunk[MASS], f"A mass of {ptype.name}", self._context, runs)
                for name in names:
                    if isinstance(name, FieldRef):
                        require_one_number(chunk[name], name)
                yield chunk

    def read(
        self,
        types: Types,
        fields: Collection[Any] = (),
        region: Any = None,
        keep: PointTest | None = None,
    ) -> ParticleSet:
        """Read some types with their masses, velocities and IDs. Gas cells come as points.

        A field is NaN for the types that lack it. `keep` tests each position in the region once,
        in order, and only the rows that pass are held.
        """
        types = self._listed(types)
        if callable(region):
            region, keep = None, region
        where = replace(self._region(region), test=keep)
        with self._context.stage("Reading particles") as progress:
            arrays, runs = self._join(types, [*self._usual_fields(types), *fields], where, progress)
        for name in fields:
            if isinstance(name, FieldRef):
                require_one_number(arrays[name], name)
        if any(name in FIELDS for name in fields):
            self.value_checks.warn(self.source_id.name, self._context.comm)
        return self._particle_set(arrays, runs, types, where)

    def arrays(self, types: Types, fields: Collection[Any]) -> Chunk:
        """Read whole types, unchecked, with families and those fields that all of them have."""
        types = self._listed(types)
        fields = [x for x in fields if all(self._has(each, x) for each in types)]
        return self._join(types, fields, Region(), lambda _: None)[0]

    def _usual_fields(self, types: Sequence[ParticleType]) -> list[str]:
        """Name the positions and masses, and the velocities and IDs if all types have them."""
        shared = (x for x in (VELOCITY, IDS) if types and all(self._has(each, x) for each in types))
        return [POSITION, MASS, *shared]

    def _join(
        self, types: Sequence[ParticleType], fields: Collection[Any], region: Region, report: Report
    ) -> tuple[dict[Any, np.ndarray], Runs]:
        """Return the fields and the families of some types, and their rows among all ranks'."""
        comm, sizes = self._context.comm, Counter[tuple[int, int]]()
        is_counted = self.has_types and region.is_whole and not region.test
        expected = is_counted * sum(-(-each.count // comm.size) for each in types)
        # Masses and families are often one value, so no room is set aside for them.
        out = {x: Buffer(expected * (x not in (MASS, FAMILY))) for x in (*fields, FAMILY)}
        passed = Buffer()
        for at, ptype in enumerate(types):
            rows = _RowCounter(ptype.name, self._context, region.test)
            where = replace(region, test=rows) if region.test else region
            names = [x for x in out if x != FAMILY and self._has(ptype, x)]
            for number, chunk in self._chunks(ptype, names, where, comm, report, out):
                sizes[at, number] += (count := len(chunk[FAMILY]))
                for name, buffer in out.items():
                    values = chunk.pop(name) if name in chunk else np.full(count, np.nan)
                    is_copied = self.has_types and not buffer.holds(values)
                    is_narrowed = is_copied and name in (POSITION, MASS, VELOCITY, FAMILY)
                    buffer.add(compact(values) if is_narrowed else values)
                if region.test:
                    passed.add(rows.last_passed)
        arrays = {name: each.take(_EMPTY.get(name, np.empty(0))) for name, each in out.items()}
        if region.test and comm.size == 1:
            starts = passed.take(_EMPTY[IDS])
            return arrays, (starts, np.broadcast_to(1, len(starts)))
        every = dict(sorted(item for each in comm.allgather(sizes) for item in each.items()))
        counts = np.array(list(every.values()), np.int64)
        is_ours = np.array([key in sizes for key in every], bool)
        return arrays, (offsets_of(counts)[:-1][is_ours], counts[is_ours])
