"""Find the numbers, such as -99 or 9999, that tables write for a missing value."""

import numpy as np

NINES = np.array([float(f"{'9' * a}.{'9' * b}") for a in range(1, 10) for b in range(7)])
_FEWEST = 20  # other values, to say where a survey ends
_NEIGHBORS = 10
_CHANCE = 1e-3  # of taking a real value for a code, in one table


def _leading_bits(values: np.ndarray) -> np.ndarray:
    """Return 16 bits from the end of the exponent and the start of the mantissa."""
    return (np.asarray(values, float).view(np.int64) >> 40) & 0xFFFF


def are_codes(values: np.ndarray, codes: np.ndarray = NINES) -> np.ndarray:
    """Flag the values that are one of some codes, in either precision."""
    codes = np.append(codes, codes[np.abs(codes) < 1e5].astype(np.float32))
    has_code = np.zeros(2**16, bool)  # np.isin alone would sort the whole column
    has_code[_leading_bits(codes)] = True
    flags = has_code[_leading_bits(values)]
    flags[flags] = np.isin(values[flags], codes)
    return flags


def _rounding(values: np.ndarray) -> float:
    """Return the step to which some values were rounded, in decimal or by their precision."""
    tolerance = np.abs(values) * (1.2e-7 if (values == values.astype(np.float32)).all() else 1e-15)
    for digits in range(9):
        if (np.abs(values - values.round(digits)) <= tolerance).all():
            return 10.0**-digits
    return 1e-9


def are_unlikely(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Flag the codes that could be real values, as RA = 99 could, where they cannot be chance.

    Such a code lies well outside all other values, or is more frequent than the density and
    rounding of its neighbors allow.
    """
    from scipy.special import gammainc  # slow to import, and snapshots do not need it

    is_code = are_codes(values, codes)
    others = values[~is_code & np.isfinite(values)]
    flags = np.zeros(len(values), bool)
    if len(others) < 3:
        return flags
    neighbors = min(_NEIGHBORS, len(others))
    for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
        distance = np.abs(others - code)
        nearest = np.argpartition(distance, neighbors - 1)[:neighbors]
        with np.errstate(over="ignore"):
            step = _rounding(others[nearest])
        expected = neighbors * step / max(2 * distance[nearest].max(), step)
        is_outside = len(others) >= _FEWEST and not others.min() < code < others.max()
        is_far = is_outside and distance.min() > 0.2 * np.ptp(others)
        if is_far or gammainc(count, expected) < _CHANCE:
            flags |= values == code
    return flags


def angle_codes(values: np.ndarray, limit: float, is_ra: bool) -> np.ndarray:
    """Flag the codes among angles that must be within ±`limit`, in the table's own unit."""
    flags = are_codes(np.abs(values)) & (np.abs(values) > limit)
    large = NINES[NINES >= 99]
    doubtful = np.concatenate(
        [large, -large, -NINES[NINES < 99], [-1]] if is_ra else [large, -large]
    )
    if is_ra and (is_negative := are_codes(values, doubtful[doubtful < 0])).any():
        flags |= is_negative & (is_negative == (values < 0)).all()  # so RA runs from 0 to 360
    return flags | are_unlikely(values, doubtful)


def at_origin(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """Flag the rows at (0, 0) degrees, if there are several, or the survey is elsewhere."""
    flags = (ra == 0) & (dec == 0)
    distance = np.hypot((ra[~flags] + 180) % 360 - 180, dec[~flags])
    return flags & (len(distance) >= _FEWEST and (flags.sum() > 1 or not (distance < 5).any()))
