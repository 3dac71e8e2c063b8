"""The axis about which each halo's galaxy turns."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..io.snapshots.snapshot import Snapshot
from ..model.families import Family
from ..model.fields import VELOCITY
from ..model.halo_table import Column, HaloTable
from ..properties import engine
from ..properties.apertures import PlacedAperture
from ..properties.locate import obstacle
from ..properties.matter import ANGULAR_MOMENTUM, PREFIXES, of_family
from ..properties.member_lookup import CatalogMembers
from ..properties.plan import known_of
from ..runtime.context import RunContext

_FEWEST = 10  # stars or cells, whose spin has a meaning


def _candidates(
    table: HaloTable, measure: Callable[[Family], dict[str, Column]]
) -> Iterator[np.ndarray]:
    """Yield angular momenta, shape (g, 3), from the best to the last resort."""
    own, held = table.own_part().columns, (*table.record.families, *table.attached)
    for family in (Family.STARS, Family.GAS, None, Family.DARK_MATTER):
        stem = ANGULAR_MOMENTUM.name if family is None else of_family(family, ANGULAR_MOMENTUM).name
        endings = sorted(x[1] or "" for name in own if (x := re.fullmatch(f"{stem}_x(_.+)?", name)))
        if family in held and "" not in endings and (measured := measure(family)):
            columns, ending = list(measured.values()), ""
        elif endings:
            columns, ending = [own[f"{stem}_{axis}{endings[0]}"] for axis in "xyz"], endings[0]
        else:
            continue
        vectors = np.column_stack([each.values for each in columns])
        if (
            family in (Family.STARS, Family.GAS)
            and (name := f"{PREFIXES[family]}_number{ending}") in own
        ):
            vectors[own[name].values < _FEWEST] = np.nan
        yield vectors


def spins_of(
    table: HaloTable,
    snapshot: Snapshot,
    context: RunContext,
    rows: Any = slice(None),
    kept: dict[Family, dict[str, Column]] | None = None,
) -> np.ndarray:
    """Return unit vectors along the spin of the stars, or else of the gas, or of all members.

    They are for some `rows` of the table's `own_part`, and NaN where there is no spin. What no
    column gives is measured, and `kept` for later calls. Collective.
    """
    kept = {} if kept is None else kept

    def measure(family: Family) -> dict[str, Column]:
        if family not in kept:
            can = not obstacle(table, snapshot, family) and VELOCITY in known_of(snapshot, family)
            members = PlacedAperture("", None, CatalogMembers())
            wanted = [of_family(family, ANGULAR_MOMENTUM)] * can
            kept[family] = engine.measure(table, snapshot, {members: wanted}, context)
        return kept[family]

    spins = np.full((len(table.own_part()), 3), np.nan)[rows]
    for vectors in (each[rows] for each in _candidates(table, measure)):
        sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
        spins = np.where(np.isnan(spins), vectors / np.where(sizes > 0, sizes, np.nan), spins)
        if not context.comm.any(bool(np.isnan(spins).any())):
            break
    return spins
