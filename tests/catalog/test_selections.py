"""Masks, rows and slices give catalogs that work wherever a whole one does."""

from pathlib import Path

import numpy as np
import pytest
import yt
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.support.helpers import assert_same_catalog, member_sets

DATA = Path(__file__).parents[1] / "data"
RENUMBERED = ("particle_identifier", "parent_identifier", "central_identifier", "level")


def assert_is_selection(chosen, whole, rows):
    """Compare with a plain walk over the rows."""
    new = {old: at for at, old in enumerate(rows)}
    assert chosen["original_identifier"].d.tolist() == list(rows)
    assert chosen["particle_identifier"].d.tolist() == list(range(len(rows)))
    for name in set(whole.columns) - set(RENUMBERED):
        np.testing.assert_array_equal(np.asarray(chosen[name]), np.asarray(whole[name])[rows])
    parents = whole["parent_identifier"].d
    for at, row in enumerate(rows):
        kept = []
        while (row := parents[row]) >= 0:
            kept += [new[row]] if row in new else []
        assert chosen[at]["parent_identifier"] == [*kept, -1][0]
        assert chosen[at]["level"] == len(kept)
    if "central_identifier" in whole:
        centrals = [new.get(each, -1) for each in whole["central_identifier"].d[rows]]
        assert chosen["central_identifier"].d.tolist() == centrals
    members = member_sets(whole)
    assert member_sets(chosen) == [members[row] for row in rows]


@pytest.mark.parametrize("name", ["fast_fof", "halo_optics", "satellites"])
def test_selections_against_a_plain_walk(found, name, tmp_path):
    whole = found[name]
    assert name == "fast_fof" or whole["level"].max() > 0
    for seed, share in enumerate((0, 0.3, 0.7, 1)):
        mask = np.random.default_rng(seed).random(len(whole)) < share
        rows = np.flatnonzero(mask)
        assert_is_selection(whole[mask], whole, rows)
        assert_is_selection(whole[mask][1::2], whole, rows[1::2])
        saved = hf.load_catalog(whole[mask].save(tmp_path))
        assert_same_catalog(saved, whole[mask])
    assert "original_identifier" not in whole


@pytest.mark.parametrize("path", sorted(DATA.glob("format_*/**/*.0.h5")), ids=lambda x: x.name)
def test_selections_of_frozen_files(path, tmp_path):
    whole = hf.load_catalog(path)
    rows = np.arange(len(whole))[1::2]
    chosen = hf.load_catalog(whole[rows].save(tmp_path))
    assert_is_selection(chosen, whole, rows)
    for family, lists in whole._table.attached.items():
        assert np.array_equal(chosen._table.attached[family].sizes, lists.sizes[rows])
        for at, row in enumerate(rows if lists.ids is not None else ()):
            expected = whole.member_ids(row, family=family.label)
            assert np.array_equal(chosen.member_ids(at, family=family.label), expected)
    if whole._table.ordering is not None:
        assert np.array_equal(chosen.ordering, whole.ordering)


def test_every_way_to_name_rows(halos, warned):
    mask = np.isin(np.arange(len(halos)), [1, 3, 5])
    frame = halos.to_pandas()
    keys = [mask, mask.tolist(), np.where(mask), [1, 3, 5], range(1, 6, 2), slice(1, 6, 2)]
    keys += [halos["particle_identifier"][mask] * 1.0, np.array([1, 3, 5], "u1")]
    keys += [[halos[1], halos[3], halos[5]], frame["particle_identifier"].isin([1, 3, 5])]
    for key in keys:
        assert halos[key]["original_identifier"].d.tolist() == [1, 3, 5]
    assert len(halos[[]]) == 0
    assert halos[-1:]["original_identifier"] == len(halos) - 1
    assert not warned
    assert halos[[5, 1, 3]]["original_identifier"].d.tolist() == [1, 3, 5]
    assert "keeps the catalog's order" in warned[0]


def test_bad_choices(halos):
    count, shuffled = len(halos), halos.to_pandas().sort_values("vmax")
    for key, kind, words in [
        ([2, 1, 2], ValueError, "Row 2 is repeated"),
        (count, IndexError, "no halo"),
        ([0, count], IndexError, "no halo"),
        (-1, IndexError, "slices do"),
        ([0, -1], IndexError, "slices do"),
        (np.ones(count - 1, bool), TypeError, f"mask of length {count}"),
        (halos["particle_position"] > 0, TypeError, "mask of length"),
        (halos["is_central"] * 1.0, TypeError, "mask of length"),
        (halos["vmax"], TypeError, "mask of length"),
        (np.ma.masked_equal(np.arange(3), 1), ValueError, "masked"),
        (shuffled["is_central"], ValueError, "sort_index"),
        (True, TypeError, "whole number"),
        (1.5, TypeError, "whole number"),
        (None, TypeError, "Index a catalog"),
        ((0, 1), TypeError, "Index a catalog"),
        (("vmax", 0), TypeError, "Index a catalog"),
        (["vmax", "rmax"], TypeError, "to_pandas"),
        ([halos[1:][0]], ValueError, "another catalog"),
        ("vmx", KeyError, "vmax"),
    ]:
        with pytest.raises(kind, match=words):
            halos[key]


def test_a_selection_replaces_only_itself(halos, tmp_path, warned):
    whole, first = halos.save(tmp_path), halos[:3].save(tmp_path)
    assert Path(first).name == "snap_subhalos_selection.0.h5"
    assert halos[:5][:3].save(tmp_path) == hf.load_catalog(first).save(tmp_path) == first
    assert not warned
    others = halos[1:4].save(tmp_path), halos[:3].save(tmp_path, "snap_subhalos")
    assert len({whole, first, *others, halos.save(tmp_path, "snap_subhalos_selection")}) == 5
    assert len(warned) == 3
    assert_same_catalog(hf.load_catalog(whole), halos)
    assert_same_catalog(hf.load_catalog(first), halos[:3])


@pytest.mark.slow
def test_a_selection_in_yt(ds, found, tmp_path):
    chosen = found["fast_fof"][2:8:2]
    in_yt = yt.load(chosen.save(tmp_path))
    assert sorted(in_yt.r["halos", "original_identifier"].d) == [2, 4, 6]
    assert np.array_equal(in_yt.halo("halos", 1)["halos", "member_ids"], chosen[1].member_ids)
    name = hf.add_halo_filter(ds, chosen, chosen[1], "chosen")
    assert np.array_equal(np.sort(ds.r[name, "particle_index"].d), chosen[1].member_ids)
    (field,) = hf.add_halo_field(ds, chosen, name="chosen_halo")
    assert np.array_equal(np.bincount(ds.r[field].d.astype(int) + 1)[1:], chosen["particle_number"])


@pytest.mark.slow
def test_outlines_of_a_selection(ds, found):
    def outlines(halos, **limits):
        plot = yt.ParticleProjectionPlot(ds, "z", ("all", "particle_mass"))
        plot.annotate_halo_outlines(halos, **limits).render()
        (axes,) = (each.axes for each in plot.plots.values())
        (drawn,) = (each for each in axes.collections if isinstance(each, PolyCollection))
        return [path.vertices for path in drawn.get_paths()]

    whole = found["fast_fof"]
    limit = 0.99 * whole["particle_mass"][2]
    ours = outlines(whole[whole["particle_mass"] <= limit])
    assert len(ours) > 5
    np.testing.assert_allclose(ours, outlines(whole, max_mass=limit))


def test_statistics_of_a_selection(ds, found):
    whole = found["fast_fof"]
    rows = np.arange(1, len(whole), 2)
    assert np.array_equal(hf.match_catalogs(whole[rows], whole).match, rows)
    edges = hf.mass_function(whole).edges
    parts = [hf.mass_function(each, bins=edges) for each in (whole[::2], whole[rows], whole)]
    assert parts[1].counts.sum() == len(rows)
    assert np.allclose(parts[0].cumulative + parts[1].cumulative, parts[2].cumulative, 1e-12, 0)
    ours, theirs = hf.density_profiles(ds, whole[rows]), hf.density_profiles(ds, whole, rows)
    np.testing.assert_allclose(ours.density.d, theirs.density.d, 1e-12)


def test_figures_of_a_selection(found):
    ax = hf.plots.levels(found["fast_fof"][:4], ax=Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == [4]
    whole = found["halo_optics"]
    row = np.flatnonzero(whole["level"] > 0)[0]
    ours = hf.plots.reachability(whole[[row]], 0, ax=Figure().subplots())
    assert ours.get_xlim() == hf.plots.reachability(whole, row, ax=Figure().subplots()).get_xlim()


def test_a_selection_as_hosts(ds, found):
    hosts = found["fast_fof"]
    ours, theirs = (hf.find_halos(ds, "subhalos", hosts=each) for each in (hosts[1:6:2], hosts))
    theirs = theirs[np.isin(theirs["host_identifier"].d, [1, 3, 5])]
    assert member_sets(ours) == member_sets(theirs) != []
    assert np.array_equal(2 * ours["host_identifier"].d + 1, theirs["host_identifier"].d)


def test_a_selection_of_a_survey(ds):
    galaxies = hf.load_survey(hf.mocks.survey(3000).table)
    whole = hf.find_halos(galaxies, "mitro_survey")
    labels = galaxies.labels(whole)
    assert np.array_equal(galaxies.labels(whole[2:]), np.maximum(labels - 2, -1))
    assert len(whole[~whole["supercluster_candidate"]]) == len(whole) > 2
    assert whole[2:][0]["ra"] == whole["ra"][2]
    with pytest.raises(ValueError, match="no snapshot"):
        whole[0].sphere(ds)


def test_a_selection_without_members(mock, tmp_path):
    whole = hf.find_halos(mock.particles, "fast_fof", save_particles=False, properties="basic")
    chosen = hf.load_catalog(whole[1:3].save(tmp_path))
    assert np.array_equal(chosen["particle_number"], whole["particle_number"][1:3])
    with pytest.raises(ValueError, match="save_particles"):
        chosen[0].member_ids  # noqa: B018
