"""Apertures: which particles count towards each halo's columns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from unyt import Unit, dimensions
from yt.funcs import mylog

from ..cosmology.box import period_of
from ..io.snapshots.build_particle_set import Metadata
from ..io.snapshots.snapshot import Snapshot
from ..model.families import Family
from ..model.fields import FAMILY, IDS, MASS, POSITION, VELOCITY, Chunk
from ..model.groups import Groups
from ..model.halo_table import HaloTable
from ..model.particle_type import ParticleType
from ..options.options import suggest
from ..runtime.context import RunContext
from .locate import Locator, has_rows_for_ids, lengths_of, obstacle, positions_of, wrong_snapshot


def check_radius_name(
    name: str, units: Mapping[str, str], registry: Any, takes_lengths: bool = True
) -> None:
    """Refuse a name that is not among the columns, of these units, or is not a radius."""
    radii = [
        each
        for each, unit in units.items()
        if Unit(unit, registry=registry).dimensions == dimensions.length
        and not (unit == "code_length" and each[-2:] in ("_x", "_y", "_z"))
    ]
    if name not in radii:
        is_usual = name in ("r200c", "r200m", "r500c", "rvir")
        raise ValueError(
            f"{name!r} is not a radius column of these halos"
            + ': it needs a cosmology and properties="all"' * is_usual
            + f". {suggest(name, radii)}"
            + ' Or give a length, such as (30, "kpc").' * takes_lengths
        )


def check_width(radii: Any, what: str, metadata: Metadata) -> None:
    """Refuse spheres that would meet their own periodic images."""
    widest, half = np.nanmax(radii, initial=0), period_of(metadata.box).min() / 2
    if widest > half * (1 + 1e-12):
        kpc = 1000 * metadata.units.length
        raise ValueError(
            f"{what} is wider than the periodic box: its radius, {widest * kpc:.6g} kpc, is more "
            f"than half the periodic box's side, {half * kpc:.6g} kpc. Choose a smaller one."
        )


def radii_for(table: HaloTable, radius: Any, metadata: Metadata) -> np.ndarray:
    """Return a column or one length for each halo. NaN stands for a halo with no such radius."""
    if not isinstance(radius, str):
        return np.full(len(table), metadata.units.to_length(radius, "An aperture").item())
    units = {name: each.unit for name, each in table.top_rows().items()}
    check_radius_name(radius, units, table.record.registry)
    radii = lengths_of(table, radius, metadata)
    if (radii < 0).any():
        raise ValueError(f"The column {radius!r} has negative radii. Give NaN where there is none.")
    return radii


def centers_for(table: HaloTable, radius: Any, metadata: Metadata) -> np.ndarray:
    """Return the potential minima, about which r200c and the like were measured, if known.

    A radius that was measured from the halo's position keeps that center.
    """
    own = ("max_radius", *["virial_radius"] * table.record.has_spherical_halos)
    is_own = isinstance(radius, str) and radius in own
    has_minimum = "potential_minimum_x" in table.columns and not is_own
    return positions_of(
        table, "potential_minimum" if has_minimum else "particle_position", metadata
    )


def warn_of_centers(table: HaloTable) -> None:
    """Say so if spheres must be put about centers of mass."""
    has_minima = "potential_minimum_x" in table.columns
    if not has_minima and table.record.center_definition == "center_of_mass":
        mylog.warning(
            "These spheres are about centers of mass, which can miss a halo's cusp and its galaxy. "
            'Find or measure the halos with properties="all" to center on their potential minima.'
        )


class Aperture:
    """A region about each halo. A subclass writes `place`, and `select` unless it is a sphere."""

    suffix = ""  # of its columns' names
    has_shells = False  # so that a column has a value for each shell
    needs_members = False
    centers: np.ndarray  # (g, 3), in working lengths
    edges: np.ndarray  # (g, s + 1): the radii between which particles may count; NaN for none

    def place(self, table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
        """Set `centers` and `edges` for the halos that this rank is about to measure."""
        raise NotImplementedError

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centers and the radii of spheres that hold all that counts."""
        return self.centers, self.edges[:, -1]

    def fields_for(self, ptype: ParticleType, family: Family) -> set[str] | None:
        """Return what `select` reads of one family of a type, or None if none of it counts."""
        return set()

    def select(self, chunk: Chunk, ptype: ParticleType, family: Family) -> Groups | None:
        """Return each halo's rows in a chunk of one family, or None if the edges alone decide."""
        return None


class Sphere(Aperture):
    """All that lies within a radius, which is a column's name or a length."""

    def __init__(self, suffix: str, radius: Any) -> None:
        self.suffix, self._radius = suffix, radius

    def place(self, table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
        """Put a sphere about each halo."""
        radii = radii_for(table, self._radius, snapshot.metadata)
        check_width(radii, f"The aperture {self.suffix}", snapshot.metadata)
        if isinstance(self._radius, str) and self._radius == "max_radius":
            radii = radii * (1 + 1e-10)  # or rounding decides on the farthest member
        self.centers = centers_for(table, self._radius, snapshot.metadata)
        self.edges = np.outer(radii, [0, 1])


class Shells(Aperture):
    """Shells between some `bins`: multiples of `scale`, or working lengths if that is None.

    They are centered as a sphere of the radius `about` is.
    """

    has_shells = True

    def __init__(self, bins: np.ndarray, scale: Any, about: Any = None) -> None:
        self._bins, self._scale, self._about = bins, scale, about

    def edges_of(self, table: HaloTable, metadata: Metadata) -> np.ndarray:
        """Return the radii of each halo's shells, shape (g, s + 1)."""
        scales = (
            np.ones(len(table)) if self._scale is None else radii_for(table, self._scale, metadata)
        )
        check_width(edges := np.outer(scales, self._bins), "The outer shell", metadata)
        return edges

    def place(self, table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
        """Put shells about each halo."""
        self.centers = centers_for(table, self._about, snapshot.metadata)
        self.edges = self.edges_of(table, snapshot.metadata)


class BoundMembers(Aperture):
    """The members that a catalog lists, which are found in the snapshot by their IDs."""

    needs_members = True

    def place(self, table: HaloTable, snapshot: Snapshot, context: RunContext) -> None:
        """Index the members."""
        self._table, self._snapshot = table, snapshot
        self._locator = Locator(table, snapshot, context.threads)
        families = (*table.record.families, *table.attached)
        self._families = [each for each in families if not obstacle(table, snapshot, each)]
        self._sought: dict[Family, set[str]] = {}  # the types in which they have been
        self.centers = centers_for(table, None, snapshot.metadata)
        self.edges = np.tile([0, np.inf], (len(table), 1))

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Return spheres that hold each halo's members."""
        return self._locator.extents.centers, self._locator.extents.radii

    def fields_for(self, ptype: ParticleType, family: Family) -> set[str] | None:
        """Ask for the IDs of the families that the halos hold."""
        has_ids = has_rows_for_ids(self._table.record) or IDS in self._snapshot.known(ptype)
        if family not in self._families or not has_ids:
            return None
        self._sought.setdefault(family, set()).add(ptype.name)
        return {IDS}

    def select(self, chunk: Chunk, ptype: ParticleType, family: Family) -> Groups:
        """Look the particles up."""
        return self._locator(chunk, ptype, family)

    def ambiguous_families(self) -> set[Family]:
        """After measuring, return the families in which other particles had members' IDs.

        Raise an error if members were missing.
        """
        for family, names in self._sought.items():
            is_whole = all(each.name in names for each in self._snapshot.types_of(family))
            if is_whole and (self._locator.surplus(family) < 0).any():
                source, record = self._snapshot.source_id, self._table.record
                raise wrong_snapshot(source, record, "it lacks some members")
        return {each for each in self._sought if (self._locator.surplus(each) > 0).any()}


class FoundMembers(Aperture):
    """The members of groups that have just been found, as rows of one chunk for each family."""

    def __init__(self, groups: Mapping[Family, Groups], centers: np.ndarray) -> None:
        self._groups, self.centers = groups, centers
        self.edges = np.tile([0, np.inf], (len(centers), 1))

    def chunks(self) -> Iterator[Chunk]:
        """Yield the particles of each family."""
        for family, groups in self._groups.items():
            part = groups.particles
            chunk = {POSITION: part.position, MASS: part.mass, FAMILY: family.repeat(len(part))}
            chunk |= {} if part.velocity is None else {VELOCITY: part.velocity}
            yield {name: values.d for name, values in part.fields.items()} | chunk

    def select(self, chunk: Chunk, ptype: ParticleType, family: Family) -> Groups:
        """Return the family's groups."""
        return self._groups[family]
