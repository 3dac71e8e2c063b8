"""The direct reader of Enzo's outputs gives what yt does, and accepts nothing that yt refuses."""

import re
import shutil

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support import reading
from tests.support.helpers import ENZO, assert_same_catalog
from yt_halofinders.io.readers import enzo
from yt_halofinders.io.readers.base import Region
from yt_halofinders.io.readers.enzo import EnzoReader
from yt_halofinders.io.readers.yt_reader import YtReader
from yt_halofinders.io.snapshots.from_yt import DatasetSnapshot
from yt_halofinders.model.families import Family
from yt_halofinders.model.particle_type import GAS_CELLS
from yt_halofinders.physics import all_matter
from yt_halofinders.runtime.communicator import SERIAL


@pytest.fixture
def output(data, tmp_path):
    """A copy of the output at z = 0."""
    for path in (data / "enzo_nested/RD0001").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    return tmp_path / "RD0001"


def rewrite(path, pattern, replacement, count=0):
    text, changes = re.subn(pattern, replacement, path.read_text(), count=count)
    assert changes
    path.write_text(text)


def assert_reads_as_yt(path):
    assert reading.assert_reads_as_yt(lambda: hf.load_snapshot(path), rtol=1e-14) > 30000


def test_a_real_output(data, monkeypatch):
    monkeypatch.setattr(enzo, "_BATCH", 5000)
    assert_reads_as_yt(data / ENZO)


def test_several_files_single_precision_and_rounded_edges(output):
    with h5py.File(output.with_suffix(".cpu0000"), "r+") as file:
        for name in [name for name in file if name.startswith("Grid")]:
            if not name.endswith("7") and "particle_velocity_x" in file[name]:
                for field in (f"particle_velocity_{axis}" for axis in "xyz"):
                    file[name][field] = file[name].pop(field)[()].astype(">f4")
            with h5py.File(output.with_suffix(f".cpu{int(name[4:]) % 3 + 1:04d}"), "a") as other:
                file.copy(name, other)
    output.with_suffix(".cpu0000").unlink()
    hierarchy = output.with_suffix(".hierarchy")
    rewrite(
        hierarchy,
        r"(?s)Grid = (\d+).*?GravityBoundaryType",
        lambda grid: grid[0].replace("cpu0000", f"cpu{int(grid[1]) % 3 + 1:04d}"),
    )
    rewrite(hierarchy, r"( 0\.\d{5})\d+", r"\1")
    assert_reads_as_yt(output)


def test_yts_fields_come_from_the_stored_arrays(data):
    ds = yt.load(data / ENZO)
    ours, yts = reading.opened(ds), reading.opened_by_yt(ds)
    ds.add_field(
        ("gas", "heat"),
        lambda field, data: data["gas", "density"] * data["gas", "temperature"],
        sampling_type="cell",
        units="K*Msun/kpc**3",
    )
    of_cells = [
        "specific_thermal_energy",
        "heat",
        ("enzo", "TotalEnergy"),
        "pressure",
    ]
    of_cells += ["cell_volume", "kinetic_energy_density"]
    of_stars = [("io", "age"), ("io", "metallicity_fraction")]
    for family, names in ((Family.GAS, of_cells), (Family.STARS, of_stars)):
        refs, (ptype,) = list(map(ours.field_ref, names)), ours.types_of(family)
        assert ours.reader.can_read(ptype, [x.keys[ptype.name] for x in refs], Region())
        both = (each.read(family, refs) for each in (ours, yts))
        assert reading.assert_same_particles(*both, rtol=1e-14) > 50
    for name in ("velocity_divergence", "radial_velocity", "dark_matter_density"):
        assert not ours.reader.can_read(GAS_CELLS, [("gas", name)], Region())


@pytest.mark.parametrize("guess", [all_matter._MOST_OVER_DARK, 0.02])
def test_spheres_need_only_the_cells_near_them(guess, data, monkeypatch):
    ds, counts, read = yt.load(data / ENZO), [], DatasetSnapshot.read_baryons

    def counting(*args, **keywords):
        counts.append(len((cells := read(*args, **keywords))[-1].mass))
        return cells

    monkeypatch.setattr(DatasetSnapshot, "read_baryons", counting)
    monkeypatch.setattr(all_matter, "_MOST_OVER_DARK", guess)
    near = hf.find_halos(ds, "fast_fof", min_particles=5)
    assert (len(counts) > 1) == (guess < 1)
    monkeypatch.setattr(DatasetSnapshot, "can_filter_baryons", False)
    assert_same_catalog(near, hf.find_halos(ds, "fast_fof", min_particles=5), 1e-10)
    assert counts[0] < 0.7 * len(reading.opened(ds).read(Family.GAS))


def test_a_run_without_gas(output):
    with h5py.File(output.with_suffix(".cpu0000"), "r+") as file:
        for grid in (file[name] for name in file if name.startswith("Grid")):
            for name in [name for name in grid if not name.startswith("particle_")]:
                del grid[name]
    rewrite(output.with_suffix(".hierarchy"), r"Fields = 6\n.*\n.*\n", "Fields = 0\n")
    assert_reads_as_yt(output)


def test_subhalos_with_baryons_are_the_same(data, monkeypatch):
    ds = yt.load(data / ENZO)
    with monkeypatch.context() as patch:
        patch.setattr(YtReader, "chunks", None)
        direct = hf.find_halos(ds, "subhalos")
    assert direct["gas_mass"].max() > 0 and direct["stellar_mass"].max() > 0
    monkeypatch.setattr(EnzoReader, "open", lambda *_: None)
    assert_same_catalog(direct, hf.find_halos(ds, "subhalos"), 1e-9)


def test_catalogs_are_the_same(data, monkeypatch):
    path, ptype = data / ENZO, ["dark_matter", "stars"]
    direct = hf.find_halos(ds := yt.load(path), "mitro", unbind=True, ptype=ptype)
    assert ds._instantiated_index is None and len(direct) > 20
    monkeypatch.setattr(EnzoReader, "open", lambda *_: None)
    assert_same_catalog(
        direct, hf.find_halos(yt.load(path), "mitro", unbind=True, ptype=ptype), 1e-9
    )


@pytest.mark.parametrize(
    ("name", "change"), [("particle_velocity_y", 1), ("particle_type", None), ("Density", -1)]
)
def test_an_array_that_is_absent_or_of_another_length(name, change, output):
    with h5py.File(output.with_suffix(".cpu0000"), "r+") as file:
        values = file["Grid00000002"].pop(name)[()].ravel()
        if change:
            file["Grid00000002"][name] = np.resize(values, len(values) + change)
    with pytest.raises(OSError, match=r"cpu0000.*Grid00000002.*Copy the snapshot again"):
        hf.find_halos(yt.load(output), "fast_fof")


def test_what_is_left_to_yt(output):
    ds = yt.load(output)
    ds.add_field(
        ("gas", "density"),
        lambda field, data: 2 * data["enzo", "Density"],
        sampling_type="cell",
        units="g/cm**3",
        force_override=True,
    )
    assert EnzoReader.open(ds, SERIAL) is None
    rewrite(output.with_suffix(".hierarchy"), r"(?s)\nGrid = 40\n.*", "")
    assert EnzoReader.open(yt.load(output), SERIAL) is None
    with pytest.raises(OSError, match="Copy the snapshot again"):
        hf.find_halos(yt.load(output), "fast_fof")
