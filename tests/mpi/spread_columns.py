"""Scripts with gather_columns=False, a function each. They run as those of `user_scripts` do."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
from yt_astro_analysis.halo_analysis import HaloCatalog

import yt_halofinders as hf
from tests.mpi.cases import COARSE, IN_3D
from tests.mpi.user_scripts import MOCK, WORLD, in_yt, run_scripts
from tests.support.helpers import assert_same_catalog, with_pipeline, write_gadget
from yt_halofinders.io.catalogs import format
from yt_halofinders.io.catalogs.stored_table import StoredColumns
from yt_halofinders.model.distributed_table import DistributedTable
from yt_halofinders.model.halo_order import catalog_rows
from yt_halofinders.model.halo_table import Column
from yt_halofinders.parallel.domain import LocalDomain
from yt_halofinders.parallel.mpi import current_communicator
from yt_halofinders.physics.overlaps import are_distinct
from yt_halofinders.runtime.communicator import SERIAL
from yt_halofinders.runtime.context import RunContext
from yt_halofinders.runtime.distributed_array import DistributedArray
from yt_halofinders.runtime.distributed_sort import DistributedSort
from yt_halofinders.runtime.row_share import RowShare


def both_ways(source, method, **options):
    return [hf.find_halos(source, method, gather_columns=each, **options) for each in (True, False)]


def contents(first):
    """Return all that a catalog's files hold, but for the save's stamp and that one option."""
    found = {}
    for path in sorted(Path(first).parent.glob("*.h5")):
        with h5py.File(path) as file:
            names = []
            file.visit(names.append)
            for name in names:
                if isinstance(item := file[name], h5py.Dataset):
                    found[path.name, name] = item.dtype, item[()].tobytes(), dict(item.attrs)
    header = format.read_header(Path(first))
    return found, header | {"stamp": None, "options": header["options"] | {"gather_columns": None}}


def forbid_gathering(patch):
    collect = RowShare.collect

    def for_the_root_only(share, arrays, start, end, is_for_all):
        assert not is_for_all
        assert end - start <= format.HALOS_PER_FILE
        return collect(share, arrays, start, end, is_for_all)

    patch.setattr(RowShare, "collect", for_the_root_only)


def with_stars(folder):
    path, types = folder / "stars.hdf5", {1: (slice(None), 0.9), 4: (slice(None, None, 5), 0.5)}
    current_communicator().broadcast_from_root(lambda: write_gadget(path, MOCK, types))
    return yt.load(path)


def the_files_are_the_same(folder, patch):
    patch.setattr(format, "HALOS_PER_FILE", 12)
    galaxies, ds = hf.load_survey(hf.mocks.survey(4000, 200).table), with_stars(folder)
    runs = [(MOCK.particles, method, {**COARSE.get(method, {})}) for method in IN_3D]
    runs += [(MOCK.particles, "cwt2d", {"n_scales": 3}), (galaxies, "mitro_survey", {})]
    runs += [(ds, "subhalos", {}), (ds, "mitro", {"ptype": ["PartType1", "PartType4"]})]
    for number, (source, method, options) in enumerate(runs):
        options["min_particles"] = 8
        whole = hf.find_halos(source, method, **options)
        with patch.context() as inner:
            forbid_gathering(inner)
            spread = hf.find_halos(source, method, gather_columns=False, **options)
            path = spread.save(folder / "spread", str(number))
        assert len(whole) > 3, method
        assert WORLD.allreduce(len(spread._table.columns.own["level"].values)) == len(whole)
        assert contents(path) == contents(whole.save(folder / "whole", str(number)))


def check_other_formats(whole, spread, folder):
    assert np.array_equal(
        *(hf.assign_hosts(each, "max_radius")["upid"] for each in (whole, spread))
    )
    lists, tables = (
        [each.export(folder / f"out{at}", layout) for at, each in enumerate((whole, spread))]
        for layout in ("rockstar", "subfind")
    )
    assert Path(lists[0]).read_text() == Path(lists[1]).read_text()
    with h5py.File(tables[0]) as one, h5py.File(tables[1]) as other:
        assert all(np.array_equal(one[x], other[x]) for x in ("IDs/ID", "Subhalo/SubhaloMassType"))
    with pytest.raises(FileExistsError):
        spread.export(folder / "out0", "subfind")


def a_catalog_works_as_a_table(folder, patch):
    for source, method in ((MOCK.particles, "halo_optics"), (with_stars(folder), "subhalos")):
        whole, spread = both_ways(source, method, min_particles=10)
        if WORLD.rank == 1:  # these need no other rank
            for show in (str, len, hf.Catalog._repr_html_, hf.Catalog.keys):
                assert show(spread) == show(whole)
            assert "particle_position" in spread
        assert spread.to_pandas().equals(whole.to_pandas())
        assert np.array_equal(spread["particle_position"], whole["particle_position"])
        assert np.array_equal(spread.roots(), whole.roots())
        assert [repr(halo.parent) for halo in spread] == [repr(halo.parent) for halo in whole]
        assert np.array_equal(spread[9].velocity, whole[9].velocity)
        for halos in (whole, spread):
            halos["twice"], halos["is_odd"] = 2 * halos["vmax"], np.arange(len(halos)) % 2 == 1
        for number, choose in enumerate(
            [lambda x: x, lambda x: x[x["is_odd"]][1:], lambda x: x[1:], lambda x: x[:0]]
        ):
            ours, theirs = choose(spread), choose(whole)
            assert str(ours) == str(theirs)
            saved = ours.save(folder / "a", f"{method}{number}")
            assert contents(saved) == contents(theirs.save(folder / "b", f"{method}{number}"))
        paths = [
            halos.export(folder / f"{method}{at}.csv") for at, halos in enumerate((whole, spread))
        ]
        assert len({Path(path).read_text() for path in paths}) == 1
        with pytest.raises(FileExistsError):
            spread.export(paths[0])
        if method == "subhalos":
            check_other_formats(whole, spread, folder)
        with pytest.raises(TypeError, match="Save it"):
            pickle.dumps(spread)
        ours, theirs = (x[2:5].member_ids(1, family="stars") for x in (spread, whole))
        assert np.array_equal(ours, theirs)
        assert np.array_equal(spread[1].member_ids, whole[1].member_ids)
        if WORLD.rank == 1:  # that query has gathered everything
            assert_same_catalog(spread, whole)


def ranks_that_differ_are_refused(folder, patch):
    halos, rank = hf.find_halos(MOCK.particles, "mitro", gather_columns=False), WORLD.rank
    parts = halos[:2], halos[2:4]
    calls = [
        lambda: halos["vmax" if rank else "level"],
        lambda: halos[rank]["vmax"],
        lambda: halos[rank:],
        lambda: parts[rank > 0]["vmax"],
        lambda: halos.save(folder) if rank else halos["vmax"],
        lambda: halos.member_ids(0) if rank else halos["vmax"],
        lambda: halos["vmax"] if rank else halos.export(folder / "alone.csv"),
        lambda: hf.find_halos(MOCK.particles, "so") if rank else halos["vmax"],
    ]
    for call in calls:
        with pytest.raises(ValueError, match="(?i)every rank"):
            call()
    assert len(halos["vmax"]) == len(halos)


def halo_catalogs_take_it(folder, patch):
    ds = with_stars(folder)
    for name, options in (("gathered", {}), ("kept", {"gather_columns": False})):
        hc = with_pipeline(ds, folder / name)
        hc.finder_method.kwargs |= options
        hc.create()
        HaloCatalog(
            data_ds=ds, finder_method="so", finder_kwargs=options, output_dir=f"{folder}/{name}0"
        ).create()
    for ending in ("", "0"):
        assert_same_catalog(
            *(hf.load_catalog(folder / f"{x}{ending}") for x in ("gathered", "kept"))
        )


def measuring(folder, patch):
    ds, mass = with_stars(folder), ("all", "particle_mass")
    wanted = {"apertures": ["r200c", (300, "kpc")], "fields": {"total": (mass, "sum")}}
    nameless = in_yt(MOCK.particles)  # only the root can number its particles
    runs = [(ds, "subhalos", {}), (ds, "halo_optics", {}), (nameless, "fast_fof", {})]
    runs += [(MOCK.particles, "so", {}), (MOCK.particles, "fast_fof", {"axis": "y"})]
    for source, method, options in runs:
        request = wanted | ({"apertures": "max_radius"} if options or source is nameless else {})
        whole = hf.find_halos(source, method, **options)
        expected = hf.measure(source, whole, **request)
        with patch.context() as inner:
            forbid_gathering(inner)
            inner.setattr(DistributedArray, "whole", None)
            spread = hf.find_halos(source, method, gather_columns=False, **options, **request)
        again = hf.measure(source, spread, **request)
        for halos in (again, hf.measure(source, whole, gather_columns=False, **request)):
            assert isinstance(halos._table, DistributedTable)
            assert "total" in halos
            assert_same_catalog(halos, expected, 1e-9)
    expected = hf.find_halos(ds, "mitro", baryons=True, apertures="r200c")
    profiles = hf.radial_profiles(ds, expected, mass, bins=3)
    for basic in both_ways(ds, "mitro", baryons=True, properties="basic"):
        full = hf.measure(ds, basic, "r200c", properties="all")
        assert type(full._table) is type(basic._table)
        for name in ("vmax", "m200c", "stellar_mass_r200c"):
            np.testing.assert_allclose(full[name].d, expected[name].d, 1e-6)
        assert np.array_equal(hf.radial_profiles(ds, full, mass, bins=3).count, profiles.count)
        assert hf.density_profiles(ds, full, 0).particle_number.any()
    if WORLD.rank == 1:  # the check of its snapshot needs no other rank
        hf.density_profiles(ds, expected, 0)
    moved = hf.load_snapshot(copied(ds.filename, folder / "moved.hdf5"))
    spread = hf.find_halos(ds, "mitro", gather_columns=False)
    gathered = hf.measure(moved, spread, "r200c", gather_columns=True)
    assert not isinstance(gathered._table, DistributedTable)
    assert_same_catalog(gathered, hf.measure(ds, spread, "r200c"))


def one_galaxy(folder, patch):
    """All ranks but one have no halo."""
    disk, comm = hf.mocks.disk_galaxy(2000, 1000, 500), current_communicator()
    path = comm.broadcast_from_root(lambda: hf.mocks.write_snapshot(folder / "disk.hdf5", disk))
    table = {"age": ([1, 10], "Gyr"), "metallicity": [0.01], "V": [[5.0], [5.0]]}
    options = {"include": "all", "bands": "V", "stellar_population": table}
    options["apertures"] = {"own": hf.Aperture("half_light_radius_V", members=True)}
    for halos in both_ways(ds := hf.load_snapshot(path), "subhalos"):
        measured = hf.measure(ds, halos, **options)
        mass = measured["stellar_mass"].d
        assert measured["magnitude_V"].d == pytest.approx(5 - 2.5 * np.log10(mass))
        assert measured["stellar_mass_own"].d == pytest.approx(mass / 2, rel=0.01)
        assert measured.options["stars_outside_table"] == measured["stellar_number"].sum()
        histories = hf.star_formation_histories(ds, halos, 1)
        assert (histories.rate * histories.edges[1]).to_value("Msun")[0] == pytest.approx(mass)
        how = {"bins": [0, 5], "members": True}
        turning = hf.radial_profiles(ds, halos, ("stars", "rotation_velocity"), **how).value.d[0]
        assert turning == pytest.approx(measured["stellar_rotation_velocity"].d, rel=0.01)
        ((_, stars),) = hf.iter_particles(ds, halos, "stars")
        assert stars["mass"].sum().d == pytest.approx(mass[0])


def copied(path, target):
    return current_communicator().broadcast_from_root(lambda: shutil.copy(path, target))


def tracking(folder, patch):
    series = [
        hf.mocks.universe(16, (8, "Mpccm/h"), redshift=z, seed=1).particles for z in (0.02, 0.01, 0)
    ]
    whole = hf.track_halos(series, output=folder / "whole_series", min_particles=10)
    options = {"output": folder / "spread_series", "min_particles": 10}
    hf.track_halos(series[:2], **options)  # resumed with the other value
    spread = hf.track_halos(series, gather_columns=False, **options)
    saved = hf.load_trees(spread.save(folder / "trees"))
    if WORLD.rank == 1:
        assert len(whole.main_branch(0)["vmax"]) == 3
        assert np.array_equal(spread.main_branch(0)["vmax"], whole.main_branch(0)["vmax"])
        for expected, *others in zip(whole.catalogs, spread.catalogs, saved.catalogs, strict=True):
            assert isinstance(others[0]._table.columns, StoredColumns)
            for halos in others:
                assert_same_catalog(halos, expected)


def sorting(folder, patch):
    comm, rng = current_communicator(), np.random.default_rng(0)
    for count in (0, 1, 2, 5000):
        keys, ours = rng.integers(0, 4, (2, count)), comm.share_of(count)
        sort = DistributedSort(list(keys[:, ours]), comm)
        assert np.array_equal(sort.places(), np.argsort(np.lexsort(keys))[ours])
        assert len(sort.sorted(keys[0, ours])) < 1.1 * count / comm.size + 3
        mass = 1 + keys[0] + 1e-14 * rng.random(count)  # equal, but for rounding
        columns = {"particle_mass": mass, "level": keys[1], "max_radius": rng.random(count)}
        rows = catalog_rows({name: Column(x[ours]) for name, x in columns.items()}, [], comm)
        order = np.lexsort([columns["max_radius"], keys[1], -keys[0]])
        assert np.array_equal(rows, np.argsort(order)[ours])


def chains_of_overlapping_spheres(folder, patch):
    """Each sphere conflicts with several, so verdicts pass back and forth between the ranks."""
    comm, rng, held = current_communicator(), np.random.default_rng(0), []

    def judge(domain, density):
        patch.undo()
        particles = domain.own()
        side, ours = particles.box.size.max(), comm.share_of(900)
        spheres = side * rng.random((900, 3)), side * rng.uniform(0, 0.2, 900), rng.random(900)
        held.append(are_distinct(particles, *(x[ours] for x in spheres), [], domain.context))
        alone = replace(particles, source=None)
        held.append(are_distinct(alone, *spheres, [], RunContext(1, comm=SERIAL))[ours])
        domain.load_matter(density)

    patch.setattr(LocalDomain, "load_matter", judge)
    hf.find_halos(MOCK.particles, "fast_fof")
    assert np.array_equal(*held)
    assert 0.1 < held[0].mean() < 0.5


def the_root_alone_reads(folder, patch):
    halos = hf.find_halos(MOCK.particles, "mitro", gather_columns=False)
    if yt.is_root():
        halos["vmax"]


if __name__ == "__main__":
    run_scripts(globals())
