"""What statistics and figures ask of a catalog: which halos count, and where their members lie."""

from typing import Any

import numpy as np

from ..catalog import Catalog
from ..catalog.snapshots import all_members, open_searched
from ..cosmology.box import minimum_image, period_of
from ..model.halo_order import heaviest_of_each
from ..model.particle_set import ParticleSet
from ..options import validators
from ..properties.locate import positions_of


def are_copies(halos: Catalog) -> np.ndarray:
    """Flag the halos that are only the inner part of a parent in this catalog."""
    parents = halos._parents
    if "is_nested_copy" in halos:
        return np.asarray(halos["is_nested_copy"], bool) & (parents >= 0)
    if any(each.name == "is_nested_copy" for each in halos._finder.properties):  # an older file
        return heaviest_of_each(parents, halos["particle_mass"].d, [])
    return np.zeros(len(halos), bool)


def are_counted(halos: Catalog, subhalos: bool, copies: bool) -> np.ndarray:
    """Flag the halos that a statistic counts."""
    validators.boolean("copies", copies)
    if validators.boolean("subhalos", subhalos):
        return ~are_copies(halos) | copies
    if copies:
        raise ValueError("Nested copies have parents, so copies=True needs subhalos=True.")
    return halos._parents < 0


def centers_of(halos: Catalog, name: str = "particle_position") -> np.ndarray:
    """Return three columns of positions in proper Mpc, shape (g, 3)."""
    return np.column_stack([halos[f"{name}_{axis}"].to_value("Mpc") for axis in "xyz"])


def period_in_mpc(halos: Catalog) -> np.ndarray:
    """Return the period of each axis, infinite where it is open."""
    record = halos._table.record
    return period_of(record.box) * record.code_length


def read_snapshot_of(halos: Catalog, source: Any) -> ParticleSet:
    """Read the kinds of particle in which some halos were found, in the same box."""
    return open_searched(halos._table, source).read_selection()


def offsets_of_members(halos: Catalog, source: Any) -> np.ndarray:
    """Read each halo's members in turn, as offsets from its center in proper Mpc, (m, 3)."""
    halos._members_of()  # refuses a catalog that has none, and gathers them
    particles = read_snapshot_of(halos, source)
    groups = all_members(halos._table, particles)
    centers = positions_of(halos._table, "particle_position", particles.info)
    offsets = particles.position[groups.rows] - centers.repeat(groups.sizes, axis=0)
    return minimum_image(offsets, period_of(particles.box)) * particles.units.length
