"""The public calls that find halos, measure them, and take their profiles."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from unyt import unyt_array

from . import pipeline, regions
from .catalog import Catalog
from .catalog.early_snapshots import present_apertures, present_fields
from .catalog.inputs import as_catalog
from .catalog.measured_columns import add_matter_columns, check_request
from .catalog.snapshots import check_source, options_of
from .catalog.standard_columns import add_standard_columns
from .cosmology.units import has_unit
from .finders import FINDERS, check_options, get_finder
from .finders.base import Finder
from .io.catalogs.atomic_write import find_first_file
from .io.catalogs.format import read_files, read_header
from .io.catalogs.known_formats import catalog_files
from .io.fingerprint import checksum, require_same_call
from .io.snapshots.snapshot import Snapshot
from .io.sources import loaded, open_snapshot, open_source, read_source
from .model.distributed_table import DistributedTable
from .model.families import Family
from .model.fields import FAMILY, MASS, POSITION
from .model.halo_table import HaloTable
from .model.members import Members
from .model.particle_set import Matter, StoredSource
from .options import measuring, validators
from .options.options import Option, Options, context_for
from .options.shared import MEMORY_OPTIONS, SHARED_OPTIONS
from .parallel.gather_catalog import gather_if_small, share_out
from .parallel.mpi import current_communicator
from .properties import engine
from .properties.apertures import Shells, warn_of_centers
from .properties.locate import check_header, check_particles
from .properties.matter import COUNT, TOTAL_MASS
from .properties.plan import MATTER_PROPERTIES, user_property
from .properties.table import FULL_PROPERTIES, NUMBER, Property, Reduction
from .runtime.communicator import Communicator
from .runtime.context import RunContext

_MEASURING_OPTIONS = (
    *(each for each in SHARED_OPTIONS if each.name in ("apertures", "fields", "softening")),
    *MEMORY_OPTIONS,
    Option("properties", None, validators.one_of("all", "basic"), "add the standard columns"),
    Option("gather_columns", None, validators.boolean, "under MPI, copy all columns to each rank"),
)


class RadialProfiles(NamedTuple):
    """A row for each halo, and a column for each shell. Lengths are proper."""

    edges: unyt_array  #: shape (halos, shells + 1)
    radius: unyt_array  #: the geometric mean of each shell's edges; half the outer, from zero
    value: unyt_array
    count: np.ndarray  # type: ignore[assignment]  #: of particles or cells


class Profiles(NamedTuple):
    """Radial profiles: a row for each halo, and a column for each shell. Lengths are proper."""

    edges: unyt_array  #: shape (halos, shells + 1)
    radius: unyt_array  #: the geometric mean of each shell's edges; half the outer, from zero
    density: unyt_array
    enclosed_mass: unyt_array  #: within each shell's outer edge
    particle_number: np.ndarray


def _left_on_disk(halos: Any, options: Mapping[str, Any]) -> Any:
    """Under a limit on memory, open the path of one of our catalogs without reading its members."""
    if options.get("memory_limit") is None or not isinstance(halos, str | os.PathLike):
        return halos
    if Path(halos).is_dir() and catalog_files(Path(halos).iterdir()):
        return halos
    first = find_first_file(halos)
    return Catalog(read_files(first, is_lazy=True)) if read_header(first) else halos


def _as_table(value: Any, source: Any, options: Mapping[str, Any]) -> Any:
    """Open a Catalog, its path or its yt dataset. Any other value is left for its own check."""
    is_name = isinstance(value, str) and (value in FINDERS or not re.search(r"[./\\]", value))
    is_opened = isinstance(value, Catalog) or hasattr(value, "dataset_type")
    if is_opened or (isinstance(value, str | os.PathLike) and not is_name):
        return as_catalog(_left_on_disk(value, options), source=source)._table
    return value


def find_halos(source: Any, method: str, **options: Any) -> Catalog:
    """Find halos in a snapshot, in a part of one, in plain arrays or in a survey.

    Lengths and densities are unyt quantities or ``(value, "unit")`` pairs. Each method's own
    options are on its page of the manual; those below are shared.

    After ``yt.enable_parallelism()`` every rank must make this call, with the same arguments.

    Parameters
    ----------
    source : path, yt dataset, yt data container, Particles or Survey
        A path is opened by `load_snapshot`.
    method : str
        "fast_fof", "mitro", "so", "halo_optics", "cwt", "cwt2d", "subhalos" or "mitro_survey".
    ptype : str, particle filter or list of them, optional
        The dark matter by default.
    min_particles : int, default 20
        The fewest members that a halo may have, before and after unbinding. 15 for "cwt",
        5 for "cwt2d" and 10 for "mitro_survey".
    unbind : bool, "pairwise" or "spherical", default False
        Remove members that are not bound. True is "pairwise", except for "cwt", where it is
        "spherical" and the default. "subhalos" always unbinds.
    baryons : bool, default False
        Attach gas, stars and black holes to their nearest dark matter. True for "subhalos".
    softening : length, optional
        The Plummer softening. By default the run's own, or else a thirtieth of the mean spacing.
    hubble_flow : bool, default True
        Add the Hubble flow to the velocities when unbinding.
    properties : {"all", "basic"}, default "all"
        "basic" gives only the columns that need no potentials.
    apertures, fields : optional
        Add the columns that `measure` would.
    save_particles : bool, default True
        Keep the members' IDs, and the ordering of "halo_optics".
    gather_columns : bool, default True
        Under MPI, give every rank all columns. With False each rank keeps only its own halos, and
        reading a column, selecting halos and exporting are collective.
    memory_limit : size, optional
        Such as "8 GB", which is 8e9 bytes. The process grows by no more, since the work is done a
        region at a time, and the members stay on disk. For "fast_fof", "mitro" and "subhalos".
        With no limit, work that would not fit in memory is done in that way too.
    scratch_dir : path, optional
        The folder for that work's files, on a disk. By default the system's temporary folder.
    threads : int, optional
        All cores by default, or ``OMP_NUM_THREADS``. MPI ranks share out their machine's cores.
    progress : bool, default True
        Show progress bars for stages that take over a second.
    periodic, box_size, left_edge, cosmology, redshift : optional
        Override what the source reports.

    Returns
    -------
    Catalog
        Halos from the most massive down.

    Examples
    --------
    >>> halos = find_halos(ds, "mitro", overdensity="200c", unbind=True)
    >>> halos["particle_mass"].to("Msun/h")
    """
    comm = current_communicator()
    with comm.together():
        return Catalog(run_finder(source, get_finder(method), options, comm))


def run_finder(
    source: Any, finder: Finder, options: Mapping[str, Any], comm: Communicator, last: Any = None
) -> HaloTable:
    """Check a user's options and source, and make a table. Collective.

    In a series, `last` is a function that returns its last source.
    """
    options = {
        x: _as_table(y, source, options) if x in finder.catalog_options else y
        for x, y in options.items()
    }
    checked = check_options(finder, options)
    source = source if finder.is_for_surveys else loaded(source)
    require_same_call(source, finder.name, options, comm)
    regions.require_one_process(checked, comm)
    with regions.each_message_once():
        return _find(source, finder, checked, last, context_for(checked, comm))


def _find(
    source: Any, finder: Finder, checked: Options, last: Any, context: RunContext
) -> HaloTable:
    """Find and measure halos: a region at a time, where one process could not hold them all."""
    if finder.is_for_surveys:
        return pipeline.run(source, finder, checked, context, None)
    measures = any([checked["apertures"], checked["fields"]])
    may_divide = context.comm.size == 1 and finder.works_in_regions(checked)
    if not (measures or may_divide):
        return pipeline.run(source, finder, checked, context, None)
    snapshot = open_snapshot(source, checked, context)
    if last and checked["fields"]:
        checked.values["fields"] = present_fields(
            snapshot,
            checked["fields"],
            lambda: open_snapshot(last(), checked, context_for(checked, context.comm)),
        )
    if measures:
        coming = [*finder.properties_for(checked), *MATTER_PROPERTIES * checked["baryons"]]
        check_request(snapshot, finder, checked, {}, coming)
        for each in (checked["fields"] or {}).items():
            user_property(snapshot, *each)  # refuses a weight of other particles, before the search
    if may_divide:
        load = regions.Load.of_search(open_source(snapshot, checked, context), finder, checked)
        work = partial(_find, source, finder, checked, last)
        if (table := regions.in_regions(work, snapshot, load, checked)) is not None:
            return table
    table = pipeline.run(source, finder, checked, context, snapshot)
    if last and checked["apertures"]:
        checked.values["apertures"] = present_apertures(table, checked["apertures"])
    if not (checked["apertures"] or checked["fields"]):
        return table
    return add_matter_columns(table, snapshot, checked, context, is_fresh=True)


def _open(
    function: str,
    source: Any,
    table: HaloTable,
    given: Mapping[str, Any],
    comm: Communicator,
    request: Any = None,
    own: Sequence[Option] = (),
) -> tuple[Snapshot, Options, RunContext]:
    """Check the options, and open the snapshot of some halos as far as its header."""
    if isinstance(table, DistributedTable) and table.comm is not comm:
        raise ValueError(
            f"These halos are distributed over other ranks than those that call {function}. Call "
            "it where they were found, or pass the saved catalog."
        )
    if "ptype" in given:
        raise TypeError(f"{function} takes no ptype, since a field's name says whose it is.")
    options = options_of(table.record, function, given, own)
    context = context_for(options, comm)
    if comm.size > 1:
        if not isinstance(table, DistributedTable):
            columns = checksum([each.values for each in table.columns.values()])
        else:
            columns = str(table.columns.checksum)
        call = {**given, "request": request, "halos": f"{table}, {columns}"}
        require_same_call(source, function, call, comm, function)
    snapshot = open_snapshot(source, options, context)
    check_header(table.record, snapshot.reported, snapshot.source_id, given)
    return snapshot, options, context


def measure(
    source: Any, halos: Any, apertures: Any = (), fields: Any = None, **options: Any
) -> Catalog:
    """Measure the dark matter, gas, stars and black holes of every halo, and any of yt's fields.

    Each field is read once, however many halos there are. Under MPI every rank must make this
    call, with the same arguments.

    Parameters
    ----------
    source : path, yt dataset, yt data container or Particles
        The snapshot in which the halos were found. A container stands for its whole dataset.
    halos : Catalog, its path, its yt dataset or a HaloCatalog
    apertures : radius column or length, a list of them, or a dict of them by name
        Each counts all that lies in a sphere about `potential_minimum`, or about
        `particle_position` if the catalog has none. A gas cell counts by its center. The
        aperture's name is each column's suffix, as in "gas_mass_r500c" and
        "stellar_mass_30kpc". Columns with no suffix are over the members.
    fields : dict, optional
        By the new column's name: ``(field, "sum")``, ``(field, "min")``, ``(field, "max")`` or
        ``(field, "mean", weight)``.
    **options
        ``properties="all"`` first adds the standard columns that the catalog lacks, such as `m200c`
        and `vmax`, so that an aperture may name them. A catalog with no members gets those that
        need none. Their softening is the catalog's, unless that option is given too.
        threads, progress, memory_limit and scratch_dir are as in `find_halos`. So are periodic,
        box_size, left_edge, cosmology, redshift and gather_columns, which default to the catalog's.

    Returns
    -------
    Catalog
        The same halos with more columns. `halos` is not changed.

    Examples
    --------
    >>> halos = measure(ds, halos, ["r200c", (30, "kpc")])
    >>> halos["stellar_mass_30kpc"] / halos["m200c"]
    """
    comm = current_communicator()
    with comm.together(), regions.each_message_once():
        source = loaded(source)
        halos = as_catalog(_left_on_disk(halos, options), source=source)
        table, given = halos._table, {"apertures": apertures, "fields": fields, **options}
        snapshot, checked, context = _open(
            "measure", source, table, given, comm, None, _MEASURING_OPTIONS
        )
        regions.require_one_process(checked, comm)
        wants_all = checked["properties"] == "all"
        if checked["softening"] is not None and not wants_all:
            raise ValueError('softening is for the standard columns. Pass properties="all" too.')
        units = {name: each.unit for name, each in table.top_rows().items()}
        check_request(snapshot, halos._finder, checked, units, FULL_PROPERTIES * wants_all)
        work = partial(_measure, source, halos, checked)
        if comm.size == 1 and table.comm.size == 1:
            load = regions.Load.of_measuring(table, wants_all)
            if (measured := regions.in_regions(work, snapshot, load, checked)) is not None:
                return Catalog(measured)
        return Catalog(work(context, snapshot))


def _measure(
    source: Any,
    halos: Catalog,
    checked: Options,
    context: RunContext,
    snapshot: Snapshot | None = None,
) -> HaloTable:
    """Do the work of `measure`, once the request has been checked. Collective."""
    table, comm, gathers = halos._table, context.comm, checked["gather_columns"]
    snapshot = snapshot or open_snapshot(source, checked, context)
    check_particles(table, snapshot, context)
    if checked["properties"] == "all":
        table = add_standard_columns(table, source, snapshot, halos._finder, checked, context)
    if gathers is False and comm.size > 1 and not isinstance(table, DistributedTable):
        table = share_out(table, comm)
    table = add_matter_columns(table, snapshot, checked, context, is_fresh=False)
    return gather_if_small(table) if gathers and comm.size > 1 else table


def _middles_of(edges: np.ndarray) -> np.ndarray:
    """Return a radius for each shell of some edges, shape (g, s + 1)."""
    return np.where(edges[:, :-1] > 0, np.sqrt(edges[:, :-1] * edges[:, 1:]), edges[:, 1:] / 2)


def radial_profiles(
    source: Any,
    halos: Any,
    field: Any,
    weight: Any = None,
    bins: Any = 20,
    scale: Any = "r200c",
    **options: Any,
) -> RadialProfiles:
    """Sum a field in spherical shells about every halo, or average it with a weight.

    Shells count members and others alike, and are centered as the apertures of `measure` are.
    A shell includes its inner edge. Under MPI every rank must make this call.

    Parameters
    ----------
    source : path, yt dataset, yt data container or Particles
        The snapshot in which the halos were found.
    halos : Catalog, its path, its yt dataset or a HaloCatalog
    field, weight : yt fields
        Such as ``("gas", "temperature")`` and ``("gas", "mass")``, of the same particles or cells.
    bins : int, numbers or lengths
        The number of shells: a ball out to 0.02 `scale`, and then even steps in log radius out to
        `scale`. Or their edges, shape (shells + 1,): in units of `scale`, or as lengths.
    scale : radius column or length
    **options
        As for `measure`.

    Returns
    -------
    RadialProfiles
        edges and radius in kpc, value in the field's unit, and count. An empty shell's sum is 0
        and its mean NaN. A halo whose `scale` is NaN has NaN, and counts of 0.
    """
    comm = current_communicator()
    with comm.together():
        source = loaded(source)
        table, bins = as_catalog(halos, source=source)._table, validators.as_native("bins", bins)
        entry = [measuring.field_name("field", field), "sum" if weight is None else "mean"]
        entry += [] if weight is None else [measuring.field_name("weight", weight)]
        if not (has_lengths := measuring.are_lengths(bins)):
            bins, scale = measuring.scaled_edges(bins), measuring.radius("scale", scale)
        elif scale is not None and not (isinstance(scale, str) and scale == "r200c"):
            raise ValueError("The edges in bins are lengths, so they take no scale.")
        request = [entry, bins, scale]
        snapshot, _, context = _open("radial_profiles", source, table, options, comm, request)
        metadata, registry = snapshot.metadata, table.record.registry
        if has_lengths:
            bins, scale = measuring.rising_edges(metadata.units.to_length(bins, "bins")), None
        shells = Shells(bins, scale, about=scale)
        kpc = shells.edges_of(table, metadata) * (1000 * metadata.units.length)
        for each in entry[::2]:
            snapshot.check_field(each)
        value = user_property(snapshot, "value", entry)
        counting = Reduction("count", lambda chunk: 1.0 - np.isnan(chunk[value.fields[0]]))
        check_particles(table, snapshot, context)
        warn_of_centers(table)
        requests: engine.Requests = {shells: [value, replace(value, name="count", how=counting)]}
        columns = engine.whole_columns(table, engine.measure(table, snapshot, requests, context))
        return RadialProfiles(
            unyt_array(kpc, "kpc", registry=registry),
            unyt_array(_middles_of(kpc), "kpc", registry=registry),
            unyt_array(columns["value"].values, value.unit, registry=registry),
            columns["count"].values,
        )


def density_profiles(
    source: Any,
    halos: Any,
    rows: Any = None,
    *,
    bins: Any = 20,
    all_matter: bool = False,
    **options: Any,
) -> Profiles:
    """Measure density in spherical shells about halos, counting members and others alike.

    Parameters
    ----------
    source : path, yt dataset, yt data container or Particles
        The snapshot in which the halos were found.
    halos : Catalog, its yt dataset or a HaloCatalog
        Shells are centered on its `potential_minimum`, or on `particle_position` if it has none.
    rows : int, sequence of int or boolean mask, optional
        Which halos; all by default.
    bins : int, or lengths of shape (shells + 1,)
        The number of shells, evenly spaced in log radius from 0.02 to 1 `virial_radius`,
        or their edges.
    all_matter : bool
        Count every particle type and gas cells, rather than only the selected particles.
    **options
        ptype, threads and progress, as in `find_halos`. So are periodic, box_size, left_edge,
        cosmology and redshift, which default to the catalog's.

    Returns
    -------
    Profiles
        edges and radius in kpc, density in Msun/kpc**3, enclosed_mass in Msun, and
        particle_number. Each has a row for each chosen halo.
    """
    source = loaded(source)
    halos = as_catalog(halos, rows is not None, source)
    measuring.check_shell_bins(bins)
    validators.boolean("all_matter", all_matter)
    chosen, order = np.unique(halos._rows(rows), return_inverse=True)
    checked = options_of(halos._table.record, "density_profiles", options)
    context = context_for(checked)
    snapshot = check_source(halos._table, source, options, context)
    table = halos._table.with_whole_columns().with_members(lambda x: Members(x.sizes))
    table, units = table.take(chosen, context.threads), snapshot.metadata.units
    # The ball inside the first edge counts only towards the enclosed mass.
    if has_unit(bins):
        shells = Shells(np.append(0, units.to_length(bins, "bins")), None)
    else:
        steps = np.geomspace(measuring.INNERMOST, 1, int(bins) + 1)
        shells = Shells(np.append(0, steps), "virial_radius")
    edges = shells.edges_of(table, snapshot.metadata)[order, 1:]
    warn_of_centers(table)
    if isinstance(snapshot, StoredSource):
        snapshot.postpone_velocities()  # no shell needs them, so they are never read
    particles = read_source(snapshot, checked, context)
    matter = [Matter(particles.position, particles.mass, False)]
    if all_matter:  # no density is too low for a shell, so all of the box's matter is in reach
        matter = particles.surroundings(particles, np.finfo(float).tiny ** 0.5)
    chunks = (
        {POSITION: x, MASS: mass, FAMILY: Family.UNKNOWN.repeat(len(x))} for x, mass, _ in matter
    )
    sums = [Property("mass", "Msun", "", TOTAL_MASS), Property("count", NUMBER, "", COUNT)]
    columns = engine.measure(table, snapshot, {shells: sums}, context, in_memory=chunks)
    masses = unyt_array(columns["mass"].values[order], "Msun", registry=units.registry)
    cubes = units.from_length(edges) ** 3
    return Profiles(
        edges=units.from_length(edges),
        radius=units.from_length(_middles_of(edges)),
        density=masses[:, 1:] / (4 / 3 * np.pi * (cubes[:, 1:] - cubes[:, :-1])),
        enclosed_mass=masses.cumsum(axis=1)[:, 1:],
        particle_number=columns["count"].values[order, 1:],
    )
