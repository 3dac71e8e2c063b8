"""Properties of one family of matter, in an aperture or over a halo's members."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..model.families import Family
from ..model.fields import FIELDS, MASS, POSITION, Chunk
from .table import NUMBER, Property

Values = Callable[[Chunk], np.ndarray]
FAMILY_WORDS = {
    Family.DARK_MATTER: "dark matter",
    Family.GAS: "gas",
    Family.STARS: "stars",
    Family.BLACK_HOLES: "black holes",
}
_PREFIXES = {
    Family.DARK_MATTER: "dark_matter",
    Family.GAS: "gas",
    Family.STARS: "stellar",
    Family.BLACK_HOLES: "black_hole",
}


class Reduction(NamedTuple):
    """A "count", "sum", "mean", "min" or "max" of a value of each particle."""

    operation: str
    values: Values
    weights: Values | None = None


def count() -> Reduction:
    """Count particles."""
    return Reduction("count", lambda sample: np.broadcast_to(1.0, len(sample[POSITION])))


def mean_by_mass(quantity: str) -> Reduction:
    """Average a quantity, weighted by mass."""
    return Reduction("mean", lambda sample: sample[quantity], lambda sample: sample[MASS])


@dataclass(frozen=True)
class MatterProperty(Property):
    """A reduction over one family, or else the name of a part of the kernel's STRUCTURE.

    It needs the quantities in `fields`, and uses those in `optional` if they exist. Of two
    entries with one name, the first that the data allow serves, and its `note` is recorded.
    """

    family: Family = field(kw_only=True)
    measure: Reduction | str = field(kw_only=True)
    optional: tuple[str, ...] = ()
    note: str = ""

    @property
    def need_names(self) -> list[str]:
        """What a source must have for it, in words."""
        return [FAMILY_WORDS[self.family], *(FIELDS[name].label for name in self.fields)]


# fmt: off
AMOUNTS = tuple(
    each
    for family, prefix in _PREFIXES.items()
    for each in (
        MatterProperty(f"{prefix}_mass", "Msun", "`sum(m)`",
                       family=family, measure=Reduction("sum", lambda sample: sample[MASS])),
        MatterProperty(f"{prefix}_number", NUMBER,
                       "The number of particles" + " or cells" * (family is Family.GAS),
                       family=family, measure=count()),
    )
)
# fmt: on
