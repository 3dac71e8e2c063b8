"""Rockstar's catalogs: `halos_*.bin`, `halos_*.ascii` and `out_*.list`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from yt.funcs import mylog

from ...cosmology.epoch import Epoch, make_cosmology
from ...model import papers
from ...model.families import Family
from ...model.halo_table import Column
from ...model.members import Members
from ..snapshots.snapshot import Snapshot
from . import rockstar_columns as columns
from .base import CatalogFormat, damaged, missing_piece, numbered_files
from .stored_catalog import CodeUnits, Header, StoredCatalog, joined, rows_of_identifiers
from .text_tables import column_names, comments_of, first_lines, number_after, read_columns

_MAGIC = np.uint64(0xFADEDACEC0C0D0D0).tobytes()
_HEADER_BYTES, _LATEST_REVISION = 256, 2
_HEADER = np.dtype(
    [
        *[(name, "i8") for name in ("magic", "snapshot", "chunk")],
        *[(name, "f4") for name in ("a", "Om", "Ol", "h")],
        *[("bounds", "f4", 6), ("halos", "i8"), ("particles", "i8")],
        *[("box", "f4"), ("particle_mass", "f4"), ("particle_type", "i8")],
        *[("revision", "i4"), ("version", "S12"), ("additions", "i4")],
    ]
)
_CRITICAL_DENSITY = 2.77519737e2  # Rockstar's, in Msun/h for each (kpc/h)^3


def _layouts(revision: int, additions: int) -> Iterator[np.dtype]:
    """Yield the records that share a revision's number, with the names of the text files."""

    def fields(kind: str, names: str) -> list[tuple[Any, ...]]:
        return [(name, kind) for name in names.split()]

    start = fields("i8", "id") + fields("f4", "x y z vx vy vz core_vx core_vy core_vz")
    start += fields("f4", "bulk_vx bulk_vy bulk_vz m r child_r vmax_r mgrav vmax rvmax Rs")
    start += [*fields("f4", "Rs_Klypin vrms Jx Jy Jz E Spin"), ("alt_m", "f4", 4)]
    start += fields("f4", "Xoff Voff b_to_a c_to_a A[x] A[y] A[z]")
    start += fields("f4", "b_to_a2 c_to_a2 A2[x] A2[y] A2[z]") * (revision > 0)
    start += fields("f4", "spin_bullock T/|U|")
    start += fields("f4", "M_pe_Behroozi M_pe_Diemer") * (revision > 0)
    start += fields("f4", "Halfmass_Radius") * (revision > 1)
    start += fields("i8", "num_p num_cp p_start desc flags n_core")
    start += fields("f4", "min_pos_err min_vel_err min_bulkvel_err")
    # MPI-Rockstar flags what it adds. Rockstar-Galaxies does not, so only the size tells.
    added = fields("f4", "B[x] B[y] B[z] B2[x] B2[y] B2[z]") * bool(additions & 2)
    added += [("inertia_tensor", "f4", 6), ("inertia_tensor2", "f4", 6)] * bool(additions & 4)
    added += fields("f4", "NFW_chi2") * (additions & 1)
    galaxies = fields("i4", "Type") + fields("f4", "SM Gas BH_Mass peak_density av_density")
    for end in (added, galaxies):
        yield np.dtype(start + end, align=True)


def _read_binary(path: Path) -> tuple[Any, np.ndarray, np.ndarray | None]:
    """Return one file's header, its halos, and their members' IDs if it has them."""
    if (size := path.stat().st_size - _HEADER_BYTES) < 0 or not Rockstar().accepts(path):
        raise damaged(path, "it has no header")
    with path.open("rb") as file:
        header = np.frombuffer(file.read(_HEADER_BYTES), _HEADER, 1)[0]
        count, members, revision = (int(header[x]) for x in ("halos", "particles", "revision"))
        if not 0 <= revision <= _LATEST_REVISION:
            raise ValueError(
                f"{path} has Rockstar's format revision {revision}, and we know those up to "
                f"{_LATEST_REVISION}. Load its out_*.list or halos_*.ascii instead."
            )
        layouts = _layouts(revision, int(header["additions"]))
        for layout in sorted(layouts, key=lambda x: size != count * x.itemsize + 8 * members):
            if count >= 0 and (rest := size - count * layout.itemsize) >= 0:
                file.seek(_HEADER_BYTES)
                halos = np.fromfile(file, layout, count)
                sizes = halos["num_p"].copy()
                if rest == 8 * sizes.sum() and sizes.min(initial=0) >= 0:
                    return header, halos, np.fromfile(file, np.int64)
                if rest == 0:
                    return header, halos, None
    raise damaged(path, f"its size is not that of {count} halos with {members} members")


def _settings(path: Path) -> str:
    """Return the settings that Rockstar wrote beside a catalog, if they are there."""
    beside = path.with_name("rockstar.cfg")
    return "\n".join(first_lines(beside)) if beside.is_file() else ""


def _is_whole(paths: list[Path], bounds: np.ndarray, box: float) -> bool:
    """Refuse a catalog that lacks its last files. No file counts them, but they tile the box."""
    share = np.prod(bounds[:, 3:] - bounds[:, :3], axis=1).sum() / box**3 if box else 0
    if bounds[0, :3].any() or not 0 < share < 1 - 1e-4:
        return True
    if len(paths) > 1 or (number_after(r"^NUM_WRITERS =", _settings(paths[0])) or 0) > 1:
        stem, _, ending = paths[0].name.rsplit(".", 2) if paths[0].name.count(".") > 1 else [""] * 3
        raise missing_piece(paths[0].with_name(f"{stem}.{len(paths)}.{ending}"))
    mylog.warning(
        "%s is the first of several files, and covers %.0f%% of the box. The others are missing, "
        "so only its halos are read.",
        paths[0],
        100 * share,
    )
    return False


def _require_one_snapshot(paths: list[Path], facts: list[Any]) -> None:
    for path, each in zip(paths, facts, strict=True):
        if each != facts[0]:
            raise ValueError(
                f"{path} is not of the same snapshot and run as {paths[0].name}. Keep each "
                "catalog's files in a folder of their own."
            )


def _has_virial_density(halos: np.ndarray, header: Header) -> bool:
    """Tell from the largest radius whether the main mass is the virial one."""
    if not (len(halos) and header.omega_matter and header.scale_factor):
        return False
    largest, matter, dark = halos[halos["r"].argmax()], header.omega_matter, header.omega_lambda
    cosmology = make_cosmology(omega_matter=matter, omega_lambda=dark)
    epoch = Epoch(1 / header.scale_factor - 1, cosmology)
    density = epoch.virial_density / epoch.mean_density * matter * _CRITICAL_DENSITY
    expected = 4 / 3 * np.pi * float(largest["r"]) ** 3 * density
    return any(largest[x] > 0 and abs(expected / largest[x] - 1) < 0.01 for x in ("mgrav", "m"))


def _by_definition(halos: np.ndarray, header: Header, path: Path) -> dict[str, np.ndarray]:
    """Name the masses as the text files do, as far as their definitions are known."""
    stated = dict(re.findall(r'^MASS_DEFINITION(\d?) = "m?(\w+)"', _settings(path), re.MULTILINE))
    main = stated.get("") or ("vir" if _has_virial_density(halos, header) else None)
    names = {"m": f"m{main}", "r": f"r{main}", "mgrav": f"mbound_{main}"} if main else {}
    others = [stated.get(str(number)) for number in range(2, 6)]
    if inner := others[2]:
        names |= {f"{x}_to_a2": f"{x}_to_a({inner})" for x in "bc"}
        names |= {f"{x}2[{axis}]": f"{x}[{axis}]({inner})" for x in "AB" for axis in "xyz"}
    stored = {names.get(name, name): halos[name] for name in halos.dtype.names or ()}
    if all(others) and len({main, *others}) == 5:
        stored |= dict(zip((f"m{each}" for each in others), stored.pop("alt_m").T, strict=True))
    return stored


def _catalog(
    path: Path,
    header: Header,
    table: dict[str, np.ndarray],
    particle_mass: float | None,
    ids: np.ndarray | None,
    is_whole: bool,
) -> StoredCatalog:
    stored = columns.with_units(table)
    identifiers = table[columns.required(stored, "id", path)].astype(np.int64)
    count = columns.named(stored, "num_p|np")
    sizes = table[count].astype(np.int64) if count else np.zeros(len(identifiers), np.int64)
    has_baryons = any(table[x].any() for x in ("SM", "Gas", "BH_Mass") if x in table)
    mass_column = None
    if count and particle_mass and "SM" not in table:  # whose particles differ in mass
        mass = Column(sizes.astype(np.float32), CodeUnits(particle_mass, 1).text(mass=1))
    else:
        mass = stored[mass_column := columns.bound_mass_column(stored, path)]
    parent = columns.named(stored, "pid")  # which Rockstar's find_parents adds
    return StoredCatalog(
        "rockstar",
        header,
        identifiers,
        stored,
        {"particle_mass": mass} | columns.place_and_motion(stored, path),
        "phase_space_peak",
        Members(sizes, ids),
        Family.UNKNOWN if has_baryons else Family.DARK_MATTER,
        None if parent is None else rows_of_identifiers(identifiers, table[parent]),
        members_are_bound=False,
        members_are_exclusive=True,
        mass_column=mass_column,
        counts_from_corner=True,
        is_whole=is_whole,
        papers=[papers.BEHROOZI_2013],
    )


class Rockstar(CatalogFormat):
    """Each file has a header, its halos, and then their members' IDs."""

    name = "a catalog of Rockstar"

    def accepts(self, path: Path) -> bool:
        """Look for the number that starts the header."""
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC

    def read_stored(
        self, path: Path, snapshot: Snapshot | None = None, table: str | None = None
    ) -> StoredCatalog:
        """Read the files of all writers."""
        paths = numbered_files(path)
        headers, halos, ids = zip(*map(_read_binary, paths), strict=True)
        _require_one_snapshot(paths, [(x["a"], x["box"], x["revision"]) for x in headers])
        first = headers[0]
        a, h, matter, dark, box, mass = (
            float(str(first[x])) for x in ("a", "h", "Om", "Ol", "box", "particle_mass")
        )
        header = Header(a, h, matter, dark, (box, "Mpccm/h") if box else None)
        is_whole = _is_whole(paths, np.array([x["bounds"] for x in headers], float), box)
        # A file with no halos does not show which layout it has.
        records = joined([x for x in halos if len(x)] or halos[:1])
        members = None if any(x is None for x in ids) else joined(ids)
        return _catalog(
            path, header, _by_definition(records, header, path), mass, members, is_whole
        )


class RockstarText(CatalogFormat):
    """One file for a snapshot, or one for each writer. They list no members."""

    name = "a text catalog of Rockstar"

    def accepts(self, path: Path) -> bool:
        """Look for the columns that all forms have."""
        names = [each.lower() for each in column_names(comments_of(path))]
        return names[:1] == ["id"] and {"x", "y", "z", "vmax", "vrms"} <= set(names)

    def first_file(self, path: Path) -> Path:
        """Only the writers' own files come in pieces."""
        return super().first_file(path) if path.suffix == ".ascii" else path

    def read_stored(
        self, path: Path, snapshot: Snapshot | None = None, table: str | None = None
    ) -> StoredCatalog:
        """Go by the columns' names, since their order differs between the forms."""
        paths = numbered_files(path) if path.suffix == ".ascii" else [path]
        texts = list(map(comments_of, paths))
        facts = [(column_names(x), columns.header_of(x, number_after("^#a =", x))) for x in texts]
        _require_one_snapshot(paths, facts)
        (names, header), is_whole = facts[0], True
        lines = [re.search(r"^#Bounds: \((.*)\) - \((.*)\)", x, re.MULTILINE) for x in texts]
        if all(lines) and header.box_size and path.suffix == ".ascii":
            bounds = np.array([f"{x[1]},{x[2]}".split(",") for x in lines if x], float)
            is_whole = _is_whole(paths, bounds, header.box_size[0])
        particle_mass = number_after("^#Particle mass:", texts[0])
        stored, _ = read_columns(paths, names, columns.INTEGERS)
        return _catalog(path, header, stored, particle_mass, None, is_whole)
