"""The files of a snapshot, and what it is called."""

from pathlib import Path
from typing import Any

from ..model.sample import Origin
from .assemble import identity_of

_FILE_ENDINGS = (".hdf5", ".h5", ".hdf", ".bin", ".dat")


def frontends_of(ds: Any) -> list[str]:
    """Return the names of a dataset's frontend and of those that it builds on."""
    modules = (base.__module__.split(".") for base in ds.__class__.__mro__)
    return [parts[2] for parts in modules if parts[:2] == ["yt", "frontends"]]


def data_files(ds: Any) -> list[str]:
    """Return the files of a GADGET-style snapshot. yt would pass over a missing one."""
    if ds.file_count == 1:
        return [str(ds.parameter_filename)]
    paths = [ds.filename_template % {"num": number} for number in range(int(ds.file_count))]
    for path in paths:
        if not Path(path).exists():
            raise FileNotFoundError(
                f"{path} is missing. Put all {len(paths)} files of the snapshot in one folder."
            )
    return paths


def snapshot_name(ds: Any) -> str:
    """Name a snapshot after its file, keeping any dots but those of the ending."""
    if "stream" in frontends_of(ds):
        return str(ds)
    name = ds.basename
    name = next((name.removesuffix(end) for end in _FILE_ENDINGS if name.endswith(end)), name)
    is_split = getattr(ds, "file_count", 1) > 1 or "halo_catalog" in frontends_of(ds)
    return str(name.removesuffix(".0") if is_split else name)


def origin_of(ds: Any) -> Origin:
    """Describe a snapshot for its catalog. One in memory gets no identity here."""
    identity = ""
    if "stream" not in frontends_of(ds):
        identity = identity_of(str(Path(ds.filename).resolve()), float(ds.current_time))
    time = float(ds.current_time.to_value("s")) if hasattr(ds.current_time, "units") else 0.0
    return Origin(snapshot_name(ds), identity, time)
