from dataclasses import replace

import numpy as np
import pytest

import yt_halofinders as hf
from tests.support.helpers import AREPO


@pytest.fixture(scope="package")
def subs(mock):
    """Subhalos at z = 0.5, which tests must leave as they are."""
    hosts = hf.find_halos(mock.particles, "fast_fof", link=0.7, properties="basic")
    halos = hf.find_halos(mock.particles, "subhalos", hosts=hosts)
    assert (halos["parent_identifier"].d >= 0).any()
    return halos


@pytest.fixture(scope="package")
def galaxies(load):
    return hf.find_halos(load(AREPO), "subhalos")


def copy_of(halos, **record):
    """A catalog to which a test may add columns, with some facts changed."""
    return hf.Catalog(replace(halos._table, record=replace(halos._table.record, **record)))


def assert_same_where_known(written, ours, rtol=1e-6):
    """A NaN of ours must have been filled."""
    assert np.isfinite(written).all() and np.isfinite(ours).any()
    np.testing.assert_allclose(written[np.isfinite(ours)], ours[np.isfinite(ours)], rtol=rtol)


def text_columns(path):
    """A plain read of a list of Rockstar or of Consistent Trees."""
    lines = path.read_text().splitlines()
    names = [each.partition("(")[0] for each in lines[0][1:].split()]
    rows = [words for x in lines if not x.startswith("#") and len(words := x.split()) > 1]
    return dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))


def plain_hosts(position, radius, mass, period):
    apart = np.abs(position[:, None] - position)
    distance = np.linalg.norm(np.minimum(apart, period - apart), axis=2)
    pid, upid = np.full((2, len(mass)), -1)
    for row in range(len(mass)):
        hosts = np.flatnonzero((distance[row] <= radius) & (mass > mass[row]))
        if len(hosts):
            upid[row], pid[row] = hosts[np.argsort(-mass[hosts], kind="stable")[[0, -1]]]
    return pid, upid
