"""SUBFIND's tables, laid out as IllustrisTNG's are: `groups_NNN/fof_subhalo_tab_NNN.0.hdf5`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from unyt import Unit

from ..._kernels.core.threads import Threads
from ..._version import __version__
from ...cosmology.box import minimum_image, period_of
from ...model.families import BARYONS, Family
from ...model.halo_table import HaloTable
from ...model.members import Members
from ...runtime.ragged import concatenate_ranges, offsets_of
from .quantities import (
    RADIUS_UNIT,
    SPEED_UNIT,
    ComovingBox,
    Quantities,
    check_exportable,
    group_leaders,
    member_masses,
    most_bound_ids,
    numbers_of,
    or_else,
    vectors_of,
)
from .rockstar import cosmology_of
from .staging import staged

WRITER_KEY = "yt_halofinders_version"  # in the header
UNIT_BASE = {"length": (1.0, RADIUS_UNIT), "mass": (1e10, "Msun/h"), "velocity": (1.0, SPEED_UNIT)}
_MASS_FACTOR, _TABLE_MASS = 1e10, "1e10*Msun/h"
_TYPE_COUNT = 6
_FILE_COUNT = 2  # illustris_python cannot load all fields of one file, so an empty one follows
# Each family's particle type, and how its columns' names start.
_TYPES = {
    Family.GAS: (0, "gas"),
    Family.DARK_MATTER: (1, "dark_matter"),
    Family.UNKNOWN: (1, "dark_matter"),
    Family.STARS: (4, "stellar"),
    Family.BLACK_HOLES: (5, "black_hole"),
}
_OF_SUBHALOS = {
    "Mass": ("particle_mass", _TABLE_MASS),
    "Vmax": ("vmax", SPEED_UNIT),
    "VmaxRad": ("rmax", RADIUS_UNIT),
    "HalfmassRad": ("half_mass_radius", RADIUS_UNIT),
    "VelDisp": ("velocity_dispersion", "sqrt(3)*km/s"),  # theirs is along one axis
    "SFR": ("star_formation_rate", "Msun/yr"),
}
_SPHERES = {"Crit200": "200c", "Crit500": "500c", "Mean200": "200m", "TopHat200": "vir"}


def _by_type(table: HaloTable, whole: np.ndarray, ending: str, unit: str) -> np.ndarray:
    """Return a column for each particle type, shape (g, 6). It is NaN where it is not known."""
    families = {*table.record.families, *table.attached} & _TYPES.keys()
    if table.record.is_imported and table.members.ids is None:  # then only its columns tell
        families |= {x for x in BARYONS if f"{_TYPES[x][1]}_mass" in table.columns}
    values = np.zeros((len(table), _TYPE_COUNT))
    for number, start in map(_TYPES.__getitem__, families):
        is_alone = len(families) == 1
        values[:, number] = whole if is_alone else numbers_of(table, f"{start}_{ending}", unit)
    return values


def _has_ids(table: HaloTable) -> bool:
    selection = table.record.selection
    return table.members.ids is not None and (selection is None or selection.has_ids)


def _attached(table: HaloTable) -> dict[Family, Members]:
    """Return the attached families that count. Lengths index the IDs, where there are any."""
    counts_all = not _has_ids(table)
    return {key: each for key, each in table.attached.items() if counts_all or each.ids is not None}


def _lengths(table: HaloTable) -> Quantities:
    searched, attached = table.record.families, _attached(table)
    lengths = {"Len": sum((each.sizes for each in attached.values()), table.members.sizes)}
    if len(searched) == 1 or table.members.families is not None:
        lengths["LenType"] = np.zeros((len(table), _TYPE_COUNT), np.int64)
        for family in {*searched, *attached} & _TYPES.keys():
            lengths["LenType"][:, _TYPES[family][0]] += table.members_of(family).sizes
    return lengths


def _listed_ids(table: HaloTable, order: np.ndarray) -> np.ndarray:
    """Return the members of some rows in turn."""
    lists = [each.take(order, Threads(1)) for each in (table.members, *_attached(table).values())]
    offsets = offsets_of(np.sum([each.sizes for each in lists], axis=0))
    ids, starts = np.empty(offsets[-1], np.int64), offsets[:-1]
    for each in lists:
        ids[concatenate_ranges(starts, each.sizes)] = each.ids
        starts = starts + each.sizes
    return ids


def _subhalo_fields(table: HaloTable, frame: ComovingBox) -> Quantities:
    """Return the fields of each row. Positions are still in Mpc/h."""
    center = "potential_minimum" if "potential_minimum_x" in table.columns else "particle_position"
    fields = {key: numbers_of(table, *each) for key, each in _OF_SUBHALOS.items()}
    mass = member_masses(table) / _MASS_FACTOR
    momentum = vectors_of(table, "angular_momentum", f"{_TABLE_MASS}*kpc/h*km/s")
    fields |= _lengths(table) | {
        "Pos": frame.positions(table, center),
        "CM": frame.positions(table, "center_of_mass"),
        "Vel": vectors_of(table, "particle_velocity", SPEED_UNIT),
        "Spin": momentum / np.where(mass > 0, mass, np.nan)[:, None],
    }
    if ((ids := most_bound_ids(table)) != -1).any():
        fields["IDMostbound"] = ids
    if np.isfinite(masses := _by_type(table, mass, "mass", _TABLE_MASS)).all():
        fields["MassType"] = masses
    radii = _by_type(table, fields["HalfmassRad"], "half_mass_radius", RADIUS_UNIT)
    if (radii > 0).any():
        fields["HalfmassRadType"] = radii
    return fields


def _group_fields(
    table: HaloTable, subhalos: Quantities, firsts: np.ndarray, frame: ComovingBox
) -> Quantities:
    """Sum over subhalos that lie group by group. A group's spheres are its central's."""
    counts, mass = np.diff(firsts, append=len(table)), subhalos["Mass"][:, None]

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, firsts) if len(firsts) else values

    def mean(values: np.ndarray) -> np.ndarray:
        return np.asarray(total(mass * values) / np.where(total(mass) > 0, total(mass), np.nan))

    summed = [name for name in ("Len", "LenType", "Mass", "MassType", "SFR") if name in subhalos]
    center, centrals = subhalos["Pos"][firsts], subhalos["CatalogRow"][firsts]
    offsets = minimum_image(subhalos["CM"] - center.repeat(counts, axis=0), period_of(frame.box))
    fields = {name: total(subhalos[name]) for name in summed} | {
        "FirstSub": firsts,
        "Nsubs": counts,
        "Pos": center,
        "CM": center + mean(offsets),
        "Vel": mean(subhalos["Vel"]) / (1 + table.record.epoch.redshift),  # SUBFIND's is a * v
    }
    for theirs, ours in _SPHERES.items():
        fields[f"_M_{theirs}"] = numbers_of(table, f"m{ours}", _TABLE_MASS)[centrals]
        fields[f"_R_{theirs}"] = numbers_of(table, f"r{ours}", RADIUS_UNIT)[centrals]
    return fields


def _tables(table: HaloTable, frame: ComovingBox) -> dict[str, Quantities]:
    """Return the fields of groups, from the heaviest down, and of their subhalos."""
    rows, centrals = np.arange(len(table)), group_leaders(table)
    fields = _subhalo_fields(table, frame)
    group_mass = np.bincount(centrals, fields["Mass"], len(table))[centrals]
    order = np.lexsort([rows != centrals, centrals, -group_mass])
    is_first = order == centrals[order]
    firsts, groups, places = np.flatnonzero(is_first), np.cumsum(is_first) - 1, np.argsort(order)
    parents = table.columns["parent_identifier"].values[order]
    is_within = (parents >= 0) & (centrals[parents] == centrals[order])
    subhalos = {name: each[order] for name, each in fields.items()} | {
        "GrNr": groups,
        "Parent": np.where(is_within, places[parents] - firsts[groups], 0),
        "CatalogRow": order,
    }
    tables = {"Group": _group_fields(table, subhalos, firsts, frame), "Subhalo": subhalos}
    for each in tables.values():
        each |= {name: 1000 * frame.inside(each[name]) for name in ("Pos", "CM")}
    return tables


def _attributes(table: HaloTable, side: float, counts: dict[str, int]) -> dict[str, dict[str, Any]]:
    epoch = table.record.epoch
    shared = dict(zip(("Omega0", "OmegaLambda", "HubbleParam"), cosmology_of(epoch), strict=True))
    shared["BoxSize"] = 1000 * side
    header = {f"N{kind}_Total": count for kind, count in counts.items()} | {
        "Time": 1 / (1 + epoch.redshift),
        "Redshift": epoch.redshift,
        "NumFiles": _FILE_COUNT,
        "FlagDoubleprecision": 1,
        "FileOffsets_Group": [0, counts["groups"]],
        "FileOffsets_Subhalo": [0, counts["subgroups"]],
        WRITER_KEY: __version__,
    }
    parameters = {
        "ComovingIntegrationOn": 1,
        "UnitLength_in_cm": 100 * Unit("kpc").base_value,
        "UnitMass_in_g": 1e13 * Unit("Msun").base_value,
        "UnitVelocity_in_cm_per_s": 1e5,
    }
    return {"Header": shared | header, "Parameters": shared | parameters, "Config": {}}


def table_path(folder: Path, number: int) -> Path:
    """Return the first file of a snapshot's tables."""
    return folder / f"groups_{number:03}" / f"fof_subhalo_tab_{number:03}.0.hdf5"


def write_subfind(table: HaloTable, first: Path, overwrite: bool) -> None:
    """Write each row as a subhalo, and each central with its satellites as a group."""
    check_exportable(table, "SUBFIND's layout")
    has_children = (table.columns["parent_identifier"].values >= 0).any()
    if has_children and not table.record.members_are_exclusive:
        raise ValueError(
            "In SUBFIND's layout a halo's members leave out its children's, and in this catalog "
            'they do not. Export halos[halos.roots()], or find the halos with "subhalos".'
        )
    frame, pattern = (
        ComovingBox.around([table.record]),
        r"(fof_subhalo_tab|groups)_\d+\.\d+\.hdf5.*",
    )
    with staged(first, pattern, overwrite) as folder:
        frame.warn_unless_periodic_cube()
        tables = _tables(table, frame)
        order = tables["Subhalo"]["CatalogRow"]
        ids = _listed_ids(table, order) if _has_ids(table) else np.empty(0, np.int64)
        arrays = {"IDs/ID": ids} if len(ids) else {}
        for kind, fields in tables.items():
            known = {name: each for name, each in fields.items() if np.isfinite(each).any()}
            known |= {name: fields[name] for name in ("Mass", "Vel") if len(order)}  # readers ask
            arrays |= {f"{kind}/{kind}{name}": or_else(each, 0) for name, each in known.items()}
        counts = {"groups": len(tables["Group"]["Pos"]), "subgroups": len(order), "ids": len(ids)}
        for number in range(_FILE_COUNT):
            path = folder / first.name.replace(".0.", f".{number}.")
            with path.open("w+b") as stream, h5py.File(stream, "w") as file:
                for name in (*tables, "IDs"):
                    file.create_group(name)
                for name, values in _attributes(table, frame.side, counts).items():
                    file.create_group(name).attrs.update(values)
                for kind, count in counts.items():
                    file["Header"].attrs[f"N{kind}_ThisFile"] = 0 if number else count
                file.update({} if number else arrays)
        # Under Illustris's older name, loadSingle takes its offsets from the header. It would
        # otherwise need a file outside the folder.
        with suppress(OSError):  # not every file system has links
            (folder / f"{first.parent.name}.0.hdf5").symlink_to(first.name)
