"""Figures of the satellites of one host, or of many stacked."""

from typing import Any

from matplotlib.axes import Axes

from ..analysis import satellite_counts
from ..analysis.satellite_counts import STACKED_FROM, SatelliteCounts
from ..catalog import Catalog
from .labels import place_legend, symbol
from .style import axes_or_current, labeled, tidy_log_axes


def _with_hosts(catalogs: Any, host: Any) -> list[tuple[str, Catalog, Any]]:
    """Return each catalog with its label, and with its one host or None."""
    pairs = labeled(catalogs)
    hosts = host if isinstance(host, list | tuple) else [host] * len(pairs)
    if len(hosts) != len(pairs):
        raise ValueError(
            f"host must be one halo, or a list of one for each of the {len(pairs)} catalogs, not "
            f"of {len(hosts)}. To show several hosts, call this for each with the same ax."
        )
    return [(*pair, each) for pair, each in zip(pairs, hosts, strict=True)]


def _draw_counts(ax: Axes, counts: SatelliteCounts, label: str) -> None:
    """Step up at each satellite's value in turn."""
    marker = "o" if len(counts.ratio) == 1 else ""  # one point makes no line
    ax.step(counts.ratio, counts.number, where="post", marker=marker, label=label)


def _finish(ax: Axes, ratio: str, side: str, host: Any) -> Axes:
    ylabel = rf"$N_\mathrm{{sat}}({{{side}}}\,{ratio})$" + ", for each host" * (host is None)
    ax.set(xscale="log", yscale="log", xlabel=f"${ratio}$", ylabel=ylabel)
    if host is not None:  # whole numbers, and often few
        is_short = ax.get_ylim()[1] < 12
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if is_short and y >= 1 else "")
    place_legend(ax)
    tidy_log_axes(ax)
    return ax


def _cumulative(
    catalogs: Any, column: Any, letter: str, ax: Axes | None, min_particles: Any, host: Any
) -> Axes:
    ax, listed = axes_or_current(ax), _with_hosts(catalogs, host)
    columns = list(column) if isinstance(column, list | tuple) else [column]
    for label, halos, chosen in listed:
        for name in columns:
            counts = satellite_counts.subhalo_mass_function(
                halos, column=name, min_particles=min_particles, host=chosen
            )
            words = [label] * (len(listed) > 1) + [f"${symbol(name)}$"]
            _draw_counts(ax, counts, ", ".join(words) if len(columns) > 1 else label)
    own = symbol(columns[0]) if len(columns) == 1 else letter
    return _finish(ax, rf"{own}\,/\,{{{letter}}}_\mathrm{{\ central}}", ">", host)


def subhalo_mass_function(
    catalogs: Any,
    *,
    ax: Axes | None = None,
    min_particles: int = STACKED_FROM,
    host: Any = None,
    column: Any = "particle_mass",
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
    column : str or list of str
        The satellites' mass. In `Trees.catalogs`, ``["mvir", "mass_at_infall"]`` draws it today
        and at infall.

    Returns
    -------
    Axes
    """
    return _cumulative(catalogs, column, "M", ax, min_particles, host)


def subhalo_vmax_function(
    catalogs: Any, *, ax: Axes | None = None, min_particles: int = STACKED_FROM, host: Any = None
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
    min_particles: int = STACKED_FROM,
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
    for label, halos, chosen in _with_hosts(catalogs, host):
        counts = satellite_counts.radial_distribution(
            halos, radius, min_particles=min_particles, host=chosen
        )
        _draw_counts(ax, counts, label)
    return _finish(ax, rf"r\,/\,{symbol(radius)}", "<", host)
