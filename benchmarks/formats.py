"""What gas and stars cost, and Enzo's, RAMSES's and GADGET's binary files, and parts of a box."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yt
from files import box_file, describe, run_on_file
from h5py import h5d, h5f, h5g, h5s
from harness import DATA_VARIABLE, THREADS, best_time, find, report
from other_formats import binary_copy, tiled_arepo, tiled_enzo

import yt_halofinders as hf

_ENZO_ARRAYS = (
    *(f"particle_{name}_{axis}" for name in ("position", "velocity") for axis in "xyz"),
    *("particle_mass", "particle_index", "particle_type", "creation_time", "Density"),
)
_FILTERS = 20


def _fastest(path: str, count: int, method: str, repeats: int = 3, **own: Any) -> dict[str, float]:
    runs = (run_on_file(path, count, method, 1, threads=THREADS, **own) for _ in range(repeats))
    return min(runs, key=lambda cost: cost["seconds"])


def _read_with_h5py(folder: Path) -> int:
    """Read the arrays that `mitro` needs, and count the particles."""
    count = 0
    for path in sorted(folder.glob("*.cpu*")):
        file = h5f.open(bytes(path), h5f.ACC_RDONLY)
        for grid in h5g.open(file, b"/"):
            group = h5g.open(file, grid)
            for name in _ENZO_ARRAYS:
                array = h5d.open(group, name.encode())
                values = np.empty(array.shape, array.dtype)
                array.read(h5s.ALL, h5s.ALL, values)
                count += len(values) * (name == "particle_mass")
        file.close()
    return count


def _enzo(output: Path, folder: Path) -> None:
    path, count = tiled_enzo(output, 4, folder), _read_with_h5py(folder)
    peer = best_time(lambda: _read_with_h5py(folder), repeats=2)
    report(f"h5py's low-level read, Enzo, {count} particles", peer)
    for method, repeats in (("mitro", 2), ("subhalos", 1)):
        cost = _fastest(path, count, method, repeats)
        remark = f"{cost['seconds'] / peer:.2f} x h5py's time; {describe(cost)}"
        report(f"{method}, Enzo from file", cost["seconds"], remark)


def _arepo(snapshot: Path, folder: Path) -> None:
    path, count = tiled_arepo(snapshot, 4, folder / "hydro.hdf5"), 128**3
    dark = _fastest(path, count, "subhalos", 2, baryons=False)["seconds"]
    apertures = {"r200c": "r200c", "30kpc": [30, "kpc"]}
    cost = _fastest(path, count, "subhalos", 2, apertures=apertures)
    # Each run is a first one only if none has left an index behind.
    assert [each.name for each in folder.iterdir()] == ["hydro.hdf5"]
    report("subhalos, AREPO's dark matter alone", dark)
    remark = f"{cost['seconds'] / dark:.2f} x the dark matter's time; {describe(cost)}"
    report("subhalos, with gas, stars and two apertures", cost["seconds"], remark)


def _ramses(output: Path, folder: Path) -> None:
    path = shutil.copytree(output.parent, folder / output.parent.name) / output.name

    def read_with_yt() -> None:
        names = ("position", "velocity", "mass", "identity", "family")
        fields = [("io", f"particle_{name}") for name in names] + [("gas", "cell_mass")]
        ds = hf.load_snapshot(path)
        ds.all_data().get_data(fields + [("index", axis) for axis in "xyz"])

    peer, ours = best_time(read_with_yt), best_time(lambda: find(hf.load_snapshot(path), "mitro"))
    report("mitro, RAMSES from file", ours, f"{ours / peer:.2f} x yt's read of the same fields")


def _binary() -> None:
    paths = box_file(256), binary_copy(box_file(256))
    runs = [[_fastest(path, 256**3, "fast_fof", 1) for path in paths] for _ in range(3)]
    hdf5, binary = np.min([[cost["seconds"] for cost in pair] for pair in runs], axis=0)
    remark = f"{binary / hdf5:.2f} x HDF5's time; {describe(runs[0][1])}"
    report("fast_fof, 256^3 from a binary file", binary, remark)


def _parts(folder: Path) -> None:
    def in_sphere(builds_index: bool) -> None:
        ds = hf.load_snapshot(box_file(128), index_filename=str(folder / "index"))
        if builds_index:
            ds.index  # noqa: B018
        find(ds.sphere("center", ds.domain_width[0] / 4), "fast_fof")

    ours, peer = best_time(lambda: in_sphere(False)), best_time(lambda: in_sphere(True), repeats=1)
    report("fast_fof, a sphere of 128^3", ours, f"{peer / ours:.1f} x as fast as with yt's index")

    ds = yt.load(box_file(128), index_filename=str(folder / "index"))
    halos, rows = find(ds, "fast_fof"), iter(range(1 + _FILTERS))
    ds.index  # noqa: B018
    first = best_time(lambda: hf.add_halo_filter(ds, halos, next(rows)), repeats=1)
    later = best_time(lambda: [hf.add_halo_filter(ds, halos, row) for row in rows], repeats=1)
    report("add_halo_filter, 128^3", first, f"{later / _FILTERS:.2f} s for each further halo")


def run() -> None:
    """Print each format's time, against the plainest read of it or against HDF5."""
    data = Path(os.environ.get(DATA_VARIABLE, ""))
    for name, work in (
        ("arepo_stars/snap_006.hdf5", _arepo),
        ("enzo_nested/RD0001/RD0001", _enzo),
        ("ramses/output_00002/info_00002.txt", _ramses),
    ):
        if not (data / name).exists():
            print(f"{name} is not in {DATA_VARIABLE}, and is left out.")
            continue
        with tempfile.TemporaryDirectory() as folder:
            work(data / name, Path(folder))
    _binary()
    with tempfile.TemporaryDirectory() as folder:
        _parts(Path(folder))
