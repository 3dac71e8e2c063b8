"""Small builders and comparisons that tests share."""

import subprocess
import sys

import h5py
import numpy as np
from yt.utilities.cosmology import Cosmology
from yt_astro_analysis.halo_analysis import HaloCatalog, add_quantity

import yt_halofinders as hf

COSMOLOGY = Cosmology(hubble_constant=0.7, omega_matter=0.3, omega_lambda=0.7)
Z0, Z1 = "gadget4_dm/snapshot_001.hdf5", "gadget4_dm/snapshot_000.hdf5"
ENZO, ENZO_EARLIER = "enzo_nested/RD0001/RD0001", "enzo_nested/RD0000/RD0000"
GIZMO, GIZMO_EARLIER = "gizmo_gas/snapshot_003.hdf5", "gizmo_gas/snapshot_001.hdf5"
SWIFT, AREPO = "swift/snap_0002.hdf5", "arepo_stars/snap_006.hdf5"
RAMSES, BINARY = "ramses/output_00002/info_00002.txt", "gadget_binary/snapshot_fmt2_000"
ZOOM, DISK_MERGER = "zoom/snapshot_035.hdf5", "public/snapshots/gadget4_disk_merger"
TIPSY = "public/snapshots/tipsy_skid/dark.std"
TWO_FILES = "public/snapshots/gadget2_multifile/test_g2_snap.0"
# Coarser wavelet grids than the defaults, which take seconds however few the particles.
ID_COLUMNS = ("most_bound_id",)
QUICK = {"cwt": {"n_min": 24}, "cwt2d": {"n_scales": 8}}


def member_sets(halos):
    return [frozenset(halos.member_ids(row).tolist()) for row in range(len(halos))]


def vectors(table, name, unit):
    return np.column_stack([table[f"{name}_{axis}"].to_value(unit) for axis in "xyz"])


def box_of(mock):
    return float(mock.particles._box_size[0])


def remake(mock, rows=slice(None), **changes):
    """The particles of a mock, with some rows or arguments changed."""
    particles = mock.particles
    arguments = {
        "position": particles.position[rows],
        "mass": particles.mass[rows],
        "velocity": particles.velocity[rows],
        "ids": particles.ids[rows],
        "box_size": None if particles._box_size is None else (box_of(mock), "Mpc"),
        "redshift": particles._epoch.redshift,
        "cosmology": particles._epoch.cosmology,
    }
    return hf.Particles(**arguments | changes)


def assert_same_columns(ours, theirs, rtol=0.0, skip=()):
    assert ours.columns == theirs.columns
    for name in ours.columns:
        if ours[name].dtype == bool:
            assert name.startswith(skip) or np.array_equal(ours[name], theirs[name]), name
        elif not name.startswith(skip):
            expected = theirs[name].to_value(ours[name].units)
            atol = rtol * np.nanmedian(np.abs(expected)) if np.isfinite(expected).any() else 0
            np.testing.assert_allclose(ours[name].d, expected, rtol=rtol, atol=atol, err_msg=name)


def assert_same_catalog(ours, theirs, rtol=0.0, skip=()):
    assert member_sets(ours) == member_sets(theirs)
    assert_same_columns(ours, theirs, rtol, skip)


def write_gadget(path, mock, types=None, ids=None):
    """Write a mock as a GADGET HDF5 snapshot. `types` maps type numbers to (rows, mass factor)."""
    particles, epoch = mock.particles, mock.particles._epoch
    position = particles.position.to_value("kpccm/h")
    box = 2 * np.abs(position).max() if particles._box_size is None else None
    position = position if box is None else position + box / 2
    box = box or box_of(mock) * 1000 * epoch.little_h * (1 + epoch.redshift)
    ids = particles.ids if ids is None else ids
    counts = np.zeros(6, "u8")
    with h5py.File(path, "w") as file:
        for number, (rows, factor) in (types or {1: (slice(None), 1)}).items():
            group = file.create_group(f"PartType{number}")
            group["Coordinates"] = position[rows]
            group["Velocities"] = particles.velocity.d[rows] * np.sqrt(1 + epoch.redshift)
            group["Masses"] = particles.mass.to_value("Msun/h")[rows] * factor / 1e10
            group["ParticleIDs"] = ids[rows]
            counts[number] = len(ids[rows])
        file.create_group("Header").attrs.update(
            BoxSize=box,
            MassTable=np.zeros(6),
            NumFilesPerSnapshot=1,
            NumPart_ThisFile=counts,
            NumPart_Total=counts,
            Redshift=epoch.redshift,
            Time=1 / (1 + epoch.redshift),
            Omega0=epoch.cosmology.omega_matter,
            OmegaLambda=epoch.cosmology.omega_lambda,
            HubbleParam=epoch.little_h,
        )
    return str(path)


def gadget_table(data, snapshot):
    path = data / snapshot.replace("snapshot_fmt2", "snapshot").replace(
        "snapshot", "fof_subhalo_tab"
    )
    with h5py.File(path.with_suffix(".hdf5")) as file:
        return {name: file[kind][name][()] for kind in ("Group", "Subhalo") for name in file[kind]}


def run_python(code, *arguments, **keywords):
    result = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **keywords,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def best_jaccard(halos, ids):
    """The best Jaccard index between some IDs and any halo."""
    sizes = halos["particle_number"].d
    owners = np.repeat(np.arange(len(halos)), sizes)[np.isin(halos._table.members.ids, ids)]
    shared = np.bincount(owners, minlength=len(halos))
    return (shared / (sizes + len(ids) - shared)).max(initial=0)


def zoom(seed=4, fine=0.12):
    """A mock with masses 1:8:64: ever fewer particles stand for the matter far from one halo."""
    mock = hf.mocks.universe(40, (10, "Mpccm/h"), seed=seed)
    box, center = box_of(mock), vectors(mock.truth, "particle_position", "Mpc")[1]
    apart = np.abs((mock.particles.position.d - center + box / 2) % box - box / 2).max(axis=1)
    factors = 8 ** np.digitize(apart, [fine * box, 0.25 * box])
    rows = np.flatnonzero(np.random.default_rng(seed).random(len(apart)) * factors < 1)
    particles = remake(mock, rows, mass=mock.particles.mass[rows] * factors[rows])
    return mock._replace(particles=particles, labels=mock.labels[rows])


def with_pipeline(ds, folder):
    """A HaloCatalog with a filter, callbacks that read the snapshot, and a quantity."""
    add_quantity("heavy", lambda halo: halo.data_object.quantities.total_mass()[1].to("g"))
    hc = HaloCatalog(data_ds=ds, finder_method="so", output_dir=str(folder))
    hc.add_filter("quantity_value", "vmax", "<", 250, "km/s")
    hc.add_callback("sphere")
    hc.add_quantity("heavy")
    return hc
