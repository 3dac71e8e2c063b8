"""What a finder returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .table import Column


class Arms(NamedTuple):
    """A length for each particle, ``factor * base ** (1 / root)``, which is never stored."""

    base: np.ndarray
    factor: float
    root: int = 1

    @classmethod
    def equal(cls, length: float, count: int) -> "Arms":
        """Give `count` particles one length."""
        return cls(np.broadcast_to(1.0, (count,)), length)


@dataclass(frozen=True)
class Groups:
    """Lists of particles, which may overlap. Group g is ``rows[offsets[g]:offsets[g + 1]]``."""

    rows: np.ndarray
    offsets: np.ndarray
    parents: np.ndarray | None = None  # (g,); -1 for none
    centres: np.ndarray | None = None  # (g, 3), where the finder defines them
    columns: Mapping[str, Column] = field(default_factory=dict)  # the finder's own
    arms: Arms | None = None  # members reach this far beyond their positions
    dropped_axis: int = -1  # the groups were found in projection along this axis

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> np.ndarray:
        """The number of members of each group."""
        return np.diff(self.offsets)
