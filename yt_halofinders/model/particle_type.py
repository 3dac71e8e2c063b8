"""A kind of particle that is read together, and the families that it holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .families import Family


class FamilyRule(NamedTuple):
    """For a particle type of several families: a function from some fields to `Family` numbers.

    The fields have yt's names, and the function gets their values in code units.
    """

    fields: tuple[str, ...]
    classify: Callable[..., np.ndarray]


@dataclass(frozen=True)
class ParticleType:
    """A stored type, a filter, a union or the gas cells; or `only` one family of that.

    `rule` gives each particle's family. For a union, or a filter of one, it lists the types.
    """

    name: str
    rule: "Family | FamilyRule | tuple[ParticleType, ...]" = Family.UNKNOWN
    only: Family | None = None
    without: "tuple[ParticleType, ...]" = ()  # whose particles it leaves out
    leaves_out_tracers: bool = False  # and the other particles of no family
    is_mesh: bool = False
    repeats_others: bool = field(default=False, compare=False)  # a filter or a union
    # Of each family in the whole type, or None where that is not known.
    counts: Mapping[Family, int | None] = field(default_factory=dict, compare=False)

    def narrowed(self, family: Family) -> "ParticleType":
        """Return the part of it that is of one family."""
        return replace(self, only=None if self.rule is family else family)

    def keeps(self, families: np.ndarray) -> np.ndarray:
        """Tell which of its particles are read."""
        if self.only is not None:
            return np.asarray(families == np.uint8(self.only))
        return (families != np.uint8(Family.NONE)) | (not self.leaves_out_tracers)

    @property
    def family(self) -> Family | None:
        """The family of all its particles, if they must have one."""
        return self.rule if isinstance(self.rule, Family) else self.only

    @property
    def count(self) -> int:
        """The number of its particles in the whole box, or 0 if that is not known."""
        return sum(n or 0 for family, n in self.counts.items() if self.only in (None, family))

    @property
    def rule_fields(self) -> tuple[str, ...]:
        """The fields of yt's that tell its particles' families."""
        if isinstance(self.rule, FamilyRule):
            return self.rule.fields
        return () if isinstance(self.rule, Family) else ("particle_position",)


GAS_CELLS = ParticleType("gas", Family.GAS, is_mesh=True, counts={Family.GAS: None})
