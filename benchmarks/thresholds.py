"""Move each threshold of the subhalo finder, the tracker and the linker by 1.5 both ways."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
from harness import DATA_VARIABLE

import yt_halofinders as hf
from yt_halofinders.finders.subhalos import rules as subhalo_rules
from yt_halofinders.merger_trees import rules as linking_rules
from yt_halofinders.physics import unbinding
from yt_halofinders.properties import so_masses

sys.path.append(str(Path(__file__).parents[1]))  # the scores are those of the tests
from tests.support.subhalo_scores import scores_against_gadget, sizes_over_hbt, zoom_scores
from tests.support.tree_scores import tree_scores

FACTOR = 1.5
DATA = Path(os.environ.get(DATA_VARIABLE, ""))
SERIES, ZOOM = DATA / "gadget4_series", DATA / "zoom"
BASIC = {"properties": "basic", "progress": False}
Scores = dict[str, float]


@cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


@cache
def _opened(path: Path) -> object:
    return hf.load_snapshot(path)


@cache
def _disks() -> list[Path]:
    """Write cold and warm disks with arms and gas."""
    cases = [(1000, 15), (6000, 15), (6000, 35), (6000, 80), (20_000, 25)]
    return [
        hf.mocks.write_snapshot(
            Path(_scratch().name) / f"disk_{seed}.hdf5",
            hf.mocks.disk_galaxy(
                8000, stars, 2000, dispersion=(sigma, "km/s"), arms=0.6, seed=seed
            ),
        )
        for seed, (stars, sigma) in enumerate(cases)
    ]


def _track(paths: list[Path]) -> hf.Trees:
    output = tempfile.mkdtemp(dir=_scratch().name)
    return hf.track_halos([_opened(each) for each in paths], output=output, **BASIC)


def one_snapshot() -> Scores:
    """Score the search with no history, on the zoom, a uniform box and disks."""
    halos = hf.find_halos(_opened(ZOOM / "snapshot_035.hdf5"), "subhalos", **BASIC)
    zoom = zoom_scores(ZOOM, 35, halos)
    box = scores_against_gadget(
        SERIES, (14, 17, 20, 23), lambda ds: hf.find_halos(ds, "subhalos", progress=False)
    )
    disks = [
        hf.find_halos(_opened(x), "subhalos", softening=(0.3, "kpc"), **BASIC) for x in _disks()
    ]
    return {
        **{f"zoom, {name}": np.mean(zoom[name]) for name in ("outside", "inside", "real")},
        **{f"box, {name}": box[name] for name in ("satellites", "purity")},
        "false rows in disks": sum(len(each) - 1 for each in disks),
    }


def merger() -> Scores:
    """Score the zoom's major merger."""
    halos = _track([ZOOM / f"snapshot_{at:03}.hdf5" for at in range(14, 18)]).catalogs[-1]
    return {"merger, in no row": np.mean(zoom_scores(ZOOM, 17, halos)["in no row"])}


def _scores_of(trees: hf.Trees) -> Scores:
    found = tree_scores(SERIES, trees)
    names = "descendants", "branches", "satellites", "purity"
    return {f"trees, {name}": np.mean(found[name]) for name in names}


def tracking() -> Scores:
    """Score the tracked box against GADGET-4's trees and HBT-HERONS's masses."""
    trees = _track(sorted(SERIES.glob("snapshot_*.hdf5")))
    ratios = sizes_over_hbt(DATA / "other_finders/hbt_herons", trees.catalogs[-1])
    return _scores_of(trees) | {"members over HBT-HERONS's": np.median(ratios)}


@cache
def _tracked_catalogs() -> list[hf.Catalog]:
    return list(_track(sorted(SERIES.glob("snapshot_*.hdf5"))).catalogs)


def linking() -> Scores:
    """Score the links between the same catalogs."""
    return _scores_of(hf.build_trees(_tracked_catalogs()))


def spheres() -> Scores:
    """Count the rows of the 64^3 box whose spherical masses are of all matter."""
    halos = hf.find_halos(
        _opened(DATA / "gadget4_dm/snapshot_001.hdf5"), "subhalos", progress=False
    )
    is_whole, is_central = ~halos["spheres_count_members_only"], halos["is_central"]
    return {
        "centrals with all matter": is_whole[is_central].mean(),
        "satellites with all matter": is_whole[~is_central].mean(),
    }


@contextmanager
def _moved(module: ModuleType, holder: str, name: str, factor: float) -> Iterator[float]:
    rules = getattr(module, holder)
    value = getattr(rules, name) * factor
    value = round(value) if isinstance(getattr(rules, name), int) else value
    if name == "most_bound_weight":  # a share of the whole
        value = min(value, 1.0)
    setattr(module, holder, replace(rules, **{name: value}))
    try:
        yield value
    finally:
        setattr(module, holder, rules)


def _show(case: str, scores: Scores) -> None:
    print(f"{case:<34}", "; ".join(f"{k} {v:.3g}" for k, v in scores.items()), flush=True)


def _vary(
    module: ModuleType, holder: str, score: Callable[[], Scores], names: tuple[str, ...] = ()
) -> None:
    """Print the scores, and then those that each move changes."""
    usual = score()
    _show("as they are", usual)
    for name in names or [each.name for each in fields(getattr(module, holder))]:
        for factor in (1 / FACTOR, FACTOR):
            with _moved(module, holder, name, factor) as value:
                changed = {key: new for key, new in score().items() if new != usual[key]}
            _show(f"  {name} = {value:.3g}", changed)


def run() -> None:
    """Print what each move changes."""
    if not ZOOM.exists():
        print(f"The thresholds are scored on real runs. Set {DATA_VARIABLE}.")
        return
    _vary(subhalo_rules, "FINDING", one_snapshot)
    _vary(unbinding, "RULES", one_snapshot)
    _vary(subhalo_rules, "FINDING", merger, ("major_ratio", "max_unbound"))
    _vary(subhalo_rules, "TRACKING", tracking)
    _vary(linking_rules, "RULES", linking)
    _vary(so_masses, "RULES", spheres)
