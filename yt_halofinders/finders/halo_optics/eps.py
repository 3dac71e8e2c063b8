"""The search radius that matches an overdensity (Oliver et al. 2021, section 3.1)."""

from functools import cache
from itertools import pairwise

import numpy as np

from ..._kernels.linking import link
from ..._kernels.spheres import overdensity_masses, shell_masses
from ...model.box import period_of
from ...model.epoch import sphere_radius
from ...model.groups import Arms, Groups
from ...model.options import Options
from ...model.sample import Sample
from ...physics.basic import summarize_groups
from ...physics.matter import index_matter, index_selection
from ...physics.shrinking import shrinking_centre
from ..method import threshold_of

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


def _main_group(sample: Sample, options: Options) -> tuple[np.ndarray | None, float | None]:
    """Return a sphere to shrink. A periodic box has no centre of mass, so take its top group."""
    if sample.box is None or np.isinf(period_of(sample.box)).all():
        return None, None
    arms = Arms.equal(0.1 * np.cbrt(sample.box.volume / len(sample)), len(sample))
    groups = Groups(*link(sample.points(), tuple(arms), 1, options.threads))
    summary = summarize_groups(sample, groups, None, options.threads)
    main = summary.mass.argmax()
    return summary.centre_of_mass[main], float(summary.max_radius[main]) + 2 * arms.factor


def _link_from_main_halo(sample: Sample, density: float, options: Options) -> float:
    threads, selection = options.threads, index_selection(sample, options)
    fewest = min(100, len(sample) // 10 + 1)
    centre = shrinking_centre(
        sample, selection, threads, *_main_group(sample, options), min_particles=fewest
    )[None]
    count, lightest = 0, np.array([sample.mass.min()], np.float64)
    if np.isfinite(centre).all():
        matter = index_matter(sample, density, "selected", options)
        mass, _ = overdensity_masses(
            matter, centre, lightest, lightest * fewest, np.array([density]), np.inf, threads
        )
        radius = sphere_radius(mass, density)
        count = int(shell_masses(selection, centre, radius, threads)[1].sum())
    if count < options["neighbors"]:
        raise ValueError(
            f"eps comes from the main halo, which holds only {count} of the selected particles "
            f"at this overdensity. {_HOW_TO_GIVE}"
        )
    return float(np.cbrt(2 * np.pi / count) * radius.item())


def _eps_from_overdensity(sample: Sample, options: Options) -> float:
    threshold = threshold_of(sample, options)
    if sample.epoch.cosmology is None and threshold.reference != "absolute":
        raise ValueError(
            "eps comes from the overdensity, which needs a cosmology, and these data have none. "
            f"{_HOW_TO_GIVE} Or pass cosmology= and redshift=, or a density as overdensity."
        )
    density = threshold.density(sample.epoch) / sample.units.density
    if len(sample) < options["neighbors"]:
        return np.inf
    is_uniform = sample.mass.strides == (0,) and sample.gravity_factor == 1
    is_cosmic_box = sample.box is not None and sample.epoch.cosmology is not None
    if sample.is_dark and sample.finest_dark_mass and (is_uniform or is_cosmic_box):
        # Any halo's count and radius give this.
        length = np.cbrt(1.5 * sample.finest_dark_mass * sample.gravity_factor / density)
    else:
        length = _link_from_main_halo(sample, density, options)
    return float(length * chain_length(options["neighbors"]))


def eps_of(sample: Sample, options: Options) -> float:
    """Return eps in working lengths."""
    if options["eps"] is None:
        eps = _eps_from_overdensity(sample, options)
    else:
        eps = float(sample.units.to_length(options["eps"], "eps"))
    options.resolve("eps", sample.units.from_length(eps))
    return eps
