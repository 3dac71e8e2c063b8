"""Read particles and gas cells through yt's index, a chunk at a time."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from yt.funcs import mylog
from yt.geometry.oct_geometry_handler import OctreeIndex
from yt.geometry.particle_geometry_handler import ParticleIndex

from ... import yt_compat
from ...model.families import Family
from ...model.fields import FAMILY, FIELDS, IDS, MASS, POSITION, VELOCITY
from ...model.particle_type import FamilyRule, ParticleType
from ...options import validators
from ...runtime.communicator import Communicator
from ..codes import code_of
from ..snapshots.container_parts import PointTest, is_cut, is_shape, parts_of, point_test
from ..snapshots.containers import is_whole_box, region_about
from .base import Buffers, Region, Report, stacked
from .yt_fields import YT_NAMES, Key, YtFields

_POSITION, _MASS, _VELOCITY = (YT_NAMES[name] for name in (POSITION, MASS, VELOCITY))
_ID_FIELDS = ("particle_index", "particle_identifier")
_CELL_KEYS = {
    POSITION: [("index", axis) for axis in "xyz"],
    MASS: [("gas", "cell_mass")],
    VELOCITY: [("gas", f"velocity_{axis}") for axis in "xyz"],
}


def _is_smoothed(ds: Any, ptype: str) -> bool:
    smoothed = yt_compat.sph_types(ds)
    union = ds.particle_unions.get(ptype, ())
    if ptype in ds.known_filters:
        return _is_smoothed(ds, ds.known_filters[ptype].filtered_type)
    return ptype in smoothed or any(member in smoothed for member in union)


def _everything(container: Any) -> Any:
    """Return a container of all particles, whose fields have another's center and the like."""
    whole = yt_compat.all_particles(container.ds)
    whole.field_parameters.update(container.field_parameters)
    return whole


def _read_plan(container: Any, ptype: str) -> tuple[Any, PointTest | None]:
    """Return what to read, and a test of positions if yt's own selection cannot be trusted."""
    ds = container.ds
    if isinstance(ds.index, OctreeIndex):
        # yt passes over the files with no cell in a container, but their particles may reach in.
        root_cell = ds.domain_width.to_value("code_length") / ds.domain_dimensions
        return region_about(container, 2 * root_cell), point_test(container)
    if not _is_smoothed(container.ds, ptype) and not any(map(is_cut, parts_of(container))):
        return container, None
    # yt selects SPH particles by their smoothing length. So a shape returns some from outside,
    # and a shape's complement loses some from inside.
    base = container.base_object if is_cut(container) else container
    is_plain = all(map(is_shape, parts_of(base))) and not is_whole_box(base, base.ds)
    return base if is_plain else _everything(container), point_test(container)


def _exact_ids(chunk: Any, ptype: str, name: str) -> np.ndarray:
    """Return a chunk's IDs. Those beyond 2^53 are reread below the layer that rounds them."""
    ds, rounded = chunk.ds, chunk[ptype, name].d
    if np.abs(rounded).max() < 2**53:
        return validators.exact_integers("Particle IDs", rounded)
    field = ds.field_info[ptype, name]
    stored = field.alias_name if field.is_alias else field.name
    if stored[0] in ds.particle_types_raw:
        exact = yt_compat.read_as_stored(chunk, *stored)
        if exact.dtype.kind in "iu" and np.array_equal(exact.astype(np.float64), rounded):
            return validators.exact_integers(f"The IDs of {ptype}", exact)
    raise ValueError(
        f"The IDs of {ptype!r} reach {np.abs(rounded).max():.3g}, and yt rounds those "
        "beyond 2^53 for this selection. Select whole particle types of a GADGET-style "
        "snapshot, or read the IDs yourself and pass yt_halofinders.Particles."
    )


def _rows_in(chunk: Any, ptype: str, other: str) -> np.ndarray:
    """Return each particle's row among another type's particles of the chunk, or -1."""
    # yt does not say which particle of a union or a filter is which, but their values do.
    names = [f"{_POSITION}_{axis}" for axis in "xyz"]
    for name in (*_ID_FIELDS, _MASS, *(f"{_VELOCITY}_{axis}" for axis in "xyz")):
        if len(names) < 5 and all((x, name) in chunk.ds.derived_field_list for x in (ptype, other)):
            names.append(name)

    def keys(each: str) -> np.ndarray:
        columns = [chunk[each, name].to_value(chunk[ptype, name].units) for name in names]
        return np.column_stack(columns).view(f"V{8 * len(names)}").ravel()

    ours, theirs = keys(ptype), keys(other)
    if len(theirs) == 0:
        return np.full(len(ours), -1)
    order = np.argsort(theirs)
    rows = order[np.searchsorted(theirs, ours, sorter=order) % len(order)]
    return np.where(theirs[rows] == ours, rows, -1)


def _is_among(chunk: Any, ptype: str, other: ParticleType) -> np.ndarray:
    """Tell which of a chunk's particles of one type belong to another type too."""
    rows = _rows_in(chunk, ptype, other.name)
    if isinstance(other.rule, Family) or (rows < 0).all():
        return rows >= 0
    families = families_in(chunk, other, len(chunk[other.name, _MASS]))
    return np.asarray((rows >= 0) & other.keeps(families)[rows])


def families_in(
    chunk: Any, ptype: ParticleType, count: int, unlisted: Family = Family.UNKNOWN
) -> np.ndarray:
    """Return the family of each of a chunk's particles of one type.

    `unlisted` is for those of a union that are of none of the types in its rule.
    """
    if isinstance(ptype.rule, Family):
        return ptype.rule.repeat(count)
    if isinstance(ptype.rule, FamilyRule):
        values = (chunk[ptype.name, name].in_base("code").d for name in ptype.rule.fields)
        return ptype.rule.classify(*values).astype(np.uint8)
    families = np.full(count, unlisted, np.uint8)
    for member in ptype.rule:
        rows = _rows_in(chunk, ptype.name, member.name)
        if (is_theirs := rows >= 0).any():
            theirs = families_in(chunk, member, len(chunk[member.name, _MASS]))
            families[is_theirs] = theirs[rows[is_theirs]]
    return families


class YtReader:
    """Reads whatever yt can. Making one builds yt's index, in which all ranks must take part."""

    def __init__(self, ds: Any, comm: Communicator) -> None:
        has_copies = comm.size > 1 and not comm.takes_turns  # of the dataset
        yt_compat.build_index(ds, comm.broadcast_from_root if has_copies else None)
        self.yt_fields = YtFields(ds)
        self.ds = self.yt_fields.ds

    @property
    def types(self) -> list[str]:
        """The stored particle types that have positions and masses."""
        has, stored = self.yt_fields.has, self.ds.particle_types_raw or ()
        return sorted(name for name in stored if has(name, _POSITION) and has(name, _MASS))

    @property
    def has_mesh(self) -> bool:
        """Whether there is gas in cells."""
        is_mesh = not isinstance(self.ds.index, ParticleIndex)
        return is_mesh and _CELL_KEYS[MASS][0] in self.yt_fields

    def _keys(self, ptype: ParticleType, field: Any) -> list[Key]:
        """Return the keys of a field, or of its components; none if a type lacks it."""
        if isinstance(field, tuple):
            return [field]
        if ptype.is_mesh:
            return [key for key in _CELL_KEYS.get(field, ()) if key in self.yt_fields]
        names = _ID_FIELDS if field == IDS else [YT_NAMES.get(field, field)]
        found = [name for name in names if self.yt_fields.has(ptype.name, name)]
        return [self.yt_fields.key(ptype.name, name) for name in found[:1]]

    def has(self, ptype: ParticleType, name: str) -> bool:
        """Tell whether a type has masses, velocities, IDs, or yt's field of this name."""
        return bool(self._keys(ptype, name))

    def can_read(self, ptype: ParticleType, fields: Collection[Any], region: Region) -> bool:
        """Return True, since it is the last resort."""
        return True

    def _plan(self, ptype: ParticleType, region: Region) -> tuple[Any, list[PointTest]]:
        """Return the container to read, and the tests that its positions must pass."""
        container, test = region.container, None
        if not region.is_whole:
            code_of(self.ds).check_container(self.ds)
            if not ptype.is_mesh:
                container, test = _read_plan(container, ptype.name)
        elif ptype.is_mesh:  # a selector that takes everything would take refined cells too
            container = self.ds.all_data()
        else:
            container = yt_compat.all_particles(self.ds)
            if region.container is not None:
                container.field_parameters.update(region.container.field_parameters)
        return container, [each for each in (test, region.test) if each]

    def chunks(
        self,
        ptype: ParticleType,
        fields: Collection[Any],
        region: Region,
        comm: Communicator,
        report: Report,
        out: Buffers,
    ) -> Iterator[tuple[int, dict[Any, Any]]]:
        """Yield this rank's share of a type. The ranks take yt's chunks in turn."""
        container, tests = self._plan(ptype, region)
        needed = [*fields, *ptype.rule_fields, *([POSITION] if tests else [])]
        keys = {field: self._keys(ptype, field) for field in needed}
        every = list(dict.fromkeys(key for each in keys.values() for key in each))
        is_repeated = ptype.name in code_of(self.ds).whole_in_every_chunk
        counts = {} if is_repeated or ptype.is_mesh else self.ds.particle_type_counts
        expected, seen = counts.get(ptype.name, 0), 0

        def values(chunk: Any, field: Any) -> Any:
            if isinstance(field, tuple):
                return chunk[field]
            if field == IDS:
                return _exact_ids(chunk, ptype.name, keys[field][0][1])
            return stacked([chunk[key].to_value(FIELDS[field].unit) for key in keys[field]])

        for number, chunk in enumerate(container.chunks([], "io")):
            if number % comm.size != comm.rank or (is_repeated and number):
                continue
            chunk.get_data(every)
            if len({len(chunk[key]) for key in every}) > 1:
                # yt doubles an array that one read needs both for a type and for its union.
                chunk.clear_data()
            count = len(chunk[every[0]])
            if any(len(chunk[key]) != count for key in every):
                raise OSError(f"The arrays of {self.ds} differ in length. Copy the snapshot again.")
            if count == 0:
                continue
            seen += count
            report(min(seen * comm.size / expected, 1) if expected else 0)
            families = families_in(chunk, ptype, count)
            keep = ptype.keeps(families)
            for other in ptype.without:
                keep &= ~_is_among(chunk, ptype.name, other)
            for test in tests:
                if keep.any():
                    keep[keep] = test(values(chunk, POSITION).reshape(-1, 3)[keep])
            if keep.any():
                rows = slice(None) if keep.all() else keep
                read = {field: values(chunk, field)[rows] for field in fields}
                yield number, read | {FAMILY: families[rows]}
        if region.is_whole and POSITION in fields and (seen := comm.sum(seen)) < expected:
            mylog.warning(
                "yt left out %d of the %d %r particles, which lie outside its domain. Load the "
                "snapshot with a bounding_box that holds them.",
                expected - seen,
                expected,
                ptype.name,
            )
