"""The profile of Navarro, Frenk & White (1997). Radii are in scale radii."""

from typing import Any

import numpy as np

PEAK_RADIUS = 2.1625816  # where the circular speed is greatest


def enclosed_mass(radius: Any) -> Any:
    """Return the mass within a radius, in units of 4 pi rho_s r_s^3."""
    return np.log1p(radius) - radius / (1 + radius)


def peak_speed_ratio(concentration: Any) -> Any:
    """Return the greatest circular speed over the speed at the halo's edge."""
    peak = enclosed_mass(PEAK_RADIUS) / PEAK_RADIUS
    return np.sqrt(peak * concentration / enclosed_mass(concentration))


def concentration_from(speed_ratio: np.ndarray) -> np.ndarray:
    """Invert `peak_speed_ratio` for peaks inside the halo. NaN where there is no solution."""
    grid = np.geomspace(PEAK_RADIUS, 1e5, 20000)
    return np.interp(speed_ratio, peak_speed_ratio(grid), grid, left=np.nan, right=np.nan)
