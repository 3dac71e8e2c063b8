"""Trees and tracked folders that earlier releases saved open whole. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest
import ytree

import yt_halofinders as hf
from tests.io.test_old_catalogs import checksum
from tests.support.series import assert_same_trees
from tests.support.tree_reference import (
    assert_columns_follow_branches,
    assert_orphans_are_particles,
)

SAVED = Path(__file__).parents[1] / "data/trees_1"
CONTENTS = json.loads((SAVED / "contents.json").read_text())
LINKS = ("descendant_identifier", "descendant_snapshot", "is_main_progenitor", "linking_rules")


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copytree(SAVED, tmp_path / "saved"))


def assert_as_saved(halos, expected, skip=()):
    assert halos.redshift == expected["redshift"]
    options = {name: each for name, each in halos.options.items() if name not in skip}
    assert json.loads(json.dumps(options)) == expected["options"]
    for name, (unit, total) in expected["columns"].items():
        if name not in skip:
            values = halos[name].to_value(unit) if unit else halos[name]
            assert checksum(values) == pytest.approx(total, rel=1e-12), name
    for family, sums in expected["members"].items():
        assert [checksum(halos.member_ids(x, family=family)) for x in range(len(halos))] == sums


def test_saved_trees(saved):
    trees = hf.load_trees(saved / "trees")
    for halos, expected in zip(trees.catalogs, CONTENTS, strict=True):
        assert_as_saved(halos, expected)
    assert trees.progenitors(0) == [(1, 0), (1, 1)]
    assert len(ytree.load(str(saved / "trees/trees.h5"))) == 3
    assert_columns_follow_branches(trees)
    assert_same_trees(hf.load_trees(trees.save(saved / "trees")), trees)


def test_a_tracked_folder_resumes(saved, warned):
    trees = hf.track_halos(saved / "snapshots/*.hdf5", output=saved / "tracked", orphans=True)
    assert len(trees.catalogs) == 4
    assert sum("3 finished catalogs, up to that of snapshot_2" in each for each in warned) == 1
    for halos, expected in zip(trees.catalogs, CONTENTS, strict=False):
        assert_as_saved(halos, expected, skip=LINKS)
    assert len(trees.main_branch(0)["redshift"]) == 4
    assert_orphans_are_particles(trees, 3, saved / "snapshots/snapshot_3.hdf5")
