"""Figures of merger trees."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, NullFormatter
from unyt import unyt_array

from ..analysis.inputs import are_counted, period_in_mpc
from ..catalog import Catalog, Halo
from ..cosmology.box import minimum_image
from ..cosmology.units import has_unit, split_quantity
from ..merger_trees.trees import Trees
from ..model.halo_table import roots_of
from ..options import validators
from ..options.options import suggest
from .labels import column_label, place_legend, symbol, with_unit
from .style import axes_or_current

Node = tuple[int, int]
_REDSHIFT, _GYR = "$z$", 3.15576e16
_LEAST_PRESENT = 0.9


def _checked(trees: Any) -> Trees:
    if not isinstance(trees, Trees):
        raise TypeError(f"Pass Trees, from track_halos or build_trees, not {type(trees).__name__}.")
    return trees


def _clock(trees: Trees) -> tuple[np.ndarray, str]:
    """Return each snapshot's redshift, or its time in a run that does not expand, and a label."""
    records = [each._table.record for each in trees.catalogs]
    redshifts = np.array([each.epoch.redshift for each in records])
    if len(records) > 1 and not redshifts.any():
        return np.array([each.time for each in records]) / _GYR, with_unit("t", "Gyr")
    return redshifts, _REDSHIFT


def _time_axis(ax: Axes, name: str, label: str) -> None:
    """Label an axis. Redshifts are spaced by log(1 + z), which leaves room for late times."""
    axis = getattr(ax, f"{name}axis")
    axis.set_label_text(label)
    if label == _REDSHIFT:
        ends = lambda z: np.log1p(np.maximum(z, -0.99)), np.expm1
        getattr(ax, f"set_{name}scale")("function", functions=ends)
        ax.autoscale_view()  # or the margins are those of the linear scale
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_inverted((label == _REDSHIFT) == (name == "x"))  # late is to the right, or below


def _branches(trees: Trees, root: Node, min_particles: int) -> list[tuple[list[Node], int]]:
    """Return each branch and the one that it joins, in an order in which no lines cross."""
    found, waiting = list[tuple[list[Node], int]](), [(root, -1)]
    while waiting:
        node, joined = waiting.pop()
        branch = trees._branch(*node)
        largest = max(trees._value(at, row, "particle_number") for at, row in branch)
        if joined < 0 or largest >= min_particles:
            for at, row in branch:  # the earliest to merge are taken first, and so lie nearest
                waiting += [(each, len(found)) for each in trees.progenitors(row, at)[1:]]
            found.append((branch, joined))
    return found


def merger_tree(
    trees: Trees,
    halo: int | Halo = 0,
    snapshot: int = -1,
    *,
    ax: Axes | None = None,
    min_particles: int = 1,
) -> Axes:
    """Draw all progenitors of a halo, with a column for each branch and the main one on the left.

    A dot's area grows as its mass to the power of 2/3. Satellites have a color of their own.

    Parameters
    ----------
    trees : Trees
    halo, snapshot
        As in `Trees.main_branch`.
    ax : matplotlib Axes, optional
    min_particles : int
        Leave out the branches that never have this many members.

    Returns
    -------
    Axes
    """
    root = _checked(trees)._node(halo, snapshot)
    branches = _branches(trees, root, validators.integer(1)("min_particles", min_particles))
    ax, (clock, label) = axes_or_current(ax), _clock(trees)
    lines, nodes, places = [], list[Node](), list[Any]()
    for column, (branch, joined) in enumerate(branches):
        line = [(column, clock[at]) for at, _ in branch]
        nodes += branch
        places += line
        if joined >= 0:
            at, row = branch[0]
            line = [(joined, clock[trees._value(at, row, "descendant_snapshot")]), *line]
        lines.append(line)
    ax.add_collection(LineCollection(lines, colors="0.6", linewidths=0.8, zorder=1))
    masses, parents = (
        np.array([trees._value(at, row, name) for at, row in nodes])
        for name in ("particle_mass", "parent_identifier")
    )
    areas, points = 4 + 200 * (masses / masses.max()) ** (2 / 3), np.array(places)
    for name, is_shown, color in (
        ("central", parents < 0, "C0"),
        ("satellite", parents >= 0, "C1"),
    ):
        if is_shown.any():
            x, y = points[is_shown].T
            ax.scatter(x, y, areas[is_shown], color, linewidths=0, label=name)
    _time_axis(ax, "y", label)
    margin = 0.5 + 0.03 * len(branches)
    ax.set(xticks=[], xlim=(-margin, len(branches) - 1 + margin))
    if (parents >= 0).any():
        legend = ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        for handle in legend.legend_handles:
            handle.set_sizes([40])  # type: ignore[union-attr]
    return ax


def _nodes(trees: Trees, halos: Any, snapshot: int) -> list[Node]:
    if not isinstance(halos, Catalog | Halo | list | tuple) or (
        isinstance(halos, list | tuple) and not any(isinstance(each, Halo) for each in halos)
    ):
        halos = trees.catalogs[trees._place(snapshot)]._rows(halos).tolist()
    nodes = [
        trees._node(each, snapshot) for each in ([halos] if isinstance(halos, Halo) else halos)
    ]
    if not nodes:
        raise ValueError("Choose at least one halo.")
    return nodes


def mass_history(
    trees: Trees,
    halos: Any = 0,
    snapshot: int = -1,
    *,
    column: str = "particle_mass",
    ax: Axes | None = None,
) -> Axes:
    """Draw the mass of some halos along their main branches, with a ring while each is a satellite.

    Parameters
    ----------
    trees : Trees
    halos : a row, rows, a mask, a Halo or a selection
    snapshot : int
        As in `Trees.main_branch`.
    column : str
        Any positive column, such as "m200c", "vmax" or "stellar_mass".
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    nodes = _nodes(_checked(trees), halos, snapshot)
    ax, (clock, label) = axes_or_current(ax), _clock(trees)
    for at, row in nodes:
        if column not in (names := trees.catalogs[at].columns):
            raise KeyError(f"These trees have no column {column!r}. {suggest(column, names)}")
        branch = trees.main_branch(row, at)
        times, values = (
            clock[branch.get("tree_snapshot", branch["snapshot"])],
            np.asarray(branch[column], float),
        )
        (line,) = ax.plot(times, np.where(values > 0, values, np.nan), label=f"halo {row}")
        if (is_inside := branch["parent_identifier"].d >= 0).any():
            ring: dict[str, Any] = {
                "facecolors": "white",
                "edgecolors": line.get_color(),
                "zorder": 3,
            }
            ax.scatter(times[is_inside], values[is_inside], 16, **ring)
    ax.set(yscale="log", ylabel=column_label(column, getattr(branch[column], "units", "")))
    if (limits := ax.get_ylim())[1] > 10 * limits[0]:
        ax.yaxis.set_minor_formatter(NullFormatter())
    _time_axis(ax, "x", label)
    if len(nodes) <= 10:
        place_legend(ax)
    return ax


def _mass_edges(bins: Any, masses: unyt_array) -> np.ndarray:
    """Return edges in the masses' unit. By default they are the powers of ten."""
    if bins is None:
        low, high = np.floor(np.log10([masses.d.min(), masses.d.max()]))
        return np.asarray(10 ** np.arange(low, high + 2))
    if has_unit(bins):
        bins = unyt_array(*split_quantity(bins, masses.units.registry, "bins")).to_value(
            masses.units
        )
    edges = np.asarray(bins, float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges, prepend=0) > 0).all():
        raise ValueError(f"bins must be two or more positive edges, in rising order, not {bins!r}.")
    return edges


def _power_of_ten(value: float) -> str:
    return f"10^{{{np.log10(value):.3g}}}"


def mean_mass_history(
    trees: Trees,
    bins: Any = None,
    snapshot: int = -1,
    *,
    column: str = "particle_mass",
    min_particles: int = 100,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean mass of centrals along their main branches, over their final mass.

    A band holds the middle 68%. A curve is left out where over a tenth of its branches are absent,
    since the rest are the heavier ones. The numbers come from `Trees.histories`.

    Parameters
    ----------
    trees : Trees
    bins : numbers or masses, optional
        The edges of the bins in final mass; the powers of ten by default. Numbers are in the
        column's unit.
    snapshot : int
        That of the final masses.
    column : str
        Any positive column, such as "m200c".
    min_particles : int
        Take the centrals that end with this many members.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    at = _checked(trees)._place(snapshot)
    halos, least = trees.catalogs[at], validators.integer(1)("min_particles", min_particles)
    is_chosen = are_counted(halos, False, False) & (halos["particle_number"].d >= least)
    if not (is_chosen := is_chosen & (halos[column].d > 0)).any():
        raise ValueError(f"No central has {least} members and a {column}. Lower min_particles.")
    masses = trees.histories([column], is_chosen, at)[column]
    ax, (clock, label), final = axes_or_current(ax), _clock(trees), masses.d[:, -1]
    for low, high in pairwise(_mass_edges(bins, masses[:, -1])):
        if not (is_in := (final >= low) & (final < high)).any():
            continue
        shares = masses.d[is_in] / final[is_in, None]
        steps = np.flatnonzero(np.isfinite(shares).mean(axis=0) >= _LEAST_PRESENT)
        words = f"${_power_of_ten(low)}$ to ${_power_of_ten(high)}$ ({len(shares)})"
        (line,) = ax.plot(clock[steps], np.nanmean(shares[:, steps], axis=0), label=words)
        band = np.nanpercentile(shares[:, steps], [16, 84], axis=0)
        ax.fill_between(clock[steps], *band, color=line.get_color(), alpha=0.15, linewidth=0)
    if not ax.lines:
        raise ValueError(f"No central lies in these bins, of {column} in {masses.units}.")
    final_mass = rf"{symbol(column)}^\mathrm{{\,final}}"
    ax.set(yscale="log", ylabel=rf"$\langle {symbol(column)}\,/\,{final_mass} \rangle$")
    _time_axis(ax, "x", label)
    place_legend(ax, title=with_unit(final_mass, masses.units))
    return ax


def merger_rate(
    trees: Trees,
    ratios: Any = (1 / 3, 1 / 10),
    *,
    min_particles: int = 300,
    bins: int = 6,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mergers for each halo and each Gyr, above some mass ratios, with Poisson errors.

    The numbers come from `Trees.mergers`. A merger is missed if the lesser partner was too small
    to be found, so keep `min_particles` times the least ratio above the catalogs' own limit.

    Parameters
    ----------
    trees : Trees
    ratios : number or numbers
        The least `mass_ratio` of each curve.
    min_particles : int
        Count the halos that have this many members, and the mergers that end in them.
    bins : int
        The number of points. Each pools about as many snapshots.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    tables, least = _checked(trees)._tables, validators.integer(1)("min_particles", min_particles)
    ratios = [validators.number()("ratios", each) for each in np.atleast_1d(ratios).tolist()]
    mergers, (clock, label) = trees.mergers(), _clock(trees)
    is_counted, counts = np.zeros(len(mergers["snapshot"]), bool), np.zeros(len(tables))
    for at in range(len(tables)):
        is_large, is_now = trees._column(at, "particle_number") >= least, mergers["snapshot"] == at
        is_counted[is_now], counts[at] = is_large[mergers["descendant"][is_now]], is_large.sum()
    # The time that halos have had to merge in, since the snapshot before.
    spans = counts * np.diff([each.record.age for each in tables], prepend=np.inf).clip(0) / _GYR
    if not len(steps := np.flatnonzero(np.nan_to_num(spans))):
        raise ValueError(
            f"No halo has {least} members after the first snapshot, or the snapshots have no "
            "times. Lower min_particles, or give Particles a cosmology."
        )
    pools = np.array_split(steps, min(validators.integer(1)("bins", bins), len(steps)))
    middles = [np.average(clock[x] + clock[x - 1], weights=spans[x]) / 2 for x in pools]
    ax, exposure = axes_or_current(ax), np.array([spans[each].sum() for each in pools])
    for ratio in ratios:
        ends = mergers["snapshot"][is_counted & (mergers["mass_ratio"] >= ratio)]
        found = np.array([np.isin(ends, each).sum() for each in pools])
        words = rf"$\mu \geq 1{{:}}{1 / ratio:.3g}$"
        ax.errorbar(middles, found / exposure, np.sqrt(found) / exposure, marker="o", label=words)
    ax.set_ylabel(with_unit(r"\mathrm{d}N_\mathrm{mergers}\,/\,\mathrm{d}t", "1/Gyr"))
    ax.set_ylim(bottom=0)
    _time_axis(ax, "x", label)
    place_legend(ax)
    return ax


def _last_host(trees: Trees, branch: list[Node]) -> Node:
    for at, row in branch:
        if (host := int(roots_of(trees._column(at, "parent_identifier"))[row])) != row:
            return at, host
    raise ValueError(
        f"Halo {branch[0][1]} has never been a satellite. Choose one where is_central is False, in "
        'trees by the method "subhalos".'
    )


def orbit(
    trees: Trees, halo: int | Halo, snapshot: int = -1, *, axis: Any = "z", ax: Axes | None = None
) -> Axes:
    """Draw a satellite's path about the main branch of its latest host, in proper kpc.

    Dots are snapshots, colored by time. The circle is the host's latest `virial_radius`.

    Parameters
    ----------
    trees : Trees
    halo, snapshot
        As in `Trees.main_branch`. It may also be a halo that has left its host.
    axis : {"x", "y", "z"}
        The line of sight.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    branch = _checked(trees)._branch(*trees._node(halo, snapshot))
    across = [at for at in range(3) if "xyz"[at] != validators.axis("axis", axis)]
    at, row = _last_host(trees, branch)
    track, steps, offsets, radii = trees._column(at, "track_identifier")[row], [], [], []
    for at, row in reversed(branch):
        halos = trees.catalogs[at]
        for host in np.flatnonzero(trees._column(at, "track_identifier") == track).tolist():
            offset = (halos[row].position - halos[host].position).to_value("Mpc")
            offsets.append(1000 * minimum_image(offset, period_in_mpc(halos))[across])
            steps.append(at)
            radii.append(float(halos[host]["virial_radius"].to("kpc")))
    ax, (clock, label), (x, y) = axes_or_current(ax), _clock(trees), np.transpose(offsets)
    ax.plot(x, y, color="0.6", linewidth=1, zorder=1)
    ax.figure.colorbar(ax.scatter(x, y, c=clock[steps], zorder=2), ax=ax, label=label)
    ax.add_patch(Circle((0, 0), radii[-1], fill=False, linestyle="--", edgecolor="0.3"))
    ax.plot(0, 0, "+", color="0.3")
    ax.set(xlabel=with_unit("xyz"[across[0]], "kpc"), ylabel=with_unit("xyz"[across[1]], "kpc"))
    ax.locator_params(nbins=6)
    ax.set_aspect("equal", adjustable="datalim")
    return ax
