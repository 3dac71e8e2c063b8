"""The columns that Rockstar and Consistent Trees share. Their case differs from file to file."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...model.halo_table import Column
from .base import damaged
from .stored_catalog import Header, vector
from .text_tables import number_after

_DEFINITION = r"(vir|\d+(\.\d+)?[bc])"
_UNITS = {
    r"[xyz]|posuncertainty|child_r|vmax_r": "Mpccm/h",
    r"min_pos_err": "Mpccm**2/h**2",
    r"min_(bulk)?vel_err": "km**2/s**2",
    r"j[xyz]": "Msun*Mpc*km/s/h**2",
    r"e|energy": "Msun*km**2/s**2/h",
    r"acc_rate_.*": "Msun/h/yr",
    r"acc_log_vmax_.*": "1/yr",
    r"time_to_future_merger": "Gyr",
    rf"(sam_|first_acc_)?m(bound_)?{_DEFINITION}(_all)?|m|mgrav|alt_m|m_pe_.*|macc|mpeak"
    r"|sm|gas|bh(_mass)?": "Msun/h",
    rf"r{_DEFINITION}?|rs(_klypin)?|rvmax|xoff|halfmass_radius|[ab]2?\[[xyz]\].*": "kpccm/h",
    r"(bulk_|core_)?v[xyz]|(first_acc_)?vmax(\W+mpeak)?|vrms|voff|vacc|vpeak|veluncertainty"
    r"|bulkvelunc": "km/s",
}
INTEGERS = re.compile(
    r".*id|id[x_].*|i_.*|num_.*|np|n_core|phantom|mmp\?|snap_.*|type", re.IGNORECASE
)


def with_units(columns: Mapping[str, np.ndarray]) -> dict[str, Column]:
    """Give each column its unit."""

    def unit_of(name: str) -> str:
        matches = (unit for names, unit in _UNITS.items() if re.fullmatch(names, name.lower()))
        return next(matches, "dimensionless")

    return {name: Column(values, unit_of(name)) for name, values in columns.items()}


def named(stored: Mapping[str, Column], pattern: str) -> str | None:
    """Return the first column whose name matches, in any case."""
    return next((name for name in stored if re.fullmatch(pattern, name, re.IGNORECASE)), None)


def required(stored: Mapping[str, Column], pattern: str, path: Path) -> str:
    """Return such a column, which a file must have."""
    if (name := named(stored, pattern)) is None:
        raise damaged(path, f"it has no column {pattern}")
    return name


def bound_mass_column(stored: Mapping[str, Column], path: Path) -> str:
    """Name the bound mass. Where a file has only one mass of each kind, it is that."""
    name = named(stored, r"mbound_.*|mgrav") or named(stored, f"m{_DEFINITION}")
    return name or required(stored, "mvir", path)


def place_and_motion(stored: Mapping[str, Column], path: Path) -> dict[str, Column]:
    """Return the position and, if there is one, the velocity."""
    shared = {"particle_position": vector(stored, [required(stored, x, path) for x in "xyz"])}
    if named(stored, "vx"):
        shared["particle_velocity"] = vector(
            stored, [required(stored, f"v{x}", path) for x in "xyz"]
        )
    return shared


def header_of(comments: str, scale_factor: float | None) -> Header:
    """Read the cosmology and the box from a text file's comments."""
    box = number_after(r"(?:^#Box size:|^#Full box size =)", comments)
    return Header(
        scale_factor,
        number_after(r"; h0? =", comments),
        number_after(r"^#(?:Om|Omega_M) =", comments),
        number_after(r"; (?:Ol|Omega_L) =", comments),
        (box, "Mpccm/h") if box else None,
    )
