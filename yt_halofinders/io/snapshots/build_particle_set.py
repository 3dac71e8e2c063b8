"""What all sources share: overrides, checks of the values, and the mean spacing."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from yt.funcs import mylog

from ..._kernels.core.points import has_repeats, scan_values
from ...cosmology.box import Box
from ...cosmology.epoch import Epoch
from ...cosmology.units import Units, make_registry
from ...model.families import BARYONS, Family, families_among
from ...model.fields import FAMILY, IDS, MASS, POSITION, VELOCITY, Chunk
from ...model.mass_sum import MassSum
from ...model.particle_set import MatterSource, ParticleSet, Runs
from ...model.selection_record import SelectedType, SelectionRecord
from ...model.snapshot_info import Selection, SnapshotInfo, SourceId
from ...options.options import Options
from ...runtime.communicator import Communicator
from ...runtime.context import RunContext
from ...runtime.ragged import concatenate_ranges

# Sound data fall within a few percent of the cosmic density, and wrong units far outside this.
IMPOSSIBLE_DENSITY_RATIO = 3.0


@dataclass(frozen=True)
class Metadata:
    """The units, epoch and box of a source."""

    units: Units
    epoch: Epoch
    box: Box | None


@dataclass(frozen=True)
class BoxMasses:
    """The masses in the whole box, whichever part is selected, in working units."""

    total_mass: float
    dark_mass: float  # less the baryons that coarse particles stand for
    volume: float | None  # that these fill, or came from in a cut-out; None in open space
    dark_matter: MassSum

    @property
    def finest_dark_mass(self) -> float | None:
        """The mass resolution, if there is dark matter."""
        return self.dark_matter.finest if self.dark_matter.count else None


def apply_overrides(reported: Metadata, options: Options, context: RunContext) -> Metadata:
    """Replace what a source reports with what the user states. Proper lengths do not change."""
    epoch = Epoch(
        reported.epoch.redshift if options["redshift"] is None else options["redshift"],
        options["cosmology"] or reported.epoch.cosmology,
    )
    length = reported.units.length
    width = None if reported.box is None else float(reported.box.size.max()) * length
    registry = make_registry(epoch, length, width, reported.units.code_units)
    units = replace(reported.units, registry=registry)

    def per_axis(name: str) -> np.ndarray:
        return np.broadcast_to(units.to_length(options[name], name), 3).copy()

    box, periodic = reported.box, options["periodic"]
    if options["box_size"] is not None:
        left_edge = np.zeros(3) if box is None else box.left_edge
        box = Box(left_edge, per_axis("box_size"), np.ones(3, bool))
    if box is None:
        if options["left_edge"] is not None or (periodic is not None and periodic.any()):
            raise ValueError("These data have no box, so periodic and left_edge need box_size=.")
    else:
        if options["left_edge"] is not None:
            box = replace(box, left_edge=per_axis("left_edge"))
        if periodic is not None:
            box = replace(box, periodic=periodic)
        context.record("box_size", units.from_length(box.size))
        context.record("left_edge", units.from_length(box.left_edge))
    context.record("periodic", np.zeros(3, bool) if box is None else box.periodic)
    context.record("redshift", epoch.redshift)
    context.record("cosmology", epoch.cosmology_parameters())
    return Metadata(units, epoch, box)


def record_extent(
    volume: float | None, fills: np.ndarray, metadata: Metadata, context: RunContext
) -> None:
    """Note for the statistics the volume that was searched, and the axes that it fills."""
    context.record(
        "volume", None if volume is None else [volume * metadata.units.length**3, "Mpc**3"]
    )
    context.record("fills_box", fills)


def density_ratio(total_mass: float, volume: float, units: Units, epoch: Epoch) -> float:
    """Return a box's mean density over the cosmic one."""
    return total_mass / volume * units.density / epoch.mean_density


def _row_of_source(row: int, runs: Runs) -> int:
    return row if runs is None else int(concatenate_ranges(*runs)[row])


def check_finite(values: np.ndarray, name: str, context: RunContext, runs: Runs = None) -> int:
    """Refuse NaN and infinity. Return a checksum that ignores the order of rows."""
    row, checksum = scan_values(values[:1] if values.strides == (0,) else values, context.threads)
    if row >= 0:
        raise ValueError(
            f"{name} is {values[row]} in row {_row_of_source(row, runs)}. Remove the particles "
            "whose values are not finite, with a mask or a particle filter."
        )
    return checksum


def checked_masses(
    mass: np.ndarray,
    name: str,
    context: RunContext,
    runs: Runs = None,
    family: np.ndarray | None = None,
) -> np.ndarray:
    """Refuse masses that are not positive, but for gas and stars that have given all theirs away.

    Return them, as one value if all are equal.
    """
    if len(mass) == 0:
        return mass
    check_finite(mass, name, context, runs)
    distinct = mass[:1] if mass.strides == (0,) else mass
    if (lightest := distinct.min()) <= 0:
        is_baryon = np.zeros(len(mass), bool) if family is None else np.isin(family, BARYONS)
        if (is_wrong := np.where(is_baryon, mass < 0, mass <= 0)).any():
            row = int(is_wrong.argmax())
            advice = "Remove massless particles, with a mask or a particle filter."
            if family is not None and is_baryon[row]:
                label = Family(family[row]).label.replace("_", " ")
                advice = f"It is of the {label}: search the dark matter, with baryons=False."
            raise ValueError(
                f"{name} is {mass[row]} in row {_row_of_source(row, runs)}, but masses must be "
                f"positive. {advice}"
            )
    return np.broadcast_to(lightest, mass.shape) if lightest == distinct.max() else mass


def total_of(mass: np.ndarray) -> float:
    """Sum masses in double precision."""
    if mass.strides == (0,) and len(mass):
        return float(mass[0]) * len(mass)
    return float(mass.sum(dtype=np.float64))


def identity_of(*facts: Any) -> str:
    """Hash what tells one snapshot from another."""
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:32]


def _ids_repeat(ids: np.ndarray, comm: Communicator) -> bool:
    """Tell whether any ID occurs twice, on one rank or on two."""
    if comm.size > 1:
        ours = np.array([ids.min(), ids.max()] if len(ids) else [], np.int64).reshape(-1, 2)
        ranges = np.sort(comm.allgatherv(ours), axis=0)
        if (ranges[1:, 0] <= ranges[:-1, 1]).any():
            span = int(ranges.max()) - int(ranges.min())
            # The offsets are right even where they overflow.
            offsets = (ids - ranges.min()).astype(np.uint32 if span < 2**32 else np.uint64)
            offsets.sort()
            cuts = np.array([span * x // comm.size for x in range(1, comm.size)], offsets.dtype)
            outgoing = np.split(offsets, np.searchsorted(offsets, cuts))
            counts = comm.alltoall(np.array(list(map(len, outgoing))))
            incoming = [np.empty(count, offsets.dtype) for count in counts]
            comm.exchange(outgoing, incoming)
            incoming[comm.rank] = outgoing[comm.rank]
            return comm.any(has_repeats(np.concatenate(incoming).astype(np.int64)))
    return comm.any(has_repeats(ids))


def _record_of(arrays: Chunk, position_checksum: int, comm: Communicator) -> SelectionRecord:
    """Note the families and the IDs of the particles that were read."""
    ids, total = arrays.get(IDS), comm.sum(len(arrays[POSITION]))
    families = tuple(sorted(set[Family]().union(*comm.allgather(families_among(arrays[FAMILY])))))
    if ids is None:
        return SelectionRecord(families, count=total, checksum=position_checksum, has_ids=False)
    any_repeat = within_family = _ids_repeat(ids, comm)
    if any_repeat and len(families) > 1:
        within_family = any(_ids_repeat(ids[arrays[FAMILY] == each], comm) for each in families)
    if within_family:
        mylog.warning(
            "Some particle IDs occur more than once in one family. Each of those particles is "
            "counted, so remove any that are copies. labels_for cannot tell them apart."
        )
    return SelectionRecord(
        families,
        count=total,
        checksum=comm.sum(int(ids.sum())) % 2**64,
        ids_repeat=within_family,
        families_share_ids=any_repeat and len(families) > 1,
    )


def _mean_spacing(
    mass: np.ndarray, box: BoxMasses, metadata: Metadata, count: int, comm: Communicator
) -> float | None:
    if box.volume is not None:
        if box.finest_dark_mass is not None:
            return float(np.cbrt(box.finest_dark_mass * box.volume / box.dark_mass))
        return float(np.cbrt(box.volume / count)) if count else None
    lightest = box.finest_dark_mass or MassSum.join(comm.allgather(MassSum.of(mass))).finest
    if metadata.epoch.cosmology is None or np.isinf(lightest):
        return None
    density = metadata.epoch.mean_density / metadata.units.density
    return float(np.cbrt(lightest / density))


def build_particle_set(
    arrays: Chunk,
    runs: Runs,
    source: MatterSource,
    metadata: Metadata,
    box_masses: BoxMasses,
    source_id: SourceId,
    context: RunContext,
    *,
    is_dark: bool,
    footprint: np.ndarray | None = None,
    softening: float | None = None,
    count_in_box: int | None = None,
    types: tuple[SelectedType, ...] = (),
    region: Mapping[str, Any] | None = None,
    container: Any = None,
    families: frozenset[Family] = frozenset(),
    attaches_within_link: bool = False,
) -> ParticleSet:
    """Check the arrays, whose masses are checked already, and make a finder's input.

    A `source_id` with no identity gets one from the positions. `count_in_box` is that of the
    selected types, which sets the spacing in a box with no dark matter.
    """
    comm = context.comm
    checksum = comm.sum(check_finite(arrays[POSITION], "position", context, runs)) % 2**64
    total = comm.sum(len(arrays[POSITION]))
    if VELOCITY in arrays:
        check_finite(arrays[VELOCITY], "velocity", context, runs)
    if not source_id.identity:
        facts = (checksum, total, metadata.epoch.redshift, metadata.units.length)
        source_id = replace(source_id, identity=identity_of(*facts, f"{box_masses.total_mass:.8g}"))
    record = replace(_record_of(arrays, checksum, comm), types=types, region=region)
    ids, finest, dark_mass = arrays.get(IDS), box_masses.finest_dark_mass, box_masses.dark_mass
    if ids is None and comm.size > 1 and runs is not None and (types or not families):  # not cells
        ids = concatenate_ranges(*runs)
    spacing = _mean_spacing(arrays[MASS], box_masses, metadata, count_in_box or total, comm)
    info = SnapshotInfo(
        metadata.units,
        metadata.box,
        metadata.epoch,
        source_id,
        spacing,
        finest,
        softening,
        families,
        attaches_within_link,
        box_masses.dark_matter,
    )
    selection = Selection(
        total=total,
        fine_count=min(comm.sum(total_of(arrays[MASS])), dark_mass) / finest
        if is_dark and finest
        else total,
        has_unique_ids=record.has_ids and not (record.ids_repeat or record.families_share_ids),
        is_whole=container is None,
        is_dark=is_dark,
        gravity_factor=box_masses.total_mass / dark_mass if is_dark and dark_mass else 1,
        footprint=footprint,
        container=container,
        record=record,
    )
    basic = POSITION, MASS, VELOCITY, IDS, FAMILY
    fields: dict[Any, Any] = {name: each for name, each in arrays.items() if name not in basic}
    columns = arrays[POSITION], arrays[MASS], arrays.get(VELOCITY), ids, arrays[FAMILY], fields
    return ParticleSet(*columns, info, selection, source, runs)
