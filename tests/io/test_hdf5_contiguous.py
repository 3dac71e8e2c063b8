"""Arrays that are read without the HDF5 library are the library's, or are left to it."""

import h5py
import numpy as np
import pytest

from yt_halofinders.io.readers.hdf5_contiguous import read_contiguous

GROUPS = [f"Grid{at:08}".encode() for at in range(300)]  # enough for a B-tree of two levels
OFFSETS = list(range(0, 6 * 301, 6))
VALUES = np.arange(OFFSETS[-1]) % 100


def write(path, dtype="f4", count=300, libver=None, **how):
    with h5py.File(path, "w", libver=libver) as file:
        for at, name in enumerate(GROUPS[:count]):
            values = VALUES[6 * at : 6 * at + 6].reshape(2, 3).astype(dtype)
            array = file.create_group(name).create_dataset("a", data=values, **how)
            array.attrs.update({f"note{x}": "long" * 30 for x in range(at % 3)})
    return str(path)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8", "<i4", ">i8", "u1", "<u8"])
def test_each_type(dtype, tmp_path):
    count = 300 if dtype == "<f4" else 4
    path = write(tmp_path / "a.h5", dtype, count)
    found = read_contiguous(path, GROUPS[:count], OFFSETS[: count + 1], ["a"])["a"]
    assert found.dtype == dtype
    assert np.array_equal(found, VALUES[: 6 * count])


@pytest.mark.parametrize(
    "how", [{"compression": "gzip"}, {"chunks": (1, 3)}, {"libver": "latest"}, {"dtype": "f2"}]
)
def test_other_layouts_are_left_to_the_library(how, tmp_path):
    path = write(tmp_path / "a.h5", count=2, **how)
    assert read_contiguous(path, GROUPS[:2], OFFSETS[:3], ["a"]) is None


def test_what_does_not_fit_is_left_to_the_library(tmp_path):
    path = write(tmp_path / "a.h5", count=2)
    with h5py.File(path, "a") as file:
        file[GROUPS[0]].create_dataset("unwritten", (6,), "f4")
        file[GROUPS[0]]["mixed"], file[GROUPS[1]]["mixed"] = np.ones(6, "f4"), np.ones(6, "i4")
    for count, offsets, name in (
        (1, [0, 6], "unwritten"),
        (2, [0, 6, 12], "mixed"),
        (1, [0, 5], "a"),
        (1, [0, 6], "missing"),
    ):
        assert read_contiguous(path, GROUPS[:count], offsets, [name]) is None


def test_damage_causes_no_error_and_no_hang(tmp_path):
    path, rng = tmp_path / "a.h5", np.random.default_rng(0)
    write(path, count=2)
    whole = np.fromfile(path, "u1")
    whole[:-1].tofile(path)
    assert read_contiguous(str(path), GROUPS[:2], OFFSETS[:3], ["a"]) is None
    for _ in range(200):
        damaged = whole.copy()
        damaged[rng.choice(np.flatnonzero(whole), 3)] = rng.integers(256, size=3)
        damaged.tofile(path)
        found = read_contiguous(str(path), GROUPS[:2], OFFSETS[:3], ["a"])
        assert found is None or found["a"].shape == (12,)


def test_files_of_other_programs(data):
    count = 0
    for path in sorted(data.glob("public/snapshots/*/*.hdf5")):
        with h5py.File(path) as file:
            for group in (name for name in file if name.startswith("PartType")):
                for name, array in file[group].items():
                    size = getattr(array, "size", 0)
                    if found := read_contiguous(str(path), [group.encode()], [0, size], [name]):
                        np.testing.assert_array_equal(found[name], array[()].ravel())
                        count += 1
    assert count > 20
