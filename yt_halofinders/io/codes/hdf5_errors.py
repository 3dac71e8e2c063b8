"""Open HDF5 files, load the filters that they need, and say truly why one cannot be read."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import h5py

# Words in HDF5's messages, which has no codes for these, and what to tell the user.
_OBSTACLES = {
    ("unable to lock",): (
        "could not be locked for reading: another program has it open for writing, or its file "
        "system has no locks. Close that program, or set HDF5_USE_FILE_LOCKING=FALSE in the shell"
    ),
    ("already open for write",): (
        "is marked as open for writing. Close the program that writes it or, if that has ended, "
        "run h5clear -s on the file"
    ),
    ("is not registered", "can't open directory", "find plugin", "not available"): (
        "is compressed with a filter that HDF5 has not loaded. For Blosc and the other common "
        "ones, run pip install hdf5plugin and import it. For any other, set HDF5_PLUGIN_PATH to "
        "its folder"
    ),
    ("unused bits",): (
        "holds numbers of reduced precision, which this version of HDF5 refuses. Update h5py"
    ),
}


def load_filters(array: h5py.Dataset) -> None:
    """Import hdf5plugin, if an array needs a filter that HDF5 lacks and the package is there."""
    layout = array.id.get_create_plist()
    numbers = (layout.get_filter(at)[0] for at in range(layout.get_nfilters()))
    if not all(map(h5py.h5z.filter_avail, numbers)):
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")


def obstacle(path: object, error: Exception) -> OSError | None:
    """Return the error for a failure that is no sign of damage, if this is one."""
    for words, text in _OBSTACLES.items():
        if any(each in str(error) for each in words):
            return OSError(f"{path} {text}. HDF5 says: {error}")
    if getattr(error, "errno", None) and not isinstance(error, FileNotFoundError):
        return OSError(f"The system could not read {path} ({error}).")
    return None


@contextmanager
def opened(path: str) -> Iterator[h5py.File]:
    """Open a file, and name it in whatever goes wrong inside."""
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, KeyError, RuntimeError) as error:
        damage = f"{path} is damaged or cut short ({error}). Is the file whole? Copy it again."
        raise obstacle(path, error) or OSError(damage) from error
