"""Count the satellites of one host, or of many stacked."""

from typing import Any, NamedTuple

import numpy as np
from yt.funcs import mylog

from ..catalog import Catalog
from ..catalog.inputs import as_catalog
from ..cosmology.box import minimum_image
from ..model.halo_table import roots_of
from ..options import validators
from .inputs import are_copies, centers_of, period_in_mpc

STACKED_FROM = 1000  # members
# A satellite's past is compared with its central's present.
_PRESENT = {
    **{"mass_at_infall": "mvir", "peak_mvir": "mvir", "peak_mass": "particle_mass"},
    **{"vmax_at_infall": "vmax", "peak_vmax": "vmax"},
}


class SatelliteCounts(NamedTuple):
    """Cumulative counts, with an entry for each satellite."""

    ratio: np.ndarray  #: its mass or speed over its central's, or its scaled distance
    number: np.ndarray  #: satellites for each host, up to and including this one
    rows: np.ndarray  #: its row in the catalog
    host_count: int


def _pairs(
    halos: Catalog, column: str, host: Any, min_particles: Any
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the rows of the satellites and of their centrals, and how many centrals.

    A central needs a positive value in `column`, which scales its satellites.
    """
    if host is not None and min_particles != STACKED_FROM:
        raise ValueError("min_particles chooses hosts to stack, and host names one. Pass only one.")
    roots = roots_of(halos._parents)
    is_root = halos._parents < 0
    if "is_central" in halos:  # a selection may have left a satellite with no parent
        is_root &= halos["is_central"]
    is_host = is_root & (halos[column].d > 0)
    if host is None:
        least = validators.integer(1)("min_particles", min_particles)
        is_host &= halos["particle_number"].d >= least
        lack = f"No halo of {least} or more particles has satellites"
        remedy = "Lower min_particles"
    else:
        row = halos._row(host)
        if not is_root[row]:
            central = f"its central, host={roots[row]}" if is_root[roots[row]] else "a central"
            raise ValueError(f"Halo {row} is a satellite. Pass {central}.")
        if not is_host[row]:
            raise ValueError(f"Halo {row} has no {column} to scale by. Choose another host.")
        is_host = np.arange(len(halos)) == row
        lack, remedy = f"Halo {row} has no satellites", "Choose another host"
    rows = np.flatnonzero(~is_root & ~are_copies(halos) & is_host[roots])
    if len(rows) == 0:
        mylog.warning(
            '%s in this catalog by %s. %s, or use the method "subhalos".',
            *(lack, halos.method, remedy),
        )
    return rows, roots[rows], int(is_host.sum())


def _cumulative(ratios: np.ndarray, rows: np.ndarray, hosts: int, sign: int) -> SatelliteCounts:
    """Count from the greatest ratio if `sign` is -1, or else from the least. NaN is left out."""
    order = np.argsort(sign * ratios, kind="stable")[: np.count_nonzero(~np.isnan(ratios))]
    return SatelliteCounts(ratios[order], np.arange(1, len(order) + 1) / hosts, rows[order], hosts)


def subhalo_mass_function(
    halos: Any,
    *,
    column: str = "particle_mass",
    min_particles: int = STACKED_FROM,
    host: Any = None,
) -> SatelliteCounts:
    """Count the satellites above each ratio of their mass, or other column, to their central's.

    Parameters
    ----------
    halos : Catalog, its path or its yt dataset
    column : str
        Such as "mvir" or "vmax". In `Trees.catalogs` it may be of the satellites' past, as
        "mass_at_infall" is; the ratio is then to the central's present `mvir` or `vmax`.
        Satellites for which it is NaN are left out.
    min_particles : int
        Stack the centrals that have this many members.
    host : int or Halo, optional
        Count this central's satellites alone.

    Returns
    -------
    SatelliteCounts
        `ratio`, `number` and `rows`, of shape (satellites,), from the greatest ratio down.
    """
    halos, column = as_catalog(halos), validators.text("column", column)
    values, scale = halos[column], _PRESENT.get(column, column)
    rows, centrals, count = _pairs(halos, scale, host, min_particles)
    return _cumulative(values.d[rows] / halos[scale].d[centrals], rows, count, -1)


def radial_distribution(
    halos: Any, radius: str = "r200c", *, min_particles: int = STACKED_FROM, host: Any = None
) -> SatelliteCounts:
    """Count the satellites within each distance of their central.

    Parameters
    ----------
    halos, min_particles, host
        As in `subhalo_mass_function`.
    radius : str
        The central's column that scales the distances.

    Returns
    -------
    SatelliteCounts
        `ratio`, `number` and `rows`, of shape (satellites,), from the nearest out.
    """
    halos = as_catalog(halos)
    scale, centers = halos[radius].to_value("Mpc"), centers_of(halos)
    rows, centrals, count = _pairs(halos, radius, host, min_particles)
    offsets = minimum_image(centers[rows] - centers[centrals], period_in_mpc(halos))
    return _cumulative(np.linalg.norm(offsets, axis=1) / scale[centrals], rows, count, 1)
