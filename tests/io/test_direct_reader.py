"""The direct readers of HDF5 and binary files give what yt does, or else stand aside."""

import struct

import h5py
import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support import snapshot_edits, snapshot_writers
from tests.support.helpers import AREPO, BINARY, GIZMO, SWIFT, TWO_FILES, Z1, assert_same_catalog
from tests.support.reading import assert_reads_as_yt, assert_same_particles, opened, opened_by_yt
from yt_halofinders.io.readers import parts
from yt_halofinders.io.readers.gadget_binary import GadgetBinaryReader
from yt_halofinders.io.readers.gadget_hdf5 import GadgetHdf5Reader
from yt_halofinders.io.snapshots.from_yt import DatasetSnapshot
from yt_halofinders.runtime.communicator import SERIAL


def compare(open_snapshot, monkeypatch, **options):
    ds = open_snapshot()
    direct = hf.find_halos(ds, "so", unbind=True, **options)
    assert ds._instantiated_index is None
    monkeypatch.setattr(GadgetHdf5Reader, "open", lambda *_: None)
    through_yt = hf.find_halos(ds := open_snapshot(), "so", unbind=True, **options)
    assert ds._instantiated_index is not None
    assert len(direct) > 5
    assert_same_catalog(direct, through_yt, 1e-9)


@pytest.mark.parametrize(
    ("name", "keywords", "options"),
    [
        (Z1, {}, {}),
        (GIZMO, {}, {}),
        (SWIFT, {}, {}),
        (GIZMO, {}, {"ptype": ["PartType0", "PartType1"]}),
        ("public/snapshots/gadget4_lcdm_gas/snapshot_004.hdf5", {}, {}),
    ],
)
def test_real_snapshots(name, keywords, options, data, monkeypatch):
    compare(lambda: hf.load_snapshot(data / name, **keywords), monkeypatch, **options)


def test_several_files_and_wide_ids(mock, tmp_path, monkeypatch):
    path = snapshot_writers.gadget(tmp_path, mock, files=3, first_id=2**60 + 1, has_table=False)
    compare(lambda: yt.load(path), monkeypatch)


def test_a_field_that_the_user_redefines_is_read_through_yt(mock, tmp_path):
    ds = yt.load(snapshot_writers.gadget(tmp_path, mock))
    plain = hf.find_halos(ds, "fast_fof")
    ds.add_field(
        ("PartType1", "particle_velocity"),
        lambda field, data: 2 * data["PartType1", "Velocities"],
        sampling_type="particle",
        units="km/s",
        force_override=True,
    )
    assert GadgetHdf5Reader.open(ds, SERIAL) is None
    doubled = hf.find_halos(ds, "fast_fof")["particle_velocity_x"].d
    assert doubled == pytest.approx(2 * plain["particle_velocity_x"].d)


def test_compressed_arrays(mock, tmp_path, monkeypatch):
    with h5py.File(path := snapshot_writers.gadget(tmp_path, mock), "r+") as file:
        for name in ("Coordinates", "Velocities"):
            values = file["PartType1"].pop(name)[()].astype(np.float32)
            file["PartType1"].create_dataset(name, data=values, compression="gzip")
    compare(lambda: yt.load(path), monkeypatch)


def big_endian(data, folder):
    blocks = snapshot_edits.read_blocks(data / BINARY)
    layout = "6i6d2d2i6I2i4d96s"
    records = [struct.pack(f">{layout}", *struct.unpack(f"<{layout}", blocks["HEAD"]))]
    records += [
        np.frombuffer(blocks[x], "u4").byteswap().tobytes() for x in ("POS ", "VEL ", "ID  ")
    ]
    markers = [struct.pack(">i", len(each)) for each in records]
    path = folder / "snap"
    path.write_bytes(b"".join(m + each + m for m, each in zip(markers, records, strict=True)))
    return path


@pytest.mark.parametrize("name", [TWO_FILES, "big_endian"])
def test_binary_files(name, data, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_BLOCK", 1000)
    path = big_endian(data, tmp_path) if name == "big_endian" else data / name
    count = assert_reads_as_yt(lambda: hf.load_snapshot(path))
    ds = yt.load(path)
    assert count == sum(ds.parameters["Nall"])
    types = list(opened(ds).types.values())
    assert assert_same_particles(opened(ds).read(types), opened_by_yt(ds).read(types)) == count


def test_a_binary_files_catalog(data, monkeypatch):
    direct = hf.find_halos(ds := hf.load_snapshot(data / BINARY), "mitro", unbind=True)
    assert ds._instantiated_index is None and len(direct) > 50
    monkeypatch.setattr(GadgetBinaryReader, "open", lambda *_: None)
    assert_same_catalog(direct, hf.find_halos(ds, "mitro", unbind=True), 1e-9)


@pytest.mark.parametrize("name", [AREPO, SWIFT])
def test_containers_need_no_index(name, data, monkeypatch):
    monkeypatch.setattr(parts, "_BLOCK", 5000)
    ds = hf.load_snapshot(data / name)
    width = ds.domain_width
    sphere, box = ds.sphere(0.1 * width, 0.4 * width[0]), ds.box(-0.2 * width, 0.3 * width)
    containers = [sphere, box, ds.sphere("c", 0.6 * width[0], data_source=box)]
    direct = hf.find_halos(sphere, "fast_fof")
    types = list((whole := opened(ds)).types.values())
    read = [whole.read(types, region=each) for each in containers]
    assert ds._instantiated_index is None and len(direct) > 5
    for ours, container in zip(read, containers, strict=True):
        assert assert_same_particles(ours, opened_by_yt(ds).read(types, region=container)) > 100
    monkeypatch.setattr(parts.PartBlock, "read", None)  # the index now spares reading the rest
    assert len(whole.read(types, region=sphere)) == len(read[0])
    monkeypatch.undo()
    assert_same_catalog(direct, hf.find_halos(sphere, "fast_fof"), 1e-9)


def test_filters_of_one_catalog_read_the_snapshot_once(mock, tmp_path, monkeypatch):
    ds, reads, read = (
        yt.load(snapshot_writers.gadget(tmp_path, mock)),
        [],
        DatasetSnapshot.read_selection,
    )
    halos, others = (hf.find_halos(ds, "fast_fof", link=b, properties="basic") for b in (0.2, 0.1))
    monkeypatch.setattr(
        DatasetSnapshot, "read_selection", lambda *given: reads.append(1) or read(*given)
    )
    for at, (catalog, row, count) in enumerate([(halos, 0, 1), (halos, 3, 1), (others, 0, 2)]):
        name = hf.add_halo_filter(ds, catalog, row, f"filter_{at}")
        assert np.array_equal(np.sort(ds.r[name, "particle_index"].d), catalog.member_ids(row))
        assert len(reads) == count
