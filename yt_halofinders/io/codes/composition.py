"""What the gas and stars are made of: the parts of those conversions that the codes share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...model.fields import DENSITY, ELECTRON_PRESSURE, ENERGY, FIELDS, HYDROGEN, TEMPERATURE
from .field_conversions import KELVIN_PER_ENERGY, Conversion, gamma_less_one, scaled

Found = Mapping[str, Conversion]
PRIMORDIAL_HYDROGEN = 0.76  # of the mass
# Of all particles in primordial gas that is fully ionized.
_ELECTRON_SHARE = 2 * (1 + PRIMORDIAL_HYDROGEN) / (3 + 5 * PRIMORDIAL_HYDROGEN)


def as_stored(key: Any, column: int | None = None) -> Conversion:
    """Take the numbers of a stored array, or of one column of a table."""
    return Conversion((key,), lambda values: values.d if column is None else values.d[:, column])


def combined(function: Callable[..., np.ndarray], *parts: Conversion, note: str = "") -> Conversion:
    """Apply a function to the results of some conversions, whose notes it keeps."""
    ends = np.cumsum([0, *(len(each.fields) for each in parts)])

    def convert(*values: Any) -> np.ndarray:
        return function(
            *(x.convert(*values[ends[at] : ends[at + 1]]) for at, x in enumerate(parts))
        )

    notes = dict.fromkeys(filter(None, [note, *(each.note for each in parts)]))
    return Conversion(tuple(x for each in parts for x in each.fields), convert, "; ".join(notes))


def usable(found: Found, quantity: str) -> Conversion | None:
    """Return a quantity's conversion, unless it is missing or left out."""
    return found[quantity] if quantity in found and found[quantity].fields else None


def of_hydrogen(share: Conversion, found: Found) -> Conversion:
    """Turn a share of the hydrogen into one of the mass."""
    if hydrogen := usable(found, HYDROGEN):
        return combined(np.multiply, share, hydrogen)
    note = f"for gas that is {PRIMORDIAL_HYDROGEN:.0%} hydrogen"
    return combined(lambda values: PRIMORDIAL_HYDROGEN * values, share, note=note)


def electron_pressure(electrons: Conversion, found: Found) -> dict[str, Conversion]:
    """Take the electrons' pressure from their number for each nucleon."""
    if (temperature := usable(found, TEMPERATURE)) is None:
        return {}
    both = electrons, temperature._replace(note="")
    pressure = combined(np.multiply, *both, note="the stored electrons and the temperature")
    return {ELECTRON_PRESSURE: scaled(pressure, 1 / KELVIN_PER_ENERGY)}


def usual_composition(
    ds: Any, has_field: Callable[[Any], bool], found: Found
) -> dict[str, Conversion]:
    """Return the gas's density by yt's name, and its electrons' pressure if it is fully ionized."""
    if not (energy := usable(found, ENERGY)):
        return {}
    note = "the thermal pressure, for primordial gas that is fully ionized"
    pressure = scaled(energy, gamma_less_one(ds) * _ELECTRON_SHARE)._replace(note=note)
    density = Conversion(("density",), lambda values: values.to_value(FIELDS[DENSITY].unit))
    return {ELECTRON_PRESSURE: pressure} | ({DENSITY: density} if has_field("density") else {})
