import lzma

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import ENZO, ENZO_EARLIER, ZOOM, remake
from tests.support.series import MAIN, mock_series

SIDE = 12.0  # comoving Mpc


def nearest(offsets, side=SIDE):
    return (offsets + side / 2) % side - side / 2


def shifted(mock, shift):
    scale = 1 / (1 + mock.particles._epoch.redshift)
    position = (mock.particles.position.d + scale * np.array(shift)) % (scale * SIDE)
    return remake(mock, position=(position, "Mpc"))


@pytest.mark.parametrize(
    "shift", [(0, 0, 0), (6, 3, 0), (0.1, 9, 6)], ids=["face", "middle", "corner"]
)
def test_against_plain_distances(shift, tmp_path):
    initial, source = (shifted(mock_series()[at], shift) for at in (0, -1))
    halo = hf.find_halos(source, "fast_fof")[0]
    region = hf.lagrangian_region(halo, source, initial, radius="r200c", factor=0.6)
    distances = np.linalg.norm(nearest(source.position.d - halo.position.d), axis=1)
    is_near = distances < 0.6 * halo["r200c"].to_value("Mpc")
    assert np.array_equal(region.ids, source.ids[is_near])
    middle = np.add([11.6, 3, 6], shift)  # of the mock's own patch
    offsets = nearest(21 * initial.position.d[is_near] - middle)
    low, high = offsets.min(axis=0), offsets.max(axis=0)
    assert np.allclose(region.extent.to_value("Mpccm"), high - low)
    assert np.allclose(region.center.to_value("unitary"), (middle + (low + high) / 2) / SIDE % 1)
    assert np.allclose(
        (region.position - region.center).to_value("Mpccm"), offsets - (low + high) / 2
    )

    points = np.loadtxt(region.save(tmp_path / "points.txt"))
    assert points.shape == offsets.shape
    assert 0 <= points.min() < points.max() < 1
    assert np.allclose(
        np.ptp(nearest(points - points[0], 1), axis=0), (high - low) / SIDE
    )  # as MUSIC does


def test_open_space_and_a_length(tmp_path):
    initial, source = (remake(mock_series()[at], box_size=None) for at in (0, -1))
    halo = hf.find_halos(source, "fast_fof", properties="basic")[1]
    region = hf.lagrangian_region(halo, source, initial, radius=(200, "kpc"))
    assert np.allclose(region.position.to_value("Mpc"), initial.position.d[region.ids - 1])
    with pytest.raises(ValueError, match="have none"):
        region.save(tmp_path / "points.txt")


def test_a_nested_enzo_run(load):
    ds, initial = load(ENZO), load(ENZO_EARLIER)
    halo = hf.find_halos(ds, "mitro", properties="basic")[0]
    region, sphere, then = (
        hf.lagrangian_region(halo, ds, initial),
        halo.sphere(ds),
        initial.all_data(),
    )
    ids = sphere["io", "particle_index"].d[sphere["io", "particle_type"] == 1]
    assert np.array_equal(region.ids, np.sort(ids))
    position = then["io", "particle_position"].to_value("code_length")
    position = position[np.isin(then["io", "particle_index"].d, ids)]
    assert np.allclose(region.extent.to_value("code_length"), np.ptp(position, axis=0))


@pytest.mark.parametrize("share", [0.49, 0.51])
def test_a_region_over_half_the_box_is_too_large_for_music(share, warned):
    """It lies across a face, and is wide along one axis alone."""
    first, last = mock_series()[0], mock_series()[-1]
    halo = hf.find_halos(last.particles, "fast_fof", properties="basic")[0]
    rows = hf.lagrangian_region(halo, last.particles, last.particles).ids - 1
    position = first.particles.position.d.copy()
    position[rows] = 0
    position[rows, 1] = np.linspace(0.8, 0.8 + share, len(rows)) % 1 * SIDE / 21
    warned.clear()
    region = hf.lagrangian_region(halo, last.particles, remake(first, position=(position, "Mpc")))
    assert region.extent.to_value("unitary") == pytest.approx([0, share, 0])
    assert len(warned) == (share > 0.5)
    assert all("too large for MUSIC: it spans 0.51 of the box along y" in x for x in warned)


@pytest.mark.slow
def test_musics_binary_initial_conditions_of_an_hdf5_snapshot(data, tmp_path, warned):
    raw = lzma.decompress((data / "zoom/ics_music.dat.xz").read_bytes())
    (tmp_path / "ics.dat").write_bytes(raw)
    initial = hf.load_snapshot(tmp_path / "ics.dat", unit_base={"length": (1, "Mpccm/h")})
    halo = hf.find_halos(data / ZOOM, "fast_fof", properties="basic")[0]
    region = hf.lagrangian_region(halo, data / ZOOM, initial, radius=(0.7, "Mpccm/h"))
    with h5py.File(data / ZOOM) as file:
        position, ids = (
            np.concatenate([file[f"PartType{at}/{name}"][()] for at in (1, 2, 3, 5)])
            for name in ("Coordinates", "ParticleIDs")
        )
    distances = np.linalg.norm(position - halo.position.to_value("Mpccm/h"), axis=1)
    assert np.array_equal(region.ids, np.sort(ids[distances <= 0.7]))
    # Format 1: the header, positions, velocities and IDs, each between two markers of 4 bytes.
    count = len(ids)
    then = np.frombuffer(raw, "f4", 3 * count, 268).reshape(-1, 3)
    then = then[np.isin(np.frombuffer(raw, "u4", count, 284 + 24 * count), region.ids)]
    assert region.extent.d == pytest.approx(np.ptp(then, axis=0), rel=1e-5)
    assert not [each for each in warned if "MUSIC" in each]


def test_mistakes():
    first, last = mock_series()[0], mock_series()[-1]
    halos = hf.find_halos(last.particles, "fast_fof", properties="basic")
    early = hf.find_halos(mock_series()[1].particles, "fast_fof", properties="basic")[0]
    for arguments, words in [
        ((halos[0], first.particles, last.particles), "its own snapshot"),
        ((early, mock_series()[1].particles, last.particles), "later than the halo"),
        ((halos[0], shifted(last, (3, 3, 0)), first.particles), "not where"),
        ((halos[0], last.particles, remake(first, ids=None)), "no IDs"),
        ((halos[0], last.particles, remake(first, last.labels != MAIN)), "lacks"),
        ((halos[0], last.particles, remake(first, box_size=(1, "Mpc"))), "different runs"),
        ((halos[0], last.particles, first.particles, (1, "pc")), "No particle"),
    ]:
        with pytest.raises(ValueError, match=words):
            hf.lagrangian_region(*arguments)
    with pytest.raises(TypeError, match="must be a Halo"):
        hf.lagrangian_region(0, last.particles, first.particles)
