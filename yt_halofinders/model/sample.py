"""The particles that a finder works on, whichever source they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from unyt import unyt_array

from .._kernels.points import PointSet
from .box import Box, period_of
from .epoch import Epoch
from .units import Units


@dataclass(frozen=True)
class Matter:
    """One kind of matter that counts in spherical masses, in working units."""

    position: np.ndarray
    mass: np.ndarray
    is_dark: bool


@dataclass(frozen=True)
class Origin:
    """What a catalog records of its source."""

    name: str
    identity: str  # a hash that tells snapshots of one name apart
    time: float = 0.0  # seconds


@dataclass(frozen=True)
class Cone:
    """What a survey adds to its galaxies' positions. Distances are comoving Mpc."""

    redshift: np.ndarray
    distance: np.ndarray
    stellar_mass: np.ndarray | None
    solid_angle: float
    limits: tuple[float, float]  # of distance


@dataclass(frozen=True)
class Sample:
    """The selected particles, in working units, with what the whole box says about them."""

    position: np.ndarray  # (n, 3); need not lie inside the box
    mass: np.ndarray  # (n,); broadcast from one value where all are equal
    velocity: np.ndarray | None  # (n, 3), proper and peculiar
    ids: np.ndarray | None  # (n,) int64; None means row numbers
    ids_break_ties: bool  # the IDs exist and do not repeat
    units: Units
    box: Box | None
    epoch: Epoch
    origin: Origin
    mean_spacing: float | None
    finest_dark_mass: float | None
    is_dark: bool  # nothing but dark matter is selected
    gravity_factor: float  # all matter over dark matter, where only the dark is selected
    footprint: np.ndarray | None  # (3,): the area of the selection, seen along each axis
    # Returns all matter that a sphere of this mean density about a particle could hold.
    load_matter: Callable[["Sample", float], list[Matter]]
    # Returns the mean density of the selected kinds over the whole box, if there is one.
    weigh_box: Callable[[], float | None]
    fields: Mapping[Any, unyt_array] = field(default_factory=dict)
    cone: Cone | None = None
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # costly things to reuse

    def __len__(self) -> int:
        return len(self.position)

    @property
    def gravity(self) -> float:
        """Newton's constant in working units, raised to stand for the matter not selected."""
        return self.units.gravity * self.gravity_factor

    def points(self, dropped_axis: int = -1) -> PointSet:
        """Return the arrays as kernels take them."""
        return PointSet(
            self.position,
            period_of(self.box),
            self.mass,
            self.velocity,
            self.ids,
            self.ids_break_ties,
            dropped_axis,
        )

    def require_cone(self) -> Cone:
        """Return what only a survey has."""
        if self.cone is None:
            raise TypeError("This needs galaxies from load_survey.")
        return self.cone

    def require_spacing(self, option: str) -> float:
        """Return the mean spacing, or raise an error that names the option it would set."""
        if self.mean_spacing is None:
            raise ValueError(
                f"{option} defaults from the mean particle spacing, which needs a box or a "
                f'cosmology. Give {option} as a length, such as {option}=(50, "kpc"), or pass '
                "box_size= or cosmology=."
            )
        return self.mean_spacing
