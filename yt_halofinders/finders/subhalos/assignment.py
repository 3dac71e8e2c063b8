"""Which candidate holds each of the hosts' members, as they are passed from one to another."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from ..._kernels.core.points import PointSet
from ..._kernels.groups.lowest_members import lowest_members
from ..._kernels.subhalos.interlopers import flag_interlopers
from ..._kernels.subhalos.truncation import truncate
from ...cosmology.box import period_of
from ...model.groups import Groups, Potentials
from ...model.members import CORE_SIZE, untraced
from ...model.particle_set import ParticleSet
from ...options.options import Options
from ...physics.unbinding import binding_constants, find_bound
from ...runtime.context import RunContext
from ...runtime.ragged import offsets_of
from .candidates import Candidates


class Assignment:
    """Each step takes a mask of candidates, and passes what they lose to their `recipients`.

    A recipient of -1 is nobody. The results of a candidate are those of its last unbinding.
    """

    def __init__(
        self, particles: ParticleSet, candidates: Candidates, options: Options, context: RunContext
    ) -> None:
        self.particles, self.candidates = particles, candidates
        self.options, self.context = options, context
        self.labels = candidates.labels
        count = len(candidates.parents)
        self.sizes, self.masses = np.zeros(count, np.int64), np.zeros(count)
        self.listed_masses = np.zeros(count)  # without matter that is there for its gravity alone
        self.most_bound = np.zeros(count, np.int64)  # rows
        self.most_bound_rows = np.full((count, CORE_SIZE), -1)  # of those that are traced
        self.potentials = Potentials(np.zeros(count, np.int64), np.zeros(count))

    def places(self, is_chosen: np.ndarray) -> np.ndarray:
        """Return where some candidates' members stand among all members."""
        return np.flatnonzero(np.append(is_chosen, False)[self.labels])

    def groups(self, is_chosen: np.ndarray) -> tuple[Groups, np.ndarray]:
        """Return some candidates' members in tie order, and their places."""
        places = self.places(is_chosen)
        labels = self.labels[places]
        if (labels[1:] < labels[:-1]).any():
            places = places[np.argsort(labels, kind="stable")]
        sizes = np.bincount(labels, minlength=len(is_chosen))[is_chosen]
        return Groups(self.candidates.rows[places], offsets_of(sizes)), places

    def hosts_at(self, places: np.ndarray) -> np.ndarray:
        """Return the host of each of some members."""
        return np.searchsorted(self.candidates.offsets, places, "right") - 1

    def _pass_on(self, places: np.ndarray, recipients: np.ndarray) -> None:
        self.labels[places] = recipients[self.labels[places]]

    def truncate(
        self,
        is_chosen: np.ndarray,
        recipients: np.ndarray,
        min_densities: np.ndarray | float = 0.0,
        max_radii: np.ndarray | float = np.inf,
        leeway: float = 1.0,
    ) -> None:
        """Keep what is bound to each core in the spherical approximation, within two limits.

        `leeway` multiplies the potential.
        """
        groups, places = self.groups(is_chosen)
        softening, gravity, hubble_rate = binding_constants(
            self.particles, self.options, self.context
        )
        is_kept = truncate(
            self.particles.points(),
            groups.rows,
            groups.offsets,
            self.candidates.peaks[is_chosen],
            np.broadcast_to(min_densities, len(recipients))[is_chosen],
            np.broadcast_to(max_radii, len(recipients))[is_chosen],
            softening,
            leeway * gravity,
            hubble_rate,
            self.context.threads,
        )
        self._pass_on(places[~is_kept], recipients)

    def unbind(self, is_chosen: np.ndarray, recipients: np.ndarray) -> np.ndarray:
        """Keep what is self-bound, and return the places of the rest."""
        groups, places = self.groups(is_chosen)
        most_bound = np.zeros(len(groups), np.int64)
        energies = np.full(len(places), np.inf)
        is_bound, potentials = find_bound(
            self.particles,
            groups,
            self.options["unbind"] == "spherical",
            self.options["min_particles"],
            self.options,
            self.context,
            most_bound,
            energies,
        )
        self.most_bound_rows[is_chosen] = self._cores(groups, energies)
        joined = self.particles.attachment
        if joined is not None:  # an object needs one searched member, to be listed and followed
            is_bound &= np.repeat(most_bound >= 0, groups.sizes)
        bound = groups.keep_members(is_bound)
        mass = self.particles.mass[bound.rows]
        self.sizes[is_chosen], self.most_bound[is_chosen] = bound.sizes, most_bound
        self.masses[is_chosen] = self.listed_masses[is_chosen] = bound.sum_over_members(
            mass, np.float64
        )
        if joined is not None:
            listed = np.where(bound.rows < joined.member_end, mass, 0)
            self.listed_masses[is_chosen] = bound.sum_over_members(listed, np.float64)
            self.sizes[is_chosen] = bound.sum_over_members(
                bound.rows < joined.counted_end, np.int64
            )
        self.potentials.minimum_index[is_chosen], self.potentials.energy[is_chosen] = potentials
        lost = places[~is_bound]
        self._pass_on(lost, recipients)
        return lost

    def _cores(self, groups: Groups, energies: np.ndarray) -> np.ndarray:
        energies[untraced(self.particles, groups.rows)] = np.inf
        threads = self.context.threads
        return lowest_members(groups.rows, groups.offsets, energies, CORE_SIZE, threads)

    def dissolve(self, is_chosen: np.ndarray, recipients: np.ndarray) -> None:
        """Pass on all members."""
        if is_chosen.any():
            self._pass_on(self.places(is_chosen), recipients)
            self.sizes[is_chosen] = self.masses[is_chosen] = self.listed_masses[is_chosen] = 0

    @contextmanager
    def keeping_at_least(
        self, is_chosen: np.ndarray, sizes: np.ndarray | int, recipients: np.ndarray
    ) -> Iterator[None]:
        """Give their old members back to those of some candidates that end up smaller than this."""
        places = self.places(is_chosen)
        labels = self.labels[places]
        yield
        if (is_undone := is_chosen & (self.sizes < sizes)).any():
            self.dissolve(is_undone, recipients)
            self.labels[places[is_undone[labels]]] = labels[is_undone[labels]]
            self.unbind(is_undone, recipients)

    @property
    def gravitational_radii(self) -> np.ndarray:
        """G M^2 / |W| of each candidate; NaN for one that is not bound."""
        mass = np.where(self.masses > 0, self.masses, np.nan)
        return mass / np.where(self.potentials.energy < 0, -self.potentials.energy / mass, np.nan)

    def _background(self, places: np.ndarray) -> PointSet:
        """Copy some members, with their candidates' numbers for IDs."""
        particles, rows = self.particles, self.candidates.rows[places]
        assert particles.velocity is not None
        return PointSet(
            particles.position.take(rows, axis=0),
            period_of(particles.box),
            particles.mass[rows],
            particles.velocity.take(rows, axis=0),
            self.labels[places],
        )

    def return_interlopers(self, is_chosen: np.ndarray, recipients: np.ndarray) -> np.ndarray:
        """Give back as much as the recipients would supply by chance. Return who lost any."""
        particles, (groups, places) = self.particles, self.groups(is_chosen)
        around = self.places(np.isin(np.arange(len(recipients)), recipients[is_chosen]))
        ends = [0, len(particles)] if particles.attachment is None else particles.attachment.ends
        is_interloper, rows = np.zeros(len(places), bool), self.candidates.rows[around]
        for first, end in pairwise(ends):  # each family moves in its own way
            is_interloper |= flag_interlopers(
                particles.points(),
                groups.rows,
                groups.offsets,
                recipients[is_chosen],
                particles.position[self.most_bound[is_chosen]].astype(np.float64, order="C"),
                self._background(around[(rows >= first) & (rows < end)]),
                *binding_constants(particles, self.options, self.context),
                self.context.threads,
                (first, end),
            )
        has_lost = np.bincount(self.labels[places[is_interloper]], minlength=len(recipients)) > 0
        self._pass_on(places[is_interloper], recipients)
        return has_lost
