"""A type's number does not settle its family, and its name does not identify its particles."""

import lzma
import struct

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support import snapshot_edits as edits
from tests.support import snapshot_writers
from tests.support.helpers import AREPO
from yt_halofinders.io.sources import open_snapshot
from yt_halofinders.model.families import Family
from yt_halofinders.options.shared import reading_options
from yt_halofinders.runtime.context import RunContext

ZOOM = "zoom/snapshot_035.hdf5"


def family_of(path, ptype):
    return open_snapshot(path, reading_options("read", {}), RunContext()).types[ptype].family


@pytest.mark.parametrize(
    ("number", "count", "weight", "has_births", "family"),
    [
        (4, 100, 8, False, Family.DARK_MATTER),
        (4, 100, 512, True, Family.DARK_MATTER),
        (4, 100, 2, True, Family.STARS),
        (4, 100, 0.2, False, Family.STARS),
        (2, 100, 0.2, True, Family.STARS),
        (3, 100, 0.2, False, Family.UNKNOWN),
    ],
)
def test_families_follow_masses_and_births(
    number, count, weight, has_births, family, mock, tmp_path
):
    with h5py.File(path := snapshot_writers.gadget(tmp_path, mock), "r+") as file:
        mass = weight * file["Header"].attrs["MassTable"][1]
        more = {"StellarFormationTime": 0.1} if has_births else {}
        edits.set_type(file, number, edits.like_the_dark_matter(file, slice(count), mass, **more))
    assert family_of(path, f"PartType{number}") is family


def test_a_real_zoom_with_a_level_in_type_4(data, tmp_path):
    with edits.edited(data, ZOOM, tmp_path) as (path, file):
        is_finer = file["PartType5/Masses"][()] < 1
        levels = edits.arrays_of(file, 5, is_finer), edits.arrays_of(file, 5, ~is_finer)
        for number, arrays in zip((4, 5), levels, strict=True):
            edits.set_type(file, number, arrays)
    moved, usual = (hf.find_halos(x, "fast_fof", properties="basic") for x in (path, data / ZOOM))
    assert moved.gravity_factor == 1
    assert moved["particle_mass"].d == pytest.approx(usual["particle_mass"].d)


def test_musics_initial_conditions(data, tmp_path):
    initial = tmp_path / "ics.dat"
    initial.write_bytes(lzma.decompress((data / "zoom/ics_music.dat.xz").read_bytes()))
    halos = hf.find_halos(data / ZOOM, "fast_fof", properties="basic")
    host = int(halos["particle_number"].argmax())
    region = hf.lagrangian_region(halos[host], data / ZOOM, initial, radius=(3, "Mpccm/h"))
    head, position, _, ids, *_ = edits.records_of(initial)
    counts, ids = np.frombuffer(head, "i4", 6), np.frombuffer(ids, "u4")
    rows = np.argsort(ids)[region.ids]
    assert ((rows >= counts[:4].sum()) & (rows < counts[:5].sum())).any()  # of type 4
    offsets = (
        region.position.to_value("Mpccm/h") - np.frombuffer(position, "f4").reshape(-1, 3)[rows]
    )
    assert np.abs((offsets + 12.5) % 25 - 12.5).max() < 1e-4


def as_binary(path, target):
    """Write the dark matter and the stars of AREPO's snapshot in format 1."""
    with h5py.File(path) as file:
        counts, table = (file["Header"].attrs[name] for name in ("NumPart_Total", "MassTable"))
        counts[0] = 0
        head = (*counts, *table, 0.5, 1, 0, 0, *counts, 0, 1, 7500, 0.3089, 0.6911, 0.6774)
        blocks = [struct.pack("<6i6d2d2i6I2i4d", *head).ljust(256, b"\0")]
        for name, kind in (("Coordinates", "f4"), ("Velocities", "f4"), ("ParticleIDs", "u4")):
            blocks.append(
                b"".join(file[f"PartType{n}/{name}"][()].astype(kind).tobytes() for n in "14")
            )
        blocks.append(file["PartType4/Masses"][()].astype("f4").tobytes())
    return edits.write_blocks(target, dict(enumerate(blocks)), False)


@pytest.mark.parametrize("ptype", ["PartType1", "PartType4"])
def test_members_are_found_in_another_format(ptype, data, tmp_path):
    halos = hf.find_halos(data / AREPO, "fast_fof", ptype=ptype, properties="basic")
    ds = hf.load_snapshot(as_binary(data / AREPO, tmp_path / "snap_006"))
    measured = hf.measure(ds, halos, properties="all")
    count = "dark_matter_number" if ptype == "PartType1" else "stellar_number"
    assert np.array_equal(measured[count], halos["particle_number"])
    for trace in (False, True):
        name = hf.add_halo_filter(ds, halos, 0, f"traced_{trace}", trace=trace)
        found = ds.all_data()[name, "particle_index"].d
        assert np.array_equal(np.sort(found), np.sort(halos.member_ids(0)))
