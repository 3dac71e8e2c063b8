"""The kernels of merger trees, against dictionaries and sorting."""

from collections import Counter

import numpy as np
import pytest

from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.groups.halo_index import HaloIndex
from yt_halofinders._kernels.groups.lowest_members import lowest_members
from yt_halofinders.merger_trees.linking import match_one_to_one
from yt_halofinders.runtime.ragged import offsets_of

NAMES = {
    "dense": np.arange(-500, 4500),
    "sparse": np.arange(5000) << 40,
    "any": np.append(
        np.random.default_rng(0).integers(-(2**63), 2**63, 4998), [-(2**63), 2**63 - 1]
    ),
}


@pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)
@pytest.mark.parametrize("count", [0, 1, 60])
def test_shared_members_are_counted(names, count):
    rng = np.random.default_rng(count)
    ours, theirs = (
        [rng.choice(names, rng.integers(200), False) for _ in range(n)] for n in (count, 40)
    )
    holders = {each: halo for halo, ids in enumerate(ours) for each in ids.tolist()}

    def lists(groups):
        sizes = np.array([len(each) for each in groups], np.int64)
        return np.concatenate([names[:0], *groups]), offsets_of(sizes)

    index = HaloIndex(*lists(ours), Threads(2))
    assert index.look_up(names, Threads(2)).tolist() == [holders.get(x, -1) for x in names.tolist()]
    places = {each: at for at, each in enumerate(names.tolist())}
    every = sorted((places[x], halo) for halo, ids in enumerate(ours) for x in ids.tolist())
    assert list(zip(*index.pairs(names, Threads(2))[::-1], strict=True)) == every
    pairs = Counter(
        (at, holders[x]) for at, ids in enumerate(theirs) for x in ids.tolist() if x in holders
    )
    found = np.column_stack(index.count_shared(*lists(theirs), Threads(2)))
    assert found.tolist() == [[*pair, shared] for pair, shared in sorted(pairs.items())]


def test_the_lowest_members_are_listed_in_order():
    rng = np.random.default_rng(1)
    offsets = offsets_of(np.array([0, 3, 500, 20, 7]))
    rows, values = rng.permutation(530), rng.integers(0, 40, 530).astype(float)
    values[::5] = np.inf
    for at, found in enumerate(lowest_members(rows, offsets, values, 8, Threads(2))):
        places = sorted(range(*offsets[at : at + 2]), key=values.__getitem__)
        expected = [rows[each] for each in places if values[each] < np.inf]
        assert found.tolist() == [*expected, *[-1] * 8][:8]


def test_matching_at_once_equals_taking_the_best_pairs_in_turn():
    rng = np.random.default_rng(2)
    earlier, later, merit = rng.integers(0, 50, (3, 400))
    taken = []
    for at in np.argsort(-merit, kind="stable"):
        if earlier[at] not in earlier[taken] and later[at] not in later[taken]:
            taken.append(at)
    assert sorted(match_one_to_one(earlier, later, merit)) == sorted(taken)
