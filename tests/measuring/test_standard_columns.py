"""`measure(properties="all")` gives a catalog the columns that finding with it would have."""

from dataclasses import replace

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import AREPO, ENZO, QUICK, TIPSY, remake, write_gadget, zoom
from yt_halofinders.model.members import Members
from yt_halofinders.properties.table import FULL_PROPERTIES

STANDARD = [name for each in FULL_PROPERTIES for name in each.column_names]


def assert_standard(measured, expected, names=STANDARD, tolerance=1e-6):
    assert len(measured) == len(expected) > 3
    for name in names:
        ours, theirs = (np.asarray(each[name], float) for each in (measured, expected))
        least = tolerance * np.nanmax(np.abs(theirs))
        np.testing.assert_allclose(ours, theirs, tolerance, least * 1e-3, err_msg=name)
        assert str(getattr(measured[name], "units", "")) == str(
            getattr(expected[name], "units", "")
        )


def both_ways(source, method, **options):
    basic = hf.find_halos(source, method, properties="basic", **options)
    measured = hf.measure(source, basic, properties="all")
    assert np.array_equal(measured["particle_position"], basic["particle_position"])
    assert "vmax" not in basic
    return measured, hf.find_halos(source, method, **options)


def test_every_method(method, mock):
    assert_standard(*both_ways(mock.particles, method, **QUICK.get(method, {})))


def test_subhalos_and_a_given_softening(mock):
    measured, expected = both_ways(mock.particles, "subhalos", softening=(40, "kpc"))
    assert_standard(measured, expected)
    basic = hf.find_halos(mock.particles, "fast_fof", properties="basic")
    softer = hf.measure(mock.particles, basic, properties="all", softening=(40, "kpc"))
    assert_standard(softer, hf.find_halos(mock.particles, "fast_fof", softening=(40, "kpc")))
    assert softer.options["softening"] == [pytest.approx(40), "kpc"]
    with pytest.raises(ValueError, match='properties="all" too'):
        hf.measure(mock.particles, basic, softening=(40, "kpc"))


def test_new_radii_serve_as_apertures_and_own_columns_stay(mock):
    basic = hf.find_halos(mock.particles, "fast_fof", properties="basic")[2:9]
    basic["vmax"] = np.arange(7.0), "km/s"
    measured = hf.measure(mock.particles, basic, "r200c", properties="all")
    assert measured["vmax"].d.tolist() == list(range(7))
    assert measured["dark_matter_mass_r200c"].d == pytest.approx(measured["m200c"].d)
    assert hf.measure(mock.particles, basic[:0], properties="all").columns == tuple(
        name for name in measured.columns if not name.endswith("_r200c")
    )


def test_a_zoom_gains_its_distance_to_coarse_particles():
    measured, expected = both_ways(zoom().particles, "fast_fof", min_particles=5)
    assert_standard(measured, expected, ["contamination", "distance_to_coarse"])


@pytest.mark.parametrize("repeats_ids", [False, True])
def test_without_members_only_the_spheres_are_measured(repeats_ids, mock, warned):
    source = remake(mock, ids=mock.particles.ids // 2) if repeats_ids else mock.particles
    options = {"properties": "basic", "save_particles": repeats_ids}
    halos = hf.measure(source, hf.find_halos(source, "so", **options), properties="all")
    assert "vmax" not in halos
    assert any("vmax" in each and "left out" in each for each in warned)
    position, box = (
        source.position.to_value("kpc"),
        1000 * source._box_size[0] * source._units.length,
    )
    for halo in halos[:5]:
        offsets = (position - halo.position.to_value("kpc") + box / 2) % box - box / 2
        is_inside = np.linalg.norm(offsets, axis=1) <= halo["r200c"].d
        assert halo["m200c"].d == pytest.approx(source.mass.d[is_inside].sum())
        assert halo["m200m"].d == pytest.approx(halo["particle_mass"].d, rel=0.02)


def test_a_part_of_a_snapshot(mock, tmp_path):
    ds = hf.load_snapshot(write_gadget(tmp_path / "a.hdf5", mock))
    assert_standard(*both_ways(ds.sphere("c", (0.4, "unitary")), "fast_fof"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        (AREPO, "subhalos", {}),
        (ENZO, "fast_fof", {"baryons": True}),
        (TIPSY, "fast_fof", {"link": (0.006, "code_length")}),
    ],
)
def test_real_output_with_attached_members_or_no_ids(name, method, options, snapshot):
    measured, expected = both_ways(snapshot(name), method, **options)
    # Attached matter is summed in another order, which moves the tree code's potentials a little.
    assert_standard(measured, expected, [each for each in STANDARD if each in expected], 1e-4)


@pytest.mark.slow
def test_cells_that_were_unbound_are_left_out_or_reported(snapshot, warned):
    halos = hf.find_halos(ds := snapshot(ENZO), "subhalos", properties="basic")
    expected = hf.find_halos(ds, "subhalos")["vmax"].d
    assert hf.measure(ds, halos, properties="all")["vmax"].d == pytest.approx(expected, rel=1e-4)
    attached = {family: Members(each.sizes) for family, each in halos._table.attached.items()}
    released = hf.Catalog(replace(halos._table, attached=attached))  # which saved no cells
    assert "vmax" in hf.measure(ds, released, properties="all")
    assert any("The gas of these halos has no unique IDs" in each for each in warned)
