"""The ages of RAMSES's stars and the temperature and phases of its gas.

In a cosmological run, pm/star_formation.f90 stores a birth as a conformal time, or as a proper one
if use_proper_time is set, which rt_star does too. Both are in units of 1 / H0, and 0 at a = 1. The
molecular weight is in the table of hydro/cooling_module.f90 or, with radiation, follows from the
ionized shares as in rt/rt_cooling_module.f90.
"""

import re
from typing import Any

import numpy as np
from unyt import physical_constants
from yt.frontends.ramses.data_structures import RAMSESDomainFile

from ...model.fields import AGE, ATOMIC_HYDROGEN, MOLECULAR_HYDROGEN, TEMPERATURE
from .base import HasField
from .composition import Found, electron_pressure
from .field_conversions import Conversion, ages_from, first_stored, left_out
from .fortran_records import list_records
from .header_values import HeaderValues
from .ramses_files import beside, files_of, integers, is_set, text_of, unnamed_field

RAW_BIRTH = "conformal_birth_time"  # yt's name for the stored numbers, of either kind
_SCALE_FACTORS = np.geomspace(1e-3, 2, 2**15)
_SLACK = 2e-3  # in 1 / H0, for the errors of RAMSES's own table of times
_HYDROGEN = 0.76  # of the mass, in the cooling table
_HYDROGEN_MASS = float(physical_constants.mh.to_value("g"))
_SHIELDING = 0.01  # hydrogen atoms in a cm^3
_MU_RECORD = 13


def times_of(ds: Any, a: np.ndarray | float, is_proper: bool) -> np.ndarray:
    """Return the times that RAMSES gives some scale factors."""
    logs = np.log(_SCALE_FACTORS)
    middle, (matter, vacuum) = (
        np.exp((logs[1:] + logs[:-1]) / 2),
        (ds.omega_matter, ds.omega_lambda),
    )
    rate = np.sqrt(matter / middle**3 + (1 - matter - vacuum) / middle**2 + vacuum)
    times = np.append(0, np.cumsum(np.diff(logs) / rate / (1 if is_proper else middle**2)))
    return np.asarray(np.interp(np.log(a), logs, times) - np.interp(0, logs, times))


def _birth_names(ds: Any) -> list[str]:
    # With neither a descriptor nor a list of fields, the births come first after the levels.
    has_list = "Particle fields" in text_of(ds, "header_{}.txt")
    unnamed = unnamed_field(ds, "tform") if has_list else "particle_extra_field_1"
    return [RAW_BIRTH, "particle_birth_time", *filter(None, [unnamed])]


def _shown_by_births(ds: Any) -> bool | None:
    """Tell whether births are proper times, if some birth is impossible as the other kind."""
    now = times_of(ds, 1 / (1 + ds.current_redshift), False)
    beginning = times_of(ds, _SCALE_FACTORS[0], True)
    for number, path in enumerate(files_of(ds, "part"), 1):
        if not path.exists() or not integers(path, 5)[4].any():  # the run has no stars yet
            return False
        (handler,) = (x for x in RAMSESDomainFile(ds, number).particle_handlers if x.ptype == "io")
        keys = [("io", x) for x in _birth_names(ds) if ("io", x) in handler.field_offsets]
        if not keys:
            return False
        kind, start = handler.field_types[keys[0]], handler.field_offsets[keys[0]] + 4
        births = np.fromfile(path, kind, handler.local_particle_count, offset=start)
        births = births[births != 0]
        late, early = np.sum(births > now + _SLACK), np.sum(births < beginning - _SLACK)
        if late or early:
            return bool(late > early)
    return None


def has_proper_births(ds: Any) -> bool | None:
    """Tell whether a cosmological run stores proper times of birth; None if nothing shows it."""
    if not hasattr(ds, "_halofinders_proper_births"):
        told = getattr(ds, "_halofinders_told", None if ds.use_conformal_time else False)
        listed = is_set(ds, "use_proper_time") or is_set(ds, "rt_star")
        # Where the namelist asks for them, it is needless to look through every file.
        answers = listed or _shown_by_births(ds), None if told is None else not told, listed
        ds._halofinders_proper_births = next((x for x in answers if x is not None), None)
    is_proper: bool | None = ds._halofinders_proper_births
    return is_proper


def star_ages(ds: Any, has_field: HasField) -> dict[str, Conversion]:
    """Say how the ages of the type "io" follow from its births, or why they do not."""
    if (birth := first_stored("io", has_field, *_birth_names(ds))) is None:
        return {}
    if not ds.cosmological_simulation:
        return ages_from(ds, birth, HeaderValues())
    if birth[1] == "particle_birth_time":
        return left_out(AGE, "yt.load hides the stored births; use yt_halofinders.load_snapshot")
    if (is_proper := has_proper_births(ds)) is None:
        return left_out(
            AGE,
            "births may be conformal or proper times, and the output has no namelist.txt to tell; "
            "pass load_snapshot use_conformal_time=True or False",
        )
    stored, proper = (times_of(ds, _SCALE_FACTORS, each) for each in (is_proper, True))
    unit = float(ds.quan(0.01 / ds.hubble_constant, "Mpc*s/km").to_value("Gyr"))
    ages = unit * (times_of(ds, 1 / (1 + ds.current_redshift), True) - proper)
    return {AGE: Conversion((birth,), lambda x: np.interp(x.d, stored, ages, np.inf, -np.inf))}


def _weight_from_table(ds: Any) -> Conversion | None:
    """Return the molecular weight as a function of T / mu and the density."""
    path = beside(ds, "cooling_{}.out")
    if not path.exists() or len(records := list_records(path)) <= _MU_RECORD:
        return None
    densities, temperatures, table = (
        np.fromfile(path, "f8", records[at].length // 8, offset=records[at].start)
        for at in (1, 2, _MU_RECORD)
    )
    if len(table) != len(densities) * len(temperatures):
        return None
    is_shielded = ds.self_shielding or is_set(ds, "self_shielding")

    def weight(over_mu: Any, density: Any) -> np.ndarray:
        from scipy.ndimage import map_coordinates  # slow to import

        atoms = density.to_value("g/cm**3") * (_HYDROGEN / _HYDROGEN_MASS)
        atoms /= np.maximum(np.exp(-atoms / _SHIELDING), 1e-20) if is_shielded else 1
        axes = (over_mu.to_value("K"), temperatures), (atoms, densities)
        places = [np.interp(np.log10(x), axis, np.arange(len(axis))) for x, axis in axes]
        grid = table.reshape(len(temperatures), -1)
        return np.asarray(map_coordinates(grid, np.nan_to_num(places), order=1, mode="nearest"))

    return Conversion(("density",), weight, "with the cooling table's molecular weight")


def _ions(ds: Any) -> tuple[list[Any], float, float] | None:
    """Return the keys of the ionized shares, and the shares of hydrogen and helium in the mass."""
    values = dict(re.findall(r"(\w+)\s*=\s*(\S+)", text_of(ds, "info_rt_{}.txt")))
    if not values.keys() >= {"iIons", "nIons", "X_fraction", "Y_fraction"}:
        return None
    handlers = RAMSESDomainFile(ds, 1).field_handlers
    keys = [key for each in handlers if each.ftype == "ramses" for key in each.field_list]
    # RAMSES numbers the magnetic field on the cells' right faces last, and writes it earlier.
    keys = [key for key in keys if not key[1].endswith("_right")]
    count = int(values["nIons"])
    ions = keys[int(values["iIons"]) - 1 :][:count]
    if len(ions) != count or not 1 <= count <= 4:
        return None
    return ions, float(values["X_fraction"]), float(values["Y_fraction"])


def _shares(*stored: Any) -> tuple[Any, ...]:
    """Return the shares of hydrogen that are HI and HII, and of helium that are HeII and HeIII."""
    shares = [each.d for each in stored]
    atomic = 1 - shares[0] if len(shares) % 2 else shares.pop(0)  # stored first, if H2 is followed
    return atomic, *[*shares, 0, 0][:3]


def _weight_from_ions(ds: Any) -> Conversion | None:
    """Return the molecular weight as a function of T / mu and the ionized shares."""
    if (known := _ions(ds)) is None:
        return None
    ions, hydrogen, helium = known

    def weight(_: Any, *stored: Any) -> np.ndarray:
        atomic, ionized, once, twice = _shares(*stored)
        of_hydrogen = hydrogen * (0.5 + 0.5 * atomic + 1.5 * ionized)
        return np.asarray(1 / (of_hydrogen + helium / 4 * (1 + once + 2 * twice)))

    return Conversion(tuple(ions), weight, "with the molecular weight of the ionized shares")


def gas_composition(ds: Any, found: Found) -> dict[str, Conversion]:
    """Take hydrogen's phases and the electrons from the ionized shares of a run with radiation."""
    if (known := _ions(ds)) is None:
        return {}
    ions, hydrogen, helium = known

    def summed(*weights: float, start: float = 0) -> Conversion:
        def convert(*stored: Any) -> np.ndarray:
            return np.asarray(sum(map(np.multiply, weights, _shares(*stored)), start))

        return Conversion(tuple(ions), convert)

    new = {ATOMIC_HYDROGEN: summed(hydrogen)}
    if len(ions) % 2 == 0:
        new[MOLECULAR_HYDROGEN] = summed(-hydrogen, -hydrogen, start=hydrogen)
    return new | electron_pressure(summed(0, hydrogen, helium / 4, helium / 2), found)


def gas_temperatures(ds: Any, has_field: HasField) -> dict[str, Conversion]:
    """Say how the cells' temperatures follow from T / mu, which is all that the pressure gives."""
    if not has_field(name := "temperature_over_mu"):
        return {}
    if (weight := _weight_from_ions(ds) or _weight_from_table(ds)) is None:
        note = "T / mu, since the output has no cooling table to give the molecular weight"
        return {TEMPERATURE: Conversion((name,), lambda values: values.to_value("K"), note)}

    def convert(over_mu: Any, *others: Any) -> np.ndarray:
        return np.asarray(over_mu.to_value("K") * weight.convert(over_mu, *others))

    return {TEMPERATURE: Conversion((name, *weight.fields), convert, weight.note)}
