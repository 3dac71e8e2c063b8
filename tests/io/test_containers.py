"""A selection holds the particles that yt's containers and filters describe, each once."""

import numpy as np
import pytest
import yt

import yt_halofinders as hf
from tests.support.helpers import (
    GIZMO_EARLIER,
    QUICK,
    RAMSES,
    box_of,
    member_sets,
    remake,
    vectors,
    write_gadget,
)
from tests.support.reference import offsets
from yt_halofinders.io.snapshots.containers import extent_of, footprint_of

BASIC = {"properties": "basic"}


def searched(source, **options):
    halos = hf.find_halos(source, "fast_fof", min_particles=1, **BASIC, **options)
    return set(halos._members().tolist())


def ids_of(container, ptype):
    return set(container[ptype, "particle_index"].d.astype(int).tolist())


def test_cuts_inside_other_containers(load):
    ds, ptype = load(RAMSES), "DM"
    middle = ds.domain_center.to_value("code_length")[0]
    cut = ds.all_data().cut_region([f"obj['index', 'x'].to_value('code_length') < {middle}"])
    sphere, small = (ds.sphere([0.48, 0.5, 0.5], radius) for radius in (0.2, 0.05))
    # The cut follows the faces of cells, so it holds what this half of the box does.
    position = ds.r[ptype, "particle_position"].to_value("code_length")
    half = set(ds.r[ptype, "particle_index"].d[position[:, 0] < middle].astype(int).tolist())
    assert searched(ds.box([0, 0, 0], [0.5, 1, 1]) & sphere) == half & searched(sphere)
    cut_sphere = searched(sphere.cut_region(cut.conditionals))
    assert 0.9 < len(cut_sphere) / len(half & searched(sphere)) <= 1  # less the cells on its rim
    cases = {
        "data_source": (ds.sphere([0.48, 0.5, 0.5], 0.2, data_source=cut), cut_sphere),
        "intersection": (ds.intersection([cut, sphere]), cut_sphere),
        "minus": (sphere - cut, searched(sphere) - half),
        "or, xor and not": (
            sphere & (~cut | (small ^ cut)),
            searched(sphere - small | small - cut),
        ),
    }
    for case, (container, expected) in cases.items():
        assert searched(container) == expected, case
    projected = [
        hf.find_halos(each, "fast_fof", axis="z", **BASIC).options["linking_length"]
        for each in (sphere & cut, sphere.cut_region(cut.conditionals))
    ]
    assert projected[0] == projected[1]


def test_particles_in_the_file_of_a_neighboring_domain(load):
    ds = load(RAMSES)
    ds.r["gas", "density"]  # once yt knows the cells of each file, it opens fewer
    position = ds.r["DM", "particle_position"].to_value("code_length")
    assert len(searched(ds.box([0, 0, 0], [0.5, 1, 1]))) == (position[:, 0] < 0.5).sum()
    is_near = np.linalg.norm(offsets(position, 0.02, 1), axis=1) <= 0.2
    assert len(searched(ds.sphere([0.02] * 3, 0.2))) == is_near.sum()


def test_a_cut_on_particles_is_refused(load):
    cut = load(GIZMO_EARLIER).all_data().cut_region(["obj['gas', 'density'].d > 0"])
    with pytest.raises(ValueError, match="add_particle_filter"):
        hf.find_halos(cut, "fast_fof")


def test_gas_outside_a_shape_and_across_the_edge(load):
    ds = load(GIZMO_EARLIER)
    side = float(ds.domain_width[0].d)
    position = ds.r["PartType0", "particle_position"].to_value("code_length")
    ids = ds.r["PartType0", "particle_index"].d.astype(int)
    apart = offsets(position, 0.05 * side, side)
    sphere = ds.sphere([0.05 * side] * 3, 0.3 * side)
    is_in = np.linalg.norm(apart, axis=1) <= 0.3 * side
    box = ds.box([-0.15 * side] * 3, [0.25 * side] * 3)
    is_in_box = np.abs(apart).max(axis=1) < 0.2 * side
    for container, expected in (
        (~sphere, ~is_in),
        (box, is_in_box),
        (sphere - box, is_in & ~is_in_box),
    ):
        assert searched(container, ptype="PartType0") == set(ids[expected].tolist())


@pytest.fixture(scope="module")
def ds(mock, tmp_path_factory):
    return yt.load(hf.mocks.write_snapshot(tmp_path_factory.mktemp("box") / "box.hdf5", mock))


def test_containers_that_hold_the_whole_box(ds):
    side, whole = float(ds.domain_width[0].d), hf.find_halos(ds, "fast_fof", axis="z", **BASIC)
    for container in (
        ds.box([0.3 * side] * 3, [1.3 * side] * 3),
        ds.box([-side] * 3, [2 * side] * 3),
        ds.all_data() & ds.all_data(),
        ds.sphere("c", side),
    ):
        halos = hf.find_halos(container, "fast_fof", axis="z", **BASIC)
        assert member_sets(halos) == member_sets(whole)
        assert halos.options["volume"][0] == pytest.approx(whole.options["volume"][0])
        assert all(halos.options["fills_box"])


def test_volumes_and_areas(ds):
    side = float(ds.domain_width[0].d)
    # A sphere of radius 0.6 loses six caps of height 0.1.
    volume = 4 / 3 * np.pi * 0.6**3 - 6 * np.pi * 0.1**2 * (0.6 - 0.1 / 3)
    sphere = ds.sphere([0.1 * side] * 3, 0.6 * side)
    assert extent_of(sphere, ds, None)[0] == pytest.approx(volume * side**3, rel=1e-4)
    area = np.pi * 0.6**2 - 4 * (0.36 * np.arccos(0.5 / 0.6) - 0.5 * np.sqrt(0.11))
    assert footprint_of(sphere, None, False) == pytest.approx(area * side**2, rel=1e-3)
    small = [ds.sphere([x * side, 0.5 * side, 0.5 * side], 0.1 * side) for x in (0.3, 0.6)]
    disks = np.pi * (0.1 * side) ** 2 * np.array([1, 2, 2])
    assert footprint_of(small[0] | small[1], None, False) == pytest.approx(disks, rel=0.02)
    assert footprint_of(~small[0], None, False) == pytest.approx(side**2)


def test_a_region_beyond_an_open_face(mock):
    position = mock.particles.position.d
    fields = {f"particle_position_{x}": position[:, at] for at, x in enumerate("xyz")}
    bbox = np.array([[0, position.max() + 1]] * 3)
    ds = yt.load_particles(
        fields | {"particle_mass": np.ones(len(position))}, bbox=bbox, periodicity=(False,) * 3
    )
    with pytest.raises(ValueError, match="not periodic"):
        hf.find_halos(ds.box([-1, 1, 1], [3, 3, 3]), "fast_fof")
    # With no IDs, members are rows of the part that was searched, which the catalog records.
    halos = hf.find_halos(ds.sphere("c", 5.0), "fast_fof", link=(0.1, "code_length"))
    plot = yt.ParticleProjectionPlot(ds, "z", ("io", "particle_mass"))
    plot.annotate_halo_outlines(halos).render()
    assert len(plot.plots["io", "particle_mass"].axes.collections[-1].get_paths()) == len(halos) > 0


def add_filter(name, divisor):
    def is_chosen(_, data):
        return data["all", "particle_index"].d % divisor == 0

    yt.add_particle_filter(name, is_chosen, ["particle_index"], "all")
    return name


def test_filters_that_overlap(ds):
    names = [add_filter("by_two", 2), add_filter("by_three", 3)]
    halos = hf.find_halos(ds, "mitro", ptype=names, missing_mass=True, **BASIC)
    count = len(ids_of(ds.all_data(), names[0]) | ids_of(ds.all_data(), names[1]))
    assert halos.selection["count"] == count
    total = len(ds.r["all", "particle_index"])
    assert halos.options["missing_mass_factor"] == pytest.approx(total / count, rel=1e-3)


@pytest.mark.slow
def test_each_selection_keeps_its_own_catalog(ds, tmp_path, warned):
    def catalogs():
        yield hf.find_halos(ds, "fast_fof", **BASIC)
        for center in (0.3, 0.6):
            sphere = ds.sphere(ds.domain_width * center, (0.2, "unitary"))
            yield hf.find_halos(sphere, "fast_fof", **BASIC)
        for divisor in (2, 3):  # one name for two filters
            fresh = yt.loaders.load(ds.filename, index_order=(divisor, 2))
            yield hf.find_halos(fresh, "fast_fof", ptype=add_filter("some", divisor), **BASIC)

    paths = [halos.save(tmp_path) for halos in catalogs()]
    assert len(set(paths)) == 5
    assert sum("another snapshot's or selection's" in each for each in warned) == 4
    assert [halos.save(tmp_path) for halos in catalogs()] == paths
    assert hf.find_halos(ds.all_data(), "fast_fof", link=0.1).save(tmp_path) == paths[0]
    region = hf.load_catalog(paths[1]).selection["region"]
    assert region["radius"] == pytest.approx(0.2 * float(ds.domain_width[0].d))


@pytest.mark.slow
def test_a_part_across_the_corner_gives_the_halos_of_one_in_the_middle(method, mock, tmp_path):
    box, found = box_of(mock), []
    largest = vectors(mock.truth, "particle_position", "Mpc")[0]
    for place in (0.0, 0.5):
        position = (mock.particles.position.d - largest + place * box) % box
        moved = mock._replace(particles=remake(mock, position=(position, "Mpc")))
        ds = yt.load(write_gadget(tmp_path / f"at_{place}.hdf5", moved))
        part = ds.box(ds.domain_width * (place - 0.25), ds.domain_width * (place + 0.25))
        found.append(hf.find_halos(part, method, **QUICK.get(method, {}), **BASIC))
    assert found[0].selection["checksum"] == found[1].selection["checksum"]
    assert found[0].options["volume"][0] == pytest.approx(box**3 / 8)
    # The wavelets' grids stay with the box, so their halos differ a little.
    least = 0.8 if method in QUICK else 1
    assert hf.match_catalogs(*found).jaccard[0] >= least
    assert method in QUICK or member_sets(found[0]) == member_sets(found[1])
