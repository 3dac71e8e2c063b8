"""The value that noise seldom exceeds in the 2-D transform, in units of L_box / 1000."""

import numpy as np

EMPIRICAL_KW, EMPIRICAL_COUNTS = (0.1, 5.0), (1e5, 3e6)
_BINS, _FINE_BINS = 2**15, 2**18  # of the value
_MASS_BINS = 24
_RINGS, _OUTERMOST = 1500, 16.0  # of equal area about a particle, out to this w^2 r^2 / 2


def empirical_threshold(kw: float, count: int) -> float:
    """Return eq. 14 of Li, Wang & He (2024)."""
    slope = 8.9326 * np.log10(count) - 44.0766
    return float(slope * (kw - 0.2) - 5.4418e-12 * count**2 + 4.5586e-5 * count - 4.3582)


def mass_classes(mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum masses up as a few weights, over the mean, and the share of the particles at each."""
    if len(mass) == 0 or mass.strides == (0,):
        return np.ones(1), np.ones(1)
    weights = np.sort(mass.astype(np.float64))
    weights /= weights.mean()
    logs = np.log(weights / weights[0])
    classes = (logs * (_MASS_BINS / max(logs[-1], 1e-3) * (1 - 1e-9))).astype(np.int64)
    counts = np.bincount(classes)
    squares = np.bincount(classes, weights**2)  # these set the width of the noise
    return np.sqrt(squares[counts > 0] / counts[counts > 0]), counts[counts > 0] / len(mass)


def _quantile(
    jumps: np.ndarray, rates: np.ndarray, significance: float, bins: int
) -> tuple[float, float]:
    """Return the value that a compound Poisson sum exceeds this often, and its resolution."""
    spread = np.sqrt((rates * jumps**2).sum())
    step = (24 * spread + 12 * np.abs(jumps).max()) / bins
    lower = np.floor(jumps / step)
    upper_share, lower_bin = jumps / step - lower, lower.astype(np.int64)
    measure = np.bincount(lower_bin % bins, rates * (1 - upper_share), bins)
    measure += np.bincount((lower_bin + 1) % bins, rates * upper_share, bins)
    chances = np.fft.irfft(np.exp(np.fft.rfft(measure) - measure.sum()))
    highest = bins * 2 // 3  # the sum leans to the positive side
    beyond = np.maximum.accumulate(np.cumsum(chances[highest::-1]))
    return float(np.interp(significance, beyond, np.arange(highest, -1, -1) - 0.5)) * step, step


def poisson_threshold(
    kw: float, density: float, classes: tuple[np.ndarray, np.ndarray], significance: float
) -> float:
    """Return the value that a share `significance` of cells exceed in a Poisson field.

    A cell's value is a sum over random particles, so its distribution follows from a
    characteristic function, with no random numbers. `density` is per unit area.
    """
    weights, shares = classes
    edges = _OUTERMOST * np.linspace(0, 1, _RINGS + 1) ** 2  # finest at the peak
    profile = np.diff(2 * edges * np.exp(-edges)) / np.diff(edges)  # each ring's mean
    jumps = kw * np.outer(weights, profile).ravel()
    rates = density * 2 * np.pi / kw**2 * np.outer(shares, np.diff(edges)).ravel()
    threshold, step = _quantile(jumps, rates, significance, _BINS)
    # Rare, very heavy particles stretch the bins. It matters only that they are far over the limit.
    for _ in range(4):
        if threshold > 500 * step:
            break
        cap = 12 * max(threshold, step)
        threshold, step = _quantile(np.clip(jumps, -cap, cap), rates, significance, _FINE_BINS)
    return max(threshold, 0.0)
