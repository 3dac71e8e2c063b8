"""Subhalos of a real zoom and of a real series, against GADGET-4 and HBT-HERONS."""

import h5py
import numpy as np
import pytest

import yt_halofinders as hf
from tests.support import reference
from tests.support.helpers import Z0, vectors
from tests.support.subhalo_scores import zoom_scores

pytestmark = pytest.mark.slow


def track(data, numbers, output):
    paths = [data / f"zoom/snapshot_{at:03}.hdf5" for at in numbers]
    return hf.track_halos(paths, output=output, properties="basic", progress=False).catalogs


@pytest.fixture(scope="module")
def today(data):
    return hf.find_halos(data / "zoom/snapshot_035.hdf5", "subhalos")


def test_one_snapshot(data, today):
    scores = zoom_scores(data / "zoom", 35, today)
    assert min(np.mean(scores[name]) for name in ("outside", "inside", "real")) >= 0.95


def test_tracked(data, tmp_path):
    scores = zoom_scores(data / "zoom", 35, track(data, (34, 35), tmp_path)[-1])
    assert min(np.mean(scores[name]) for name in ("outside", "inside", "real")) >= 0.95


def test_the_envelope_of_a_major_merger_has_a_row(data, tmp_path):
    scores = zoom_scores(data / "zoom", 17, track(data, range(14, 18), tmp_path)[-1])
    assert np.mean(scores["in no row"]) < 0.25
    assert min(np.mean(scores[name]) for name in ("outside", "inside")) >= 0.95


def test_a_sub_subhalo_is_bound_to_its_parent(data, today):
    with h5py.File(data / "zoom/snapshot_035.hdf5") as file:
        ids, x = (file[f"PartType1/{name}"][()] for name in ("ParticleIDs", "Coordinates"))
    labels, x = today.labels_for(ids), x / 0.678
    places, motions = (
        vectors(today, "particle_position", "Mpc"),
        vectors(today, "particle_velocity", "km/s"),
    )
    nested = np.flatnonzero(today["level"].d > 1)
    assert len(nested) > 0
    for row, parent in zip(nested, today["parent_identifier"].d[nested], strict=True):
        distances = np.linalg.norm(x[labels == parent] - places[row], axis=1)
        depth = reference.G * today["particle_mass"].d[parent] * np.mean(1 / distances)
        assert 0.5 * ((motions[row] - motions[parent]) ** 2).sum() < 1.05 * depth


def test_satellites_beyond_the_virial_radius_have_their_true_spheres(data, load):
    halos = hf.find_halos(load(Z0), "subhalos")
    with h5py.File(data / Z0) as file:
        x, mass = file["PartType1/Coordinates"][()], 1e10 * file["Header"].attrs["MassTable"][1]
    centers, centrals = (
        vectors(halos, "potential_minimum", "Mpccm/h"),
        halos["central_identifier"].d,
    )
    apart = np.linalg.norm((centers - centers[centrals] + 16) % 32 - 16, axis=1)
    apart /= halos["rvir"].to_value("Mpccm/h")[centrals]
    has_own = ~halos["is_central"] & ~halos["spheres_count_members_only"]
    assert has_own[apart > 1.5].mean() > 0.85
    assert not has_own[apart < 0.9].any()
    for row in np.flatnonzero(has_own & (halos["particle_number"].d > 50)):
        inside = reference.distances(x, centers[row], 32) <= halos["r200c"].to_value("Mpccm/h")[row]
        assert halos["m200c"].to_value("Msun/h")[row] == pytest.approx(
            mass * inside.sum(), rel=0.02
        )
