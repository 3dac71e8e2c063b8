"""Every method on every format, real and imitated, and on zoom runs."""

from functools import cache, partial

import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support import snapshot_writers
from tests.support.entry_points import ShellError, find_by
from tests.support.helpers import (
    AREPO,
    COSMOLOGY,
    ENZO,
    GIZMO,
    ID_COLUMNS,
    QUICK,
    RAMSES,
    SWIFT,
    TIPSY,
    TWO_FILES,
    Z1,
    assert_same_catalog,
    assert_same_columns,
    box_of,
    member_sets,
    remake,
    vectors,
    write_gadget,
    zoom,
)
from tests.support.reference import distances
from yt_halofinders.finders.wavelets import transform

PUBLIC = "public/snapshots"
KPC = {
    "fast_fof": {"link": (3, "kpc")},
    "cwt": {"scales": (3, "kpc"), "unbind": False},
    "cwt2d": {},
} | {method: {"overdensity": (1e6, "Msun/kpc**3")} for method in ("mitro", "so", "halo_optics")}


# The file, options for all methods, options by method, and the count and largest of its FoF groups.
REAL = {
    "gadget4": (Z1, {"unit_base": {"length": (1, "Mpccm/h")}}, {}, (650, None)),
    "binary": ("gadget_binary/snapshot_fmt2_000", {}, {}, (120, None)),
    "gizmo": (GIZMO, {}, {}, (95, 6390)),
    "swift": (SWIFT, {"yt_can_load": False}, {}, (77, 1287)),
    "arepo_stars": (AREPO, {}, {}, (73, 2254)),
    "ramses": (RAMSES, {}, {}, (44, 499)),
    "enzo": (ENZO, {}, {}, None),
    "gas": (f"{PUBLIC}/gadget4_lcdm_gas/snapshot_004.hdf5", {}, {}, (106, 777)),
    "early": (f"{PUBLIC}/gadget4_lcdm_gas/snapshot_000.hdf5", {}, {}, (0, None)),
    "two_files": (TWO_FILES, {}, {}, None),
    "tipsy": (
        TIPSY,
        {"box_size": (1, "code_length"), "left_edge": (-0.5, "code_length")},
        {m: {"overdensity": (200, "Msun/kpc**3")} for m in ("mitro", "so", "halo_optics")},
        (80, 4889),
    ),
    "simspin": (f"{PUBLIC}/simspin/SimSpin_example_HDF5.hdf5", {}, KPC, None),
    "arepo": (
        f"{PUBLIC}/arepo_paicos/small_non_comoving_007.hdf5",
        {},
        KPC | {"halo_optics": {"eps": (3, "kpc")}},
        None,
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=pytest.mark.quick if x == "gizmo" else ()) for x in REAL]
)
def test_real_snapshots(name, method, route, data, tmp_path):
    path, shared, by_method, counts = REAL[name]
    options = QUICK.get(method, {}) | shared | by_method.get(method, {})
    if method == "subhalos" and name in ("simspin", "arepo"):  # with no box, and no velocities
        with pytest.raises(ValueError, match="link=" if name == "simspin" else "velocities"):
            hf.find_halos(data / path, method)
        if name == "arepo":
            return
        options["hosts"] = hf.find_halos(data / path, "fast_fof", **KPC["fast_fof"]).save(
            tmp_path / "hosts"
        )
    halos = find_by(route, data / path, method, tmp_path, **options)
    sizes = halos["particle_number"].d
    for column in ("particle_mass", "particle_position_x", "vmax"):
        assert np.isfinite(halos[column]).all()
    assert (np.isnan(halos["particle_velocity_z"]) == (name == "arepo")).all()
    if counts and method == "fast_fof":
        assert len(halos) == counts[0]
        assert counts[1] in (None, sizes.max(initial=0))
    elif name == "early" and method == "cwt":  # it takes clumps of 15, where the others need 20
        assert sizes.max(initial=0) < 50
    elif counts and method != "cwt2d":
        assert counts[0] / 3 <= len(halos) <= 3 * counts[0]
    elif name == "simspin" and method == "subhalos":  # stars that lack their dark halo
        assert len(halos) == 0
    elif name not in ("early", "arepo"):
        assert len(halos) > 0


IMITATIONS = {
    "nyx": partial(snapshot_writers.nyx, keeps_ids=True),
    "type_2": partial(snapshot_writers.gadget, number=2, has_table=False),
    "wide_ids": partial(snapshot_writers.gadget, files=12, first_id=2**60 + 1),
}


@cache
def small():
    return hf.mocks.universe(20, (10, "Mpccm/h"), redshift=1.0, seed=3)


@cache
def expected(method):
    return hf.find_halos(small().particles, method, **QUICK.get(method, {}))


@pytest.mark.parametrize("layout", IMITATIONS)
def test_imitations_give_the_mocks_own_catalog(layout, method, route, tmp_path):
    path = IMITATIONS[layout](tmp_path, small())
    halos = find_by(route, path, method, tmp_path / "out", **QUICK.get(method, {}))
    assert len(halos) > 10
    assert_same_columns(halos, expected(method), 1e-4, skip=ID_COLUMNS)
    first_id = 2**60 + 1 if layout == "wide_ids" else 0
    assert np.array_equal(halos._members(), expected(method)._members() + first_id)


@pytest.mark.parametrize("geometry", ["cartesian", "spherical"])
def test_grids_without_particles_are_refused_by_name(method, geometry, tmp_path):
    ds = yt.load_uniform_grid(
        {"density": np.ones((4, 4, 4))}, (4, 4, 4), geometry=geometry, dataset_name="nebula"
    )
    cause = "has no particles" if geometry == "cartesian" else "is 3-D and spherical"
    with pytest.raises(ValueError, match=f"nebula {cause}"):
        hf.find_halos(ds, method)


def test_no_cosmology(method, route, tmp_path):
    path = snapshot_writers.gadget(tmp_path, small(), header={"OmegaLambda": 0.0, "Omega0": 0.0})
    a, h = 0.5, 0.7
    proper = {"length": (a / h, "kpc"), "mass": (1e10 / h, "Msun"), "velocity": (a**0.5, "km/s")}

    def find(name, **options):
        return find_by(
            route, path, method, tmp_path / name, proper, **QUICK.get(method, {}) | options
        )

    assert_same_catalog(find("given", cosmology=COSMOLOGY, redshift=1), expected(method), 1e-4)
    absolute = {}
    if method in ("mitro", "so", "halo_optics"):
        with pytest.raises((ValueError, ShellError), match=r"needs a cosmology.*density"):
            find("refused")
        critical = float(COSMOLOGY.critical_density(1).to_value("g/cm**3"))
        absolute = {
            "overdensity": (200 * critical * (2.4 / 3.1 if method == "so" else 1), "g/cm**3")
        }
    bare = find("bare", **absolute)
    assert bare.cosmology is None
    assert len(yt.load(next(tmp_path.glob("bare/*/*.0.h5"))).r["halos", "vmax"]) == len(bare) > 10
    if absolute:
        assert member_sets(bare) == member_sets(expected(method))


@pytest.mark.parametrize("types", ["one", "several"])
def test_zoom_runs(types, method, route, tmp_path):
    mock, full = zoom(), hf.mocks.universe(40, (10, "Mpccm/h"), seed=4)
    position, mass = mock.particles.position.d, mock.particles.mass.d
    levels = np.rint(np.log(mass / mass.min()) / np.log(8))
    by_type = {at + 1: (levels == at, 1) for at in range(3)} if types == "several" else None
    path = write_gadget(tmp_path / "zoom.hdf5", mock, by_type)
    halos = find_by(route, path, method, tmp_path / "out", **QUICK.get(method, {}))
    spacing = halos.options["softening"][0] * 30 / 1000
    assert spacing == pytest.approx(box_of(mock) / 40, rel=0.03)

    target = np.flatnonzero((full.labels == 1)[mock.particles.ids] & (levels == 0))
    labels = halos.labels_for(mock.particles.ids[target])
    assert (labels >= 0).mean() > 0.7
    if method == "cwt2d":
        return
    centers, radii = vectors(halos, "potential_minimum", "Mpc"), halos["r200m"].to_value("Mpc")
    shares = []
    for center, radius in zip(centers, radii, strict=True):
        inside = distances(position, center, box_of(mock)) <= radius
        shares.append(mass[inside & (levels > 0)].sum() / (mass[inside].sum() or np.nan))
    is_known = np.isfinite(shares)
    assert halos["contamination"].d[is_known] == pytest.approx(np.array(shares)[is_known])
    assert np.nanmin(shares) == 0


@pytest.mark.slow
def test_the_wavelet_grid_covers_only_what_it_must(monkeypatch):
    cells, deposit = {}, transform.Transformer.view

    def count_cells(self, grid, span):
        cells[grid] = max(cells.get(grid, 0), span.size.prod())
        return deposit(self, grid, span)

    monkeypatch.setattr(transform.Transformer, "view", count_cells)
    mock = zoom()
    halos = hf.find_halos(mock.particles, "cwt")
    shares = [
        count / grid.cells.prod()
        for grid, count in sorted(cells.items(), key=lambda item: item[0].kw)
    ]
    assert shares[0] == 1
    assert shares[-1] < 0.3

    monkeypatch.setattr("yt_halofinders.finders.wavelets.zoom._WORTH_CUTTING", 0)
    everywhere = hf.find_halos(mock.particles, "cwt")
    pure = {
        each
        for each, share in zip(member_sets(everywhere), everywhere["contamination"], strict=True)
        if share == 0
    }
    assert pure
    assert pure <= set(member_sets(halos))
    assert len(halos) >= 0.9 * len(everywhere)


def test_a_projected_zoom_is_linked_as_its_fine_particles_are():
    full = hf.mocks.universe(40, (10, "Mpccm/h"), seed=4)
    lengths = [
        hf.find_halos(remake(mock), "fast_fof", axis="z", properties="basic").options[
            "linking_length"
        ][0]
        for mock in (zoom(), full)
    ]
    assert lengths[0] == pytest.approx(lengths[1], rel=0.04)
