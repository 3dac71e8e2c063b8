"""Each format's real files, read in the plainest way. Lengths are comoving Mpc/h."""

import re
import struct
from typing import NamedTuple

import h5py
import numpy as np
from yt.frontends.rockstar.definitions import halo_dts

SERIES = "gadget4_series/snapshot_023.hdf5"


class Plain(NamedTuple):
    identifiers: np.ndarray
    position: np.ndarray
    columns: dict  # by the name that the catalog gives each
    members: list | None  # for each halo, the IDs of all families


def _safe(name):
    name = re.sub(r"\W+", "_", re.sub(r"\(\d+\)$", "", name)).strip("_")
    ours = "mvir rvir vmax m200c m500c spin_bullock b_to_a c_to_a pid upid scale".split()  # noqa: SIM905
    return "native_" * (name in ours) + re.sub("_+", "_", name)


def _text(paths):
    names = paths[0].read_text().partition("\n")[0].lstrip("#").split()
    lines = [x for path in paths for x in path.read_text().splitlines() if x[0] != "#"]
    return dict(zip(map(_safe, names), np.array([x.split() for x in lines], float).T, strict=True))


def rockstar_text(path, _):
    columns = _text(sorted(path.parent.glob("*.ascii")) if path.suffix == ".ascii" else [path])
    either = {name.lower(): values for name, values in columns.items()}
    return Plain(either["id"], np.column_stack([either[x] for x in "xyz"]), columns, None)


def rockstar_binary(path, _):
    tables, members = [], []
    for part in sorted(path.parent.glob("*.bin")):
        raw = part.read_bytes()
        (count,) = struct.unpack_from("q", raw, 64)
        tables.append(np.frombuffer(raw, halo_dts[1], count, 256))
        ids = np.frombuffer(raw, "i8", offset=256 + 264 * count)
        members += [ids[each["p_start"] :][: each["num_p"]] for each in tables[-1]]
    table = np.concatenate(tables)
    names = {"native_mvir": "particle_mass", "mbound_vir": "mgrav", "native_vmax": "vmax"}
    names |= {"native_m200c": "alt_m2", "Rs": "rs", "A_y_500c": "A2y", "n_core": "n_core"}
    position = np.column_stack([table[f"particle_position_{x}"] for x in "xyz"])
    columns = {ours: table[yts] for ours, yts in names.items()}
    return Plain(table["particle_identifier"], position, columns, members)


def ahf(path, _):
    columns, members = _text([path]), []
    lines = iter(path.with_suffix(".AHF_particles").read_text().splitlines())
    for _ in range(int(next(lines))):
        members.append([int(next(lines).split()[0]) for _ in range(int(next(lines).split()[0]))])
    position = np.column_stack([columns[x] for x in ("Xc", "Yc", "Zc")]) / 1000
    return Plain(columns["ID"], position, columns, members)


def hbt(path, _):
    with h5py.File(path) as file:
        table, members = file["Subhalos"][()], list(file["SubhaloParticles"][()])
    columns = {name: table[name] for name in table.dtype.names}
    return Plain(table["TrackId"], table["ComovingMostBoundPosition"] / 1000, columns, members)


def subfind(path, snapshot, kind="Subhalo"):
    with h5py.File(path) as file, h5py.File(snapshot) as particles:
        columns = {name: each[()] for name, each in file[kind].items()}
        groups = file["Group/GroupLenType"][()], file["Group/GroupNsubs"][()]
        unit = file["Parameters"].attrs["UnitLength_in_cm"] / 3.085678e24
        ids = {
            n: particles[f"PartType{n}/ParticleIDs"][()] for n in np.flatnonzero(groups[0].any(0))
        }
    members, start, rows = [], np.zeros(6, int), iter(columns[f"{kind}LenType"])
    for sizes, count in zip(*groups, strict=True):
        at = start.copy()
        for _ in range(count if kind == "Subhalo" else 1):
            own = next(rows)
            members.append(np.concatenate([each[at[n] :][: own[n]] for n, each in ids.items()]))
            at += own
        start += sizes
    return Plain(np.arange(len(members)), columns[f"{kind}Pos"] * unit, columns, members)


def groups(path, snapshot):
    return subfind(path, snapshot, "Group")


# The file, its snapshot, and how it is read.
CASES = {
    "gadget_4": ("gadget4_series/fof_subhalo_tab_023.hdf5", SERIES, subfind),
    "gadget_4_groups": (
        "gadget4_dm/fof_subhalo_tab_000.hdf5",
        "gadget4_dm/snapshot_000.hdf5",
        groups,
    ),
    "arepo": ("arepo_stars/fof_subhalo_tab_006.hdf5", "arepo_stars/snap_006.hdf5", subfind),
    "arepo_groups": ("arepo_stars/fof_subhalo_tab_006.hdf5", "arepo_stars/snap_006.hdf5", groups),
    "zoom": ("zoom/fof_subhalo_tab_014.hdf5", "zoom/snapshot_014.hdf5", subfind),
    "rockstar": ("other_finders/rockstar/halos_23.3.bin", SERIES, rockstar_binary),
    "rockstar_ascii": ("other_finders/rockstar/halos_23.0.ascii", SERIES, rockstar_text),
    "rockstar_list": (
        "other_finders/rockstar/out_22.list",
        "gadget4_series/snapshot_022.hdf5",
        rockstar_text,
    ),
    "hlist": ("other_finders/consistent_trees/hlist_1.00000.list", SERIES, rockstar_text),
    "ahf": ("other_finders/ahf/snap_023.z0.000.AHF_halos", SERIES, ahf),
    "hbt": ("other_finders/hbt_herons/SubSnap_023.0.hdf5", SERIES, hbt),
}
