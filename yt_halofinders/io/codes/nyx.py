"""Nyx (Almgren et al. 2013).

Its Docs/sphinx_documentation/source/NyxUnits.rst gives the units: comoving Mpc, Msun and peculiar
km/s. Source/IO/Nyx_output.cpp, in writeJobInfo, lists the boundaries and all input parameters.
"""

import re
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from yt.frontends.amrex.data_structures import AMReXParticleHeader, BoxLibParticleHeader

from ...model.families import Family
from .base import SimulationCode, add_particle_field
from .header_values import HeaderValues
from .stated_dataset import StatedDataset

_OLD_FIELDS = ["particle_mass", *(f"particle_velocity_{axis}" for axis in "xyz")]
_COMOVING_DENSITY = "code_mass/code_length**3"


def _numbers(job_info: str, name: str) -> list[float]:
    """Return a parameter's values, from "name = 1 1" or from "name(nvals = 2) :: [1, 1]"."""
    lines = re.findall(rf"^\s*{re.escape(name)}\s*(?:=|\(.*::)(.*)", job_info, re.MULTILINE)
    return [float(each) for each in re.findall(r"[-+]?[\d.]+(?:e[-+]?\d+)?", "".join(lines[-1:]))]


def _periodic(job_info: str) -> tuple[bool, ...] | None:
    if len(flags := _numbers(job_info, "geometry.is_periodic")) == 3:
        return tuple(map(bool, flags))
    kinds = re.findall(r"^\s*-[xyz]: (\w+)", job_info, re.MULTILINE)
    return tuple(kind == "interior" for kind in kinds) if len(kinds) == 3 else None


def _set_unit(ds: Any, key: tuple[str, str], unit: str, shown: str) -> None:
    """Give a stored field its unit. Its numbers stay as they were."""
    if key in ds.field_list and not ds.field_info[key].units:
        ds.field_info[key].units, ds.field_info[key].output_units = unit, shown


def _add_particle_fields(ds: Any, ptype: str) -> None:
    def velocity(field: Any, data: Any) -> Any:
        return data.ds.arr(data[field.name[0], f"particle_{field.name[1][-1]}vel"].d, "km/s")

    def vector(field: Any, data: Any) -> Any:
        parts = [data[field.name[0], f"particle_velocity_{axis}"].d for axis in "xyz"]
        return data.ds.arr(np.column_stack(parts), "km/s")

    def index(field: Any, data: Any) -> Any:
        # Each process numbers its own particles.
        cpu, number = (data[field.name[0], f"particle_{name}"].d for name in ("cpu", "id"))
        return data.ds.arr(cpu * 2**32 + number, "")

    _set_unit(ds, (ptype, "particle_mass"), "code_mass", "Msun")
    for axis in "xyz":
        _set_unit(ds, (ptype, f"particle_velocity_{axis}"), "km/s", "km/s")
        if (ptype, f"particle_{axis}vel") in ds.field_list:
            add_particle_field(ds, (ptype, f"particle_velocity_{axis}"), velocity, "km/s")
    if (ptype, "particle_velocity_z") in ds.derived_field_list:
        key = ptype, "particle_velocity"
        ds.add_field(key, vector, sampling_type="particle", units="km/s", force_override=True)
    if (ptype, "particle_cpu") in ds.field_list:
        add_particle_field(ds, (ptype, "particle_index"), index, "")


def _add_gas_fields(ds: Any) -> None:
    def density(field: Any, data: Any) -> Any:
        return data.ds.arr(data["boxlib", "density"].d, _COMOVING_DENSITY)

    def mass(field: Any, data: Any) -> Any:
        return data["gas", "density"] * data["index", "cell_volume"]

    def velocity(field: Any, data: Any) -> Any:
        momentum = data["boxlib", f"{field.name[1][-1]}mom"].d
        return data.ds.arr(momentum / data["boxlib", "density"].d, "km/s")

    def temperature(field: Any, data: Any) -> Any:
        return data.ds.arr(data["boxlib", "Temp"].d, "K")

    fields = [("density", "density", density, "g/cm**3"), ("temperature", "Temp", temperature, "K")]
    fields += [(name, "density", mass, "g") for name in ("cell_mass", "mass")]
    fields += [(f"velocity_{axis}", f"{axis}mom", velocity, "km/s") for axis in "xyz"]
    for name, stored, function, unit in fields if ("boxlib", "density") in ds.field_list else ():
        if ("boxlib", stored) in ds.field_list and ("gas", name) not in ds.derived_field_list:
            ds.add_field(
                ("gas", name), function, sampling_type="cell", units=unit, force_override=True
            )


class NyxDataset(StatedDataset):
    """Has Nyx's unit of time, which yt inverts."""

    def derive_units(self, have_changed: bool) -> None:
        """Set the unit of time."""
        self.time_unit = self.quan(1, "Mpc/(km/s)").to("s")


class Nyx(SimulationCode):
    """Plotfiles in the AMReX format, whose fields yt leaves without units."""

    frontends = ("NyxDataset",)
    families = MappingProxyType({"DM": Family.DARK_MATTER})

    def stated(self, ds: Any) -> HeaderValues:
        """Return Nyx's fixed units, and the boundaries and densities in job_info."""
        job_info = (Path(ds.output_dir) / ds.cparam_filename).read_text(errors="replace")
        baryons, radiation = (
            sum(_numbers(job_info, f"nyx.comoving_Om{letter}")) for letter in "BR"
        )
        # job_info gives 1 - Omega_m as Omega_lambda, though the run is flat with its radiation.
        rest = 1 - getattr(ds, "omega_matter", 0) - radiation
        return HeaderValues(
            cosmology={"omega_radiation": radiation, "omega_lambda": rest} if radiation else {},
            omega_baryon=baryons or None,
            length=1 / (1 + ds.current_redshift),
            mass=1.0,
            velocity=1.0,
            periodic=_periodic(job_info),
        )

    def dataset_mixin(self, yts_class: type) -> type[StatedDataset]:
        """Return the class with the right unit of time."""
        return NyxDataset

    def add_fields(self, ds: Any) -> None:
        """Add the masses, velocities and IDs of the particles, and the gas."""
        if hasattr(ds, "_halofinders_has_nyx_fields"):
            return
        ds._halofinders_has_nyx_fields = True
        # yt's own unit of velocity is 1e38 times too large, and none of its fields is in it.
        ds.velocity_unit = ds.quan(1.0, "km/s")
        ds.unit_registry.modify("code_velocity", ds.velocity_unit)
        for ptype in ds.particle_types:
            if (ptype, "particle_mass") in ds.field_list:
                _add_particle_fields(ds, ptype)
        _add_gas_fields(ds)

    def check_files(self, ds: Any) -> list[str]:
        """Refuse a plotfile with a file of particles that is missing or cut short."""
        folder = Path(ds.output_dir) / "DM"
        if not folder.is_dir():
            return []
        if not (folder / "Header").exists():
            raise FileNotFoundError(f"{folder / 'Header'} is missing. Copy the plotfile again.")
        is_new = (folder / "Header").read_text().startswith("Version_Two")
        header = (AMReXParticleHeader if is_new else BoxLibParticleHeader)(
            ds, "DM", False, _OLD_FIELDS
        )
        size = header.particle_int_dtype.itemsize + header.particle_real_dtype.itemsize
        for level, grids in header.data_map.items():
            for number, count, offset in (grid for grid in grids.values() if grid.num_particles):
                names = [folder / f"Level_{level}/DATA_{number:0{digits}d}" for digits in (5, 4)]
                if (path := next((name for name in names if name.exists()), None)) is None:
                    raise FileNotFoundError(f"{names[0]} is missing. Copy the plotfile again.")
                if path.stat().st_size < offset + count * size:
                    raise OSError(f"{path} is cut short. Copy it again.")
        return []
