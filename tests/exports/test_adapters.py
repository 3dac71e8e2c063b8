"""Catalogs as pynbody's and halotools's objects."""

import sys

import numpy as np
import pytest

import yt_halofinders as hf
from tests.exports.conftest import assert_same_where_known
from tests.support.helpers import AREPO, GIZMO, GIZMO_EARLIER, RAMSES, TIPSY
from yt_halofinders.catalog.exporting import halotools_arguments_of


@pytest.fixture(scope="module")
def pynbody():
    import pynbody

    return pynbody


def test_pynbody_has_every_family_and_the_columns(galaxies, data, pynbody):
    halos = galaxies.to_pynbody(pynbody.load(str(data / AREPO)))
    assert isinstance(halos, pynbody.halo.HaloCatalogue) and len(halos) == len(galaxies)
    for row in (0, 5, len(galaxies) - 1):
        halo = halos[row]
        for theirs, ours in (("dm", "dark_matter"), ("gas", "gas"), ("star", "stars")):
            ids = galaxies.member_ids(row, family=ours)
            assert np.array_equal(np.sort(getattr(halo, theirs)["iord"]), ids)
        mass = halo["mass"].sum().in_units("Msol")
        assert halo.properties["particle_mass"].in_units("Msol") == pytest.approx(mass, rel=1e-3)
    assert halos[0].properties["rvir"].in_units("kpc") == pytest.approx(galaxies["rvir"].d[0])
    parent = int(galaxies["parent_identifier"].max())
    children = [each.properties["halo_number"] for each in halos[parent].subhalos]
    assert children == galaxies.children(parent).tolist()
    labels = galaxies.labels_for(halos.base.dm["iord"], family="dark_matter")
    assert np.array_equal(halos.get_group_array(pynbody.family.dm), labels)


@pytest.mark.parametrize("name, link", [(RAMSES, 0.2), (TIPSY, (0.006, "code_length"))])
def test_pynbody_with_cells_and_with_no_ids(data, pynbody, name, link):
    ds = hf.load_snapshot(data / name)
    halos = hf.find_halos(ds, "fast_fof", link=link, baryons=name == RAMSES)
    halo = halos.to_pynbody(pynbody.load(str(data / name).removesuffix("/info_00002.txt")))[0]
    assert len(halo.dm) == halos["particle_number"][0] and len(halo.gas) == 0
    if name == RAMSES:  # whose stars have the IDs of dark particles
        assert np.array_equal(np.sort(halo.star["iord"]), halos.member_ids(0, family="stars"))
    position = np.asarray(halo["pos"]) / (1 if name == TIPSY else ds.parameters["boxlen"])
    apart = position - halos["particle_position"].to_value("code_length")[0]
    farthest = np.linalg.norm(apart - np.rint(apart), axis=1).max()
    share = farthest / halos["max_radius"].to_value("code_length")[0]
    assert share <= 1 if name == RAMSES else share == pytest.approx(1, rel=1e-4)  # gas is farthest


def test_pynbody_with_the_wrong_simulation(data, load, pynbody):
    halos = hf.find_halos(load(GIZMO), "fast_fof", properties="basic")
    simulation = pynbody.load(str(data / GIZMO))
    with pytest.raises(ValueError, match="lacks the IDs"):
        halos.to_pynbody(simulation[::2])
    with pytest.raises(ValueError, match="is at z"):
        halos.to_pynbody(pynbody.load(str(data / GIZMO_EARLIER)))
    with pytest.raises(TypeError, match="pynbody.load"):
        halos.to_pynbody(load(GIZMO))
    simulation.dm["pos"] = np.random.default_rng(0).permutation(
        simulation.dm["pos"].view(np.ndarray)
    )
    with pytest.raises(ValueError, match="far apart"):
        halos.to_pynbody(simulation)


def test_what_halotools_is_given(subs, mock):
    halos = hf.assign_hosts(subs, "r200m")
    given = halotools_arguments_of(halos._table)
    assert given["Lbox"] == pytest.approx([12] * 3) and given["redshift"] == 0.5
    assert given["particle_mass"] == pytest.approx(mock.particles.mass.to_value("Msun/h")[0])
    for theirs, ours, unit in [
        ("x", "particle_position_x", "Mpccm/h"),
        ("rvir", "rvir", "Mpccm/h"),
        ("mvir", "mvir", "Msun/h"),
        ("half_mass_radius", "half_mass_radius", "kpccm/h"),
        ("upid", "upid", ""),
    ]:
        assert_same_where_known(given[f"halo_{theirs}"], halos[ours].to_value(unit))
    assert np.array_equal(given["halo_hostid"] == given["halo_id"], halos["upid"] == -1)
    assert np.isfinite(given["halo_nfw_conc"]).all()


def test_halotools_takes_it(subs):
    pytest.importorskip("halotools")
    table = subs.to_halotools().halo_table
    assert np.array_equal(table["halo_upid"], hf.assign_hosts(subs)["upid"])


def test_a_missing_extra_is_named(subs, monkeypatch):
    monkeypatch.setitem(sys.modules, "halotools.sim_manager", None)
    with pytest.raises(ImportError, match=r"yt_halofinders\[halotools\]"):
        subs.to_halotools()


def test_pynbody_with_no_halos(galaxies, data, pynbody):
    assert len(galaxies[:0].to_pynbody(pynbody.load(str(data / AREPO)))) == 0
