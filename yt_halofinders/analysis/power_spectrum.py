"""The power spectrum of halos in a periodic box. Lengths are comoving."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from unyt import UnitRegistry, unyt_array, unyt_quantity

from ..catalog.inputs import as_catalog
from ..model.particles import Particles
from ..options import validators
from ..runtime.memory import require_memory
from .inputs import are_counted, centers_of, period_in_mpc


class PowerSpectrum(NamedTuple):
    """Power in shells one fundamental wavenumber wide, up to the Nyquist wavenumber."""

    k: unyt_array  #: the mean of each shell's modes, in 1/Mpccm
    power: unyt_array  #: in Mpccm**3, or Mpccm**2 in projection
    error: unyt_array  #: that of a Gaussian field with this many modes
    modes: np.ndarray
    shot_noise: unyt_quantity


def _points(
    source: Any, subhalos: bool, copies: bool
) -> tuple[Any, Any, np.ndarray, float, UnitRegistry]:
    """Return positions, masses, the periods that they fill, in proper Mpc, and the redshift."""
    if isinstance(source, Particles):
        size = np.full(3, np.inf) if source._box_size is None else source._box_size
        period, position = size * source._units.length, source.position.to_value("Mpc")
        return position, source.mass.d, period, source._epoch.redshift, source._units.registry
    halos = as_catalog(source)
    is_counted = are_counted(halos, subhalos, copies)
    period = np.where(halos.options.get("fills_box", False), period_in_mpc(halos), np.inf)
    points = centers_of(halos)[is_counted], halos["particle_mass"].d[is_counted]
    return *points, period, halos.redshift, halos._table.record.registry


def _clouds(shares: np.ndarray, weights: np.ndarray, shape: np.ndarray) -> np.ndarray:
    scaled = shares * shape
    low, grid = np.floor(scaled).astype(np.int64), np.zeros(shape.prod())
    for corner in itertools.product((0, 1), repeat=len(shape)):
        cells = np.ravel_multi_index(tuple((low + corner).T), tuple(shape), mode="wrap")
        grid += np.bincount(
            cells, weights * (1 - np.abs(scaled - low - corner)).prod(axis=1), len(grid)
        )
    return grid.reshape(shape)


def power_spectrum(
    halos: Any,
    *,
    axis: Any = None,
    cells: int = 128,
    weighted: bool = False,
    subtract_shot_noise: bool = True,
    subhalos: bool = False,
    copies: bool = False,
) -> PowerSpectrum:
    """Measure the power spectrum of halo centers, by cloud-in-cell.

    The window is divided out, and the shot noise's aliases are removed exactly (Jing 2005).
    Aliases of true power remain, and reach a few percent at half the Nyquist wavenumber.

    Parameters
    ----------
    halos : Catalog, its yt dataset, a HaloCatalog, or Particles
        They must fill a periodic box, or its face when projected.
    axis : {"x", "y", "z"}, optional
        Project along this axis, for a 2-D spectrum.
    cells : int
        Along the longest side.
    weighted : bool
        Weight each halo by its mass.
    subtract_shot_noise : bool
        Without this, Poisson points give `shot_noise`, and not zero.
    subhalos : bool
        Count halos that have a parent too.
    copies : bool
        With `subhalos`, also count those marked `is_nested_copy`, which repeat their parents.

    Returns
    -------
    PowerSpectrum
        Arrays of shape (shells,).
    """
    cells = validators.integer(4)("cells", cells)
    axes = [at for at in range(3) if axis is None or "xyz"[at] != validators.axis("axis", axis)]
    position, mass, period, redshift, registry = _points(
        halos, validators.boolean("subhalos", subhalos), validators.boolean("copies", copies)
    )
    if np.isinf(period[axes]).any():
        raise ValueError(
            "A power spectrum needs halos that fill a periodic box. For a slab, pass its axis=."
        )
    if len(position) == 0:
        raise ValueError("There are no halos to measure a power spectrum of.")
    sides = period[axes] * (1 + redshift)
    shape = np.maximum(np.rint(cells * sides / sides.max()), 2).astype(np.int64)
    require_memory(50 * shape.astype(float).prod(), "This power spectrum", "Lower cells.")
    weights = (
        mass.astype(float) if validators.boolean("weighted", weighted) else np.ones(len(position))
    )
    weights = weights / weights.sum()
    grid = _clouds(position[:, axes] / period[axes], weights, shape)
    noise = sides.prod() * (weights**2).sum()

    cycles = np.ix_(*(fft.fftfreq(n) for n in shape[:-1]), fft.rfftfreq(shape[-1]))  # per cell
    squared, window, aliased = 0.0, 1.0, 1.0
    for each, n, side in zip(cycles, shape, sides, strict=True):
        squared = squared + (2 * np.pi * each * n / side) ** 2
        window = window * np.sinc(each) ** 4
        aliased = aliased * (1 - 2 / 3 * np.sin(np.pi * each) ** 2)
    signal = (sides.prod() * np.abs(fft.rfftn(grid)) ** 2 - noise * aliased) / window
    k = np.sqrt(squared)
    # The transform holds half of the modes, but for its first and last planes.
    repeats = np.where((cycles[-1] == 0) | (cycles[-1] == 0.5), 1.0, 2.0) * np.ones(k.shape)
    is_used = (k > 0) & (k <= np.pi * (shape / sides).min())
    shells = np.rint(k[is_used] * sides.max() / (2 * np.pi)).astype(np.int64)
    modes, k_sums, sums = (
        np.bincount(shells, (repeats * values)[is_used]) for values in (1, k, signal)
    )
    has_modes, unit = modes > 0, f"Mpccm**{len(axes)}"
    modes, power = modes[has_modes], sums[has_modes] / modes[has_modes]
    left_in = 0 if validators.boolean("subtract_shot_noise", subtract_shot_noise) else noise
    return PowerSpectrum(
        unyt_array(k_sums[has_modes] / modes, "1/Mpccm", registry=registry),
        unyt_array(power + left_in, unit, registry=registry),
        unyt_array(np.abs(power + noise) * np.sqrt(2 / modes), unit, registry=registry),
        modes.astype(np.int64),
        unyt_quantity(noise, unit, registry=registry),
    )
