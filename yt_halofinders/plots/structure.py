"""Figures of one catalog's hierarchy, densities and centers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._kernels.core.threads import Threads
from ..analysis.inputs import centers_of, offsets_of_members, period_in_mpc
from ..catalog.inputs import as_catalog
from ..cosmology.box import minimum_image
from ..model.members import find_rows
from ..physics.density_peaks import density_peaks
from .labels import place_legend
from .style import MASS_LABEL, axes_or_current, labeled, level_colors, tidy_log_axes

_MOST_COLUMNS = 4000  # finer than any figure's pixels


def reachability(halos: Any, halo: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the reachability curve of a "halo_optics" catalog, colored by level.

    Parameters
    ----------
    halos : Catalog, its yt dataset or a HaloCatalog
    halo : int, optional
        Show only this halo's stretch of the ordering.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    ax, catalog = axes_or_current(ax), as_catalog(halos)
    if catalog._table.ordering is None:
        raise ValueError('Only "halo_optics", with save_particles=True, gives reachabilities.')
    ids, reach, families = catalog._ordering()
    start, end = 0, len(ids)
    if halo is not None:
        row = catalog._row(halo)
        members = slice(*catalog._members_of().offsets[row : row + 2])
        wanted = catalog._members()[members], catalog._member_families()[members]
        places = find_rows(ids, families, *wanted)
        start, end = places.min(), places.max() + 1
    places = np.arange(start, end)[:: (end - start) // _MOST_COLUMNS + 1]
    labels = catalog._members_of().labels(
        ids[places], None if families is None else families[places]
    )
    depth = np.append(catalog["level"].d, -1)[labels]
    shown = reach[places]
    usable = shown[np.isfinite(shown) & (shown > 0)]
    low, high = (usable.min() / 1.3, usable.max() * 1.3) if len(usable) else (0.1, 1)
    for level in np.unique(depth):
        color = level_colors(level) if level >= 0 else "0.75"
        label = f"level {level}" if level >= 0 else "in no halo"
        heights = np.where(depth == level, np.clip(shown, low, high), low)
        ax.fill_between(places, low, heights, step="mid", color=color, linewidth=0, label=label)
    ax.set(yscale="log", ylim=(low, high), xlim=(start, max(end, 1)))
    ax.set(xlabel="place in the ordering", ylabel="reachability (kpc)")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if len(places):
        place_legend(ax, ncols=3)
    return ax


def levels(catalogs: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the number of halos at each level of the hierarchy.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    ax = axes_or_current(ax)
    for label, halos in labeled(catalogs):
        ax.plot(np.bincount(halos["level"].d), "o-", label=label)
    ax.set(yscale="log", xlabel="level", ylabel=r"$N_\mathrm{halos}$")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    place_legend(ax)
    return ax


def _against_mass(catalogs: Any, column: str, label: str, ax: Axes | None) -> Axes:
    ax = axes_or_current(ax)
    for name, halos in labeled(catalogs):
        if column not in halos:
            raise ValueError(f'{column} comes from the MITRO methods, with properties="all".')
        points = halos["particle_mass"].d, halos[column].d
        ax.scatter(*points, s=8, alpha=0.7, linewidths=0, label=name, rasterized=True)
    ax.set(xscale="log", yscale="log", xlabel=MASS_LABEL, ylabel=label)
    place_legend(ax)
    tidy_log_axes(ax)
    return ax


def overdensity(catalogs: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the density in MITRO's hulls against mass.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    return _against_mass(catalogs, "overdensity", r"$\bar\rho\,/\,\rho_\mathrm{c}$", ax)


def compactness(catalogs: Any, *, ax: Axes | None = None) -> Axes:
    """Draw MITRO's compactness against mass, with the paper's loose and tight limits, 1 and 2.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    ax = _against_mass(catalogs, "compactness", "compactness", ax)
    for limit in (1, 2):
        ax.axhline(limit, color="0.4", linestyle="--", linewidth=0.8)
    place_legend(ax)
    return ax


def center_offsets(halos: Any, source: Any, *, ax: Axes | None = None) -> Axes:
    """Draw how far the centers of mass and potential minima lie from the density peaks.

    A halo's density peak is its member with the nearest tenth neighbor among the members.

    Parameters
    ----------
    halos : Catalog, its yt dataset or a HaloCatalog
        Found with ``properties="all"``.
    source : yt dataset, yt data container or Particles
        Where they were found.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    ax, catalog = axes_or_current(ax), as_catalog(halos)
    if "potential_minimum_x" not in catalog:
        raise ValueError('The centers to compare come with properties="all".')
    members = offsets_of_members(catalog, source)
    rows = density_peaks(members, catalog._members_of().offsets, Threads())
    peaks = centers_of(catalog) + members[rows]
    for name, label in (
        ("center_of_mass", "center of mass"),
        ("potential_minimum", "potential minimum"),
    ):
        apart = minimum_image(centers_of(catalog, name) - peaks, period_in_mpc(catalog))
        offsets = np.sort(np.linalg.norm(apart, axis=1)) * 1000
        ax.step(
            offsets,
            np.arange(1, len(offsets) + 1) / max(len(offsets), 1),
            where="post",
            label=label,
        )
    ax.set_xscale("symlog", linthresh=1)
    ax.set(xlabel="offset from the density peak (kpc)", ylabel="share of halos within", ylim=(0, 1))
    ax.set_xlim(left=0)
    place_legend(ax)
    return ax
