"""A picture of a box and its halos."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm

from ..catalog import Catalog
from ..model.particles import Particles


def draw_overview(ax: Axes, particles: Particles, halos: Catalog) -> None:
    """Draw the particles seen along z, with a circle of `virial_radius` on each halo."""
    x, y, _ = particles.position.to_value("Mpc").T
    counts, x_edges, y_edges = np.histogram2d(x, y, bins=400)
    extent = (x_edges[0], x_edges[-1], y_edges[0], y_edges[-1])
    ax.imshow(counts.T + 0.5, origin="lower", extent=extent, cmap="magma", norm=LogNorm())
    centres = np.column_stack([halos[f"particle_position_{axis}"].to_value("Mpc") for axis in "xy"])
    widths = 2 * halos["virial_radius"].to_value("Mpc")
    circles = EllipseCollection(
        widths, widths, 0, units="xy", offsets=centres, offset_transform=ax.transData
    )
    circles.set(facecolor="none", edgecolor="#6fe3ff", linewidth=0.6)
    ax.add_collection(circles, autolim=False)
    ax.set(xlabel="x (Mpc)", ylabel="y (Mpc)", title=f"{halos.method}: {len(halos)} halos")
