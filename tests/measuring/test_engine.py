"""A new property or catalog format is one class or entry, with no other edit."""

from itertools import permutations

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import box_of
from tests.support.plain_sums import offsets_from
from yt_halofinders._kernels.core.points import PointSet
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.properties.halo_structure import measure_structure
from yt_halofinders.catalog.snapshots import check_source
from yt_halofinders.io.catalogs import known_formats
from yt_halofinders.io.catalogs.base import CatalogFormat
from yt_halofinders.io.catalogs.stored_catalog import Header, StoredCatalog
from yt_halofinders.model.families import Family
from yt_halofinders.model.fields import MASS, VELOCITY
from yt_halofinders.model.halo_table import Column
from yt_halofinders.properties import engine, matter
from yt_halofinders.properties.apertures import PlacedAperture
from yt_halofinders.properties.reach import Reach
from yt_halofinders.properties.table import Property, Reduction
from yt_halofinders.runtime.communicator import SERIAL
from yt_halofinders.runtime.context import RunContext

DARK = Family.DARK_MATTER
PROPERTIES = [
    Property("light", "Lsun", "", Reduction("sum", lambda x: x[MASS] / 2), family=DARK),
    Property("size", "kpc", "", matter.half_mass_radius, family=DARK),
    Property("speed", "km/s", "", matter.velocity_dispersion, fields=(VELOCITY,), family=DARK),
]


@pytest.fixture(scope="module")
def halos(mock):
    return hf.find_halos(mock.particles, "fast_fof")[:8]


def test_a_cylinder_and_new_properties(mock, halos):
    context, particles = RunContext(2), mock.particles
    snapshot = check_source(halos._table, particles, {}, context)
    apertures = [
        PlacedAperture(name, hf.Aperture((300, "kpc"), axis=axis))
        for name, axis in (("tube", "z"), ("ball", None))
    ]
    columns = engine.measure(halos._table, snapshot, dict.fromkeys(apertures, PROPERTIES), context)
    for row, center in enumerate(halos["potential_minimum"].to_value("Mpc")):
        offsets = offsets_from(center, particles.position.to_value("Mpc"), box_of(mock))
        in_tube = (np.hypot.reduce(offsets[:, :2], 1) < 0.3) & (abs(offsets[:, 2]) < 0.3)
        for suffix, across, along in (("tube", [0, 1], [2]), ("ball", [0, 1, 2], [0, 1, 2])):
            radii = np.linalg.norm(offsets[:, across], axis=1)
            rows = in_tube if suffix == "tube" else radii < 0.3
            light, size, speed = (columns[f"{x.name}_{suffix}"].values[row] for x in PROPERTIES)
            assert light == pytest.approx(particles.mass.d[rows].sum() / 2)
            half = rows.sum() // 2
            assert size == pytest.approx(1000 * np.sort(radii[rows])[half - 1 : half + 1].mean())
            assert speed == pytest.approx(
                np.sqrt(particles.velocity.d[rows][:, along].var(axis=0).sum())
            )


def test_a_new_catalog_format(mock, halos, tmp_path, monkeypatch):
    class Rows(CatalogFormat):
        name = "a list of rows"

        def accepts(self, path):
            return path.suffix == ".rows"

        def read_stored(self, path, snapshot=None, table=None):
            chosen = halos[rows := np.loadtxt(path, int)]
            shared = {
                name: Column(chosen[name].d, str(chosen[name].units))
                for name in ("particle_mass", "particle_position", "particle_velocity")
            }
            members = chosen._table.members
            return StoredCatalog("rows", Header(), rows, {}, shared, "center_of_mass", members)

    monkeypatch.setattr(known_formats, "FORMATS", [*known_formats.FORMATS, Rows()])
    (path := tmp_path / "some.rows").write_text("1 4 5")
    assert len(loaded := hf.load_catalog(path, source=mock.particles)) == 3
    assert hf.match_catalogs(loaded, halos).match.tolist() == [1, 4, 5]
    assert hf.measure(mock.particles, path)["dark_matter_number"][1] == halos[4]["particle_number"]


@pytest.mark.parametrize("period", [[10, 10, 10], [np.inf, 7, np.inf], [np.inf] * 3])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_reach_holds_every_sphere_and_little_else(period, dtype):
    rng, period = np.random.default_rng(0), np.array(period, float)
    position, centers = rng.uniform(-10, 20, (50_000, 3)).astype(dtype), rng.uniform(0, 10, (20, 3))
    radii = np.append(rng.uniform(0, 1, 18), [0, np.nan])
    position[:19] = centers[:19] + radii[:19, None] * [1, 0, 0]
    offsets = position - centers[:, None]
    wraps = np.isfinite(period)
    offsets[..., wraps] -= period[wraps] * np.rint(offsets[..., wraps] / period[wraps])
    is_inside = (np.linalg.norm(offsets, axis=2) <= radii[:, None]).any(axis=0)
    is_reached = Reach(centers, radii, period, SERIAL)(position)
    assert is_inside.sum() > 20
    assert is_reached[is_inside].all()
    assert is_reached.mean() < 0.1
    assert Reach(centers[:1], np.array([np.inf]), period, SERIAL)(position).all()
    assert not Reach(centers[:0], radii[:0], period, SERIAL)(position).any()


@pytest.mark.parametrize(("inner", "expected"), [(7, 2), (9, 1.5)])
def test_the_order_of_cells_at_one_radius_does_not_move_the_half_mass_radius(inner, expected):
    position = np.array([[1.0, 0, 0], [0, 2, 0], [0, 0, 2], [-2, 0, 0], [3, 0, 0]])
    mass = np.array([inner, 2, 4, 4, 10 - inner], float)
    for order in map(list, permutations(range(5))):
        points = PointSet(position[order], np.full(3, np.inf), mass[order])
        found = measure_structure(points, np.zeros((1, 3)), np.array([[0, 5.0]]), None, Threads(1))
        assert found["half_mass_radius"] == expected
