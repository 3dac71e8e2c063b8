"""The test boxes as a binary GADGET file, and real runs of AREPO and Enzo repeated."""

import itertools
import re
import struct
from pathlib import Path

import h5py
import numpy as np

_VOLUME_POWERS = {"TopGridDimensions": 1, "CosmologyComovingBoxSize": 1, "NumberOfParticles": 3}


def binary_copy(snapshot: str) -> str:
    """Write type 1 of a snapshot at z = 0 in GADGET's format 1, and return its path."""
    path = Path(snapshot).with_suffix("")
    with h5py.File(snapshot) as file, path.open("wb") as output:
        stated = {
            **(file["Parameters"].attrs if "Parameters" in file else {}),
            **file["Header"].attrs,
        }
        counts = [0, int(stated["NumPart_Total"][1]), 0, 0, 0, 0]
        header = struct.pack(
            "<6i6d2d2i6I2i4d96x",
            *(*counts, *stated["MassTable"], 1.0, 0.0, 0, 0, *counts, 0, 1),
            *(stated[name] for name in ("BoxSize", "Omega0", "OmegaLambda", "HubbleParam")),
        )
        arrays = (file["PartType1"][x][()] for x in ("Coordinates", "Velocities", "ParticleIDs"))
        for record in itertools.chain([header], (each.tobytes() for each in arrays)):
            marker = struct.pack("<I", len(record))
            output.writelines([marker, record, marker])
    return str(path)


def tiled_arepo(snapshot: Path, copies: int, path: Path) -> str:
    """Repeat a snapshot with gas and stars along each axis. It stores no smoothing lengths."""
    with h5py.File(snapshot) as source, h5py.File(path, "w") as file:
        for name in ("Header", "Parameters", "Config"):
            source.copy(name, file)
        header, side = file["Header"].attrs, source["Header"].attrs["BoxSize"]
        header["BoxSize"] = file["Parameters"].attrs["BoxSize"] = copies * side
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            header[name] = header[name] * copies**3
        corners, first_id = side * np.array(list(np.ndindex((copies,) * 3))), 1
        for ptype in (name for name in source if name.startswith("PartType")):
            group, count = file.create_group(ptype), len(source[ptype]["Coordinates"]) * copies**3
            for name, array in source[ptype].items():
                if name == "Coordinates":
                    group[name] = (corners[:, None] + array[()]).reshape(-1, 3).astype(array.dtype)
                elif name == "ParticleIDs":
                    group[name] = np.arange(first_id, first_id + count, dtype=array.dtype)
                elif not name.startswith("Subfind"):
                    group[name] = np.concatenate([array[()]] * copies**3)
            first_id += count
    return str(path)


def _tile_hierarchy(
    lines: list[str], before: int, corner: np.ndarray, copies: int, file: str
) -> str:
    """Renumber one copy's grids after those `before` it, and move them to its corner."""
    moved = []
    for line in lines:
        key, _, value = line.partition("=")
        if key.strip() == "Grid":
            value = str(int(value) + before)
        elif pointer := re.fullmatch(r"Pointer: Grid\[(\d+)(.*)", key):
            key = f"Pointer: Grid[{int(pointer[1]) + before}{pointer[2]}"
            value = str(int(value) and int(value) + before)
        elif key.strip().endswith("Edge"):
            value = " ".join(map(str, (np.array(value.split(), float) + corner) / copies))
        elif key.strip().endswith("FileName"):
            value = f"./{file}"
        moved.append(f"{key}= {value.strip()}\n" if value else f"{line}\n")
    return "".join(moved)


def _tile_array(name: str, values: np.ndarray, corner: np.ndarray, copies: int) -> np.ndarray:
    """Enzo's units of length and velocity are in proportion to the box."""
    if name.startswith("particle_position"):
        return (values + corner["xyz".index(name[-1])]) / copies
    if name == "particle_index":
        return values + 2**24 * int(np.ravel_multi_index(tuple(corner), (copies,) * 3))
    power = 2 if name.endswith("Energy") else "velocity" in name
    return values / copies**power if power else values


def tiled_enzo(output: Path, copies: int, folder: Path) -> str:
    """Repeat an output of one file and one top grid along each axis, with a file for each copy."""
    path, parameters = folder / output.name, []
    for line in output.read_text().splitlines():
        key, _, value = line.partition("=")
        if power := _VOLUME_POWERS.get(key.strip()):
            numbers = re.match(r"[\d. ]*", value)[0].split()
            line = f"{key}= " + " ".join(f"{float(x) * copies**power:.12g}" for x in numbers)
        parameters.append(line)
    path.write_text("\n".join(parameters) + "\n")
    text = output.with_suffix(".hierarchy").read_text()
    lines = text[: text.index("\n", text.rindex("Pointer:"))].splitlines()  # a pointer will follow
    with h5py.File(output.with_suffix(".cpu0000")) as file:
        names = sorted(name for name in file if name.startswith("Grid"))
        grids = [{name: array[()] for name, array in file[each].items()} for each in names]
    with path.with_suffix(".hierarchy").open("w") as hierarchy:
        for copy, corner in enumerate(map(np.array, np.ndindex((copies,) * 3))):
            before, data = copy * len(grids), path.with_suffix(f".cpu{copy:04d}")
            if copy:
                top = before + 1
                hierarchy.write(f"Pointer: Grid[{top - len(grids)}]->NextGridThisLevel = {top}\n")
            hierarchy.write(_tile_hierarchy(lines, before, corner, copies, data.name))
            with h5py.File(data, "w") as file:
                for number, arrays in enumerate(grids, before + 1):
                    group = file.create_group(f"Grid{number:08d}")
                    for name, values in arrays.items():
                        group[name] = _tile_array(name, values, corner, copies)
    return str(path)
