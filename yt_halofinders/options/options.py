"""Options: how they are declared, and the checked set that one run carries."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from unyt import unyt_array

from ..runtime.communicator import SERIAL, Communicator
from ..runtime.context import RunContext
from .validators import Check, as_native


@dataclass(frozen=True)
class Option:
    """One keyword of `find_halos`. A default of None means that it is worked out, or unused."""

    name: str
    default: Any
    check: Check
    help: str


def suggest(name: Any, choices: Iterable[str]) -> str:
    """Return a sentence that names the nearest choice, and one that lists them all."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0)
    return f"The nearest is {nearest[0]!r}. Choose from: {', '.join(names)}." if names else ""


class Options:
    """The checked values of one run's options. It notes which were given, and which are read."""

    def __init__(self, declared: Mapping[str, Option], given: Mapping[str, Any]) -> None:
        self.values = {name: option.default for name, option in declared.items()}
        self.given: set[str] = set()
        self.used: set[str] = set()
        for name, value in given.items():
            if value is not None or declared[name].default is not None:
                self.values[name] = declared[name].check(name, as_native(name, value))
                self.given.add(name)

    def __getitem__(self, name: str) -> Any:
        self.used.add(name)
        return self.values[name]


def context_for(options: Options, comm: Communicator = SERIAL) -> RunContext:
    """Start a run with the options `threads` and `progress`."""
    return RunContext(options["threads"], options["progress"], comm)


def as_plain(value: Any) -> Any:
    """Return a value in types that JSON holds. Long lists are only described."""
    if hasattr(value, "_given"):  # an Aperture
        return as_plain(value._given())
    if isinstance(value, unyt_array):
        return [as_plain(value.d), str(value.units)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 100 else f"array of shape {value.shape}"
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value] if len(value) <= 100 else f"{len(value)} values"
    if isinstance(value, Mapping):
        return {str(key): as_plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, str | int | float) else str(value)
