"""Columns that users add, code units, and tables for other programs."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import yt
from astropy import units as u
from unyt import unyt_array

import yt_halofinders as hf
from tests.support.helpers import AREPO, ENZO, GIZMO, RAMSES, SWIFT, Z1, assert_same_catalog
from tests.support.snapshot_edits import edited
from yt_halofinders.cosmology.units import CODE_DIMENSIONS


def test_new_columns_keep_their_size_when_saved(ds, halos, tmp_path):
    numbers = np.arange(1.0, len(halos) + 1)
    units = "Msun/h", "kpccm/h", "code_mass", "code_length", "code_mass/Msun", "unitary", "K"
    units += "erg/s", "Zsun", "Msun/yr", "degree", "%", "code_velocity**2", "sqrt(kpc)", "G"
    given = {f"in_{at}": ds.arr(numbers, unit) for at, unit in enumerate(units)}
    given["early"] = hf.mocks.universe(12, (4, "Mpccm/h"), redshift=3).particles.position[0, 0]
    given["early"] = given["early"].to("kpccm") * numbers
    for name, values in given.items():
        halos[name] = values
    path = halos.save(tmp_path)
    saved, in_yt = hf.load_catalog(path), yt.load(path).all_data()
    assert_same_catalog(saved, halos)
    order = np.argsort(in_yt["halos", "particle_identifier"].d)
    for name, values in given.items():
        for column in (saved[name], in_yt["halos", name][order]):
            assert column.units.dimensions == values.units.dimensions
            size = column.d * column.units.base_value
            np.testing.assert_allclose(size, values.d * values.units.base_value, 1e-12)
        assert np.array_equal(saved[name].d, values.d)


def test_kinds_of_values(halos, tmp_path):
    count = len(halos)
    rows, wide = np.arange(count), np.arange(count) + 2**60
    halos["wide"] = wide.astype(np.uint64)
    halos["listed"] = [halo["wide"] for halo in halos]
    halos["halos", "astropy"] = rows * u.km / u.s
    halos["pair"] = rows.tolist(), "kpc"
    halos["flag"] = rows % 2 == 0
    halos["constant"] = 3
    halos["series"] = halos.to_pandas()["vmax"]
    halos["vector"] = [halo.position for halo in halos]
    halos["changed"] = rows
    halos["changed"] = halos["vmax"]
    halos["changed"] *= 2
    halos["rmax"] = halos["r200c"].to("Mpc")
    rows[:] = -1
    saved = hf.load_catalog(halos[1:].save(tmp_path))
    assert saved["wide"].d.tolist() == saved["listed"].d.tolist() == wide[1:].tolist()
    assert saved["astropy"][1] == 2 * saved["vmax"].units
    assert saved["pair"].to_value("pc") == pytest.approx(1000 * np.arange(1, count))
    assert type(saved["flag"]) is np.ndarray and saved["flag"][:2].tolist() == [False, True]
    assert saved["constant"].d.tolist() == [3] * (count - 1)
    assert np.array_equal(saved["series"].d, saved["vmax"].d)
    assert np.array_equal(saved["changed"], 2 * saved["vmax"])
    assert np.array_equal(saved["vector"], saved["particle_position"])
    assert "vector" in saved and "vector" not in saved.keys() and "vector_z" in saved.keys()  # noqa: SIM118
    np.testing.assert_allclose(saved["rmax"].d, saved["r200c"].d, 1e-12)


def test_a_new_column_is_in_one_catalog_only(halos):
    chosen, empty = halos[:2], halos[:0]
    chosen["ours"], halos["theirs"], empty["none"] = [1 * u.m, 2 * u.km], 0, []
    assert chosen["ours"].to_value("m") == pytest.approx([1, 2000])
    assert "ours" not in halos and "theirs" not in chosen and empty["none"].shape == (0,)


def test_bad_columns_change_nothing(halos):
    count, before = len(halos), halos._table
    good, speeds = np.zeros(count), list(halos["vmax"])
    cases = [(name, good, "cannot name") for name in ("", "a/b", "a b", "1a", "=a", "é", "a\n")]
    cases += [(name, good, "something else") for name in ("particles", "particle_index_start")]
    cases += [
        (name, halos[name], "cannot be assigned")
        for name in halos.keys()  # noqa: SIM118
        if name.endswith("identifier") or name in ("level", "particle_number", "is_central")
    ]
    cases += [
        ("original_identifier", good, "cannot be assigned"),
        ("particle_position", halos["particle_position"], "cannot be assigned"),
        ("angular_momentum", good, "three components"),
        ("vmax", halos["particle_velocity"], "one value"),
        ("vmax", good, "standard column"),
        ("is_nested_copy", good, "booleans"),
        (0, good, "whole column"),
        (good == 0, good, "whole column"),
        ("new", good[1:], "must have shape"),
        ("new", good[:1], "must have shape"),
        ("new", np.zeros((count, 2)), "must have shape"),
        ("new", [[1], [1, 2]], "differ in length"),
        ("new", ["a"] * count, "real numbers"),
        ("new", None, "real numbers"),
        ("new", good * 1j, "real numbers"),
        ("new", np.full(count, 2**63, np.uint64), "beyond"),
        ("new", np.ma.masked_equal(np.arange(count), 1), "masked"),
        ("new", [np.nan, *speeds[1:]], "Only some"),
        ("new", [*speeds[1:], np.nan], "Only some"),
        ("new", (good, "furlongs per"), "not known"),
        ("new", halos.to_pandas().sort_values("vmax")["vmax"], "sort_index"),
    ]
    for name, values, words in cases:
        with pytest.raises((TypeError, ValueError), match=words):
            halos[name] = values
    assert halos._table is before


@pytest.mark.slow
def test_any_name_of_a_field_of_yt_is_refused_or_read_back(halos, tmp_path):
    fields = yt.load(halos.save(tmp_path)).derived_field_list
    fields = [each for each in fields if each[0] == "halos"] + [("index", "x"), ("index", "radius")]
    values, taken = np.arange(len(halos)) + 0.5, []
    for name in sorted({name for _, name in fields if name not in halos}):
        try:
            halos[name] = values, "K"
            taken.append(name)
        except ValueError as error:
            assert "nother name" in str(error)
    data = yt.load(halos.save(tmp_path)).all_data()
    assert len(fields) > len(halos.keys()) + 20
    assert data["halos", "particle_position"].shape == (len(halos), 3)
    for name in taken:
        assert np.array_equal(np.sort(data["halos", name].to_value("K")), values), name


@pytest.mark.parametrize("name", [Z1, GIZMO, ENZO, AREPO, RAMSES, SWIFT])
def test_code_units_are_the_sources(data, name, tmp_path):
    ds = hf.load_snapshot(data / name)
    halos = hf.find_halos(ds, "fast_fof", properties="basic")
    path = halos[:5].save(tmp_path)
    columns = halos["particle_mass"], hf.load_catalog(path)["particle_mass"]
    for registry in (*(each.units.registry for each in columns), yt.load(path).unit_registry):
        for unit in ("code_length", "unitary", *CODE_DIMENSIONS):
            ours, theirs = unyt_array(1, unit, registry=registry).units, ds.quan(1, unit).units
            assert ours.dimensions == theirs.dimensions
            assert ours.base_value == pytest.approx(theirs.base_value, rel=1e-9, abs=0), unit
    sphere = halos[0].sphere(ds, "max_radius", 1.001)
    assert np.isin(halos[0].member_ids, sphere["all", "particle_index"].d).all()


def test_code_units_follow_the_file_where_yt_misreads_it(data, tmp_path, warned):
    with edited(data, AREPO, tmp_path) as (path, file):
        for group in ("Header", "Parameters"):
            file[group].attrs.update(UnitMass_in_g=1.989e42, UnitVelocity_in_cm_per_s=1e7)
    halos = hf.find_halos(yt.load(path), "fast_fof", properties="basic")
    assert any("masses are" in each and "velocities are" in each for each in warned)
    true = hf.load_snapshot(path)
    sizes = halos._table.record.code_units
    assert {"code_mass", "code_velocity", "code_density"} <= set(sizes)
    for unit, size in sizes.items():
        assert size == pytest.approx(true.quan(1, unit).units.base_value, rel=1e-6, abs=0)


def test_options_take_code_units(ds, halos):
    edges = halos["particle_mass"][[-1, 0]] * [0.9, 1.1]
    counted = hf.mass_function(halos, bins=(edges.to_value("code_mass"), "code_mass"))
    assert counted.counts.tolist() == [halos["is_central"].sum()]


def test_pandas_and_csv_hold_the_columns(halos, tmp_path, monkeypatch):
    halos["wide"], halos["missing"] = np.arange(len(halos)) + 2**60, np.nan
    frame = halos.to_pandas()
    assert list(frame) == halos.keys()
    assert frame.attrs["units"]["particle_position_x"] == "Mpc"
    for module in ("astropy", "astropy.table", "astropy.units", "pandas"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr("yt_halofinders.io.catalogs.export._ROWS_WRITTEN", 4)
    with Path(halos.export(tmp_path / "halos.CSV")).open() as stream:
        rows = list(csv.DictReader(stream))
    for name, column in dict(halos).items():
        read = {"b": "True".__eq__, "i": int, "f": float}[column.dtype.kind]
        np.testing.assert_array_equal([read(row[name]) for row in rows], np.asarray(column))
        np.testing.assert_array_equal(frame[name].to_numpy(), np.asarray(column), strict=True)
    for call, extra in (halos.to_pandas, "pandas"), (halos.to_table, "survey"):
        with pytest.raises(ImportError, match=rf"pip install .yt_halofinders\[{extra}\]"):
            call()
