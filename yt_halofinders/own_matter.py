"""Each halo's own particles: to loop over, and as star formation histories."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from unyt import Unit, unyt_array

from .api import open_for
from .catalog import Catalog, Halo
from .catalog.inputs import as_catalog
from .catalog.requests import check_aperture
from .catalog.snapshots import check_source, options_of
from .cosmology.units import Kind, has_unit, read_quantity
from .io.snapshots.snapshot import Snapshot
from .io.sources import loaded
from .model.families import Family, family_named
from .model.fields import AGE, BIRTH_MASS, FIELDS, IDS, MASS, POSITION, VELOCITY, FieldRef
from .model.halo_table import HaloTable
from .options import measuring, validators
from .options.aperture import Aperture, one_aperture
from .options.options import context_for
from .parallel.mpi import current_communicator
from .properties import engine
from .properties.apertures import PlacedAperture, warn_of_centers
from .properties.contents import Contents, time_of
from .properties.locate import check_particles
from .properties.member_lookup import CatalogMembers
from .properties.plan import Omissions, known_of, member_obstacle, possible_properties
from .properties.stars import mass_at_birth
from .properties.table import NUMBER, Property
from .runtime.context import RunContext

_TIME = Kind("time", "Gyr")
_ALWAYS = POSITION, VELOCITY, MASS


class StarFormationHistories(NamedTuple):
    """Times are ages of the universe, or the times of a run with no cosmology."""

    edges: unyt_array  #: shape (bins + 1,)
    time: unyt_array  #: the middle of each bin, shape (bins,)
    rate: unyt_array  #: shape (halos, bins)


def _placed(
    table: HaloTable, snapshot: Snapshot, wanted: Property, aperture: Aperture | None
) -> PlacedAperture:
    """Return the aperture, if the snapshot and the catalog can give some matter in it."""
    if not possible_properties(snapshot, omissions := Omissions(), [wanted]):
        raise ValueError(f"{wanted.name} has nothing to work on: {omissions.reasons[0]}.")
    counts_members = aperture is None or aperture.members
    if counts_members and (reason := member_obstacle(wanted, table, snapshot)):
        raise ValueError(f"{wanted.name} cannot find the members: {reason}.")
    if aperture is not None:
        warn_of_centers(table)
    return PlacedAperture("", aperture, CatalogMembers() if counts_members else None)


def _require_unique_ids(placed: PlacedAperture, context: RunContext) -> None:
    if isinstance(placed.members, CatalogMembers):
        placed.members.require_unique_ids(context)


def _field_of(snapshot: Snapshot, family: Family, name: Any) -> str | FieldRef:
    """Find a field of one family: by this package's name for it, or else by yt's."""
    if isinstance(name, str) and name in known_of(snapshot, family):
        return name
    is_bare = isinstance(name, str) and snapshot.has_types
    ref = snapshot.field_ref((family.label, name) if is_bare else name)
    types = [each.name for each in snapshot.types_of(family)]
    if ref.only not in (None, family) or not any(each in ref.keys for each in types):
        raise ValueError(
            f"{name} is not a field of the stored {family.label}. Write it as "
            f"{(family.label, name[-1])}."
        )
    return ref


def gathered(
    function: str,
    source: Any,
    halos: Catalog,
    family: Any,
    fields: Any,
    aperture: Any,
    options: Mapping[str, Any],
) -> tuple[Contents, dict[Any, Any]]:
    """Read on this rank alone what halos hold of a family. Also return its fields' keys by name."""
    family, aperture = family_named(family), one_aperture("aperture", aperture)
    is_one = not isinstance(fields, list | tuple) or validators.is_typed_field(fields)
    names = [measuring.field_name("Each of fields", x) for x in ([fields] if is_one else fields)]
    context = context_for(options_of(halos._table.record, function, options))
    table = halos._table.gathered()
    snapshot = check_source(table, loaded(source), options, context)
    check_aperture(table, snapshot, aperture)
    wanted = Property(function, NUMBER, "", family=family)
    placed = _placed(table, snapshot, wanted, aperture)
    keys = {name: _field_of(snapshot, family, name) for name in names if name not in _ALWAYS}
    wanted = Property(function, NUMBER, "", family=family, optional=(VELOCITY, *keys.values()))
    contents = engine.gather(table, snapshot, placed, wanted, context)
    _require_unique_ids(placed, context)
    return contents, keys


def particles_of(
    halos: Catalog, contents: Contents, keys: Mapping[Any, Any]
) -> Iterator[tuple[Halo, dict[Any, Any]]]:
    """Yield each halo with its arrays, which are parts of those made for a batch of halos."""
    chunk, frames, registry = contents.chunk, contents.geometry.frames, halos._table.record.registry
    assert frames is not None
    labels = {name: (FIELDS[x] if isinstance(x, str) else x).unit for name, x in keys.items()}
    labels = {POSITION: "kpc", VELOCITY: "km/s", MASS: "Msun"} | labels
    units = {name: Unit(each, registry=registry) for name, each in labels.items()}
    for first, groups in contents.batches():
        owners, rows = np.repeat(first + np.arange(len(groups)), groups.sizes), groups.rows
        moving = chunk[VELOCITY].take(rows, 0) - frames[:, :3].take(owners, 0)
        arrays = {POSITION: contents.offsets(owners, rows), VELOCITY: moving * contents.km_per_s}
        arrays |= {name: chunk[key].take(rows) for name, key in {MASS: MASS, **keys}.items()}
        ends = groups.offsets.tolist()
        for at in range(len(groups)):
            part = slice(ends[at], ends[at + 1])
            data = {
                name: x[part] if name == IDS else unyt_array(x[part], units[name])
                for name, x in arrays.items()
            }
            yield Halo(halos, first + at), data


def iter_particles(
    source: Any, halos: Any, family: str, fields: Any = (), aperture: Any = None, **options: Any
) -> Iterator[tuple[Halo, dict[Any, Any]]]:
    """Loop over halos with their particles or cells, to compute a property of your own.

    The snapshot is read once, before the first halo is given. Under MPI each rank reads by itself
    for the halos that it passes, so give each rank its own, as in ``halos[rank::size]``.

    Parameters
    ----------
    source : path, yt dataset, yt data container or Particles
        The snapshot in which the halos were found.
    halos : Catalog, its path, its yt dataset or a HaloCatalog
    family : {"dark_matter", "gas", "stars", "black_holes"}
    fields : list of fields
        yt's fields of that family, such as ``("gas", "density")``. "temperature", "metallicity",
        "age", "birth_mass", "formation_rate" and "ids" mean the same for every code.
    aperture : radius column, length or Aperture, optional
        By default, the members.
    **options
        As for `density_profiles`.

    Yields
    ------
    halo : Halo
    data : dict
        "position", shape (n, 3), is in kpc from the center of the apertures, across periodic
        edges. "velocity", shape (n, 3), is in km/s about `particle_velocity`, with no Hubble flow.
        "mass" is in Msun. Each field has shape (n,), under the name that you gave.

    Examples
    --------
    >>> for halo, stars in iter_particles(ds, subs, "stars", ["age"]):
    ...     young = stars["mass"][stars["age"].to_value("Gyr") < 1].sum()
    """
    source = loaded(source)
    halos = as_catalog(halos, source=source)
    found = gathered("iter_particles", source, halos, family, fields, aperture, options)
    return particles_of(halos, *found)


def _time_edges(bins: Any, table: HaloTable, now: float) -> np.ndarray:
    if has_unit(bins):
        numbers, size = read_quantity(bins, _TIME, table.record.registry, "bins")
        edges = np.asarray(numbers * size)
        if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise ValueError("bins must be a number of bins, or two or more times that rise.")
        return edges
    count = validators.bin_count("bins", bins, "Gyr")
    if not now > 0:
        raise ValueError('This snapshot is at time 0. Give the edges, as in bins=(edges, "Gyr").')
    return np.linspace(0, now, count + 1)


def _mass_formed(edges: np.ndarray, now: float, stars: Contents) -> np.ndarray:
    """Return the mass born in each bin of time, shape (g, bins)."""
    count, births = len(edges) - 1, now - np.maximum(stars.chunk[AGE], 0)
    mass = np.where((births >= edges[0]) & (births <= edges[-1]), mass_at_birth(stars.chunk), 0)
    places = np.clip(np.searchsorted(edges, births, "right") - 1, 0, count - 1)
    formed = np.zeros((len(stars.geometry.centers), count))
    for first, groups in stars.batches():
        cells = np.repeat(count * np.arange(len(groups)), groups.sizes) + places[groups.rows]
        sums = np.bincount(cells, mass[groups.rows], count * len(groups))
        formed[first : first + len(groups)] = sums.reshape(-1, count)
    return formed


def star_formation_histories(
    source: Any, halos: Any, bins: Any = 50, aperture: Any = None, **options: Any
) -> StarFormationHistories:
    """Bin the stars that each halo now holds by their times of birth.

    A star counts with its mass at birth where that is stored, and else with its present mass.
    Under MPI every rank must make this call.

    Parameters
    ----------
    source : path, yt dataset, yt data container or Particles
        The snapshot in which the halos were found.
    halos : Catalog, its path, its yt dataset or a HaloCatalog
    bins : int, or times of shape (bins + 1,)
        The number of equal bins from time 0 to the snapshot's, or their edges.
    aperture : radius column, length or Aperture, optional
        By default, the members.
    **options
        As for `radial_profiles`.

    Returns
    -------
    StarFormationHistories
        edges and time in Gyr, and rate in Msun/yr with a row for each halo.
    """
    comm, name = current_communicator(), "star_formation_histories"
    with comm.together():
        source = loaded(source)
        table, bins = as_catalog(halos, source=source)._table, validators.as_native("bins", bins)
        aperture = one_aperture("aperture", aperture)
        snapshot, _, context = open_for(name, source, table, options, comm, [bins, aperture])
        edges = _time_edges(bins, table, now := time_of(snapshot))
        check_aperture(table, snapshot, aperture)
        how = partial(_mass_formed, edges, now)
        formed = Property(
            name, "Msun", "", how, fields=(AGE,), optional=(BIRTH_MASS,), family=Family.STARS
        )
        placed = _placed(table, snapshot, formed, aperture)
        check_particles(table, snapshot, context)
        columns = engine.measure(table, snapshot, {placed: [formed]}, context)
        _require_unique_ids(placed, context)
        if name not in columns:
            raise ValueError(f"The stars of {snapshot.source_id.name} have no usable birth times.")
        rate = engine.whole_columns(table, columns)[name].values / (1e9 * np.diff(edges))
        with_unit = partial(unyt_array, registry=table.record.registry)
        middles = (edges[1:] + edges[:-1]) / 2
        return StarFormationHistories(
            with_unit(edges, "Gyr"), with_unit(middles, "Gyr"), with_unit(rate, "Msun/yr")
        )
