"""Tipsy snapshots with the side files that ChaNGa and Gasoline write."""

import struct
from pathlib import Path

import numpy as np

PARAMETERS = (
    "bComove = 1\nbPeriodic = 1\ndPeriod = 1\ndHubble0 = 2.894405\ndOmega0 = 0.3\ndLambda = 0.7\n"
    "dKpcUnit = 10000\ndMsolUnit = 1.36e14\n"
)


def write_tipsy(path, a, position, gas=0):
    """Write dark matter at rest in a unit box, after some gas of next to no mass."""
    rng = np.random.default_rng(0)
    cells, dark = np.zeros((gas, 12), ">f4"), np.zeros((len(position), 9), ">f4")
    cells[:, 0], cells[:, 1:4], cells[:, 7:9] = 1e-12, rng.uniform(-0.5, 0.5, (gas, 3)), 1
    dark[:, 0], dark[:, 1:4], dark[:, 7] = 0.3 / len(position), position, 1e-3
    header = struct.pack(">d6i", a, gas + len(dark), 3, gas, len(dark), 0, 0)
    path.write_bytes(header + cells.tobytes() + dark.tobytes())
    path.with_name("run.param").write_text(PARAMETERS)
    return path


def write_ids(path, ids, kind):
    """Write NAME.iord, as text or as numbers of one of NumPy's types."""
    side = Path(f"{path}.iord")
    if kind == "text":
        np.savetxt(side, np.append(len(ids), ids), "%d")
    else:
        side.write_bytes(struct.pack(f"{kind[0]}i", len(ids)) + ids.astype(kind).tobytes())
    return side
