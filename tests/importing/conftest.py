from functools import cache

import pytest

import yt_halofinders as hf
from tests.importing import plain_reads


@pytest.fixture(scope="session")
def snapshot(data):
    return cache(lambda name=plain_reads.SERIES: hf.load_snapshot(data / name))


@pytest.fixture(scope="session")
def imported(data, snapshot):
    """Load one of the cases, with its snapshot or without."""

    @cache
    def imported(case, has_source=True):
        path, name, read = plain_reads.CASES[case]
        table = "groups" if read is plain_reads.groups else None
        return hf.load_catalog(
            data / path, source=snapshot(name) if has_source else None, table=table
        )

    return imported
