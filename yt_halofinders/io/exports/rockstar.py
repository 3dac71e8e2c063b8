"""Rockstar's `out_N.list`."""

import re
from pathlib import Path

import numpy as np
from yt.funcs import mylog

from ..._version import __version__
from ...cosmology.epoch import Epoch
from ...model.halo_table import HaloTable
from .quantities import (
    CENTER,
    MOMENTUM,
    MOTION,
    ComovingBox,
    Quantities,
    check_exportable,
    filled,
    hosts_of,
    measured,
    numbers_of,
    particle_mass_of,
    warn_of_fills,
)
from .staging import staged
from .text_rows import write_text

NEEDED = "mvir", "vmax"
# These follow ID and DescID. Consistent Trees reads them by their places, as far as Spin.
COLUMNS = {
    **{"Mvir": "mvir", "Vmax": "vmax", "Vrms": "velocity_dispersion", "Rvir": "rvir"},
    **{"Rs": "scale_radius", "Np": "particle_number"},
    **dict(zip(("X", "Y", "Z"), CENTER, strict=True)),
    **dict(zip(("VX", "VY", "VZ"), MOTION, strict=True)),
    **dict(zip(("JX", "JY", "JZ"), MOMENTUM, strict=True)),
    **{"Spin": "spin_peebles", "M200b": "m200m", "M200c": "m200c", "M500c": "m500c"},
    **{"spin_bullock": "spin_bullock", "b_to_a": "b_to_a", "c_to_a": "c_to_a"},
}
# Readers match these words. No name from the user's files goes in a header, since ytree
# evaluates parts of it.
_UNITS = (
    "Masses in Msun / h",
    "Positions in Mpc / h (comoving)",
    "Velocities in km / s (physical, peculiar)",
    "Halo Distances, Lengths, and Radii in kpc / h (comoving)",
    "Angular Momenta in (Msun/h) * (Mpc/h) * km/s (physical)",
    "Spins are dimensionless",
)


def cosmology_of(epoch: Epoch) -> tuple[float, float, float]:
    """Return Omega_m, Omega_Lambda and h."""
    cosmology = epoch.require_cosmology("This format")
    return cosmology.omega_matter, cosmology.omega_lambda, epoch.little_h


def write_list(
    path: Path,
    values: Quantities,
    links: dict[str, np.ndarray],
    epoch: Epoch,
    side: float,
    particle_mass: float,
) -> None:
    """Write filled quantities. `links` holds DescID, and the columns that end each row."""
    columns = {"ID": np.arange(len(values["mvir"])), "DescID": links["DescID"]}
    columns |= {theirs: values[ours] for theirs, ours in COLUMNS.items()} | links
    header = [
        " ".join(columns),
        f"a = {1 / (1 + epoch.redshift):.9f}",
        "Om = {:.9f}; Ol = {:.9f}; h = {:.9f}".format(*cosmology_of(epoch)),
        f"Particle mass: {particle_mass:.8e} Msun/h",
        f"Box size: {side:.9f} Mpc/h",
        *(f"Units: {each}" for each in _UNITS),
        f"Written by yt_halofinders {__version__}",
    ]
    write_text(path, (f"#{line}" for line in header), columns.values())


def list_path(given: Path, number: int) -> Path:
    """Return the file that is meant. A folder, or a path with no ending, gets out_N.list."""
    return given / f"out_{number}.list" if given.is_dir() or not given.suffix else given


def write_rockstar(table: HaloTable, path: Path, overwrite: bool) -> None:
    """Write one catalog, whose halos have no descendants."""
    check_exportable(table, "Rockstar's format", NEEDED)
    frame, epoch = ComovingBox.around([table.record]), table.record.epoch
    with staged(path, re.escape(path.name), overwrite) as folder:
        frame.warn_unless_periodic_cube()
        warn_of_fills([values := measured(table, frame)], COLUMNS.values())
        values = filled(values, epoch)
        if (numbers_of(table, "descendant_identifier", "") >= 0).any():
            mylog.warning('DescID is -1 in one list. trees.export(folder, "rockstar") sets it.')
        links = {"DescID": np.full(len(table), -1), "PID": hosts_of(values, frame)[0]}
        write_list(folder / path.name, values, links, epoch, frame.side, particle_mass_of(table))
