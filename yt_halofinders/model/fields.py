"""The fields of particles and cells: each one's name, unit and label.

Positions, masses and velocities are in the snapshot's working units. The others are plain numbers
in the units below, however a simulation code stores them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .families import Family

POSITION, MASS, VELOCITY, IDS, FAMILY = "position", "mass", "velocity", "ids", "family"
ENERGY = "specific_energy"
TEMPERATURE = "temperature"
METALLICITY = "metallicity"
FORMATION_RATE = "formation_rate"
AGE = "age"
BIRTH_MASS = "birth_mass"
DENSITY = "density"
ELECTRON_PRESSURE = "electron_pressure"  # over the density
HYDROGEN, OXYGEN, IRON = "hydrogen", "oxygen", "iron"
ATOMIC_HYDROGEN, MOLECULAR_HYDROGEN, DUST = "atomic_hydrogen", "molecular_hydrogen", "dust"
MASS_SHARES = HYDROGEN, OXYGEN, IRON, ATOMIC_HYDROGEN, MOLECULAR_HYDROGEN, DUST
SUBGRID_MASS, ACCRETION_RATE = "subgrid_mass", "accretion_rate"

Chunk = Mapping[Any, np.ndarray]  # of some particles or cells, by the names above or by `FieldRef`


class Field(NamedTuple):
    """A field's unit, and what to call its values in a sentence."""

    unit: str
    label: str


FIELDS = {
    POSITION: Field("code_length", "positions"),
    MASS: Field("code_mass", "masses"),
    VELOCITY: Field("code_velocity", "velocities"),
    IDS: Field("dimensionless", "IDs"),
    ENERGY: Field("km**2/s**2", "internal energies"),
    TEMPERATURE: Field("K", "temperatures"),
    METALLICITY: Field("dimensionless", "metallicities"),
    FORMATION_RATE: Field("Msun/yr", "star formation rates"),
    AGE: Field("Gyr", "birth times"),
    BIRTH_MASS: Field("Msun", "masses at birth"),
    DENSITY: Field("Msun/kpc**3", "densities"),
    ELECTRON_PRESSURE: Field("km**2/s**2", "internal energies"),
    HYDROGEN: Field("dimensionless", "hydrogen abundances"),
    OXYGEN: Field("dimensionless", "oxygen abundances"),
    IRON: Field("dimensionless", "iron abundances"),
    ATOMIC_HYDROGEN: Field("dimensionless", "atomic fractions"),
    MOLECULAR_HYDROGEN: Field("dimensionless", "molecular fractions"),
    DUST: Field("dimensionless", "dust fractions"),
    SUBGRID_MASS: Field("Msun", "subgrid masses"),
    ACCRETION_RATE: Field("Msun/yr", "accretion rates"),
}


@dataclass(frozen=True)
class FieldRef:
    """A field that the user names: yt's key for it on each particle type, and its unit."""

    keys: Mapping[str, Any] = field(hash=False)
    unit: str
    only: Family | None = None  # it is NaN for the types' other families


def in_msun(mass: np.ndarray, unit: float) -> np.ndarray:
    """Convert masses to double precision in Msun. One value for all stays one."""
    if mass.strides == (0,) and len(mass):
        return np.broadcast_to(float(mass[0]) * unit, mass.shape)
    return np.multiply(mass, unit, dtype=np.float64)
