"""The members by which halos are followed, shared among the ranks by particle ID."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._kernels.core.threads import Threads
from .._kernels.groups.member_lists import take_groups
from ..io.readers.joining import Buffer
from ..model.families import Family
from ..model.members import CORE_SIZE, NO_ID, Members
from ..runtime.communicator import Communicator
from ..runtime.distributed_array import DistributedArray, chunks_of, gather_array
from ..runtime.exchange import ExchangePlan
from ..runtime.ragged import offsets_of, sum_by_pair

_AT_ONCE = 2**17  # values that each rank reads and sends
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_NONE = np.empty(0, np.int64)

Pieces = Iterator[tuple[np.ndarray, np.ndarray]]


class Tracers(NamedTuple):
    """One rank's share of some halos' members. It knows a particle by a key, and not its ID."""

    members: Members
    sizes: np.ndarray  # of the whole halos, on the root
    core_slots: np.ndarray | None = None  # CORE_SIZE times the halo, plus the rank in binding
    core_keys: np.ndarray = _NONE

    def take(self, rows: np.ndarray, threads: Threads) -> "Tracers":
        """Select halos."""
        chosen = Tracers(self.members.take(rows, threads), self.sizes[rows])
        if self.core_slots is None:
            return chosen
        numbers = np.full(len(self.sizes), -1)
        numbers[rows] = np.arange(len(rows))
        slots = numbers[self.core_slots // CORE_SIZE] * CORE_SIZE + self.core_slots % CORE_SIZE
        return chosen._replace(core_slots=slots[slots >= 0], core_keys=self.core_keys[slots >= 0])


def summed_on_root(
    first: np.ndarray, second: np.ndarray, values: np.ndarray, comm: Communicator
) -> tuple[np.ndarray, ...]:
    """Bring the root the ranks' values for pairs of rows. A pair may recur. Collective."""
    if comm.size == 1:
        return first, second, values
    first, second, values = sum_by_pair(first, second, values)
    plan = ExchangePlan.to(first % comm.size, comm)
    sums = sum_by_pair(plan.send(first), plan.send(second), plan.send(values.astype(np.float64)))
    return tuple(map(np.concatenate, zip((_NONE,) * 3, *comm.gather(sums), strict=True)))


def _own_pieces(arrays: list[Any], comm: Communicator) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield places in some long arrays, and their values. Each rank gets as many other pieces."""
    first = arrays[0]
    if isinstance(first, DistributedArray) and first.comm.size > 1:
        offsets = offsets_of(first.sizes)
        for start in range(0, comm.max(len(first.values)), _AT_ONCE):
            own = np.arange(start, min(start + _AT_ONCE, len(first.values)))
            runs = np.searchsorted(offsets, own, "right") - 1
            places = (first.starts[runs] + own - offsets[runs]).astype(np.int64)
            yield places, *(each.values[own].astype(np.int64) for each in arrays)
        return
    for base in range(0, len(first), _AT_ONCE * comm.size):
        share = comm.share_of(min(_AT_ONCE * comm.size, len(first) - base))
        start, end = base + share.start, base + share.stop
        pieces = (np.concatenate([_NONE, *chunks_of(each, start, end)]) for each in arrays)
        yield np.arange(start, end), *pieces


def member_pieces(members: Members, family: Family | None, comm: Communicator) -> Pieces:
    """Yield the halos and IDs of this rank's pieces of one family's members. Collective."""
    offsets = offsets_of(gather_array(members.sizes))
    is_mixed = family is not None and members.families is not None
    for places, ids, *families in _own_pieces([members.ids, *[members.families] * is_mixed], comm):
        chosen = families[0] == family if is_mixed else slice(None)
        yield np.searchsorted(offsets, places[chosen], "right") - 1, ids[chosen]


def _sent_to_owners(pieces: Pieces, comm: Communicator) -> Pieces:
    """Yield the labels and keys of the particles that this rank looks after.

    A key is the ID over the number of ranks, so that IDs with no gaps still need no hash table.
    The IDs of one key go to different ranks, in an order that spreads any pattern of IDs evenly.
    """
    for labels, ids in pieces:
        keys, rest = np.divmod(ids, comm.size)
        rest += ((keys.view(np.uint64) * _GOLDEN) >> np.uint64(40)).view(np.int64)
        plan = ExchangePlan.to(rest % comm.size, comm)
        yield plan.send(labels), plan.send(keys)


def _shared_members(
    members: Members, family: Family | None, threads: Threads, comm: Communicator
) -> Members:
    keys, runs = Buffer(int(1.1 * len(members.ids)) // comm.size), [(_NONE, _NONE)]
    for halos, arrived in _sent_to_owners(member_pieces(members, family, comm), comm):
        starts = np.flatnonzero(np.diff(halos, prepend=-1))
        runs.append((halos[starts], np.diff(starts, append=len(halos))))
        keys.add(arrived)
    (halos, sizes), ids = map(np.concatenate, zip(*runs, strict=True)), keys.take(_NONE)
    if (np.diff(halos) < 0).any():  # they came from the ranks that found them
        ids, _ = take_groups(ids, offsets_of(sizes), np.argsort(halos, kind="stable"), threads)
    return Members(np.bincount(halos, sizes, len(members)).astype(np.int64), ids)


def tracers_of(
    members: Members, family: Family | None, threads: Threads, comm: Communicator
) -> Tracers:
    """Share out the members of one family, or all of them. Collective."""
    cores = members.most_bound_ids
    if comm.size == 1:
        whole = Members(*members.arrays[:3]).gathered()
        whole = whole if family is None else whole.only([family])
        found = Tracers(Members(whole.sizes, whole.ids), whole.sizes)
        if cores is None:
            return found
        slots = np.flatnonzero((cores := gather_array(cores)) != NO_ID)
        return found._replace(core_slots=slots, core_keys=cores[slots])
    own = _shared_members(members, family, threads, comm)
    rows = np.flatnonzero(own.sizes)
    rows, _, counts = summed_on_root(rows, np.zeros_like(rows), own.sizes[rows], comm)
    found = Tracers(own, np.bincount(rows, counts, len(own)).astype(np.int64))
    if cores is None:
        return found
    pieces = ((x[ids != NO_ID], ids[ids != NO_ID]) for x, ids in _own_pieces([cores], comm))
    arrived = zip((_NONE, _NONE), *_sent_to_owners(pieces, comm), strict=True)
    slots, keys = map(np.concatenate, arrived)
    return found._replace(core_slots=slots, core_keys=keys)
