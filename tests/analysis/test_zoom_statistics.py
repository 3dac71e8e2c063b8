"""Mass functions of zooms, and the satellites of one host."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.support.helpers import ENZO, ZOOM, remake, vectors, write_gadget, zoom

FIGURES = ("subhalo_mass_function", "subhalo_vmax_function", "radial_distribution")


def of_the_box(warned):
    return [each for each in warned if "volume of the whole box" in each]


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    return hf.load_snapshot(write_gadget(tmp_path_factory.mktemp("zoom") / "zoom.hdf5", zoom()))


@pytest.mark.parametrize("properties", ["all", "basic"])
def test_the_whole_box_of_a_zoom_gives_a_warning(properties, ds, warned):
    halos = hf.find_halos(ds, "fast_fof", properties=properties)
    hf.mass_function(halos[halos["contamination"] == 0] if properties == "all" else halos)
    assert len(of_the_box(warned)) == 1


def test_a_catalog_that_records_no_masses_is_known_by_its_contamination(ds, warned):
    table = hf.find_halos(ds, "fast_fof")._table
    options = {k: v for k, v in table.record.options.items() if k != "dark_matter_masses"}
    hf.mass_function(hf.Catalog(replace(table, record=replace(table.record, options=options))))
    assert len(of_the_box(warned)) == 1


def test_the_figure_warns_once_for_each_zoom(ds, mock, warned):
    sources = {"file": ds, "arrays": zoom().particles, "uniform": mock.particles}
    catalogs = {name: hf.find_halos(each, "fast_fof") for name, each in sources.items()}
    hf.plots.mass_function(catalogs, ax=Figure().subplots())
    assert len(of_the_box(warned)) == 2


def test_the_warnings_advice_works(ds, warned):
    halos = hf.find_halos(ds, "fast_fof")
    target = halos[halos["particle_number"].argmax()]
    radius = target["distance_to_coarse"].to_value("Mpc")
    volume = 4 / 3 * np.pi * radius**3
    inside = hf.find_halos(target.sphere(ds, (radius, "Mpc")), "fast_fof")
    assert hf.mass_function(inside).cumulative.d[0] == pytest.approx(len(inside) / volume)
    given = hf.mass_function(halos[:2], volume=(volume, "Mpccm**3"))
    assert given.cumulative.d[0] == pytest.approx(2 / volume)
    assert not of_the_box(warned)


@pytest.fixture(scope="module")
def two_hosts():
    """Hosts with 3 satellites and with 1."""
    mocks = [
        hf.mocks.satellite_population(5000, 3, (200, 400), seed=3),
        hf.mocks.satellite_population(4000, 1, (300, 400), seed=4),
    ]
    position = [each.particles.position.to_value("Mpc") + 5 * at for at, each in enumerate(mocks)]
    particles = remake(
        mocks[0],
        position=(np.vstack(position), "Mpc"),
        velocity=(np.vstack([each.particles.velocity.to_value("km/s") for each in mocks]), "km/s"),
        mass=(np.concatenate([each.particles.mass.to_value("Msun") for each in mocks]), "Msun"),
        ids=None,
    )
    return hf.find_halos(particles, "subhalos")


def satellites_of(halos, row):
    return np.flatnonzero((halos["central_identifier"].d == row) & ~halos["is_central"])


def assert_shows_one_host(name, halos, row):
    rows, centers = satellites_of(halos, row), vectors(halos, "particle_position", "kpc")
    expected = {
        "subhalo_mass_function": halos["particle_mass"].d[rows] / halos["particle_mass"].d[row],
        "subhalo_vmax_function": halos["vmax"].d[rows] / halos["vmax"].d[row],
        "radial_distribution": np.linalg.norm(centers[rows] - centers[row], axis=1)
        / halos["r200c"].d[row],
    }[name]
    ax = getattr(hf.plots, name)([halos, halos], host=[row, halos[row]], ax=Figure().subplots())
    assert len(rows) > 0
    assert len(ax.lines) == 2
    assert "each host" not in ax.get_ylabel()
    for line in ax.lines:
        assert np.sort(line.get_xdata()) == pytest.approx(np.sort(expected))
        assert np.array_equal(line.get_ydata(), np.arange(len(rows)) + 1)
        assert (line.get_marker() == "o") == (len(rows) == 1)


@pytest.mark.parametrize("name", FIGURES)
def test_the_satellites_of_one_host(name, two_hosts):
    for row in (0, 1):
        assert_shows_one_host(name, two_hosts, row)


def test_mistaken_hosts(two_hosts, warned):
    satellite, ax = satellites_of(two_hosts, 1)[0], Figure().subplots()
    for options, error, words in [
        ({"host": satellite}, ValueError, "Pass its central, host=1"),
        ({"host": len(two_hosts)}, IndexError, "There is no halo"),
        ({"host": [0, 1]}, ValueError, "one for each of the 1 catalogs"),
        ({"host": two_hosts[:2][0]}, ValueError, "another catalog"),
        ({"host": 0, "min_particles": 50}, ValueError, "Pass only one"),
    ]:
        with pytest.raises(error, match=words):
            hf.plots.subhalo_mass_function(two_hosts, ax=ax, **options)
    centrals = two_hosts[:2]
    hf.plots.subhalo_mass_function(centrals, host=1, ax=ax)
    assert "Halo 1 has no satellites" in warned[-1]
    centrals["r200c"] = [np.nan, 200], "kpc"
    with pytest.raises(ValueError, match="no r200c"):
        hf.plots.radial_distribution(centrals, host=0, ax=ax)


@pytest.mark.slow
@pytest.mark.parametrize("path", [ZOOM, ENZO])
def test_real_zooms(path, data, warned):
    halos = hf.find_halos(data / path, "subhalos")
    hf.mass_function(halos)
    assert len(of_the_box(warned)) == 1
    for name in FIGURES if path == ZOOM else ():
        assert_shows_one_host(name, halos, 0)
