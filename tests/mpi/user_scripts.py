"""What users do under MPI, a function each. Run it with a folder and the functions' names."""

import pickle
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yt
from mpi4py import MPI
from yt_astro_analysis.halo_analysis import HaloCatalog

import yt_halofinders as hf
from tests.support.helpers import assert_same_catalog, remake, with_pipeline
from yt_halofinders.finders.halo_optics import ordering
from yt_halofinders.io.catalogs import format
from yt_halofinders.io.snapshots.snapshot import Snapshot
from yt_halofinders.parallel import gather_catalog, mpi
from yt_halofinders.parallel.domain import LocalDomain
from yt_halofinders.runtime.cpu_count import own_cores
from yt_halofinders.runtime.exchange import ExchangePlan

WORLD = MPI.COMM_WORLD
MOCK = hf.mocks.universe(20, (10, "Mpccm/h"), seed=1)


def alone(source, method):
    with mpi.in_jobs(mpi.current_communicator(), WORLD.size):
        return hf.find_halos(source, method)


def queries(folder, patch):
    expected = alone(MOCK.particles, "halo_optics")
    small = hf.find_halos(MOCK.particles, "halo_optics")
    if WORLD.rank == 1:  # a small catalog needs no other rank
        assert_same_catalog(pickle.loads(pickle.dumps(small)), expected, 1e-6)
    patch.setattr(gather_catalog, "MAX_GATHERED", 0)
    patch.setattr(format, "HALOS_PER_FILE", 7)
    large = hf.find_halos(MOCK.particles, "halo_optics")
    held = WORLD.allgather(len(large._table.members.ids.values))
    assert max(held) < sum(held) == expected["particle_number"].sum()
    assert_same_catalog(hf.load_catalog(large.save(folder)), expected, 1e-6)
    with pytest.raises(TypeError, match="Save it"):
        pickle.dumps(large)
    ids = MOCK.particles.ids
    assert np.array_equal(large.labels_for(ids), expected.labels_for(ids))
    assert np.array_equal(large.ordering, expected.ordering)
    assert small.options["threads"] == max(len(own_cores()) // WORLD.size, 1)


def selections(folder, patch):
    whole = alone(MOCK.particles, "halo_optics")
    expected = whole[1::2][1:]
    patch.setattr(gather_catalog, "MAX_GATHERED", 0)
    halos = hf.find_halos(MOCK.particles, "halo_optics")
    chosen = halos[1::2][1:]
    chosen["twice"], expected["twice"] = 2 * chosen["vmax"], 2 * expected["vmax"]
    saved = hf.load_catalog(chosen.save(folder / "selections"))
    assert_same_catalog(saved, expected, 1e-6)
    assert np.array_equal(saved.ordering, whole.ordering)
    assert len(hf.load_catalog(halos[:0].save(folder / "selections", "none"))) == 0
    subs = hf.find_halos(MOCK.particles, "subhalos", hosts=halos[1::2][1:])
    with mpi.in_jobs(mpi.current_communicator(), WORLD.size):
        assert_same_catalog(subs, hf.find_halos(MOCK.particles, "subhalos", hosts=expected), 1e-6)
    assert np.array_equal(chosen[0].member_ids, expected[0].member_ids)

    own = halos[WORLD.rank :: WORLD.size]
    chosen[f"rank_{WORLD.rank}"] = 1
    for call in (lambda: own.save(folder), lambda: own[0].member_ids, lambda: chosen.save(folder)):
        with pytest.raises(ValueError, match="same on every rank"):
            call()
    assert np.array_equal(saved[WORLD.rank :][0].member_ids, expected.member_ids(WORLD.rank))


def filters_of_a_saved_catalog(folder, patch):
    halos = hf.find_halos(MOCK.particles, "fast_fof")
    hc = HaloCatalog(halos_ds=yt.load(halos.save(folder)), output_dir=str(folder / "filtered"))
    hc.add_filter(
        "quantity_value", "particle_mass", "<", halos["particle_mass"].d[1] * 0.999, "Msun"
    )
    hc.load()  # each rank now knows only its own halos
    expected = np.flatnonzero(halos["particle_mass"] < halos["particle_mass"][1])
    assert np.array_equal(hf.match_catalogs(hc, halos).match, expected)
    direct = HaloCatalog(halos_ds=halos[2:], output_dir=str(folder / "direct"))
    direct.load(njobs=-1)
    assert WORLD.allreduce(len(direct.catalog)) == len(halos) - 2


def shares_are_balanced(folder, patch):
    read, held = [], []
    reading, holding = Snapshot._join, LocalDomain.load_matter

    def count_read(*arguments, **keywords):
        read.append(reading(*arguments, **keywords))
        return read[-1]

    def count_held(domain, density):
        held.append(domain.selected.own_count)
        holding(domain, density)

    patch.setattr(Snapshot, "_join", count_read)
    patch.setattr(LocalDomain, "load_matter", count_held)
    ds = yt.load(folder / "zoom.hdf5")
    hf.find_halos(ds, "fast_fof")
    assert ds._instantiated_index is None
    even = ds.parameters["NumPart_Total"].sum() / WORLD.size
    assert [len(each["position"]) for each, _ in read] == [pytest.approx(even, abs=1)]
    assert list(set(held)) == [pytest.approx(even, rel=0.02)]


def halo_catalogs(folder, patch):
    hc = with_pipeline(yt.load(folder / "snap_0.hdf5"), folder / "pipeline")
    hc.create()
    assert len(hc.halos_ds.all_data()["halos", "heavy"]) > 3
    for njobs in ("auto", 2):
        series = yt.load(folder / "snap_?.hdf5")
        hc = HaloCatalog(data_ds=series, finder_method="mitro", output_dir=f"{folder}/{njobs}")
        hc.create(njobs=njobs)
        assert hc.halos_ds.basename == "snap_2.0.h5"
    for ds in yt.load(folder / "snap_?.hdf5").piter():
        halos = hf.find_halos(ds, "mitro")
        halos.save(folder / "piter", ds.basename.removesuffix(".hdf5"))
        assert halos.options["threads"] == max(len(own_cores()) // WORLD.size, 1)


def errors_reach_every_rank(folder, patch):
    position = MOCK.particles.position.d
    position[-2] = np.nan
    with pytest.raises(ValueError, match=f"in row {len(position) - 2}"):
        hf.find_halos(remake(MOCK, position=(position, "Mpc")), "so")
    with pytest.raises(ValueError, match="not a range"):
        hf.find_halos(MOCK.particles, "cwt2d", kw_low=900)
    with patch.context() as inner:
        if WORLD.rank == 1:
            inner.setattr(ordering, "extract", lambda *_: np.empty(2**50))
        with pytest.raises(MemoryError, match="Unable to allocate"):
            hf.find_halos(MOCK.particles, "halo_optics")
    halos = hf.find_halos(MOCK.particles, "mitro")
    with pytest.raises(OSError, match="Cannot write"):
        halos.save("/dev/null/x")
    assert_same_catalog(halos, alone(MOCK.particles, "mitro"), 1e-6)


def in_yt(particles):
    fields = {f"particle_position_{x}": particles.position.d[:, at] for at, x in enumerate("xyz")}
    fields["particle_mass"] = particles.mass.d
    return yt.load_particles(fields, "Mpc", mass_unit="Msun", bbox=np.array([[0, 15.0]] * 3))


def different_calls_are_refused(folder, patch):
    whole, rank = MOCK.particles, WORLD.rank
    factors = np.ones(len(whole))
    factors[-7] += rank
    ds, same = in_yt(remake(MOCK, mass=whole.mass * factors)), in_yt(whole)
    calls = [
        (whole, {"overdensity": 100 + rank}),
        (whole, {"arm_length": (50 * factors, "kpc")}),
        (remake(MOCK, slice(rank, rank + 99)), {}),
        (remake(MOCK, np.random.default_rng(rank).permutation(99)), {}),
        (remake(MOCK, mass=whole.mass * factors), {}),
        (remake(MOCK, velocity=whole.velocity * factors[:, None]), {}),
        (remake(MOCK, other_matter=remake(MOCK, slice(1 + rank))), {}),
        (ds, {}),
        (ds.box([0] * 3, [9] * 3), {}),
        (same.sphere("c", 5, data_source=same.box([0] * 3, [9 + rank] * 3)), {}),
    ]
    for source, options in calls:
        with pytest.raises(ValueError, match="same source and options"):
            hf.find_halos(source, "mitro", **options)
    assert_same_catalog(hf.find_halos(same, "fast_fof"), alone(same, "fast_fof"), 1e-6)


def the_root_reads_a_box_that_has_no_index(folder, patch):
    ds = yt.load(folder / "snap_1.hdf5")
    box = ds.box(ds.domain_left_edge, 0.8 * ds.domain_right_edge)
    assert ds._instantiated_index is None
    assert len(hf.find_halos(box, "cwt2d", n_scales=3)) > 0


def medians(folder, patch):
    for count in (1, 2, 7, 1000):
        values = np.random.default_rng(count).normal(size=count) ** 15
        comm = mpi.current_communicator()
        assert comm.median(values[comm.share_of(count)]) == np.median(values)


def over_two_gigabytes(folder, patch):
    comm, count = mpi.current_communicator(), 2**31 // 2**16 + 5
    rows = np.zeros((count if comm.is_root else 0, 2**13))
    rows[:, -1] = np.arange(len(rows))
    arrived = ExchangePlan.to(np.ones(len(rows), int), comm).send(rows)
    assert np.array_equal(arrived[:, -1], np.arange(count * (comm.rank == 1)))
    del arrived
    # That went in pieces. A gather is one message, here with no pickled copies beside it.
    with patch.context() as inner:
        inner.setattr(pickle, "loads", lambda data: np.frombuffer(data, np.float64))
        ours = rows if comm.is_root else np.full(8, 7.0)
        first, second = comm._gather_bytes(ours.reshape(-1).view(np.uint8))
    assert np.array_equal(first[2**13 - 1 :: 2**13], np.arange(count))
    assert second.tolist() == [7.0] * 8


def one_fails_while_others_are_stuck(folder, patch):
    def fail_or_stall(*_):
        if WORLD.rank == 1:
            raise RuntimeError("the disk is on fire")
        time.sleep(1000)

    patch.setattr(mpi, "GRACE_SECONDS", 1)
    patch.setattr(ordering, "extract", fail_or_stall)
    hf.find_halos(MOCK.particles, "halo_optics")


def run_scripts(functions):
    yt.set_log_level("error")
    yt.enable_parallelism()
    for script in sys.argv[2:]:
        with pytest.MonkeyPatch.context() as patch:
            functions[script](Path(sys.argv[1]), patch)
        if WORLD.rank == 0:
            print("passed", script, f"{time.process_time():.1f} s", flush=True)


if __name__ == "__main__":
    run_scripts(globals())
