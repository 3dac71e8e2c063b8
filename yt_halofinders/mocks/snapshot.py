"""A mock as a file that yt loads."""

import os
from pathlib import Path

import h5py
import numpy as np

from .disks import MockGalaxy
from .halos import universe
from .sampling import Mock

_TYPES = {"gas": 0, "dark_matter": 1, "stars": 4}
_GAS_ENERGY = 200.0  # (km/s)^2, about 10^4 K
_BOX_OVER_REACH = 40  # for a galaxy, which so fills too little of its box to be a whole run


def _births(offsets: np.ndarray, redshift: float) -> dict[str, np.ndarray]:
    """Make up a disk's stellar populations: older and richer in metals toward its center."""
    radii = np.linalg.norm(offsets, axis=1)
    outward = np.argsort(np.argsort(radii)) / len(radii)
    share = np.random.default_rng(0).beta(1.5 + 2 * outward, 3 - 2 * outward)
    return {
        "StellarFormationTime": (0.1 + 0.9 * share) / (1 + redshift),
        "Metallicity": 0.015 * (1 - 0.7 * outward),
    }


def write_snapshot(path: str | os.PathLike[str], mock: Mock | MockGalaxy | None = None) -> str:
    """Write a mock universe or disk galaxy as a GADGET HDF5 snapshot.

    Parameters
    ----------
    path : path
        Replaced if it exists.
    mock : Mock or MockGalaxy, optional
        From `universe`; one of 48^3 particles in 24 Mpc/h by default. Or from `disk_galaxy`, which
        is put in the middle of an empty box, and whose stars get ages and metallicities.

    Returns
    -------
    str
        The path, for `yt.load`.
    """
    particles = (mock or universe(48, (24, "Mpccm/h"))).particles
    epoch, is_galaxy = particles._epoch, isinstance(mock, MockGalaxy)
    has_box = is_galaxy or particles._box_size is not None
    if not has_box or epoch.cosmology is None or particles.velocity is None:
        raise ValueError("Only a mock from universe() has the box that a snapshot needs.")
    position = particles.position.to_value("kpccm/h")
    if particles._box_size is None:
        side = _BOX_OVER_REACH * np.abs(position).max()
        position = position + side / 2
    else:
        side = particles._units.from_length(particles._box_size[0]).to_value("kpccm/h")
    arrays = {
        "Coordinates": position,
        "Velocities": particles.velocity.to_value("km/s") * np.sqrt(1 + epoch.redshift),
        "Masses": particles.mass.to_value("Msun/h") / 1e10,
        "ParticleIDs": particles.ids,
    }
    counts = np.zeros(6, "u8")
    with h5py.File(Path(path).expanduser(), "w") as file:
        for family in np.unique(mock.families) if isinstance(mock, MockGalaxy) else ["dark_matter"]:
            rows = mock.families == family if isinstance(mock, MockGalaxy) else slice(None)
            group = file.create_group(f"PartType{_TYPES[family]}")
            group.update({name: values[rows] for name, values in arrays.items()})
            counts[_TYPES[family]] = count = len(group["Masses"])
            if family == "gas":
                group["InternalEnergy"] = np.full(count, _GAS_ENERGY)
            if family == "stars":
                group.update(_births(position[rows] - side / 2, epoch.redshift))
        file.create_group("Header").attrs.update(
            BoxSize=side,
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
    return str(Path(path).expanduser())
