"""One row of a catalog."""

from typing import TYPE_CHECKING, Any

import numpy as np
from unyt import unyt_array
from yt.data_objects.static_output import Dataset
from yt.funcs import mylog

from ..cosmology.units import LENGTH, read_quantity
from ..io.sources import open_snapshot
from ..options import validators
from ..runtime.context import RunContext
from .columns import no_attribute, read_column
from .frames import spins_of
from .snapshots import check_dataset, options_of

if TYPE_CHECKING:
    from .catalog import Catalog


class Halo:
    """One halo, from ``halos[3]`` or a loop over a `Catalog`.

    ``halo[name]`` is ``halos[name][row]``, and ``dict(halo)`` holds every column.
    """

    def __init__(self, catalog: "Catalog", row: int) -> None:
        self._catalog, self._row = catalog, row

    def __getitem__(self, name: str | tuple[str, str]) -> Any:
        return read_column(self._catalog._table, name, self._row)

    def __contains__(self, name: object) -> bool:
        return name in self._catalog

    if not TYPE_CHECKING:  # or mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            raise no_attribute("halo", self._catalog._table, name)

    __iter__ = None  # or Python would ask for halo[0], halo[1] and so on

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Halo) and other._catalog is self._catalog and other._row == self._row
        )

    def __hash__(self) -> int:
        return hash((id(self._catalog), self._row))

    def keys(self) -> list[str]:
        """Return the names of the columns."""
        return self._catalog.keys()

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    @property
    def position(self) -> unyt_array:
        """The center, `particle_position`: proper Mpc, shape (3,)."""
        return self["particle_position"]

    @property
    def velocity(self) -> unyt_array:
        """The mean velocity, `particle_velocity`: km/s, shape (3,)."""
        return self["particle_velocity"]

    @property
    def member_ids(self) -> np.ndarray:
        """The IDs of the searched members, ascending: int64, shape (particle_number,)."""
        return self._catalog.member_ids(self._row)

    @property
    def parent(self) -> "Halo | None":
        """The halo one level above, or None."""
        row = int(self._catalog._parents[self._row])
        return None if row < 0 else Halo(self._catalog, row)

    @property
    def children(self) -> "list[Halo]":
        """The halos one level below, from the most massive down."""
        return [Halo(self._catalog, row) for row in self._catalog.children(self._row).tolist()]

    def _radius_in_mpc(self, radius: Any) -> float:
        registry = self._catalog._table.record.registry
        if not validators.is_field_name(radius):
            return validators.read_positive(radius, LENGTH, registry, "radius")
        name = f"The column {radius!r}"
        number, size = read_quantity(unyt_array(self[radius]), LENGTH, registry, name)
        if number.shape != () or not 0 < number < np.inf:
            raise ValueError(
                f"{name} is {number} for halo {self._row}, which is no radius. Name another, such "
                'as "max_radius", or give a length.'
            )
        return float(number) * size

    def _frame(self, ds: Dataset) -> dict[str, unyt_array]:
        """Return yt's field parameters for the halo's velocity and spin."""
        catalog, context = self._catalog, RunContext()
        table = catalog._table.with_whole_columns()
        if not np.isfinite(self.velocity.d).all():
            raise ValueError("This halo has no velocity, so it has no rest frame.")
        snapshot = open_snapshot(ds, options_of(table.record, "sphere", {}), context)
        # By way of stored numbers, since yt.load may give those other units than ours.
        stored = self.velocity.to_value("km/s") / snapshot.metadata.units.velocity
        frame = {"bulk_velocity": ds.arr(stored, "code_velocity").to("cm/s")}
        (spin,) = spins_of(table, snapshot, context, [self._row], catalog._spins)
        if np.isnan(spin).any():
            mylog.warning("Halo %d has no known spin, so the normal is left along z.", self._row)
            return frame
        return frame | {"normal": ds.arr(spin, "")}

    def sphere(
        self,
        ds: Dataset,
        radius: Any = "virial_radius",
        factor: float = 1,
        *,
        rest_frame: bool = False,
    ) -> Any:
        """Return a yt sphere about the halo's center.

        Parameters
        ----------
        ds : yt dataset
            The snapshot in which the halo was found.
        radius : str or length
            A column, or a length such as ``(30, "kpc")``.
        factor : float
            Multiplies the radius.
        rest_frame : bool
            Set yt's `bulk_velocity` to the halo's, so that fields such as `radial_velocity` are in
            its frame. Also set `normal` along the spin of its stars, or else of its gas, or else of
            all its members. Fewer than ten stars or cells are passed over.

        Returns
        -------
        YTSphere
            It holds all that lies there, and not only the members.
        """
        if self._catalog._is_of_a_survey:
            raise ValueError("A survey's catalog has no snapshot. Use halo.member_ids.")
        if not isinstance(ds, Dataset):
            raise TypeError(f"ds must be a yt dataset, not {type(ds).__name__}.")
        check_dataset(self._catalog._table, ds)
        size = self._radius_in_mpc(radius) * validators.number()("factor", factor)
        if ds.domain_left_edge is None:  # with no stated box, yt has none until it is indexed
            _ = ds.index
        center = ds.arr(self.position.to_value("Mpc"), "Mpc").to("code_length")
        sphere = ds.sphere(center, ds.quan(size, "Mpc").to("code_length"))
        if validators.boolean("rest_frame", rest_frame):
            for name, value in self._frame(ds).items():
                sphere.set_field_parameter(name, value)
        return sphere

    def __repr__(self) -> str:
        mass, count = float(self["particle_mass"].d), int(self["particle_number"].d)
        source = f"by {self._catalog.method} in {self._catalog.source_name}"
        return f"<Halo {self._row} {source}: {mass:.4g} Msun, {count} members>"
