"""Seeded test universes whose halos are known."""

from .galaxy_table import MockSurvey, survey
from .halos import nfw_halo, universe
from .sampling import Mock
from .snapshot import write_snapshot
from .substructure import galaxy, host_and_satellite, nine_clusters

__all__ = [
    "Mock",
    "MockSurvey",
    "galaxy",
    "host_and_satellite",
    "nfw_halo",
    "nine_clusters",
    "survey",
    "universe",
    "write_snapshot",
]


def __dir__() -> list[str]:
    return list(__all__)
