"""Saved trees, as `load_trees` and ytree itself read them."""

import errno
import shutil
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import ytree

import yt_halofinders as hf
from tests.support.helpers import remake
from tests.support.series import assert_same_trees, catalogs_of, mock_series
from yt_halofinders.merger_trees import files, ytree_format


@pytest.fixture(scope="module")
def arbor(mock_trees, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ytree_format, "_NODES_PER_FILE", 50)
        return ytree.load(mock_trees.save(tmp_path_factory.mktemp("arbor")))


def node_of(node):
    return int(node["snapshot"]), int(node["particle_identifier"])


def test_ytree_has_every_halo_link_and_main_branch(arbor, mock_trees):
    seen = []
    for tree in arbor:
        for node in tree["forest"]:
            at, row = node_of(node)
            assert sorted(map(node_of, node.ancestors)) == sorted(mock_trees.progenitors(row, at))
            seen.append((at, row))
        at, row = node_of(tree)
        branch = mock_trees.main_branch(row, at)
        assert np.array_equal(tree["prog", "redshift"], branch["redshift"])
        assert np.array_equal(tree["prog", "particle_mass"].d, branch["particle_mass"].d)
    assert sorted(seen) == [
        (at, x) for at, each in enumerate(mock_trees.catalogs) for x in range(len(each))
    ]
    assert node_of(arbor[0]) == (11, 0)
    assert len(arbor.data_files) > 2


def test_ytree_has_every_column_with_its_unit_and_the_cosmology(arbor, mock_trees):
    assert (arbor.hubble_constant, arbor.omega_matter, arbor.omega_lambda) == (0.7, 0.3, 0.7)
    assert arbor.box_size.to_value("Mpc") == pytest.approx(12)
    node, halo = list(arbor[0]["prog"])[5], mock_trees.catalogs[6][0]
    for name in halo.keys():  # noqa: SIM118 (a Halo is not iterable)
        unit = str(getattr(halo[name], "units", "dimensionless"))
        value = node[name] if unit == "dimensionless" else node[name].to_value(unit)
        comoving = 1 + node["redshift"] if unit in ("kpc", "Mpc") else 1
        assert np.allclose(value, comoving * np.asarray(halo[name]), 1e-12, 0, equal_nan=True), name
    assert np.allclose(node["position"].to_value("Mpc/h"), halo.position.to_value("Mpccm/h"))
    assert np.allclose(node["velocity"].to_value("km/s"), halo.velocity.d)
    assert node["time"].to_value("Gyr") == pytest.approx(
        arbor.cosmology.t_from_z(node["redshift"]).to_value("Gyr")
    )


def test_ytrees_yt_selections(arbor, mock_trees):
    catalogs = list(enumerate(mock_trees.catalogs))
    chosen = arbor.get_yt_selection(
        above=[("vmax", 200, "km/s")], below=[("redshift", 0.5)], equal=[("is_central", 1)]
    )
    expected = [
        (at, row)
        for at, each in catalogs
        for row in np.flatnonzero((each["vmax"].d >= 200) & each["is_central"])
        if each.redshift < 0.5
    ]
    assert sorted(map(node_of, arbor.get_nodes_from_selection(chosen))) == expected != []
    center = mock_trees.catalogs[-1][0].position.to_value("Mpccm/h")  # near a face
    sphere = arbor.ytds.sphere(arbor.ytds.arr(center, "Mpc/h"), (0.6, "Mpc/h"))
    expected = []
    for at, each in catalogs:
        offsets = (each["particle_position"].to_value("Mpccm/h") - center + 4.2) % 8.4 - 4.2
        expected += [(at, row) for row in np.flatnonzero(np.linalg.norm(offsets, axis=1) < 0.6)]
    assert sorted(map(node_of, arbor.get_nodes_from_selection(sphere))) == expected


def test_the_main_progenitor_need_not_be_the_heaviest(tmp_path):
    light, heavy = np.arange(60), np.arange(100, 200)
    trees = hf.build_trees(catalogs_of([heavy, light], [np.append(light, heavy[:30])]))
    assert trees.progenitors(0) == [(0, 1), (0, 0)]
    (tree,) = arbor = ytree.load(trees.save(tmp_path))
    assert arbor.size == 1
    assert np.allclose(tree["prog", "mass"].d / 1e10, [90, 60])
    assert np.allclose(tree["forest", "particle_mass"].d / 1e10, [90, 60, 100])


def test_a_run_with_no_cosmology_or_box(tmp_path):
    sources = [remake(each, cosmology=None, box_size=None) for each in mock_series()[10:]]
    trees = hf.build_trees([hf.find_halos(x, "fast_fof", link=(70, "kpc")) for x in sources])
    arbor = ytree.load(trees.save(tmp_path))
    assert (arbor.hubble_constant, arbor.omega_matter) == (1, 0)
    chosen = arbor.get_yt_selection(above=[("mass", 5e12, "Msun")])
    assert sorted(map(node_of, arbor.get_nodes_from_selection(chosen))) == [(0, 0), (1, 0)]
    assert np.array_equal(arbor[0]["prog", "vmax"].d, trees.main_branch(0)["vmax"].d)


@pytest.mark.slow
def test_saved_trees_stand_alone(mock_trees, tmp_path):
    mock_trees.save(tmp_path / "first")
    folder = Path(shutil.move(tmp_path / "first", tmp_path / "moved"))
    loaded = hf.load_trees(folder)
    loaded.catalogs[-1]["twice"] = 2 * loaded.catalogs[-1]["vmax"]
    again = hf.load_trees(loaded.save(folder))  # over the file that holds its members
    assert_same_trees(again, loaded)
    assert np.array_equal(again.catalogs[3].member_ids(1), mock_trees.catalogs[3].member_ids(1))
    bare = hf.load_trees(mock_trees.save(tmp_path / "bare", members=False))
    assert bare.progenitors(0, 6) == mock_trees.progenitors(0, 6)
    with pytest.raises(ValueError, match="no members"):
        bare.catalogs[-1].member_ids(0)


def test_saving_replaces_only_our_own_trees_and_only_whole(tmp_path, monkeypatch, warned):
    two, one = (hf.build_trees(catalogs_of(*[[np.arange(9)]] * count)) for count in (2, 1))
    arbor = ytree.load(path := two.save(tmp_path))
    arbor.add_analysis_field("mine", "", default=1)
    arbor.save_arbor(trees=list(arbor))
    with monkeypatch.context() as patch:
        patch.setattr(files, "flush", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
        with pytest.raises(OSError, match="intact"):
            one.save(tmp_path)
    assert len(hf.load_trees(path).catalogs) == len(list(arbor[0]["prog"])) == 2
    assert "mine" not in ytree.load(one.save(tmp_path)).field_list
    assert any("fields of the earlier trees" in each for each in warned)
    one.catalogs[0]["mass"] = 1.0
    with pytest.raises(ValueError, match="something else to ytree"):
        one.save(tmp_path)
    h5py.File(path, "w").close()
    with pytest.raises(FileExistsError, match="another program's"):
        two.save(tmp_path)
    with pytest.raises(ValueError, match="holds no trees"):
        hf.load_trees(path)
