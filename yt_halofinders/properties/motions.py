"""The groups "kinematics", "shapes" and "flows". Each column is written once for all families."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from ..cosmology.box import wrap
from ..model.families import Family
from ..model.fields import MASS, METALLICITY, VELOCITY
from . import matter
from .contents import Contents
from .table import NUMBER, Property, Reduction, in_group

_FAMILIES = Family.DARK_MATTER, Family.GAS, Family.STARS
FLOW_SHELL = 0.95, 1.05  # its edges, over the aperture's radius


def _plain(name: str) -> Callable[[Contents], np.ndarray]:
    return lambda contents: contents.structure[name]


def _speed(name: str) -> Callable[[Contents], np.ndarray]:
    return lambda contents: contents.structure[name] * contents.km_per_s


def _center(contents: Contents) -> np.ndarray:
    position = contents.geometry.centers + contents.structure["center"]
    return wrap(position, contents.snapshot.metadata.box) * (contents.kpc / 1000)


def _center_offset(contents: Contents) -> np.ndarray:
    return matter.distances(contents.structure["center"] * contents.kpc, contents)


def _disk_to_total(stars: Contents) -> np.ndarray:
    return np.asarray(1 - 2 * stars.structure["counter_rotating_share"])


def _for_each_family(*properties: Property) -> list[Property]:
    return [matter.of_family(family, each) for family in _FAMILIES for each in properties]


def _flow(name: str, description: str, family: Family, motion: str, *fields: str) -> Property:
    values = matter.mass_times(*fields) if fields else itemgetter(MASS)
    how = Reduction("flow", values, motion=motion)
    return Property(name, "Msun/yr", description, how, fields=(VELOCITY, *fields), family=family)


# fmt: off
KINEMATICS = in_group(
    "kinematics",
    *_for_each_family(
        Property("center", "Mpc", "`sum(m x) / sum(m)`, inside the box", _center, shape=(3,)),
        Property("velocity", "km/s", "`sum(m v) / sum(m)`, in the frame of the box",
                 _speed("velocity"), shape=(3,), fields=(VELOCITY,)),
        matter.VELOCITY_DISPERSION,
        matter.ANGULAR_MOMENTUM,
    ),
    Property("gas_kappa_corotation", NUMBER, "As `kappa_corotation`, for the gas",
             matter.kappa_corotation, fields=(VELOCITY,), family=Family.GAS),
    Property("stellar_rotation_velocity", "km/s",
             "`sum(m v_phi) / sum(m)`, with `v_phi` the speed around the stars' `J`",
             _speed("rotation_velocity"), fields=(VELOCITY,), family=Family.STARS),
    Property("disk_to_total", NUMBER,
             "1 less twice the share of the stellar mass that has `v_phi < 0`",
             _disk_to_total, fields=(VELOCITY,), family=Family.STARS),
)
SHAPES = in_group(
    "shapes",
    *_for_each_family(
        Property("b_to_a", NUMBER, "The middle axis over the longest", _plain("b_to_a")),
        Property("c_to_a", NUMBER, "The shortest axis over the longest", _plain("c_to_a")),
        Property("major_axis", NUMBER, "A unit vector along the longest axis",
                 _plain("major_axis"), shape=(3,)),
        Property("minor_axis", NUMBER, "A unit vector along the shortest axis",
                 _plain("minor_axis"), shape=(3,)),
        matter.HALF_MASS_RADIUS,
    ),
    Property("center_offset", "kpc",
             "From the center to the dark matter's center of mass, as Rockstar's Xoff",
             _center_offset, family=Family.DARK_MATTER),
    Property("velocity_offset", "km/s",
             "The speed of the dark matter's core about its mean, as Rockstar's Voff. The core "
             "reaches a tenth of the way to the farthest particle, and holds at least 100 "
             "particles, or half of them",
             _speed("core_speed"), fields=(VELOCITY,), family=Family.DARK_MATTER),
)
FLOWS = in_group(
    "flows",
    _flow("gas_inflow_rate", "`sum(m abs(v_r)) / dR` over the gas that moves inward in a shell "
          "from 0.95 to 1.05 times the radius, with `v_r` about `particle_velocity`",
          Family.GAS, "inward"),
    _flow("gas_outflow_rate", "Likewise, outward", Family.GAS, "outward"),
    _flow("metal_outflow_rate", "Likewise, of the metals in that gas",
          Family.GAS, "outward", METALLICITY),
    _flow("dark_matter_inflow_rate", "As `gas_inflow_rate`", Family.DARK_MATTER, "inward"),
)
# fmt: on
