"""Seeded test universes whose halos are known."""

from .disks import MockGalaxy, disk_galaxy
from .galaxy_table import MockSurvey, survey
from .halos import nfw_halo, universe
from .sampling import Mock
from .satellites import moving_satellite, satellite_population
from .series import merger_series, write_series
from .snapshot import write_snapshot
from .substructure import galaxy, host_and_satellite, nine_clusters

__all__ = [
    "Mock",
    "MockGalaxy",
    "MockSurvey",
    "disk_galaxy",
    "galaxy",
    "host_and_satellite",
    "merger_series",
    "moving_satellite",
    "nfw_halo",
    "nine_clusters",
    "satellite_population",
    "survey",
    "universe",
    "write_series",
    "write_snapshot",
]


def __dir__() -> list[str]:
    return list(__all__)
