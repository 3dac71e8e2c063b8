"""What every imported catalog must do, on each format's real files."""

import numpy as np
import pytest
import yt
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.importing import on_ranks
from tests.importing.plain_reads import CASES
from tests.support.mpi_runner import succeed
from yt_halofinders.cli import main

QUIET = {"threads": 1, "progress": False}


@pytest.fixture(scope="module", params=CASES)
def case(request, data):
    return request.param


@pytest.fixture(scope="module")
def halos(case, imported):
    return imported(case)


@pytest.fixture(scope="module")
def ds(case, snapshot):
    return snapshot(CASES[case][1])


@pytest.fixture(scope="module")
def plain(case, data):
    path, name, read = CASES[case]
    return read(data / path, data / name)


def every_member(halos, row):
    families = [each.label for each in halos._table.attached]
    lists = [halos.member_ids(row, family=each) for each in (None, *families)]
    assert all((np.diff(each) > 0).all() for each in lists)
    return np.sort(np.concatenate(lists))


def test_it_equals_a_plain_read(halos, plain):
    place = {int(name): at for at, name in enumerate(plain.identifiers)}
    rows = np.array([place[name] for name in halos["native_identifier"].d.tolist()])
    assert len(set(rows)) == len(place)
    assert (np.diff(halos["particle_mass"].d) <= 0).all()
    position = halos["particle_position"].to_value("Mpccm/h")
    assert np.allclose(position, plain.position[rows], rtol=1e-6, atol=1e-6)
    for name, values in plain.columns.items():
        assert np.array_equal(halos[name].d, values[rows], equal_nan=True), name
    if plain.members is None:
        with pytest.raises(ValueError, match="no members: load files that list them"):
            halos.member_ids(0)
    for row, at in enumerate(rows if plain.members else ()):
        assert np.array_equal(every_member(halos, row), np.sort(plain.members[at]))


def test_the_snapshot_changes_no_row(case, halos, imported):
    if case == "hbt":
        with pytest.raises(ValueError, match="does not state the Hubble constant.*source="):
            imported(case, False)
        return
    bare = imported(case, False)
    assert bare.columns == halos.columns
    assert np.isnan(bare["max_radius"]).all()
    for name in ("native_identifier", "parent_identifier", "particle_number"):
        assert np.array_equal(bare[name], halos[name])
    for name in ("particle_mass", "particle_position", "particle_velocity", "virial_radius"):
        assert np.allclose(bare[name].d, halos[name].d, rtol=2e-5)
    ours, theirs = (hf.mass_function(each).cumulative.d for each in (bare, halos))
    assert ours == pytest.approx(theirs, 1e-4)


def test_measuring(case, halos, ds, plain, imported, warned):
    given = halos if case in ("hbt", "gadget_4", "arepo", "zoom") else imported(case, False)
    measured = hf.measure(ds, given, ["r200c"], properties="all", **QUIET)
    assert np.array_equal(measured["native_identifier"], halos["native_identifier"])
    large = measured[measured["level"].d == 0][:5]
    assert 0.75 < np.median(large["m200m"] / large["particle_mass"]) < 1.5
    assert (large["dark_matter_mass_r200c"] > 0.7 * large["m200c"]).all()
    if given._table.members.ids is None:
        assert "vmax" not in measured
        assert any("keeps no members; load" in each for each in warned)
        return
    kinds = [x for x in ("dark_matter_mass", "gas_mass", "stellar_mass") if x in measured]
    total = sum(measured[each].d for each in kinds)
    assert np.allclose(total, halos["particle_mass"].d, rtol=1e-3)
    assert np.array_equal(np.isnan(measured["vmax"]), total == 0)
    apart = large["potential_minimum"] - large["particle_position"]
    assert (np.linalg.norm(apart.to_value("kpc"), axis=1) < 0.2 * large["virial_radius"].d).all()


def test_saving(case, halos, ds, tmp_path):
    path = halos[:50].save(tmp_path)
    again = hf.load_catalog(path, source=ds)
    assert again.columns == (*halos.columns, "original_identifier")
    for name in halos.columns:
        assert again[name].dtype == halos[name].dtype
        if not name.endswith(("identifier", "level")):
            assert np.array_equal(again[name], halos[name][:50], equal_nan=True), name
    assert (again.method, again.citations) == (halos.method, halos.citations)
    assert again.members_are_bound == halos.members_are_bound
    if halos._table.members.ids is not None:
        assert np.array_equal(every_member(again, 3), every_member(halos, 3))
    if case in ("arepo_groups", "rockstar_ascii"):
        everything = (dataset := yt.load(path)).all_data()
        name = "GroupVel_x" if case == "arepo_groups" else "Jx"
        assert np.allclose(everything["halos", name].in_mks().d, again[name].in_mks().d)
        assert len(hf.load_catalog(dataset)) == 50


def test_statistics_and_matching(halos, plain):
    counted = (halos["level"].d == 0) & (halos["particle_mass"].d > 0)
    assert hf.mass_function(halos).counts.sum() == counted.sum()
    assert np.isfinite(hf.power_spectrum(halos).power).any()
    real = np.flatnonzero(halos["particle_mass"].d > 0)
    assert np.array_equal(hf.match_catalogs(halos, halos, by="position").match[real], real)
    if plain.members is not None:
        assert (hf.match_catalogs(halos, halos).jaccard[halos["particle_number"].d > 0] == 1).all()
    assert len(halos.to_table()) == len(halos)
    assert halos.method in str(halos)


@pytest.mark.parametrize("name", ["rockstar", "hlist", "hbt", "arepo"])
def test_figures_and_fields(name, imported, data):
    halos = imported(name, name in ("hbt", "arepo"))
    ds = hf.load_snapshot(data / CASES[name][1])
    hf.plots.mass_function(halos, ax=Figure().subplots())
    hf.plots.cosmic_web(halos, ds, ax=Figure().subplots())
    assert halos[0].sphere(ds).radius.to_value("kpc") == pytest.approx(
        halos["virial_radius"].d[0], 1e-4
    )
    assert hf.density_profiles(ds, halos, 0).particle_number.sum() > 1000
    plot = yt.ParticleProjectionPlot(ds, "z", ("PartType1", "particle_mass")).set_buff_size(32)
    plot.annotate_halo_outlines(halos).render()
    (axes,) = (each.axes for each in plot.plots.values())
    assert len(axes.collections[0].get_paths()) >= (halos["particle_mass"] > 0).sum() - 5
    if name != "hlist":
        kind = hf.add_halo_filter(ds, halos, 0)
        assert len(ds.all_data()[kind, "particle_mass"]) == halos["particle_number"].d[0]


@pytest.mark.parametrize("name", ["arepo_groups", "rockstar", "ahf", "hbt"])
def test_as_hosts(name, imported, snapshot):
    hosts = imported(name, name in ("hbt", "arepo_groups"))
    found = hf.find_halos(
        snapshot(CASES[name][1]), "subhalos", hosts=hosts, properties="basic", **QUIET
    )
    host = int(found["host_identifier"][0])
    held = np.isin(hosts.labels_for(found.member_ids(0)), np.flatnonzero(hosts["level"].d > 0))
    assert (np.isin(found.member_ids(0), hosts.member_ids(host)) | held).all()
    assert found["particle_number"][0] > 0.7 * hosts["particle_number"][host]


def test_the_command_line(case, halos, data, capsys):
    path, name, _ = CASES[case]
    table = ["--table", "groups"] * case.endswith("groups")
    assert main(["info", str(data / path), "--source", str(data / name), *table]) == 0
    printed = capsys.readouterr().out
    assert f"{len(halos)} halos by {halos.method}" in printed
    assert "native_identifier" in printed


def test_another_snapshot_is_refused(case, data, snapshot, imported):
    for name in ("gadget4_series/snapshot_021.hdf5", "gadget4_dm/snapshot_001.hdf5"):
        with pytest.raises(ValueError, match="is not the snapshot of"):
            hf.load_catalog(data / CASES[case][0], source=snapshot(name))
        with pytest.raises(ValueError, match="is not the snapshot of"):
            hf.measure(snapshot(name), imported(case, case == "hbt"))


def test_under_mpi(data, tmp_path):
    succeed(2, "-m", "tests.importing.on_ranks", data, tmp_path)
    for name in on_ranks.NAMES:
        shared, alone = hf.load_catalog(tmp_path / name), on_ranks.measured(data, name)
        assert shared.columns == alone.columns
        for column in alone.columns:
            ours, theirs = (np.asarray(each[column], float) for each in (shared, alone))
            scale = np.abs(np.nan_to_num(theirs)).max()
            assert np.allclose(ours, theirs, 1e-5, 1e-6 * scale, equal_nan=True), (name, column)


def test_under_a_memory_limit(imported, snapshot):
    how = {"apertures": ["r200c"], "properties": "all", **QUIET}
    whole = hf.measure(snapshot(), imported("hbt"), **how)
    limited = hf.measure(snapshot(), imported("hbt"), memory_limit="1 GB", **how)
    assert np.allclose(limited["vmax"], whole["vmax"], equal_nan=True)
