"""The public container for particles held in plain arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from unyt import UnitRegistry, unyt_array
from yt.utilities.cosmology import Cosmology

from ..cosmology.epoch import Epoch
from ..cosmology.units import (
    LENGTH,
    MASS_KIND,
    VELOCITY_KIND,
    Kind,
    Units,
    comoving_power,
    has_unit,
    make_registry,
    read_quantity,
    scale_factor_of,
    split_quantity,
)
from ..options import validators


class Particles:
    """Particles in plain arrays, as a source for `find_halos`.

    Each quantity is a unyt array or an ``(array, "unit")`` pair. Lengths are proper unless
    their unit is comoving, as in ``"Mpccm/h"``, which uses `redshift` and `cosmology`.
    Float arrays are used in place, and are never changed.

    Parameters
    ----------
    position : length, shape (n, 3)
    mass : mass, shape (n,) or one value
    velocity : velocity, shape (n, 3), optional
        Proper and peculiar.
    ids : integers, shape (n,), optional
        Row numbers by default.
    box_size : length, one value or shape (3,), optional
        The sides of a periodic box that these particles fill. None is open space.
    redshift : float
    cosmology : yt.utilities.cosmology.Cosmology, optional
    left_edge : length, one value or shape (3,), optional
        The box's lowest corner; the origin by default.
    fields : dict of str to arrays of shape (n,), optional
        More values for each particle, which options can name.
    other_matter : Particles or list of Particles, optional
        Gas or stars that count in spherical-overdensity masses but join no halo.

    Examples
    --------
    >>> position = np.random.default_rng(0).uniform(0, 10, (1000, 3))
    >>> len(Particles((position, "Mpc"), (1e10, "Msun"), box_size=(10, "Mpc")))
    1000
    """

    def __init__(
        self,
        position: Any,
        mass: Any,
        velocity: Any = None,
        ids: Any = None,
        box_size: Any = None,
        redshift: float = 0.0,
        cosmology: Cosmology | None = None,
        *,
        left_edge: Any = None,
        fields: Mapping[str, Any] | None = None,
        other_matter: "Particles | Sequence[Particles] | None" = None,
    ) -> None:
        self._epoch = Epoch(
            validators.redshift("redshift", redshift),
            None if cosmology is None else validators.cosmology("cosmology", cosmology),
        )
        registry = make_registry(self._epoch)
        _check_same_redshift(position, registry)
        self._position, length = _read_floats(position, LENGTH, registry, "position")
        if self._position.size == 0:
            self._position = self._position.reshape(0, 3)
        if self._position.ndim != 2 or self._position.shape[1] != 3:
            raise ValueError(f"position must have shape (n, 3), not {self._position.shape}.")
        count = len(self._position)

        masses, mass_unit = _read_floats(mass, MASS_KIND, registry, "mass")
        if masses.shape in ((), (1,)):
            masses = np.broadcast_to(masses, (count,))
        self._mass = _with_shape(masses, (count,), "mass")

        self._velocity, speed = None, 1.0
        if velocity is not None:
            velocities, speed = _read_floats(velocity, VELOCITY_KIND, registry, "velocity")
            self._velocity = _with_shape(velocities, (count, 3), "velocity")
        self._units = Units(length, mass_unit, speed, make_registry(self._epoch, length))

        self._ids = None
        if ids is not None:
            exact = _with_shape(validators.exact_integers("ids", ids), (count,), "ids")
            self._ids = np.require(exact, requirements=["C", "A"])

        self._box_size = self._left_edge = None
        if box_size is not None:
            self._box_size = self._per_axis(validators.box_size("box_size", box_size), "box_size")
        if left_edge is not None:
            if box_size is None:
                raise ValueError("left_edge needs box_size: open space has no edge.")
            validators.per_axis_lengths("left_edge", left_edge)
            self._left_edge = self._per_axis(left_edge, "left_edge")

        self._fields = {
            name: _read_field(name, values, count, self._units.registry)
            for name, values in (fields or {}).items()
        }
        self._other_matter = _as_particle_list(other_matter)

    def _per_axis(self, value: Any, name: str) -> np.ndarray:
        return np.broadcast_to(self._units.to_length(value, name), 3).copy()

    def _quantity(self, values: np.ndarray, size: float, kind: Kind) -> unyt_array:
        scaled = np.multiply(values, size, dtype=np.float64)
        return unyt_array(scaled, kind.unit, registry=self._units.registry)

    @property
    def position(self) -> unyt_array:
        """A copy of the positions in proper Mpc, shape (n, 3)."""
        return self._quantity(self._position, self._units.length, LENGTH)

    @property
    def mass(self) -> unyt_array:
        """A copy of the masses in Msun, shape (n,)."""
        return self._quantity(self._mass, self._units.mass, MASS_KIND)

    @property
    def velocity(self) -> unyt_array | None:
        """A copy of the velocities in km/s, shape (n, 3), or None."""
        if self._velocity is None:
            return None
        return self._quantity(self._velocity, self._units.velocity, VELOCITY_KIND)

    @property
    def ids(self) -> np.ndarray:
        """A copy of the IDs as int64, shape (n,)."""
        return np.arange(len(self)) if self._ids is None else self._ids.copy()

    def __len__(self) -> int:
        return len(self._position)

    def __repr__(self) -> str:
        space = "open space" if self._box_size is None else "a periodic box"
        return f"<Particles: {len(self)} in {space} at z = {self._epoch.redshift:g}>"


def _check_same_redshift(position: Any, registry: UnitRegistry) -> None:
    if isinstance(position, unyt_array) and comoving_power(position.units):
        theirs = scale_factor_of(position.units.registry)
        # A scale factor of one says nothing: yt's Cosmology gives it at every redshift.
        if not np.isclose(theirs, [1, scale_factor_of(registry)], rtol=1e-4).any():
            raise ValueError(
                f"position is in comoving units made at z = {1 / theirs - 1:.6g}. "
                "Pass that as redshift."
            )


def _read_floats(
    value: Any, kind: Kind, registry: UnitRegistry, name: str
) -> tuple[np.ndarray, float]:
    numbers, size = read_quantity(value, kind, registry, name)
    is_single = numbers.dtype.kind == "f" and numbers.itemsize <= 4
    return np.require(numbers, np.float32 if is_single else np.float64, "A"), size


def _with_shape(array: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    if array.size == 0 and shape[0] == 0:
        return array.reshape(shape)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} to match position, not {array.shape}.")
    return array


def _read_field(name: str, values: Any, count: int, registry: UnitRegistry) -> unyt_array:
    label = f"fields[{name!r}]"
    numbers, unit = split_quantity(values if has_unit(values) else (values, ""), registry, label)
    return unyt_array(_with_shape(numbers, (count,), label), unit)


def _as_particle_list(value: Any) -> list[Particles]:
    items = [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, Particles) for item in items):
        raise TypeError("other_matter must be a Particles or a list of them.")
    return [each for item in items for each in (item, *item._other_matter)]
