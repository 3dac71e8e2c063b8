"""Purity and recovery at each level of a hierarchy (Oliver et al. 2021, eqs. 5 and 6)."""

from typing import Any, NamedTuple

import numpy as np

from ..catalog.inputs import as_catalog
from ..runtime.ragged import offsets_of
from .matching import numbered_members


class LevelMatches(NamedTuple):
    """How well each level of a hierarchy gives the reference halos. Level 0 is the roots."""

    reference: np.ndarray  #: each reference halo's row, identifier or label
    recovery: np.ndarray  #: shape (reference halos, levels): its share in any halo of that level
    purity: np.ndarray  #: for each row of the hierarchy, its share in any reference halo
    mean_recovery: np.ndarray  #: shape (levels,), over the values above zero; NaN for none
    mean_purity: np.ndarray  #: likewise


def _shares(is_counted: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the share of flags that are set in each of some runs."""
    return np.diff(offsets_of(is_counted)[offsets_of(sizes)]) / np.maximum(sizes, 1)


def _mean_above_zero(values: np.ndarray) -> float:
    return float(values[values > 0].mean()) if (values > 0).any() else np.nan


def match_levels(
    reference: Any, halos: Any, *, ids: Any = None, family: str | None = None
) -> LevelMatches:
    """Measure the purity and recovery of each level of a hierarchy, as Oliver et al. (2021) do.

    No halo is paired with another, and nested copies count at their levels.

    Parameters
    ----------
    reference, ids, family
        The true halos, as in `match_catalogs`. Particles in none of them are the background.
    halos : Catalog, its yt dataset or a HaloCatalog

    Returns
    -------
    LevelMatches
    """
    catalog = as_catalog(halos)
    identifiers, truth, found = numbered_members(reference, catalog, ids, family)
    levels = catalog["level"].d
    purity = _shares(np.isin(found.ids, truth.ids), found.sizes)
    count, member_levels = levels.max(initial=-1) + 1, np.repeat(levels, found.sizes)
    recovery, means = np.empty((len(truth.sizes), count)), np.empty((2, count))
    for level in range(count):
        is_recovered = np.isin(truth.ids, found.ids[member_levels == level])
        recovery[:, level] = _shares(is_recovered, truth.sizes)
        means[0, level] = _mean_above_zero(recovery[:, level])
        means[1, level] = _mean_above_zero(purity[levels == level])
    return LevelMatches(identifiers, recovery, purity, *means)
