"""Exported trees, read plainly and by ytree."""

from pathlib import Path

import numpy as np
import pytest
import ytree
from ytree.frontends.lhalotree.utils import dtype_header_default

import yt_halofinders as hf
from tests.exports.conftest import assert_same_where_known, plain_hosts, text_columns
from tests.support.helpers import COSMOLOGY
from tests.support.series import QUIET, catalogs_of

SIDE = 10.0  # comoving Mpc/h
FORMATS = ["consistent-trees", "lhalotree"]


def clumps(step, groups):
    """A catalog of some (IDs, x), each a small ball."""
    rng, redshift = np.random.default_rng(step), 2 - step / 2
    ids = np.concatenate([list(each) for each, _ in groups])
    centers = np.repeat([[x, 5, 5] for _, x in groups], [len(each) for each, _ in groups], axis=0)
    position = (centers + rng.normal(0, 0.01, centers.shape)) % SIDE
    particles = hf.Particles(
        (position, "Mpccm/h"), (1e10, "Msun"), (rng.normal(0, 50, centers.shape), "km/s"), ids,
        (SIDE, "Mpccm/h"), redshift, COSMOLOGY,
    )  # fmt: skip
    return hf.find_halos(particles, "fast_fof", link=(0.05, "Mpccm/h"), **QUIET)


@pytest.fixture(scope="module")
def gappy():
    """One halo skips two snapshots and crosses the box's edge, one skips and merges, one ends."""
    large, crossing, merging, ending = range(200), range(200, 240), range(300, 330), range(400, 425)
    steps = [
        [(large, 5), (crossing, 9.7), (merging, 4), (ending, 2)],
        [(large, 5), (ending, 2)],
        [([*large, *merging], 5)],
        [([*large, *merging], 5), (range(200, 260), 0.3)],
    ]
    return hf.build_trees([clumps(*each) for each in enumerate(steps)])


@pytest.fixture(
    scope="module", params=["gappy", "mock_trees", pytest.param("real", marks=pytest.mark.slow)]
)
def trees(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def real(data, tmp_path_factory):
    paths = sorted(data.glob("gadget4_series/snap*.hdf5"))
    return hf.track_halos(paths, output=tmp_path_factory.mktemp("real"), **QUIET)


@pytest.fixture(scope="module")
def exported(trees, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    return {name: Path(trees.export(folder, name)) for name in (*FORMATS, "rockstar")}


def read_forests(path):
    forests = np.fromfile(path, "<i4", 1)[0]
    sizes = np.fromfile(path, "<i4", forests, offset=8)
    records = np.fromfile(path, dtype_header_default, offset=8 + 4 * forests)
    return np.split(records, np.cumsum(sizes)[:-1])


def joined(trees, name, unit=""):
    return np.concatenate([each[name].to_value(unit) for each in trees.catalogs if len(each)])


def nodes_in_ytree(path):
    """Return by uid each node's snapshot, row, descendant's uid, mass, x and vmax."""
    arbor, is_text = ytree.load(str(path)), path.suffix != ".0"
    names = ("Snap_idx", "Orig_halo_ID", "vmax") if is_text else ("SnapNum", "SubhaloIndex", "Vmax")
    found = {}
    for tree in arbor:
        columns = [np.asarray(tree["forest", x]) for x in ("uid", *names[:2], "desc_uid")]
        columns += [tree["forest", "mass"].to_value("Msun"), tree["forest", "x"].to_value("Mpc/h")]
        columns.append(tree["forest", names[2]].to_value("km/s"))
        found |= {uid: rest for uid, *rest in zip(*(x.tolist() for x in columns), strict=True)}
    return arbor, names, found


@pytest.mark.slow
@pytest.mark.parametrize("layout", FORMATS)
def test_ytree_has_our_descendants_values_and_main_branches(trees, exported, layout):
    arbor, (snapshot, row, _), found = nodes_in_ytree(exported[layout])
    real = sorted(each for each in found.values() if each[1] >= 0)
    assert len(real) == sum(map(len, trees.catalogs))
    links = []
    for at, _, later, *_ in real:
        while later >= 0:
            at += 1
            assert found[later][0] == at
            if found[later][1] >= 0:
                break
            later = found[later][2]
        links.append(found[later][:2] if later >= 0 else [-1, -1])
    expected = [joined(trees, f"descendant_{x}") for x in ("snapshot", "identifier")]
    assert np.array_equal(np.transpose(links), expected)
    name = "mvir" if layout == "consistent-trees" else "m200c"
    ours = (
        joined(trees, name, "Msun"),
        joined(trees, "particle_position_x", "Mpccm/h"),
        joined(trees, "vmax", "km/s"),
    )
    for one, other in zip(ours, np.transpose(real)[3:], strict=True):
        assert_same_where_known(other, one)

    heaviest = {}
    for _, _, later, mass, *_ in found.values():
        heaviest[later] = max(mass, heaviest.get(later, 0))
    uids, compared = {tuple(each[:2]): uid for uid, each in found.items()}, 0
    for tree in arbor:
        branch = trees.main_branch(int(tree[row]), int(tree[snapshot]))
        ours = list(zip(branch["snapshot"], branch["particle_identifier"].d, strict=True))
        uid, is_heaviest = uids[ours[-1]], True
        while (later := found[uid][2]) >= 0:
            is_heaviest &= found[uid][3] == heaviest[later]
            uid = later
        if is_heaviest:
            theirs = zip(*(np.asarray(tree["prog", x]) for x in (snapshot, row)), strict=True)
            assert [each for each in theirs if each[1] >= 0][: len(ours)] == ours
            compared += 1
    assert compared >= 0.9 * arbor.size


@pytest.mark.slow
def test_ytree_opens_the_other_files_alike(exported):
    path = exported["consistent-trees"]
    read = text_columns(path)
    roots = np.sort(read["b_to_a"][read["desc_id"] < 0])
    for each in (
        path.with_name("locations.dat"),
        max(path.parent.glob("hlist*")),
        exported["rockstar"],
    ):
        arbor = ytree.load(str(each))
        np.testing.assert_allclose(np.sort(arbor["b_to_a"]), roots, rtol=1e-6)
        assert sum(tree.tree_size for tree in arbor) == len(read["id"])
    arbor = ytree.load(str(path))
    units = {x: str(arbor[x].units) for x in ("Mvir", "M200c", "Rvir", "x", "vmax")}
    assert list(units.values()) == ["Msun/h", "Msun/h", "kpc/h", "Mpc/h", "km/s"]


def test_the_indices_of_consistent_trees(exported):
    path = exported["consistent-trees"]
    read, text = text_columns(path), path.read_bytes()
    assert np.isfinite(list(read.values())).all()
    place = {uid: at for at, uid in enumerate(read["id"])}
    forest_of = dict(np.loadtxt(path.with_name("forests.list"), ndmin=2))
    forests = np.array([forest_of[each] for each in read["Tree_root_ID"]])
    for name in ("desc_id", "pid", "upid"):
        rows = np.flatnonzero(read[name] >= 0)
        assert np.array_equal(forests[[place[each] for each in read[name][rows]]], forests[rows])
    for line in path.with_name("locations.dat").read_text().splitlines()[1:]:
        uid, _, offset, _ = line.split()
        assert text[: int(offset)].endswith(f"\n#tree {uid}\n".encode())
        assert text[int(offset)] == ord(" ")
        assert text[int(offset) :][:99].split()[1] == uid.encode()

    depth, counter = read["Depth_first_ID"], iter(range(len(place)))

    def walk(at):
        assert depth[at] == next(counter)
        earlier = np.flatnonzero(read["desc_id"] == read["id"][at])
        assert len(earlier) == read["num_prog"][at]
        assert read["mmp?"][earlier].tolist() == [each == 0 for each in range(len(earlier))]
        assert (
            read["Next_coprogenitor_depthfirst_ID"][earlier].tolist() == [*depth[earlier], -1][1:]
        )
        assert (read["desc_scale"][earlier] == read["scale"][at]).all()
        ends = [walk(each) for each in earlier] or [(depth[at],) * 2]
        assert read["Last_mainleaf_depthfirst_ID"][at] == ends[0][0]
        assert read["Last_progenitor_depthfirst_ID"][at] == ends[-1][1]
        return ends[0][0], ends[-1][1]

    for root in np.flatnonzero(read["desc_id"] < 0):
        walk(root)
    assert np.array_equal(read["Breadth_first_ID"], np.arange(len(place)))


def test_hlists(trees, exported):
    paths = sorted(exported["consistent-trees"].parent.glob("hlist_*.list"))
    assert len(paths) == len(trees.catalogs)
    side = float(paths[0].read_text().partition("box size =")[2].split()[0])
    for path in paths[-3:]:
        read = text_columns(path)
        position = np.column_stack([read[x] for x in "xyz"])
        hosts = plain_hosts(position, read["Rvir"] / 1000, read["Mvir"], side)
        assert np.array_equal([read["pid"], read["upid"]], np.append(read["id"], -1)[[*hosts]])
        assert (read["Mpeak"] >= read["Mvir"]).all() and (read["Acc_Scale"] <= read["scale"]).all()
    last = trees.catalogs[-1]
    np.testing.assert_allclose(read["Vpeak"], last["peak_vmax"].d)
    assert_same_where_known(read["Mpeak"], last["peak_mvir"].to_value("Msun/h"))
    at_infall = last["mass_at_infall"].to_value("Msun/h")
    np.testing.assert_allclose(read["Macc"], np.where(at_infall > 0, at_infall, read["Mvir"]))


def test_the_lists_of_lhalotree(trees, exported):
    for forest in read_forests(exported["lhalotree"]):
        assert forest["FirstHaloInFOFgroup"][0] == 0 and forest["SnapNum"].argmax() == 0
        assert all(np.isfinite(forest[name]).all() for name in forest.dtype.names)
        for first, following, owner in [
            (forest["FirstProgenitor"], "NextProgenitor", "Descendant"),
            (
                np.where(
                    forest["FirstHaloInFOFgroup"] == np.arange(len(forest)),
                    np.arange(len(forest)),
                    -1,
                ),
                "NextHaloInFOFgroup",
                "FirstHaloInFOFgroup",
            ),
        ]:
            for at, each in enumerate(first):
                listed = []
                while each >= 0:
                    listed, each = [*listed, each], forest[following][each]
                assert sorted(listed) == np.flatnonzero(forest[owner] == at).tolist()
        assert np.array_equal(forest["SnapNum"][forest["FirstHaloInFOFgroup"]], forest["SnapNum"])


def test_the_values_of_lhalotree(mock_trees, tmp_path):
    forests = read_forests(mock_trees.export(tmp_path, "lhalotree"))
    centrals = np.concatenate([x["SubhaloIndex"][x["FirstHaloInFOFgroup"]] for x in forests])
    records = np.concatenate(forests)
    order = np.lexsort([records["SubhaloIndex"], records["SnapNum"]])
    order = order[records["SubhaloIndex"][order] >= 0]
    ours = [
        joined(mock_trees, "forest_identifier"),
        np.repeat(range(len(forests)), list(map(len, forests)))[order],
    ]
    assert np.unique(ours, axis=1).shape[1] == len(np.unique(ours[0])) == len(forests)
    ids = np.concatenate([each["most_bound_id"].d for each in mock_trees.catalogs])
    assert np.array_equal(records["MostBoundID"][order], ids)
    assert np.array_equal(centrals[order], joined(mock_trees, "central_identifier"))
    assert np.array_equal(records["Len"][order], joined(mock_trees, "particle_number"))
    spin = joined(mock_trees, "angular_momentum_z", "Msun*Mpc/h*km/s")
    np.testing.assert_allclose(
        records["Spin"][order, 2], spin / joined(mock_trees, "particle_mass", "Msun"), rtol=1e-6
    )
    speeds = joined(mock_trees, "velocity_dispersion", "km/s")
    np.testing.assert_allclose(3 * records["VelDisp"][order] ** 2, speeds**2, rtol=1e-6)
    times = [1 / (1 + each.redshift) for each in mock_trees.catalogs]
    np.testing.assert_allclose(np.loadtxt(tmp_path / "simulation.a_list"), times)


def test_phantoms(gappy, tmp_path):
    read = text_columns(Path(gappy.export(tmp_path, "consistent-trees")))
    assert np.array_equal(read["phantom"] == 1, read["Orig_halo_ID"] == -1)
    assert read["phantom"].sum() == 3
    crossing = read["Tree_root_ID"] == read["id"][(read["Snap_idx"] == 3) & (read["x"] < 1)]
    assert read["phantom"][crossing].tolist() == [0, 1, 1, 0]
    ages = COSMOLOGY.t_from_z(1 / read["scale"][crossing] - 1).d
    for values in (read["Mvir"][crossing], (read["x"][crossing] + 5) % SIDE):
        np.testing.assert_allclose(values, np.interp(ages, ages[[3, 0]], values[[3, 0]]), rtol=1e-6)
    (merging,) = np.flatnonzero((read["phantom"] == 1) & ~crossing)
    (before,) = np.flatnonzero(read["desc_id"] == read["id"][merging])
    assert read["Mvir"][merging] == read["Mvir"][before] and read["mmp?"][merging] == 0
    assert 4.1 < read["x"][merging] < 4.9
    densities = (read["Mvir"] / read["Rvir"] ** 3)[read["Snap_idx"] == 1]
    np.testing.assert_allclose(densities, densities[0], rtol=1e-6)
    records = np.concatenate(read_forests(gappy.export(tmp_path, "lhalotree")))
    assert (records["SubhaloIndex"] == -1).sum() == 3


def test_replacing_leaves_no_earlier_file(gappy, tmp_path):
    shorter = hf.build_trees(gappy.catalogs[:2])
    for layout in (*FORMATS, "rockstar"):
        gappy.export(tmp_path / "twice", layout)
        with pytest.raises(FileExistsError, match="overwrite=True"):
            shorter.export(tmp_path / "twice", layout)
        shorter.export(tmp_path / "twice", layout, overwrite=True)
        shorter.export(tmp_path / "once", layout)
    once, twice = (
        {x.name: x.read_bytes() for x in (tmp_path / name).iterdir()} for name in ("once", "twice")
    )
    assert once == twice


def test_one_catalog_of_trees(gappy, tmp_path, warned):
    assert (text_columns(Path(gappy.catalogs[0].export(tmp_path, "rockstar")))["DescID"] < 0).all()
    assert "trees.export" in warned[-1]
    assert "main branch" in gappy.catalogs[0].to_pandas().attrs["descriptions"]["peak_mass"]


def test_mistakes(gappy, tmp_path):
    with pytest.raises(ValueError, match="consistent-trees.*lhalotree"):
        gappy.export(tmp_path / "out", "sublink")
    with pytest.raises(ValueError, match='properties="all"'):
        hf.build_trees(catalogs_of([range(9)], [range(9)])).export(tmp_path / "out", "lhalotree")
    assert not list(tmp_path.iterdir())
