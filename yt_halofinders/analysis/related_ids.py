"""Check that the IDs of two sets of halos name the same particles, before they are matched."""

from typing import Any

import numpy as np
from yt.funcs import mylog

from ..io.catalogs.base import ListedHalos
from ..merger_trees import rules
from ..merger_trees.checks import median_travel, names_of
from ..model.halo_table import Provenance
from ..runtime.ragged import best_of_each

_ADVICE = 'For runs whose IDs differ, use match_catalogs(..., by="position").'
_FEWEST_MEMBERS = 20  # a smaller halo can lie in another by chance


def _warn_of_rows(ours: Provenance, theirs: Provenance) -> None:
    numbered = [each for each in (ours, theirs) if each.selection and not each.selection.has_ids]
    is_same = ours.source_identity == theirs.source_identity and ours.selection == theirs.selection
    if numbered and not is_same:
        mylog.warning(
            "The members of %s are row numbers, as the particles have no IDs. They match only if "
            "both searches read the same particles in the same order. %s",
            names_of(*numbered),
            _ADVICE,
        )


def _largest_pairs(sizes: np.ndarray, rows: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Return the pair that shares most, for each of the largest halos that share any member."""
    best = best_of_each(rows, shared)
    best = best[sizes[rows[best]] >= _FEWEST_MEMBERS]
    return best[np.argsort(-sizes[rows[best]], kind="stable")[: rules.RULES.halos_compared]]


def check_related(ours: ListedHalos, theirs: ListedHalos, pairs: Any) -> None:
    """Warn or refuse if halos share members only by chance. `pairs` counts those, as a COO array.

    With the same IDs, most of a large halo on one side lies in one halo of the other, not far off.
    """
    limits, one, other = rules.RULES, ours.table, theirs.table
    records = [each.record for each in (one, other) if each is not None]
    if len(records) == 2:
        _warn_of_rows(*records)
    if not pairs.nnz and all(pairs.shape) and not any(each.subset for each in records):
        mylog.warning("These two sets of halos share no member. %s", _ADVICE)
    shares = []
    for side, rows in ((ours, pairs.row), (theirs, pairs.col)):
        best = _largest_pairs(side.members.sizes, rows, pairs.data)
        if len(best) >= limits.fewest_compared:
            shares.append((np.median(pairs.data[best] / side.members.sizes[rows[best]]), best))
    if not shares:
        return
    (kept, best), signs = max(shares, key=lambda each: each[0]), []
    if kept < limits.min_kept_together:
        signs.append(f"only {kept:.0%} of a large halo's members lie in its best match")
    if one is not None and other is not None and len(best) >= 2 * limits.fewest_compared:
        rows = ours.identifiers[pairs.row[best]], theirs.identifiers[pairs.col[best]]
        if (travel := median_travel(one, other, *rows)) >= limits.max_travel:
            signs.append(f"matched halos lie {travel:.0%} of the box apart")
    message = f"The IDs seem to name different particles: {', and '.join(signs)}. {_ADVICE}"
    if len(signs) > 1:
        raise ValueError(message)
    if signs:
        mylog.warning("%s", message)
