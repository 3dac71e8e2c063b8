"""A catalog as a pynbody `HaloCatalogue`. Importing this module needs pynbody."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from unyt import unyt_array
from yt.funcs import mylog

from ...cosmology.box import minimum_image
from ...model.families import Family
from ...model.halo_table import HaloTable
from ...model.members import find_rows
from ...runtime.optional_imports import import_extra
from ...runtime.ragged import offsets_of
from .quantities import numbers_of

pynbody = import_extra("pynbody", "pynbody", "to_pynbody")

_FAMILIES = {
    Family.DARK_MATTER: "dm",
    Family.GAS: "gas",
    Family.STARS: "star",
    Family.BLACK_HOLES: "bh",
}
_UNIT_NAMES = {"Msun": "Msol"} | {
    name: name for name in ("pc", "kpc", "Mpc", "m", "km", "kg", "s", "yr", "Myr", "Gyr", "K")
}
_WRONG = "Pass pynbody.load() of the whole snapshot in which these halos were found."


def _as_array(column: Any, simulation: Any) -> Any:
    """Give a column pynbody's units. One that it cannot spell goes in SI, or else bare."""
    if not isinstance(column, unyt_array) or column.units.expr == 1:
        return np.asarray(column)
    for attempt in (column, column.in_mks()):
        powers = {str(atom): x for atom, x in attempt.units.expr.as_powers_dict().items()}
        if powers.keys() <= _UNIT_NAMES.keys():
            unit = " ".join(f"{_UNIT_NAMES[name]}^{power}" for name, power in powers.items())
            array = pynbody.array.SimArray(attempt.d, unit)
            array.sim = simulation
            return array
    return column.d


def _has_ids(part: Any) -> bool:
    return "iord" in (*part.keys(), *part.loadable_keys())


def _places_by_id(simulation: Any, family: Family, ids: np.ndarray) -> np.ndarray:
    """Find particles. Families may share IDs, so the others are searched only after their own."""
    places = np.full(len(ids), -1)
    for theirs in sorted(simulation.families(), key=lambda x: x.name != _FAMILIES.get(family)):
        part, sought = simulation[theirs], np.flatnonzero(places < 0)
        if len(sought) and _has_ids(part):
            rows = find_rows(np.asarray(part["iord"]).astype(np.int64), None, ids[sought], None)
            places[sought[rows >= 0]] = part.get_index_list(simulation)[rows[rows >= 0]]
    if lacking := np.count_nonzero(places < 0):
        raise ValueError(f"This simulation lacks the IDs of {lacking} members. {_WRONG}")
    return places


def _places_by_row(simulation: Any, table: HaloTable, rows: np.ndarray) -> np.ndarray:
    """Find particles that have no IDs, and are known by their places among those searched."""
    selection = table.record.selection
    assert selection is not None
    names = [_FAMILIES.get(each) for each in selection.families]
    parts = [simulation[each] for each in simulation.families() if [each.name] == names]
    if selection.region or not parts or len(parts[0]) != selection.count:
        raise ValueError(
            "The members of these halos have no IDs, so pynbody can find them only if one whole "
            f"family was searched. {_WRONG}"
        )
    return np.asarray(parts[0].get_index_list(simulation)[rows])


def _member_places(table: HaloTable, simulation: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return each halo's members in turn as ascending indices of the simulation, and offsets."""
    selection = table.record.selection
    if selection is not None and not selection.has_ids:
        parts = [(table.members.sizes, _places_by_row(simulation, table, table.members.ids))]
    else:
        lists = {each: table.members_of(each) for each in (*table.record.families, *table.attached)}
        # Only we give IDs to grid cells, and pynbody's particles may have the same numbers.
        if Family.GAS in table.attached and not (len(simulation.gas) and _has_ids(simulation.gas)):
            mylog.warning("pynbody has no IDs for this simulation's gas, so its halos have no gas.")
            del lists[Family.GAS]
        parts = [
            (each.sizes, _places_by_id(simulation, family, each.ids))
            for family, each in lists.items()
            if each.ids is not None
        ]
    halos = np.concatenate([np.repeat(np.arange(len(table)), sizes) for sizes, _ in parts])
    places = np.concatenate([each for _, each in parts])
    ordered = np.sort(halos * len(simulation) + places) % len(simulation)
    return ordered, offsets_of(np.bincount(halos, minlength=len(table)))


def _check_redshift(table: HaloTable, simulation: Any) -> None:
    record, theirs = table.record, simulation.properties.get("a")
    if record.epoch.cosmology is None or theirs is None or "redshift" in record.overrides:
        return
    if not np.isclose(theirs * (1 + record.epoch.redshift), 1, rtol=1e-4):
        raise ValueError(
            f"This simulation is at z = {1 / theirs - 1:.4g}, and the halos at "
            f"z = {record.epoch.redshift:.4g}. {_WRONG}"
        )


def _check_places(
    table: HaloTable, simulation: Any, places: np.ndarray, offsets: np.ndarray
) -> None:
    """Refuse another run with the same IDs, in which a halo's members lie far apart."""
    rows, box = np.flatnonzero(np.diff(offsets) > 1), simulation.properties.get("boxsize")
    if not (len(rows) and table.record.box.periodic.all() and pynbody.units.is_unit(box)):
        return
    position = simulation["pos"]
    side = box.ratio(position.units, **simulation.conversion_context())
    first, last = (np.asarray(position[places[x]]) for x in (offsets[rows], offsets[rows + 1] - 1))
    # A distance between members stays as it is if the user has centered the snapshot.
    apart = np.linalg.norm(minimum_image((first - last) / side, 1.0), axis=1)
    if np.mean(apart > 2.1 * numbers_of(table, "max_radius", "unitary")[rows]) > 0.5:
        raise ValueError(f"In this simulation the members of most halos lie far apart. {_WRONG}")


class HalofindersCatalogue(pynbody.halo.HaloCatalogue):  # type: ignore[name-defined]
    """Halos that are numbered by their rows, with their columns as properties."""

    def __init__(self, simulation: Any, table: HaloTable, columns: Mapping[str, Any]) -> None:
        if not isinstance(simulation, pynbody.snapshot.SimSnap):
            raise TypeError(
                f"simulation must be what pynbody.load returns, not {type(simulation).__name__}."
            )
        _check_redshift(table, simulation)
        self._places, self._offsets = _member_places(table, simulation)
        _check_places(table, simulation, self._places, self._offsets)
        numbers = pynbody.halo.details.number_mapping.SimpleHaloNumberMapper(0, len(table))
        super().__init__(simulation, numbers)
        self._simulation = simulation  # pynbody itself keeps only a weak reference
        self._parents = table.columns["parent_identifier"].values
        # A halo's properties start as the simulation's, such as "a" and "time", which must stay.
        taken = {*simulation.properties, "z", "halo_number"}
        self._arrays = {x: _as_array(y, simulation) for x, y in columns.items() if x not in taken}
        self.load_all()

    def get_properties_all_halos(self, with_units: bool = True) -> dict[str, Any]:
        """Return every column."""
        return {x: y.copy() if with_units else np.array(y) for x, y in self._arrays.items()}

    def _get_all_particle_indices(self) -> tuple[np.ndarray, np.ndarray]:
        return self._places, np.column_stack([self._offsets[:-1], self._offsets[1:]])

    def _get_subhalo_catalogue(self, parent_halo_number: int) -> Any:
        return self[np.flatnonzero(self._parents == parent_halo_number)]
