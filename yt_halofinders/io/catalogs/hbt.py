"""The catalogs of HBT+ and HBT-HERONS, `SubSnap_*.hdf5`."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...model import papers
from ...model.families import Family
from ...model.halo_table import Column
from ...model.members import Members
from ...runtime.ragged import concatenate_ranges
from ..snapshots.snapshot import Snapshot
from .base import CatalogFormat, ListedHalos, counted_files, damaged, holds, reading
from .stored_catalog import CodeUnits, Header, StoredCatalog, joined, rows_of_identifiers
from .text_tables import first_lines, number_after

_POWERS: dict[str, dict[str, int]] = {
    r".*Comoving.*": {"comoving": 1},
    r"Mbound(Type)?|LastMaxMass|(Bound)?M(200\w+|Vir)": {"mass": 1},
    r".*VmaxPhysical|Physical\w+Velocity": {"velocity": 1},
    r"SpecificSelf\w+Energy": {"velocity": 2},
    r"SpecificAngularMomentum": {"proper": 1, "velocity": 1},
    r"InertialTensor": {"comoving": 2},
}
_SHARED = {
    "particle_mass": "Mbound",
    "particle_position": "ComovingMostBoundPosition",
    "particle_velocity": "PhysicalAverageVelocity",
    "center_of_mass": "ComovingAveragePosition",
    "most_bound_id": "MostBoundParticleId",
}


def _read_file(path: Path) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Return one file's columns, and its members' IDs if it has them."""
    with reading(path) as file:
        table, ids = file["Subhalos"], None
        if isinstance(table, h5py.Group):  # as HBT-HERONS's script for sorting writes it
            columns = {name: each[()] for name, each in table.items()}
            starts, sizes = columns.pop("ParticleOffset", None), columns["Nbound"].astype(np.int64)
            if starts is not None and "Particles/ParticleIDs" in file:
                places = concatenate_ranges(starts.astype(np.int64), sizes)
                ids = file["Particles/ParticleIDs"][()][places]
        else:
            rows = table[()]
            columns = {name: rows[name] for name in rows.dtype.names}
            if "SubhaloParticles" in file:
                lists = file["SubhaloParticles"][()]
                if not np.array_equal(np.fromiter(map(len, lists), np.int64), rows["Nbound"]):
                    raise damaged(path, "its lists of members are not as long as Nbound")
                ids = np.concatenate(lists) if len(lists) else np.empty(0, np.int64)
    return columns, None if ids is None else ids.astype(np.int64, copy=False)


def _facts(path: Path) -> dict[str, Any]:
    """Return the numbers of a file's header, and those that only `Parameters.log` has."""
    logs = [x / "Parameters.log" for x in (path.parent, path.absolute().parent.parent)]
    text = "\n".join(next((first_lines(each) for each in logs if each.is_file()), []))
    names = "MassInMsunh", "LengthInMpch", "VelInKmS", "BoxSize"
    facts: dict[str, Any] = {name: number_after(rf"^{name}[ \t]", text) for name in names}
    with reading(path) as file:
        for group in (file, file.get("Cosmology", {}), file.get("Units", {})):
            for name, item in group.items():
                if name.startswith(("NumberOf", "Omega", "Scale", *names)):
                    facts[name] = float(str(np.ravel(item[()])[0]))
    return facts


def _parents(columns: dict[str, np.ndarray]) -> np.ndarray:
    """Give each satellite the subhalo in which it is nested, or else its host's central."""
    hosts, is_central = columns["HostHaloId"], columns["Rank"] == 0
    centrals = np.flatnonzero(is_central & (hosts >= 0))
    parents = np.append(centrals, -1)[rows_of_identifiers(hosts[centrals], hosts)]
    if "NestedParentTrackId" in columns:
        nested = rows_of_identifiers(columns["TrackId"], columns["NestedParentTrackId"])
        parents = np.where(nested >= 0, nested, parents)
    return np.where(is_central & (hosts >= 0), -1, parents)


class Hbt(CatalogFormat):
    """Every track has a row, even an orphan, which has no members left."""

    name = "a catalog of HBT+ or HBT-HERONS"

    def accepts(self, path: Path) -> bool:
        """Look for the tracks."""
        return holds(
            path, lambda x: "Subhalos/TrackId" in x or "TrackId" in x["Subhalos"].dtype.names
        )

    def _read(self, path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray], Members]:
        facts = _facts(path)
        is_sorted = holds(path, lambda file: isinstance(file["Subhalos"], h5py.Group))
        paths = counted_files(path, 1 if is_sorted else int(facts.get("NumberOfFiles", 1)))
        tables, ids = zip(*map(_read_file, paths), strict=True)
        columns = {name: joined([each[name] for each in tables]) for name in tables[0]}
        sizes = columns["Nbound"].astype(np.int64)
        if len(sizes) != facts.get("NumberOfSubhalosInAllFiles", len(sizes)):
            raise damaged(path, "its files do not hold the subhalos that it counts")
        return facts, columns, Members(sizes, None if any(x is None for x in ids) else joined(ids))

    def read_members(
        self, path: Path, snapshot: Any = None, kind: str | None = None
    ) -> ListedHalos | None:
        """Read the members, which need no units."""
        _, columns, members = self._read(path)
        return None if members.ids is None else ListedHalos(columns["TrackId"], members)

    def read_stored(
        self, path: Path, snapshot: Snapshot | None = None, table: str | None = None
    ) -> StoredCatalog:
        """Read all files. Their "HubbleParam" is H(z), so h must come from the snapshot."""
        facts, columns, members = self._read(path)
        if not all(facts[name] for name in ("MassInMsunh", "LengthInMpch", "VelInKmS")):
            raise ValueError(f"{path} states no units. Put the run's Parameters.log beside it.")
        units = CodeUnits(facts["MassInMsunh"], 1000 * facts["LengthInMpch"], facts["VelInKmS"])
        stored = {}
        for name, values in columns.items():
            powers = next((y for x, y in _POWERS.items() if re.fullmatch(x, name)), None)
            stored[name] = Column(values, units.text(**powers)) if powers else Column(values)
        box = (facts["BoxSize"], units.text(comoving=1)) if facts["BoxSize"] else None
        by_type, family = columns.get("NboundType"), Family.DARK_MATTER
        if by_type is not None and members.ids is None:
            members = Members(by_type[:, 1:4].sum(axis=1, dtype=np.int64))
        elif by_type is not None and (by_type[:, 1] != members.sizes).any():
            family = Family.UNKNOWN
        is_herons = "TracerIndex" in columns
        return StoredCatalog(
            "hbt",
            Header(facts.get("ScaleFactor"), box_size=box),
            columns["TrackId"].astype(np.int64),
            stored,
            {ours: stored[theirs] for ours, theirs in _SHARED.items()},
            "most_bound_particle",
            members,
            family,
            _parents(columns),
            members_are_bound=True,
            members_are_exclusive=True,
            has_satellites=True,
            mass_column="Mbound",
            papers=[papers.HAN_2018, *[papers.FOROUHAR_MORENO_2025] * is_herons],
        )
