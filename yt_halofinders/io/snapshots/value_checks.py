"""Check the quantities of gas and stars against what is possible, and count what is passed over."""

from collections import Counter

import numpy as np
from yt.funcs import mylog

from ...model.families import Family, families_among
from ...model.fields import (
    AGE,
    BIRTH_MASS,
    DENSITY,
    ENERGY,
    FIELDS,
    MASS_SHARES,
    METALLICITY,
    SUBGRID_MASS,
    TEMPERATURE,
)
from ...runtime.communicator import Communicator

_LIGHT = 299792.458  # km/s
_LARGEST = float(np.finfo(np.float64).max)
# The least and the greatest value, and how far beyond them rounding may put one.
_LIMITS = {
    ENERGY: (0.0, _LIGHT**2, 0.0),
    TEMPERATURE: (0.0, 1e13, 0.0),
    **dict.fromkeys((METALLICITY, *MASS_SHARES), (0.0, 1.0, 1e-4)),
    **dict.fromkeys((BIRTH_MASS, DENSITY, SUBGRID_MASS), (0.0, _LARGEST, 0.0)),
}
_AGE_SLACK = 0.01  # of the universe's age; births may be stored in 8 bits of precision
_STATIC_SLACK = 1e-3  # Gyr
_MOST_IMPOSSIBLE = 0.1  # of a field's values; beyond that, it does not mean what it seems to
_OF_STARS = AGE, BIRTH_MASS


class ValueChecks:
    """Turns impossible values into NaN, which every sum skips, and keeps count of both."""

    def __init__(self) -> None:
        self._counts = Counter[tuple[Family, str, str]]()
        self.unusable: set[tuple[Family, str]] = set()  # quantities that give no column

    def checked(
        self, name: str, values: np.ndarray, families: np.ndarray, oldest: float | None
    ) -> np.ndarray:
        """Check a chunk of one quantity. `oldest` is the universe's age in Gyr, if it has one."""
        low, high, slack = _LIMITS.get(name, (-_LARGEST, _LARGEST, 0.0))
        if name == AGE:
            low, high = 0.0, oldest or _LARGEST
            slack = _AGE_SLACK * oldest if oldest else _STATIC_SLACK
        flags = {}
        if len(values) and not low <= values.min() <= values.max() <= high:
            is_impossible = (values < low - slack) | (values > high + slack)
            flags = {"NaN": np.isnan(values), "impossible": is_impossible}
            values = np.where(is_impossible, np.nan, np.clip(values, low, high))
        for family in families_among(families) - {Family.DARK_MATTER, Family.NONE}:
            if family is Family.STARS or name not in _OF_STARS:
                is_theirs = families == np.uint8(family)
                self._counts[family, name, "read"] += int(np.count_nonzero(is_theirs))
                for kind, is_flagged in flags.items():
                    self._counts[family, name, kind] += int(np.sum(is_flagged & is_theirs))
        return values

    def warn(self, source: str, comm: Communicator) -> None:
        """Say what was passed over since the last call. Collective."""
        own, self._counts = self._counts, Counter()
        counts = sum(comm.allgather(own), Counter())
        for family, name in sorted({key[:2] for key in counts}):
            read, nans, wrong = (counts[family, name, x] for x in ("read", "NaN", "impossible"))
            if not nans + wrong:
                continue
            faults = [f"{nans} are NaN"] * bool(nans)
            faults += [f"{wrong} are impossible{_range_of(name)}"] * bool(wrong)
            outcome = "Those are passed over."
            if name == ENERGY:
                outcome = "Unbinding takes that gas for cold."
            elif wrong > _MOST_IMPOSSIBLE * read or nans + wrong == read:
                self.unusable.add((family, name))
                outcome = "The columns that need them are left out."
            mylog.warning(
                "Of the %d %s of %s that were read from %s, %s. %s",
                *(read, FIELDS[name].label, family.label.replace("_", " "), source),
                *(" and ".join(faults), outcome),
            )


def _range_of(name: str) -> str:
    if name == AGE:
        return " (after the snapshot, or before the universe began)"
    if name not in _LIMITS:
        return " (infinite)"
    low, high, _ = _LIMITS[name]
    unit = f" {FIELDS[name].unit}".removesuffix(" dimensionless")
    return f" (not between {low:g} and {high:.3g}{unit})" if high < _LARGEST else " (negative)"
