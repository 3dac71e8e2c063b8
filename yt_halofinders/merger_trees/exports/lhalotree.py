"""The binary trees of LHaloTree (Springel et al. 2005), which semi-analytic models read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...io.exports.quantities import CENTER, MOMENTUM, MOTION
from ...io.exports.rockstar import cosmology_of
from ...io.exports.staging import staged
from ...io.exports.text_rows import write_text
from ...model.halo_table import HaloTable
from .nodes import Nodes, check_series
from .ordering import DepthFirst, follow, linked_lists

_RECORD = np.dtype(
    [
        *((name, "<i4") for name in ("Descendant", "FirstProgenitor", "NextProgenitor")),
        *((name, "<i4") for name in ("FirstHaloInFOFgroup", "NextHaloInFOFgroup", "Len")),
        *((name, "<f4") for name in ("M_Mean200", "M_Crit200", "M_TopHat")),
        *(("Pos", "<f4", 3), ("Vel", "<f4", 3), ("VelDisp", "<f4"), ("Vmax", "<f4")),
        *(("Spin", "<f4", 3), ("MostBoundID", "<i8")),
        *((name, "<i4") for name in ("SnapNum", "FileNr", "SubhaloIndex")),
        ("SubHalfMass", "<f4"),
    ]
)
_MASS_UNIT = 1e10  # Msun/h
_MASSES = {"M_Mean200": "m200m", "M_Crit200": "m200c", "M_TopHat": "mvir"}
_WRITTEN = (*_MASSES.values(), *MOTION, *MOMENTUM, "velocity_dispersion", "half_mass_radius")
# ytree takes every file that starts as the trees' does for more trees.
_TIMES, _PARAMETERS = "simulation.a_list", "simulation.param"
_FILES = r"trees_\d+\.\d+|simulation\.(a_list|param)"


def _records(nodes: Nodes, layout: DepthFirst) -> np.ndarray:
    """Return a record for each node, in the nodes' order. Links count within a forest."""
    records, values = np.zeros(len(nodes), _RECORD), nodes.values
    places = layout.places - layout.places[layout.roots[layout.first_trees]][layout.trees]
    is_satellite = nodes.centrals != np.arange(len(nodes))
    by_group = np.lexsort([-values["particle_mass"], is_satellite, nodes.centrals])
    links = {
        "Descendant": nodes.descendants,
        "FirstProgenitor": layout.first_progenitors,
        "NextProgenitor": layout.next_progenitors,
        "FirstHaloInFOFgroup": nodes.centrals,
        "NextHaloInFOFgroup": linked_lists(nodes.centrals, by_group)[1],
    }
    for name, each in links.items():
        records[name] = follow(each, places)
    for theirs, ours in _MASSES.items():
        records[theirs] = values[ours] / _MASS_UNIT
    for name, parts in (("Pos", CENTER), ("Vel", MOTION), ("Spin", MOMENTUM)):
        records[name] = np.column_stack([values[each] for each in parts])
    records["Spin"] /= np.where(values["member_mass"] > 0, values["member_mass"], np.inf)[:, None]
    records["Len"], records["Vmax"] = values["particle_number"], values["vmax"]
    records["VelDisp"] = values["velocity_dispersion"] / np.sqrt(3)  # along one axis
    records["MostBoundID"], records["SnapNum"] = nodes.most_bound_ids, nodes.snapshots
    records["SubhaloIndex"] = nodes.rows
    records["SubHalfMass"] = values["half_mass_radius"] / 1000  # a radius, despite its name
    return records


def _parameter_lines(nodes: Nodes) -> list[str]:
    names = "Omega0", "OmegaLambda", "HubbleParam"
    parameters = dict(zip(names, cosmology_of(nodes.epochs[-1]), strict=True)) | {
        "BoxSize": nodes.frame.side,
        "PartMass": nodes.particle_mass / _MASS_UNIT,
        "LastSnapShotNr": len(nodes.epochs) - 1,
        "PeriodicBoundariesOn": int(nodes.frame.box.periodic.all()),
        "ComovingIntegrationOn": 1,
        # GADGET's figures for 1 Mpc and 1e10 Msun, which readers take for exactly those.
        "UnitLength_in_cm": 3.085678e24,
        "UnitMass_in_g": 1.989e43,
        "UnitVelocity_in_cm_per_s": 1e5,
    }
    return [f"{name:<26}{value:.9g}" for name, value in parameters.items()]


def write_lhalotree(tables: Sequence[HaloTable], folder: Path, overwrite: bool) -> Path:
    """Write one file of all forests, with the scale factors and the parameters beside it."""
    check_series(tables, "LHaloTree's format", ["m200c", "vmax"])
    entry = folder / f"trees_{len(tables) - 1:03}.0"
    with staged(entry, _FILES, overwrite) as new:
        nodes = Nodes(tables, _WRITTEN, {})
        if len(nodes) > np.iinfo(np.int32).max:
            raise ValueError('An LHaloTree file holds under 2^31 halos. Use "consistent-trees".')
        layout = DepthFirst(nodes)
        starts = layout.places[layout.roots[np.unique(layout.first_trees)]]
        counts = np.concatenate([[len(starts), len(nodes)], np.diff(starts, append=len(nodes))])
        with (new / entry.name).open("wb") as stream:
            stream.write(counts.astype("<i4").data)
            stream.write(_records(nodes, layout)[np.argsort(layout.places)].view(np.uint8).data)
        write_text(new / _TIMES, nodes.scale_factor_lines())
        write_text(new / _PARAMETERS, _parameter_lines(nodes))
    return entry
