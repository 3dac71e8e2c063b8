"""The public calls that find halos."""

import os
import re
from collections.abc import Mapping
from typing import Any

from . import pipeline
from .catalog import Catalog, load_catalog
from .finders import FINDERS, check_options, get_finder
from .finders.base import Finder
from .io.fingerprint import require_same_call
from .io.sources import loaded, open_snapshot
from .measuring.columns import check_before_finding, measure_columns
from .model.halo_table import HaloTable
from .options.options import context_for
from .parallel.mpi import current_communicator
from .runtime.communicator import Communicator


def _as_table(value: Any) -> Any:
    """Open a Catalog, its path or its yt dataset. Any other value is left for its own check."""
    path = value.filename if getattr(value, "dataset_type", "") == "ythalocatalog" else value
    is_name = isinstance(path, str) and (path in FINDERS or not re.search(r"[./\\]", path))
    if isinstance(path, str | os.PathLike) and not is_name:
        value = load_catalog(path)
    return value._table if isinstance(value, Catalog) else value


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
        finder = get_finder(method)
        options |= {
            name: _as_table(options[name]) for name in finder.catalog_options if name in options
        }
        return Catalog(run_finder(source, finder, options, comm))


def run_finder(
    source: Any, finder: Finder, options: Mapping[str, Any], comm: Communicator
) -> HaloTable:
    """Check a user's options and source, and make a table. Collective."""
    checked = check_options(finder, options)
    source = source if finder.is_for_surveys else loaded(source)
    require_same_call(source, finder.name, options, comm)
    if finder.is_for_surveys or not any([checked["apertures"], checked["fields"]]):
        return pipeline.run(source, finder, checked, comm)
    context = context_for(checked, comm)
    reader = open_snapshot(source, checked, context)
    check_before_finding(reader, finder, checked)
    halos = Catalog(pipeline.run(source, finder, checked, comm))
    return measure_columns(reader, halos, checked, context, is_fresh=True)
