"""IDs for the cells of a mesh, from their level and place."""

from typing import Any

import numpy as np

WIDTH_KEY = "index", "dx"
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """Hash each row of whole numbers to a negative ID."""
    state = np.zeros(len(numbers), np.uint64)
    for column in numbers.astype(np.uint64).T:
        for _ in range(2):
            state = (state ^ column) * _MIXER
            state ^= state >> np.uint64(32)
    return (state | np.uint64(1 << 63)).view(np.int64)


def cell_ids(ds: Any, position: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return int64 IDs, given centers (n, 3) and widths along x (n,) in code lengths.

    If N cells of a level would fill the box, its IDs run from N to 2 N - 1, with z changing
    fastest. Levels too fine for that to fit get negative IDs, which are hashes.
    """
    left, sides = (x.to_value("code_length") for x in (ds.domain_left_edge, ds.domain_width))
    roots = np.asarray(ds.domain_dimensions, np.float64)
    along_x = np.rint(sides[0] / width)
    ids, total = np.zeros(len(width), np.int64), np.ones(len(width), np.int64)
    deep = np.flatnonzero(along_x**3 * (roots.prod() / roots[0] ** 3) >= 2.0**62)
    places = [along_x[deep]]
    for axis in range(3):
        count = np.rint(along_x * (roots[axis] / roots[0]))
        place = ((position[:, axis] - left[axis]) * (count / sides[axis])).astype(np.int64)
        count = count.astype(np.int64)
        ids, total = ids * count + place, total * count
        places.append(place[deep])
    ids += total
    ids[deep] = _mixed(np.column_stack(places))
    return ids
