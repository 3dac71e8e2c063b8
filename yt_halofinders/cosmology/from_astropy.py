"""astropy's quantities and cosmologies, as unyt's and yt's. astropy itself is never imported."""

import sys
from typing import Any

import numpy as np
from yt.utilities.cosmology import Cosmology

from .epoch import make_cosmology

# These keep their names, so that 100 * u.kpc is exactly (100, "kpc"). The two libraries' solar
# masses differ by 3e-6. Any other name is spelled in SI, as it may mean something else to unyt.
_SAME_UNITS = {
    **{name: name for name in ("pc", "kpc", "Mpc", "Gpc", "AU", "cm", "m", "km", "g", "kg", "s")},
    **{name: name for name in ("yr", "Myr", "Gyr", "K", "erg", "deg", "rad", "sr")},
    **{"solMass": "Msun", "solLum": "Lsun", "solRad": "Rsun", "h": "hr", "a": "yr", "littleh": "h"},
}
_PURE_NUMBERS = ("redshift",)
_REDSHIFTS_COMPARED = np.array([0.3, 3.0, 30.0])  # at which w(z) is checked
_EARLY = 1e12  # a redshift at which all neutrinos are relativistic


def _is_instance(value: Any, module: str, *names: str) -> bool:
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in names)


def is_astropy_unit(value: Any) -> bool:
    """Tell whether a value is one of astropy's units."""
    return _is_instance(value, "astropy.units", "UnitBase", "FunctionUnitBase")


def is_astropy_quantity(value: Any) -> bool:
    """Tell whether a value is an astropy Quantity, or a table's column with a unit."""
    return isinstance(value, np.ndarray) and is_astropy_unit(getattr(value, "unit", None))


def unit_as_text(unit: Any) -> str:
    """Spell an astropy unit for unyt. One that has no spelling there keeps astropy's."""
    if not hasattr(unit, "bases") or hasattr(unit, "physical_unit"):
        return str(unit)
    scale, factors = float(unit.scale), []
    for base, power in zip(unit.bases, unit.powers, strict=True):
        if base.name in _PURE_NUMBERS:
            continue
        parts = base if base.name in _SAME_UNITS else base.decompose()
        scale *= float(parts.scale) ** float(power)
        for part, inner in zip(parts.bases, parts.powers, strict=True):
            exponent = "" if inner * power == 1 else f"**({inner * power})"
            factors.append(_SAME_UNITS.get(part.name, part.name) + exponent)
    return "*".join([repr(scale).replace("e+", "e")] * (scale != 1) + factors)


def split_astropy(quantity: Any, name: str) -> tuple[np.ndarray, str]:
    """Return a quantity as a pair of its numbers, not copied, and its unit."""
    if np.any(getattr(quantity, "mask", False)):
        raise ValueError(f"{name} has masked values. Remove or fill them.")
    quantity = getattr(quantity, "unmasked", quantity)
    if hasattr(quantity.unit, "physical_unit"):  # logarithmic, as in dex(Msun)
        quantity = (np.asarray(quantity) * quantity.unit).physical
    return np.asarray(quantity), unit_as_text(quantity.unit)


def is_astropy_cosmology(value: Any) -> bool:
    """Tell whether a value is one of astropy's cosmologies."""
    return _is_instance(value, "astropy.cosmology", "FLRW")


def cosmology_from_astropy(theirs: Any, name: str) -> Cosmology:
    """Return yt's cosmology with the same expansion history, or refuse one that it cannot hold."""
    w_0 = float(theirs.w(0))
    w_a = 2 * (float(theirs.w(1)) - w_0)
    if not np.allclose(
        theirs.w(_REDSHIFTS_COMPARED), w_0 + w_a * _REDSHIFTS_COMPARED / (1 + _REDSHIFTS_COMPARED)
    ):
        raise ValueError(
            f"{name} is a {type(theirs).__name__}, and only dark energy with w = w0 + wa (1 - a) "
            "is supported. Pass the nearest w0waCDM."
        )
    radiation = float(theirs.Ogamma0 * (1 + theirs.nu_relative_density(_EARLY)))
    if theirs.has_massive_nu:  # those are matter by the time that halos form
        massless = np.mean(theirs.m_nu.value == 0)
        radiation = float(theirs.Ogamma0 + massless * (radiation - theirs.Ogamma0))
    return make_cosmology(
        hubble_constant=float(theirs.h),
        omega_matter=float(theirs.Om0),
        omega_neutrino=(float(theirs.Ogamma0 + theirs.Onu0) - radiation) * theirs.has_massive_nu,
        omega_lambda=float(theirs.Ode0),
        omega_radiation=radiation,
        omega_curvature=float(theirs.Ok0),
        use_dark_factor=(w_0, w_a) != (-1, 0),
        w_0=w_0,
        w_a=w_a,
    )
