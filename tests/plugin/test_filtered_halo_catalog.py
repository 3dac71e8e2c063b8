"""A HaloCatalog stands for the halos that passed its filters, wherever it is passed."""

import numpy as np
import pytest
import yt
from matplotlib.figure import Figure
from yt_astro_analysis.halo_analysis import HaloCatalog, add_filter

import yt_halofinders as hf

add_filter("odd", lambda halo: int(halo.quantities["particle_identifier"]) % 2 == 1)


@pytest.fixture(scope="module")
def ds(mock, tmp_path_factory):
    return yt.load(hf.mocks.write_snapshot(tmp_path_factory.mktemp("box") / "box.hdf5", mock))


@pytest.fixture(scope="module")
def halos(ds):
    return hf.find_halos(ds, "fast_fof")


def filtered(case, ds, halos, folder):
    if case.startswith("finder"):
        hc = HaloCatalog(data_ds=ds, finder_method="fast_fof", output_dir=str(folder))
    else:
        theirs = yt.load(halos.save(folder, "box" if case == "overwritten" else None))
        hc = HaloCatalog(data_ds=ds, halos_ds=theirs, output_dir=str(folder))
    hc.add_filter("odd")
    hc.load() if case.endswith("load") else hc.create()
    if case == "finder, replaced":
        HaloCatalog(data_ds=ds, finder_method="mitro", output_dir=str(folder)).create()
    return hc


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["finder, load", "finder, replaced", "saved, load", "saved, create", "overwritten"]
)
def test_only_the_halos_that_passed(case, ds, halos, tmp_path, warned):
    hc, sizes = filtered(case, ds, halos, tmp_path), halos["particle_number"].d[1::2]
    assert any("no members" in each for each in warned) == (case == "overwritten")
    assert hf.mass_function(hc).counts.sum() == len(sizes)
    assert len(hf.density_profiles(ds, hc).density) == len(sizes)
    matches = hf.match_catalogs(hc, halos)
    assert matches.match.tolist() == list(range(1, len(halos), 2))
    assert matches.reference.tolist() == [int(each["particle_identifier"]) for each in hc.catalog]
    name = "in_" + "".join(filter(str.isalpha, case))
    labels = ds.r[hf.add_halo_field(ds, hc, name)[0]].d.astype(int)
    assert np.array_equal(np.bincount(labels + 1)[1:], sizes)
    assert any("numbered from 0" in each for each in warned) != case.startswith("finder")
    assert f"{len(sizes)} halos" in hf.plots.overview(hc, ds, ax=Figure().subplots()).get_title()
    hc.add_filter("quantity_value", "particle_mass", ">", 1e13, "Msun")
    with pytest.raises(ValueError, match="have not been applied"):
        hf.mass_function(hc)


def test_a_part_of_a_saved_catalog(halos, tmp_path):
    theirs = yt.load(halos.save(tmp_path))
    sphere = theirs.sphere("c", (0.45, "unitary"))
    hc = HaloCatalog(halos_ds=theirs, data_source=sphere, output_dir=str(tmp_path / "part"))
    count = len(sphere["halos", "particle_mass"])
    assert 0 < count < len(halos)
    assert hf.mass_function(hc).counts.sum() == len(hf.match_catalogs(hc, halos).size) == count
    volume = 4 / 3 * np.pi * float(sphere.radius.to_value("Mpccm")) ** 3
    assert hf.mass_function(hc).cumulative.d[0] == pytest.approx(count / volume)
    hc.add_filter("quantity_value", "particle_mass", ">", 1e20, "Msun")
    hc.load()
    assert len(hf.match_catalogs(hc, halos).size) == 0
