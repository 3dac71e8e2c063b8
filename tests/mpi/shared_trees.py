"""Scripts that make trees on several ranks, a function each. They run as `user_scripts` do."""

import time
from pathlib import Path

import numpy as np
import pytest

import yt_halofinders as hf
from tests.mpi.user_scripts import WORLD, run_scripts
from tests.support.helpers import assert_same_catalog, remake
from tests.support.series import assert_same_trees, mock_series, snapshots
from yt_halofinders.merger_trees import linking, tracers
from yt_halofinders.parallel import gather_catalog, mpi, roll_call
from yt_halofinders.runtime.scratch_file import SCRATCH_ENDING

SERIES = snapshots(slice(4, 8))


def alone():
    return mpi.in_jobs(mpi.current_communicator(), WORLD.size)


def tracking(folder, patch):
    patch.setattr(tracers, "_AT_ONCE", 1000)
    options, more = {"orphans": True, "properties": "basic"}, {"properties": "all"}
    with alone():
        expected = hf.track_halos(SERIES, output=folder / f"alone_{WORLD.rank}", **options)
        measured = expected.measure(SERIES, **more)
    trees = hf.track_halos(SERIES, output=folder / "shared", **options)
    assert_same_trees(trees, expected, 1e-6)
    assert len(trees.orphans()) == 1
    assert_same_catalog(trees.orphans(), expected.orphans(), 1e-6)
    for gathers in (True, False):
        assert_same_trees(trees.measure(SERIES, gather_columns=gathers, **more), measured, 1e-6)
    assert not list(folder.rglob(f"*{SCRATCH_ENDING}"))


def catalogs_in_any_form(folder, patch):
    """The IDs are all multiples of the number of ranks, and rank 2 is as if on another host."""
    shares, share, exists = [], linking.tracers_of, Path.exists

    def noted(*arguments):
        shares.append(share(*arguments))
        return shares[-1]

    series = [remake(x, ids=-WORLD.size * x.particles.ids) for x in mock_series()[4:8]]
    with alone():
        expected = hf.build_trees(
            [hf.find_halos(x, "fast_fof", properties="basic") for x in series]
        )
    patch.setattr(linking, "tracers_of", noted)
    patch.setattr(gather_catalog, "MAX_GATHERED", 0)
    if WORLD.rank == 2:
        patch.setattr(Path, "exists", lambda x: SCRATCH_ENDING not in x.name and exists(x))
    catalogs = [
        hf.find_halos(each, "fast_fof", properties="basic", gather_columns=at > 1)
        for at, each in enumerate(series)
    ]
    paths = [each.save(folder / "groups", str(at)) for at, each in enumerate(catalogs)]
    for given in (catalogs, paths):
        assert_same_trees(hf.build_trees(given), expected, 1e-9)
        total = expected.catalogs[-1]["particle_number"].d.sum()
        assert len(shares[-1].members.ids) == pytest.approx(total / WORLD.size, rel=0.1)


def ranks_with_work_of_their_own(folder, patch):
    paths = sorted(folder.glob("groups/*/*.0.h5"))[WORLD.rank :]
    assert np.isfinite(hf.build_trees(paths).histories("level", 0)["level"]).sum() == len(paths)


def one_rank_alone_while_the_others_wait(folder, patch):
    patch.setattr(roll_call, "PATIENCE_SECONDS", 0.3)
    for rank in (0, 1):
        if WORLD.rank == rank:
            saved = hf.build_trees(folder / "groups").save(folder / f"by_{rank}")
            assert len(hf.load_trees(saved).catalogs) == 4
        WORLD.Barrier()


def a_rank_that_comes_late(folder, patch):
    patch.setattr(roll_call, "PATIENCE_SECONDS", 0.3)
    for late in (0, 1):
        WORLD.Barrier()
        time.sleep(1.5 * (WORLD.rank == late))
        assert not roll_call.all_ranks_came("work")
    WORLD.Barrier()
    time.sleep(2.2)  # until what the late rank sent is stale
    patch.setattr(roll_call, "PATIENCE_SECONDS", 2)
    assert roll_call.all_ranks_came("other work")


if __name__ == "__main__":
    run_scripts(globals())
