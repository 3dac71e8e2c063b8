"""Match two sets of halos by their places and masses."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from unyt import unyt_array

from ..catalog import Catalog, load_catalog
from ..catalog.inputs import as_catalog
from ..cosmology.box import minimum_image
from ..cosmology.units import LENGTH
from ..io.catalogs.format import read_header
from ..io.catalogs.subfind import is_group_table
from ..merger_trees.linking import match_one_to_one
from ..options import validators
from .inputs import centers_of, period_in_mpc

# Finders that agree on a halo may still differ this much on the mass of a satellite.
MAX_MASS_RATIO = 3.0
_SAME_TIME = 0.01  # of the scale factor; two runs' snapshots are seldom at quite one time


class PositionMatches(NamedTuple):
    """The match of each reference halo. Every array has shape (reference halos,)."""

    reference: np.ndarray  #: its row, or its program's identifier
    match: np.ndarray  #: that of the other halo, or -1
    distance: unyt_array  #: between their centers, in proper kpc; NaN with no match
    mass_ratio: np.ndarray  #: the match's `particle_mass` over the reference halo's


def _groups_of(given: Any) -> Any:
    """Take the groups from a group table's path, as matching by members does."""
    is_table = isinstance(given, str | os.PathLike) and is_group_table(Path(given).expanduser())
    return load_catalog(given, table="groups") if is_table else given


def _opened(given: Any) -> tuple[Catalog, np.ndarray]:
    """Return a catalog and its halos' numbers: for another program's file, the program's own."""
    halos = as_catalog(_groups_of(given), needs_numbers=True)
    if halos._is_of_a_survey or not halos._table.record.is_3d:
        raise ValueError(f'by="position" needs halos found in 3-D in a snapshot, not {halos!r}.')
    path = getattr(given, "filename", given)
    is_theirs = isinstance(path, str | os.PathLike) and "native_identifier" in halos
    is_theirs = is_theirs and not (Path(path).is_dir() or read_header(Path(path).expanduser()))
    return halos, halos["native_identifier"].d if is_theirs else np.arange(len(halos))


def _pairs(
    centers: np.ndarray, radii: np.ndarray, others: np.ndarray, period: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sphere with each of some points that it holds."""
    wraps, rows = np.isfinite(period), np.flatnonzero(radii > 0)
    sides = np.where(wraps, period, 1)
    inside = [np.where(wraps, each % sides % sides, each) for each in (centers[rows], others)]
    tree = KDTree(inside[1], boxsize=sides * wraps, balanced_tree=False)
    lists = tree.query_ball_point(inside[0], radii[rows], return_sorted=False)
    found = np.concatenate([*lists, []]).astype(np.int64)
    return np.repeat(rows, np.fromiter(map(len, lists), np.int64)), found


def match_by_position(reference: Any, other: Any, max_distance: Any) -> PositionMatches:
    """Pair halos one to one, from the most alike down."""
    (ours, our_names), (theirs, their_names) = _opened(reference), _opened(other)
    growth = (1 + theirs.redshift) / (1 + ours.redshift)
    if abs(growth - 1) > _SAME_TIME:
        raise ValueError(
            f"These catalogs are of different snapshots, at z = {ours.redshift:.4g} and "
            f"{theirs.redshift:.4g}, and halos move. Match them by members, or use build_trees."
        )
    periods = period_in_mpc(ours), period_in_mpc(theirs) * growth
    wraps = np.isfinite(periods).all(axis=0)
    if not np.allclose(periods[0][wraps], periods[1][wraps], rtol=1e-3):
        raise ValueError(
            f"These catalogs are of different boxes, {periods[0][wraps].max():.6g} and "
            f"{periods[1][wraps].max():.6g} Mpc wide. Pass catalogs of the same volume."
        )
    period, centers = np.minimum(*periods), (centers_of(ours), centers_of(theirs) * growth)
    radii = [each["virial_radius"].to_value("Mpc") for each in (ours, theirs)]
    if max_distance is not None:
        registry = ours._table.record.registry
        radii[0][:] = validators.read_positive(max_distance, LENGTH, registry, "max_distance")
    side = int(np.isnan(radii[0]).all())  # whose radii serve
    if len(ours) and len(theirs) and np.isnan(radii[side]).all():
        raise ValueError(
            'Neither catalog has a virial_radius. Pass a limit, as in max_distance=(100, "kpc").'
        )
    pairs = _pairs(centers[side], radii[side], centers[1 - side], period)
    first, second = pairs[side], pairs[1 - side]
    apart = np.linalg.norm(minimum_image(centers[0][first] - centers[1][second], period), axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = theirs["particle_mass"].d[second] / ours["particle_mass"].d[first]
        unlike = np.abs(np.log(np.where(np.isnan(ratio), 1, ratio))) / np.log(MAX_MASS_RATIO)
    kept = np.flatnonzero(unlike <= 1)
    merit = -np.hypot(apart / radii[side][pairs[0]], unlike)[kept]
    best = kept[match_one_to_one(first[kept], second[kept], merit)]
    match, (distance, mass_ratio) = np.full(len(ours), -1), np.full((2, len(ours)), np.nan)
    rows = first[best]
    match[rows], distance[rows], mass_ratio[rows] = (
        their_names[second[best]],
        apart[best],
        ratio[best],
    )
    kpc = unyt_array(1000 * distance, "kpc", registry=ours._table.record.registry)
    return PositionMatches(our_names, match, kpc, mass_ratio)
