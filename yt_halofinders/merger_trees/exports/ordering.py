"""The order of nodes in the files: forest by forest, tree by tree, and depth first."""

import numpy as np

from ...runtime.ragged import offsets_of
from ..graph import join_sets
from .nodes import Nodes


def linked_lists(owners: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first node that each owns, and the next with each one's owner, or -1.

    `order` lists the nodes that have an owner, those of one owner together.
    """
    firsts, nexts = np.full((2, len(owners)), -1)
    starts = np.diff(owners[order], prepend=-1) != 0
    firsts[owners[order[starts]]] = order[starts]
    nexts[order[:-1][~starts[1:]]] = order[~starts]
    return firsts, nexts


def _forests(count: int, links: list[np.ndarray]) -> np.ndarray:
    """Label the sets of nodes that some links join."""
    labels = np.arange(count)
    for each in links:
        join_sets(labels, np.flatnonzero(each >= 0), each[each >= 0])
    return labels


class DepthFirst:
    """A node comes before its progenitors: the main one, and then the others by falling mass.

    Forests are joined by descendants, by centrals and by any further `links`. Each starts with
    the heaviest central of its last snapshot, which is the only root that ytree lists of it.
    """

    def __init__(self, nodes: Nodes, *links: np.ndarray) -> None:
        descendants, count = nodes.descendants, len(nodes)
        order = np.lexsort([-nodes.values["mvir"], ~nodes.is_main, descendants])
        progenitors = order[descendants[order] >= 0]
        self.first_progenitors, self.next_progenitors = linked_lists(descendants, progenitors)

        self.sizes = np.ones(count, np.int64)  # of the node with all that leads to it
        self.main_leaves = np.arange(count)
        for part in nodes.parts:
            later, first = descendants[part], self.first_progenitors[part]
            np.add.at(self.sizes, later[later >= 0], self.sizes[part][later >= 0])
            self.main_leaves[part][first >= 0] = self.main_leaves[first[first >= 0]]

        self._order_roots(nodes, _forests(count, [descendants, nodes.centrals, *links]))
        # Each node's place is first counted from its descendant's.
        self.places, self.trees = np.zeros((2, count), np.int64)
        self.places[progenitors] = offsets_of(self.sizes[progenitors])[:-1]
        self.places[progenitors] += (
            1 - self.places[self.first_progenitors[descendants[progenitors]]]
        )
        self.places[self.roots] = offsets_of(self.sizes[self.roots])[:-1]
        self.trees[self.roots] = np.arange(len(self.roots))
        for part in reversed(nodes.parts):
            later = descendants[part]
            self.places[part][later >= 0] += self.places[later[later >= 0]]
            self.trees[part][later >= 0] = self.trees[later[later >= 0]]

    def _order_roots(self, nodes: Nodes, forests: np.ndarray) -> None:
        """Set `roots`, and for each the place there of its forest's first, in `first_trees`."""
        roots = np.flatnonzero(nodes.descendants < 0)
        mass, is_satellite = nodes.values["particle_mass"][roots], nodes.centrals[roots] != roots
        roots = roots[np.lexsort([-mass, is_satellite, -nodes.snapshots[roots]])]
        _, firsts, inverse = np.unique(forests[roots], return_index=True, return_inverse=True)
        order = np.argsort(firsts[inverse], kind="stable")
        self.roots, ranks = roots[order], firsts[inverse][order]
        self.first_trees = np.searchsorted(ranks, ranks)


def follow(links: np.ndarray, values: np.ndarray, fill: float = -1) -> np.ndarray:
    """Return the value at the end of each link, or `fill` where there is no link."""
    return np.where(links < 0, fill, values[links])
