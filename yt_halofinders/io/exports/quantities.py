"""A catalog's numbers in the comoving units of other programs, with values for those it lacks."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from unyt import Unit
from yt.funcs import mylog

from ..._kernels.core.points import PointSet
from ..._kernels.core.threads import Threads
from ..._kernels.spatial.enclosing_halos import enclosing_halos
from ...cosmology.box import Box, period_of, wrap
from ...cosmology.epoch import Epoch, sphere_radius
from ...model.halo_table import HaloTable, Provenance, roots_of
from ...model.members import CORE_SIZE, NO_ID
from ...runtime.distributed_array import gather_array

Quantities = dict[str, np.ndarray]
MASS_UNIT, RADIUS_UNIT, SPEED_UNIT = "Msun/h", "kpccm/h", "km/s"
CENTER = tuple(f"particle_position_{axis}" for axis in "xyz")  # in comoving Mpc/h
MOTION = tuple(f"particle_velocity_{axis}" for axis in "xyz")
MOMENTUM = tuple(f"angular_momentum_{axis}" for axis in "xyz")
_ROCKSTAR_UNITS = {
    **dict.fromkeys(("particle_mass", "mvir", "m200m", "m200c", "m500c"), MASS_UNIT),
    **dict.fromkeys(("rvir", "half_mass_radius", "scale_radius"), RADIUS_UNIT),
    **dict.fromkeys(("vmax", "velocity_dispersion", *MOTION), SPEED_UNIT),
    **dict.fromkeys(MOMENTUM, "Msun*Mpc*km/s/h**2"),  # with a proper length
    **dict.fromkeys(("spin_peebles", "spin_bullock", "b_to_a", "c_to_a"), "dimensionless"),
}
# Halos that came from Rockstar or Consistent Trees may have these only under their names.
_ROCKSTAR_METHODS = "rockstar", "consistent_trees"
_ROCKSTAR_NAMES = {
    **{"velocity_dispersion": "vrms", "scale_radius": "rs", "m200m": "m200b"},
    **{"spin_peebles": "spin", **dict(zip(MOMENTUM, ("jx", "jy", "jz"), strict=True))},
}
_NFW_PEAK = 2.16258  # the radius of an NFW halo's greatest circular velocity, in scale radii


def numbers_of(table: HaloTable, name: str, unit: str) -> np.ndarray:
    """Return a copy of a column in some unit, or NaN if the catalog lacks it."""
    if name not in table.columns:
        return np.full(len(table), np.nan)
    (values, label), registry = table.columns[name], table.record.registry
    given, wanted = Unit(label, registry=registry), Unit(unit, registry=registry)
    if given.dimensions != wanted.dimensions:
        raise ValueError(f'The column {name!r} is in "{label}", which is no kind of "{unit}".')
    return np.asarray(values, np.float64) * (given.base_value / wanted.base_value)


def vectors_of(table: HaloTable, name: str, unit: str) -> np.ndarray:
    """Return a column's x, y and z likewise, as shape (g, 3)."""
    return np.column_stack([numbers_of(table, f"{name}_{axis}", unit) for axis in "xyz"])


def column_for(table: HaloTable, name: str) -> str:
    """Return the name of a column of ours, or else of Rockstar's own that stands for it."""
    if name in table.columns or table.record.method not in _ROCKSTAR_METHODS:
        return name
    theirs = _ROCKSTAR_NAMES.get(name, name)
    return next((x for x in table.columns if x.lower().removeprefix("native_") == theirs), name)


def require_three_dimensions(record: Provenance, purpose: str) -> None:
    """Refuse halos that have no depth."""
    if not record.is_3d:
        raise ValueError(
            f"{purpose} needs halos in three dimensions, and these were found in projection. "
            "Find them with a 3-D method, and without axis=."
        )


def check_exportable(table: HaloTable, purpose: str, needed: Iterable[str] = ()) -> None:
    """Refuse what is not a cosmological simulation's catalog, or lacks some columns."""
    if table.record.is_survey:
        raise ValueError(
            f"{purpose} is for the halos of a simulation, and not a survey's groups. Export these "
            'as a table, such as "groups.fits".'
        )
    require_three_dimensions(table.record, purpose)
    table.record.epoch.require_cosmology(purpose, " when you find the halos")
    missing = [name for name in needed if column_for(table, name) not in table.columns]
    if len(table) and missing:
        raise ValueError(
            f"{purpose} needs {' and '.join(missing)}, which the halos of "
            f'{table.record.source_name} lack. Find or measure them with properties="all".'
        )


class ComovingBox(NamedTuple):
    """A box that starts at the origin. Lengths are comoving Mpc/h, or Mpc with no cosmology."""

    box: Box
    shift: np.ndarray  # where its corner lies in the source

    @staticmethod
    def _scale(record: Provenance) -> float:
        h = 1.0 if record.epoch.cosmology is None else record.epoch.little_h
        return record.code_length * (1 + record.epoch.redshift) * h

    @classmethod
    def around(cls, records: Sequence[Provenance]) -> "ComovingBox":
        """Return the least box that holds those of some catalogs."""
        low = np.min([cls._scale(x) * x.box.left_edge for x in records], axis=0)
        high = np.max([cls._scale(x) * (x.box.left_edge + x.box.size) for x in records], axis=0)
        size = np.array([float(f"{each:.12g}") for each in high - low])
        return cls(Box(np.zeros(3), size, records[-1].box.periodic), low)

    @property
    def side(self) -> float:
        """The side of a cube that holds it."""
        return float(self.box.size.max())

    def positions(self, table: HaloTable, name: str = "particle_position") -> np.ndarray:
        """Return a column of positions, shape (g, 3)."""
        position = wrap(vectors_of(table, name, "code_length"), table.record.box)
        return np.asarray(self._scale(table.record) * position - self.shift)

    def inside(self, position: np.ndarray) -> np.ndarray:
        """Wrap positions, and keep them off the far faces even when they are rounded to float32."""
        last = np.nextafter(self.box.size.astype(np.float32), np.float32(0))
        return np.asarray(np.clip(wrap(position, self.box), 0, last))

    def warn_unless_periodic_cube(self) -> None:
        """Say so if a format that has only a side cannot describe this box."""
        if not (self.box.periodic.all() and np.allclose(self.box.size, self.side)):
            mylog.warning(
                "These halos are not in a periodic cube, but readers of this format will take "
                "them to be in one of side %.6g Mpc/h.",
                self.side,
            )


def or_else(values: np.ndarray, fill: np.ndarray | float) -> np.ndarray:
    """Replace what is not finite."""
    return np.where(np.isfinite(values), values, fill)


def member_masses(table: HaloTable) -> np.ndarray:
    """Return the members' summed mass in Msun/h.

    The `particle_mass` of a sphere counts other matter too, but its kinetic energy does not.
    """
    mass = numbers_of(table, "particle_mass", MASS_UNIT)
    if not table.record.has_spherical_halos:
        return mass
    energy = numbers_of(table, "kinetic_energy", f"{MASS_UNIT}*km**2/s**2")
    speed = numbers_of(table, "velocity_dispersion", SPEED_UNIT)
    weight = 2 * energy / np.where(speed > 0, speed, np.nan) ** 2
    return or_else(weight, mass) / table.record.gravity_factor


def measured(table: HaloTable, frame: ComovingBox) -> Quantities:
    """Return the standard columns in Rockstar's units, and a few more. Some may be NaN."""
    values = {x: numbers_of(table, column_for(table, x), y) for x, y in _ROCKSTAR_UNITS.items()}
    fitted = numbers_of(table, "r200c", RADIUS_UNIT) / numbers_of(table, "concentration", "")
    from_peak = numbers_of(table, "rmax", RADIUS_UNIT) / _NFW_PEAK
    values["scale_radius"] = or_else(fitted, or_else(values["scale_radius"], from_peak))
    values["member_mass"] = member_masses(table)
    values["particle_number"] = table.columns["particle_number"].values
    return values | dict(zip(CENTER, frame.inside(frame.positions(table)).T, strict=True))


def filled(values: Quantities, epoch: Epoch) -> Quantities:
    """Replace every NaN. Models divide by masses and radii, so only the others become 0."""
    mvir, h = or_else(values["mvir"], values["particle_mass"]), epoch.little_h
    proper = sphere_radius(mvir / h, epoch.virial_density)
    rvir = or_else(values["rvir"], 1000 * h * (1 + epoch.redshift) * proper)
    spheres = {name: or_else(values[name], mvir) for name in ("m200m", "m200c", "m500c")}
    spheres |= {"mvir": mvir, "rvir": rvir, "scale_radius": or_else(values["scale_radius"], rvir)}
    return {name: or_else(each, 0) for name, each in (values | spheres).items()}


def warn_of_fills(parts: Sequence[Quantities], names: Iterable[str]) -> None:
    """Name the quantities that no halo has, of one catalog or several."""
    lacking = [name for name in names if not any(np.isfinite(x[name]).any() for x in parts)]
    if lacking and any(len(each["mvir"]) for each in parts):
        mylog.warning(
            "These halos have no %s, so the export holds fill values for them. "
            'measure(..., properties="all") adds what the snapshot allows.',
            ", ".join(lacking),
        )


def hosts_of(values: Quantities, frame: ComovingBox) -> tuple[np.ndarray, np.ndarray]:
    """Return the pid and the upid of one snapshot's filled quantities."""
    centers = PointSet(np.column_stack([values[name] for name in CENTER]), period_of(frame.box))
    return enclosing_halos(centers, values["rvir"] / 1000, values["mvir"], Threads(1))


def group_leaders(table: HaloTable) -> np.ndarray:
    """Return the row of the first halo in each one's group: its central, or its last ancestor."""
    roots = roots_of(table.columns["parent_identifier"].values)
    if "central_identifier" not in table.columns:
        return roots
    centrals = table.columns["central_identifier"].values
    return np.where(centrals < 0, roots, centrals)


def most_bound_ids(table: HaloTable) -> np.ndarray:
    """Return the ID of each halo's most bound member, or -1 where that is not known."""
    if "most_bound_id" in table.columns:
        return table.columns["most_bound_id"].values
    if table.members.most_bound_ids is None:
        return np.full(len(table), -1)
    ids = gather_array(table.members.most_bound_ids)[::CORE_SIZE]
    return np.where(ids == NO_ID, -1, ids)


def particle_mass_of(table: HaloTable) -> float:
    """Return the mass of a typical halo's dark particles in Msun/h, or 0 if no halo has any."""
    mass, count = member_masses(table), numbers_of(table, "particle_number", "")
    if "dark_matter_number" in table.columns:
        mass = numbers_of(table, "dark_matter_mass", MASS_UNIT)
        count = numbers_of(table, "dark_matter_number", "")
    is_known = (count > 0) & (mass > 0)
    return float(np.median(mass[is_known] / count[is_known])) if is_known.any() else 0.0


def snapshot_number(record: Provenance) -> int:
    """Return the number in a name such as snap_099.0.hdf5 or RD0009, or 0."""
    numbers = re.findall(
        r"[0-9]+", re.sub(r"(\.[0-9]{1,4})?(\.hdf5|\.h5)?$", "", record.source_name)
    )
    return int(numbers[-1]) if numbers else 0
