"""Find out whether all ranks have come to make a call that one rank may also make alone.

A collective operation cannot ask that: the others may be waiting in one of their own. So the other
ranks report to the root, and the root writes only to ranks that it has heard from. Every wait for a
rank that may never come has a limit.
"""

import time
from collections.abc import Collection
from typing import Any

import yt

PATIENCE_SECONDS = 5.0
_HERE, _READY, _YES, _DECISION = range(31_401, 31_405)  # tags that a script is unlikely to use


def _collect(comm: Any, ranks: Collection[int], tag: int, since: float) -> dict[int, Any]:
    """Return what some ranks send in time. Messages from before `since` are of an earlier call."""
    heard, end = dict[int, Any](), time.monotonic() + PATIENCE_SECONDS
    while len(heard) < len(ranks) and time.monotonic() < end:
        for rank in ranks:
            if rank not in heard and comm.iprobe(rank, tag):
                sent, value = comm.recv(source=rank, tag=tag)
                heard |= {rank: value} if sent >= since else {}
        time.sleep(0.002)
    return heard


def _tell(comm: Any, rank: int, tag: int, value: Any) -> None:
    comm.isend((time.time(), value), rank, tag).wait()  # so short that it needs no receiver yet


def all_ranks_came(work: str) -> bool:
    """Tell whether every rank asks this within some seconds, with the same short name of `work`.

    All ranks that ask get the same answer.
    """
    comm = yt.communication_system.communicators[-1].comm
    if comm is None or comm.size == 1:
        return False
    since, others = time.time() - PATIENCE_SECONDS, range(1, comm.size)
    if comm.rank:
        _tell(comm, 0, _HERE, work)
        # The root may come that much later, and then waits for the rest as long again.
        asked = _collect(comm, [0], _READY, since) or _collect(comm, [0], _READY, since)
        if not (asked and asked[0]):
            return False
        _tell(comm, 0, _YES, asked[0])
        while True:  # the root is known to be here
            call, have_come = _collect(comm, [0], _DECISION, since).get(0, (None, False))
            if call == asked[0]:
                return bool(have_come)

    heard, call = _collect(comm, others, _HERE, since), time.time()
    have_come = list(heard.values()) == [work] * len(others)
    for rank in heard:
        _tell(comm, rank, _READY, have_come and call)
    if not have_come:
        return False
    # One of them may have given up meanwhile.
    have_come = list(_collect(comm, others, _YES, since).values()) == [call] * len(others)
    for rank in others:
        _tell(comm, rank, _DECISION, (call, have_come))
    return have_come
