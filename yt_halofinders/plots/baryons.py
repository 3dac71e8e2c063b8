"""Figures of the gas and stars of halos, from the columns and profiles that were measured."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from unyt import Unit, dimensions

from ..analysis import mass_function as abundance
from ..analysis.inputs import are_counted
from ..catalog import Catalog, column_name
from ..catalog.inputs import as_catalog
from ..cosmology.units import LENGTH, MASS_KIND, has_unit, parse_unit, read_quantity
from ..options import measuring, validators
from ..options.aperture import apertures
from ..profiles import motion_of, radial_profiles
from .labels import SUBSCRIPTS, column_label, place_legend, symbol, with_unit, within
from .style import axes_or_current, labeled, tidy_log_axes

_FEWEST_IN_BIN, _STEP = 3, 0.5  # halos for a median, and the width of its bin in log10 of mass
_DOTS: dict[str, Any] = {"s": 16, "alpha": 0.6, "linewidths": 0, "rasterized": True}


def _masses(halos: Catalog, column: Any) -> np.ndarray:
    column = column_name(column)
    if isinstance(column, str) and column not in halos and column.startswith(("stellar", "gas")):
        known = [name for name in halos.columns if name.startswith(("stellar_mass", "gas_mass"))]
        raise ValueError(
            f"These halos have no column {column!r}. It comes from measure with an aperture, or "
            "from baryons=True, if the snapshot has that matter."
            + f" They have {', '.join(known)}."
            * bool(known)
        )
    numbers, size = read_quantity(halos[column], MASS_KIND, halos._table.record.registry, column)
    return numbers * size


def _dots_and_medians(ax: Axes, mass: np.ndarray, values: np.ndarray, label: str) -> None:
    """Draw halos, and their medians in bins of mass. Zeros count, though a log axis hides them."""
    is_known = (mass > 0) & np.isfinite(values)
    mass, values = mass[is_known], values[is_known]
    places = np.floor(np.log10(mass) / _STEP)
    bins = [
        places == each for each in np.unique(places) if (places == each).sum() >= _FEWEST_IN_BIN
    ]
    medians = np.reshape([(np.median(mass[x]), np.median(values[x])) for x in bins], (-1, 2))
    (line,) = ax.plot(*medians.T, linewidth=1.5)
    ax.scatter(mass, values, color=line.get_color(), label=label, **_DOTS)


def stellar_to_halo_mass(
    catalogs: Any,
    column: str = "stellar_mass",
    halo_mass: str = "m200c",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw stellar mass against halo mass, for the halos that have no parent.

    A line joins the medians of bins 0.5 dex wide that hold three or more halos, starless ones too.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    column, halo_mass : str
        Columns of masses, such as "stellar_mass_30kpc" and "mvir".
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    ax, has_stars = axes_or_current(ax), False
    for label, halos in labeled(catalogs):
        stars, mass = (_masses(halos, each)[halos._parents < 0] for each in (column, halo_mass))
        _dots_and_medians(ax, mass, stars, label)
        has_stars |= bool(((stars > 0) & (mass > 0)).any())
    if not has_stars:
        ax.set(xlim=(1e10, 1e15), ylim=(1e7, 1e12))
    ax.set_xscale("log")
    ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel(column_label(column_name(halo_mass), "Msun"))
    ax.set_ylabel(column_label(column_name(column), "Msun"))
    place_legend(ax)
    tidy_log_axes(ax)
    return ax


def size_mass(
    catalogs: Any,
    size: str = "stellar_half_mass_radius",
    mass: str = "stellar_mass",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the sizes of galaxies against their masses. Lines are as in `stellar_to_halo_mass`.

    Satellites count as they do in `stellar_mass_function`.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    size, mass : str
        Columns, such as "half_light_radius_V_image" and "stellar_mass_30kpc".
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    ax, size, has_sizes = axes_or_current(ax), column_name(size), False
    for label, halos in labeled(catalogs):
        rows = are_counted(halos, halos.members_are_exclusive, False)
        masses = _masses(halos, mass)[rows]
        numbers, mpc = read_quantity(halos[size], LENGTH, halos._table.record.registry, size)
        sizes = np.where(numbers > 0, 1000 * mpc * numbers, np.nan)[rows]
        _dots_and_medians(ax, masses, sizes, label)
        has_sizes |= bool(((masses > 0) & (sizes > 0)).any())
    if not has_sizes:
        ax.set(xlim=(1e7, 1e12), ylim=(0.1, 30))
    ax.set(xscale="log", yscale="log", ylabel=column_label(size, "kpc"))
    ax.set_xlabel(column_label(column_name(mass), "Msun"))
    place_legend(ax)
    tidy_log_axes(ax)
    return ax


def stellar_mass_function(
    catalogs: Any,
    column: str = "stellar_mass",
    *,
    ax: Axes | None = None,
    bins: Any = 8,
    volume: Any = None,
) -> Axes:
    """Draw the abundance of galaxies by stellar mass, with Poisson's errors.

    Satellites count where they have members of their own, as in "subhalos". In other
    hierarchies a parent repeats its children's stars, so only halos with no parent count.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    column, bins, volume
        As in `yt_halofinders.mass_function`. All catalogs share the bins.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    ax, pairs = axes_or_current(ax), labeled(catalogs)
    masses = np.concatenate(
        [_masses(x, column)[are_counted(x, x.members_are_exclusive, False)] for _, x in pairs]
    )
    ends = masses[masses > 0] if (masses > 0).any() else np.array([1e8, 1e12])
    if not has_unit(bins):
        count = validators.bin_count("bins", bins, "Msun")
        bins = np.geomspace(ends.min() / 1.01, ends.max() * 1.01, count + 1), "Msun"
    for label, halos in pairs:
        result = abundance.mass_function(
            halos, column, bins=bins, volume=volume, subhalos=halos.members_are_exclusive
        )
        shown = np.where(result.counts > 0, result.differential.d, np.nan)
        style: dict[str, Any] = {"fmt": "o-", "markersize": 3, "linewidth": 1, "label": label}
        ax.errorbar(result.mass.d, shown, result.differential_error.d, **style)
    ax.set_xlim(result.edges.d[[0, -1]])
    if not (masses > 0).any():
        ax.set_ylim(1e-6, 1)
    ax.set_xscale("log")
    ax.set_yscale("log")
    ax.set_xlabel(column_label(column_name(column), "Msun"))
    ax.set_ylabel(r"$\mathrm{d}n/\mathrm{d}\log_{10}M\ (\mathrm{cMpc}^{-3})$")
    place_legend(ax)
    tidy_log_axes(ax)
    return ax


def baryon_fractions(
    catalogs: Any, aperture: Any = "r200c", *, ax: Axes | None = None, cosmic: Any = None
) -> Axes:
    """Draw the shares of gas, of stars and of all baryons against the mass in an aperture.

    Only halos with no parent are drawn. Lines are as in `stellar_to_halo_mass`.

    Parameters
    ----------
    catalogs : a catalog, a list of them, or a dict from label to catalog
    aperture : str, length or None
        One that was measured, or its name. None is for the members.
    ax : matplotlib Axes, optional
    cosmic : float, optional
        Omega_b / Omega_m, to draw as a dashed line.

    Returns
    -------
    Axes
    """
    ax, pairs = axes_or_current(ax), labeled(catalogs)
    names = [""] if aperture is None else list(apertures("aperture", aperture))
    if len(names) != 1:
        raise ValueError(f"Pass one aperture, not {aperture!r}.")
    suffix = names[0] and f"_{names[0]}"
    for label, halos in pairs:
        stems = {"gas": "gas", "stars": "stellar", "black holes": "black_hole"}
        columns = {words: f"{stem}_mass{suffix}" for words, stem in stems.items()}
        columns = {x: name for x, name in columns.items() if name in halos} or columns
        is_host, dark = halos._parents < 0, f"dark_matter_mass{suffix}"
        parts = {words: _masses(halos, name)[is_host] for words, name in columns.items()}
        baryons = np.sum(list(parts.values()), axis=0)
        total = baryons + _masses(halos, dark)[is_host]
        parts |= {"all baryons": baryons} if len(parts) > 1 else {}
        parts.pop("black holes", None)
        for words, mass in parts.items():
            name = f"{label}: {words}" if len(pairs) > 1 else words
            _dots_and_medians(ax, total, mass / np.where(total > 0, total, np.nan), name)
    if not any(np.size(each.get_offsets()) for each in ax.collections):
        ax.set_xlim(1e10, 1e15)
    if cosmic is not None:
        share = validators.number(up_to=1)("cosmic", cosmic)
        ax.axhline(share, color="0.4", linestyle="--", linewidth=1, label="cosmic")
    ax.set(xscale="log", ylabel=r"$M\,/\,M_\mathrm{total}$", ylim=(0, ax.get_ylim()[1]))
    ax.set_xlabel(with_unit(r"M_\mathrm{total}" + f"({within(names[0])})" * bool(suffix), "Msun"))
    tidy_log_axes(ax)
    place_legend(ax, ncols=2)
    return ax


def stacked_profiles(
    halos: Any,
    source: Any,
    field: Any,
    weight: Any = None,
    *,
    ax: Axes | None = None,
    bins: Any = 10,
    scale: Any = "r200c",
    unit: str | None = None,
    label: str | None = None,
) -> Axes:
    """Draw the median of many halos' profiles, in a band from the 16th to the 84th percentile.

    Without a weight, each sum is divided by its shell's volume, so that mass gives density. A
    shell is drawn if half of the halos have a value there.

    Parameters
    ----------
    halos, source, field, weight, bins, scale
        As in `yt_halofinders.radial_profiles`.
    ax : matplotlib Axes, optional
    unit : str, optional
        The field's. By default Msun for a mass, and otherwise yt's.
    label : str, optional
        For the legend, where several samples share the axes.

    Returns
    -------
    Axes
    """
    halos = as_catalog(halos)
    if unit is not None:
        parse_unit(validators.text("unit", unit), halos._table.record.registry, "unit")
    profiles, ax = radial_profiles(source, halos, field, weight, bins, scale), axes_or_current(ax)
    is_mass = profiles.value.units.dimensions == dimensions.mass
    unit = unit or ("Msun" if is_mass else str(profiles.value.units))
    rows = profiles.edges.d[:, -1] > 0
    radius, values = profiles.radius.d[rows], profiles.value.to_value(unit)[rows]
    name, registry = measuring.field_name("field", field), halos._table.record.registry
    if is_density := weight is None and not motion_of(name):
        values = values / (4 / 3 * np.pi * np.diff(profiles.edges.d[rows] ** 3))
    is_scaled = isinstance(scale, str) and not measuring.are_lengths(
        validators.as_native("bins", bins)
    )
    radius = radius / halos[scale].to_value("kpc")[rows, None] if is_scaled else radius
    if rows.any():
        is_drawn = np.isfinite(values).mean(axis=0) >= 0.5
        levels = np.full((3, len(is_drawn)), np.nan)
        levels[:, is_drawn] = np.nanpercentile(values[:, is_drawn], [16, 50, 84], axis=0)
        if (levels > 0).any() and not (levels < 0).any():
            levels[:, ~(levels[1] > 0)] = np.nan  # zero has no place on a log axis
            ax.set_yscale("log")
        (line,) = ax.plot(radius[0], levels[1], "o-", markersize=3, linewidth=1.2, label=label)
        ax.fill_between(radius[0], *levels[::2], color=line.get_color(), alpha=0.2, linewidth=0)
    if not any(np.isfinite(each.get_ydata()).any() for each in ax.lines):
        ax.set_xlim(0.01, 1)
    ftype, name = ("", name) if isinstance(name, str) else name
    what, shown = (
        symbol(name.removeprefix("particle_").removeprefix("cell_")),
        Unit(unit, registry=registry),
    )
    if is_density:
        what, shown = (
            r"\rho" if is_mass else rf"\mathrm{{d}}{what}/\mathrm{{d}}V",
            shown / Unit("kpc**3", registry=registry),
        )
    if ftype in SUBSCRIPTS and not set(what) & set("_/"):
        what += f"_{{{SUBSCRIPTS[ftype]}}}"
    ax.set_xlabel(rf"$r\,/\,{symbol(scale)}$" if is_scaled else with_unit("r", "kpc"))
    ax.set(xscale="log", ylabel=with_unit(what, shown))
    tidy_log_axes(ax)
    if label and rows.any():
        place_legend(ax)
    return ax
