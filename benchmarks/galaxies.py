"""What the further columns cost, and `iter_particles` against a loop over yt's spheres."""

import ctypes
import itertools
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import yt
from harness import DATA_VARIABLE, THREADS, best_time, find, peak_bytes, report

import yt_halofinders as hf

TWO = {"r200c": "r200c", "30kpc": (30, "kpc")}
FOUR = TWO | {
    "galaxy": hf.Aperture((30, "kpc"), members=True),
    "image": hf.Aperture("stellar_half_mass_radius", factor=2, members=True, axis="z"),
}
_SAMPLED = 12  # halos for the loop over spheres


def tiled_arepo(source: Path, copies: int, target: Path) -> Path:
    """Repeat an AREPO snapshot along each axis, with new IDs."""
    with h5py.File(source) as file, h5py.File(target, "w") as out:
        for name in ("Header", "Parameters", "Config"):
            file.copy(name, out)
        header, side = out["Header"].attrs, file["Header"].attrs["BoxSize"]
        header.update({x: header[x] * copies**3 for x in ("NumPart_ThisFile", "NumPart_Total")})
        header["BoxSize"] = out["Parameters"].attrs["BoxSize"] = side * copies
        shifts = side * np.array(list(itertools.product(range(copies), repeat=3)))
        types = [name for name in file if name.startswith("PartType")]
        ids = np.unique(np.concatenate([file[name]["ParticleIDs"][()] for name in types]))
        for name, array in ((f"{x}/{y}", file[x][y]) for x in types for y in file[x]):
            values = np.concatenate([array[()]] * len(shifts))
            if name.endswith("Coordinates"):
                values = values + shifts.repeat(len(array), axis=0)
            elif name.endswith("ParticleIDs"):
                starts = 1 + len(ids) * np.arange(len(shifts))
                values = np.searchsorted(ids, values) + starts.repeat(len(array))
            if "Subfind" not in name:
                out.create_dataset(name, data=values, dtype=array.dtype).attrs.update(array.attrs)
    return target


def _growth(work: Callable[[], Any]) -> float:
    """Return the MB by which some work raises the resident size. Linux only."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = peak_bytes()
    work()
    return (peak_bytes() - before) / 1e6


def columns(path: Path, halos: hf.Catalog) -> None:
    """Print the time and the memory of more and more columns."""
    first = None
    for label, apertures, include in (
        ("default columns, 2 apertures", TWO, None),
        ("default columns, 4 apertures", FOUR, None),
        ("kinematics, 4 apertures", FOUR, "kinematics"),
        ("all groups, 4 apertures", FOUR, "all"),
    ):

        def work(apertures: Any = apertures, include: Any = include) -> hf.Catalog:
            return hf.measure(path, halos, apertures, include=include, threads=THREADS)

        added, seconds = len(work().columns) - len(halos.columns), best_time(work, 2)
        first = first or seconds
        remark = f"{seconds / first:.2f} x the first; {added} columns; {_growth(work):.0f} MB"
        report(label, seconds, remark)


def loops(path: Path, halos: hf.Catalog) -> None:
    """Print how much faster the stars of all halos come than from yt's spheres."""
    ds, radius = hf.load_snapshot(path), (30, "kpc")
    keys = [("PartType4", f"particle_{name}") for name in ("position", "velocity", "mass")]

    def ours() -> None:
        for _, stars in hf.iter_particles(path, halos, "stars", aperture=radius, threads=THREADS):
            stars["mass"].sum()

    def theirs() -> None:
        for halo in some:
            halo.sphere(ds, radius).get_data(keys)

    seconds, some = best_time(ours, 2), halos[np.linspace(0, len(halos) - 1, _SAMPLED).astype(int)]
    ds.index  # noqa: B018 (which is not timed)
    loop = best_time(theirs, 2) * len(halos) / len(some)
    report(f"a loop over ds.sphere, from {len(some)} halos", loop)
    report(f"iter_particles, {len(halos)} halos", seconds, f"{loop / seconds:.0f} times as fast")


def run() -> None:
    """Print the ratios, where the test data are present."""
    source = Path(os.environ.get(DATA_VARIABLE, "")) / "arepo_stars/snap_006.hdf5"
    if not source.exists():
        print(f"{DATA_VARIABLE} is not set, so there are no galaxies to measure.")
        return
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True  # no progress bars
    with tempfile.TemporaryDirectory() as folder:
        path = tiled_arepo(source, 4, Path(folder) / "galaxies.hdf5")
        halos = find(path, "subhalos")
        columns(path, halos)
        loops(path, halos)
