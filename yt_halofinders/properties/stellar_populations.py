"""Tables of the magnitudes of single stellar populations: pynbody's, or a user's."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..cosmology.units import Kind, any_source_registry, has_unit, read_quantity
from ..options.options import suggest
from ..runtime.optional_imports import import_extra

_AGE = Kind("time", "yr")
_AXES, _WORDS = ("age", "metallicity"), ("system", "name")
_UNSTATED = "not stated"
_PROBES = np.linspace(4, 11, 70_001), np.linspace(-8, 0, 80_001)  # log10 of years, and of Z
_FORM = (
    '{"age": (ages, "Gyr"), "metallicity": mass_fractions, "system": "AB", "V": magnitudes}, '
    "with the magnitudes of 1 Msun in shape (ages, metallicities), or in a row for each pair"
)


class Band(NamedTuple):
    """The magnitude of 1 Msun at birth, from log10 of the age in years and of the metallicity."""

    magnitude: Callable[[np.ndarray, np.ndarray], np.ndarray]  # only within the limits
    limits: np.ndarray  # (2, 2): the least and the greatest of each of the two
    system: str


class Population(NamedTuple):
    """A table's name, and the bands of it that were asked for."""

    name: str
    bands: dict[str, Band]


def _check_bands(bands: Sequence[str], known: Sequence[str]) -> None:
    for band in bands:
        if band not in known:
            raise ValueError(
                f"The stellar population table has no band {band!r}. {suggest(band, known)}"
            )


def _pynbody_band(table: Any, band: str) -> Band:
    def magnitude(age: np.ndarray, metallicity: np.ndarray) -> np.ndarray:
        return np.asarray(table.interpolate(age.copy(), metallicity.copy(), band))

    # pynbody does not give a table's limits, but magnitudes stop changing there.
    ages, metals = _PROBES
    curves = magnitude(ages, np.full_like(ages, -2)), magnitude(np.full_like(metals, 9), metals)
    limits = []
    for probes, curve in zip(_PROBES, curves, strict=True):
        steps = np.flatnonzero(np.diff(curve))
        limits.append(probes[[steps[0], steps[-1] + 1] if len(steps) else [0, -1]])
    try:
        table.get_flux_normalization(band)  # which only the AB system has
    except ValueError:
        return Band(magnitude, np.array(limits), "Vega")
    return Band(magnitude, np.array(limits), "AB")


def _from_pynbody(source: Any, bands: Sequence[str]) -> Population:
    """Take its current table, one of its `SSPTable`s, or the path of one from the CMD service."""
    luminosity = import_extra(
        "pynbody.analysis.luminosity", "light", "Light from this table of stars"
    )
    version = import_extra("pynbody", "light", "bands").__version__
    table, name = source, f"pynbody {version}: {type(source).__name__}"
    if source is None:
        table, name = luminosity.get_current_ssp_table(), f"the table in use by pynbody {version}"
    elif isinstance(source, Path):
        table, name = luminosity.StevSSPTable(str(source)), source.name
    _check_bands(bands, table.bands)
    return Population(name, {band: _pynbody_band(table, band) for band in bands})


def _grid_of(table: Mapping[str, Any], band: str) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the logarithms of a user's ages and metallicities, rising, and the magnitudes."""
    ages = table["age"]
    if not has_unit(ages):
        raise ValueError('The ages of stellar_population need a unit, as in (ages, "Gyr").')
    numbers, size = read_quantity(ages, _AGE, any_source_registry(), "stellar_population's age")
    axes = [np.ravel(numbers * size), np.ravel(table["metallicity"]).astype(float)]
    values = np.asarray(table[band], float)
    if values.shape == tuple(map(len, axes)):
        axes, values = [x.ravel() for x in np.meshgrid(*axes, indexing="ij")], values.ravel()
    if not values.shape == axes[0].shape == axes[1].shape:
        raise ValueError(f"{band!r} has shape {values.shape}. Give stellar_population as {_FORM}.")
    if not (np.isfinite([*axes, values]).all() and (axes[0] > 0).all() and (axes[1] > 0).all()):
        raise ValueError(
            "stellar_population must hold finite magnitudes, and ages and metallicities over 0."
        )
    if (axes[1] >= 1).any():
        raise ValueError("The metallicities of stellar_population must be shares of the mass.")
    (ages, rows), (metals, columns) = (np.unique(x, return_inverse=True) for x in axes)
    grid = np.full((len(ages), len(metals)), np.nan)
    grid[rows, columns] = values
    if len(ages) < 2 or grid.size != values.size or np.isnan(grid).any():
        raise ValueError(
            "stellar_population needs two or more ages, and one magnitude for each pair of an "
            "age and a metallicity."
        )
    return [np.log10(ages), np.log10(metals)], grid


def _bilinear(axes: list[np.ndarray], grid: np.ndarray, *places: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    cells = [np.interp(x, axis, np.arange(len(axis))) for x, axis in zip(places, axes, strict=True)]
    return np.asarray(map_coordinates(grid, cells, order=1, mode="nearest"))


def _from_columns(table: Mapping[str, Any], name: str, bands: Sequence[str]) -> Population:
    if not all(each in table for each in _AXES):
        raise ValueError(f"stellar_population lacks age or metallicity. Give it as {_FORM}.")
    _check_bands(bands, [each for each in table if each not in (*_AXES, *_WORDS)])
    system, found = str(np.ravel(table.get("system", _UNSTATED))[0]), {}
    for band in bands:
        axes, grid = _grid_of(table, band)
        limits = np.array([each[[0, -1]] for each in axes])
        found[band] = Band(partial(_bilinear, axes, grid), limits, system)
    return Population(str(table.get("name", name)), found)


def load_population(source: Any, bands: Sequence[str]) -> Population:
    """Read the option `stellar_population`, and refuse bands that it lacks."""
    if isinstance(source, Mapping):
        return _from_columns(source, "the user's table", bands)
    if isinstance(source, str | os.PathLike):
        source = Path(source).expanduser()
        if not source.is_file():
            raise FileNotFoundError(f"stellar_population names no file: {source}.")
        if source.suffix.lower() == ".csv":
            rows = np.genfromtxt(source, None, delimiter=",", names=True, encoding="utf-8")
            table: dict[str, Any] = {name: rows[name] for name in rows.dtype.names or ()}
            table |= {"age": (table["age"], "Gyr")} if "age" in table else {}
            return _from_columns(table, source.name, bands)
    return _from_pynbody(source, bands)
