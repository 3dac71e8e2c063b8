"""Hosts that the user gives as a catalog."""

import numpy as np

from ...cosmology.box import minimum_image, period_of
from ...model.groups import Groups
from ...model.halo_table import HaloTable, roots_of
from ...model.particle_set import ParticleSet
from ...parallel.distributed_fof import send_to_owner
from ...parallel.domain import LocalDomain
from ...runtime.context import RunContext
from ...runtime.exchange import ExchangePlan
from ...runtime.ragged import offsets_of
from ..base import LocalHalos

_COLUMNS_USED = (
    *("particle_number", "parent_identifier", "max_radius"),
    *("particle_position_x", "particle_position_y", "particle_position_z"),
)


def check_catalog(table: HaloTable) -> None:
    """Refuse a catalog whose halos cannot be hosts."""
    if table.record.is_survey or not table.record.is_3d:
        raise ValueError(f"hosts must be groups in a snapshot, found in 3-D. These are {table}.")
    if table.members.ids is None:
        raise ValueError("hosts has no members. Find it with save_particles=True.")


def _labels(particles: ParticleSet, table: HaloTable) -> np.ndarray:
    """Return the row of each particle's halo, or -1."""
    ids = np.arange(len(particles)) if particles.ids is None else particles.ids
    labels = table.members.labels(ids, particles.family)
    if len(table.record.families) == 1 and set(table.record.families) < set(
        particles.selection.record.families
    ):
        labels[particles.family != table.record.families[0]] = -1
    return labels


def _are_in_place(
    particles: ParticleSet, rows: np.ndarray, labels: np.ndarray, table: HaloTable
) -> bool:
    """Tell whether some particles lie within the extents of their halos."""
    squared, period = np.zeros(len(rows)), period_of(particles.box)
    scale, rounding = table.record.code_length / particles.units.length, 0.0
    for at, axis in enumerate("xyz"):
        centers = table.columns[f"particle_position_{axis}"].values * scale
        squared += minimum_image(particles.position[rows, at] - centers[labels], period[at]) ** 2
        rounding = max(rounding, 1e-6 * np.abs(centers).max(initial=0))
    reach = 1.01 * table.columns["max_radius"].values / (1000 * particles.units.length) + rounding
    return bool((squared <= reach[labels] ** 2).all())


def from_catalog(particles: ParticleSet, table: HaloTable, context: RunContext) -> Groups:
    """Gather the members of a catalog's roots among some particles. Collective."""
    table, comm = table.with_whole_columns(_COLUMNS_USED).gathered(), context.comm
    labels = _labels(particles, table)
    rows = np.flatnonzero(labels >= 0)
    is_empty = len(table) and particles.selection.is_whole and not comm.any(len(rows) > 0)
    if comm.any(not _are_in_place(particles, rows, labels[rows], table)) or is_empty:
        raise ValueError(
            f"The members of hosts, which are {table}, are not where {particles.info.source.name} "
            "has those IDs. Pass a catalog of this snapshot and these particle types; with no IDs, "
            "of the same part of it."
        )
    roots = roots_of(table.columns["parent_identifier"].values)[labels[rows]]
    sizes = np.bincount(roots)
    numbers = np.flatnonzero(sizes)
    rows = rows[np.argsort(roots, kind="stable")]
    return Groups(rows, offsets_of(sizes[numbers]), columns={"host_identifier": numbers})


def from_catalog_distributed(
    share: ParticleSet, table: HaloTable, context: RunContext
) -> LocalHalos:
    """Send each host's members to one rank. Hosts take turns, since they are sorted by mass."""
    domain, comm = LocalDomain(share, context), context.comm
    pieces = from_catalog(domain.own(), table, context)
    numbers = pieces.columns["host_identifier"]
    members, groups = send_to_owner(domain, pieces, numbers, numbers % comm.size)
    domain.keep_only_matter()
    ours = np.unique(ExchangePlan.to(numbers % comm.size, comm).send(numbers))
    groups = Groups(groups.rows, groups.offsets, columns={"host_identifier": ours})
    return LocalHalos(domain, members, groups)
