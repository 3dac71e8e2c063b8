"""A rank's part of the domain decomposition, with a ghost zone that widens as finders need it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from unyt import unyt_array

from .._kernels.spatial.matter_index import FIRST_PARTICLES
from ..cosmology.epoch import sphere_radius
from ..model.families import Family
from ..model.particle_set import ARRAY_NAMES, Matter, ParticleSet
from ..physics.all_matter import local_so_masses, local_sphere_contents
from ..physics.overlaps import locally_distinct
from ..runtime.context import RunContext
from ..runtime.exchange import ExchangePlan
from .decomposition import Decomposition
from .domain_particles import DomainParticles
from .ghost_zone import ALLOWANCE, GhostZone
from .ghosts import Ghosts

_SPHERE_OVER_GROUP = 2  # in mass: a first guess, generous enough that few are measured twice


class LocalDomain:
    """Takes the particles out of `share`, and moves each to the rank whose region holds it.

    It is the `MatterSource` of those particles. Methods are collective, but for `wrap`, `own`
    and `particles`.
    """

    def __init__(
        self,
        share: ParticleSet,
        context: RunContext,
        left_edge: np.ndarray | None = None,
        uncut_axis: int = -1,
    ) -> None:
        self.context, self.comm = context, context.comm
        self.decomposition = Decomposition(share, self.comm, left_edge, uncut_axis)
        self.ghost_zone = GhostZone(self.decomposition, self.comm)
        self._field_units = {name: values.units for name, values in share.fields.items()}
        self._template = share
        self.selected = self._hold(share.release_arrays())
        self._matter: list[tuple[DomainParticles, bool]] = []
        self._density = np.inf  # the lowest for which all matter is loaded
        self._particles: ParticleSet | None = None

    def _hold(self, columns: dict[Any, np.ndarray]) -> DomainParticles:
        return DomainParticles(columns, self.ghost_zone, self.context.threads)

    def wrap(self, columns: dict[Any, np.ndarray]) -> ParticleSet:
        """Wrap some of the selected particles. Their spheres are measured across all ranks."""
        columns = self.selected.with_constants(columns)
        fields = {
            name: unyt_array(columns["field", name], unit)
            for name, unit in self._field_units.items()
            if ("field", name) in columns
        }
        return replace(
            self._template,
            **{name: columns.get(name) for name in ARRAY_NAMES},  # type: ignore[arg-type]
            fields=fields,
            source=self,
        )

    def own(self) -> ParticleSet:
        """Return the selected particles of this region."""
        return self.wrap(self.selected.view(self.selected.own_count))

    def particles(self) -> ParticleSet:
        """Return those and their ghosts: one object until more arrive. Rows keep their numbers."""
        if self._particles is None:
            self._particles = self.wrap(self.selected.view(self.selected.count))
        return self._particles

    def keep_only_matter(self) -> None:
        """Free all but positions and masses."""
        self.selected.keep_only("position", "mass")
        self._particles = None

    def close(self) -> None:
        """Free the particles now: they refer back to this, and would wait for the collector."""
        self._particles, self._matter = None, []
        self.selected.keep_only()

    def read_selection(self, fields: Sequence[Any] = (), working_bytes: int = 0) -> ParticleSet:
        """Return the selected particles of this region, which were read with their fields."""
        return self.own()

    def read(self, family: Family, fields: Sequence[Any] = (), region: Any = None) -> ParticleSet:
        """Read this rank's share of a family, wherever in the box it lies."""
        return self._template.source.read(family, fields, region)

    def mean_density(self) -> float | None:
        """Return what the snapshot says."""
        return self._template.source.mean_density()

    def read_surroundings(self, particles: ParticleSet, density: float) -> list[Matter]:
        """Return what `load_matter` has brought into this region and its ghost zone."""
        matter = []
        for domain_particles, is_dark in self._matter:
            columns = domain_particles.view(domain_particles.count)
            position = (
                particles.position if domain_particles is self.selected else columns["position"]
            )
            matter.append(Matter(position, columns["mass"], is_dark))
        return matter

    def load_matter(self, density: float) -> None:
        """Read and move all matter that spheres of this mean density could hold."""
        if density >= self._density:
            return
        own = self.own()
        self._matter, self._particles = [], None
        for kind in self._template.surroundings(own, density):
            domain_particles = self.selected
            if kind.position is not own.position:
                domain_particles = self._hold({"position": kind.position, "mass": kind.mass})
                domain_particles.fill()
            self._matter.append((domain_particles, kind.is_dark))
        self._density = 0 if own.selection.is_whole else density

    def widen(self, needed: np.ndarray | float, allowance: float = 1.0) -> bool:
        """Widen the ghost zone where it is too narrow, and fill it. Tell whether any rank did."""
        if not self.ghost_zone.widen(needed, allowance):
            return False
        for domain_particles in dict.fromkeys([self.selected, *(each for each, _ in self._matter)]):
            before = domain_particles.count
            domain_particles.fill()
            if domain_particles.count > before:
                self._particles = None
        return True

    def so_masses(self, *queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measure each sphere on the rank that holds its center."""
        centers, particle_masses, guesses, densities = queries
        plan = ExchangePlan.to(
            self.decomposition.owners_of(centers, self.context.threads), self.comm
        )
        centers, particle_masses, guesses = map(plan.send, (centers, particle_masses, guesses))
        self.load_matter(densities.min())
        near = self.decomposition.images_near(centers, self.comm.rank)

        def widths_for(mass: np.ndarray, rows: np.ndarray) -> np.ndarray:
            # The search runs from its first radius to the answer, and never past either.
            first = FIRST_PARTICLES * particle_masses[rows, None]
            radius = sphere_radius(np.maximum(mass, first), densities).max(axis=1, keepdims=True)
            return self.ghost_zone.for_boxes(near[rows] - radius, near[rows] + radius)

        masses, shares = np.empty((len(centers), len(densities))), np.empty(len(centers))
        rows = np.arange(len(centers))
        self.widen(widths_for(_SPHERE_OVER_GROUP * guesses[:, None], rows).max(axis=0, initial=0))
        while True:
            asked = centers[rows], particle_masses[rows], guesses[rows], densities
            masses[rows], shares[rows] = local_so_masses(self.particles(), *asked, self.context)
            needed = widths_for(masses[rows], rows)
            rows = rows[(needed > self.ghost_zone.ours).any(axis=(1, 2))]
            if not self.widen(needed.max(axis=0, initial=0), ALLOWANCE):
                break
        order = np.argsort(plan.rows)
        return plan.send_back(masses)[order], plan.send_back(shares)[order]

    def sphere_contents(
        self, centers: np.ndarray, radii: np.ndarray, density: float, finds_peaks: bool
    ) -> np.ndarray:
        """Measure each sphere on the rank that holds its center."""
        plan = ExchangePlan.to(
            self.decomposition.owners_of(centers, self.context.threads), self.comm
        )
        centers, radii = plan.send(centers), plan.send(radii)
        self.load_matter(density)
        near = self.decomposition.images_near(centers, self.comm.rank)
        widths = self.ghost_zone.for_boxes(near - radii[:, None], near + radii[:, None])
        self.widen(widths.max(axis=0, initial=0))
        contents = local_sphere_contents(
            self.particles(), centers, radii, density, finds_peaks, self.context
        )
        return plan.send_back(contents)[np.argsort(plan.rows)]

    def distinct_spheres(
        self, centers: np.ndarray, radii: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        """Judge each sphere on the rank that holds its center.

        Ranks judge their own among the ghosts that are so far thought kept, until nothing changes.
        A verdict depends only on earlier spheres, so this ends, with the serial result.
        """
        threads, period = self.context.threads, self.decomposition.period
        plan = ExchangePlan.to(self.decomposition.owners_of(centers, threads), self.comm)
        own = [plan.send(each) for each in (centers.astype(float), radii.astype(float), places)]
        zone = GhostZone(self.decomposition, self.comm)
        zone.widen(self.comm.max(radii.max(initial=0)))
        ghosts = Ghosts(len(plan), zone, threads)
        ghosts.extend(own[0])
        theirs, is_rival = [ghosts.values(each) for each in own], np.ones(len(ghosts), bool)
        while True:
            centers, radii, places = (
                np.concatenate([a, b[is_rival]]) for a, b in zip(own, theirs, strict=True)
            )
            is_kept = locally_distinct(centers, radii, places, period, self.context)[: len(plan)]
            before, is_rival = is_rival, ghosts.values(is_kept)
            if not self.comm.any(not np.array_equal(before, is_rival)):
                return plan.send_back(is_kept)[np.argsort(plan.rows)]
