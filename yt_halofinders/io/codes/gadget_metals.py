"""The metallicity in the formats of the GADGET family, where one name has several meanings.

GIZMO's table holds shares of the mass: all metals, then helium and each element (its io.c). That of
Magneticum and OpenGadget3 holds masses: helium, and then metals that add up to the total. A star's
are those at its birth. Other codes store a few elements, which give no total.
"""

from typing import Any

import numpy as np

from ...model.fields import METALLICITY
from .array_units import StoredArrays
from .base import HasField
from .field_conversions import Conversion, first_stored, left_out, stored_times
from .gadget_binary import BinaryArrays
from .gadget_header import header_of
from .hdf5_files import MASS_NAMES

_HELIUM = 0.2, 0.45  # its share of the mass, from primordial gas to the most enriched
_FIRST_METAL = {7: 0, 8: 1, 11: 1, 15: 1}  # by the length of a table of masses that has a total


def _is_helium(shares: np.ndarray) -> bool:
    return bool(_HELIUM[0] < np.median(shares) < _HELIUM[1])


def metal_table(ds: Any, arrays: StoredArrays | BinaryArrays) -> str:
    """Tell what the table `Metallicity` holds: "shares" with the total first, "masses", or ""."""
    unit = arrays.unit("Metallicity")
    if unit and unit.cgs > 1e20:
        return "masses"
    table, *masses = arrays.first_rows("Metallicity", "InitialMass", *MASS_NAMES)
    if table.shape[1] == 1 or _is_helium(table[:, 1]):
        return "shares"
    with np.errstate(all="ignore"):
        if masses and _is_helium(np.nan_to_num(table[:, 0] / masses[0])):
            return "masses"
    is_total = not (table[:, :1] < table).any()
    return "shares" if is_total or "GIZMO_version" in header_of(ds).values else ""


def table_columns(ptype: str, has_field: HasField, name: str) -> list[tuple[str, str]]:
    """Return the keys of the columns of a stored table."""
    keys: list[tuple[str, str]] = []
    while has_field(key := (ptype, f"{name}_{len(keys):02d}")):
        keys.append(key)
    return keys


def _from_masses(
    ptype: str, has_field: HasField, columns: list[tuple[str, str]], is_stars: bool
) -> dict[str, Conversion]:
    whole = first_stored(ptype, has_field, *(["InitialMass"] if is_stars else MASS_NAMES))
    if whole is None:
        return left_out(METALLICITY, "the stars' metals are masses at birth, with no InitialMass")
    if len(columns) == 1:  # a table that yt leaves whole
        table = Conversion((whole, *columns), lambda mass, each: each.d[:, 1:].sum(axis=1) / mass.d)
        return {METALLICITY: table}
    if len(columns) not in _FIRST_METAL:
        return left_out(METALLICITY, f"the masses of {len(columns)} elements give no total")
    fields = whole, *columns[_FIRST_METAL[len(columns)] :]
    return {METALLICITY: Conversion(fields, lambda mass, *each: sum(x.d for x in each) / mass.d)}


def metal_conversions(
    ds: Any, arrays: StoredArrays | BinaryArrays, has_field: HasField, is_stars: bool
) -> dict[str, Conversion]:
    """Say how a type's metallicity follows from its arrays, or why it does not."""
    ptype = arrays.ptype
    if shares := table_columns(ptype, has_field, "Metallicity"):
        if (kind := metal_table(ds, arrays)) == "shares":
            return stored_times(METALLICITY, shares[0], 1)
        if kind == "masses":
            return _from_masses(ptype, has_field, shares, is_stars)
        reason = f"none of the {len(shares)} columns of Metallicity is known to be the total"
        return left_out(METALLICITY, reason)
    whole = first_stored(ptype, has_field, "ElevenMetalMasses")
    if masses := [whole] if whole else table_columns(ptype, has_field, "MetalMasses"):
        return _from_masses(ptype, has_field, masses, is_stars)
    names = "GFM_Metallicity", "Metallicity", "SmoothedMetallicity"
    return stored_times(METALLICITY, first_stored(ptype, has_field, *names), 1)
