"""`assign_hosts`: which halos lie within which, as Rockstar's users mean it."""

from dataclasses import replace

import numpy as np
from unyt import Unit, dimensions
from yt.funcs import mylog

from .._kernels.core.points import PointSet
from .._kernels.core.threads import Threads
from .._kernels.spatial.enclosing_halos import enclosing_halos
from ..cosmology.box import period_of
from ..io.exports.quantities import column_for, numbers_of, require_three_dimensions, vectors_of
from ..model.halo_table import HOST_COLUMNS, HOST_RADIUS_KEY, Column, HaloTable
from ..properties.apertures import check_radius_name
from .catalog import Catalog


def _mass_column(table: HaloTable, radius: str) -> str:
    """Name the mass that goes with a radius: r200c has m200c, and Group_R_Crit200 has an M too."""
    for at, letter in enumerate(radius):
        if letter in "rR" and radius[at - 1 : at] in ("", "_"):
            name = f"{radius[:at]}{'m' if letter == 'r' else 'M'}{radius[at + 1 :]}"
            if name in table.columns:
                unit = Unit(table.columns[name].unit, registry=table.record.registry)
                if unit.dimensions == dimensions.mass:
                    return name
    return "particle_mass"


def assign_hosts(halos: Catalog, radius: str = "rvir") -> Catalog:
    """Find the heavier halos whose radius holds each halo's center.

    These are the hosts of Rockstar and Consistent Trees (Behroozi et al. 2013). They differ from
    ``parent_identifier`` and ``central_identifier``, which go by members.

    Parameters
    ----------
    halos : Catalog
        It is not changed. The centers are ``particle_position``.
    radius : str
        A column of lengths. Heavier is by that radius's mass, such as ``mvir`` for ``rvir``, or
        else by ``particle_mass``. A halo whose radius is NaN holds no other. Where the mass is
        NaN, ``particle_mass`` stands in. For Rockstar's catalogs ``rvir`` also names ``Rvir``.

    Returns
    -------
    Catalog
        With the columns ``pid`` and ``upid``, of shape (len(halos),): the rows of the lightest and
        of the heaviest such halo, or -1. A selection renumbers them, and gives -1 for a host that
        it leaves out.

    Examples
    --------
    >>> halos = assign_hosts(halos)
    >>> distinct = halos[halos["upid"] == -1]
    """
    if not isinstance(halos, Catalog):
        raise TypeError(f"halos must be a Catalog, not {type(halos).__name__}. Use load_catalog.")
    if not isinstance(radius, str):
        raise TypeError(f'radius must name a column, such as "rvir", not {radius!r}.')
    table = halos._table.with_whole_columns()
    record = table.record
    require_three_dimensions(record, "assign_hosts")
    radius = column_for(table, radius)
    units = {name: each.unit for name, each in table.top_rows().items()}
    check_radius_name(radius, units, record.registry, takes_lengths=False)
    if own := [x for x in HOST_COLUMNS if x in table.columns and x not in table.link_columns]:
        mylog.warning("assign_hosts replaces the catalog's own %s.", " and ".join(own))
    mass = numbers_of(table, _mass_column(table, radius), "Msun")
    mass = np.where(np.isnan(mass), numbers_of(table, "particle_mass", "Msun"), mass)
    centers = PointSet(vectors_of(table, "particle_position", "code_length"), period_of(record.box))
    hosts = enclosing_halos(centers, numbers_of(table, radius, "code_length"), mass, Threads(1))
    table = table.with_columns(dict(zip(HOST_COLUMNS, map(Column, hosts), strict=True)))
    options = {**record.options, HOST_RADIUS_KEY: radius}
    return Catalog(replace(table, record=replace(record, options=options)))
