import pytest

from yt_halofinders import regions


@pytest.fixture
def limit(monkeypatch, tmp_path):
    """Options under which any snapshot is cut into five regions, whose arrays are paged out."""
    monkeypatch.setattr(regions, "_IN_REGION", 1e9)
    monkeypatch.setattr(regions, "_LEAST_IN_REGION", 0)
    monkeypatch.setattr(regions, "_FEWEST_PARTICLES", 1)
    monkeypatch.setattr(regions, "_MOST_REGIONS", 5)
    return {"memory_limit": "12 MB", "scratch_dir": tmp_path / "scratch"}
