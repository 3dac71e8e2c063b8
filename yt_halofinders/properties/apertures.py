"""Apertures: which particles count towards each halo's columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from unyt import Unit, dimensions
from yt.funcs import mylog

from ..cosmology.box import period_of
from ..io.snapshots.build_particle_set import Metadata
from ..model.halo_table import HaloTable
from ..options.aperture import Aperture
from ..options.options import suggest
from .accumulator import Geometry
from .locate import lengths_of, positions_of
from .member_lookup import MemberLookup

SPIN = "frame spin"  # three columns that a caller adds for a while, for speeds around that axis


def columns_named(aperture: Aperture) -> list[str]:
    """Return the columns that give an aperture its size."""
    return [each for each in (aperture.radius, aperture.depth) if isinstance(each, str)]


def check_radius_name(
    name: str, units: Mapping[str, str], registry: Any, takes_lengths: bool = True
) -> None:
    """Refuse a name that is not among the columns, of these units, or is not a radius."""
    radii = [
        each
        for each, unit in units.items()
        if Unit(unit, registry=registry).dimensions == dimensions.length
        and not (unit == "code_length" and each[-2:] in ("_x", "_y", "_z"))
        and not re.search("_center_[xyz](_|$)", each)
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


def check_depth(depths: Any, axis: int, what: str, metadata: Metadata) -> None:
    """Refuse cylinders that would meet their own periodic images."""
    deepest, side = np.nanmax(depths, initial=0), period_of(metadata.box)[axis]
    if deepest > side * (1 + 1e-4):
        kpc = 1000 * metadata.units.length
        raise ValueError(
            f"{what} is deeper than the periodic box: {deepest * kpc:.6g} kpc, against "
            f"{side * kpc:.6g} kpc. Choose a depth of at most the box's side."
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


def _frames(table: HaloTable, metadata: Metadata) -> np.ndarray:
    """Return each halo's velocity in working units and its `SPIN`, or NaN: shape (g, 6)."""
    frames = np.full((len(table), 6), np.nan)
    for at, name in enumerate(f"{x}_{axis}" for x in ("particle_velocity", SPIN) for axis in "xyz"):
        if name in table.columns:
            frames[:, at] = table.columns[name].values / (metadata.units.velocity if at < 3 else 1)
    return frames


class PlacedAperture:
    """An aperture about each halo, or with None all of its members.

    Particles count between the `steps`, which are multiples of the aperture's radius. With
    `has_shells`, a column has a value for each shell between them.
    """

    geometry: Geometry

    def __init__(
        self,
        suffix: str,
        aperture: Aperture | None,
        members: MemberLookup | None = None,
        steps: Sequence[float] | np.ndarray = (0, 1),
        has_shells: bool = False,
    ) -> None:
        self.ending = f"_{suffix}" if suffix else ""  # of its columns' names
        self.members, self.has_shells = members, has_shells
        self._what = "The outer shell" if has_shells else f"The aperture {suffix}".strip()
        self.about = aperture and aperture.radius  # it is centered as a sphere of this radius is
        self._aperture, self._steps = aperture, np.asarray(steps, np.float64)

    def edges_of(self, table: HaloTable, metadata: Metadata) -> np.ndarray:
        """Return the radii of each halo's shells, shape (g, s + 1)."""
        if (aperture := self._aperture) is None:
            return np.tile([0, np.inf], (len(table), 1))
        radii = aperture.factor * radii_for(table, aperture.radius, metadata)
        check_width(edges := np.outer(radii, self._steps), self._what, metadata)
        is_farthest = columns_named(aperture)[:1] == ["max_radius"] and not self.has_shells
        return edges * (1 + 1e-10 * is_farthest)  # or rounding decides on the farthest member

    def place(self, table: HaloTable, metadata: Metadata) -> None:
        """Set the `geometry` for the halos that this rank is about to measure."""
        aperture, edges = self._aperture, self.edges_of(table, metadata)
        centers = centers_for(table, self.about, metadata)
        axis, halves = -1, None
        if aperture is not None and aperture.axis is not None:
            axis = "xyz".index(aperture.axis)
            halves = np.full(len(table), np.inf) if aperture.members else edges[:, -1].copy()
            if aperture.depth is not None:
                halves = radii_for(table, aperture.depth, metadata) / 2
                check_depth(2 * halves, axis, self._what, metadata)
                edges[np.isnan(halves)] = np.nan
        self.geometry = Geometry(centers, edges, axis, halves, _frames(table, metadata))

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centers of boxes that hold all that counts, and their half sides: (g, 3)."""
        centers, edges, axis, halves, _ = self.geometry
        radii = edges[:, -1]
        if own := self.members and self.members.reach():
            (centers, radii), halves = own, None
        sides = np.repeat(radii[:, None], 3, axis=1)
        if halves is not None:
            sides[:, axis] = halves
        return centers, sides
