"""yt's definitions of a snapshot's fields, and their values on arrays that are read directly."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from unyt import unyt_array
from yt.fields.local_fields import local_fields

from ... import yt_compat
from ...model.fields import FIELDS, IDS, MASS, POSITION, VELOCITY
from ..codes import code_of

Key = tuple[str, str]
YT_NAMES = {
    POSITION: "particle_position",
    MASS: "particle_mass",
    VELOCITY: "particle_velocity",
    IDS: "particle_index",
}
# What the cells' positions, masses and velocities rest on, as patterns of yt's names.
CELL_NAMES = ("density", "cell_mass", "mass", "cell_volume", "volume", "d?[xyz]", "velocity")
WIDTH = "cell_width"  # in code lengths, shape (n, 3)
_GEOMETRY = {
    ("index", prefix + name): (array, axis)
    for prefix, array in (("", POSITION), ("d", WIDTH))
    for axis, name in enumerate("xyz")
}
_REST_FRAME = {"bulk_velocity": "cm/s", "bulk_magnetic_field": "G"}


def is_redefined(ds: Any, types: Collection[str], names: Collection[str]) -> bool:
    """Tell whether the user has redefined one of these fields, or a component of one."""
    pattern = re.compile(f"({'|'.join(names)})(_[xyz])?")
    if any(isinstance(key, tuple) and pattern.fullmatch(key[1]) for key in local_fields):
        return True
    if not yt_compat.has_index(ds):  # adding a field to a dataset builds its index
        return False
    keys = [key for key in ds.field_info if key[0] in types and pattern.fullmatch(key[1])]
    return any(not yt_compat.is_defined_by_yt(ds.field_info[key]) for key in keys)


class YtFields:
    """The fields and particle types that yt gives a dataset.

    Until yt has built its index, they are defined on a copy of the dataset, from the names of the
    stored `arrays`. With no arrays, the index must exist.
    """

    def __init__(
        self,
        ds: Any,
        arrays: Mapping[str, Collection[str]] | None = None,
        types: Sequence[str] = (),
        unread: Sequence[Key] = (),
    ) -> None:
        self._ds, self._arrays, self._types, self._unread = ds, arrays or {}, types, unread

    @property
    def is_indexed(self) -> bool:
        """Whether the fields are those of the user's own dataset."""
        return yt_compat.has_index(self._ds)

    @cached_property
    def _indexed(self) -> Any:
        code_of(self._ds).add_fields(self._ds)
        return self._ds

    @cached_property
    def _copy(self) -> Any:
        keys = [(x, name) for x, names in self._arrays.items() for name in names]
        keys = [key for key in keys if key[1] not in (*YT_NAMES, WIDTH)]
        keys += [*self._unread, *code_of(self._ds).fields_of_index(self._ds)]
        types = list(self._types)
        if types == ["io"]:  # Enzo's ages are defined by way of "all"
            keys += [("all", name) for ptype, name in keys if ptype == types[0]]
        inputs = sorted(keys), list(local_fields.values())
        if getattr(self._ds, "_halofinders_fields", [None])[0] != inputs:
            copy = yt_compat.copy_with_fields(self._ds, sorted(keys), types)
            self._ds._halofinders_fields = inputs, copy
        return self._ds._halofinders_fields[1]

    @property
    def ds(self) -> Any:
        """The dataset whose `field_info` has the definitions."""
        return self._indexed if self.is_indexed else self._copy

    @property
    def unions(self) -> Mapping[str, Collection[str]]:
        """The members of each union of particle types."""
        if self.is_indexed:
            return {name: list(each) for name, each in self._ds.particle_unions.items()}
        collisionless = [x for x in self._types if x not in yt_compat.sph_types(self._ds)]
        return {"all": self._types} | ({"nbody": collisionless} if collisionless else {})

    @property
    def particle_types(self) -> list[str]:
        """The stored types, the unions and the filters."""
        return list(self._ds.particle_types if self.is_indexed else (*self._types, *self.unions))

    def __contains__(self, key: Key) -> bool:
        ds = self.ds
        if not self.is_indexed and key in ds.field_info and key not in ds.derived_field_list:
            with np.errstate(all="ignore"):
                ds.field_info.check_derived_fields([key])  # which lists it, if its inputs exist
        return key in ds.derived_field_list

    def key(self, ptype: str, name: str) -> Key:
        """Return the key of a type's field. Those of SPH particles may be known only as gas's."""
        is_gas = ptype in yt_compat.sph_types(self._ds)[:1] and (ptype, name) not in self
        return "gas" if is_gas else ptype, name

    def has(self, ptype: str, name: str) -> bool:
        """Tell whether yt can read or derive a field of a type, or of "gas" for the cells."""
        is_vector = name in (YT_NAMES[POSITION], YT_NAMES[VELOCITY])
        return self.key(ptype, f"{name}_x" if is_vector else name) in self


class StoredData:
    """Stands in for a data container in a field's function. It knows no neighbors and no center.

    `read` returns one of the `arrays` of one stored type, by its name, as the files have it.
    """

    def __init__(
        self,
        ds: Any,
        ptype: str,
        arrays: Collection[str],
        read: Callable[[str], np.ndarray],
        container: Any = None,
    ) -> None:
        self.ds, self._arrays, self._read = ds, arrays, read
        self._types = (ptype, "all") if list(ds.particle_types_raw) == [ptype] else (ptype,)
        self._parameters = {name: ds.arr(np.zeros(3), unit) for name, unit in _REST_FRAME.items()}
        self._parameters |= {} if container is None else container.field_parameters

    def keys(self) -> list[Key]:
        """Return the fields that are kept, which yt asks for: none."""
        return []

    def has_field_parameter(self, name: str) -> bool:
        """Tell whether a parameter is set."""
        return self.get_field_parameter(name) is not None

    def get_field_parameter(self, name: str, default: Any = None) -> Any:
        """Return a parameter of the container. Fields about a center are left to yt."""
        if name in ("center", "normal"):
            raise KeyError(name)
        return self._parameters.get(name, default)

    def apply_units(self, values: Any, unit: Any) -> unyt_array:
        """Give numbers a unit."""
        return self.ds.arr(np.asarray(values), unit)

    def __getitem__(self, key: Key) -> unyt_array:
        if WIDTH in self._arrays and key == ("index", "ones"):
            return self.ds.arr(np.ones(len(self._read(POSITION))), "")
        if WIDTH in self._arrays and key in _GEOMETRY:
            name, axis = _GEOMETRY[key]
            return self.ds.arr(self._read(name)[:, axis].astype(np.float64), FIELDS[POSITION].unit)
        info = self.ds.field_info[key]
        if key not in self.ds.field_list:
            values, unit = info(self), info.units
        elif key[0] in self._types and key[1] in self._arrays and not np.any(info.nodal_flag):
            values = self.ds.arr(self._read(key[1]).astype(np.float64), info.units)
            unit = info.output_units
        else:
            raise KeyError(key)
        if not isinstance(values, unyt_array):
            values = self.ds.arr(values, "")
        return values if values.units == self.ds.quan(1, unit).units else values.to(unit)
