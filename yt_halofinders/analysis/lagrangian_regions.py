"""Where the matter about a halo came from, for setting up a zoom run."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from unyt import unyt_array
from yt.data_objects.static_output import Dataset
from yt.funcs import mylog

from ..catalog import Catalog, Halo
from ..catalog.snapshots import check_source, open_searched
from ..cosmology.box import minimum_image, period_of, wrap
from ..cosmology.units import make_registry
from ..io.codes import code_of
from ..io.load_snapshot import load_snapshot
from ..io.sources import loaded, open_source
from ..merger_trees.checks import Run
from ..model.families import Family
from ..model.members import find_rows, require_ids
from ..model.particle_set import ParticleSet
from ..options import validators
from ..options.options import context_for
from ..options.shared import reading_options

_ROWS_AT_ONCE = 2**20
_WIDEST_FOR_MUSIC = 0.5  # of the box; MUSIC (Hahn & Abel 2011) refuses a wider refined grid


class LagrangianRegion(NamedTuple):
    """Particles in an earlier snapshot. Lengths also convert to "unitary" and "code_length"."""

    position: unyt_array  #: (n, 3), in one piece about `center`, and so maybe beyond a face
    center: unyt_array  #: (3,), the middle of their bounding box, inside the snapshot's box
    extent: unyt_array  #: (3,), the sides of their bounding box
    ids: np.ndarray  #: (n,), ascending
    left_edge: unyt_array | None  #: (3,), of the snapshot's box, if it has one
    box_size: unyt_array | None  #: (3,), likewise

    def save(self, path: str | os.PathLike[str]) -> str:
        """Write a ``region_point_file`` for MUSIC: a line for each particle, in units of the box.

        Parameters
        ----------
        path : path
            Replaced if it exists.

        Returns
        -------
        str
            The path.
        """
        if self.box_size is None or self.left_edge is None:
            raise ValueError("MUSIC's points are in units of the box, and these data have none.")
        points = (self.position.d - self.left_edge.d) / self.box_size.d
        # MUSIC takes each point's image nearest to the first, so that must be near the middle.
        first = np.abs(points - (points.min(axis=0) + points.max(axis=0)) / 2).max(axis=1).argmin()
        points[[0, first]] = points[[first, 0]]
        if np.abs(points - points[0]).max() >= 0.5:
            mylog.warning("This region spans nearly the whole box, so MUSIC will cut it in two.")
        target = Path(path).expanduser()
        np.savetxt(target, points.round(9) % 1, "%.9f")
        return str(target)


def _dark_matter(halos: Catalog, source: Any, is_traced: bool) -> ParticleSet:
    if is_traced and halos._families == (Family.DARK_MATTER,):
        # By family, since initial conditions in another format give its types other names.
        options = reading_options("reading", {"periodic": halos.options["periodic"]})
        particles = open_source(source, options, context_for(options)).read_selection()
    elif halos._families in ((Family.DARK_MATTER,), (Family.UNKNOWN,)):
        particles = open_searched(halos._table, source, is_traced).read_selection()
    else:  # galaxies, whose stars did not exist at first
        options = reading_options("reading", {})
        if not is_traced:
            check_source(halos._table, source := loaded(source), {}, context_for(options))
        particles = open_source(source, options, context_for(options)).read_selection()
    return particles


def _opened_like(halos: Catalog, initial: Any) -> Any:
    """Open a path. A GADGET file that states no length gets the one that fits the halos' box."""
    ds, record = loaded(initial), halos._table.record
    if ds is initial or record.epoch.cosmology is None or not ds.cosmological_simulation:
        return ds
    if "BoxSize" not in ds.parameters or code_of(ds).stated(ds).length is not None:
        return ds
    side = record.box.size.max() * record.code_length * (1 + halos.redshift) * record.epoch.little_h
    is_in_mpc = np.isclose(np.max(ds.parameters["BoxSize"]), side, rtol=1e-3)
    return load_snapshot(initial, unit_base={"length": (1, "Mpccm/h")}) if is_in_mpc else ds


def _with_ids(particles: ParticleSet, initial: Any, span: range | None) -> ParticleSet:
    """Give IDs to Tipsy's initial conditions, whose dark matter the run numbers in file order."""
    record = particles.selection.record
    is_in_order = isinstance(initial, Dataset) and code_of(initial).stores_in_order_of_ids
    if not record.has_ids and is_in_order and span and len(span) == len(particles):
        return replace(particles, ids=np.arange(span.start, span.stop))
    require_ids(record, particles.info.source.name)
    return particles


def _run_of(particles: ParticleSet) -> Run:
    return Run.of(particles.epoch, period_of(particles.box) * particles.units.length)


def _rows_near(particles: ParticleSet, center: np.ndarray, radius: float) -> np.ndarray:
    """Return the rows within a sphere, which is given in proper Mpc."""
    center, radius = center / particles.units.length, radius / particles.units.length
    period, found = period_of(particles.box), [np.empty(0, np.int64)]
    for start in range(0, len(particles), _ROWS_AT_ONCE):
        along = particles.position[start : start + _ROWS_AT_ONCE, 0].astype(np.float64) - center[0]
        rows = start + np.flatnonzero(np.abs(minimum_image(along, period[0])) <= radius)
        offsets = minimum_image(particles.position[rows] - center, period)
        found.append(rows[np.linalg.norm(offsets, axis=1) <= radius])
    return np.concatenate(found)


def _in_one_piece(position: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Cut each periodic axis at the widest gap between the particles."""
    for axis in np.flatnonzero(np.isfinite(period)):
        ordered = np.sort(position[:, axis])
        start = ordered[np.diff(ordered, prepend=ordered[-1] - period[axis]).argmax()]
        position[position[:, axis] < start, axis] += period[axis]
    return position


def _matter_about(
    halo: Halo, source: Any, radius: float
) -> tuple[np.ndarray, np.ndarray | None, Run, range | None]:
    """Return the sorted IDs and the families of what a sphere holds, and the run's facts.

    The last is the range of all the dark matter's IDs, if they leave no gap.
    """
    halos = halo._catalog
    particles = _dark_matter(halos, source, False)
    require_ids(particles.selection.record, particles.info.source.name)
    rows = _rows_near(particles, halo.position.to_value("Mpc"), radius)
    if len(rows) == 0:
        raise ValueError(
            f"No particle lies within {1000 * radius:.3g} kpc of {halo}. Raise radius."
        )
    ids, families = particles.identities()
    rows = rows[np.argsort(ids[rows])]
    first, last = int(ids.min()), int(ids.max())
    span = range(first, last + 1) if last - first + 1 == len(ids) else None
    return ids[rows], None if families is None else families[rows], _run_of(particles), span


def _warn_if_too_wide(shares: np.ndarray) -> None:
    """Take a region's sides in units of the box's."""
    if shares.max() > _WIDEST_FOR_MUSIC:
        mylog.warning(
            "This region is too large for MUSIC: it spans %.3g of the box along %s, and MUSIC "
            "refuses a refined grid that, with its padding, spans over half. Lower radius or "
            "factor, or choose a lighter halo or a larger box.",
            shares.max(),
            "xyz"[shares.argmax()],
        )


def lagrangian_region(
    halo: Halo, source: Any, initial: Any, radius: Any = "virial_radius", factor: float = 1
) -> LagrangianRegion:
    """Find where the dark matter about a halo lay in an earlier snapshot.

    It warns if the region spans over half of the box, which is more than MUSIC can refine.

    Parameters
    ----------
    halo : Halo
        Such as ``halos[0]``.
    source : path, yt dataset or Particles
        The snapshot in which it was found.
    initial : path, yt dataset or Particles
        The initial conditions, or another earlier snapshot of the same run.
    radius : str or length
        A column, or a length such as ``(2, "Mpc")``. All within it counts, member or not.
    factor : float
        Multiplies the radius.

    Returns
    -------
    LagrangianRegion
        In comoving Mpc/h, or in Mpc where there is no cosmology.

    Examples
    --------
    >>> region = lagrangian_region(halos[0], ds, "ics.hdf5", radius="r200c", factor=3)
    >>> region.save("points.txt")
    """
    if not isinstance(halo, Halo):
        raise TypeError(f"halo must be a Halo, such as halos[0], not {type(halo).__name__}.")
    halos = halo._catalog
    size = halo._radius_in_mpc(radius) * validators.number()("factor", factor)
    ids, families, run, span = _matter_about(halo, source, size)
    initial = _opened_like(halos, initial)
    particles = _with_ids(_dark_matter(halos, initial, True), initial, span)
    name, epoch, box = particles.info.source.name, particles.epoch, particles.box
    run.check_same(_run_of(particles), f"{halos.source_name} and {name}")
    if epoch.redshift < halos.redshift - 1e-6:
        raise ValueError(
            f"initial is at z = {epoch.redshift:g}, which is later than the halo, at z = "
            f"{halos.redshift:g}. Pass an earlier snapshot."
        )
    rows = find_rows(*particles.identities(), ids, families)
    if missing := np.count_nonzero(rows < 0):
        raise ValueError(
            f"{name} lacks {missing} of the {len(ids)} particles about the halo. Pass a whole "
            "snapshot of the same run."
        )
    position = _in_one_piece(wrap(particles.position[rows].astype(np.float64), box), period_of(box))
    low, high = position.min(axis=0), position.max(axis=0)
    if box is not None:
        _warn_if_too_wide((high - low) / box.size)
    (center,) = wrap((low + high)[None] / 2, box)
    length = particles.units.length
    registry = make_registry(epoch, length, None if box is None else box.size.max() * length)

    def lengths(values: np.ndarray) -> unyt_array:
        unit = "Mpc" if epoch.cosmology is None else "Mpccm/h"
        return unyt_array(values * length, "Mpc", registry=registry).to(unit)

    return LagrangianRegion(
        lengths(position + center - (low + high) / 2),
        lengths(center),
        lengths(high - low),
        ids,
        None if box is None else lengths(box.left_edge),
        None if box is None else lengths(box.size),
    )
