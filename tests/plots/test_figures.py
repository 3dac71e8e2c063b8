"""The figures, and the commands that draw and compare."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.support.figures import assert_every_panel_shows_data, points_in_view, saved_figures
from tests.support.helpers import box_of, remake, vectors, write_gadget
from tests.support.reference import offsets
from yt_halofinders.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def snapshot(mock, tmp_path_factory):
    return write_gadget(tmp_path_factory.mktemp("figures") / "snap.hdf5", mock)


def test_the_ratio_panel_divides_by_the_first(mock, ax):
    catalogs = [hf.find_halos(mock.particles, method) for method in ("fast_fof", "so")]
    hf.plots.mass_function(catalogs, ax=ax, cumulative=True)
    first, second = (each[0].get_ydata() for each in ax.containers)
    ratio = ax.figure.axes[-1].containers[1][0].get_ydata()
    np.testing.assert_allclose(np.array(ratio, float), np.array(second / first, float))
    assert first[0] == pytest.approx(len(catalogs[0]) / (12 / 0.7) ** 3, rel=1e-6)


def test_reachability_has_a_color_for_each_level(ax):
    halos = hf.find_halos(hf.mocks.galaxy(20_000).particles, "halo_optics", properties="basic")
    labels = [text.get_text() for text in hf.plots.reachability(halos, ax=ax).get_legend().texts]
    assert labels == [f"level {level}" for level in range(halos["level"].d.max() + 1)]


def test_a_lone_level_has_whole_ticks(mock, ax):
    hf.plots.levels(hf.find_halos(mock.particles, "fast_fof", properties="basic"), ax=ax)
    assert all(tick == round(tick) for tick in ax.get_xticks())


def test_potential_minima_lie_nearer_the_peaks(mock, ax):
    hf.plots.center_offsets(hf.find_halos(mock.particles, "fast_fof"), mock.particles, ax=ax)
    of_mass, of_potential = (np.median(line.get_xdata()) for line in ax.lines)
    assert of_potential < of_mass < 100


def test_compare_runs_methods_and_reads_catalogs(snapshot, tmp_path, capsys):
    flags = ["--methods", "fast_fof,so", "--link", "0.15", "--output", str(tmp_path / "a")]
    assert main(["compare", snapshot, *flags]) == 0
    saved = sorted(map(str, (tmp_path / "a").glob("*/*.0.h5")))
    assert hf.load_catalog(saved[0]).options["link"] == 0.15
    with saved_figures() as figures:
        assert main(["compare", *saved, "--output", str(tmp_path / "b")]) == 0
    tables = [
        list(csv.DictReader((tmp_path / x / "comparison.csv").read_text().splitlines()))
        for x in "ab"
    ]
    assert tables[0] == tables[1]
    assert [row["matched"] for row in tables[0]] == ["1.00", "1.00"]
    assert_every_panel_shows_data(*figures)
    assert [text.get_text() for text in figures[0].axes[0].get_legend().texts] == ["fast_fof", "so"]
    assert main(["info", saved[1]]) == 0
    assert "overdensity: 200m" in capsys.readouterr().out
    assert main(["compare", snapshot, *flags, "--neighbors", "5"]) == 1
    assert main(["compare", saved[0], "--output", str(tmp_path / "b")]) == 1


@pytest.mark.parametrize(
    ("method", "kinds"),
    [
        (
            "mitro",
            [
                "overview",
                "cosmic-web",
                "center-offsets",
                "mass-function",
                "power-spectrum",
                "overdensity",
                "compactness",
            ],
        ),
        ("halo_optics", ["reachability", "levels"]),
    ],
)
def test_plot_draws_each_kind(snapshot, method, kinds, tmp_path, capsys):
    assert main(["find", snapshot, "--method", method, "--output", str(tmp_path)]) == 0
    for kind in kinds:
        source = [snapshot] * (kind in ("overview", "cosmic-web", "center-offsets"))
        picture = tmp_path / f"{kind}.png"
        command = ["plot", str(tmp_path), *source, "--kind", kind, "--output", str(picture)]
        with saved_figures() as figures:
            assert main(command) == 0
        assert picture.exists()
        assert_every_panel_shows_data(*figures)
        direct = getattr(hf.plots, kind.replace("-", "_"))
        ax = direct(hf.load_catalog(tmp_path), *source, ax=Figure().subplots())
        assert np.array_equal(points_in_view(figures[0].axes[0]), points_in_view(ax))
    assert main(["plot", str(tmp_path), "--kind", "overview"]) == 1
    assert "needs FILE" in capsys.readouterr().err


def test_the_figures_of_satellites_draw_the_planted_ones():
    mock = hf.mocks.satellite_population(20_000, 6, (200, 800), seed=3)
    halos, truth = hf.find_halos(mock.particles, "subhalos"), mock.truth
    distances = np.linalg.norm([truth[f"particle_position_{x}"].to("kpc") for x in "xyz"], axis=0)
    for draw, expected in [
        (hf.plots.subhalo_mass_function, truth["m200c"].d[1:] / truth["m200c"].d[0]),
        (hf.plots.subhalo_vmax_function, truth["vmax"].d[1:] / truth["vmax"].d[0]),
        (hf.plots.radial_distribution, np.sort(distances[1:]) / truth["r200c"].d[0]),
    ]:
        (line,) = draw(halos, ax=Figure().subplots()).lines
        assert line.get_xdata() == pytest.approx(expected, rel=0.15)
        assert line.get_ydata().tolist() == [1, 2, 3, 4, 5, 6]


@pytest.fixture(scope="module")
def halos(mock):
    return hf.find_halos(mock.particles, "mitro")


def test_the_overview_gives_each_halo_one_color(mock, halos, ax):
    (dots,) = hf.plots.overview(halos, mock.particles, ax=ax, axis="y").collections
    labels, position = halos.labels_for(mock.particles.ids), mock.particles.position.d[:, [0, 2]]
    ours, drawn = np.lexsort(position.T), np.lexsort(np.asarray(dots.get_offsets()).T)
    np.testing.assert_allclose(dots.get_offsets()[drawn], position[ours])
    pairs = np.unique(np.column_stack([labels[ours], dots.get_facecolor()[drawn]]), axis=0)
    assert len(pairs) == len(np.unique(pairs[:, 1:], axis=0)) == len(halos) + 1
    assert np.ptp(pairs[0, 1:4]) == 0  # gray


@pytest.mark.parametrize(("axis", "across"), [("x", [1, 2]), ("y", [0, 2]), ("z", [0, 1])])
@pytest.mark.parametrize("view", ["box", "open", "cube", "wider than the box"])
def test_the_cosmic_web_keeps_the_mass_and_circles_its_peaks(mock, axis, across, view, ax):
    particles = remake(mock, box_size=None) if view == "open" else mock.particles
    halos = hf.find_halos(particles, "fast_fof", properties="basic")
    width = {"cube": 5, "wider than the box": 50}.get(view)
    hf.plots.cosmic_web(halos, particles, ax=ax, axis=axis, width=width and (width, "Mpc"))
    centers, mass = vectors(halos, "particle_position", "Mpc"), particles.mass.d
    radii = halos["virial_radius"].to_value("Mpc")
    if width:
        apart = offsets(particles.position.d, centers[0], box_of(mock))
        centers = offsets(centers, centers[0], box_of(mock))
        is_shown = np.abs(centers).max(axis=1) < width / 2
        mass = mass[np.abs(apart).max(axis=1) < width / 2]
        centers, radii = centers[is_shown], radii[is_shown]
    image, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    assert image.mean() * (right - left) * (top - bottom) == pytest.approx(mass.sum(), rel=1e-6)
    (circles,) = ax.collections
    np.testing.assert_allclose(circles.get_offsets(), centers[:, across], atol=1e-9)
    np.testing.assert_allclose(circles.get_widths(), 2 * radii)
    row, column = (np.array(np.unravel_index(image.argmax(), image.shape)) + 0.5) / image.shape
    peak = left + column * (right - left), bottom + row * (top - bottom)
    assert (np.linalg.norm(centers[:, across] - peak, axis=1) < 0.3 * radii).any()


def test_the_cosmic_web_tells_satellites_and_takes_an_empty_view(ax):
    mock = hf.mocks.satellite_population(5000, 3, (200, 400), seed=3)
    subs = hf.find_halos(mock.particles, "subhalos", properties="basic")
    hf.plots.cosmic_web(subs, mock.particles, ax=ax)
    counts = {each.get_label(): len(each.get_offsets()) for each in ax.collections}
    assert counts == {"centrals": 1, "satellites": 3}
    ax.clear()
    assert (
        hf.plots.cosmic_web(subs[1:], mock.particles, ax=ax).collections[0].get_label()
        == "satellites"
    )
    ax.clear()
    hf.plots.cosmic_web(subs, mock.particles, ax=ax, center=([50, 0, 0], "Mpc"), width=(1, "Mpc"))
    ax.figure.draw_without_rendering()
    assert not ax.collections
    assert not ax.images[0].get_array().any()


@pytest.mark.parametrize("column", ["overdensity", "compactness"])
def test_mitros_figures_draw_their_columns(halos, column, ax):
    points = points_in_view(getattr(hf.plots, column)(halos, ax=ax))
    assert np.array_equal(points.T, [halos["particle_mass"].d, halos[column].d])


def test_the_power_spectrum_is_drawn_over_its_shot_noise(halos, ax):
    how = {"cells": 16, "subtract_shot_noise": False}
    power, noise = hf.plots.power_spectrum(halos, ax=ax, **how).lines
    expected = hf.power_spectrum(halos, **how)
    assert np.array_equal(power.get_data(), [expected.k.d, expected.power.d])
    assert noise.get_ydata()[0] == pytest.approx((12 / 0.7) ** 3 / len(halos))


def test_purity_is_drawn_against_recovery(ax):
    reference, other = np.array([0, 0, 0, 0, 1, 1, -1]), np.array([0, 0, 0, -1, 1, 1, 1])
    points = points_in_view(hf.plots.purity_recovery(reference, other, ax=ax))
    np.testing.assert_allclose(points, [[1, 2 / 3], [3 / 4, 1]])


def test_the_wedge_has_east_to_the_left(ax):
    galaxies = hf.load_survey(hf.mocks.survey(3000).table)
    halos = hf.find_halos(galaxies, "mitro_survey")
    x, y = points_in_view(hf.plots.wedge(halos, galaxies, ax=ax)).T
    by_distance, by_redshift = np.argsort(np.hypot(x, y)), np.argsort(galaxies.redshift)
    turn = (galaxies.ra.d[by_redshift] - np.degrees(np.arctan2(-x, y))[by_distance] + 180) % 360
    assert np.ptp(turn) < 1e-6
