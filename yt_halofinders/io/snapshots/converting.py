"""Apply a simulation code's conversions to the fields and arrays of one of its snapshots."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...model.fields import AGE
from ...model.particle_type import ParticleType
from ..codes import code_of
from ..codes.composition import usual_composition
from ..codes.field_conversions import Conversion, universe_age
from ..readers.base import DirectReader
from .snapshot import require_one_number

if TYPE_CHECKING:
    from .from_yt import DatasetSnapshot


class Converter:
    """Finds each type's conversions once. `cosmology` is the user's, if one was given."""

    def __init__(
        self, snapshot: "DatasetSnapshot", direct: DirectReader | None, cosmology: Any
    ) -> None:
        self._snapshot, self._cosmology = snapshot, cosmology
        self._arrays = direct.arrays if direct else {}
        self._found: dict[str, Mapping[str, Conversion]] = {}

    def _has(self, ptype: ParticleType, name: Any) -> bool:
        fields = self._snapshot.yt_fields
        if isinstance(name, str):
            return fields.has(ptype.name, name)
        return name[1] in self._arrays.get(name[0], ()) or name in fields.ds.field_list

    def conversions(self, ptype: ParticleType) -> Mapping[str, Conversion]:
        """Return a type's conversions, with those that only say why there is none."""
        if ptype.repeats_others:
            return {}
        if ptype.name not in self._found:
            code, ds = code_of(self._snapshot.ds), self._snapshot.yt_fields.ds
            found = code.conversions(ds, ptype.name, has := partial(self._has, ptype))
            found = usual_composition(ds, has, found) | found
            if (ages := found.get(AGE)) and ages.given_cosmology and self._cosmology:
                found[AGE] = ages.given_cosmology(self._cosmology)
            self._found[ptype.name] = found
        return self._found[ptype.name]

    def input_key(self, ptype: ParticleType, name: Any) -> Any:
        """Return yt's key for a conversion's input, or the name of an array that yt overlooks."""
        fields = self._snapshot.yt_fields
        if isinstance(name, str):
            return fields.key(ptype.name, name)
        return name if name in fields.ds.field_list else name[1]

    @cached_property
    def _universe_age(self) -> float | None:
        return universe_age(self._snapshot.reported.epoch)

    def convert(
        self, name: str, conversion: Conversion, inputs: Iterable[Any], families: np.ndarray
    ) -> np.ndarray:
        """Return a chunk's values of one quantity, with NaN for those that are impossible."""
        ds = self._snapshot.ds
        arrays = (x if hasattr(x, "units") else ds.arr(x.astype(np.float64), "") for x in inputs)
        with np.errstate(all="ignore"):  # massless cells give NaN, which is counted
            values = np.asarray(conversion.convert(*arrays), np.float64)
        require_one_number(values, conversion.fields[0])
        oldest = self._universe_age if name == AGE else None
        return self._snapshot.value_checks.checked(name, values, families, oldest)
