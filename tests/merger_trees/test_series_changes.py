"""A series whose files change or whose stars form late, and ytree's lengths."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
import ytree
from yt_astro_analysis.halo_analysis import HaloCatalog

import yt_halofinders as hf
from tests.support.helpers import remake, write_gadget
from tests.support.series import (
    assert_same_trees,
    catalogs_of,
    mock_series,
    snapshots,
    write_with_stars,
)
from yt_halofinders.cli import main
from yt_halofinders.merger_trees import file_checksums
from yt_halofinders.merger_trees.series import open_series

BASIC = {"properties": "basic", "progress": False}
STAR_FIELDS = {
    "by_family": (("stars", "particle_mass"), "max"),
    "by_type": (("PartType4", "particle_mass"), "sum"),
}


def test_every_length_in_ytree_is_its_share_of_the_box(mock_trees, tmp_path):
    arbor = ytree.load(mock_trees.save(tmp_path))
    node, halos = list(arbor[0]["prog"])[7], mock_trees.catalogs[4]
    everything = arbor.ytds.all_data()
    (row,) = np.flatnonzero(everything["halos", "uid"].d == node["uid"])
    lengths = [x for x in halos.columns if str(getattr(halos[x], "units", "")) in ("kpc", "Mpc")]
    assert {"r200c", "center_of_mass_x", "potential_minimum_z"} < set(lengths)
    for name in lengths:
        right = halos[name].to_value("Mpc")[0] * (1 + halos.redshift) / 12
        assert node[name].to_value("unitary") == pytest.approx(right, nan_ok=True), name
        assert everything["halos", name].to_value("unitary")[row] == pytest.approx(
            right, nan_ok=True
        ), name


def test_ytrees_sphere_holds_its_halo_in_a_box_about_the_origin(mock_trees, tmp_path):
    mock = mock_series()[4]
    half = 6 / (1 + mock_trees.catalogs[4].redshift)
    position = mock.particles.position.to_value("Mpc") - half
    moved = remake(mock, position=(position, "Mpc"), left_edge=([-half] * 3, "Mpc"))
    halos = hf.find_halos(moved, "fast_fof", **BASIC)
    halos["volume"] = halos["max_radius"] ** 3
    halos["number_density"] = 1 / halos["volume"]
    arbor = ytree.load(hf.build_trees([halos]).save(tmp_path))
    node = arbor[0]
    offsets = (position / (2 * half) - node["position"].to_value("unitary") + 0.5) % 1 - 0.5
    radii = np.linalg.norm(offsets[np.isin(moved.ids, halos.member_ids(0))], axis=1)
    assert radii.max() == pytest.approx(node["max_radius"].to_value("unitary"), rel=1e-5)
    assert node["volume"].to_value("unitary**3") == pytest.approx(radii.max() ** 3, rel=1e-4)
    assert node["number_density"].d == halos["number_density"].d[0]


def test_a_users_columns_are_kept(warned):
    catalogs = catalogs_of([np.arange(9)], [np.arange(9)])
    for each in catalogs:
        each["time"], each["redshift"], each["snapshot"], each["peak_mass"] = 5, 6, 7, 8
    trees = hf.build_trees(catalogs)
    branch = hf.build_trees(trees.catalogs).main_branch(0)
    assert [branch[x][0] for x in ("time", "redshift", "snapshot")] == [5, 6, 7]
    assert branch["tree_redshift"].tolist() == [0, 1]
    assert (branch["catalog_peak_mass"][0], branch["peak_mass"].d[0]) == (8, pytest.approx(9e10))
    assert any("catalog_peak_mass" in each for each in warned)


@pytest.mark.slow
def test_one_changed_number_is_noticed_and_the_advice_works(tmp_path, monkeypatch):
    paths = [write_gadget(tmp_path / f"snap_{at}.hdf5", mock_series()[at]) for at in (3, 4, 5)]
    output = tmp_path / "out"
    hf.track_halos(paths, output=output, **BASIC)
    with monkeypatch.context() as patch:
        patch.setattr(file_checksums, "_checksums", None)  # untouched files are not read
        hf.track_halos(paths, output=output, **BASIC)
    Path(paths[0]).touch()
    with h5py.File(paths[1], "r+") as file:
        velocities = file["PartType1/Velocities"]
        step = (Path(paths[1]).stat().st_size - 4096) // 63  # between the blocks that are sampled
        velocities[((8192 - velocities.id.get_offset()) % step) // velocities[0].nbytes] += 50
    folders = sorted(output.iterdir())
    for words, folder in zip([r"snap_4.hdf5 has changed", "builds on"], folders[1:], strict=True):
        with pytest.raises(ValueError, match=f"{words}.*Delete {folder}"):
            hf.track_halos(paths, output=output, **BASIC)
        shutil.rmtree(folder)
    fresh = hf.track_halos(paths, output=tmp_path / "fresh", **BASIC)
    assert_same_trees(hf.track_halos(paths, output=output, **BASIC), fresh)


@pytest.mark.parametrize(
    ("name", "patterns"),
    [
        ("enzo_nested/RD0001/RD0001", ["*.hierarchy", "*.cpu*"]),
        ("ramses/output_00002", ["part_*.out*", "hydro_*.out*", "amr_*", "*descriptor.txt"]),
        ("public/snapshots/gadget2_multifile/*.0", ["*.1"]),
    ],
)
def test_all_files_of_a_snapshot_are_watched(data, name, patterns):
    (path,) = data.glob(name)
    (snapshot,) = open_series(path, {})
    for pattern in patterns:
        assert (
            set()
            < set((path if path.is_dir() else path.parent).glob(pattern))
            <= set(snapshot.files)
        )


@pytest.mark.parametrize("harm", ["cut short", "emptied", "members", "column"])
def test_a_damaged_catalog_is_refused_and_the_advice_works(harm, tmp_path):
    options = {"method": "fast_fof", "output": tmp_path, **BASIC}
    masses = hf.track_halos(snapshots(slice(3, 4)), **options).catalogs[0]["particle_mass"]
    (path,) = tmp_path.glob("*/*.0.h5")
    if harm in ("members", "column"):
        with h5py.File(path, "r+") as file:
            file["particles/ids" if harm == "members" else "particle_mass"][3] = 0
    else:
        path.write_bytes(path.read_bytes()[: 5000 * (harm == "cut short")])
    with pytest.raises(ValueError, match=f"is damaged.*Delete {path.parent}"):
        hf.track_halos(snapshots(slice(3, 4)), **options)
    shutil.rmtree(path.parent)
    again = hf.track_halos(snapshots(slice(3, 4)), **options)
    assert np.array_equal(again.catalogs[0]["particle_mass"], masses)


@pytest.fixture(scope="module")
def late_stars(tmp_path_factory):
    folder = tmp_path_factory.mktemp("late_stars")
    return [
        write_gadget(folder / "stars_05.hdf5", mock_series()[5]),
        *write_with_stars(folder, [6])[0],
    ]


@pytest.mark.slow
def test_a_series_that_starts_before_the_first_stars(late_stars, tmp_path, warned):
    options = {"fields": STAR_FIELDS, "apertures": ["stellar_half_mass_radius", (50, "kpc")]}
    hf.track_halos(late_stars[:1], output=tmp_path, **options)
    branch = hf.track_halos(late_stars, output=tmp_path, **options).main_branch(0)
    assert branch["by_type"][0] == pytest.approx(
        branch["stellar_mass"][0].to(branch["by_type"].units).d
    )
    for name in ("by_family", "by_type_50kpc", "stellar_mass_stellar_half_mass_radius"):
        assert np.isnan(branch[name]).tolist() == [False, True]
    assert (branch["dark_matter_mass_50kpc"] > 0).all()
    assert sum(" yet" in each for each in warned) == 2
    for field in (("stars", "particle_mas"), ("PartTyp4", "particle_mass")):
        with pytest.raises(ValueError, match="has no field"):
            hf.track_halos(late_stars, output=tmp_path / "typo", fields={"x": (field, "max")})
    assert not list((tmp_path / "typo").iterdir())


@pytest.mark.slow
def test_the_find_command_on_such_a_series(late_stars, tmp_path):
    level, flags = yt.mylog.level, ["--field", "x=stars,particle_mass,max", "--output", tmp_path]
    status = main(list(map(str, ["find", *late_stars, "--baryons", *flags])))
    yt.set_log_level(level)
    catalogs = map(hf.load_catalog, sorted(tmp_path.glob("*/*.0.h5")))
    assert (status, ["x" in each for each in catalogs]) == (0, [False, True])


@pytest.mark.slow
def test_halo_catalog_on_such_a_series_with_a_filter(late_stars, tmp_path, monkeypatch):
    yt.add_particle_filter(
        "late_stars", lambda _, data: data["PartType4", "Masses"] > 0, ["Masses"], "PartType4"
    )
    fields = STAR_FIELDS | {"by_filter": (("late_stars", "particle_mass"), "sum")}
    HaloCatalog(
        data_ds=yt.DatasetSeries(late_stars),
        finder_method="fast_fof",
        finder_kwargs={"fields": fields, "apertures": (50, "kpc")},
        output_dir=str(tmp_path),
    ).create()
    early, late = map(hf.load_catalog, sorted(tmp_path.glob("*/*.0.h5")))
    assert "by_filter_50kpc" not in early
    assert np.allclose(late["by_filter_50kpc"].to("Msun"), late["stellar_mass_50kpc"])
