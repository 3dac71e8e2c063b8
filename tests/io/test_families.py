"""Any family of matter can be read, with any fields, from every real data set."""

import numpy as np
import pytest

from yt_halofinders.io.sources import open_source
from yt_halofinders.model.families import Family
from yt_halofinders.options.shared import reading_options
from yt_halofinders.runtime.context import RunContext

GIZMO, AREPO = "gizmo_gas/snapshot_003.hdf5", "arepo_stars/snap_006.hdf5"
ENZO, RAMSES = "enzo_nested/RD0001/RD0001", "ramses/output_00002/info_00002.txt"


def opened(source, **options):
    return open_source(source, reading_options("read", options), RunContext())


@pytest.mark.parametrize(
    ("name", "family", "count", "mass"),
    [
        (AREPO, Family.STARS, 1813, 6.166e11),
        (AREPO, Family.GAS, 30168, None),
        (RAMSES, Family.DARK_MATTER, 32768, 4.5031e13),
        (RAMSES, Family.STARS, 1472, 1.1418e11),
        (RAMSES, Family.GAS, 189792, 8.2938e12),
        (ENZO, Family.STARS, 84, None),
        (GIZMO, Family.BLACK_HOLES, 0, 0),
    ],
)
def test_counts_and_masses(name, family, count, mass, load):
    particles = opened(load(name)).read(family)
    assert len(particles) == count
    assert (particles.family == family).all()
    if mass is not None:
        assert particles.mass.sum(dtype=float) * particles.units.mass == pytest.approx(mass, 1e-3)


@pytest.mark.parametrize("name", [GIZMO, ENZO, RAMSES])
def test_gas_fields_in_a_region(name, load):
    ds = load(name)
    sphere = ds.sphere("c", (0.2, "unitary"))
    density = (snapshot := opened(ds)).field_ref("density")
    gas = snapshot.read(Family.GAS, [density], sphere)
    offsets = np.column_stack([sphere["gas", axis].to_value("code_length") for axis in "xyz"])
    is_inside = (
        np.linalg.norm(offsets - sphere.center.d, axis=1) <= sphere.radius.to("code_length").d
    )
    expected = sphere["gas", "density"].to_value("g/cm**3")[is_inside]
    assert np.allclose(np.sort(gas.fields[density].to_value("g/cm**3")), np.sort(expected), atol=0)
    assert gas.velocity.shape == (len(expected), 3)


@pytest.mark.parametrize(("name", "stars"), [(AREPO, 1813), (RAMSES, 1472), (ENZO, 84)])
def test_a_mixed_selection_knows_each_particles_family(name, stars, load):
    particles = opened(load(name), ptype="all").read_selection()
    assert np.count_nonzero(particles.family == Family.STARS) == stars
    assert not particles.selection.is_dark
