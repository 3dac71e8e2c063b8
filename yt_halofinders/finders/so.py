"""Spherical overdensity, as in Tinker et al. (2008)."""

from typing import Any

import numpy as np

from .._kernels.peaks import grow_spheres, keep_distinct
from .._kernels.points import PointSet
from .._kernels.tophat import rank_by_density
from ..model import checks
from ..model.box import period_of
from ..model.groups import Groups
from ..model.options import Option, Options
from ..model.sample import Sample
from ..model.table import offsets_of
from ..model.units import LENGTH, has_unit
from ..physics.basic import length_column
from ..physics.gravity import softening_of
from ..physics.matter import index_matter
from .method import Method, threshold_of

_SOFTENINGS_PER_SMOOTHING = 3


def _named_overdensity(name: str, value: Any) -> Any:
    checks.overdensity(name, value)
    if not isinstance(value, str) and not has_unit(value):
        raise ValueError(
            f"{name}={value} is ambiguous for so, whose paper means the mean density. Pass "
            f'"{value:g}m" for the mean or "{value:g}c" for the critical density.'
        )
    return value


def _smoothing_radius(sample: Sample, options: Options) -> float:
    if options["smoothing_radius"] is None:
        radius = _SOFTENINGS_PER_SMOOTHING * softening_of(sample, options)
    else:
        radius = float(sample.units.to_length(options["smoothing_radius"], "smoothing_radius"))
    options.resolve("smoothing_radius", sample.units.from_length(radius))
    return radius


def _are_distinct(
    sample: Sample, spheres: np.ndarray, is_large: np.ndarray, options: Options
) -> np.ndarray:
    """Of two spheres with centres within the larger radius, keep the one that turns faster."""
    speed = spheres["mass_over_radius"]
    # A sphere slower than every large one cannot displace any of them.
    rivals = np.flatnonzero(speed >= speed[is_large].min(initial=np.inf))
    # Single precision lets equal speeds tie, whatever their rounding, and go in order of turn.
    rivals = rivals[
        np.argsort(-(speed[rivals] / (speed.max(initial=0) or 1)).astype(np.float32), kind="stable")
    ]
    centres = PointSet(spheres["centre"][rivals], period_of(sample.box))
    is_distinct = np.zeros(len(spheres), bool)
    is_distinct[rivals] = keep_distinct(centres, spheres["radius"][rivals], options.threads)
    return is_distinct


def find(sample: Sample, options: Options) -> Groups:
    """Grow a sphere of the threshold density about each density peak."""
    threshold = threshold_of(sample, options)
    density = threshold.density(sample.epoch) / sample.units.density
    index = index_matter(sample, density, "selected", options)
    order, smoothed = rank_by_density(index, _smoothing_radius(sample, options), options.threads)
    in_dense_regions = int(np.count_nonzero(smoothed > 3.5 * smoothed[-1:]))
    del smoothed
    spheres, rows = grow_spheres(
        index,
        order,
        in_dense_regions,
        density,
        softening_of(sample, options),
        options["min_particles"],
        options.threads,
    )
    is_large = spheres["count"] >= options["min_particles"]
    is_distinct = _are_distinct(sample, spheres, is_large, options)
    large = spheres[is_large]
    groups = Groups(
        rows,
        offsets_of(large["count"]),
        centres=large["centre"],
        masses=large["mass"],
        columns={"virial_radius": length_column(large["radius"], sample)},
    )
    return groups.take(np.flatnonzero(is_distinct[is_large]), options.threads)


METHOD = Method(
    name="so",
    summary="spherical overdensity about density peaks",
    own_options=(
        Option("overdensity", "200m", _named_overdensity, "the mean density of a halo's sphere"),
        Option("smoothing_radius", None, checks.positive(LENGTH), "the top-hat that finds peaks"),
    ),
    find=find,
    centre="density_peak",
)
