"""Hosts that the user gives as a catalog."""

import numpy as np

from ...model.groups import Groups
from ...model.halo_table import HaloTable, roots_of
from ...model.particle_set import ParticleSet
from ...parallel.distributed_fof import send_to_owner
from ...parallel.domain import LocalDomain
from ...properties.locate import Extents, check_header, locate, wrong_snapshot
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
        raise ValueError(f"hosts has no members: {table.record.members_advice}.")


def _halos_near(table: HaloTable, particles: ParticleSet) -> np.ndarray:
    """Return the rows of the halos that may have members in this rank's region."""
    if not isinstance(domain := particles.source, LocalDomain):
        return np.arange(len(table))
    extents = Extents(table, particles.info)
    boxes = extents.centers[:, None] + np.multiply.outer(extents.radii, [[-1], [1]])
    return np.flatnonzero(domain.decomposition.meeting(domain.ghost_zone.box, boxes))


def from_catalog(particles: ParticleSet, table: HaloTable, context: RunContext) -> Groups:
    """Gather the members of a catalog's roots among some particles. Collective."""
    table, comm = table.with_whole_columns(_COLUMNS_USED), context.comm
    table = table.gathered() if table.comm.size > 1 else table
    near = _halos_near(table, particles)
    try:
        check_header(table.record, particles.info, particles.info.source)
        members = locate(table.take(near, context.threads), particles)
        if len(table) and particles.selection.is_whole and not comm.any(len(members.rows) > 0):
            raise wrong_snapshot(particles.info.source, table.record, "it has none of the members")
    except ValueError as error:
        raise ValueError(
            "hosts is not of these particles. Pass a catalog of this snapshot and these particle "
            f"types; with no IDs, of the same part of it. {error}"
        ) from None
    # A particle in several halos goes to the last, which is the least massive.
    labels = np.full(len(particles), -1)
    np.maximum.at(labels, members.rows, np.repeat(near, members.sizes))
    rows = np.flatnonzero(labels >= 0)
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
