"""The plot callbacks draw the right halos in the right places."""

import numpy as np
import pytest
import yt
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.contour import ContourSet
from matplotlib.path import Path
from yt.utilities.exceptions import YTPlotCallbackError
from yt_astro_analysis.halo_analysis import HaloCatalog

import yt_halofinders as hf
from tests.support.helpers import ENZO, GIZMO, Z0, box_of, remake, vectors, write_gadget
from tests.support.reference import offsets

pytestmark = pytest.mark.slow

MASS = ("all", "particle_mass")


@pytest.fixture(scope="module")
def ds(mock, tmp_path_factory):
    """The mock at z = 0.5, with its largest halo on a corner."""
    shifted = mock.particles.position.d - vectors(mock.truth, "particle_position", "Mpc")[0]
    particles = remake(mock, position=(shifted % box_of(mock), "Mpc"))
    path = tmp_path_factory.mktemp("plots") / "snap.hdf5"
    return yt.load(write_gadget(path, mock._replace(particles=particles)))


@pytest.fixture(scope="module")
def halos(ds):
    return hf.find_halos(ds, "fast_fof")


def drawn(plot, kind):
    plot.render()
    (axes,) = (each.axes for each in plot.plots.values())
    (found,) = (each for each in axes.collections if isinstance(each, kind))
    return found


def outlines(plot):
    return [path.vertices for path in drawn(plot, PolyCollection).get_paths()]


def members_about(ds, halos, row, center):
    everything = ds.all_data()
    is_member = np.isin(everything["all", "particle_index"].d, halos.member_ids(row))
    position = everything["all", "particle_position"].to_value("Mpc")[is_member]
    return offsets(position, center, ds.domain_width.to_value("Mpc"))


def only(halos, row):
    mass = halos["particle_mass"][row]
    return {"min_mass": mass * (1 - 1e-9), "max_mass": mass * (1 + 1e-9)}


def assert_hugs(outline, points):
    size = np.ptp(points, axis=0).max()
    assert Path(1.001 * (outline - points.mean(0))).contains_points(points - points.mean(0)).all()
    assert np.abs(outline.min(axis=0) - points.min(axis=0)).max() < 1e-4 * size
    assert np.abs(outline.max(axis=0) - points.max(axis=0)).max() < 1e-4 * size


@pytest.mark.parametrize(("axis", "across"), [("x", [1, 2]), ("y", [2, 0]), ("z", [0, 1])])
@pytest.mark.parametrize("row", [0, 1])
def test_outlines_hug_the_members(ds, halos, axis, across, row):
    center = vectors(halos, "particle_position", "Mpc")[row] + [0.1, -0.2, 0.15]
    center %= ds.domain_width.to_value("Mpc")
    plot = yt.ParticleProjectionPlot(ds, axis, MASS, center=ds.arr(center, "Mpc"), width=(4, "Mpc"))
    plot.set_axes_unit("kpccm/h").annotate_halo_outlines(halos, **only(halos, row))
    points = members_about(ds, halos, row, center)[:, across] * 1000 * 1.5 * 0.7
    (outline,) = outlines(plot)
    assert_hugs(outline, points)
    assert_hugs(outlines(plot.swap_axes().flip_horizontal())[0], points[:, ::-1])


def test_a_halo_on_the_corner_shows_four_times(ds, halos):
    plot = yt.ParticleProjectionPlot(ds, "z", MASS).set_axes_unit("Mpc")
    middles = [
        each.mean(axis=0) for each in outlines(plot.annotate_halo_outlines(halos, **only(halos, 0)))
    ]
    assert sorted(np.sign(middles).tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    assert np.abs(middles) == pytest.approx(
        np.full((4, 2), ds.domain_width.to_value("Mpc")[0] / 2), abs=0.2
    )


@pytest.mark.parametrize(("share", "count"), [(0.99, 1), (1.01, 0), (-0.99, 1), (-1.01, 0)])
def test_the_depth_is_honoured_across_the_edge(ds, halos, share, count):
    center = vectors(halos, "particle_position", "Mpc")[0] + [0, 0, share]
    view = {"center": ds.arr(center % ds.domain_width.to_value("Mpc"), "Mpc"), "width": (4, "Mpc")}
    own = yt.ParticleProjectionPlot(ds, "z", MASS, depth=(2, "Mpc"), **view)
    assert len(outlines(own.annotate_halo_outlines(halos, **only(halos, 0)))) == count
    given = yt.ParticleProjectionPlot(ds, "z", MASS, **view)
    assert (
        len(outlines(given.annotate_halo_outlines(halos, depth=(2, "Mpc"), **only(halos, 0))))
        == count
    )


def test_so_gets_circles_and_catalogs_come_in_any_form(ds, tmp_path):
    hc = HaloCatalog(data_ds=ds, finder_method="so", output_dir=str(tmp_path))
    hc.create()
    halos = hf.load_catalog(hc.halos_ds.filename)
    center = ds.arr(vectors(halos, "particle_position", "Mpc")[1], "Mpc")
    for form in (halos, hc, hc.halos_ds):
        plot = yt.ParticleProjectionPlot(ds, "z", MASS, center=center, width=(3, "Mpc"))
        (circle,) = outlines(
            plot.set_axes_unit("kpc").annotate_halo_outlines(form, **only(halos, 1))
        )
        assert np.linalg.norm(circle, axis=1) == pytest.approx(
            halos["virial_radius"].d[1], rel=1e-6
        )


@pytest.mark.parametrize("snapshot", [ENZO, GIZMO])
@pytest.mark.parametrize("kind", [yt.SlicePlot, yt.ProjectionPlot, yt.ParticleProjectionPlot])
@pytest.mark.parametrize(
    ("normal", "how"), [("y", {}), ([1, 2, 0.5], {}), ([1, 2, 0.5], {"north_vector": [1, 0, 3]})]
)
def test_outlines_sit_on_the_image_of_the_halo(data, snapshot, kind, normal, how):
    """yt draws only what is near one halo, which is well off the plot's center."""
    ds = yt.load(data / snapshot)
    halos = hf.find_halos(ds, "mitro", properties="basic")
    own = vectors(halos, "particle_position", "Mpc")[0]
    sideways = np.cross([0, 1, 0] if normal == "y" else normal, [0.3, 0.1, 1])
    center = ds.arr(own + 3 * sideways / np.linalg.norm(sideways), "Mpc")
    field = ("gas", "density")
    if kind is yt.ParticleProjectionPlot:  # off axis, it ignores data_source
        name = "halo_0" if "halo_0" in ds.particle_types else hf.add_halo_filter(ds, halos, 0)
        field = (name, "particle_mass")
    near = ds.sphere(ds.arr(own, "Mpc"), (1.6, "Mpc"))
    plot = kind(ds, normal, field, center=center, width=(12, "Mpc"), data_source=near, **how)
    plot.set_buff_size(60).set_axes_unit("Mpc").annotate_halo_outlines(halos, **only(halos, 0))
    (outline,) = outlines(plot)
    image = np.nan_to_num(np.ma.filled(plot.plots[field].axes.images[0].get_array(), 0))
    y, x = (np.indices((60, 60)) + 0.5) / 5 - 6
    middle = np.average(x, weights=np.asarray(image)), np.average(y, weights=np.asarray(image))
    assert np.linalg.norm(outline.mean(axis=0) - middle) < 0.8


def test_a_slice_shows_the_halos_that_it_cuts(load):
    ds = load(ENZO)
    halos = hf.find_halos(ds, "so", properties="basic")
    for share, count in [(0.98, 1), (1.02, 0)]:
        center = vectors(halos, "particle_position", "Mpc")[0]
        center[2] += share * halos["virial_radius"].to_value("Mpc")[0]
        plot = yt.SlicePlot(
            ds, "z", ("gas", "density"), center=ds.arr(center, "Mpc"), width=(9, "Mpc")
        )
        assert len(outlines(plot.annotate_halo_outlines(halos, **only(halos, 0)))) == count


def test_members_and_levels(ds, halos):
    center = vectors(halos, "particle_position", "Mpc")[0]
    plot = yt.ParticleProjectionPlot(ds, "z", MASS, center=ds.arr(center, "Mpc"), width=(4, "Mpc"))
    plot.set_axes_unit("Mpc").annotate_halo_members(halos, **only(halos, 0))
    dots = np.asarray(drawn(plot, PathCollection).get_offsets())
    np.testing.assert_allclose(
        np.sort(dots, 0), np.sort(members_about(ds, halos, 0, center)[:, :2], 0), atol=1e-5
    )
    nested = hf.find_halos(ds, "halo_optics", neighbors=5, min_particles=5, density_contrast=1.2)
    colors = drawn(
        plot.clear_annotations().annotate_halo_hierarchy(nested), PolyCollection
    ).get_edgecolors()
    assert len(np.unique(colors, axis=0)) >= 2


def test_nested_copies_are_outlined_only_on_request(ds):
    nested = hf.find_halos(ds, "halo_optics", neighbors=5, min_particles=5, density_contrast=1.2)
    plot = yt.ParticleProjectionPlot(ds, "z", MASS)
    limits = only(nested, np.flatnonzero(nested["is_nested_copy"])[0])
    assert not outlines(plot.annotate_halo_outlines(nested, **limits))
    assert outlines(plot.clear_annotations().annotate_halo_hierarchy(nested, copies=True, **limits))


@pytest.mark.parametrize("is_slice", [False, True])
def test_wavelet_contours_ring_the_peak(load, is_slice):
    ds = load(ENZO)
    center = vectors(hf.find_halos(ds, "so", properties="basic"), "particle_position", "Mpc")[0]
    view = {"center": ds.arr(center - [1, 0, 2], "Mpc"), "width": (9, "Mpc")}
    plot = (yt.SlicePlot if is_slice else yt.ProjectionPlot)(ds, "y", ("gas", "density"), **view)
    contours = drawn(plot.set_axes_unit("Mpc").annotate_wavelet((600, "kpc")), ContourSet)
    assert any(Path(each).contains_point((2, 1)) for each in contours.allsegs[-1])


def test_the_wrong_snapshot_is_refused(mock, ds, tmp_path):
    plot = yt.ParticleProjectionPlot(ds, "z", MASS)
    plot.annotate_halo_outlines(hf.find_halos(mock.particles, "fast_fof"))
    with pytest.raises(YTPlotCallbackError) as caught:
        plot.render()
    assert "snapshot that they were found in" in str(caught.value.__cause__)
    with pytest.raises(TypeError, match="min_mass needs a unit"):
        plot.annotate_halo_members(hf.find_halos(ds, "fast_fof"), min_mass=1e12)


def test_halos_as_a_field_and_a_filter(ds, halos):
    (field,) = hf.add_halo_field(ds, halos)
    data = ds.all_data()
    assert np.array_equal(data[field].d, halos.labels_for(data["PartType1", "particle_index"]))
    name = hf.add_halo_filter(ds, halos, 1)
    assert np.array_equal(np.sort(ds.r[name, "particle_index"].d), halos.member_ids(1))
    both = hf.add_halo_filter(ds, halos, [0, 2], "pair")
    assert ds.r[both, "particle_mass"].sum().to_value("Msun") == pytest.approx(
        halos["particle_mass"].d[[0, 2]].sum()
    )
    with pytest.raises(ValueError, match="another name"):
        hf.add_halo_filter(ds, halos, 1)
    with pytest.raises(TypeError, match="name must be a string"):
        hf.add_halo_filter(ds, halos, 1, 2)
    with pytest.raises(TypeError, match="name must be a string"):
        hf.add_halo_field(ds, halos, field)


@pytest.mark.parametrize("has_members", [True, False])
def test_the_recipe_measures_another_finders_halos(ds, halos, has_members, tmp_path):
    bare = hf.find_halos(ds, "fast_fof", properties="basic", save_particles=has_members)
    hc = HaloCatalog(
        data_ds=ds, halos_ds=yt.load(bare.save(tmp_path)), output_dir=str(tmp_path / "new")
    )
    hc.add_recipe("halofinders_properties")
    hc.create()
    saved = yt.load(next((tmp_path / "new").rglob("*.0.h5"))).all_data()
    order = np.argsort(saved["halos", "particle_identifier"].d)
    for name in ("m200c", "vmax", "potential_minimum_y", "spin_bullock")[: 4 if has_members else 2]:
        found = saved["halos", name].to_value(str(halos[name].units))[order]
        np.testing.assert_allclose(found[:8], halos[name].d[:8], rtol=1e-6 if has_members else 0.03)


def test_wavelet_contours_on_an_oblique_slice(load):
    ds, normal, north = load(ENZO), np.array([1, 2, 2]) / 3, np.array([2, -2, 1]) / 3
    center = vectors(hf.find_halos(ds, "so", properties="basic"), "particle_position", "Mpc")[0]
    view = {"center": ds.arr(center - 2 * north, "Mpc"), "width": (9, "Mpc"), "north_vector": north}
    plot = yt.SlicePlot(ds, normal, ("gas", "density"), **view).set_axes_unit("Mpc")
    contours = drawn(plot.annotate_wavelet((600, "kpc")), ContourSet)
    assert any(Path(each).contains_point((0, 2)) for each in contours.allsegs[-1])


def test_satellites_are_told_from_centrals(load):
    ds = load(Z0)
    halos = hf.find_halos(ds, "subhalos", properties="basic")
    plot = yt.ParticleProjectionPlot(ds, "z", ("all", "particle_mass"))
    plot.annotate_halo_outlines(halos).render()
    (outlines,) = plot["all", "particle_mass"].axes.collections
    is_red = outlines.get_edgecolor()[:, 2] == 0
    assert [dashes is None for _, dashes in outlines.get_linestyle()] == is_red.tolist()
    assert np.mean(is_red) == pytest.approx(np.mean(halos["is_central"]), abs=0.02)


@pytest.mark.parametrize(
    ("kind", "scale"), [(yt.ProjectionPlot, 0.04), (yt.ParticleProjectionPlot, (600, "kpc"))]
)
def test_wavelet_contours_off_axis_are_those_of_a_direct_sum(kind, scale):
    ds, normal, north = hf.sample_snapshot("gas"), np.array([1, 2, 2]) / 3, np.array([2, -2, 1]) / 3
    own, box = (
        hf.find_halos(ds, "so", properties="basic")[0].position.d,
        ds.domain_width.to("Mpc").d,
    )
    center, is_gas = own - 2 * north, kind is yt.ProjectionPlot
    view = {"width": (9, "Mpc"), "depth": (5, "Mpc"), "north_vector": north}
    field = ("gas", "density") if is_gas else MASS
    plot = kind(ds, normal, field, center=ds.arr(center, "Mpc"), **view).set_buff_size(20)
    depth = None if is_gas else view["depth"]  # off axis, yt's particle plot ignores its own
    plot.set_axes_unit("Mpc").annotate_wavelet(scale, depth=depth, levels=[0.05, 1])
    faint, bright = drawn(plot, ContourSet).allsegs
    assert any(Path(each).contains_point((0, 2)) for each in bright)

    position = ds.r["PartType1", "particle_position"].to_value("Mpc")
    apart = offsets(position, center, box) if is_gas else position - center  # as yt's image wraps
    turned = apart @ np.array([np.cross(north, normal), north, normal]).T
    w = 1 / 0.6 if isinstance(scale, tuple) else 1000 * scale / box[0]
    for level, contours in ((0.05, faint), (1, bright)):
        points = np.concatenate(contours)[::20]
        squares = w**2 * ((points[:, None] - turned[np.abs(turned[:, 2]) < 2.5, :2]) ** 2).sum(-1)
        per_kpc = w * ((2 - squares) * np.exp(-squares / 2)).sum(axis=1) / 1000
        assert per_kpc == pytest.approx(level, abs=0.02)
