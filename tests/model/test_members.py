"""Lists of members, against Python's own lists."""

import pickle

import numpy as np
import pytest

from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders.model.families import Family
from yt_halofinders.model.members import Members, find_rows


def as_lists(members):
    pairs = list(zip(members.ids.tolist(), members.families.tolist(), strict=True))
    return [pairs[members.offsets[at] : members.offsets[at + 1]] for at in range(len(members))]


@pytest.fixture(params=[1, 2**50])
def members(request):
    """Halos that overlap, of families that share IDs."""
    rng = np.random.default_rng(0)
    sizes = np.array([30, 0, 12, 50, 1])
    keys = np.concatenate([rng.choice(120, size, replace=False) for size in sizes])
    return Members(sizes, keys // 3 * request.param, keys % 3)


def test_selecting(members):
    lists = as_lists(members)
    assert as_lists(members.take(np.array([3, 1, 0]), Threads(2))) == [lists[3], [], lists[0]]
    stars = [[each for each in own if each[1] == Family.STARS] for own in lists]
    assert as_lists(members.only([Family.STARS])) == stars


def test_looking_up(members):
    lists, ids = as_lists(members), np.append(np.unique(members.ids), -5).repeat(3)
    families = np.resize(np.arange(3, dtype=np.uint8), len(ids))
    asked = list(zip(ids.tolist(), families.tolist(), strict=True))
    expected = [(h, at) for h, own in enumerate(lists) for at, x in enumerate(asked) if x in own]
    last = {at: halo for halo, at in expected}
    for each in (members, pickle.loads(pickle.dumps(members))):
        assert sorted(zip(*each.pairs(ids, families), strict=True)) == expected
        assert each.labels(ids, families).tolist() == [last.get(at, -1) for at in range(len(ids))]
        pickle.dumps(each)  # with its indices built
    rows = find_rows(ids[3:], families[3:], members.ids, members.families)
    wanted = [pair for own in lists for pair in own]
    assert rows.tolist() == [max(asked.index(pair) - 3, -1) for pair in wanted]
