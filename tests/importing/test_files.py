"""Other layouts of the real files, and what goes wrong with files."""

import shutil

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.importing.plain_reads import CASES


def copied(data, case, tmp_path):
    path = data / CASES[case][0]
    return shutil.copytree(path.parent, tmp_path / case, copy_function=shutil.copyfile) / path.name


def assert_same(ours, theirs):
    for name in ("native_identifier", "parent_identifier", "particle_number"):
        assert np.array_equal(ours[name], theirs[name])
    for name in ("particle_position", "particle_mass"):
        assert np.allclose(ours[name].d, theirs[name].d, rtol=1e-6)
    for family in (None, *theirs._table.attached):
        assert np.array_equal(*(x._table.members_of(family).ids for x in (ours, theirs)))


def split(original, stem, cuts, change):
    """Share each group's rows out among files. One with no rows lacks the group, as TNG's do."""
    stem.parent.mkdir()
    with h5py.File(original) as whole:
        for number, shares in enumerate(zip([0, *cuts], [*cuts, 1], strict=True)):
            with h5py.File(f"{stem}.{number}.hdf5", "w") as file:
                counts = {}
                for name, group in whole.items():
                    if not len(group):
                        whole.copy(name, file)
                    for key, array in group.items():
                        start, end = (int(share * len(array)) for share in shares)
                        counts[name] = end - start
                        if end > start:
                            file[f"{name}/{key}"] = array[start:end]
                change(file, counts, len(cuts) + 1)


@pytest.fixture(scope="module")
def illustris(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")

    def of_table(file, counts, files):
        file["Header"].attrs.update(NumFiles=files, Ngroups_ThisFile=counts["Group"])
        del file["Parameters"]

    def of_snapshot(file, counts, files):
        sizes = np.array([counts.get(f"PartType{n}", 0) for n in range(6)], "i4")
        file["Header"].attrs.update(NumFilesPerSnapshot=files, NumPart_ThisFile=sizes)

    table, snapshot, _ = CASES["arepo"]
    split(data / table, folder / "groups_006/fof_subhalo_tab_006", np.arange(11) / 11, of_table)
    split(data / snapshot, folder / "snapdir_006/snap_006", np.arange(1, 12) / 12, of_snapshot)
    return folder


def test_a_table_and_a_snapshot_in_many_files(illustris, imported):
    source = illustris / "snapdir_006/snap_006.0.hdf5"
    assert_same(hf.load_catalog(illustris / "groups_006", source=source), imported("arepo"))
    path = illustris / "groups_006/fof_subhalo_tab_006.10.hdf5"
    assert_same(hf.load_catalog(path, source=source, table="groups"), imported("arepo_groups"))
    assert np.allclose(hf.load_catalog(path)["stellar_mass"].d, imported("arepo")["stellar_mass"].d)


def test_a_table_that_lists_its_ids_and_split_gas(data, imported, tmp_path):
    table, snapshot = (
        shutil.copyfile(data / x, tmp_path / x.split("/")[1]) for x in CASES["arepo"][:2]
    )
    with h5py.File(snapshot, "r+") as particles, h5py.File(table, "r+") as file:
        gas = particles["PartType0/ParticleIDs"]
        gas[1], gas[-1] = gas[0], gas[2]  # within a group, and far outside it
        ids = {n: particles[f"PartType{n}/ParticleIDs"][()] for n in (0, 1, 4)}
        sizes = file["Group/GroupLenType"][()]
        runs = zip(np.cumsum(sizes, axis=0), sizes, strict=True)
        file["IDs/ID"] = np.concatenate([ids[n][x[n] - y[n] : x[n]] for x, y in runs for n in ids])
    halos, expected = (
        hf.load_catalog(table, source=snapshot, table="groups"),
        imported("arepo_groups"),
    )
    assert np.allclose(halos["max_radius"], expected["max_radius"])
    assert np.array_equal(halos._members(), expected._members())
    assert np.array_equal(*(x._table.attached[1].sizes for x in (halos, expected)))
    assert hf.match_catalogs(table, expected).match[:3].tolist() == [0, 1, 2]


def test_tables_with_no_halos_and_with_no_subhalos(data, snapshot, tmp_path):
    path = shutil.copyfile(data / CASES["gadget_4"][0], tmp_path / "fof_tab_023.hdf5")
    with h5py.File(path, "r+") as file:
        del file["Subhalo"], file["Group/GroupNsubs"]
        file["Header"].attrs["Nsubhalos_Total"] = 0
    assert len(hf.load_catalog(path, source=snapshot())) == 256
    with pytest.raises(ValueError, match='table="groups"'):
        hf.load_catalog(path, table="subhalos")
    with h5py.File(path, "r+") as file:
        del file["Group"]
        file["Header"].attrs["Ngroups_Total"] = 0
    for table in (None, "groups"):
        halos = hf.load_catalog(path, source=snapshot(), table=table)
        assert len(hf.load_catalog(hf.measure(snapshot(), halos).save(tmp_path))) == 0


def test_hbt_plus_in_two_files(data, imported, snapshot, tmp_path):
    path = copied(data, "hbt", tmp_path)
    (folder := path.parent / "023").mkdir()
    with h5py.File(path) as whole:
        names = [
            x
            for x in whole["Subhalos"].dtype.names
            if x not in ("TracerIndex", "DescendantTrackId")
        ]
        for number, rows in enumerate([slice(100), slice(100, None)]):
            with h5py.File(folder / f"SubSnap_023.{number}.hdf5", "w") as file:
                for name in ("Cosmology", "NumberOfSubhalosInAllFiles"):
                    whole.copy(name, file)
                file["NumberOfFiles"], file["Subhalos"] = [2], whole["Subhalos"].fields(names)[rows]
                lists = whole["SubhaloParticles"]
                file.create_dataset("SubhaloParticles", data=lists[rows], dtype=lists.dtype)
    halos = hf.load_catalog(folder, source=snapshot())
    assert np.array_equal(halos._members(), imported("hbt")._members())
    assert np.allclose(halos["particle_mass"].d, imported("hbt")["particle_mass"].d, rtol=1e-5)
    (folder / "SubSnap_023.1.hdf5").unlink()
    with pytest.raises(FileNotFoundError, match=r"023\.1\.hdf5 is missing"):
        hf.load_catalog(folder, source=snapshot())


def test_ahf_under_mpi_with_long_ids(data, imported, snapshot, tmp_path):
    path, base = data / CASES["ahf"][0], 3 * 2**60 + 1
    header, *rows = (x.split() for x in path.read_text().splitlines())
    for row in rows:
        row[:2] = [str(base + int(x)) if x != "-1" else "0" for x in row[:2]]
    members = path.with_suffix(".AHF_particles").read_text().splitlines()[1:]
    cut = sum(int(row[4]) + 1 for row in rows[:20])
    pieces = ([header, *rows[:20]], ["20", *members[:cut]]), (rows[20:], ["194", *members[cut:]])
    for rank, (table, lines) in enumerate(pieces):
        piece = tmp_path / f"run.{rank:04d}.z0.000.AHF_halos"
        piece.write_text("".join("\t".join(row) + "\n" for row in table))
        piece.with_suffix(".AHF_particles").write_text("\n".join(lines) + "\n")
    halos, expected = hf.load_catalog(piece, source=snapshot()), imported("ahf")
    assert np.array_equal(halos["native_identifier"].d - base, expected["native_identifier"].d)
    assert np.array_equal(halos["parent_identifier"], expected["parent_identifier"])
    assert np.array_equal(halos._members(), expected._members())
    with pytest.raises(ValueError, match="source="):
        hf.load_catalog(piece)
    piece.with_suffix(".AHF_particles").unlink()
    with pytest.raises(FileNotFoundError, match="0001.z0.000.AHF_particles"):
        hf.load_catalog(piece, source=snapshot())


@pytest.mark.parametrize(
    ("revision", "extra", "flags"), [(2, 0, 0), (1, 24, 0), (2, 24, 0), (2, 24, 3)]
)
def test_rockstars_records(revision, extra, flags, data, imported, tmp_path):
    path = copied(data, "rockstar", tmp_path)
    path.with_name("rockstar.cfg").unlink()
    for part in path.parent.glob("*.bin"):
        raw = np.fromfile(part, "u1")
        end = 256 + 264 * raw[64:72].view("i8")[0]
        raw[96:100].view("i4")[0], raw[112:116].view("i4")[0] = revision, flags
        records = np.pad(raw[256:end].reshape(-1, 264), [(0, 0), (0, extra)])
        np.concatenate([raw[:256], records.ravel(), raw[end:]]).tofile(part)
    halos, expected = hf.load_catalog(path), imported("rockstar")
    row = halos["id"].d.tolist().index(137)
    assert np.array_equal(halos.member_ids(row), expected.member_ids(0))
    assert halos["mbound_vir"][row] == expected["mbound_vir"][0]
    assert halos["alt_m"][row, 1] == expected["native_m200c"][0]  # only the settings name it
    assert ("NFW_chi2" in halos, "SM" in halos) == (bool(flags), bool(extra and not flags))


@pytest.mark.parametrize("case", ["rockstar", "rockstar_ascii"])
@pytest.mark.parametrize("number", [1, 7])
def test_a_missing_piece(case, number, data, tmp_path):
    path = copied(data, case, tmp_path)
    (piece := path.with_name(f"halos_23.{number}{path.suffix}")).unlink()
    with pytest.raises(FileNotFoundError, match=f"{piece.name} is missing"):
        hf.load_catalog(path)


@pytest.mark.parametrize("case", ["rockstar", "rockstar_list", "hlist", "ahf", "hbt", "arepo"])
def test_a_file_cut_short(case, data, tmp_path):
    path = copied(data, case, tmp_path)
    cut = path.with_suffix(".AHF_particles") if case == "ahf" else path
    raw = cut.read_bytes()
    cut.write_bytes(raw[: raw.rindex(b"\n", 0, -1) + 1] if case == "ahf" else raw[:-3])
    with pytest.raises(ValueError, match=f"{cut.name} is damaged"):
        hf.load_catalog(path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("other_finders/consistent_trees/tree_0_0_0.dat", {}, "many snapshots"),
        ("other_finders/consistent_trees/forests.list", {}, "not a halo catalog in a format"),
        ("other_finders/rockstar", {}, "holds 4 catalogs"),
        (CASES["hbt"][1], {}, "is a snapshot"),
        (CASES["rockstar"][0], {"table": "groups"}, "no table of groups"),
        (CASES["arepo"][0], {"table": "Group"}, "subhalos"),
    ],
)
def test_what_is_refused(name, options, message, data):
    with pytest.raises(ValueError, match=message):
        hf.load_catalog(data / name, **options)


@pytest.mark.parametrize("case", ["gadget_4", "rockstar", "hlist"])
def test_another_run_of_the_same_box_is_refused(case, data, imported, tmp_path):
    other = shutil.copyfile(data / CASES[case][1], tmp_path / "other_023.hdf5")
    with h5py.File(other, "r+") as file:
        position = file["PartType1/Coordinates"]
        position[...] = position[()][:, [1, 2, 0]]
    with pytest.raises(ValueError, match="is not the snapshot of"):
        hf.load_catalog(data / CASES[case][0], source=other)
    with pytest.raises(ValueError, match="is not the snapshot of"):
        hf.measure(other, imported(case, False))


def test_names_stay_text(data, tmp_path):
    lines = (data / CASES["rockstar_list"][0]).read_text().splitlines()[:30]
    odd = {
        "Spin": "=SUM(A1)",
        "Xoff": "<b>x</b>",
        "Voff": "../particles",
        "Rs": "2*a",
        "JX": "level",
    }
    lines[0] = " ".join(odd.get(x, x) for x in lines[0].split()).replace("JY", "level")
    (path := tmp_path / "=out<1>.list").write_text("\n".join(lines) + "\n")
    halos = hf.load_catalog(hf.load_catalog(path).save(tmp_path))
    names = {"SUM_A1", "b_x_b", "native_particles", "native_2_a", "native_level"}
    assert names < set(halos.columns) and all(map(str.isidentifier, halos.columns))
    assert len(halos.columns) == 14 + len(lines[0].split())
    assert halos.source_name == "_out_1_"


@pytest.mark.slow
def test_a_catalog_that_yt_saved(mock, tmp_path):
    halos = hf.find_halos(mock.particles, "fast_fof", properties="basic")
    with h5py.File(path := halos.save(tmp_path), "r+") as file:
        del file.attrs["yt_halofinders"]
        file["particle_identifier"][...] += 7
    for given in (path, yt.load(path)):
        theirs = hf.load_catalog(given, source=mock.particles)
        rows = theirs["native_identifier"].d - 7
        for name in ("particle_position", "particle_mass", "virial_radius", "max_radius"):
            assert np.allclose(theirs[name].d, halos[name].d[rows], rtol=1e-6)
        assert np.array_equal(theirs.member_ids(2), halos.member_ids(rows[2]))
        assert "native_virial_radius" in theirs
    with h5py.File(path, "r+") as file:
        file["particle_mass"].attrs["units"] = "abs(1)"
    with pytest.raises(ValueError, match="a unit that is not one"):
        hf.load_catalog(path)


def test_gadget_4_with_units_that_have_no_h(data, imported, tmp_path):
    path = shutil.copyfile(data / CASES["gadget_4"][0], tmp_path / "fof_subhalo_tab_023.hdf5")
    with h5py.File(path, "r+") as file:
        file["Parameters"].attrs.update(Hubble=0.0678, HubbleParam=1.0)
        file["Header"].attrs["BoxSize"] /= 0.678
        for name in ("SubhaloPos", "SubhaloMass"):
            file["Subhalo"][name][...] /= 0.678
    for name, unit in (("particle_position", "Mpccm/h"), ("particle_mass", "Msun")):
        ours, theirs = (
            x[name].to_value(unit) for x in (hf.load_catalog(path), imported("gadget_4"))
        )
        assert np.allclose(ours, theirs, rtol=1e-5)
