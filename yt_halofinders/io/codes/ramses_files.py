"""The names of a RAMSES output's files, and what its text files say."""

import re
from pathlib import Path
from typing import Any

import numpy as np


def number_of(ds: Any) -> str:
    """Return the output's number, as its files spell it."""
    return str(ds.basename.split(".")[0].split("_")[1])


def files_of(ds: Any, kind: str) -> list[Path]:
    """Return the files of one kind that the processes would have written."""
    root, cpus = Path(ds.root_folder), range(1, ds.parameters["ncpu"] + 1)
    names = [f"{kind}_{number_of(ds)}.out{cpu:05d}" for cpu in cpus]
    if not ds.num_groups:
        return [root / name for name in names]
    found = {path.name: path for path in root.glob(f"group_?????/{kind}_*")}
    return [found.get(name, root / "group_?????" / name) for name in names]


def integers(path: Path, count: int) -> list[np.ndarray]:
    """Read the first records of a file as 32-bit integers."""
    records = []
    with path.open("rb") as file:
        for _ in range(count):
            length = int.from_bytes(file.read(4), "little")
            records.append(np.frombuffer(file.read(min(length, 256) // 4 * 4), "<i4"))
            file.seek(length + 4 - records[-1].nbytes, 1)
    return records


def beside(ds: Any, name: str) -> Path:
    """Return the path of a file that the output has once. Braces stand for its number."""
    name = name.format(number_of(ds))
    path = Path(ds.filename).with_name(name)
    return path if path.exists() else Path(ds.root_folder) / name


def text_of(ds: Any, name: str) -> str:
    """Return a text file of the output, or "" if it has none such."""
    path = beside(ds, name)
    return path.read_text(errors="replace") if path.exists() else ""


def is_set(ds: Any, name: str) -> bool | None:
    """Return a switch of the run's namelist, or None if the output has no copy of that."""
    if not (text := re.sub("!.*", "", text_of(ds, "namelist.txt"))):
        return None
    values = re.findall(rf"\b{name}\s*=\s*\.?([tf])", text.lower())
    return values[-1:] == ["t"]


def unnamed_field(ds: Any, name: str) -> str | None:
    """Return yt's name for a field of an output with no descriptor, if header_N.txt lists it."""
    names = text_of(ds, "header_{}.txt").partition("Particle fields")[2].split()
    if "level" in names and name in names:
        return f"particle_extra_field_{names.index(name) - names.index('level')}"
    return None
