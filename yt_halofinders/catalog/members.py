"""A catalog's members by family, and the halo of each particle."""

import numpy as np

from ..finders import FINDERS
from ..finders.base import Finder
from ..model.families import Family, family_named
from ..model.halo_table import Column, HaloTable
from ..model.members import Members


class MemberQueries:
    """The part of `Catalog` that gathers members, and keeps the lookups made from them."""

    def __init__(self, table: HaloTable) -> None:
        self._table = table
        self._by_family: dict[Family | None, Members] = {}
        self._spins: dict[Family, dict[str, Column]] = {}  # that have been measured for spheres

    @property
    def _finder(self) -> Finder:
        """The catalog's method. One of a later release gets the defaults."""
        return FINDERS.get(self._table.record.method) or Finder()

    @property
    def _is_of_a_survey(self) -> bool:
        return self._table.record.is_survey

    @property
    def _families(self) -> tuple[Family, ...]:
        return self._table.record.families

    def _family(self, label: str | None) -> Family | None:
        """Check the argument `family`."""
        family = None if label is None else family_named(label)
        known = (None, *self._families, *self._table.attached)
        if Family.UNKNOWN in self._families and family not in known:
            raise ValueError(
                f"This catalog does not say whether its members are {label}: its source names no "
                "family for some, or it was saved in format 1. Leave out family="
                + (", or load it with source=." if self._table.record.lacks_source else ".")
            )
        return family

    def _members_of(self, family: Family | None = None) -> Members:
        """Return in memory one family's members, or the searched ones. Collective at first."""
        if family not in self._by_family:
            if self._table.members.ids is None:
                advice = self._table.record.members_advice
                raise ValueError(f"This catalog has no members: {advice}.")
            self._table = self._table.gathered()
            members = self._table.members_of(family)
            if family is not None and members.ids is None:
                raise ValueError(
                    f"The {family.label} of these halos has no IDs. If it is grid cells, find the "
                    "halos again, since an earlier release saved none."
                )
            self._by_family[family] = members
        return self._by_family[family]

    def _members(self) -> np.ndarray:
        """Return the IDs of the searched members."""
        return np.asarray(self._members_of().ids)

    def _member_families(self) -> np.ndarray:
        """Return the family of each searched member."""
        members = self._members_of()
        if members.families is None:
            return (self._families or (Family.UNKNOWN,))[0].repeat(len(members.ids))
        return np.asarray(members.families)
