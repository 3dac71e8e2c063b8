"""The catalog, its files, and yt's view of them with and without this package."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support.helpers import (
    Z1,
    assert_same_catalog,
    member_sets,
    remake,
    run_python,
    vectors,
    write_gadget,
)
from tests.support.reference import distances
from yt_halofinders.io.catalogs import atomic_write

WITHOUT_US = """
import importlib.metadata, json, sys
importlib.metadata.entry_points = lambda **_: []
sys.modules["yt_halofinders"] = None
import yt, yt_astro_analysis.halo_analysis
ds = yt.load(sys.argv[1])
assert type(ds).__name__ == "YTHaloCatalogDataset"
"""
MANY = 64**3 + 500


@pytest.fixture(scope="module")
def halos(mock):
    return hf.find_halos(mock.particles, "fast_fof")


@pytest.fixture(scope="module")
def singles():
    """More lone particles than yt reads from one file, each lighter than the last."""
    position = np.random.default_rng(0).random((MANY, 3))
    return hf.Particles((position, "Mpc"), (MANY - np.arange(MANY), "Msun"), box_size=(1, "Mpc"))


def lone(particles, min_particles=1):
    options = {"link": (1e-9, "Mpc"), "properties": "basic", "min_particles": min_particles}
    return hf.find_halos(particles, "fast_fof", **options)


def test_queries(halos):
    assert "vmax" in halos
    assert "v_max" not in halos
    assert halos["particle_mass"].to("Msun/h")[0].d == pytest.approx(
        0.7 * halos["particle_mass"][0].d
    )
    assert halos["max_radius"].to("kpccm")[0].d == pytest.approx(1.5 * halos["max_radius"][0].d)
    assert str(halos).splitlines()[-1] == f"... and {len(halos) - 8} more"
    halos["particle_mass"].d[:] = 0
    assert halos["particle_mass"][0] > 0
    with pytest.raises(KeyError, match="nearest is 'vmax'"):
        halos["v_max"]
    for row in (-1, len(halos)):
        with pytest.raises(IndexError, match=f"no halo {row}"):
            halos.member_ids(row)


@pytest.mark.parametrize("step", [1, -3, 2**49 + 1])
def test_labels_for(mock, step):
    ids = mock.particles.ids * step
    halos = hf.find_halos(remake(mock, ids=ids), "fast_fof", properties="basic")
    holder = {member: row for row, members in enumerate(member_sets(halos)) for member in members}
    asked = np.concatenate([ids, ids + 1, [-(2**63), 2**63 - 1]])
    assert halos.labels_for(asked).tolist() == [holder.get(each, -1) for each in asked.tolist()]
    assert halos.labels_for(halos.member_ids(2)[0]) == 2
    if step == 1:
        assert np.array_equal(halos.labels_for(yt.YTArray(ids, dtype=float)), halos.labels_for(ids))


def test_yt_alone_reads_the_catalog(data, load, tmp_path):
    halos = hf.find_halos(load(Z1), "mitro")
    script = """
snapshot = yt.load(sys.argv[2], unit_base={"length": (1, "Mpccm/h")})
plot = yt.ParticlePlot(snapshot, "particle_position_x", "particle_position_y")
plot.annotate_halos(ds)
plot.render()
(axes,) = (each.axes for each in plot.plots.values())
halo, sphere = ds.halo("halos", 3), ds.sphere([1, 1, 1], (8, "Mpccm/h"))
print(json.dumps({
    "vmax": ds.all_data()["halos", "vmax"].to("km/s").d.tolist(),
    "sphere": sorted(sphere["halos", "particle_identifier"].d.tolist()),
    "members": halo["halos", "member_ids"].d.tolist(),
    "mass": float(halo.mass.to("Msun/h")),
    "circles": [[*map(float, each.center), float(each.radius)] for each in axes.patches],
    "time": float(ds.current_time.to("Gyr")),
}))
"""
    seen = json.loads(run_python(WITHOUT_US + script, halos.save(tmp_path), data / Z1))
    position = vectors(halos, "particle_position", "Mpccm/h")
    assert seen["vmax"] == pytest.approx(halos["vmax"].d)
    assert seen["sphere"] == np.flatnonzero(distances(position, 1, 32) < 8).tolist() != []
    assert seen["members"] == halos.member_ids(3).tolist()
    assert seen["mass"] == pytest.approx(halos["particle_mass"].to_value("Msun/h")[3])
    assert seen["time"] == pytest.approx(load(Z1).current_time.to_value("Gyr"))
    circles = np.column_stack(
        [(position[:, :2] - 16) / 0.678 / 2, halos["virial_radius"].to_value("Mpc")]
    )
    np.testing.assert_allclose(seen["circles"], circles, atol=1e-6)


@pytest.mark.slow
def test_more_halos_than_one_file_holds(singles, tmp_path):
    halos = lone(singles)
    path = halos.save(tmp_path)
    rows = [0, 64**3 - 1, 64**3, MANY - 1]
    script = f"""
print(json.dumps([len(ds.all_data()["halos", "particle_mass"])] + [
    [float(ds.halo("halos", row).mass.to("Msun")), *ds.halo("halos", row)["halos", "member_ids"].d]
    for row in {rows}
]))
"""
    count, *seen = json.loads(run_python(WITHOUT_US + script, path))
    assert count == MANY
    np.testing.assert_allclose(seen, [[MANY - row, row] for row in rows])
    assert yt.load(path).halo("halos", MANY - 1)["member_ids"].d.tolist() == [MANY - 1]
    loaded = hf.load_catalog(path)
    assert np.array_equal(loaded.labels_for(singles.ids), np.arange(MANY))
    Path(path.replace(".0.h5", ".1.h5")).unlink()
    for load in (hf.load_catalog, yt.load):
        with pytest.raises(ValueError, match="is (missing|from another catalog)"):
            load(path)


@pytest.mark.slow
def test_yt_keeps_ids_exact_and_opens_no_halos(mock, tmp_path):
    halos = hf.find_halos(remake(mock, ids=mock.particles.ids + 2**60), "fast_fof")
    ds = yt.load(halos.save(tmp_path))
    assert ds.halo("halos", 1)["halos", "member_ids"].d.tolist() == halos.member_ids(1).tolist()
    with pytest.raises(IndexError, match="no halo"):
        ds.halo("halos", len(halos))
    empty = yt.load(hf.find_halos(mock.particles, "fast_fof", min_particles=10**6).save(tmp_path))
    for container in (empty.all_data(), empty.sphere("c", (1, "Mpc"))):
        assert container["halos", "particle_mass"].to("Msun").shape == (0,)
        assert container["all", "particle_position_x"].shape == (0,)


@pytest.mark.slow
def test_saving_again_replaces_every_file_and_keeps_the_users(singles, tmp_path):
    path = Path(lone(singles).save(tmp_path))
    held = yt.load(path)
    assert held.index.total_particles == MANY
    (path.parent / "notes.txt").write_text("mine")
    assert lone(singles, min_particles=2).save(tmp_path) == str(path)
    assert sorted(each.name for each in path.parent.iterdir()) == ["notes.txt", path.name]
    assert list(tmp_path.iterdir()) == [path.parent]
    assert yt.load(path).index.total_particles == 0


@pytest.mark.slow
def test_snapshots_never_overwrite_each_other(mock, tmp_path):
    other = hf.mocks.universe(24, (12, "Mpccm/h"), redshift=0.5, seed=4)
    (tmp_path / "rerun").mkdir()
    files = [("snap_z0.5.hdf5", mock), ("snap_z0.1.hdf5", other), ("rerun/snap_z0.5.hdf5", other)]
    sources = [yt.load(write_gadget(tmp_path / name, each)) for name, each in files]
    catalogs = [
        hf.find_halos(source, "fast_fof") for source in (*sources, mock.particles, other.particles)
    ]
    catalogs.append(hf.find_halos(mock.particles, "mitro"))
    folder = tmp_path / "café au.lait"
    paths = [each.save(folder) for each in catalogs]
    assert paths == [each.save(folder) for each in catalogs]
    assert Path(paths[0]).name == "snap_z0.5_fast_fof.0.h5"
    for path, each in zip(paths, catalogs, strict=True):
        assert_same_catalog(hf.load_catalog(path), each)
        assert yt.load(path).index.total_particles == len(each)
    with pytest.raises(ValueError, match="holds 6 catalogs"):
        hf.load_catalog(folder)


def test_a_failed_save_leaves_the_earlier_catalog(mock, halos, tmp_path, monkeypatch):
    path = halos.save(tmp_path)
    write = atomic_write.write_files

    def write_then_fail(*arguments):
        write(*arguments)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(atomic_write, "write_files", write_then_fail)
    with pytest.raises(OSError, match="No space"):
        hf.find_halos(mock.particles, "fast_fof", link=0.1).save(tmp_path)
    assert_same_catalog(hf.load_catalog(path), halos)
    assert [each for each in tmp_path.rglob("*") if each.is_file()] == [Path(path)]


def test_unusable_folders(halos, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="Cannot write in"):
        halos.save(tmp_path / "file" / "inside")
    with pytest.raises(ValueError, match="pattern"):
        halos.save(tmp_path / "run[1]")


def test_damaged_and_newer_files(halos, tmp_path):
    path = Path(halos.save(tmp_path))
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file["vmax"].attrs["units"] = "open('x')"
    with pytest.raises(ValueError, match="damaged"):
        hf.load_catalog(path)
    with h5py.File(path, "r+") as file:
        file.attrs["yt_halofinders"] = json.dumps({"format_version": 3})
    with pytest.raises(ValueError, match="Upgrade"):
        hf.load_catalog(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="damaged"):
        hf.load_catalog(path)
    with pytest.raises(FileNotFoundError):
        hf.load_catalog(tmp_path / "none.0.h5")
