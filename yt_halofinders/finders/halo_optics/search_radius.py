"""The search radius that matches an overdensity (Oliver et al. 2021, section 3.1)."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from ..._kernels.fof.fof import friends_of_friends
from ..._kernels.properties.apertures import reduce_regions
from ...cosmology.box import period_of
from ...cosmology.epoch import sphere_radius
from ...model.groups import Groups, LinkingRadii
from ...model.particle_set import ParticleSet
from ...options.options import Options
from ...physics.all_matter import index_selection, so_masses
from ...physics.center_of_mass import summarize_groups
from ...physics.shrinking_spheres import shrinking_spheres
from ...runtime.context import RunContext
from ..base import threshold_of

_HOW_TO_GIVE = 'Pass eps as a length, such as eps=(5, "kpc"), or eps=float("inf").'


@cache
def chain_length(points: int) -> float:
    """Return the mean distance between the ends of a random chain of points, one unit apart."""
    from scipy.integrate import quad  # here, to keep yt.load quick

    steps = points - 1
    if steps <= 2:  # the integral's tail dies too slowly here, and the answers are known
        return (1.0, 4 / 3)[steps - 1]
    edges = np.append(0, np.geomspace(1 / np.sqrt(steps), 400, 60))
    pieces = (
        quad(lambda k: (1 - np.sinc(k / np.pi) ** steps) / k**2, low, high)[0]
        for low, high in pairwise(edges)
    )
    return float(4 / np.pi * (sum(pieces) + 1 / edges[-1]))


class MainHalo:
    """Finds the halo that sets eps. Under MPI, a subclass takes each step on all ranks."""

    def __init__(self, particles: ParticleSet, context: RunContext) -> None:
        self.particles, self.context = particles, context
        self.index = index_selection(particles, context)

    def heaviest_group(self, linking_radius: float) -> tuple[np.ndarray, float]:
        """Return the center of mass and the radius of the heaviest friends-of-friends group."""
        particles, threads = self.particles, self.context.threads
        groups = Groups(
            *friends_of_friends(
                particles.points(),
                tuple(LinkingRadii.equal(linking_radius, len(particles))),
                1,
                threads,
            )
        )
        summary = summarize_groups(particles, groups, None, threads)
        main = summary.mass.argmax()
        return summary.center_of_mass[main], float(summary.max_radius[main])

    def shrink(self, center: np.ndarray | None, radius: float | None, fewest: int) -> np.ndarray:
        """Return the shrinking-spheres center."""
        return shrinking_spheres(
            self.particles, self.index, self.context, center, radius, min_particles=fewest
        )

    def measure(self, density: float) -> tuple[float, int]:
        """Return the halo's radius at a mean density, and the selected particles within it."""
        particles, context, comm = self.particles, self.context, self.context.comm
        fewest = min(100, particles.selection.total // 10 + 1)
        if particles.box is None or np.isinf(period_of(particles.box)).all():
            center = self.shrink(None, None, fewest)[None]
        else:  # a periodic box has no center of mass
            linking_radius = 0.1 * np.cbrt(particles.box.volume / particles.selection.total)
            start, extent = self.heaviest_group(linking_radius)
            center = self.shrink(start, extent + 2 * linking_radius, fewest)[None]
        if not np.isfinite(center).all():
            return 0.0, 0
        lightest = np.array([comm.min(particles.mass.min(initial=np.inf))], np.float64)
        queries = center, lightest, lightest * fewest, np.array([density])
        mass, _ = so_masses(particles, *queries, context=context)
        radius = sphere_radius(mass, density)
        edges, everything = np.array([[0, radius.item()]]), np.array([0, len(particles)])
        lists = np.arange(len(particles)), everything  # one sphere is not worth a tree
        count = reduce_regions(particles.points(), center, edges, lists, [], context.threads).sum()
        return radius.item(), int(comm.sum(count))


def _link_from_main_halo(main_halo: MainHalo, density: float, options: Options) -> float:
    radius, count = main_halo.measure(density)
    if count < options["neighbors"]:
        raise ValueError(
            f"eps comes from the main halo, which holds only {count} of the selected particles "
            f"at this overdensity. {_HOW_TO_GIVE}"
        )
    return float(np.cbrt(2 * np.pi / count) * radius)


def _eps_from_overdensity(
    particles: ParticleSet,
    options: Options,
    context: RunContext,
    main_halo: Callable[..., MainHalo],
) -> float:
    threshold = threshold_of(particles, options, context)
    if particles.epoch.cosmology is None and threshold.reference != "absolute":
        raise ValueError(
            "eps comes from the overdensity, which needs a cosmology, and these data have none. "
            f"{_HOW_TO_GIVE} Or pass cosmology= and redshift=, or a density as overdensity."
        )
    density = threshold.density(particles.epoch) / particles.units.density
    if particles.selection.total < options["neighbors"]:
        return np.inf
    is_uniform = particles.mass.strides == (0,) and particles.selection.gravity_factor == 1
    is_cosmic_box = particles.box is not None and particles.epoch.cosmology is not None
    if (
        particles.selection.is_dark
        and particles.info.finest_dark_mass
        and (is_uniform or is_cosmic_box)
    ):
        # Any halo's count and radius give this.
        length = np.cbrt(
            1.5 * particles.info.finest_dark_mass * particles.selection.gravity_factor / density
        )
    else:
        length = _link_from_main_halo(main_halo(particles, context), density, options)
    return float(length * chain_length(options["neighbors"]))


def eps_of(
    particles: ParticleSet,
    options: Options,
    context: RunContext,
    main_halo: Callable[..., MainHalo] = MainHalo,
) -> float:
    """Return eps in working lengths."""
    if options["eps"] is None:
        eps = _eps_from_overdensity(particles, options, context, main_halo)
    else:
        eps = float(particles.units.to_length(options["eps"], "eps"))
    context.record("eps", particles.units.from_length(eps))
    return eps
