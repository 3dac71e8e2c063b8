"""The projected density of particles, smoothed more where they are sparse."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

_SMOOTHING_NEIGHBORS = 12
_MOST_SEARCHED = 300_000  # beyond this, a sample stands for the neighbors
_WIDTHS = 0.7 * 1.6 ** np.arange(9)  # of the Gaussians, in pixels


def _smoothing_lengths(offsets: np.ndarray, half: np.ndarray, wraps: np.ndarray) -> np.ndarray:
    """Return half of each particle's distance to its farthest near neighbor."""
    sides = np.where(wraps, 2, 8) * half  # nothing reaches across the others
    points = np.minimum((offsets + half) % sides, np.nextafter(sides, 0))
    step = len(points) // _MOST_SEARCHED + 1
    count = min(max(_SMOOTHING_NEIGHBORS // step, 3), len(points[::step]))
    distances, _ = cKDTree(points[::step], boxsize=sides).query(points, [count])
    return np.asarray(0.5 * distances[:, 0] * np.cbrt(_SMOOTHING_NEIGHBORS / (count * step)))


def surface_density(
    offsets: np.ndarray,
    mass: np.ndarray,
    half: np.ndarray,
    wraps: np.ndarray,
    across: list[int],
    pixels: int = 700,
) -> np.ndarray:
    """Project particles, shape (n, 3), that lie within `half` of 0. The image keeps their mass.

    `wraps` flags the axes on which the view is a whole period, and `across` names the image's two.
    `pixels` counts those along its longer side.
    """
    sides = 2 * half[across]
    shape = np.ceil(pixels * sides / sides.max()).astype(int)
    image, pixel = np.zeros(shape), sides / shape
    if len(mass) == 0:
        return image
    cells = ((offsets + half)[:, across] / pixel).astype(int)
    cells = np.ravel_multi_index(tuple(cells.T), tuple(shape), mode="clip")
    lengths = _smoothing_lengths(offsets, half, wraps) / pixel.max()
    levels = np.searchsorted(np.sqrt(_WIDTHS[1:] * _WIDTHS[:-1]), lengths)
    modes = np.where(wraps[across], "wrap", "reflect").tolist()
    for level in np.unique(levels):
        layer = np.bincount(cells[levels == level], mass[levels == level], image.size)
        image += gaussian_filter(layer.reshape(shape), _WIDTHS[level], mode=modes)
    return np.asarray(image / pixel.prod())
