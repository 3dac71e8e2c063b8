"""Figures that compare catalogs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ..analysis import mass_function as abundance
from ..analysis import power_spectrum as power
from ..analysis.levels import match_levels
from ..analysis.matching import match_catalogs
from ..catalog import column_name
from ..cosmology.units import has_unit
from ..options import validators
from .labels import column_label, place_legend
from .style import axes_or_current, labeled, level_colors, tidy_log_axes


def _ratio_panel(ax: Axes) -> Axes:
    """Give the lowest quarter of an axes' place to a new one."""
    if (place := ax.get_subplotspec()) is not None:
        halves = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.04)
        ax.set_subplotspec(halves[0])
        panel = ax.figure.add_subplot(halves[1], sharex=ax)
    else:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.26 * height, width, 0.74 * height))
        panel = ax.figure.add_axes((left, bottom, width, 0.24 * height), sharex=ax)
    ax.tick_params(which="both", labelbottom=False)
    panel.axhline(1, color="0.5", linewidth=0.8)
    return panel


def mass_function(
    catalogs: Any,
    column: str = "particle_mass",
    *,
    ax: Axes | None = None,
    cumulative: bool = False,
    bins: Any = 12,
    volume: Any = None,
    **theory: Any,
) -> Axes:
    """Draw mass functions, over a panel of their ratios to the theory or to the first.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    column, bins, volume
        As in `yt_halofinders.mass_function`. All catalogs share the bins.
    ax : matplotlib Axes, optional
    cumulative : bool
    **theory
        sigma8, and the other keywords of `theory_mass_function`, to draw a prediction.

    Returns
    -------
    Axes
        The upper panel. The lower is the figure's last axes.
    """
    ax, pairs, column = axes_or_current(ax), labeled(catalogs), column_name(column)
    if not has_unit(bins):
        found = [  # only for their edges, so any volume will do
            abundance.mass_function(each, column, bins=bins, volume=(1, "Mpc**3"))
            for _, each in pairs
            if len(each)
        ]
        ends = np.concatenate([each.edges.d for each in found] or [[1e10, 1e15]])
        bins = np.geomspace(ends.min(), ends.max(), int(bins) + 1), "Msun"
    results = [abundance.mass_function(each, column, bins=bins, volume=volume) for _, each in pairs]
    mass = results[0].edges[:-1] if cumulative else results[0].mass
    curves = [each[-2:] if cumulative else each[3:5] for each in results]
    base, base_name = curves[0][0].d, pairs[0][0]
    if theory:
        base_name = theory.get("model", "tinker").title()
        prediction = abundance.theory_mass_function(
            pairs[0][1], mass, column, cumulative=cumulative, **theory
        )
        base = prediction.d
        ax.plot(mass.d, base, color="k", linewidth=1, label=base_name)
    panel = _ratio_panel(ax)
    for (label, _), (values, errors) in zip(pairs, curves, strict=True):
        shown, scale = np.where(values.d > 0, values.d, np.nan), np.where(base > 0, base, np.nan)
        style: dict[str, Any] = {"fmt": "o-", "markersize": 3, "linewidth": 1}
        color = ax.errorbar(mass.d, shown, errors.d, label=label, **style)[0].get_color()
        panel.errorbar(mass.d, shown / scale, errors.d / scale, color=color, **style)
    name = r"n(\geq M)" if cumulative else r"\mathrm{d}n/\mathrm{d}\log_{10}M"
    ax.set(xscale="log", yscale="log", ylabel=rf"${name}\ (\mathrm{{cMpc}}^{{-3}})$")
    panel.set(xlabel=column_label(column, "Msun"), ylabel=f"ratio to\n{base_name}")
    panel.set_ylim(0, np.clip(panel.get_ylim()[1], 2, 6))
    place_legend(ax)
    tidy_log_axes(ax)
    return ax


def power_spectrum(catalogs: Any, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw power spectra with their errors, and their shot noise as dotted lines.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    ax : matplotlib Axes, optional
    **options
        As in `yt_halofinders.power_spectrum`.

    Returns
    -------
    Axes
    """
    ax = axes_or_current(ax)
    for label, halos in labeled(catalogs):
        result = power.power_spectrum(halos, **options)
        k, values, errors = result.k.d, result.power.d, result.error.d
        (line,) = ax.plot(k, np.where(values > 0, values, np.nan), label=label, linewidth=1.2)
        ax.fill_between(
            k, values - errors, values + errors, color=line.get_color(), alpha=0.15, linewidth=0
        )
        ax.axhline(float(result.shot_noise), color=line.get_color(), linestyle=":", linewidth=0.8)
    exponent = 3 if options.get("axis") is None else 2
    ax.set(xscale="log", yscale="log", xlabel=r"$k\ (\mathrm{cMpc}^{-1})$")
    ax.set_ylabel(rf"$P(k)\ (\mathrm{{cMpc}}^{exponent})$")
    tidy_log_axes(ax)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-2 * float(result.shot_noise)))
    place_legend(ax)
    return ax


def purity_recovery(
    reference: Any, other: Any, *, ax: Axes | None = None, ids: Any = None, by_level: bool = False
) -> Axes:
    """Draw the purity of each reference halo's match against its recovery, colored by size.

    Parameters
    ----------
    reference, other, ids
        As in `match_catalogs`.
    ax : matplotlib Axes, optional
    by_level : bool
        Draw the means of `match_levels` instead: one point for each level of `other`.

    Returns
    -------
    Axes
    """
    ax = axes_or_current(ax)
    ax.set(xlabel="recovery", ylabel="purity", xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    if validators.boolean("by_level", by_level):
        means = match_levels(reference, other, ids=ids)
        for level, point in enumerate(zip(means.mean_recovery, means.mean_purity, strict=True)):
            ax.plot(*point, "o", color=tuple(level_colors(np.array(level))), label=f"level {level}")
        if len(means.mean_purity):
            place_legend(ax)
        return ax
    matches = match_catalogs(reference, other, ids=ids)
    order = np.argsort(matches.size)
    norm = LogNorm(max(matches.size.min(initial=10), 1), matches.size.max(initial=100))
    points = matches.recovery[order], matches.purity[order]
    size = np.clip(2000 / max(len(order), 1), 10, 50)
    dots = ax.scatter(
        *points, c=matches.size[order], s=size, norm=norm, linewidths=0, rasterized=True
    )
    ax.figure.colorbar(dots, ax=ax, label="members")
    return ax
