"""HALO-OPTICS (Oliver et al. 2021): a hierarchy of clusters from the OPTICS ordering."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.membership import sort_members
from ..._kernels.ordering import order_points
from ..._kernels.outliers import outlier_factors
from ...model import checks
from ...model.groups import Groups
from ...model.options import Option, Options
from ...model.sample import Sample
from ...model.table import Ordering
from ...model.units import LENGTH
from ..method import Method
from . import extraction
from .eps import eps_of
from .extraction import Clusters
from .features import Features, check_features, fields_to_read


class _Curve(NamedTuple):
    """The particle, the reachability and the scaled features at each place of an ordering."""

    rows: np.ndarray
    reach: np.ndarray
    features: np.ndarray
    eps: float


def _is_infinity(value: Any) -> bool:
    return isinstance(value, Real) and float(value) == np.inf


def _length_or_infinity(name: str, value: Any) -> Any:
    if _is_infinity(value):
        return value, "kpc"
    return checks.positive(LENGTH, may_be_infinite=True)(name, value)


def _outlier_factor(name: str, value: Any) -> float:
    return np.inf if _is_infinity(value) else checks.number(above=1)(name, value)


def _contrast(name: str, value: Any) -> float:
    if checks.number()(name, value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}.")
    return float(value)


def _check(options: Options) -> None:
    if {"eps", "overdensity"} <= options.given:
        raise ValueError("eps and overdensity both set the search radius. Pass only one.")


def _order(
    sample: Sample, groups: Groups, features: np.ndarray, eps: float, options: Options
) -> _Curve:
    """Order each of some groups, whose members are in tie order."""
    order, reach = order_points(
        sample.points(),
        groups.rows,
        features,
        groups.offsets,
        options["neighbors"],
        eps,
        options.threads,
    )
    return _Curve(groups.rows[order], reach, features[order], eps)


def _hierarchy(curve: _Curve, options: Options) -> Clusters:
    """Take steps 1 to 5."""
    clusters, rims = extraction.find_valleys(curve.reach, options["neighbors"])
    dimensions = 3 + curve.features.shape[1]
    clusters = extraction.drop_shallow(
        clusters, rims, curve.reach, curve.eps, options["density_contrast"], dimensions
    )
    clusters = extraction.drop_only_children(clusters)
    return extraction.drop_near_copies(clusters, options["max_shared"])


def _extract(sample: Sample, curve: _Curve, options: Options) -> Groups:
    neighbors, threads = options["neighbors"], options.threads

    def factors_of(tested: Clusters) -> np.ndarray:
        items = sample.points(), curve.rows, curve.features
        return outlier_factors(*items, tested.starts, tested.offsets, neighbors, threads)

    clusters = _hierarchy(curve, options)
    is_member = extraction.drop_outliers(clusters, factors_of, options["max_outlier_factor"])
    clusters, is_member = extraction.mend_breaks(clusters, is_member, curve.reach, neighbors)
    groups = extraction.as_groups(clusters, is_member, curve.rows)
    is_large = groups.sizes >= options["min_particles"]
    return groups if is_large.all() else groups.take(np.flatnonzero(is_large), threads)


def _order_with_features(
    sample: Sample, everything: Groups, eps: float, options: Options
) -> tuple[_Curve, np.ndarray]:
    """Order each root again, in the full metric. Also return the rows that are in no root."""
    features = Features(sample, options)
    roots, others = everything, np.empty(0, np.int64)
    if np.isfinite(eps) or len(sample) == 0:
        curve = _order(sample, everything, np.empty((len(sample), 0)), eps, options)
        clusters = _hierarchy(curve, options)
        ranges = clusters[clusters.parents < 0]
        roots = Groups(curve.rows[ranges.places()], ranges.offsets)
        sort_members(sample.points(), roots.rows, roots.offsets, options.threads)
        others = everything.rows[np.isin(everything.rows, roots.rows, invert=True, kind="table")]
    return _order(sample, roots, features.scaled(roots), np.inf, options), others


def find(sample: Sample, options: Options) -> Groups:
    """Order the particles by reachability, and take the valleys of that curve as clusters."""
    eps = eps_of(sample, options)
    everything = Groups(np.arange(len(sample)), np.array([0, len(sample)]))
    sort_members(sample.points(), everything.rows, everything.offsets, options.threads)
    if options["features"] is None:
        curve = _order(sample, everything, np.empty((len(sample), 0)), eps, options)
        others = np.empty(0, np.int64)
    else:
        curve, others = _order_with_features(sample, everything, eps, options)
    del everything
    groups = _extract(sample, curve, options)
    if not options["save_particles"]:
        return groups
    rows = np.append(curve.rows, others)
    reach = np.append(curve.reach * (1000 * sample.units.length), np.full(len(others), np.inf))
    return replace(
        groups, ordering=Ordering(rows if sample.ids is None else sample.ids[rows], reach)
    )


METHOD = Method(
    name="halo_optics",
    summary="HALO-OPTICS: the hierarchy of halos, subhalos and streams",
    own_options=(
        Option("overdensity", "200c", checks.overdensity, "the density that sets eps"),
        Option("neighbors", 20, checks.integer(2, 10**5), "the particles in a core, N_min"),
        Option("eps", None, _length_or_infinity, "the search radius itself: a length, or inf"),
        Option("density_contrast", 2.0, _contrast, "a cluster's median density over its rim's"),
        Option("max_shared", 0.9, checks.number(up_to=1), "the share at which a child is a copy"),
        Option("max_outlier_factor", 2.0, _outlier_factor, "members above this are removed"),
        Option("features", None, check_features, "fields to add to the metric, or phase_space"),
    ),
    find=find,
    check=_check,
    fields=fields_to_read,
)
