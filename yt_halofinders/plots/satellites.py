"""Figures of the satellites of one host, or of many stacked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from yt.funcs import mylog

from ..analysis.inputs import are_copies, centers_of, period_in_mpc
from ..catalog import Catalog
from ..cosmology.box import minimum_image
from ..model.halo_table import roots_of
from ..options import validators
from .style import axes_or_current, labeled, tidy_log_x

_STACKED_FROM = 1000  # members


def _with_hosts(catalogs: Any, host: Any, min_particles: Any) -> list[tuple[str, Catalog, Any]]:
    """Return each catalog with its label, and with its one host or None."""
    pairs = labeled(catalogs)
    if host is not None and min_particles != _STACKED_FROM:
        raise ValueError("min_particles chooses hosts to stack, and host names one. Pass only one.")
    hosts = host if isinstance(host, list | tuple) else [host] * len(pairs)
    if len(hosts) != len(pairs):
        raise ValueError(
            f"host must be one halo, or a list of one for each of the {len(pairs)} catalogs, not "
            f"of {len(hosts)}. To show several hosts, call this for each with the same ax."
        )
    return [(*pair, each) for pair, each in zip(pairs, hosts, strict=True)]


def _pairs(
    halos: Catalog, column: str, host: Any, min_particles: Any
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the rows of the satellites and of their centrals, and how many centrals.

    A central needs a positive value in `column`, which scales its satellites.
    """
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


def _draw_counts(ax: Axes, values: np.ndarray, host_count: int, label: str) -> None:
    """Step up at each satellite's value in turn."""
    marker = "o" if len(values) == 1 else ""  # one point makes no line
    counts = np.arange(1, len(values) + 1) / host_count
    ax.step(values, counts, where="post", marker=marker, label=label)


def _finish(ax: Axes, xlabel: str, ylabel: str, host: Any) -> Axes:
    ylabel += ", for each host" if host is None else ""
    ax.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)
    if host is not None:  # whole numbers, and often few
        is_short = ax.get_ylim()[1] < 12
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if is_short and y >= 1 else "")
    tidy_log_x(ax)
    ax.legend(frameon=False)
    return ax


def _cumulative(
    catalogs: Any, column: str, symbol: str, ax: Axes | None, min_particles: Any, host: Any
) -> Axes:
    ax = axes_or_current(ax)
    for label, halos, chosen in _with_hosts(catalogs, host, min_particles):
        values = halos[column].d
        rows, centrals, count = _pairs(halos, column, chosen, min_particles)
        _draw_counts(ax, np.sort(values[rows] / values[centrals])[::-1], count, label)
    ratio = rf"{symbol}\,/\,{{{symbol}}}_\mathrm{{\ central}}"
    return _finish(ax, f"${ratio}$", "satellites above this", host)


def subhalo_mass_function(
    catalogs: Any, *, ax: Axes | None = None, min_particles: int = _STACKED_FROM, host: Any = None
) -> Axes:
    """Draw the mean number of satellites above each ratio of their mass to their central's.

    The curve flattens where the smallest hosts' satellites are no longer resolved.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    ax : matplotlib Axes, optional
    min_particles : int
        Stack the centrals that have this many members.
    host : int, Halo, or a list of one for each catalog, optional
        Show this central's satellites alone, as for the target of a zoom.

    Returns
    -------
    Axes
    """
    return _cumulative(catalogs, "particle_mass", "M", ax, min_particles, host)


def subhalo_vmax_function(
    catalogs: Any, *, ax: Axes | None = None, min_particles: int = _STACKED_FROM, host: Any = None
) -> Axes:
    """Draw the mean number of satellites above each ratio of their `vmax` to their central's.

    Parameters
    ----------
    catalogs, ax, min_particles, host
        As in `subhalo_mass_function`.

    Returns
    -------
    Axes
    """
    return _cumulative(catalogs, "vmax", r"V_\mathrm{max}", ax, min_particles, host)


def radial_distribution(
    catalogs: Any,
    radius: str = "r200c",
    *,
    ax: Axes | None = None,
    min_particles: int = _STACKED_FROM,
    host: Any = None,
) -> Axes:
    """Draw the mean number of satellites within each distance of their central.

    Parameters
    ----------
    catalogs, ax, min_particles, host
        As in `subhalo_mass_function`.
    radius : str
        The central's column that scales the distances.

    Returns
    -------
    Axes
    """
    ax = axes_or_current(ax)
    for label, halos, chosen in _with_hosts(catalogs, host, min_particles):
        scale, centers = halos[radius].to_value("Mpc"), centers_of(halos)
        rows, centrals, count = _pairs(halos, radius, chosen, min_particles)
        offsets = minimum_image(centers[rows] - centers[centrals], period_in_mpc(halos))
        _draw_counts(ax, np.sort(np.linalg.norm(offsets, axis=1) / scale[centrals]), count, label)
    return _finish(ax, f"distance / {radius}", "satellites within this", host)
