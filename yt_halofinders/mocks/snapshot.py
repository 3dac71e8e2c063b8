"""A mock as a file that yt loads."""

import os
from pathlib import Path

import h5py
import numpy as np

from .halos import universe
from .sampling import Mock


def write_snapshot(path: str | os.PathLike[str], mock: Mock | None = None) -> str:
    """Write a mock universe as a GADGET HDF5 snapshot.

    Parameters
    ----------
    path : path
        Replaced if it exists.
    mock : Mock, optional
        From `universe`; one of 48^3 particles in 24 Mpc/h by default.

    Returns
    -------
    str
        The path, for `yt.load`.
    """
    particles = (mock or universe(48, (24, "Mpccm/h"))).particles
    epoch, count = particles._epoch, len(particles)
    if particles._box_size is None or epoch.cosmology is None or particles.velocity is None:
        raise ValueError("Only a mock from universe() has the box that a snapshot needs.")
    side = particles._units.from_length(particles._box_size[0]).to_value("kpccm/h")
    counts = np.array([0, count, 0, 0, 0, 0], "u8")
    with h5py.File(Path(path).expanduser(), "w") as file:
        group = file.create_group("PartType1")
        group["Coordinates"] = particles.position.to_value("kpccm/h")
        group["Velocities"] = particles.velocity.to_value("km/s") * np.sqrt(1 + epoch.redshift)
        group["Masses"] = particles.mass.to_value("Msun/h") / 1e10
        group["ParticleIDs"] = particles.ids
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
