"""SWIFT (Schaller et al. 2024).

Its src/cosmology.c, in cosmology_init, leaves neutrinos out of Omega_m and closes the budget with
Omega_nu_0 and Omega_k. Each array of a snapshot states its own power of the scale factor.
"""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from ...model.families import Family
from ...model.particle_type import FamilyRule
from .array_units import StoredArrays
from .base import HasField, SimulationCode, add_particle_field
from .field_conversions import Conversion
from .hdf5_errors import opened
from .hdf5_files import MASS_NAMES, attributes_of, check_hdf5_files
from .header_values import KM_PER_S, MPC, MSUN, HeaderValues, dark_energy, load_advice
from .pieces import numbered_template
from .stated_dataset import StatedDataset
from .swift_fields import SwiftUnits, swift_conversions

_GROUPS = (
    *("Header", "Units", "InternalCodeUnits", "Cosmology", "Policy", "Parameters"),
    *("GravityScheme", "RuntimePars", "HydroScheme"),
)
_LENGTH, _MASS, _TIME = (
    f"Unit {name} in cgs (U_{letter})"
    for name, letter in (("length", "L"), ("mass", "M"), ("time", "t"))
)
_EXPONENT = "a-scale exponent"


def _groups_of(ds: Any) -> Mapping[str, dict[str, Any]]:
    """Return the attributes of the groups that describe the run, which are read once."""
    if not hasattr(ds, "_halofinders_header"):
        with opened(ds.filename) as file:
            groups = {name: attributes_of(file, name) for name in _GROUPS}
            groups["Energies"] = attributes_of(file, "PartType0/InternalEnergies")
            groups["DarkArrays"] = dict.fromkeys(file.get("PartType1", ()))
        # The parameters are text of six digits, and serve where the Cosmology group lacks a value.
        typed = {
            name.removeprefix("Cosmology:"): value
            for name, value in groups["Parameters"].items()
            if name.startswith("Cosmology:")
        }
        groups["Cosmology"] = typed | groups["Cosmology"]
        ds._halofinders_header = groups
    header: dict[str, dict[str, Any]] = ds._halofinders_header
    return header


def _is_cosmological(groups: Mapping[str, dict[str, Any]]) -> bool:
    default = groups["Cosmology"].get("Cosmological run", 0)
    return bool(groups["Policy"].get("cosmological integration", default))


def _cosmology(values: Mapping[str, Any]) -> dict[str, float]:
    has_cdm = "Omega_cdm" in values  # since version 1.0, where the parameter Omega_m is -1
    return {
        "hubble_constant": values["h"],
        "omega_matter": values["Omega_cdm"] + values["Omega_b"] if has_cdm else values["Omega_m"],
        "omega_lambda": values["Omega_lambda"],
        "omega_radiation": values.get("Omega_r", 0.0),
        "omega_neutrino": values.get("Omega_nu_0", 0.0),
        **dark_energy(values.get("w_0", -1.0), values.get("w_a", 0.0)),
    }


def _piece_count(ds: Any) -> int:
    header = _groups_of(ds)["Header"]
    return 1 if header.get("Virtual") else int(header.get("NumFilesPerSnapshot", 1))


class SwiftDataset(StatedDataset):
    """Opens files whose numbers are arrays of one, that have no gas, or that are one of several."""

    def _get_info_attributes(self, dataset: str) -> dict[str, Any]:
        with opened(self.filename) as file:
            stored = dict(file[dataset].attrs) if dataset in file else {}
        values = {
            name: each.item() if isinstance(each, np.ndarray) and each.size == 1 else each
            for name, each in stored.items()
        }
        groups, needed = _groups_of(self), dict[str, Any]()
        if dataset == "Header":
            values["BoxSize"] = np.ones(3) * values["BoxSize"]
            needed = {"Dimension": 3}
        elif dataset == "Policy":
            needed = {"cosmological integration": _is_cosmological(groups)}
        elif dataset == "Parameters":
            needed = {f"Cosmology:{name}": each for name, each in groups["Cosmology"].items()}
            needed["InitialConditions:periodic"] = 1
        return needed | values

    def _parse_parameter_file(self) -> None:
        super()._parse_parameter_file()
        if _piece_count(self) > 1 and (template := numbered_template(self.filename)):
            self.file_count, self.filename_template = _piece_count(self), template

    def derive_units(self, have_changed: bool) -> None:
        """Set the unit of internal energy, which is stored times a^(3 gamma - 3)."""
        exponent = _groups_of(self)["Energies"].get(_EXPONENT, -2)
        a = 1 / (1 + self.current_redshift)
        self.specific_energy_unit = self.velocity_unit**2 * a**exponent


class Swift(SimulationCode):
    """Its snapshots are laid out like GADGET's, in units with no h. Type 3 holds sinks."""

    frontends = ("swift",)
    families = MappingProxyType(
        {
            "PartType0": Family.GAS,
            "PartType1": Family.DARK_MATTER,
            "PartType4": Family.STARS,
            "PartType5": Family.BLACK_HOLES,
            "PartType6": Family.NONE,  # neutrinos
        }
    )
    has_gadget_hdf5_layout = True
    attaches_within_link = True  # src/fof.c, fof_attach_self_cell

    def stated(self, ds: Any) -> HeaderValues:
        """Return what the file states. yt takes its peculiar velocities for comoving ones."""
        groups = _groups_of(ds)
        is_cosmological = _is_cosmological(groups)
        redshift = groups["Header"]["Redshift"] if is_cosmological else 0.0
        length, mass, time = (groups["Units"][name] for name in (_LENGTH, _MASS, _TIME))
        if (length, mass, time) == (1, 1, 1) and not is_cosmological:
            return HeaderValues(is_cosmological=False)
        return HeaderValues(
            is_cosmological=is_cosmological,
            redshift=redshift,
            cosmology=_cosmology(groups["Cosmology"]) if is_cosmological else {},
            omega_baryon=groups["Cosmology"].get("Omega_b") or None,
            length=length / MPC / (1 + redshift),
            mass=mass / MSUN,
            velocity=length / time / KM_PER_S,
        )

    def dataset_mixin(self, yts_class: type) -> type[StatedDataset]:
        """Return the class that reads SWIFT's real headers."""
        return SwiftDataset

    def family_of(self, ds: Any, ptype: str, has_field: HasField) -> Family | FamilyRule:
        """Take type 2, a zoom's background, for dark matter."""
        return (
            Family.DARK_MATTER if ptype == "PartType2" else super().family_of(ds, ptype, has_field)
        )

    def conversions(self, ds: Any, ptype: str, has_field: HasField) -> dict[str, Conversion]:
        """Convert the stored arrays, since yt has units for few of them."""
        groups, stated = _groups_of(ds), self.stated(ds)
        length, mass, time = (groups["Units"][name] for name in (_LENGTH, _MASS, _TIME))
        kelvin = groups["Units"].get("Unit temperature in cgs (U_T)", 1.0)
        units = SwiftUnits(length, mass, time, kelvin, stated.scale_factor)
        arrays = StoredArrays(self.data_files(ds), ptype)
        return swift_conversions(ds, arrays, has_field, stated, units, groups["HydroScheme"])

    def fixed_masses(self, ds: Any) -> dict[str, float]:
        """Return the dark matter's initial mass, if the output leaves out its masses."""
        groups = _groups_of(ds)
        table, arrays = groups["Header"].get("InitialMassTable", (0, 0)), groups["DarkArrays"]
        is_needed = arrays and table[1] and not any(name in arrays for name in MASS_NAMES)
        return {"PartType1": float(table[1])} if is_needed else {}

    def add_fields(self, ds: Any) -> None:
        """Add the masses of black holes, and of dark matter that has them in the header."""

        def dynamical(field: Any, data: Any) -> Any:
            return data.ds.arr(data[field.name[0], "DynamicalMasses"].d, "code_mass")

        def fixed(field: Any, data: Any) -> Any:
            count = len(data[field.name[0], "particle_position_x"])
            return data.ds.arr(np.full(count, masses[field.name[0]]), "code_mass")

        masses = self.fixed_masses(ds)
        for ptype in ds.particle_types_raw:
            if (ptype, "DynamicalMasses") in ds.field_list:
                add_particle_field(ds, (ptype, "particle_mass"), dynamical, "code_mass")
            elif ptype in masses:
                add_particle_field(ds, (ptype, "particle_mass"), fixed, "code_mass")

    def softenings(self, ds: Any) -> dict[str, float]:
        """Return the lesser of the comoving and the greatest physical softening."""
        groups = _groups_of(ds)
        scheme = {re.sub(r"\s+", " ", name): each for name, each in groups["GravityScheme"].items()}
        unit = groups["Units"][_LENGTH]
        to_stored = groups["InternalCodeUnits"].get(_LENGTH, unit) / unit
        expansion, found = 1 + (self.stated(ds).redshift or 0), {}
        for number, kind in ((1, "DM "), (4, "baryon "), (0, "baryon "), (5, "baryon ")):
            lengths = [
                factor
                * scheme.get(
                    f"{which} {name}softening length (Plummer equivalent) [internal units]", 0
                )
                for which, factor in (
                    ("Comoving", _is_cosmological(groups)),
                    ("Maximal physical", expansion),
                )
                for name in (kind, "")  # one length for all, before version 0.9
            ]
            if any(lengths):
                found[f"PartType{number}"] = to_stored * min(filter(None, lengths))
        return found

    def check_files(self, ds: Any) -> list[str]:
        """Refuse one piece of a snapshot that was written in several, and any missing piece."""
        if _piece_count(ds) > ds.file_count:
            advice = "Load" if isinstance(ds, SwiftDataset) else f"{load_advice(ds)}, or load"
            raise ValueError(
                f"{ds.filename} is one file of several, and yt reads only that one. {advice} the "
                "virtual file that SWIFT writes beside them, which has no file number in its name."
            )
        return check_hdf5_files(self.data_files(ds), [*self.fixed_masses(ds), "PartType6"])
