"""How `assign_hosts` grows with the number of halos, and its time against scipy's tree."""

import itertools
import time
from collections.abc import Callable

import numpy as np
from harness import COSMOLOGY, find, report, tiled_box
from scipy.spatial import KDTree

import yt_halofinders as hf


def _cpu_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _repeated(halos: hf.Catalog, side: float, count: int) -> tuple[hf.Catalog, np.ndarray]:
    """Repeat a box's halos until there are about `count` times 10^5, with the same neighbors."""
    copies = np.array([-(-(10**4) // len(halos)), 10, count])
    shifts = side * np.array(list(itertools.product(*map(range, copies))))
    position = (halos["particle_position"].d + shifts[:, None]).reshape(-1, 3)
    box = side * copies
    space = hf.Particles(
        (position[:1], "Mpc"), (1.0, "Msun"), box_size=(box, "Mpc"), cosmology=COSMOLOGY
    )
    columns = {x: np.tile(halos[x], len(shifts)) for x in ("particle_mass", "mvir", "rvir")}
    return hf.Catalog.from_arrays(space, position=(position, "Mpc"), columns=columns), box


def run() -> None:
    """Print the times for 10^5 and 10^6 halos."""
    box = tiled_box(64)
    halos, times = find(box.particles(), "subhalos"), []
    side = box.side / 1000 / float(COSMOLOGY.hubble_constant.to_value("100*km/s/Mpc"))
    for count in (1, 10):
        many, size = _repeated(halos, side, count)
        times.append(_cpu_time(lambda many=many: hf.assign_hosts(many)))
        report(f"assign_hosts, {len(many)} halos", times[-1], f"{times[-1] / times[0]:.1f} x")
    position, radii = (
        many["particle_position"].d % size,
        np.nan_to_num(many["rvir"].to_value("Mpc")),
    )
    peer = _cpu_time(lambda: KDTree(position, boxsize=size).query_ball_point(position, radii), 1)
    report("scipy's tree and search alone", peer, f"{peer / times[-1]:.1f} x assign_hosts")
