"""Elements, hydrogen's phases and dust in SWIFT's snapshots.

The group SubgridScheme/NamedColumns names the columns of each table. SpeciesFractions counts each
species for one hydrogen nucleus, so a molecule weighs twice its number.
"""

from functools import partial

import numpy as np

from ...model.fields import (
    ATOMIC_HYDROGEN,
    DUST,
    HYDROGEN,
    IRON,
    MOLECULAR_HYDROGEN,
    OXYGEN,
)
from .array_units import StoredArrays
from .base import HasField
from .composition import Found, as_stored, combined, electron_pressure, of_hydrogen
from .field_conversions import Conversion, first_stored, scaled
from .hdf5_errors import opened
from .hdf5_files import MASS_NAMES

_ELEMENTS = "ElementMassFractions", "SmoothedElementMassFractions"
_SPECIES = "SpeciesFractions"


def _named_columns(arrays: StoredArrays, key: tuple[str, str] | None) -> dict[str, Conversion]:
    """Return each column of a table by its name, if the file names them."""
    if key is None:
        return {}
    with opened(arrays.paths[0]) as file:
        names = file.get(f"SubgridScheme/NamedColumns/{key[1]}", ())
        return {name.decode(): as_stored(key, at) for at, name in enumerate(names)}


def swift_composition(
    arrays: StoredArrays, has_field: HasField, found: Found
) -> dict[str, Conversion]:
    """Return the quantities that are shares of the mass, and the electrons' pressure."""
    stored, new = partial(first_stored, arrays.ptype, has_field), {}
    elements = _named_columns(arrays, stored(*_ELEMENTS))
    for name in (HYDROGEN, OXYGEN, IRON):
        if key := stored(name.title()):  # a cut-out has an array for each
            new[name] = as_stored(key)
        elif name.title() in elements:
            new[name] = elements[name.title()]
    species = _named_columns(arrays, stored(_SPECIES))
    for name, column, weight, masses in (
        (ATOMIC_HYDROGEN, "HI", 1, stored("AtomicHydrogenMasses")),
        (MOLECULAR_HYDROGEN, "H2", 2, stored("MolecularHydrogenMasses")),
    ):
        if column in species:
            new[name] = of_hydrogen(scaled(species[column], weight), new)
        elif masses and (whole := stored(*MASS_NAMES)):
            new[name] = combined(np.divide, as_stored(masses), as_stored(whole))
    if "elec" in species:
        new |= electron_pressure(of_hydrogen(species["elec"], new), found)
    if dust := stored("TotalDustMassFractions"):
        new[DUST] = as_stored(dust)
    elif grains := stored("DustMassFractions"):
        new[DUST] = Conversion((grains,), lambda values: values.d.reshape(len(values), -1).sum(1))
    return new
