"""Linking against kdcount, tracking against subhalos with no history, and the trees' queries."""

import ctypes
import gc
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import COSMOLOGY, DATA_VARIABLE, THREADS, best_time, kdcount_time, peak_bytes, report

import yt_halofinders as hf

QUIET = {"threads": THREADS, "progress": False}


def _tiled(source: Path | str, folder: Path, copies: int) -> Path:
    """Repeat a GADGET box along each axis."""
    target = folder / f"{copies}_{Path(source).name}"
    with h5py.File(source) as small, h5py.File(target, "w") as large:
        for name in set(small) - {"PartType1"}:
            small.copy(name, large)
        header, count = large["Header"].attrs, len(small["PartType1/ParticleIDs"])
        side = header["BoxSize"]
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            header[name] = header[name] * copies**3
        for group in {"Header", "Parameters"} & set(large):
            large[group].attrs["BoxSize"] = side * copies
        for name, stored in small["PartType1"].items():
            shape, values = (count * copies**3, *stored.shape[1:]), stored[()]
            array = large.create_dataset(f"PartType1/{name}", shape, stored.dtype)
            for at, shift in enumerate(itertools.product(range(copies), repeat=3)):
                steps = {"Coordinates": side * np.array(shift), "ParticleIDs": at * count}
                array[at * count : (at + 1) * count] = values + steps.get(name, 0)
    return target


def _growth(catalogs: list[str], ranks: int = 1, saves: bool = False) -> dict[str, int]:
    """Return what `one_linking.py` measures."""
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] * (ranks > 1)
    script = [sys.executable, str(Path(__file__).with_name("one_linking.py")), str(int(saves))]
    return dict(json.loads(subprocess.check_output([*launcher, *script, *catalogs])))


def _many_halos(halos: int, snapshots: int, folder: Path) -> list[str]:
    """Save a series of small clumps, of which a fiftieth merge at each step and as many form."""
    rng, members, paths = np.random.default_rng(0), 8, []
    sites = np.column_stack(np.unravel_index(np.arange(halos), (round(halos ** (1 / 3)) + 1,) * 3))
    ids, mass = np.arange(halos * members).reshape(halos, members), rng.uniform(1, 2, halos)
    for at, redshift in enumerate(np.linspace(2, 0, snapshots)):
        ending, joined = np.split(rng.permutation(halos)[: halos // 50 * 2], 2)
        ids[joined, -2:] = ids[ending, :2]
        ids[ending] = ids.max() + 1 + np.arange(len(ending) * members).reshape(-1, members)
        mass *= rng.uniform(0.95, 1.15, halos)
        position = (sites[:, None] + rng.uniform(0, 0.01, (halos, members, 3))).reshape(-1, 3)
        particles = hf.Particles(
            (position, "Mpccm"),
            (1e10 * mass.repeat(members), "Msun"),
            (rng.normal(0, 50, position.shape), "km/s"),
            ids.ravel(),
            (sites.max() + 1, "Mpccm"),
            redshift,
            COSMOLOGY,
        )
        options = {"link": (0.05, "Mpccm"), "min_particles": 2, "properties": "basic", **QUIET}
        paths.append(hf.find_halos(particles, "fast_fof", **options).save(folder, f"{halos}_{at}"))
    return paths


def _cpu_time(work: Callable[[], Any], repeats: int = 1) -> float:
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def queries(folder: Path, halos: int = 300_000, snapshots: int = 10) -> None:
    """Time the questions about all halos and about one, and follow the memory of a long series."""
    few, many = (
        _many_halos(halos // 10, 5 * snapshots, folder),
        _many_halos(halos, snapshots, folder),
    )
    costs, rng, made = [], np.random.default_rng(0), []
    for paths in (few[:snapshots], many):
        linking = _cpu_time(lambda: made.append(hf.build_trees(paths, threads=1, progress=False)))  # noqa: B023
        trees, count = made[-1], len(made[-1].catalogs[-1])
        every = _cpu_time(lambda: trees.histories("particle_mass"))  # noqa: B023
        mergers = _cpu_time(trees.mergers)
        report(f"linking {count} halos in {snapshots} snapshots", linking)
        report("  all their histories", every, f"{every / linking:.3f} of that")
        report("  all their mergers", mergers, f"{mergers / linking:.3f} of that")
        asked = trees.main_branch, trees.progenitors
        calls = [lambda x=x: x(rng.integers(count)) for x in asked]  # noqa: B023
        costs.append([min(_cpu_time(each, 50) for _ in range(3)) for each in calls])
    for name, small, large in zip(("main_branch", "progenitors"), *costs, strict=True):
        remark = f"{1000 * large:.3g} ms, {large / small:.2f} x that with a tenth of the halos"
        report(f"{name} of one halo", None, remark)
    short, long = (_growth(each, saves=True)["growth"] for each in (few[: snapshots // 2], few))
    remark = f"{long / 1e6:.0f} MB, {long / short:.2f} x that of a tenth of them"
    report(f"linking, saving and loading {len(few)} snapshots", None, remark)


def ranks(catalogs: list[str]) -> None:
    """Report the largest rank's memory while linking, on four ranks and on one."""
    one, four = _growth(catalogs), _growth(catalogs, 4)
    assert one["links"] == four["links"]
    for name in ("growth", "peak"):
        sizes = f"{four[name] / 1e6:.0f} MB of {one[name] / 1e6:.0f} MB"
        report(f"  {name} on 4 ranks, over 1", None, f"{four[name] / one[name]:.2f}: {sizes}")


def _linking(paths: list[Path], folder: Path, n_side: int) -> None:
    peer = kdcount_time(n_side)
    for method in ("fast_fof", "subhalos"):
        saved = [hf.find_halos(x, method, **QUIET).save(folder / method) for x in paths]
        seconds = best_time(lambda: hf.build_trees(saved, **QUIET))  # noqa: B023
        remark = f"{seconds / peer:.3f} of kdcount's time"
        report(f"linking two saved catalogs by {method}, {n_side}^3", seconds, remark)
        ranks(saved)


def _tracking(paths: list[Path], folder: Path, case: str) -> None:
    """Time the last snapshot, with all that resuming after the others takes."""
    output, last = folder / "tracked", paths[-1]
    hf.track_halos(paths[:-1], output=output, **QUIET)

    def extend() -> None:
        hf.track_halos(paths, output=output, **QUIET)
        shutil.rmtree(output / f"{last.stem}_subhalos_tracked")

    alone = best_time(lambda: hf.find_halos(last, "subhalos", **QUIET).save(folder / "alone"), 2)
    seconds = best_time(extend, 2)
    report(
        f"tracking one more snapshot, {case}", seconds, f"{seconds / alone:.2f} x subhalos alone"
    )
    shutil.rmtree(output)


def _length(paths: list[Path], folder: Path, case: str) -> None:
    def alone() -> None:
        for path in paths:
            hf.find_halos(path, "subhalos", **QUIET).save(folder / "alone")

    for count in (len(paths) // 4, len(paths)):
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        output, chosen = folder / f"series{count}", paths[-count:]
        seconds = best_time(lambda: hf.track_halos(chosen, output=output, **QUIET), 1)  # noqa: B023
        remark = f"{seconds / count:.2f} s each; peak {peak_bytes() / 1e6:.0f} MB"
        report(f"tracking {count} snapshots, {case}", seconds, remark)
    peer = best_time(alone, 1)
    report("subhalos alone in each of those", peer, f"tracking is {seconds / peer:.2f} x")


def run(n_side: int = 256) -> None:
    """Print the figures for a pair of large boxes, and for a series of smaller ones."""
    data = Path(os.environ.get(DATA_VARIABLE, ""))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if (data / "gadget4_series").is_dir():
            pair, tile = sorted(data.glob("gadget4_dm/snapshot_00?.hdf5")), 64
            series, case = sorted(data.glob("gadget4_series/snapshot_0??.hdf5"))[-12:], "96^3"
        else:
            print(f"{DATA_VARIABLE} is not set, so the boxes repeat the mock series.")
            series, case = list(map(Path, hf.mocks.write_series(folder))), "64^3"
            pair, tile = series[-2:], 32
        (folder / "large").mkdir()
        queries(folder / "clumps")
        _length([_tiled(path, folder, 2) for path in series], folder, case)
        large = [_tiled(path, folder / "large", n_side // tile) for path in pair]
        _linking(large, folder, n_side)
        _tracking(large, folder, f"{n_side}^3")
