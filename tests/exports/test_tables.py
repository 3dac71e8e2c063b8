"""Tables in comoving units, and the descriptions of their columns."""

import numpy as np
import pytest
from astropy.table import Table

import yt_halofinders as hf
from tests.exports.conftest import copy_of
from yt_halofinders.cosmology.epoch import Epoch

A = 1 / 1.5


@pytest.fixture
def halos(subs):
    return copy_of(subs)


def test_comoving_numbers(halos):
    h = halos._table.record.epoch.little_h
    factors = {"mvir": h, "rvir": h / A, "particle_position_x": h / A, "vmax": 1, "b_to_a": 1}
    factors |= {"angular_momentum_x": h**2 / A, "kinetic_energy": h}
    own = {
        "Msun/h": 1,
        "Mpccm/h": 1,
        "Msun/yr": 1,
        "Msun/kpc**3": A**3 / h**2,
        "1e10*Msun": 1e10 * h,
    }
    for at, (unit, factor) in enumerate((own | {"kg": h / 1.98841586e30}).items()):
        halos[f"own{at}"], factors[f"own{at}"] = (2.0, unit), factor
    frame = halos.to_pandas(units="comoving_h")
    for name, factor in factors.items():
        np.testing.assert_allclose(frame[name], halos[name].d * factor, rtol=1e-8, err_msg=name)
        again = (frame[name].to_numpy(), frame.attrs["units"][name])
        halos["again"] = again
        np.testing.assert_allclose(halos["again"].to_value(halos[name].units), halos[name].d)
    assert frame["most_bound_id"].dtype == np.int64 and frame["is_central"].dtype == bool
    assert "Bryan & Norman" in frame.attrs["descriptions"]["mvir"]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits", "vot"])
def test_files_hold_numbers_and_descriptions(halos, tmp_path, ending):
    path = halos.export(tmp_path / f"halos.{ending}", units="comoving_h")
    table = Table.read(path, **({"unit_parse_strict": "silent"} if ending == "fits" else {}))
    np.testing.assert_allclose(table["rvir"].value, halos["rvir"].to_value("kpccm/h"))
    if ending != "csv":
        assert table["rvir"].description == "The radius of the sphere of mvir; in kpccm/h"
        assert "most massive" in table["is_central"].description
    if ending in ("ecsv", "vot"):  # to astropy, whose units are proper
        np.testing.assert_allclose(table["rvir"].quantity.to_value("kpc"), halos["rvir"].d)


def test_measured_columns_are_described(halos, mock):
    options = {"apertures": {"core": (50, "kpc")}, "include": "all", "overdensities": ["2500c"]}
    frame = hf.assign_hosts(hf.measure(mock.particles, halos, **options)).to_pandas()
    texts = frame.attrs["descriptions"]
    assert list(texts) == list(frame.columns)
    assert texts["dark_matter_mass_core"] == "Of the dark matter in the aperture core: sum(m)"


def test_mistakes(halos, tmp_path):
    with pytest.raises(ValueError, match="comoving_h"):
        halos.to_table(units="cgs")
    with pytest.raises(ValueError, match="needs a cosmology"):
        copy_of(halos, epoch=Epoch()).export(tmp_path / "halos.csv", units="comoving_h")
    with pytest.raises(ValueError, match="format="):
        halos.export(tmp_path / "halos.csv", number=3)
    assert not list(tmp_path.iterdir())
