"""Reduce a snapshot's fields for every halo: over members, in apertures and in shells."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from unyt import unyt_array

from ..catalog import Catalog
from ..catalog.inputs import as_catalog
from ..cosmology.box import period_of
from ..cosmology.units import has_unit
from ..io.fingerprint import checksum, require_same_call
from ..io.snapshots.snapshot import Snapshot
from ..io.sources import loaded, open_snapshot
from ..measuring.batches import batches
from ..measuring.columns import check_request, measure_columns, warn_of_centers
from ..measuring.member_lookup import MemberLookup
from ..measuring.plan import user_field
from ..measuring.snapshot import check_header, overrides_of
from ..measuring.spheres import centers_for, check_width, radii_for
from ..measuring.tally import Tally
from ..model.distributed_table import DistributedTable
from ..options import measuring, validators
from ..options.options import Options, context_for
from ..options.shared import SHARED_OPTIONS, reading_options
from ..parallel.gather_catalog import gather_if_small, share_out
from ..parallel.mpi import current_communicator
from ..properties.apertures import Reduction
from ..runtime.communicator import Communicator
from ..runtime.context import RunContext
from .profiles import INNERMOST, check_edges, middles_of

_MEASURING_OPTIONS = [each for each in SHARED_OPTIONS if each.name in ("apertures", "fields")]


class RadialProfiles(NamedTuple):
    """A row for each halo, and a column for each shell. Lengths are proper."""

    edges: unyt_array  #: shape (halos, shells + 1)
    radius: unyt_array  #: the geometric mean of each shell's edges; half the outer, from zero
    value: unyt_array
    count: np.ndarray  # type: ignore[assignment]  #: of particles or cells


def _open(
    function: str,
    source: Any,
    halos: Catalog,
    given: Mapping[str, Any],
    comm: Communicator,
    request: Any = None,
) -> tuple[Snapshot, Options, RunContext]:
    """Check the options, and open the snapshot of some halos as far as its header."""
    if halos._is_of_a_survey:
        raise ValueError(f"A survey's catalog has no snapshot, so {function} has nothing to read.")
    if isinstance(halos._table, DistributedTable) and halos._table.comm is not comm:
        raise ValueError(
            f"These halos are spread over other ranks than those that call {function}. Call it "
            "where they were found, or pass the saved catalog."
        )
    if "ptype" in given:
        raise TypeError(f"{function} takes no ptype, since a field's name says whose it is.")
    table, own = halos._table, _MEASURING_OPTIONS if request is None else ()
    options = reading_options(function, {**overrides_of(table.record), **given}, own)
    source, context = loaded(source), context_for(options, comm)
    if comm.size > 1:
        if not isinstance(table, DistributedTable):
            columns = checksum([each.values for each in table.columns.values()])
        else:
            columns = str(table.columns.checksum)
        call = {**given, "request": request, "halos": f"{table}, {columns}"}
        require_same_call(source, function, call, comm, function)
    reader = open_snapshot(source, options, context)
    check_header(reader, table, given)
    return reader, options, context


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
        aperture's name ends each column's, as in "gas_mass_r500c" and "stellar_mass_30kpc".
        Columns with no ending are over the members.
    fields : dict, optional
        By the new column's name: ``(field, "sum")``, ``(field, "min")``, ``(field, "max")`` or
        ``(field, "mean", weight)``.
    **options
        threads and progress, as in `find_halos`. So are periodic, box_size, left_edge, cosmology
        and redshift, which default to the catalog's. So does gather_columns.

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
    with comm.together():
        gathers = options.pop("gather_columns", None)
        gathers = gathers if gathers is None else validators.boolean("gather_columns", gathers)
        halos, given = as_catalog(halos), {"apertures": apertures, "fields": fields, **options}
        reader, checked, context = _open("measure", source, halos, given, comm)
        for radius in (checked["apertures"] or {}).values():  # before yt builds its index
            radii_for(halos._table.own_part(), radius, reader.metadata)
        check_request(reader, halos._finder, checked)
        if gathers is False and comm.size > 1 and not isinstance(halos._table, DistributedTable):
            halos = Catalog(share_out(halos._table, comm))
        table = measure_columns(reader, halos, checked, context, is_fresh=False)
        return Catalog(gather_if_small(table) if gathers and comm.size > 1 else table)


def are_lengths(bins: Any) -> bool:
    """Tell edges that are lengths from a count, and from multiples of a scale."""
    return has_unit(bins) and not validators.is_dimensionless(bins)


def _scaled_edges(bins: Any) -> np.ndarray:
    """Return the edges of shells in units of the scale."""
    if np.ndim(bins) == 0:
        count = validators.bin_count("bins", bins, "kpc")
        return np.append(0, np.geomspace(1, INNERMOST, count)[::-1])
    edges = np.asarray(bins)
    if edges.dtype.kind not in "fiu":
        raise TypeError(f"bins must be a number of shells, or their edges, not {bins!r}.")
    check_edges(edges)
    return edges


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
        halos, bins = as_catalog(halos), validators.as_native("bins", bins)
        entry = [measuring.field_name("field", field), "sum" if weight is None else "mean"]
        entry += [] if weight is None else [measuring.field_name("weight", weight)]
        if not (has_lengths := are_lengths(bins)):
            bins, scale = _scaled_edges(bins), measuring.radius("scale", scale)
        elif scale is not None and not (isinstance(scale, str) and scale == "r200c"):
            raise ValueError("The edges in bins are lengths, so they take no scale.")
        request = [entry, bins, scale]
        reader, _, context = _open("radial_profiles", source, halos, options, comm, request)
        table, metadata = halos._table, reader.metadata
        if has_lengths:
            check_edges(edges := np.asarray(metadata.units.to_length(bins, "bins")))
            edges = np.tile(edges, (len(table), 1))
        else:
            edges = np.outer(radii_for(table, scale, metadata), bins)
        check_width(edges, "The outer shell", metadata)
        for each in entry[::2]:
            reader.check_field(each)
        wanted = user_field(reader, "value", entry)
        MemberLookup(halos, reader, context).check_snapshot()
        warn_of_centers(table)

        centers = centers_for(table, scale, metadata)
        tally = Tally(centers, edges, period_of(metadata.box), context.threads, comm)
        counting = Reduction(
            "count", lambda sample: 1.0 - np.isnan(wanted.reduction.values(sample))
        )
        for carrier in wanted.carriers:
            with context.stage(f"Measuring {carrier}"), context.own_progress() as report:
                chunks = reader.chunks(
                    [reader.types[carrier]], wanted.inputs.values(), report=report
                )
                for chunk in batches(chunks, len(table)):
                    sample = {**chunk, **{key: chunk[x] for key, x in wanted.inputs.items()}}
                    tally.add(sample, {"value": wanted.reduction, "count": counting})
        values, registry = tally.result("value", entry[1]), table.record.registry
        kpc = unyt_array(edges * (1000 * metadata.units.length), "kpc", registry=registry)
        return RadialProfiles(
            kpc,
            unyt_array(middles_of(kpc.d), kpc.units),
            unyt_array(values, wanted.unit, registry=registry),
            tally.result("count", "count"),
        )
