"""Friends-of-friends across ranks: link each domain, and join groups through the ghost zones."""

import numpy as np

from .._kernels.fof.fof import friends_of_friends
from .._kernels.mpi.decomposition import label_components
from ..model.groups import Groups, LinkingRadii
from ..model.particle_set import ParticleSet
from ..runtime.exchange import ExchangePlan
from ..runtime.ragged import concatenate_ranges, offsets_of
from ..runtime.scratch import require_room_for_halos
from .domain import LocalDomain


def _label_pieces(domain: LocalDomain, groups: Groups, is_cut: np.ndarray) -> np.ndarray:
    """Give the groups that have ghosts, of all ranks in turn, one label for each whole group."""
    comm, own = domain.comm, domain.selected.own_count
    counts = comm.allgather(int(is_cut.sum()))
    pieces = groups.take(np.flatnonzero(is_cut), domain.context.threads)
    numbers = np.repeat(sum(counts[: comm.rank]) + np.arange(len(pieces)), pieces.sizes)
    is_own = pieces.rows < own
    by_row = np.full(own, -1, np.int32 if sum(counts) < 2**31 else np.int64)
    by_row[pieces.rows[is_own]] = numbers[is_own]
    at_owner = domain.selected.ghosts.values(by_row)[pieces.rows[~is_own] - own]
    pairs = np.column_stack([numbers[~is_own], at_owner])[at_owner >= 0]
    is_new = np.diff(pairs, axis=0, prepend=-1).any(axis=1)  # most repeat their neighbor
    return label_components(sum(counts), comm.allgatherv(np.unique(pairs[is_new], axis=0)))


def distributed_fof_groups(
    domain: LocalDomain,
    arms: LinkingRadii,
    min_size: int,
    dropped_axis: int = -1,
    is_core_point: np.ndarray | None = None,
) -> tuple[Groups, np.ndarray, np.ndarray]:
    """Link a domain whose ghost zone holds all its particles' friends.

    Return this rank's own pieces of the groups that are large enough, each group's label, and its
    owner, which is the rank with its largest piece.
    """
    comm, threads, own = domain.comm, domain.context.threads, domain.selected.own_count
    points = domain.particles().points(dropped_axis)
    groups = Groups(*friends_of_friends(points, tuple(arms), min_size, threads, own, is_core_point))
    holders = np.searchsorted(groups.offsets, np.flatnonzero(groups.rows >= own), "right") - 1
    ghost_counts = np.bincount(holders, minlength=len(groups))
    is_cut, sizes = ghost_counts > 0, groups.sizes - ghost_counts
    all_labels, gathered = _label_pieces(domain, groups, is_cut), comm.allgather(sizes[is_cut])
    all_sizes, counts = np.concatenate(gathered), [len(each) for each in gathered]
    scores = np.zeros(len(all_labels), np.int64)
    np.maximum.at(scores, all_labels, all_sizes * comm.size + np.repeat(range(comm.size), counts))
    totals = np.bincount(all_labels, all_sizes, len(all_labels))

    cut_labels = all_labels[sum(counts[: comm.rank]) :][: counts[comm.rank]]
    labels, owners = len(all_labels) + np.arange(len(groups)), np.full(len(groups), comm.rank)
    labels[is_cut], owners[is_cut] = cut_labels, scores[cut_labels] % comm.size
    is_kept = sizes > 0
    is_kept[is_cut] &= totals[cut_labels] >= min_size
    kept = np.flatnonzero(is_kept)
    pieces = Groups(groups.rows[groups.rows < own], offsets_of(sizes))
    return pieces.take(kept, threads), labels[kept], owners[kept]


def send_to_owner(
    domain: LocalDomain, pieces: Groups, labels: np.ndarray, owners: np.ndarray
) -> tuple[ParticleSet, Groups]:
    """Return copies of the members of the groups that this rank owns, and those groups."""
    comm = domain.comm
    by_piece = ExchangePlan.to(owners, comm)
    sent = np.bincount(owners, pieces.sizes, comm.size).astype(np.int64)
    in_turn = pieces.take(by_piece.rows.astype(np.int64), domain.context.threads)
    by_member = ExchangePlan(in_turn.rows, sent, comm)
    labels, sizes = by_piece.send(labels), by_piece.send(pieces.sizes)
    require_room_for_halos(np.bincount(np.unique(labels, return_inverse=True)[1], sizes), comm)
    particles = domain.wrap(domain.selected.copies(np.empty(0, bool), [by_member]))
    del by_member, in_turn
    order = np.argsort(labels, kind="stable")
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
    rows = concatenate_ranges(offsets_of(sizes)[order], sizes[order])
    return particles, Groups(rows, offsets_of(sizes[order])[firsts if len(order) else [0]])
