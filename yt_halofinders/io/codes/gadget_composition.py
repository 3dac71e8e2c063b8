"""Elements, hydrogen's phases, dust and black holes in the formats of the GADGET family.

The columns of a table of elements are, from the first:

- AREPO's GFM_Metals: H, He, C, N, O, Ne, Mg, Si, Fe, as shares of the mass;
- GIZMO's Metallicity: all metals, He, C, N, O, Ne, Mg, Si, S, Ca, Fe, as shares;
- Magneticum's Metallicity: He, C, Ca, O, N, Ne, Mg, S, Si, Fe and the rest, as masses.

NeutralHydrogenAbundance is a share of the hydrogen, atomic and molecular together. In GIZMO's io.c,
MolecularMassFraction is a share of that where molecules are followed in time, as in FIRE-3, and
BH_Mdot is in the code's own units. SIMBA's FractionH2 is a share of all the hydrogen.
"""

from functools import partial
from typing import Any

import numpy as np

from ...model.fields import (
    ACCRETION_RATE,
    ATOMIC_HYDROGEN,
    DENSITY,
    DUST,
    HYDROGEN,
    IRON,
    METALLICITY,
    MOLECULAR_HYDROGEN,
    OXYGEN,
    SUBGRID_MASS,
)
from .array_units import StoredArrays
from .base import HasField
from .composition import Found, as_stored, combined, electron_pressure, of_hydrogen, usable
from .field_conversions import Conversion, first_stored, mass_unit_of, stored_times
from .gadget_binary import BinaryArrays
from .gadget_metals import metal_table, table_columns
from .hdf5_files import MASS_NAMES
from .header_values import KM_PER_S, MPC, YEAR, HeaderValues, differs, units_of

_OF_AREPO = {HYDROGEN: 0, OXYGEN: 4, IRON: 8}
_OF_GIZMO = {OXYGEN: 4, IRON: 10}
_OF_MAGNETICUM = {OXYGEN: 3, IRON: 9}
_MAGNETICUM_COLUMNS = 11


def _rest(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 1 - first - second


def _elements(
    ds: Any, arrays: StoredArrays | BinaryArrays, has_field: HasField, found: Found, is_gas: bool
) -> dict[str, Conversion]:
    ptype, metals = arrays.ptype, usable(found, METALLICITY)
    columns = partial(table_columns, ptype, has_field)
    stored = partial(first_stored, ptype, has_field)
    if len(keys := columns("GFM_Metals")) > _OF_AREPO[IRON]:
        return {name: as_stored(keys[at]) for name, at in _OF_AREPO.items()}
    named = {name: stored(name.title()) for name in (HYDROGEN, OXYGEN, IRON)}  # OWLS and EAGLE
    if any(named.values()) or metals is None:
        return {name: as_stored(key) for name, key in named.items() if key}
    keys = columns("Metallicity")
    if len(keys) > _OF_GIZMO[IRON] and metal_table(ds, arrays) == "shares":
        hydrogen = combined(_rest, metals, as_stored(keys[1]))
        return {HYDROGEN: hydrogen} | {name: as_stored(keys[at]) for name, at in _OF_GIZMO.items()}
    if keys and metal_table(ds, arrays) != "masses":
        return {}
    masses = [as_stored(key) for key in keys or columns("MetalMasses")]
    if table := stored("ElevenMetalMasses"):
        masses = [as_stored(table, at) for at in range(_MAGNETICUM_COLUMNS)]
    if len(masses) != _MAGNETICUM_COLUMNS:
        return {}
    whole = as_stored(stored(*(MASS_NAMES if is_gas else ["InitialMass"])))
    shares = [combined(np.divide, each, whole) for each in masses]
    hydrogen = combined(_rest, metals, shares[0])
    return {HYDROGEN: hydrogen} | {name: shares[at] for name, at in _OF_MAGNETICUM.items()}


def _hydrogen_phases(ptype: str, has_field: HasField, found: Found) -> dict[str, Conversion]:
    stored = partial(first_stored, ptype, has_field)
    grackle = {ATOMIC_HYDROGEN: stored("GrackleHI"), MOLECULAR_HYDROGEN: stored("GrackleH2I")}
    if any(grackle.values()):  # shares of the mass
        return {name: as_stored(key) for name, key in grackle.items() if key}
    if (key := stored("NeutralHydrogenAbundance")) is None:
        return {}
    neutral = as_stored(key)
    if key := stored("MolecularMassFraction"):
        note = "MolecularMassFraction as a share of the neutral hydrogen"
        molecular = combined(np.multiply, neutral, as_stored(key), note=note)
        atomic = combined(np.subtract, neutral, molecular)
    elif key := stored("FractionH2"):
        molecular = as_stored(key)
        atomic = combined(lambda x, y: np.minimum(x, 1 - y), neutral, molecular)
    else:
        note = "all neutral hydrogen, since the snapshot tells no molecules apart"
        return {ATOMIC_HYDROGEN: of_hydrogen(neutral._replace(note=note), found)}
    phases = {ATOMIC_HYDROGEN: atomic, MOLECULAR_HYDROGEN: molecular}
    return {name: of_hydrogen(each, found) for name, each in phases.items()}


def _dust(ptype: str, has_field: HasField) -> dict[str, Conversion]:
    stored = partial(first_stored, ptype, has_field)
    if (masses := stored("Dust_Masses")) and (whole := stored(*MASS_NAMES)):
        return {DUST: combined(np.divide, as_stored(masses), as_stored(whole))}
    if shares := stored("DustMetallicity"):  # all dust first, and then by element
        return {DUST: Conversion((shares,), lambda x: x.d if x.ndim == 1 else x.d[:, 0])}
    return {}


def gadget_composition(
    ds: Any,
    arrays: StoredArrays | BinaryArrays,
    has_field: HasField,
    stated: HeaderValues,
    found: Found,
    is_gas: bool,
) -> dict[str, Conversion]:
    """Return what one type's arrays give, beyond what is `found` already."""
    ptype, yts, mass = arrays.ptype, units_of(ds), mass_unit_of(ds, stated)
    stored = partial(first_stored, ptype, has_field)
    length, speed = (
        theirs if theirs and differs(yts[name], theirs) else yts[name]
        for name, theirs in (("length", stated.length), ("velocity", stated.velocity))
    )
    # The unit of time has no scale factor, while lengths have a, and velocities its square root.
    a = 1 / (1 + ds.current_redshift) if ds.cosmological_simulation else stated.scale_factor
    rate = mass * speed * np.sqrt(a) / length * (KM_PER_S / MPC * YEAR)
    new = _elements(ds, arrays, has_field, found, is_gas)
    new |= stored_times(SUBGRID_MASS, stored("BH_Mass", "BlackholeMass"), mass)
    new |= stored_times(ACCRETION_RATE, stored("BH_Mdot", "BlackholeAccretionRate"), rate)
    if not is_gas:
        return new
    new |= stored_times(DENSITY, stored("Density"), mass / (1000 * length) ** 3)
    if key := stored("ElectronAbundance"):  # for each hydrogen nucleus
        new |= electron_pressure(of_hydrogen(as_stored(key), new), found)
    return new | _hydrogen_phases(ptype, has_field, new) | _dust(ptype, has_field)
