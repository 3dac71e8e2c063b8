"""The table of finders. Nothing outside this folder chooses by a finder's name."""

from collections.abc import Mapping
from typing import Any

from ..options.options import Options, suggest
from .base import Finder
from .fast_fof import FastFof
from .halo_optics import HaloOptics
from .mitro import Mitro
from .mitro_survey import MitroSurvey
from .so import SphericalOverdensity
from .subhalos import Subhalos
from .wavelets.cwt import Cwt
from .wavelets.cwt2d import Cwt2d

FINDERS: dict[str, Finder] = {
    each.name: each()
    for each in (FastFof, Mitro, SphericalOverdensity, HaloOptics, Cwt, Cwt2d, MitroSurvey)
}
# Those that find groups in a snapshot from positions alone.
METHODS_IN_3D = [name for name, each in FINDERS.items() if each.is_3d and not each.is_for_surveys]
FINDERS[Subhalos.name] = Subhalos({name: FINDERS[name] for name in METHODS_IN_3D})
SNAPSHOT_METHODS = [name for name, finder in FINDERS.items() if not finder.is_for_surveys]
DEFAULT_METHOD, DEFAULT_SURVEY_METHOD = Mitro.name, MitroSurvey.name
DEFAULT_TRACKING_METHOD = Subhalos.name


def get_finder(name: Any) -> Finder:
    """Look a finder up by name."""
    if not isinstance(name, str) or name not in FINDERS:
        raise ValueError(f"There is no method {name!r}. {suggest(name, FINDERS)}")
    return FINDERS[name]


def check_options(finder: Finder, given: Mapping[str, Any]) -> Options:
    """Check a user's options for a finder, before any data are read."""
    declared = finder.options
    for name in given:
        if name not in declared:
            owners = [other.name for other in FINDERS.values() if name in other.options]
            aside = f" (it belongs to {' and '.join(owners)})" if owners else ""
            raise TypeError(
                f"{finder.name} has no option {name!r}{aside}. {suggest(name, declared)}"
            )
    options = Options(declared, given)
    finder.validate(options)
    if "memory_limit" in options.given and not finder.works_in_regions(options):
        hosts = f' with hosts="{given["hosts"]}"' if "hosts" in given else ""
        raise ValueError(
            f"{finder.name}{hosts} cannot work a region at a time, so it takes no memory_limit. "
            f'"{FastFof.name}" and "{Mitro.name}" can, and so can "{Subhalos.name}" in their '
            "hosts. Or leave it out, and search a part of the snapshot or use MPI."
        )
    return options
