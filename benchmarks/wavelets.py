"""The wavelet finders against kdcount's linking, and on a zoom run against `subhalos`."""

import os
from pathlib import Path

import h5py
import numpy as np
from harness import DATA_VARIABLE, extra_bytes, find, kdcount_time, report, tiled_box, time_finder

import yt_halofinders as hf


def _subhalos(folder: Path, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Return GADGET-4's subhalo for each particle ID, or their count for none, and their groups."""
    with (
        h5py.File(folder / f"fof_subhalo_tab_{number:03}.hdf5") as table,
        h5py.File(folder / f"snapshot_{number:03}.hdf5") as file,
    ):
        starts, sizes = (table[f"Subhalo/Subhalo{name}Type"][()] for name in ("Offset", "Len"))
        labels = np.full(int(file["Header"].attrs["NumPart_Total"].sum()), len(sizes))
        for kind in np.flatnonzero(sizes.any(axis=0)):
            ids = file[f"PartType{kind}/ParticleIDs"][()]
            for row, (start, size) in enumerate(zip(starts[:, kind], sizes[:, kind], strict=True)):
                labels[ids[start : start + size]] = row
        return labels, table["Subhalo/SubhaloGroupNr"][()]


def compare_children(folder: Path, number: int) -> None:
    """Print how the children of 100 or more in a snapshot of the zoom match GADGET-4's subhalos."""
    halos = find(hf.load_snapshot(folder / f"snapshot_{number:03}.hdf5"), "cwt", substructure=True)
    labels, groups = _subhalos(folder, number)
    theirs, ours = np.bincount(labels), halos["particle_number"].d
    shared = np.array(
        [np.bincount(labels[halos.member_ids(row)], None, len(theirs)) for row in range(len(halos))]
    )
    is_match = (shared / (ours[:, None] + theirs - shared))[:, :-1] > 0.25
    is_child = halos["level"].d > 0
    satellites = is_match[:, 1:][:, ((groups == 0) & (theirs[:-1] >= 100))[1:]]
    children = is_match[is_child & (ours >= 100)].any(axis=1)
    report(
        f"cwt's children, the zoom's snapshot {number}",
        None,
        f"{satellites.any(axis=0).sum()} of {satellites.shape[1]} satellites are found, "
        f"{satellites[is_child].any(axis=0).sum()} as children; "
        f"{children.sum()} of {len(children)} children are subhalos",
    )


def _zoom() -> None:
    folder = Path(os.environ.get(DATA_VARIABLE, "")) / "zoom"
    if not folder.exists():
        print(f"{DATA_VARIABLE} is not set, so the zoom is left out.")
        return
    snapshot = hf.load_snapshot(folder / "snapshot_035.hdf5")
    peer, plain = (time_finder(snapshot, method) for method in ("subhalos", "cwt"))
    report("cwt, the zoom", plain, f"{plain / peer:.1f} x subhalos")
    nested = time_finder(snapshot, "cwt", substructure=True)
    report("cwt, the zoom, substructure=True", nested, f"{nested / plain:.1f} x without")
    for number in (14, 16, 17, 35):
        compare_children(folder, number)


def run() -> None:
    """Print the times on the 128^3 box and on the zoom."""
    peer, box = kdcount_time(128), tiled_box(128)
    authors = {"scales": (np.geomspace(1.5, 3.7, 16) - 1.2) / 4, "n_min": 38}
    for case, data, method, options in [
        ("cwt, the authors' settings, 128^3", box, "cwt", authors),
        ("cwt, defaults, 128^3", box, "cwt", {}),
        ("cwt, substructure=True, 128^3", box, "cwt", {"substructure": True}),
        ("cwt2d, defaults, 300,000", box.slab(300_000), "cwt2d", {}),
    ]:
        particles = data.particles()
        seconds = time_finder(particles, method, **options)
        memory = extra_bytes(particles, method, **options) * len(particles) / 1e9
        report(case, seconds, f"{seconds / peer:.2f} of kdcount's time, {memory:.2f} GB")
    _zoom()
