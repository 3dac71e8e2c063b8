"""One set of groups being measured, with the sums that several properties share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.properties.halo_structure import measure_structure
from ..cosmology.box import wrap
from ..cosmology.epoch import Overdensity
from ..model.groups import Groups, Potentials
from ..model.particle_set import ParticleSet
from ..options.options import Options
from ..physics.center_of_mass import Summary, summarize_groups
from ..physics.softening import softening_of
from ..physics.unbinding import find_potentials
from ..runtime.context import RunContext
from .so_masses import OVERDENSITIES, SphereMeasurement, Spheres, further_overdensities

Values = dict[str, np.ndarray]  # by property, in the units of the table


def in_kpc(length: np.ndarray, particles: ParticleSet) -> np.ndarray:
    """Convert working lengths."""
    return length * (1000 * particles.units.length)


@dataclass
class Measurement:
    """Any groups of `particles`, with members in tie order. Sums are in working units."""

    particles: ParticleSet
    groups: Groups
    options: Options
    context: RunContext
    center_definition: str = "center_of_mass"  # or "potential_minimum", or else `groups.centers`

    @cached_property
    def potentials(self) -> Potentials:
        """Each group's potential minimum and potential energy."""
        return self.groups.potentials or find_potentials(
            self.particles, self.groups, self.options, self.context
        )

    @cached_property
    def potential_minimum(self) -> np.ndarray:
        """The position of each group's member of lowest potential, shape (g, 3)."""
        return self.particles.position[self.potentials.minimum_index].astype(np.float64, order="C")

    @property
    def _stated_centers(self) -> np.ndarray | None:
        if self.groups.centers is None and self.center_definition == "potential_minimum":
            return self.potential_minimum
        return self.groups.centers

    @cached_property
    def summary(self) -> Summary:
        """Sums over the members."""
        threads = self.context.threads
        return summarize_groups(self.particles, self.groups, self._stated_centers, threads)

    @property
    def centers(self) -> np.ndarray:
        """What the catalog gives as each group's position, shape (g, 3)."""
        centers = self._stated_centers
        return self.summary.center_of_mass if centers is None else centers

    @property
    def overdensities(self) -> dict[str, Overdensity]:
        """The definitions of the spheres: the standard ones, and then any that were asked for."""
        return OVERDENSITIES | further_overdensities(self.options)

    @cached_property
    def spheres(self) -> Spheres:
        """The spheres about the potential minima. Collective, and it needs a cosmology."""
        groups = self.groups, self.summary, self.potentials.minimum_index
        return SphereMeasurement(
            self.particles, *groups, self.context, self.overdensities
        ).measure()

    @cached_property
    def structure(self) -> np.ndarray:
        """The half-mass radii, rotation curves, motions and shapes, about the potential minima."""
        particles, groups = self.particles, self.groups
        has_spheres = particles.epoch.cosmology is not None
        inner = self.spheres.radius["200c"] if has_spheres else np.full(len(groups), np.nan)
        return measure_structure(
            particles.points(),
            self.potential_minimum,
            np.tile([0, np.inf], (len(groups), 1)),
            (groups.rows, groups.offsets),
            self.context.threads,
            (self.summary.velocity, inner, softening_of(particles, self.options, self.context)),
        )

    def in_box(self, position: np.ndarray) -> np.ndarray:
        """Wrap positions, shape (g, 3), into the box."""
        return wrap(position, self.particles.box)
