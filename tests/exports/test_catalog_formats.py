"""Catalogs in Rockstar's and SUBFIND's layouts, opened by the programs that read those."""

import errno
from pathlib import Path

import h5py
import illustris_python
import numpy as np
import pytest
import yt
import ytree

import yt_halofinders as hf
from tests.exports.conftest import assert_same_where_known, copy_of, text_columns
from tests.support.helpers import AREPO, ENZO, GIZMO, box_of, remake
from yt_halofinders.cli import main
from yt_halofinders.cosmology.epoch import Epoch
from yt_halofinders.io.exports import staging

groupcat = illustris_python.groupcat
FORMATS = ["rockstar", "subfind"]


def test_rockstar_in_ytree(subs, mock, tmp_path):
    path = subs.export(tmp_path / "out_7.list", format="rockstar")
    arbor, h = ytree.load(path), subs._table.record.epoch.little_h
    assert arbor.box_size.to_value("Mpc") == pytest.approx(1.5 * box_of(mock))
    assert arbor.hubble_constant == pytest.approx(h)
    assert arbor[0]["redshift"] == pytest.approx(0.5)
    assert np.array_equal(arbor["ID"], np.arange(len(subs)))
    for theirs, ours, unit in [
        ("mass", "mvir", "Msun"),
        ("Rvir", "rvir", "kpccm/h"),
        ("Z", "particle_position_z", "Mpccm/h"),
        ("VY", "particle_velocity_y", "km/s"),
        ("Vrms", "velocity_dispersion", "km/s"),
        ("JX", "angular_momentum_x", "Msun/h*Mpc/h*km/s"),
        ("M200b", "m200m", "Msun/h"),
    ]:
        assert_same_where_known(arbor[theirs].d, subs[ours].to_value(unit))
    assert np.array_equal(arbor["PID"], hf.assign_hosts(subs)["pid"])


def test_fill_values(subs, tmp_path, warned):
    halos = copy_of(subs)
    for name in ("mvir", "rvir", "concentration", "m200c", "spin_bullock"):
        halos[name] = halos[name] * np.where(np.arange(len(halos)) == 1, np.nan, 1)
    halos["spin_peebles"] = np.nan
    read = text_columns(Path(halos.export(tmp_path, "rockstar")))
    assert np.isfinite(list(read.values())).all()
    assert (
        read["Mvir"][1]
        == read["M200c"][1]
        == pytest.approx(halos["particle_mass"].to_value("Msun/h")[1])
    )
    assert read["Mvir"][1] / read["Rvir"][1] ** 3 == pytest.approx(
        read["Mvir"][0] / read["Rvir"][0] ** 3
    )
    radii = halos["r200c"][0] / halos["concentration"][0], halos["rmax"][1] / 2.16258
    assert read["Rs"][:2] == pytest.approx([each.to_value("kpccm/h") for each in radii])
    assert read["spin_bullock"][1] == 0
    assert len(warned) == 1 and "have no spin_peebles, so" in warned[0]


def test_rockstar_against_rockstar(data, tmp_path):
    """The same names must mean the same, at a time when a is not 1."""
    theirs = text_columns(data / "other_finders/rockstar/out_22.list")
    halos = hf.find_halos(hf.load_snapshot(data / "gadget4_series/snapshot_022.hdf5"), "subhalos")
    path = Path(halos.export(tmp_path, "rockstar"))
    ours = text_columns(path)
    assert path.name == "out_22.list" and list(ours)[:18] == list(theirs)[:18]
    centers = [np.column_stack([each[x] for x in "XYZ"]) for each in (ours, theirs)]
    rows = np.linalg.norm(centers[0][:100, None] - centers[1], axis=2).argmin(axis=1)
    assert np.median(np.abs(centers[0][:100] - centers[1][rows])) < 0.005
    limits = {"Mvir": 0.02, "Rvir": 0.01, "Vmax": 0.01, "Vrms": 0.03, "M200b": 0.03}
    for name, limit in (limits | {"VX": 0.05, "JX": 0.25, "Spin": 0.25}).items():
        assert np.median(ours[name][:100] / theirs[name][rows]) == pytest.approx(1, abs=limit), name
    assert "#Particle mass: 1.3353" in path.read_text()


def test_subfind_in_illustris_python(subs, tmp_path):
    path = subs.export(tmp_path, format="subfind", number=99)
    assert path == str(tmp_path / "groups_099/fof_subhalo_tab_099.0.hdf5")
    read = groupcat.load(str(tmp_path), 99)
    groups, subhalos = read["halos"], read["subhalos"]
    rows = subhalos["SubhaloCatalogRow"]
    assert sorted(rows) == list(range(len(subs)))
    np.testing.assert_allclose(
        subhalos["SubhaloPos"], subs["particle_position"].to_value("kpccm/h")[rows]
    )
    np.testing.assert_allclose(
        subhalos["SubhaloMassType"][:, 1], subs["particle_mass"].to_value("1e10*Msun/h")[rows]
    )
    firsts = groups["GroupFirstSub"][subhalos["SubhaloGrNr"]]
    assert np.array_equal(rows[firsts], subs["central_identifier"].d[rows])
    parents = subs["parent_identifier"].d[rows]
    assert np.array_equal(
        rows[firsts + subhalos["SubhaloParent"]], np.where(parents < 0, rows, parents)
    )
    assert np.array_equal(groups["GroupNsubs"], np.bincount(subhalos["SubhaloGrNr"]))
    assert np.array_equal(
        groups["GroupLen"], np.bincount(subhalos["SubhaloGrNr"], subhalos["SubhaloLen"])
    )
    assert (np.diff(groups["GroupMass"]) <= 1e-9).all()
    assert (
        groupcat.loadSingle(str(tmp_path), 99, subhaloID=2)["SubhaloVmax"]
        == subs["vmax"].d[rows[2]]
    )
    assert read["header"]["Redshift"] == 0.5


@pytest.mark.slow
def test_subfind_in_yt(subs, tmp_path):
    ds = yt.load(subs.export(tmp_path, "subfind"))
    rows = ds.r["Subhalo", "SubhaloCatalogRow"].d.astype(int)
    for name, unit in (("position_x", "Mpc"), ("velocity_y", "km/s"), ("mass", "Msun")):
        ours = subs[f"particle_{name}"].to_value(unit)[rows]
        np.testing.assert_allclose(ds.r["Subhalo", f"particle_{name}"].to_value(unit), ours)
    for at in (0, 1, len(subs) - 1):
        assert np.array_equal(
            ds.halo("Subhalo", at)["Subhalo", "member_ids"], subs.member_ids(rows[at])
        )
    first = subs[subs["central_identifier"] == rows[0]]
    velocity = np.average(first["particle_velocity"].d, axis=0, weights=first["particle_mass"].d)
    np.testing.assert_allclose(ds.halo("Group", 0).velocity.to_value("km/s"), velocity)
    np.testing.assert_allclose(ds.r["Group", "particle_velocity"][0].to_value("km/s"), velocity)


def test_subfind_against_arepo(galaxies, data, tmp_path):
    """At z = 1, where a wrong power of a or of h is a large factor."""
    with (
        h5py.File(galaxies.export(tmp_path, "subfind")) as ours,
        h5py.File(data / AREPO.replace("snap", "fof_subhalo_tab")) as theirs,
    ):
        assert Path(ours.filename).name == "fof_subhalo_tab_006.0.hdf5"
        for name in ("BoxSize", "Time", "HubbleParam", "Omega0"):
            assert ours["Header"].attrs[name] == pytest.approx(theirs["Header"].attrs[name])
        for kind in ("Group", "Subhalo"):
            centers = ours[f"{kind}/{kind}Pos"][:15], theirs[f"{kind}/{kind}Pos"][()]
            rows = np.linalg.norm(centers[0][:, None] - centers[1], axis=2).argmin(axis=1)
            indices = {
                f"{kind}{x}" for x in ("FirstSub", "GrNr", "Parent", "IDMostbound", "CatalogRow")
            }
            for name in ours[kind].keys() - indices:
                one, other = ours[kind][name][:15], theirs[kind][name][()][rows]
                ratios = one[one * other != 0] / other[one * other != 0]
                limit = 0.25 if name.endswith("Spin") else 0.1  # theirs has the Hubble flow
                assert np.median(ratios) == pytest.approx(1, abs=limit), name
        assert {"SubhaloMassType", "SubhaloSFR", "SubhaloSpin"} <= ours["Subhalo"].keys()
        row, count = ours["Subhalo/SubhaloCatalogRow"][0], ours["Subhalo/SubhaloLen"][0]
        members = [galaxies.member_ids(row, family=x) for x in ("dark_matter", "gas", "stars")]
        assert sorted(ours["IDs/ID"][:count]) == sorted(np.concatenate(members))


def test_subfind_with_gas_cells(load, tmp_path):
    halos = hf.find_halos(load(ENZO), "subhalos")
    with h5py.File(halos.export(tmp_path, "subfind")) as file:
        assert file["Group/GroupLen"][()].sum() == len(file["IDs/ID"])
        masses = file["Subhalo/SubhaloMassType"][()]
        np.testing.assert_allclose(masses.sum(axis=1), file["Subhalo/SubhaloMass"])
        assert masses[0, 0] > 0


def test_the_members_of_spheres_weigh_less_than_all_matter(load, tmp_path):
    halos = hf.find_halos(ds := load(GIZMO), "so")
    dark = hf.measure(ds, halos)["dark_matter_mass"].to_value("1e10*Msun/h")
    with h5py.File(halos.export(tmp_path, "subfind")) as file:
        np.testing.assert_allclose(file["Subhalo/SubhaloMassType"][:, 1], dark, rtol=1e-6)
        assert file["Subhalo/SubhaloMass"][0] > 1.1 * dark[0]
    header = Path(halos.export(tmp_path, "rockstar")).read_text().partition("Particle mass:")[2]
    assert float(header.split()[0]) == pytest.approx(1e10 * dark[0] / halos["particle_number"].d[0])


def test_subfind_leaves_out_what_is_not_known(mock, tmp_path):
    halos = hf.find_halos(mock.particles, "fast_fof", properties="basic", save_particles=False)
    with h5py.File(halos.export(tmp_path, "subfind")) as file:
        assert np.array_equal(file["Group/GroupLen"], halos["particle_number"])
        assert not any(
            x in file for x in ("IDs/ID", "Subhalo/SubhaloVmax", "Group/Group_M_Crit200")
        )
    with pytest.raises(ValueError, match='needs mvir and vmax.*properties="all"'):
        halos.export(tmp_path, "rockstar")


@pytest.mark.parametrize("layout", FORMATS)
def test_selections_and_no_halos(subs, tmp_path, layout):
    for at, halos in enumerate((subs[:0], subs[1:], subs[subs["level"] > 0])):
        path = Path(halos.export(tmp_path, layout, number=at))
        if layout == "rockstar":
            assert len(text_columns(path)["ID"]) == len(halos)
        else:
            assert groupcat.loadSubhalos(str(tmp_path), at)["count"] == len(halos)


@pytest.mark.parametrize(
    "name, number",
    [
        ("snap_099.0.hdf5", 99),
        ("RD0009", 9),
        ("L25_snap_012.0", 12),
        ("x\n#a = 2 (Omega_M)y", 2),
        ("run", 0),
    ],
)
def test_names_give_the_number_and_stay_out_of_headers(subs, tmp_path, name, number):
    path = Path(copy_of(subs, source_name=name).export(tmp_path, "rockstar"))
    assert path.name == f"out_{number}.list"
    assert path.read_text() == Path(subs.export(tmp_path / "a.list", "rockstar")).read_text()


def test_a_box_that_starts_below_zero_and_an_open_one(mock, tmp_path, warned):
    side = box_of(mock)
    position = mock.particles.position.to_value("Mpc")
    moved = remake(mock, position=(position - side / 2, "Mpc"), left_edge=([-side / 2] * 3, "Mpc"))
    lists = [
        text_columns(Path(hf.find_halos(each, "fast_fof").export(tmp_path, "rockstar", number=at)))
        for at, each in enumerate((mock.particles, moved, remake(mock, box_size=None)))
    ]
    np.testing.assert_allclose(lists[0]["X"], lists[1]["X"], rtol=1e-6)
    assert lists[2]["X"].min() >= 0
    assert sum("not in a periodic cube" in each for each in warned) == 1


def contents(folder):
    return {x: x.is_file() and x.read_bytes() for x in folder.rglob("*")}


@pytest.mark.parametrize("layout", FORMATS)
def test_an_export_is_whole_or_absent(subs, tmp_path, monkeypatch, layout):
    def fail(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = Path(subs.export(tmp_path / "kept", layout))
    (path.parent / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        subs[:3].export(tmp_path / "kept", layout)
    with monkeypatch.context() as patch:
        patch.setattr(staging, "flush", fail)
        for folder in ("kept", "."):
            with pytest.raises(OSError, match="No space left.*intact"):
                subs[:3].export(tmp_path / folder, layout, overwrite=True)
    assert contents(tmp_path) == before
    subs[:3].export(tmp_path / "kept", layout, overwrite=True)
    after = contents(tmp_path)
    assert after.keys() == before.keys() and after[path] != before[path]


def test_an_interruption_among_the_renames_is_undone(subs, tmp_path, monkeypatch):
    subs.export(tmp_path, "subfind")
    before, replace, calls = contents(tmp_path), Path.replace, []

    def interrupt(source, target):
        calls.append(source)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        subs[:3].export(tmp_path, "subfind", overwrite=True)
    assert contents(tmp_path) == before


def test_mistakes(subs, tmp_path):
    for halos, arguments, message in [
        (subs, {"format": "gadget"}, "rockstar.*subfind"),
        (subs, {"format": "subfind", "units": "cgs"}, "comoving_h"),
        (subs, {"format": "subfind", "number": -1}, "number"),
        (subs, {"format": "rockstar", "number": 1}, "Leave out number"),
        (copy_of(subs, epoch=Epoch()), {"format": "subfind"}, "needs a cosmology"),
        (copy_of(subs, is_3d=False), {"format": "rockstar"}, "projection"),
        (copy_of(subs, is_survey=True), {"format": "rockstar"}, "survey"),
        (copy_of(subs, members_are_exclusive=False), {"format": "subfind"}, r"roots\(\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            halos.export(tmp_path / "out_3.list", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command(subs, mock_trees, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    level, catalog, trees = yt.mylog.level, subs.save("halos"), mock_trees.save("trees")
    for given, flags, expected in [
        (catalog, "a --format rockstar --number 4", lambda: subs.export("b", "rockstar")),
        (catalog, "a.csv --units comoving_h", lambda: subs.export("b.csv", units="comoving_h")),
        (trees, "c --format rockstar", lambda: mock_trees.export("d", "rockstar")),
        ("trees", "c --format lhalotree", lambda: mock_trees.export("d", "lhalotree")),
    ]:
        assert main(["export", given, *flags.split()]) == 0
        written = Path(capsys.readouterr().out.split()[-1])
        assert written.read_bytes() == Path(expected()).read_bytes()
    assert main(["export", trees, "c", "--format", "lhalotree"]) == 1
    assert main(["export", catalog, "c", "--format", "consistent-trees"]) == 1
    assert main(["export", trees, "e", "--format", "rockstar", "--number", "0"]) == 1
    errors = capsys.readouterr().err
    assert "--overwrite" in errors and "holds no trees" in errors and "out --number" in errors
    yt.set_log_level(level)
