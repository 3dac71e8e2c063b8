"""The other finders' own numbers, as outside answers for units, members and links."""

import h5py
import numpy as np
import pytest
import yt
from unyt import physical_constants

import yt_halofinders as hf
from tests.importing.plain_reads import CASES
from yt_halofinders.cli import main

QUIET = {"threads": 1, "progress": False}


def ratio(ours, theirs, rows=slice(None)):
    return np.median((ours[rows] / theirs[rows]).to_value("dimensionless"))


def test_arepos_masses(imported, snapshot):
    halos = imported("arepo")
    assert "stellar_mass" in halos.options["from_file"]
    measured = hf.measure(snapshot(CASES["arepo"][1]), halos, **QUIET)
    assert "stellar_mass" not in measured.options["from_file"]
    for name, number in (("gas", 0), ("dark_matter", 1), ("stellar", 4)):
        theirs = halos["SubhaloMassType"][:, number].to_value("Msun")
        assert np.allclose(measured[f"{name}_mass"].d, theirs, rtol=1e-5)
        assert np.array_equal(measured[f"{name}_number"], halos["SubhaloLenType"][:, number])
    assert np.allclose(measured["star_formation_rate"], halos["SubhaloSFR"], rtol=1e-4)


@pytest.mark.parametrize("name", ["arepo", "zoom", "gadget_4"])
def test_subfinds_columns(name, imported, snapshot):
    halos = hf.measure(snapshot(CASES[name][1]), imported(name), properties="all", **QUIET)
    large = halos["SubhaloLen"].d >= 100
    assert ratio(halos["vmax"], halos["SubhaloVmax"], large) == pytest.approx(1, abs=0.01)
    radii = halos["half_mass_radius"], halos["SubhaloHalfmassRad"]
    assert ratio(*radii, large) == pytest.approx(1, abs=0.03)
    assert ratio(halos["rmax"], halos["SubhaloVmaxRad"], large) == pytest.approx(1, abs=0.1)
    spin = halos["angular_momentum"] / halos["particle_mass"][:, None]
    assert ratio(spin, halos["SubhaloSpin"], large) == pytest.approx(1, abs=0.05)
    if name == "arepo":
        assert ratio(halos["angular_momentum"], halos["Subhalo_J"], large) == pytest.approx(1, 0.05)
        assert ratio(halos["kinetic_energy"], halos["SubhaloEkin"], large) == pytest.approx(1, 0.15)


@pytest.mark.parametrize("name", ["arepo_groups", "gadget_4_groups"])
def test_groups_at_redshift_one(name, imported, snapshot):
    halos, ds = imported(name), snapshot(CASES[name][1])
    assert not halos.members_are_bound
    measured = hf.measure(ds, halos, properties="all", **QUIET)
    for column in ("m200c", "r200m", "mvir", "r500c"):
        assert ratio(measured[column], halos[column], slice(20)) == pytest.approx(1, abs=0.01)
    labels = halos.labels_for(ids := halos._members())
    again = hf.Catalog.from_arrays(ds, ids=ids, labels=labels)
    theirs = halos["particle_velocity"][again["native_identifier"].d]
    assert ratio(again["particle_velocity"], theirs) == pytest.approx(1, abs=0.03)


def test_subhalos_point_to_their_groups(imported):
    subs, groups = imported("arepo"), imported("arepo_groups")
    assert np.array_equal(
        groups["native_identifier"][subs["host_identifier"].d], subs["SubhaloGrNr"]
    )
    centrals = subs["native_identifier"][subs["central_identifier"].d]
    assert np.array_equal(centrals, groups["GroupFirstSub"][subs["host_identifier"].d])
    assert subs.members_are_bound and subs.members_are_exclusive


def test_hbt(imported, snapshot):
    halos = hf.measure(snapshot(), imported("hbt"), properties="all", **QUIET)
    large, is_resolved = halos["Nbound"].d >= 100, halos["Nbound"].d > 0
    assert ratio(halos["vmax"], halos["VmaxPhysical"], large) == pytest.approx(1, abs=0.01)
    assert ratio(halos["max_radius"], halos["REncloseComoving"], large) == pytest.approx(1, 1e-4)
    assert np.array_equal(halos["is_central"][is_resolved], halos["Rank"].d[is_resolved] == 0)
    assert is_resolved.tolist() == [True] * 291 + [False] * 249


def test_rockstars_forms_agree(imported, data):
    binary, text = imported("rockstar"), imported("rockstar_ascii")
    listed = hf.load_catalog(data / "other_finders/rockstar/out_23.list")
    assert not {"mvir", "rvir", "vmax", "m200c"} & {*binary.columns, *text.columns, *listed.columns}
    for name in set(text.columns) & set(binary.columns) - {"max_radius"}:
        assert binary[name].units == text[name].units
        assert np.allclose(binary[name].d, text[name].d, rtol=1e-3, atol=1e-5), name
    assert np.allclose(listed["Mvir"].d, binary["mbound_vir"].d, rtol=1e-4)
    assert listed["Rvir"].to_value("kpccm/h")[0] == pytest.approx(433.86, abs=0.01)
    assert binary.members_are_bound is False


def test_rockstars_units_at_another_redshift(data, warned):
    halos = hf.load_catalog(data / "public/catalogs/halos_14.0.bin")  # revision 2
    assert (len(halos), len(halos._members())) == (508, 30509)
    assert "first of several files" in warned[0] and halos.options["volume"] is None
    mass, radius = halos["mbound_vir"][:20], halos["native_rvir"][:20]
    assert (halos["Halfmass_Radius"][:20] < radius).all()
    spin = np.sqrt(sum(halos[x][:20] ** 2 for x in ("Jx", "Jy", "Jz")))
    scale = mass * np.sqrt(2 * physical_constants.G * mass.to("Msun") * radius.to("kpc"))
    assert ratio(
        spin.to("Msun*kpc*km/s"), scale * halos["native_spin_bullock"][:20]
    ) == pytest.approx(1, 0.02)


@pytest.mark.parametrize(
    ("name", "link", "count"), [("hlist", "native_pid", 30), ("ahf", "hostHalo", 10)]
)
def test_parents(name, link, count, imported):
    halos = imported(name)
    parents = halos["parent_identifier"].d
    assert (parents >= 0).sum() == count
    assert np.array_equal(np.append(halos["native_identifier"].d, -1)[parents], halos[link])


def test_ahfs_members_are_inclusive(imported):
    halos = imported("ahf")
    assert halos.members_are_bound and not halos.members_are_exclusive
    assert "mvir" not in halos
    for row in np.unique(halos["parent_identifier"].d)[1:]:
        theirs = np.concatenate([halos.member_ids(each) for each in halos.children(row)])
        own = np.setdiff1d(halos.member_ids(row), theirs)
        assert np.array_equal(halos.member_ids(row, exclusive=True), own)


def test_matching_by_position_agrees_with_members(imported, data):
    ours, theirs = imported("gadget_4"), imported("rockstar")
    by_members, by_place = (hf.match_catalogs(ours, theirs, by=x) for x in ("members", "position"))
    is_sure = (by_members.size >= 100) & (by_members.jaccard > 0.5)
    assert np.mean(by_members.match[is_sure] == by_place.match[is_sure]) > 0.97
    paths = [data / CASES[each][0] for each in ("hlist", "rockstar")]
    matches, hlist = hf.match_catalogs(*paths, by="position"), imported("hlist")
    assert np.array_equal(matches.reference, hlist["id"])
    assert np.mean(matches.match == hlist["Orig_halo_ID"].d) > 0.95
    with pytest.raises(ValueError, match="different snapshots"):
        hf.match_catalogs(ours, imported("rockstar_list"), by="position")
    with pytest.raises(ValueError, match='by="position"'):
        hf.match_catalogs(ours, hlist)


def test_trees_of_subfinds_tables(data, tmp_path):
    trees = hf.build_trees(data / "gadget4_series/fof_subhalo_tab_02[1-3].hdf5", **QUIET)
    with h5py.File(data / "gadget4_series/trees.hdf5") as file:
        theirs = {name: file["TreeHalos"][name][()] for name in ("SnapNum", "SubhaloNr", "TreeID")}
        links, starts = file["TreeHalos/TreeDescendant"][()], file["TreeTable/StartOffset"][()]
    rows = np.flatnonzero((theirs["SnapNum"] == 22) & (links >= 0))
    later = theirs["SubhaloNr"][links[rows] + starts[theirs["TreeID"][rows]]]
    expected = dict(zip(theirs["SubhaloNr"][rows], later, strict=True))
    before, after = hf.load_trees(trees.save(tmp_path / "trees")).catalogs[1:]
    found = np.append(after["native_identifier"].d, -1)[before["descendant_identifier"].d]
    pairs = zip(before["native_identifier"].d, found, strict=True)
    assert np.mean([expected.get(one, -1) == other for one, other in pairs]) > 0.95


def test_yts_datasets(imported, data):
    theirs = hf.load_catalog(yt.load(data / "other_finders/rockstar/halos_23.0.bin"))
    assert np.array_equal(theirs._members(), imported("rockstar")._members())
    ds = yt.load(data / "other_finders/ahf/snap_023.parameter", hubble_constant=0.678)
    assert np.array_equal(hf.load_catalog(ds)["Mvir"].d, imported("ahf")["Mvir"].d)


def test_pynbody(imported, data, tmp_path):
    pynbody = pytest.importorskip("pynbody")
    for path in [data / CASES["ahf"][1], *(data / "other_finders/ahf").iterdir()]:
        (tmp_path / path.name.replace("snap_023", "snapshot_023.hdf5")).symlink_to(path)
    simulation = pynbody.load(tmp_path / "snapshot_023.hdf5")
    halos = hf.load_catalog(pynbody.halo.ahf.AHFCatalogue(simulation, use_iord=True))
    direct = imported("ahf")
    for name in ("native_identifier", "parent_identifier", "Vmax"):
        assert np.array_equal(halos[name].d, direct[name].d)
    assert np.array_equal(halos._members(), direct._members())
    assert not halos.members_are_exclusive


def test_pynbody_with_baryons_and_units(imported, data):
    pynbody = pytest.importorskip("pynbody")
    simulation, direct = pynbody.load(data / CASES["arepo"][1]), imported("arepo")
    halos = hf.load_catalog(simulation.halos(subhalos=True))
    assert np.array_equal(halos["native_identifier"], direct["native_identifier"])
    assert np.array_equal(halos.member_ids(0, family="gas"), direct.member_ids(0, family="gas"))
    assert np.allclose(halos["particle_position"].d, direct["center_of_mass"].d, atol=1e-4)
    assert (halos["parent_identifier"].d == -1).all()
    assert ratio(halos["SubhaloMass"], direct["SubhaloMass"]) == pytest.approx(1, 1e-3)


def test_pynbody_with_halos_that_have_no_members(imported, data, warned):
    pynbody = pytest.importorskip("pynbody")
    path, snapshot = (data / each for each in CASES["hbt"][:2])
    simulation = pynbody.load(snapshot)
    halos = hf.load_catalog(pynbody.halo.hbtplus.HBTPlusCatalogue(simulation, filename=path))
    assert len(halos) == 291 and "249 halos" in warned[-1]
    assert np.array_equal(np.sort(halos._members()), np.sort(imported("hbt")._members()))


def test_comparing_and_plotting_from_the_shell(data, tmp_path, capsys):
    paths = [str(data / CASES[each][0]) for each in ("gadget_4", "rockstar", "hlist", "hbt")]
    assert main(["compare", *paths[:2], "--output", str(tmp_path)]) == 0
    assert main(["compare", *paths[:3], "--output", str(tmp_path)]) == 1
    assert main(["compare", *paths[:3], "--by", "position", "--output", str(tmp_path)]) == 0
    assert "consistent_trees" in (tmp_path / "comparison.csv").read_text()
    picture = ["--kind", "mass-function", "--output", str(tmp_path / "a.png")]
    assert main(["plot", paths[3], str(data / CASES["hbt"][1]), *picture]) == 0
    assert main(["info", paths[3]]) == 1
    assert "Hubble constant" in capsys.readouterr().err


def test_an_aperture_brings_the_standard_radius_that_it_names(imported, snapshot):
    halos, ds = imported("arepo")[:6], snapshot(CASES["arepo"][1])
    implied = hf.measure(ds, halos, "r200c", **QUIET)
    asked = hf.measure(ds, halos, "r200c", properties="all", **QUIET)
    assert np.array_equal(implied["gas_mass_r200c"], asked["gas_mass_r200c"], equal_nan=True)
    assert "r200c" not in hf.measure(ds, halos, (30, "kpc"), **QUIET).columns
    with pytest.raises(ValueError, match="not a radius column"):
        hf.measure(ds, halos, "r200c", properties="basic", **QUIET)
