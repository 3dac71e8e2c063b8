"""AHF's catalogs: `*.AHF_halos`, with the members in `*.AHF_particles`."""

import glob
import re
from pathlib import Path

import numpy as np

from ...model import papers
from ...model.families import Family
from ...model.halo_table import Column
from ...model.members import Members
from ...runtime.ragged import offsets_of
from ..snapshots.snapshot import Snapshot
from .base import CatalogFormat, damaged, missing_piece
from .stored_catalog import Header, StoredCatalog, joined, rows_of_identifiers, vector
from .text_tables import (
    column_names,
    comments_of,
    first_lines,
    load_text,
    number_after,
    read_columns,
)

# Under MPI each rank writes files with its number before the redshift.
_NAME = re.compile(r"(?P<prefix>.*?)(\.(?P<rank>\d{4}))?\.z(?P<z>\d+\.\d+)\.AHF_halos")
_INTEGERS = re.compile(r"ID|hostHalo|numSubStruct|npart.*|nbins|n_gas|n_star")
_UNITS = {
    r"M(vir|halo|_gas|_star|star_excised)": "Msun/h",
    r"[XYZ]c|R(vir|halo|max)|r2|(mbp|com)_offset": "kpccm/h",
    r"V[XYZ]c|Vmax|v_esc|sigV": "km/s",
    r"E(kin|pot)(_gas|_star)?|SurfP": "Msun*km**2/s**2/h",
    r"Phi0": "km**2/s**2",
}


def _pieces(path: Path) -> list[Path]:
    """Return the halos' files of all ranks, from any file of a catalog."""
    if path.suffix == ".parameter":  # which yt opens
        found = sorted(path.parent.glob(f"{glob.escape(path.stem)}.*AHF_halos"))
        found = [x for x in found if (m := _NAME.fullmatch(x.name)) and not int(m["rank"] or 0)]
        if len(found) != 1:
            raise ValueError(f"{len(found)} files *.AHF_halos go with {path}. Pass one of those.")
        (path,) = found
    if not (path := path.with_suffix(".AHF_halos")).is_file():
        raise missing_piece(path)
    if not (match := _NAME.fullmatch(path.name)) or match["rank"] is None:
        return [path]
    start, end = f"{match['prefix']}.", f".z{match['z']}.AHF_halos"
    found = sorted(path.parent.glob(f"{glob.escape(start)}{'[0-9]' * 4}{end}"))
    if found == [path] and comments_of(path):  # the number is the snapshot's
        return found
    for rank, each in enumerate(found):
        if each != (expected := path.with_name(f"{start}{rank:04d}{end}")):
            raise missing_piece(expected)
    return found


def _header(path: Path) -> Header:
    """Gather what the name, the parameters and the log say. The table itself says nothing."""
    if not (match := _NAME.fullmatch(path.name)):
        return Header()
    stems = match["prefix"], f"{match['prefix']}.{match['rank']}", f"{match['prefix']}.00"
    files = (path.with_name(x + ending) for x in stems for ending in (".parameter", ".log"))
    text = "\n".join(line for each in files if each.is_file() for line in first_lines(each))
    a = 1 / (1 + float(match["z"]))
    error = 5.1e-4 * a**2
    if abs((stated := number_after(r"^a[ \t]", text) or np.inf) - a) <= error:
        a, error = stated, 1e-5
    box = number_after(r"^simu\.boxsize *:", text)
    return Header(
        a,
        number_after(r"Hubble parameter:", text),
        number_after(r"^simu\.omega0 *:", text),
        number_after(r"^simu\.lambda0 *:", text),
        (box, "Mpccm/h") if box else None,
        error,
    )


def _read_members(path: Path, sizes: np.ndarray) -> np.ndarray:
    """Read the IDs. The count of halos, and each halo's count of members, stand among them."""
    if not path.is_file():
        raise missing_piece(path)
    numbers = load_text(path, np.dtype(np.int64), usecols=0)
    is_id, at, done = np.ones(len(numbers), bool), 0, 0
    while at < len(numbers):  # the files of several ranks may have been joined
        count = int(numbers[at])
        theirs = sizes[done : done + max(count, 0)]
        *heads, end = at + 1 + offsets_of(theirs + 1)
        if len(theirs) != count or end > len(numbers) or (numbers[heads] != theirs).any():
            break
        is_id[[at, *heads]], at, done = False, end, done + count
    if at != len(numbers) or done != len(sizes):
        raise damaged(path, "it does not list the members that its AHF_halos counts")
    return np.asarray(numbers[is_id])


class Ahf(CatalogFormat):
    """A halo's members include those of its subhalos."""

    name = "a catalog of AHF"

    def accepts(self, path: Path) -> bool:
        """Go by the name, since only the first rank's file has a header."""
        if path.suffix == ".parameter":
            return any(line.startswith("AHF_") for line in first_lines(path))
        return path.suffix.startswith(".AHF_")

    def first_file(self, path: Path) -> Path:
        """Return the first rank's halos."""
        return _pieces(path)[0]

    def read_stored(
        self, path: Path, snapshot: Snapshot | None = None, table: str | None = None
    ) -> StoredCatalog:
        """Read the halos, and the members if their files are there."""
        paths = _pieces(path)
        names = column_names(comments_of(paths[0]))
        mass = "Mhalo" if "Mhalo" in names else "Mvir"
        if lacking := {mass, "npart", "Xc", "Yc", "Zc", "VXc", "VYc", "VZc"} - set(names):
            raise damaged(paths[0], f"its first line names no column {min(lacking)}")
        read, counts = read_columns(paths, names, _INTEGERS)
        stored = {
            name: Column(
                values,
                next((y for x, y in _UNITS.items() if re.fullmatch(x, name)), "dimensionless"),
            )
            for name, values in read.items()
        }
        sizes, ids = read["npart"].astype(np.int64), None
        lists = [each.with_suffix(".AHF_particles") for each in paths]
        if any(map(Path.is_file, lists)):
            ids = joined(list(map(_read_members, lists, np.split(sizes, np.cumsum(counts)[:-1]))))
        baryons = sum(read[name].astype(np.int64) for name in ("n_gas", "n_star") if name in read)
        identifiers, parents = read.get("ID", np.arange(len(sizes))), None
        if "hostHalo" in read:
            # Some builds number each rank's halos from 0.
            restarts = len(np.unique(identifiers)) < len(identifiers)
            shift = np.repeat(np.arange(len(counts)) * 2**40 * restarts, counts)
            parents = rows_of_identifiers(identifiers + shift, read["hostHalo"] + shift)
        return StoredCatalog(
            "ahf",
            _header(paths[0]),
            identifiers.astype(np.int64),
            stored,
            {
                "particle_mass": stored[mass],
                "particle_position": vector(stored, ["Xc", "Yc", "Zc"]),
                "particle_velocity": vector(stored, ["VXc", "VYc", "VZc"]),
            },
            "density_peak",
            Members(sizes - baryons if ids is None else sizes, ids),
            Family.UNKNOWN if ids is not None and np.any(baryons) else Family.DARK_MATTER,
            parents,
            members_are_bound=True,
            mass_column=mass,
            counts_from_corner=True,
            papers=[papers.KNOLLMANN_2009],
        )
