"""The wavelet transform at one scale, for drawing."""

from typing import Any

import numpy as np
from unyt import unyt_array

from ..finders.wavelets import cwt2d, search, steps
from ..finders.wavelets.grids import GridFrame
from ..finders.wavelets.scales import check_scale, kw_of
from ..finders.wavelets.transform import Transformer
from ..io.sources import read_source
from ..options import validators
from ..options.options import context_for
from ..options.shared import reading_options
from ..runtime.memory import require_memory


def wavelet_transform(
    source: Any, scale: Any, *, axis: Any = None, return_edges: bool = False, **options: Any
) -> Any:
    """Compute the transform that "cwt" or "cwt2d" searches, at one scale.

    The grid covers the periodic box from its left edge. Along an open axis it covers the particles,
    and a few cells more on each side.

    Parameters
    ----------
    source : yt dataset, yt data container or Particles
    scale : float or length
        k_w, or the length 1 / w, which is a catalog's `scale` column.
    axis : {"x", "y", "z"}, optional
        Project along this axis and use the 2-D wavelet. The transform is 3-D by default.
    return_edges : bool
        Also return the cells' edges.
    **options
        ptype, threads, progress, periodic, box_size, left_edge, cosmology and redshift, as in
        `find_halos`. The number of cells is set by n_ref and n_min in 3-D, which are 400 and 150
        by default, and by resolution in 2-D.

    Returns
    -------
    values : unyt_array of float32
        Shape (nx, ny, nz) in Msun/kpc**(3/2); or in 1/kpc, less the projected axis, with the
        other two in order. These are the units of the `peak_value` column.
    edges : list of unyt_array
        One for each axis of `values`, in proper Mpc. Only with `return_edges`.

    Examples
    --------
    >>> values, (x, y) = wavelet_transform(slab, (200, "kpc"), axis="z", return_edges=True)
    >>> plt.pcolormesh(x.d, y.d, values.d.T)
    """
    scale = check_scale("scale", scale)
    validators.boolean("return_edges", return_edges)
    dropped = -1 if axis is None else "xyz".index(validators.axis("axis", axis))
    # The whole grid is held at once, so n_min does not grow with the box as the finder's does.
    own = steps.grid_options(steps.PAPERS_N_MIN) if dropped < 0 else (cwt2d.RESOLUTION,)
    checked = reading_options("wavelet_transform", options, own)
    context = context_for(checked)
    particles = read_source(source, checked, context)
    frame = GridFrame(particles, dropped, False, context)
    kw = kw_of(scale, frame, particles, "scale")
    if frame.is_flat:
        grid = cwt2d.grid_of(frame, kw, checked)
    else:
        grid = steps.grid_of(frame, kw, checked["n_ref"], checked["n_min"])
    require_memory(
        2 * 4 * grid.whole.volume + 45 * len(particles),
        f"A transform of {grid.side} cells a side",
        "Choose a coarser scale" + ("." if frame.is_flat else ", or lower n_ref and n_min."),
    )
    blocks = frame.blocks(particles, context.threads)
    with context.stage("Transforming"):
        padded = Transformer(blocks, context.threads).view(grid, grid.whole).values
    values = padded[:, 0, : grid.cells[2]] if frame.is_flat else padded[:, :, : grid.cells[2]]
    if frame.is_flat:
        factor, unit = cwt2d.peak_factor(frame, particles), cwt2d.PEAK_UNIT_2D
    else:
        factor, unit = search.peak_factor(frame, particles), search.PEAK_UNIT
    result = unyt_array(values * np.float32(factor), unit, registry=particles.units.registry)
    if not return_edges:
        return result
    edges = (
        frame.origin[at] + (np.arange(grid.cells[at] + 1) - grid.offset[at]) * grid.spacing[at]
        for at in np.flatnonzero(frame.is_used)
    )
    return result, [particles.units.from_length(each).to("Mpc") for each in edges]
