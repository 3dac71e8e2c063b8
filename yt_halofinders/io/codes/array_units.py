"""The units that the arrays of an HDF5 snapshot state in their attributes."""

from collections.abc import Sequence
from typing import NamedTuple

import h5py
import numpy as np

from .hdf5_errors import load_filters, opened
from .hdf5_files import attributes_of

SWIFT_SIZE = "Conversion factor to CGS (not including cosmological corrections)"
# The names of the size in cgs, and of the powers of a and h.
_SPELLINGS = (
    ("to_cgs", "a_scaling", "h_scaling"),  # AREPO and GADGET-4
    ("CGSConversionFactor", "aexp-scale-exponent", "h-scale-exponent"),  # OWLS and EAGLE
    (SWIFT_SIZE, "a-scale exponent", "h-scale exponent"),
)
SAMPLED = 1000  # rows


class ArrayUnit(NamedTuple):
    """A stored 1 is `cgs * a**a_power * h**h_power`, in proper cgs units."""

    cgs: float  # 0 if it is not stated
    a_power: float
    h_power: float


def unit_in(group: h5py.Group, name: str) -> ArrayUnit | None:
    """Return the unit that an array states, if it states one."""
    stated = attributes_of(group, name)
    for names in _SPELLINGS:
        size, a_power, h_power = (stated.get(each) for each in names)
        if isinstance(a_power, int | float):
            is_physical = stated.get("Value stored as physical")  # SWIFT's, which needs no a
            size = size if isinstance(size, int | float) and np.isfinite(size) else 0.0
            return ArrayUnit(size, 0 if is_physical else a_power, h_power or 0)
    return None


class StoredArrays(NamedTuple):
    """The arrays of one particle type. The first file that has one speaks for all."""

    paths: Sequence[str]
    ptype: str

    def unit(self, name: str) -> ArrayUnit | None:
        """Return the unit that an array states, if it states one."""
        for path in self.paths:
            with opened(path) as file:
                if name in file.get(self.ptype, ()):
                    return unit_in(file[self.ptype], name)
        return None

    def first_rows(self, *names: str) -> list[np.ndarray]:
        """Return the same rows of those of some arrays that exist, if the first does."""
        for path in self.paths:
            with opened(path) as file:
                group = file.get(self.ptype, {})
                if names[0] in group and len(group[names[0]]):
                    arrays = [group[name] for name in names if name in group]
                    for each in arrays:
                        load_filters(each)
                    return [each[:SAMPLED] for each in arrays]
        return []
