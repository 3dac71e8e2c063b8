"""A catalog as halotools takes one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.halo_table import HOST_COLUMNS, HaloTable
from ...runtime.optional_imports import import_extra
from .quantities import (
    CENTER,
    MOMENTUM,
    MOTION,
    ComovingBox,
    filled,
    hosts_of,
    measured,
    particle_mass_of,
    warn_of_fills,
)

# halotools has the names and the units of Consistent Trees, but its radii are in Mpc/h.
_NAMES = {
    **dict(zip(("x", "y", "z", "vx", "vy", "vz"), CENTER + MOTION, strict=True)),
    **dict(zip(("jx", "jy", "jz"), MOMENTUM, strict=True)),
    **{"mvir": "mvir", "m200b": "m200m", "m200c": "m200c", "m500c": "m500c", "vmax": "vmax"},
    **{"rvir": "rvir", "rs": "scale_radius", "vrms": "velocity_dispersion", "spin": "spin_peebles"},
}
_OF_TREES = {"mpeak": "peak_mvir", "vpeak": "peak_vmax"}


def halotools_arguments(table: HaloTable, others: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of a catalog. `others` are all columns, in comoving units over h."""
    if len(table) < 2:
        raise ValueError(f"halotools needs two halos or more, and this catalog has {len(table)}.")
    frame, epoch = ComovingBox.around([table.record]), table.record.epoch
    if not frame.box.periodic.all():
        frame.warn_unless_periodic_cube()
    warn_of_fills([values := measured(table, frame)], _NAMES.values())
    values, rows = filled(values, epoch), np.arange(len(table))
    if set(HOST_COLUMNS) <= set(table.link_columns):
        pid, upid = (table.columns[name].values.copy() for name in HOST_COLUMNS)
    else:
        pid, upid = hosts_of(values, frame)
    hosts = np.where(upid < 0, rows, upid)
    of_trees = table.record.tree_columns
    columns = {name: np.asarray(each) for name, each in others.items()}
    columns |= {theirs: columns[ours] for theirs, ours in _OF_TREES.items() if ours in of_trees}
    columns |= {theirs: values[ours] for theirs, ours in _NAMES.items()}
    columns |= {name: columns[name] / 1000 for name in ("rvir", "rs")}
    columns |= {"id": rows, "pid": pid, "upid": upid, "hostid": hosts}
    columns["nfw_conc"] = values["rvir"] / np.maximum(values["scale_radius"], np.finfo(float).tiny)
    columns["mvir_host_halo"] = values["mvir"][hosts]
    return {f"halo_{name}": each for name, each in columns.items()} | {
        "Lbox": frame.box.size,
        "particle_mass": particle_mass_of(table),
        "redshift": float(epoch.redshift),
        "simname": table.record.source_name,
        "halo_finder": table.record.method,
    }


def halotools_catalog(arguments: dict[str, Any]) -> Any:
    """Make a `UserSuppliedHaloCatalog`."""
    module = import_extra("halotools.sim_manager", "halotools", "to_halotools")
    return module.UserSuppliedHaloCatalog(**arguments)
