"""Searches that must give one catalog on any number of ranks. Run it to save them all."""

import sys
from functools import cache
from pathlib import Path

import astropy.units as u
import numpy as np
import yt

import yt_halofinders as hf
from tests.support.helpers import (
    AREPO,
    COSMOLOGY,
    ENZO,
    GIZMO,
    RAMSES,
    SWIFT,
    TIPSY,
    TWO_FILES,
    Z0,
    remake,
    vectors,
    zoom,
)

IN_3D = ("fast_fof", "mitro", "so", "halo_optics", "cwt", "subhalos")
# Grids as coarse as the particles, so that a rank's margin is not the whole box.
COARSE = {"cwt": {"n_min": 16, "n_scales": 4}}


@cache
def universe():
    return hf.mocks.universe(28, (14, "Mpccm/h"), redshift=0.5, seed=5)


def rounded(position):
    """With no IDs the positions' bits are compared, and a mock's last bits can vary by process."""
    return np.round(position, 6) + 0.0, "Mpc"


def on_the_corner():
    """The largest halo lies on the box's corner, which every region of up to eight touches."""
    mock = universe()
    position = mock.particles.position.d - vectors(mock.truth, "particle_position", "Mpc")[0]
    return remake(mock, position=rounded(position), ids=None)


def with_satellites():
    mock = hf.mocks.satellite_population(8000, 5, (80, 300))
    return remake(mock, position=rounded(mock.particles.position.d))


def filament():
    """One winding thread of clumps, with nine tenths of the particles, so all regions cut it."""
    rng = np.random.default_rng(1)
    turn = np.sort(rng.uniform(0, 1, 9000))
    turn += 0.9 * np.sin(2 * np.pi * 40 * turn) / (2 * np.pi * 40)
    thread = 10 * np.column_stack([turn, 2 * turn + 0.1, 3 * turn + 0.3])
    position = np.vstack([thread + rng.normal(0, 0.02, thread.shape), rng.uniform(0, 10, (999, 3))])
    return hf.Particles(
        (position.astype("f4"), "Mpc"),
        (4e9, "Msun"),
        (rng.normal(0, 30, position.shape), "km/s"),
        rng.permutation(len(position)) * 2**40,
        (10, "Mpc"),
        cosmology=COSMOLOGY,
    )


def galaxy(**changes):
    mock = hf.mocks.galaxy(6000, seed=2)
    factors = np.random.default_rng(0).uniform(0.5, 1.5, 6000)
    position = rounded(mock.particles.position.to_value("Mpc"))
    return remake(mock, position=position, mass=mock.particles.mass * factors, **changes)


def with_gas():
    mock = universe()
    gas = remake(mock, slice(None, None, 3), mass=mock.particles.mass[0] / 2)
    return remake(mock, other_matter=gas)


def in_a_sphere(load):
    ds = load(GIZMO)
    return ds.sphere(ds.domain_left_edge, (0.4, "unitary"))


def dense_gas(load):
    def is_dense(_, data):
        return data["PartType0", "Density"].d > 1e-9

    yt.add_particle_filter("dense", is_dense, ["Density"], "PartType0")
    return load(GIZMO)


class CatalogBy(str):
    """Stands for the catalog of the same source by this method."""


ARMS = np.random.default_rng(0).uniform(20, 90, 28**3), "kpc"
TIPSY_BOX = {"box_size": (1, "code_length"), "left_edge": (-0.5, "code_length")}
DENSITY = {"overdensity": (3e4, "Msun/kpc**3")}
SPHERES = {"apertures": "max_radius", "fields": {"heaviest": (("all", "particle_mass"), "max")}}
GALAXIES = {
    "include": "all",
    "overdensities": "1000c",
    "apertures": {
        "r1000c": "r1000c",
        "image": hf.Aperture("stellar_half_mass_radius", factor=3, members=True, axis="z"),
        "tube": hf.Aperture((60, "kpc"), axis="x", depth=(2, "Mpc")),
    },
}
SOURCES = {
    "corner": lambda load: on_the_corner(),
    "filament": lambda load: filament(),
    "zoom": lambda load: zoom().particles,
    "three": lambda load: remake(universe(), slice(3)),
    "none": lambda load: remake(universe(), slice(0)),
    "galaxy": lambda load: galaxy(),
}
CASES = {
    f"{name}-{method}": (source, method, COARSE.get(method, {}))
    for name, source in SOURCES.items()
    for method in IN_3D
} | {
    "unbound": (SOURCES["corner"], "halo_optics", {"unbind": True}),
    "phase_space": (SOURCES["corner"], "halo_optics", {"features": "phase_space"}),
    "endless_eps": (SOURCES["galaxy"], "halo_optics", {"eps": np.inf}),
    "arms": (SOURCES["corner"], "mitro", {"arm_length": ARMS, "missing_mass": True}),
    "cores": (SOURCES["corner"], "fast_fof", {"link": 0.06, "min_particles": 3}),
    "projected": (SOURCES["corner"], "fast_fof", {"axis": "x"}),
    "long_link": (SOURCES["three"], "fast_fof", {"link": (6, "Mpc"), "min_particles": 1}),
    "bare": (SOURCES["corner"], "so", {"save_particles": False, "properties": "basic"}),
    "other_matter": (lambda load: with_gas(), "so", {"overdensity": "500c", "unbind": True}),
    "no_cosmology": (lambda load: galaxy(cosmology=None, ids=None), "so", DENSITY),
    "repeated_ids": (lambda load: galaxy(ids=np.arange(6000) % 5000), "mitro", {}),
    "default_grids": (SOURCES["corner"], "cwt", {"n_scales": 4}),
    "dense_grids": (SOURCES["corner"], "cwt", COARSE["cwt"] | {"core_overdensity": 0}),
    "children": (lambda load: with_satellites(), "cwt", {"n_scales": 4, "substructure": True}),
    "deep_zoom": (lambda load: zoom(fine=0.06).particles, "cwt", {"n_scales": 5}),
    "in_spheres": (SOURCES["zoom"], "subhalos", {"hosts": "so"}),
    "linked_hosts": (SOURCES["zoom"], "subhalos", {"link": 0.28}),
    "in_a_hierarchy": (SOURCES["corner"], "subhalos", {"hosts": "halo_optics"}),
    "in_a_catalog": (lambda load: universe().particles, "subhalos", {"hosts": CatalogBy("mitro")}),
    "flat": (SOURCES["corner"], "cwt2d", {"n_scales": 3}),
    "survey": (lambda load: hf.load_survey(hf.mocks.survey(4000, 200).table), "mitro_survey", {}),
}
REAL_CASES = {
    "gadget-mitro": (lambda load: load(Z0), "mitro", {"unbind": True}),
    "gadget-subhalos": (lambda load: load(Z0), "subhalos", {"hosts": "so"}),
    "arepo-subhalos": (lambda load: load(AREPO), "subhalos", {}),
    "arepo-galaxies": (lambda load: load(AREPO), "subhalos", GALAXIES),
    "ramses-galaxies": (lambda load: load(RAMSES), "subhalos", GALAXIES),
    "arepo-stars": (lambda load: load(AREPO), "mitro", {"ptype": "PartType4", "unbind": True}),
    "swift-baryons": (
        lambda load: hf.load_snapshot(Path(load(AREPO).directory).parent / SWIFT),
        "fast_fof",
        {"baryons": True},
    ),
    "enzo-baryons": (lambda load: load(ENZO), "so", {"baryons": True, "unbind": True} | SPHERES),
    "gizmo-so": (lambda load: load(GIZMO), "so", {}),
    "gizmo-cwt": (lambda load: load(GIZMO), "cwt", COARSE["cwt"]),
    "gizmo-sphere": (in_a_sphere, "so", {}),
    "gizmo-filter": (dense_gas, "halo_optics", {"ptype": "dense", "features": "Density"}),
    "enzo-sphere": (lambda load: load(ENZO).sphere("c", (0.2, "unitary")), "fast_fof", {}),
    "enzo-so": (lambda load: load(ENZO), "so", {}),
    "enzo-cwt2d": (lambda load: load(ENZO), "cwt2d", {"n_scales": 3}),
    "ramses-families": (lambda load: load(RAMSES), "fast_fof", {"ptype": ["star", "io"]} | SPHERES),
    "ramses-ordering": (
        lambda load: load(RAMSES),
        "halo_optics",
        {"ptype": "io", "eps": 9 * u.kpc},
    ),
    "ramses-on-the-root": (lambda load: load(RAMSES), "cwt2d", {"ptype": "io", "n_scales": 3}),
    "tipsy": (lambda load: load(TIPSY), "fast_fof", TIPSY_BOX | SPHERES),
    "binary": (lambda load: load(TWO_FILES), "fast_fof", {"min_particles": 3}),
}


def run(case, load, **more):
    source, method, options = (CASES | REAL_CASES)[case]
    if isinstance(options.get("hosts"), CatalogBy):
        options = {"hosts": hf.find_halos(source(load), str(options["hosts"]), **more)}
    return hf.find_halos(source(load), method, **options, **more)


def strain():
    """Make first guesses too narrow, and messages, files and pieces short."""
    from yt_halofinders.finders.so import mpi as so_mpi
    from yt_halofinders.finders.wavelets import search, tiles
    from yt_halofinders.io.catalogs import format
    from yt_halofinders.parallel import domain, gather_catalog, mpi
    from yt_halofinders.runtime import distributed_array

    so_mpi._RADII_SEARCHED = domain._SPHERE_OVER_GROUP = gather_catalog.MAX_GATHERED = 0
    distributed_array.CHUNK_SIZE = format.CHUNK_SIZE = 3000
    mpi.LONGEST_MESSAGE = 10_001
    tiles.MARGIN, tiles._USUAL_RETRIES = 6.0, 0
    search.SPARSE_CELLS = 0  # these boxes are otherwise too small for the sparse transform


if __name__ == "__main__":
    output, data, *cases = sys.argv[1:]
    yt.set_log_level("error")
    yt.enable_parallelism()
    if is_odd := yt.communication_system.communicators[-1].size % 2:
        strain()

    @cache
    def load(name):
        units = {"unit_base": {"length": (1, "Mpccm/h")}} if name == Z0 else {}
        return yt.load(Path(data) / name, **units)

    for case in cases:
        run(case, load, gather_columns=not is_odd).save(output, case)
