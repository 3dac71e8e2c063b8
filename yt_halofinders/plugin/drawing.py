"""What the plot callbacks draw. This is imported on first use, to keep `yt.load` quick."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from .. import yt_compat
from ..analysis.inputs import (
    are_copies,
    centers_of,
    offsets_of_members,
    period_in_mpc,
)
from ..analysis.wavelet import wavelet_transform
from ..catalog.inputs import as_catalog
from ..catalog.snapshots import check_dataset
from ..cosmology.box import minimum_image
from ..cosmology.units import LENGTH, MASS_KIND
from ..finders.wavelets.grids import GridFrame
from ..finders.wavelets.scales import kw_of
from ..io.sources import read_source
from ..model.particles import Particles
from ..options import validators
from ..options.options import context_for
from ..options.shared import reading_options
from ..plots.labels import legend_above
from ..plots.style import halo_colors, level_colors
from ..runtime.ragged import concatenate_ranges, offsets_of
from .plot_geometry import PlotGeometry

_SIDES = 32  # of an outline; it then strays by at most 0.5% of a round halo's radius
_SIDE_ANGLES = 2 * np.pi * np.arange(_SIDES) / _SIDES
_NORMALS = np.column_stack([np.cos(_SIDE_ANGLES), np.sin(_SIDE_ANGLES)])
_MOST_MEMBER_DOTS = 500_000
_WAVELET_REACH = 6  # in widths 1 / w; the 2-D wavelet is cut at 5.8
_CENTRAL_AND_SATELLITE = to_rgba_array(["red", "white"])


def _hulls(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the least polygon with these sides' directions about each run, (runs, sides, 2)."""
    x, y = points.T.astype(np.float32, order="C")
    reach = np.array([np.maximum.reduceat(a * x + b * y, starts) for a, b in _NORMALS.tolist()]).T
    following, next_normals = np.roll(reach, -1, axis=1), np.roll(_NORMALS, -1, axis=0)
    corners = reach[..., None] * next_normals[:, ::-1] - following[..., None] * _NORMALS[:, ::-1]
    return corners * [1, -1] / np.sin(_SIDE_ANGLES[1])


class Halos:
    """The halos that one callback draws, with their members once those are needed."""

    def __init__(self, halos: Any, min_mass: Any, max_mass: Any, depth: Any, copies: bool) -> None:
        self.catalog = catalog = as_catalog(halos)
        if catalog._is_of_a_survey:
            raise ValueError("A survey's catalog has no snapshot. Draw it with plots.wedge.")
        self.depth = None if depth is None else validators.positive(LENGTH)("depth", depth)
        self._is_chosen = ~are_copies(catalog) | validators.boolean("copies", copies)
        for name, limit, sign in (("min_mass", min_mass, 1), ("max_mass", max_mass, -1)):
            if limit is not None:
                mass = validators.read_positive(
                    limit, MASS_KIND, catalog._table.record.registry, name
                )
                self._is_chosen &= sign * (catalog["particle_mass"].d - mass) >= 0
        self.is_round = (
            catalog._table.record.has_spherical_halos or catalog._table.members.ids is None
        )
        self._members: np.ndarray | None = None

    def _in_view(self, callback: Any, plot: Any) -> tuple[PlotGeometry, np.ndarray, np.ndarray]:
        """Return the geometry, and the row and plane coordinates of each halo's images on it."""
        self.catalog = catalog = as_catalog(self.catalog, source=plot.ds)
        check_dataset(catalog._table, plot.ds)
        geometry = PlotGeometry(callback, plot, period_in_mpc(catalog), self.depth)
        centers = centers_of(catalog)
        radii = catalog["virial_radius" if self.is_round else "max_radius"].to_value("Mpc")
        # Another finder may have rows with no members or no mass, such as HBT's orphans.
        is_drawn = radii > 0 if self.is_round else catalog._table.members.sizes > 0
        rows = np.flatnonzero(self._is_chosen & is_drawn & geometry.holds(centers, radii))
        shown, places = geometry.images(centers[rows], radii[rows])
        order = np.argsort(shown, kind="stable")  # so that the least massive lie on top
        return geometry, rows[shown[order]], places[order]

    def _members_of(
        self, rows: np.ndarray, geometry: PlotGeometry
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets in the plane of some halos' members, and each halo's count."""
        if self._members is None:
            self._members = offsets_of_members(self.catalog, geometry.plot.ds).astype(np.float32)
        listed = self.catalog._members_of()
        sizes = listed.sizes[rows]
        chosen = self._members[concatenate_ranges(listed.offsets[rows], sizes)]
        return chosen @ geometry.basis[:2].T.astype(np.float32), sizes

    def draw_outlines(
        self, callback: Any, plot: Any, style: dict[str, Any], by_level: bool
    ) -> None:
        """Draw a closed line about each halo."""
        geometry, rows, places = self._in_view(callback, plot)
        if self.is_round or len(rows) == 0:
            shapes = self.catalog["virial_radius"].to_value("Mpc")[rows, None, None] * _NORMALS
        else:
            points, sizes = self._members_of(rows, geometry)
            shapes = _hulls(points, offsets_of(sizes)[:-1])
        levels = self.catalog["level"].d[rows]
        is_satellite = np.zeros(len(rows), bool)
        if "is_central" in self.catalog:
            is_satellite = ~self.catalog["is_central"][rows]
        color = style.get("color", _CENTRAL_AND_SATELLITE[is_satellite.astype(int)])
        outlines = PolyCollection(
            geometry.to_drawn(places[:, None] + shapes),
            facecolors="none",
            edgecolors=level_colors(levels) if by_level else color,
            linewidths=1.5 if by_level else 1,
        )
        if is_satellite.any():
            outlines.set_linestyle(np.where(is_satellite, "dashed", "solid").tolist())
            if "color" not in style:  # a dark rim shows on any colors
                outlines.set_path_effects([withStroke(linewidth=2.2, foreground="black")])
        outlines.set(**{name: value for name, value in style.items() if name != "color"})
        yt_compat.axes_of(plot).add_collection(outlines, autolim=False)
        if by_level and len(rows):
            keys = [
                Line2D([], [], color=tuple(level_colors(x)), label=f"level {x}")
                for x in np.unique(levels)
            ]
            legend_above(yt_compat.axes_of(plot), keys)

    def draw_members(self, callback: Any, plot: Any, style: dict[str, Any]) -> None:
        """Draw each member as a dot in its halo's color."""
        geometry, rows, places = self._in_view(callback, plot)
        points, sizes = self._members_of(rows, geometry)
        points, owners = points + np.repeat(places, sizes, axis=0), np.repeat(rows, sizes)
        shown = np.flatnonzero(
            ((points >= geometry.limits[:, 0]) & (points <= geometry.limits[:, 1])).all(axis=1)
        )
        shown = shown[:: len(shown) // _MOST_MEMBER_DOTS + 1]
        limits = yt_compat.axes_of(plot).get_xlim(), yt_compat.axes_of(plot).get_ylim()
        style = {"s": 1.5, "linewidths": 0, "rasterized": True} | style
        if not {"c", "color"} & set(style):
            style["c"] = halo_colors(owners[shown])
        yt_compat.axes_of(plot).scatter(*geometry.to_drawn(points[shown]).T, **style)
        yt_compat.axes_of(plot).set(xlim=limits[0], ylim=limits[1])


def _slab(geometry: PlotGeometry) -> Any:
    """Return the particles that an on-axis projection looks through, across the whole box."""
    ds, axis = geometry.plot.ds, geometry.plot.data.axis
    left, right = (
        edge.to_value("code_length") for edge in (ds.domain_left_edge, ds.domain_right_edge)
    )
    if 2 * geometry.half_depth < (right - left)[axis] * geometry.mpc * (1 - 1e-9):
        middle, half = geometry.center[axis] / geometry.mpc, geometry.half_depth / geometry.mpc
        low, high = middle - half, middle + half
        if not ds.periodicity[axis]:
            low, high = max(low, left[axis]), min(high, right[axis])
        left[axis], right[axis] = low, high
    return ds.box(left, right, data_source=geometry.container)


def _oblique_transform(
    geometry: PlotGeometry, scale: Any, ptype: Any, points: np.ndarray
) -> np.ndarray:
    """Turn the particles into an off-axis projection's frame, and sample their 2-D transform."""
    from scipy.ndimage import map_coordinates

    options = reading_options("annotate_wavelet", {"ptype": ptype})
    context = context_for(options)
    source = geometry.plot.ds if geometry.container is None else geometry.container
    particles = read_source(source, options, context)
    frame = GridFrame(particles, -1, False, context)
    width = frame.kw_of(kw_of(scale, frame, particles, "scale")) * particles.units.length  # 1 / w
    position = particles.position.astype(np.float64) * particles.units.length
    turned = minimum_image(position - geometry.center, geometry.period) @ geometry.basis.T
    is_deep = np.abs(turned[:, 2]) <= geometry.half_depth
    # With this margin, the turned box's false periodic images do not reach the view.
    half = np.abs(geometry.limits).max() + _WAVELET_REACH * width
    is_near = is_deep & (np.abs(turned[:, :2]) < half).all(axis=1)
    if not is_near.any():
        return np.zeros(len(points))
    mass = particles.mass[is_near].astype(np.float64)
    flat = Particles(
        (turned[is_near] * [1, 1, 0] + half, "Mpc"), (mass, "Msun"), box_size=(2 * half, "Mpc")
    )
    # As along an axis, weights are relative to the mean mass of the whole slab.
    weight = mass.mean() / particles.mass[is_deep].mean(dtype=np.float64)
    values = wavelet_transform(flat, (width, "Mpc"), axis="z").d * weight
    plane = (points - geometry.center) @ geometry.basis[:2].T
    places = (plane + half) / (2 * half) * values.shape - 0.5
    return np.asarray(map_coordinates(values, places.T, order=1, mode="grid-wrap"))


def _sampled_transform(
    geometry: PlotGeometry, scale: Any, ptype: Any, points: np.ndarray
) -> np.ndarray:
    """Return the transform at points of the plot's plane, shape (n, 3)."""
    from scipy.ndimage import map_coordinates

    plot, axes = geometry.plot, [0, 1, 2]
    if geometry.is_slice:
        values, edges = wavelet_transform(plot.ds, scale, return_edges=True, ptype=ptype)
    elif geometry.axes is None:
        return _oblique_transform(geometry, scale, ptype, points)
    else:
        axes = sorted(geometry.axes)
        how = {"axis": plot.data.axis, "return_edges": True, "ptype": ptype}
        values, edges = wavelet_transform(_slab(geometry), scale, **how)
    places, grid = [], values.d
    for at, (axis, each) in enumerate(zip(axes, edges, strict=True)):
        place = (points[:, axis] - each.d[0]) / (each.d[1] - each.d[0]) - 0.5
        if np.isclose(np.ptp(each.d), geometry.period[axis], rtol=1e-9):
            place, grid = place % grid.shape[at], np.concatenate([grid, grid.take([0], at)], at)
        places.append(place)
    return np.asarray(map_coordinates(grid, places, order=1, cval=0))


def draw_wavelet(
    callback: Any, plot: Any, scale: Any, ptype: Any, depth: Any, style: dict[str, Any]
) -> None:
    """Draw contours of the 3-D transform on a slice, or of the 2-D one on a projection."""
    ds = plot.ds
    period = np.where(ds.periodicity, ds.domain_width.to_value("Mpc"), np.inf)
    geometry = PlotGeometry(callback, plot, period, depth)
    plane = np.stack(np.meshgrid(*(np.linspace(a, b, 500) for a, b in geometry.limits)), axis=-1)
    points = geometry.center + (plane.reshape(-1, 2) - geometry.origin) @ geometry.basis[:2]
    values = _sampled_transform(geometry, scale, ptype, points).reshape(plane.shape[:2])
    if values.max() > 0:
        style = {"levels": values.max() * np.array([0.01, 0.1, 0.5]), "linewidths": 0.8} | style
        if "cmap" not in style:
            style.setdefault("colors", "red")
        limits = yt_compat.axes_of(plot).get_xlim(), yt_compat.axes_of(plot).get_ylim()
        yt_compat.axes_of(plot).contour(
            *np.moveaxis(geometry.to_drawn(plane), -1, 0), values, **style
        )
        yt_compat.axes_of(plot).set(xlim=limits[0], ylim=limits[1])
