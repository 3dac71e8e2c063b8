"""The group tables of GADGET-4, AREPO and IllustrisTNG, `fof_subhalo_tab_*.hdf5`."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from unyt import Unit

from ...model import papers
from ...model.families import Family
from ...model.halo_table import Column
from ...model.members import Members
from ...options.shared import reading_options
from ...runtime.context import RunContext
from ...runtime.ragged import concatenate_ranges, offsets_of
from ..exports.subfind import WRITER_KEY
from ..load_snapshot import load_snapshot
from ..snapshots.from_yt import DatasetSnapshot
from ..snapshots.snapshot import Snapshot
from .base import GROUPS, TABLES, CatalogFormat, ListedHalos, counted_files, damaged, holds, reading
from .stored_catalog import (
    CodeUnits,
    Header,
    StoredCatalog,
    check_same_snapshot,
    heaviest_first,
    joined,
    other_snapshot,
)
from .subfind_members import Arrays, from_snapshot, runs_of, snapshots_beside

_LAYOUT = (
    *("GroupLen", "GroupLenType", "GroupNsubs", "GroupPos", "GroupMass"),
    *("SubhaloLen", "SubhaloLenType", "SubhaloPos"),
)
_UNIT_NAMES = "UnitMass_in_g", "UnitLength_in_cm", "UnitVelocity_in_cm_per_s"
_USUAL_UNITS = 1.989e43, 3.085678e21, 1e5
# By the names without "Group" or "Subhalo". The first that matches serves.
_POWERS: dict[str, dict[str, int]] = {
    r"Pos|CM|_R_.*|StellarPhotometricsRad|(Halfmass|Vmax)Rad.*": {"comoving": 1},
    r"BHMdot": {"mass": 1, "proper": -1, "velocity": 1},
    r"_M_.*|.*Mass.*": {"mass": 1},
    r"Vel|VelDisp.*|Vmax": {"velocity": 1},
    r"Spin": {"proper": 1, "velocity": 1},
    r"_J.*": {"mass": 1, "proper": 1, "velocity": 1},
    r"_?E(kin|pot|thr).*": {"mass": 1, "velocity": 2},
}
_SPHERES = {"200m": "Mean200", "200c": "Crit200", "500c": "Crit500", "vir": "TopHat200"}
_FAMILY_TYPES = {"gas": [0], "dark_matter": [1, 2, 3], "stellar": [4], "black_hole": [5]}


def is_group_table(path: Path) -> bool:
    """Tell whether a file is such a table."""
    return holds(path, lambda x: "Group/GroupLen" in x or "Ngroups_Total" in x["Header"].attrs)


def _facts(path: Path) -> dict[str, Any]:
    with reading(path) as file:
        groups = (file[name].attrs for name in ("Parameters", "Header") if name in file)
        return {x: np.ravel(y)[0] for each in groups for x, y in each.items() if np.size(y) == 1}


def _read_table(path: Path, facts: dict[str, Any], kinds: Collection[str] = ()) -> dict[str, Any]:
    """Read what places the members, and all columns of some kinds. A file may hold no rows."""
    pieces: dict[str, list[np.ndarray]] = {}
    for part in counted_files(path, int(facts.get("NumFiles", 1))):
        with reading(part) as file:
            if "Header" in file and file["Header"].attrs.get("Time") != facts.get("Time"):
                raise ValueError(f"{part} is of another snapshot than {path.name}. Copy it again.")
            for kind in ("Group", "Subhalo"):
                for name, item in file.get(kind, {}).items():
                    if (kind in kinds or name in _LAYOUT) and bool(getattr(item, "ndim", 0)):
                        pieces.setdefault(name, []).append(item[()])
            for name in filter(file.__contains__, ("IDs/ID", "ParticleIDs")):
                pieces.setdefault("ID", []).append(file[name][()])
    table = {name: joined(each) for name, each in pieces.items()}
    subhalos = int(table["GroupNsubs"].sum()) if "GroupNsubs" in table else 0
    groups = facts.get("Ngroups_Total", len(table.get("GroupLen", ())))
    for name in {"GroupLen", "SubhaloLen", *table} - {"ID"}:
        count = groups if name.startswith("Group") else subhalos
        if name.startswith(("Group", "Subhalo")) and len(table.get(name, ())) != count:
            raise damaged(path, f"its {name!r} does not have the {count} rows that it counts")
    return table


def _members(
    path: Path, table: Arrays, kind: str, snapshot: Snapshot | None
) -> tuple[Members, np.ndarray | None] | None:
    """Return the members and their reach, or None if neither table nor snapshot gives them."""
    if not len(table.get(f"{kind}Len", ())):
        return Members(*[np.empty(0, np.int64)] * 2), None
    if snapshot is not None and "GroupLenType" in table and not len(table.get("ID", ())):
        return from_snapshot(snapshot, table, kind, RunContext().threads)
    if not len(table.get("ID", ())):
        return None
    starts, sizes = runs_of(table, kind)
    if (starts + sizes).max() > len(table["ID"]):
        raise damaged(path, "it lists fewer IDs than its groups hold")
    return Members(sizes, table["ID"][concatenate_ranges(starts, sizes)].astype(np.int64)), None


def _datasets_beside(path: Path) -> Iterator[Any]:
    time = _facts(path).get("Time", np.nan)
    for ds in map(load_snapshot, snapshots_beside(path)):
        if np.isclose(ds.parameters.get("Time", np.nan), time, rtol=1e-6):
            yield ds


def read_members(path: Path, kind: str = "Group", ds: Any = None) -> Members | None:
    """Return the members of each "Group" or "Subhalo", or None if no snapshot gives them."""
    table = _read_table(path, _facts(path))
    if found := _members(path, table, kind, None):
        return found[0]
    for each in _datasets_beside(path) if ds is None else [ds]:
        snapshot = DatasetSnapshot(each, reading_options("reading", {}), RunContext())
        if found := _members(path, table, kind, snapshot):
            return found[0]
    return None


def _true_h_ratio(facts: dict[str, Any]) -> float:
    """Return h over HubbleParam. GADGET-4 can run with that at 1, and h in its "Hubble"."""
    if not all(facts.get(name) for name in ("Hubble", *_UNIT_NAMES[1:])):
        return 1.0
    rate = facts["Hubble"] * facts[_UNIT_NAMES[2]] / facts[_UNIT_NAMES[1]] * Unit("1/s")
    return float(f"{rate.to_value('km/s/Mpc') / 100:.6g}")


def _units(facts: dict[str, Any], snapshot: Snapshot | None) -> CodeUnits:
    """Take the table's units, or else the snapshot's, or else the usual ones."""
    is_cosmological = bool(facts.get("ComovingIntegrationOn", True))
    if snapshot is not None:
        epoch, units = snapshot.metadata.epoch, snapshot.metadata.units
        if epoch.cosmology is None:
            return CodeUnits(units.mass, 1000 * units.length, units.velocity, False)
        if _UNIT_NAMES[0] not in facts:
            h = epoch.little_h
            return CodeUnits(units.mass * h, 1000 * units.length * h * (1 + epoch.redshift))
    sizes = [
        float(facts.get(name, usual)) * float((1 * Unit(cgs)).to_value(ours))
        for name, usual, cgs, ours in zip(
            _UNIT_NAMES, _USUAL_UNITS, ("g", "cm", "cm/s"), ("Msun", "kpc", "km/s"), strict=True
        )
    ]
    h = 1 / _true_h_ratio(facts) if is_cosmological else float(facts.get("HubbleParam") or 1)
    # The codes' parsec has seven digits, and their Sun four.
    length, mass = float(f"{sizes[1]:.6g}"), float(f"{sizes[0]:.1g}")
    mass = mass if abs(mass / sizes[0] - 1) < 5e-4 else sizes[0]
    return CodeUnits(mass / h, length / h, sizes[2], is_cosmological)


def _unit_of(name: str, units: CodeUnits, is_gadget_4: bool) -> str:
    stem = re.sub("^(Group|Subhalo)", "", name)
    if stem.startswith("SFR"):
        return "Msun/yr"
    powers = next((y for x, y in _POWERS.items() if re.fullmatch(x, stem)), None)
    if is_gadget_4 and stem.startswith(("HalfmassRad", "VmaxRad")):
        powers = {"proper": 1}
    over_a = "/a" * (name == "GroupVel" and units.is_cosmological)
    return "dimensionless" if powers is None else units.text(**powers) + over_a


def _shared(stored: dict[str, Column], kind: str, has_baryons: bool) -> dict[str, Column]:
    """Return the columns that have our definitions."""
    names = {"particle_mass": "Mass", "particle_position": "Pos", "particle_velocity": "Vel"}
    names |= {"center_of_mass": "CM", "star_formation_rate": "SFR", "most_bound_id": "IDMostbound"}
    shared = {x: stored[kind + y] for x, y in names.items() if kind + y in stored}
    for ours, theirs in _SPHERES.items():
        for letter in "MR":
            if column := stored.get(f"{kind}_{letter}_{theirs}"):  # which is 0 where there is none
                values = np.where(column.values > 0, column.values, np.nan)
                shared[letter.lower() + ours] = Column(values, column.unit)
    if has_baryons and (column := stored.get(f"{kind}MassType")):
        for family, types in _FAMILY_TYPES.items():
            if (masses := column.values[:, types[0] : types[-1] + 1]).any():
                shared[f"{family}_mass"] = Column(masses.sum(axis=1, dtype=float), column.unit)
    return shared


def _hierarchy(table: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """Return each subhalo's parent, and its group's row in the catalog of groups."""
    counts = table["GroupNsubs"].astype(np.int64)
    first = np.repeat(offsets_of(counts)[:-1], counts)
    ranks = np.arange(len(first)) - first
    stated = table.get("SubhaloParent", table.get("SubhaloParentRank", ranks)).astype(np.int64)
    parents = first + np.where((stated >= 0) & (stated < ranks), stated, 0)
    group_rows = np.empty(len(counts), np.int64)
    group_rows[heaviest_first(table["GroupMass"])] = np.arange(len(counts))
    return np.where(ranks > 0, parents, -1), np.repeat(group_rows, counts)


class Subfind(CatalogFormat):
    """The groups, or the subhalos, of a table."""

    name = "a group table of GADGET or AREPO"
    tables = TABLES

    def accepts(self, path: Path) -> bool:
        """Look for the groups, or for their count."""
        return is_group_table(path)

    def snapshots_beside(self, path: Path) -> Iterator[Any]:
        """Open in turn the snapshots that have the table's number and time."""
        return _datasets_beside(path)

    def read_members(
        self, path: Path, snapshot: Any = None, kind: str | None = None
    ) -> ListedHalos | None:
        """Read the groups' members, unless `kind` is "Subhalo". They may lie in the snapshot."""
        members = read_members(path, "Subhalo" if kind == "Subhalo" else "Group", snapshot)
        return None if members is None else ListedHalos(np.arange(len(members)), members)

    def read_header(self, path: Path, snapshot: Snapshot | None) -> Header:
        """Read the epoch and the box. GADGET-4 keeps the cosmology among its parameters."""
        facts = _facts(path)
        units = _units(facts, snapshot)
        box = (float(facts["BoxSize"]), units.text(comoving=1)) if facts.get("BoxSize") else None
        if not units.is_cosmological:
            return Header(box_size=box, is_cosmological=False)
        names = "Time", "HubbleParam", "Omega0", "OmegaLambda"
        a, h, matter, dark = (float(facts[x]) if x in facts else None for x in names)
        return Header(a, h and h * _true_h_ratio(facts), matter, dark, box)

    def read_stored(
        self, path: Path, snapshot: Snapshot | None = None, table: str | None = None
    ) -> StoredCatalog:
        """Read one table. Its members may lie in the snapshot."""
        facts, header = _facts(path), self.read_header(path, snapshot)
        if snapshot is not None:
            check_same_snapshot(header, snapshot, path.name)  # before any particles are read
        counts = [facts[x] for x in ("Nsubhalos_Total", "Nsubgroups_Total") if x in facts]
        is_fof_only = not any(counts) if counts else not holds(path, lambda x: len(x["Subhalo"]))
        is_fof_only &= facts.get("Ngroups_Total") != 0
        kind = "Group" if table == GROUPS or (table is None and is_fof_only) else "Subhalo"
        arrays, units = _read_table(path, facts, [kind]), _units(facts, snapshot)
        if kind == "Subhalo" and is_fof_only and "GroupNsubs" not in arrays:
            raise ValueError(
                f'{path} has no subhalos, as SUBFIND was not run. Pass table="groups".'
            )
        if f"{kind}Len" not in arrays:
            arrays |= {kind + x: np.empty((0, 3)) for x in ("Pos", "Vel")}
            arrays |= {kind + x: np.empty(0, int) for x in ("Len", "Mass")}
            arrays = {x: np.empty(0, int) for x in ("GroupNsubs", "GroupMass")} | arrays
        stored = {
            name: Column(values, _unit_of(name, units, "Nsubgroups_Total" not in facts))
            for name, values in arrays.items()
            if name.startswith(kind)
        }
        sizes = arrays[f"{kind}Len"].astype(np.int64)
        by_type = arrays.get(f"{kind}LenType", np.zeros((len(sizes), 0), np.int64))
        has_baryons = bool(by_type[:, :1].any() or by_type[:, 4:5].any())
        holder = None if WRITER_KEY in facts else snapshot  # our exports never sort a snapshot
        if (found := _members(path, arrays, kind, holder)) is None and holder is not None:
            reason = "its particles are not stored group by group, as this table counts them"
            raise other_snapshot(holder, path.name, reason)
        dark = by_type[:, 1:4].sum(axis=1, dtype=np.int64) if has_baryons else sizes
        members, reach = found or (Members(dark), None)
        shared, parents = _shared(stored, kind, has_baryons), None
        if kind == "Subhalo":
            parents, hosts = _hierarchy(arrays)
            shared["host_identifier"] = Column(hosts)
        return StoredCatalog(
            "subfind" if kind == "Subhalo" else "subfind_groups",
            header,
            np.arange(len(sizes)),
            stored,
            shared,
            "potential_minimum",
            members,
            Family.UNKNOWN if has_baryons and found else Family.DARK_MATTER,
            parents,
            members_are_bound=kind == "Subhalo",
            members_are_exclusive=True,
            has_satellites=kind == "Subhalo",
            mass_column=f"{kind}Mass",
            max_radius=reach,
            papers=[papers.SPRINGEL_2001, *[papers.DOLAG_2009] * has_baryons],
        )
