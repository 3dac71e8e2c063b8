"""Make one table of the halos that the ranks have measured."""

import numpy as np

from .._kernels.core.threads import Threads
from ..model.distributed_table import DistributedTable, distribute
from ..model.halo_order import catalog_rows
from ..model.halo_table import HaloTable, roots_of
from ..runtime.communicator import Communicator
from ..runtime.context import RunContext
from ..runtime.row_share import RowShare

MAX_GATHERED = 2**22  # members that every rank gets a copy of at once


def join_in_order(own: HaloTable, ties: list[np.ndarray], context: RunContext) -> HaloTable:
    """Number the halos of all ranks from the most massive down. Each stays where it is."""
    comm, rows = context.comm, catalog_rows(own.columns, ties, context.comm)
    order = np.argsort(rows)
    own = own.take(order, context.threads)
    return (
        own if comm.size == 1 else distribute(own, RowShare(rows[order], comm.sum(len(own)), comm))
    )


def share_from_root(table: HaloTable | None, comm: Communicator) -> DistributedTable:
    """Make a table that only the root has into one of all ranks."""

    def without_rows() -> HaloTable:
        assert table is not None
        return table.take(np.empty(0, np.int64), Threads(1))

    empty = comm.broadcast_from_root(without_rows)
    own = empty if table is None else table
    return distribute(own, RowShare(np.arange(len(own)), comm.sum(len(own)), comm))


def share_out(table: HaloTable, comm: Communicator) -> DistributedTable:
    """Keep a slab of a table that every rank has whole, with each hierarchy on one rank."""
    if table.comm.size > 1:  # or else its members may be on disk, and only the slab's are read
        table = table.gathered()
    roots = roots_of(table.columns["parent_identifier"].values)
    x = table.columns["particle_position_x"].values[roots]
    owners = np.searchsorted(np.sort(x), x) * comm.size // max(len(x), 1)
    rows = np.flatnonzero(owners == comm.rank)
    return distribute(table.take(rows, Threads(1)), RowShare(rows, len(table), comm))


def gather_if_small(table: HaloTable) -> HaloTable:
    """Copy the columns to every rank, and the members where that is cheap."""
    if table.comm.takes_turns:  # only the root's table is kept
        return table
    table = table.with_whole_columns()
    is_small = all(len(each) <= MAX_GATHERED for each in table.long_arrays())
    return table.gathered() if is_small else table
