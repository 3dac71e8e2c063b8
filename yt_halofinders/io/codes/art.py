"""ART (Kravtsov, Klypin & Khokhlov 1997), in its two formats."""

from types import MappingProxyType
from typing import Any

from ... import yt_compat
from ...model.families import Family
from ...model.particle_type import FamilyRule
from .base import HasField, SimulationCode


class Art(SimulationCode):
    """The Fortran version, with a type for each mass of dark matter."""

    frontends = ("art",)
    families = MappingProxyType(
        {f"specie{number}": Family.DARK_MATTER for number in range(10)} | {"stars": Family.STARS}
    )

    def family_of(self, ds: Any, ptype: str, has_field: HasField) -> Family | FamilyRule:
        """Take the last species for stars, if they have a file or no fixed mass."""
        masses = ds.parameters.get("wspecies", ())
        is_last = len(masses) > 1 and ptype == f"specie{len(masses) - 1}"
        if is_last and (masses[-1] == 0 or yt_compat.has_art_star_file(ds)):
            return Family.STARS
        return super().family_of(ds, ptype, has_field)


class Artio(SimulationCode):
    """The C version."""

    frontends = ("artio",)
    further_files = ("{stem}.[gp][0-9]*",)
    families = MappingProxyType({"N-BODY": Family.DARK_MATTER, "STAR": Family.STARS})
