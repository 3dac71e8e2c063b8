"""Reading other finders' catalogs of up to 10^6 halos with members, against a bare read."""

import struct
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import report
from yt.frontends.rockstar.definitions import halo_dts

import yt_halofinders as hf

_RHO_CRITICAL, _OMEGA_M, _H, _MASS = 27.7537, 0.308, 0.678, 0.1  # 1e10 Msun/h and Mpc/h


class Halos:
    """Sizes from 20 up, with a slope like that of real halos, in a box that they fill."""

    def __init__(self, count: int) -> None:
        rng = np.random.default_rng(0)
        self.sizes = np.minimum(20 * rng.pareto(1.9, count) + 20, 1e5).astype(np.int64)
        self.starts = np.append(0, np.cumsum(self.sizes))
        self.ids = rng.permutation(self.starts[-1]) + 1
        self.box = float(np.cbrt(len(self.ids) * _MASS / (_RHO_CRITICAL * _OMEGA_M)))
        self.position = rng.uniform(0, self.box, (count, 3)).astype(np.float32)


def rockstar(halos: Halos, folder: Path) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Write one binary file. Return a bare read of it, and ours."""
    table, path = np.zeros(len(halos.sizes), halo_dts[1]), folder / "halos_0.0.bin"
    table["particle_identifier"], table["num_p"] = np.arange(len(table)), halos.sizes
    for axis, values in zip("xyz", halos.position.T, strict=True):
        table[f"particle_position_{axis}"] = values
    facts = 1, _OMEGA_M, 1 - _OMEGA_M, _H, 0, 0, 0, *[halos.box] * 3, len(table), len(halos.ids)
    header = struct.pack(
        "=Q2q10f2q2fqi", 0xFADEDACEC0C0D0D0, 0, 0, *facts, halos.box, 1e10 * _MASS, 1, 1
    )
    with path.open("wb") as file:
        file.writelines([header.ljust(256, b"\0"), table.data, halos.ids.data])

    def bare() -> Any:
        with path.open("rb") as file:
            return np.fromfile(file, table.dtype, len(table), offset=256), np.fromfile(file, "i8")

    return bare, lambda: hf.load_catalog(path)


def subfind(halos: Halos, folder: Path) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Write a table of groups and its sorted snapshot. The bare read takes only their IDs."""
    sizes, paths = np.sort(halos.sizes)[::-1], (folder / "tab_000.hdf5", folder / "snap_000.hdf5")
    shared = {"Time": 1.0, "Redshift": 0.0, "BoxSize": 1000 * halos.box, "HubbleParam": _H}
    shared |= {"Omega0": _OMEGA_M, "OmegaLambda": 1 - _OMEGA_M}
    dark, centers = np.eye(6, dtype=np.int32)[1], 1000 * halos.position
    with h5py.File(paths[0], "w") as file:
        file.create_group("Header").attrs.update(
            shared, Ngroups_Total=len(sizes), Nsubhalos_Total=0
        )
        columns = {"Len": sizes.astype("i4"), "LenType": np.outer(sizes, dark).astype("i4")}
        columns |= {"Pos": centers, "Vel": centers, "Mass": (_MASS * sizes).astype("f4")}
        columns |= {"MassType": _MASS * columns["LenType"].astype("f4")}
        for name in ("Crit200", "Crit500", "Mean200", "TopHat200"):
            columns |= {f"_{letter}_{name}": columns["Mass"] for letter in "MR"}
        for name, values in columns.items():
            file[f"Group/Group{name}"] = values
    with h5py.File(paths[1], "w") as file:
        counts = dark.astype("u4") * len(halos.ids)
        header = {"NumPart_ThisFile": counts, "NumPart_Total": counts, "MassTable": _MASS * dark}
        file.create_group("Header").attrs.update(shared | header, NumFilesPerSnapshot=1)
        file["PartType1/ParticleIDs"] = halos.ids
        file["PartType1/Coordinates"] = np.repeat(centers, sizes, axis=0)
        file["PartType1"].create_dataset("Velocities", (len(halos.ids), 3), "f4")

    def bare() -> Any:
        with h5py.File(paths[0]) as table, h5py.File(paths[1]) as snapshot:
            return [x[()] for x in table["Group"].values()], snapshot["PartType1/ParticleIDs"][()]

    return bare, lambda: hf.load_catalog(paths[0], source=paths[1])


def _cpu_time(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def run() -> None:
    """Print the CPU time of each, and its ratio to the bare read's."""
    for count in (10**5, 10**6):
        halos = Halos(count)
        for write in (rockstar, subfind):
            with tempfile.TemporaryDirectory() as folder:
                read, load = write(halos, Path(folder))
                works = read, load, lambda each=load: each().member_ids(0)
                bare, ours, whole = map(_cpu_time, works)
            case = f"{write.__name__}, {count:,} halos of {len(halos.ids):,}"
            report(case, ours, f"{ours / bare:.1f} times a bare read")
            report("  with the members' first use", whole, f"{whole / bare:.1f} times")
