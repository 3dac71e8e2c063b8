"""The families of matter."""

from enum import IntEnum

import numpy as np


class Family(IntEnum):
    """What a particle or a cell is made of. Saved catalogs hold these numbers."""

    DARK_MATTER = 0
    GAS = 1
    STARS = 2
    BLACK_HOLES = 3
    UNKNOWN = 4  # matter of which the source says no more
    NONE = 5  # tracers, neutrinos and copies of other particles, which no sum of matter counts

    @property
    def label(self) -> str:
        """The name that users write, such as "dark_matter"."""
        return self.name.lower()

    def repeat(self, count: int) -> np.ndarray:
        """Return this family for `count` particles, in no memory."""
        return np.broadcast_to(np.uint8(self), (count,))


BARYONS = (Family.STARS, Family.BLACK_HOLES, Family.GAS)  # attaching needs the stars first
NAMED_FAMILIES = {
    each.label: each for each in (Family.DARK_MATTER, Family.GAS, Family.STARS, Family.BLACK_HOLES)
}


def family_named(label: object) -> Family:
    """Check the argument `family`."""
    if not isinstance(label, str) or label not in NAMED_FAMILIES:
        raise ValueError(f"family must be one of {list(NAMED_FAMILIES)}, not {label!r}.")
    return NAMED_FAMILIES[label]


def families_among(numbers: np.ndarray) -> set[Family]:
    """Return the families that occur in an array of their numbers."""
    numbers = numbers[:1] if numbers.strides == (0,) else numbers
    return {each for each in Family if (numbers == np.uint8(each)).any()}
