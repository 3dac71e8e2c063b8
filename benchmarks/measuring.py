"""`measure` against yt's reading of the same fields, against a loop over spheres, and at scale."""

import os
import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import yt
from harness import COSMOLOGY, DATA_VARIABLE, THREADS, best_time, find, report, tiled_box
from other_formats import tiled_enzo

import yt_halofinders as hf

APERTURES = ["r200c", (30, "kpc")]
_SAMPLED = 16  # halos for the loop over spheres
_CELL_FIELDS = [("gas", "mass"), ("gas", "temperature"), *(("index", axis) for axis in "xyz")]
_PARTICLE_FIELDS = [
    *(("io", x) for x in ("particle_mass", "particle_type", "creation_time")),
    ("io", "metallicity_fraction"),
    *(("io", f"particle_{name}_{axis}") for name in ("position", "velocity") for axis in "xyz"),
]


def _indexed(path: Path) -> Any:
    """Open a snapshot anew, and build the index that yt's reading needs before it is timed."""
    ds = hf.load_snapshot(path)
    ds.index  # noqa: B018
    return ds


def _time_measure(path: Path, halos: hf.Catalog) -> float:
    def once() -> float:
        ds = hf.load_snapshot(path)
        return best_time(lambda: hf.measure(ds, halos, APERTURES, threads=THREADS), repeats=1)

    return min(once(), once())


def _read_once(ds: Any) -> None:
    for chunk in ds.all_data().chunks([], "io"):
        chunk.get_data(_CELL_FIELDS + _PARTICLE_FIELDS)


def _read_spheres(ds: Any, halos: hf.Catalog) -> None:
    for halo in halos:
        for radius in APERTURES:
            smallest = ds.index.get_smallest_dx().to("kpc")  # yt refuses a smaller sphere
            size = halo[radius] if isinstance(radius, str) else ds.quan(*radius)
            sphere = halo.sphere(ds, (np.fmax(float(size), 1.01 * float(smallest)), "kpc"))
            sphere.get_data(_CELL_FIELDS + _PARTICLE_FIELDS)


def enzo(path: Path) -> None:
    """Print the ratios on one Enzo output."""
    halos = find(path, "mitro")
    ours, ds = _time_measure(path, halos), _indexed(path)
    reading = best_time(lambda: _read_once(ds), repeats=1)
    some = halos[np.linspace(0, len(halos) - 1, _SAMPLED).astype(int)]
    loop = best_time(lambda: _read_spheres(ds, some), repeats=1) * len(halos) / len(some)
    report("yt reads the fields once", reading)
    report(f"a loop over ds.sphere, from {len(some)} halos", loop)
    remark = f"{ours / reading:.2f} of yt's reading; the loop takes {loop / ours:.0f} times as long"
    report(f"measure, {len(halos)} halos of Enzo", ours, remark)


def _write_slab(path: Path, count: int) -> Path:
    """Write a slab of the 192^3 box for GADGET, with a quarter of gas and a sixteenth of stars."""
    box = tiled_box(192).slab(count)
    kinds = np.select([box.ids % 4 == 0, box.ids % 16 == 1], [0, 4], 1)
    counts = np.bincount(kinds, minlength=6).astype("u8")
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(
            BoxSize=box.side,
            MassTable=np.where(counts, box.mass / 1e10, 0),
            NumFilesPerSnapshot=1,
            NumPart_ThisFile=counts,
            NumPart_Total=counts,
            Redshift=0.0,
            Time=1.0,
            Omega0=COSMOLOGY.omega_matter,
            OmegaLambda=COSMOLOGY.omega_lambda,
            HubbleParam=float(COSMOLOGY.hubble_constant.to_value("100*km/s/Mpc")),
        )
        for kind in (0, 1, 4):
            group, rows = file.create_group(f"PartType{kind}"), kinds == kind
            group["Coordinates"], group["Velocities"] = box.position[rows], box.velocity[rows]
            group["ParticleIDs"] = box.ids[rows]
        for name in ("InternalEnergy", "SmoothingLength", "Density"):
            file[f"PartType0/{name}"] = np.ones(counts[0], "f4")
        file["PartType4/StellarFormationTime"] = np.full(counts[4], 0.5, "f4")
    return path


def scaling(folder: Path) -> None:
    """Print what ten times the particles and halos cost."""
    results = []
    for count in (700_000, 7_000_000):
        path = _write_slab(folder / f"slab{count}.hdf5", count)
        halos = find(path, "fast_fof", link=(100, "kpccm/h"))
        results.append((_time_measure(path, halos), len(halos)))
    (small, few), (large, many) = results
    remark = f"{large / small:.1f} x the time of a tenth, which has {few} halos"
    report(f"measure, 7e6 particles and {many} halos", large, remark)


def run() -> None:
    """Print the ratios, those of Enzo where the test data are present."""
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True  # no progress bars
    source = Path(os.environ.get(DATA_VARIABLE, "")) / "enzo_nested/RD0001/RD0001"
    with tempfile.TemporaryDirectory() as folder:
        scaling(Path(folder))
        if source.exists():
            enzo(Path(tiled_enzo(source, 4, Path(folder))))
