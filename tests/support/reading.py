"""Open one snapshot with its direct reader and with yt's, and compare what they give."""

from unittest import mock

import numpy as np

from yt_halofinders.io.snapshots import from_yt
from yt_halofinders.io.sources import open_snapshot
from yt_halofinders.model.fields import FIELDS
from yt_halofinders.options.shared import reading_options
from yt_halofinders.runtime.context import RunContext


def opened(ds):
    return open_snapshot(ds, reading_options("read", {}), RunContext())


def without_direct_readers():
    return mock.patch.object(from_yt, "open_direct_reader", lambda *_: None)


def opened_by_yt(ds):
    with without_direct_readers():
        return opened(ds)


def assert_same_particles(direct, through_yt, rtol=1e-13, any_order=False):
    """Compare two sets, whose fields are in the same order. Return their length."""
    ours, theirs = (
        np.lexsort(each.position.T) if any_order else slice(None) for each in (direct, through_yt)
    )
    for name in ("position", "mass", "velocity", "family", "ids"):
        a, b = getattr(direct, name), getattr(through_yt, name)
        assert (a is None) == (b is None), name
        if a is not None and a.dtype.kind == "f":
            np.testing.assert_allclose(a[ours], b[theirs], rtol=rtol, atol=0, err_msg=name)
        elif a is not None:
            assert np.array_equal(a[ours], b[theirs]), name
    assert list(direct.fields) == list(through_yt.fields)
    for name, values in direct.fields.items():
        expected = through_yt.fields[name].d[theirs]
        np.testing.assert_allclose(values.d[ours], expected, rtol=100 * rtol, err_msg=str(name))
    return len(direct)


def assert_reads_as_yt(load, **how):
    """Compare every type's standard fields, read from two datasets. Return the count of rows."""
    ours, yts, total = opened(load()), opened_by_yt(load()), 0
    masses, expected = ours.mass_by_type, yts.mass_by_type
    np.testing.assert_allclose(masses.gas_in_cells, expected.gas_in_cells, rtol=1e-12)
    assert [x.count for x in masses.sums.values()] == [x.count for x in expected.sums.values()]
    assert list(ours.types) == list(yts.types)
    for name, ptype in ours.types.items():
        assert ours.known(ptype) == yts.known(yts.types[name])
        fields = [x for x in list(FIELDS)[4:] if x in ours.known(ptype)]
        both = (each.read([each.types[name]], fields) for each in (ours, yts))
        total += assert_same_particles(*both, **how)
    assert ours.ds._instantiated_index is None
    return total
