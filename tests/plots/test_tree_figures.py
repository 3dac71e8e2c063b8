"""What the figures of merger trees draw, against the mock series' truth."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.support.helpers import vectors, write_gadget
from tests.support.series import FLY_BY, MAIN, MINOR, PLUNGER, SECOND, mock_series, row_of
from yt_halofinders.plots.labels import column_label

pytestmark = pytest.mark.slow


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_tree(mock_trees, ax):
    redshifts = np.array([each.redshift for each in mock_trees.catalogs])
    lines, centrals, satellites = hf.plots.merger_tree(mock_trees, ax=ax).collections
    main, major, minor = lines.get_segments()
    assert np.array_equal(main, [(0, z) for z in redshifts[:0:-1]])
    assert np.array_equal(major, [(0, redshifts[6]), *((1, z) for z in redshifts[5:0:-1])])
    assert np.array_equal(minor, [(0, redshifts[9]), *((2, z) for z in redshifts[8:0:-1])])
    expected = [(1, redshifts[5]), (1, redshifts[4]), (2, redshifts[8]), (2, redshifts[7])]
    assert np.array_equal(satellites.get_offsets(), expected)
    assert (np.diff(centrals.get_sizes()[:11]) < 0).all()
    assert ax.get_ylim()[0] < 0 < 1 < ax.get_ylim()[1]
    ax.clear()
    assert (
        len(
            hf.plots.merger_tree(mock_trees, ax=ax, min_particles=300).collections[0].get_segments()
        )
        == 2
    )


def test_mass_histories(mock_trees, ax):
    last = mock_trees.catalogs[-1]
    rows = [0, row_of(last, -1, PLUNGER)]
    for given in (
        rows,
        last[rows],
        [last[row] for row in rows],
        np.isin(np.arange(len(last)), rows),
    ):
        ax.clear()
        hf.plots.mass_history(mock_trees, given, column="vmax", ax=ax)
        for line, row in zip(ax.lines, rows, strict=True):
            branch = mock_trees.main_branch(row)
            assert np.array_equal(line.get_xydata().T, [branch["redshift"], branch["vmax"].d])
        (rings,) = ax.collections
        assert np.array_equal(rings.get_offsets(), ax.lines[1].get_xydata()[:5])
    assert (ax.get_ylabel(), ax.xaxis_inverted()) == (column_label("vmax", "km/s"), True)
    with pytest.raises(KeyError, match="nearest is 'vmax'"):
        hf.plots.mass_history(mock_trees, column="v_max", ax=ax)


@pytest.mark.parametrize(("label", "host"), [(PLUNGER, MAIN), (FLY_BY, SECOND)])
def test_an_orbit_is_whole_across_a_face(label, host, mock_trees, ax):
    row = row_of(mock_trees.catalogs[-1], -1, label)
    drawn = hf.plots.orbit(mock_trees, row, ax=ax).lines[0].get_xydata()
    for mock, point in zip(mock_series()[1:], drawn, strict=True):
        centers = vectors(mock.truth, "particle_position", "kpc")
        side = 1000 * mock.particles._box_size[0]
        offset = (centers[label] - centers[host] + side / 2) % side - side / 2
        assert np.allclose(point, offset[:2], atol=60)
    with pytest.raises(ValueError, match="never been a satellite"):
        hf.plots.orbit(mock_trees, 0, ax=ax)


def test_members_on_an_earlier_snapshot(mock_trees, tmp_path):
    first, last = mock_series()[0], mock_trees.catalogs[-1]
    ds = hf.load_snapshot(write_gadget(tmp_path / "first.hdf5", first))
    members = hf.add_halo_filter(ds, last, 1, trace=True)
    assert np.array_equal(np.sort(ds.all_data()[members, "particle_index"].d), last.member_ids(1))


def test_mean_mass_histories(mock_trees, ax):
    edges = [1e12, 1e14]
    for bins in (edges, (np.array(edges) * 0.7, "Msun/h")):
        ax.clear()
        (line,) = hf.plots.mean_mass_history(mock_trees, bins, ax=ax).lines
        masses = [mock_trees.main_branch(row)["particle_mass"].d for row in (0, 1)]
        assert np.allclose(line.get_ydata()[::-1], np.mean([x / x[0] for x in masses], axis=0))
    with pytest.raises(ValueError, match="in these bins"):
        hf.plots.mean_mass_history(mock_trees, [12, 13], ax=ax.figure.add_subplot())


def test_merger_rates(mock_trees, ax):
    hf.plots.merger_rate(mock_trees, (1 / 3, 0.01), min_particles=700, bins=1, ax=ax)
    ages = mock_trees.histories("time", 0)["time"].d
    counts = [(each["particle_number"] >= 700).sum() for each in mock_trees.catalogs[1:]]
    rates = [each.lines[0].get_ydata()[0] for each in ax.containers]
    assert rates == pytest.approx(np.array([1, 2]) / (np.diff(ages) @ counts), rel=1e-4)


def test_the_numbers_behind_the_subhalo_figures(mock_trees, ax):
    halos = mock_trees.catalogs[7]
    rows = [row_of(halos, 7, label) for label in (PLUNGER, MINOR)]
    hf.plots.subhalo_mass_function(halos, column=["mvir", "mass_at_infall"], host=0, ax=ax)
    for line, column in zip(ax.lines, ("mvir", "mass_at_infall"), strict=True):
        counts = hf.subhalo_mass_function(halos, column=column, host=0)
        assert (counts.rows.tolist(), counts.number.tolist()) == (rows, [1, 2])
        assert np.allclose(counts.ratio, halos[column][rows] / halos["mvir"][0])
        assert np.array_equal(line.get_xdata(), counts.ratio)
    stacked = hf.radial_distribution(halos)
    assert (stacked.host_count, stacked.number.tolist()) == (2, [0.5, 1])
    distances = halos["r200c"].d[0] * stacked.ratio
    assert (distances >= halos["pericenter"].d[stacked.rows] * (1 - 1e-9)).all()
