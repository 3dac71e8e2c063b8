"""The public description of an aperture, and the checks of the option `apertures`."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from ..cosmology.units import (
    LENGTH,
    any_source_registry,
    comoving_power,
    has_unit,
    read_quantity,
    split_quantity,
)
from . import validators
from .measuring import column_part, radius

_EACH = "Each of apertures"


@dataclass(frozen=True, repr=False)
class Aperture:
    """A sphere or a cylinder about each halo, as a value of the option `apertures`.

    Parameters
    ----------
    radius : str or length
        A length such as ``(30, "kpc")``, or a column of radii. The same call may measure that
        column, over the members or in an earlier aperture.
    factor : float
        Multiplies the radius.
    members : bool
        Count only the halo's own members, which for "subhalos" are those bound to it.
    axis : {"x", "y", "z"}, optional
        Makes it a cylinder along this axis. Radii are then projected, and velocity dispersions
        are along the axis.
    depth : str or length, optional
        The cylinder's whole length, as a length or a column. By default its diameter, or no
        limit with `members`.

    Examples
    --------
    >>> galaxy = Aperture("stellar_half_mass_radius", factor=2, members=True)
    >>> measure(ds, subs, apertures={"galaxy": galaxy})["stellar_mass_galaxy"]
    """

    radius: Any
    _: KW_ONLY
    factor: float = 1
    members: bool = False
    axis: Any = None
    depth: Any = None

    def __post_init__(self) -> None:
        if self.depth is not None and self.axis is None:
            raise ValueError('depth is the length of a cylinder, so it needs an axis, such as "z".')
        checks = {
            "radius": radius,
            "factor": validators.number(),
            "members": validators.boolean,
            "axis": validators.axis,
            "depth": radius,
        }
        for name, check in checks.items():
            if (value := getattr(self, name)) is not None or name not in ("axis", "depth"):
                object.__setattr__(self, name, check(f"The aperture's {name}", value))

    def _given(self) -> dict[str, Any]:
        """Return the radius, and those of the other arguments that are not the defaults."""
        values = {each.name: (getattr(self, each.name), each.default) for each in fields(self)}
        return {
            name: value
            for name, (value, default) in values.items()
            if value is not None and not (isinstance(value, float | bool) and value == default)
        }

    def __repr__(self) -> str:
        others = [f", {name}={value!r}" for name, value in self._given().items()]
        return f"Aperture({self.radius!r}{''.join(others[1:])})"


def _checked(value: Any) -> Any:
    """Check one aperture. A sphere of all matter may be given as its radius alone."""
    if isinstance(value, Mapping):  # as a catalog records it
        known = [each.name for each in fields(Aperture)]
        if "radius" not in value or not set(value) <= set(known):
            raise TypeError(f"{_EACH} has a radius, and may have {', '.join(known[1:])}: {value}.")
        value = Aperture(**value)
    return value if isinstance(value, Aperture) else radius(_EACH, value)


def as_aperture(value: Any) -> Aperture:
    """Return a checked value of the option `apertures` in full."""
    return value if isinstance(value, Aperture) else Aperture(value)


def one_aperture(name: str, value: Any) -> Aperture | None:
    """Check an argument that is one aperture, or None for the members."""
    if value is None or isinstance(value, Aperture):
        return value
    return Aperture(radius(name, value))


def _suffix(aperture: Any) -> str:
    if isinstance(aperture, Aperture):
        if len(aperture._given()) > 1:
            raise ValueError(
                f"{aperture} needs a name, which becomes its columns' suffix: "
                f'apertures={{"galaxy": {aperture}}}.'
            )
        aperture = aperture.radius
    if isinstance(aperture, str):
        return aperture
    registry = any_source_registry()
    unit = split_quantity(aperture, registry, _EACH)[1]
    numbers, size = read_quantity(aperture, LENGTH, registry, _EACH)
    kpc = 1000 * size * numbers.item()
    varies = comoving_power(unit) or re.search(r"\b(h|a|unitary|code_\w+)\b", str(unit))
    if varies or abs(kpc - round(kpc)) > 1e-7 * kpc:
        raise ValueError(
            f"The aperture {numbers.item():g} {unit} is not a whole number of proper kpc, so it "
            f'needs a name: apertures={{"core": ({numbers.item():g}, "{unit}")}}.'
        )
    return f"{round(kpc)}kpc"


def _listed(value: Any) -> list[Any]:
    """Tell one aperture from several, which may be an array of lengths."""
    is_sequence = isinstance(value, list | tuple)
    if is_sequence and any(has_unit(each) or isinstance(each, Aperture) for each in value):
        return list(value)
    if has_unit(value) and not (is_sequence and isinstance(value[0], str)):
        numbers, unit = split_quantity(value, any_source_registry(), _EACH)
        return (
            [(each, str(unit)) for each in np.ravel(numbers).tolist()] if numbers.ndim else [value]
        )
    return list(value) if is_sequence else [value]


def apertures(name: str, value: Any) -> dict[str, Any]:
    """Check apertures. Return each one, or its radius, by the suffix of its columns."""
    if isinstance(value, Mapping):
        return {column_part(name, key): _checked(each) for key, each in value.items()}
    return {_suffix(each): each for each in map(_checked, _listed(value))}
