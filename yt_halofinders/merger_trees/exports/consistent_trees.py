"""The files that Consistent Trees (Behroozi et al. 2013) writes, and those that it reads."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np

from ..._version import __version__
from ...io.exports import rockstar
from ...io.exports.quantities import CENTER, MOMENTUM, MOTION, Quantities, or_else
from ...io.exports.staging import staged
from ...io.exports.text_rows import write_text
from ...model.halo_table import HaloTable
from .nodes import Nodes, check_series
from .ordering import DepthFirst, follow

_TREE_FILE = "tree_0_0_0.dat"
_FILES = r"tree_\d+_\d+_\d+\.dat|forests\.list|locations\.dat|hlist_[\d.]+\.list|scale_factors\.txt"
_PAST = {
    **dict.fromkeys(("peak_mvir", "mass_at_infall"), "Msun/h"),
    **dict.fromkeys(("peak_vmax", "vmax_at_infall"), "km/s"),
    **dict.fromkeys(("peak_redshift", "infall_redshift", "first_infall_redshift"), ""),
    **{"last_major_merger_redshift": "", "accretion_rate": "Msun/h/yr"},
}
_LAST_COLUMNS = {
    **{"M200b": "m200m", "M200c": "m200c", "M500c": "m500c"},
    **{"Spin_Bullock": "spin_bullock", "b_to_a": "b_to_a", "c_to_a": "c_to_a"},
}
# ytree reads a column's unit from the brackets of its line, so they hold nothing else.
_NOTES = (
    "ID: Unique over all snapshots.",
    "Pid/Upid: The lightest and the heaviest of the heavier halos whose Rvir holds it, or -1.",
    "Phantom: 1 for a row that is interpolated, where a branch skips a snapshot.",
    "SAM_Mvir/Mvir/M200b/M200c/M500c: The mass of a sphere (Msun/h).",
    "Rvir/Rs: The virial radius and the NFW scale radius (kpc/h comoving).",
    "Vrms/Vmax: The dispersion in three dimensions and the peak circular speed (km/s physical).",
    "mmp?: 1 for the main progenitor, which need not be the heaviest.",
    "scale_of_last_MM: When a major merger last ended, or 0.",
    "X/Y/Z: The center (Mpc/h comoving).",
    "VX/VY/VZ: The members' mean velocity (km/s physical, peculiar).",
    "JX/JY/JZ: The members' angular momentum ((Msun/h) * (Mpc/h) * km/s (physical)).",
    "Orig_halo_ID: The row in its catalog, or -1 for a phantom.",
    "Snap_idx: Its catalog's place in the series.",
)
_HLIST_NOTES = (
    "Macc/Mpeak: Mvir at the last infall, and the greatest so far (Msun/h).",
    "Vacc/Vpeak: Likewise of Vmax (km/s physical).",
    "Acc_Rate_1*Tdyn: The growth of Mvir over a dynamical time, or 0 (Msun/h/yr).",
)


def _scale_at(nodes: Nodes, redshift: str, fill: np.ndarray | float) -> np.ndarray:
    return or_else(1 / (1 + nodes.kept[redshift]), fill)


def _tree_columns(
    nodes: Nodes, layout: DepthFirst, pid: np.ndarray, upid: np.ndarray
) -> tuple[Quantities, np.ndarray]:
    """Return the columns, of which the first 35 are in their usual places, and the file's order."""
    values, later, places = nodes.values, nodes.descendants, layout.places
    numbers, scale = np.arange(len(nodes)), nodes.scale_factors[nodes.snapshots]
    # All have as many digits, or ytree would misplace the end of a tree in locations.dat.
    ids = 10 ** len(str(len(nodes))) + numbers
    order = np.lexsort([places, -nodes.snapshots, layout.trees])
    columns = {"scale": scale, "id": ids}
    columns |= {"desc_scale": follow(later, scale, 0), "desc_id": follow(later, ids)}
    columns["num_prog"] = np.bincount(later[later >= 0], minlength=len(nodes))
    columns |= {"pid": follow(pid, ids), "upid": follow(upid, ids)}
    columns |= {"desc_pid": follow(later, columns["pid"]), "phantom": nodes.rows < 0}
    columns |= {"sam_Mvir": values["mvir"], "Mvir": values["mvir"], "Rvir": values["rvir"]}
    columns |= {"rs": values["scale_radius"], "vrms": values["velocity_dispersion"]}
    columns["mmp?"] = (later < 0) | (layout.first_progenitors[later] == numbers)
    columns["scale_of_last_MM"] = _scale_at(nodes, "last_major_merger_redshift", 0)
    names = "vmax", "x", "y", "z", "vx", "vy", "vz", "Jx", "Jy", "Jz", "Spin"
    ours = "vmax", *CENTER, *MOTION, *MOMENTUM, "spin_peebles"
    columns |= {name: values[each] for name, each in zip(names, ours, strict=True)}
    columns |= {
        "Breadth_first_ID": np.argsort(order),
        "Depth_first_ID": places,
        "Tree_root_ID": ids[layout.roots[layout.trees]],
        "Orig_halo_ID": nodes.rows,
        "Snap_idx": nodes.snapshots,
        "Next_coprogenitor_depthfirst_ID": follow(layout.next_progenitors, places),
        "Last_progenitor_depthfirst_ID": places + layout.sizes - 1,
        "Last_mainleaf_depthfirst_ID": places[layout.main_leaves],
    }
    return columns | {theirs: values[each] for theirs, each in _LAST_COLUMNS.items()}, order


def _history_columns(nodes: Nodes, scale: np.ndarray) -> Quantities:
    """Return what only hlists have. A halo that has not fallen in has its present values."""
    past, mvir, vmax = nodes.kept, nodes.values["mvir"], nodes.values["vmax"]
    is_at_peak = ~(past["peak_mvir"] > mvir)
    return {
        "Macc": or_else(past["mass_at_infall"], mvir),
        "Mpeak": np.fmax(past["peak_mvir"], mvir),
        "Vacc": or_else(past["vmax_at_infall"], vmax),
        "Vpeak": np.fmax(past["peak_vmax"], vmax),
        "Acc_Rate_1*Tdyn": or_else(past["accretion_rate"], 0),
        "Mpeak_Scale": np.where(is_at_peak, scale, _scale_at(nodes, "peak_redshift", scale)),
        "Acc_Scale": _scale_at(nodes, "infall_redshift", scale),
        "First_Acc_Scale": _scale_at(nodes, "first_infall_redshift", scale),
    }


def _header(nodes: Nodes, columns: Quantities, notes: Sequence[str]) -> list[str]:
    lines = (
        " ".join(f"{name}({at})" for at, name in enumerate(columns)),
        "Omega_M = {:.9f}; Omega_L = {:.9f}; h0 = {:.9f}".format(
            *rockstar.cosmology_of(nodes.epochs[-1])
        ),
        f"Full box size = {nodes.frame.side:.9f} Mpc/h",
        f"Particle mass = {nodes.particle_mass:.8e} Msun/h",
        *notes,
        f"Consistent Trees format, written by yt_halofinders {__version__}",
    )
    return [f"#{line}" for line in lines]


def _write_trees(
    folder: Path, nodes: Nodes, layout: DepthFirst, columns: Quantities, order: np.ndarray
) -> None:
    """Write the trees, and the two lists that index them."""
    ids, firsts = columns["id"][layout.roots], layout.places[layout.roots]
    # ytree skips a character after some of the lines that start a tree, so rows start with a space.
    headings = np.full(len(nodes), " ", object)
    headings[firsts] = list(map("#tree {}\n ".format, ids.tolist()))
    header = [*_header(nodes, columns, _NOTES), str(len(ids))]
    offsets = write_text(folder / _TREE_FILE, header, columns.values(), order, headings)
    forests = ids, ids[layout.first_trees]
    write_text(folder / "forests.list", ["#TreeRootID ForestID"], forests)
    starts = offsets[firsts] + headings[0].index("\n") + 1
    locations = ids, np.zeros_like(ids), starts, np.full(len(ids), _TREE_FILE)
    write_text(folder / "locations.dat", ["#TreeRootID FileID Offset Filename"], locations)


def _hlist_names(scale_factors: np.ndarray) -> list[str]:
    """Name each by five decimals, or by as many as tell the snapshots apart."""
    attempts = ([f"hlist_{each:.{digits}f}.list" for each in scale_factors] for digits in count(5))
    return next(names for names in attempts if len(set(names)) == len(set(scale_factors)))


def write_consistent_trees(tables: Sequence[HaloTable], folder: Path, overwrite: bool) -> Path:
    """Write the tree file with its forests and locations, and an hlist for each snapshot."""
    check_series(tables, "Consistent Trees' format", rockstar.NEEDED)
    with staged(folder / _TREE_FILE, _FILES, overwrite) as new:
        nodes = Nodes(tables, rockstar.COLUMNS.values(), _PAST)
        layout = DepthFirst(nodes, *(hosts := nodes.hosts()))
        columns, order = _tree_columns(nodes, layout, *hosts)
        _write_trees(new, nodes, layout, columns, order)
        columns |= _history_columns(nodes, columns["scale"])
        header = _header(nodes, columns, (*_NOTES, *_HLIST_NOTES))
        for name, part in zip(_hlist_names(nodes.scale_factors), nodes.parts, strict=True):
            write_text(new / name, header, [each[part] for each in columns.values()])
        write_text(new / "scale_factors.txt", nodes.scale_factor_lines())
    return folder / _TREE_FILE


def write_rockstar_series(tables: Sequence[HaloTable], folder: Path, overwrite: bool) -> Path:
    """Write an out_N.list for each snapshot, with descendants, and the list of their times."""
    check_series(tables, "Rockstar's format", rockstar.NEEDED)
    entry = folder / f"out_{len(tables) - 1}.list"
    with staged(entry, r"out_\d+\.list|scales\.txt", overwrite) as new:
        nodes = Nodes(tables, rockstar.COLUMNS.values(), {})
        ids, pid = np.arange(len(nodes)) - nodes.starts[nodes.snapshots], nodes.hosts()[0]
        for at, (part, epoch) in enumerate(zip(nodes.parts, nodes.epochs, strict=True)):
            links = {"DescID": follow(nodes.descendants[part], ids), "PID": follow(pid[part], ids)}
            links["Phantom"] = nodes.rows[part] < 0
            facts = epoch, nodes.frame.side, nodes.particle_mass
            rockstar.write_list(new / f"out_{at}.list", nodes.values_in(part), links, *facts)
        write_text(new / "scales.txt", [], [np.arange(len(tables)), nodes.scale_factors])
    return entry
