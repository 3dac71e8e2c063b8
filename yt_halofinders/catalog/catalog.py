"""The public catalog: a table of halos with their members."""

import copy
import os
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from unyt import unyt_array
from yt.funcs import mylog
from yt.utilities.cosmology import Cosmology

from .._kernels.core.threads import Threads
from .._kernels.groups.member_lists import take_groups
from ..io.catalogs.atomic_write import choose_path, prepare_folder
from ..io.catalogs.export import as_astropy, as_pandas
from ..io.catalogs.native import Native
from ..io.exports.for_halotools import halotools_catalog
from ..options import validators
from .citations import citations_of
from .columns import column_name, no_attribute, parts_of, read_column
from .descriptions import descriptions_of
from .display import as_html, as_text
from .exporting import all_columns, export_catalog, halotools_arguments_of
from .from_arrays import table_from_arrays
from .halo import Halo
from .members import MemberQueries
from .new_columns import with_column
from .selection import many_rows, one_row, select


class Catalog(MemberQueries):
    """Halos, from the most massive down. `find_halos` and `load_catalog` make these.

    ``halos[name]`` is a column, as a unyt array of shape (len(halos),), and ``name in halos``
    tells whether it exists. Lengths are proper, and convert to units such as ``"Mpccm/h"``.
    A column of flags is a plain boolean array. yt's ``("halos", name)`` names a column too.
    ``halos["particle_position"]`` joins x, y and z, and ``halos[name] = values`` adds a column.

    ``halos[3]`` is a `Halo`, and a loop gives each in turn. A mask, rows or a slice give a
    `Catalog` of those halos, in this one's order and renumbered.
    """

    @classmethod
    def from_arrays(
        cls,
        source: Any,
        *,
        position: Any = None,
        ids: Any = None,
        labels: Any = None,
        columns: Any = None,
    ) -> "Catalog":
        """Make a catalog from centers, from a label for each particle, or from both.

        Parameters
        ----------
        source : path, yt dataset or Particles
            The snapshot.
        position : lengths, shape (halos, 3), optional
            By default the members' centers of mass.
        ids, labels : integers, shape (particles,), optional
            Each particle's ID, and its halo: negative for none. With `position`, a label is a
            place in that. `ids` may be left out if the source's particles are numbered from 0.
        columns : dict, optional
            Further columns by name, with a row for each position, or else for each label in
            ascending order. With no labels, they may give `particle_mass` and `particle_velocity`.

        Returns
        -------
        Catalog
            From the most massive down, or in the order given if there are no masses.
            `native_identifier` is the label, or the place in `position`.
        """
        return cls(table_from_arrays(source, position, ids, labels, columns))

    def __len__(self) -> int:
        return len(self._table)

    def __contains__(self, name: object) -> bool:
        if isinstance(name, Halo):
            return name._catalog is self
        return bool(parts_of(self._table, column_name(name)))

    def __iter__(self) -> Iterator[Halo]:
        return (Halo(self, row) for row in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        key = column_name(key)
        if isinstance(key, str):
            return read_column(self._table, key)
        if isinstance(key, tuple) and len(key) == 1:  # as np.where gives
            (key,) = key
        if isinstance(key, slice):
            return Catalog(select(self._table, np.arange(*key.indices(len(self)))))
        has_names = isinstance(key, list) and any(isinstance(each, str) for each in key)
        if key is None or isinstance(key, tuple) or has_names:
            raise TypeError(
                f"Index a catalog by one column, a row, a list of rows, a slice or a mask, not "
                f'{key!r}. For both, write halos["particle_mass"][rows]; for several columns, '
                "halos.to_pandas()[names]."
            )
        if isinstance(key, list) or np.ndim(key):
            return Catalog(select(self._table, self._rows(key)))
        return Halo(self, self._row(key))

    def __setitem__(self, name: str | tuple[str, str], values: Any) -> None:
        self._table = with_column(self._table, self._finder, name, values)

    if not TYPE_CHECKING:  # or mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # a property raises its own error
            raise no_attribute("halos", self._table, name)

    def keys(self) -> list[str]:
        """Return the names of the columns."""
        return list(self._table.columns)

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns."""
        return tuple(self._table.columns)

    @property
    def method(self) -> str:
        """The name of the method that found these halos."""
        return self._table.record.method

    @property
    def options(self) -> dict[str, Any]:
        """Every option as it was resolved. Quantities are ``[value, "unit"]`` pairs."""
        return copy.deepcopy(dict(self._table.record.options))

    @property
    def selection(self) -> dict[str, Any] | None:
        """What was searched: its types, families, region and count. None from format 1."""
        selection = self._table.record.selection
        return None if selection is None else copy.deepcopy(selection.as_plain())

    @property
    def redshift(self) -> float:
        """The redshift of the source."""
        return self._table.record.epoch.redshift

    @property
    def cosmology(self) -> Cosmology | None:
        """The cosmology of the source, if it has one."""
        return self._table.record.epoch.cosmology

    @property
    def source_name(self) -> str:
        """The name of the snapshot."""
        return self._table.record.source_name

    @property
    def center_definition(self) -> str:
        """What `particle_position` is, such as "center_of_mass" or "potential_minimum"."""
        return self._table.record.center_definition

    @property
    def gravity_factor(self) -> float:
        """The factor on member masses in gravity: all matter over dark matter, or 1."""
        return self._table.record.gravity_factor

    @property
    def members_are_exclusive(self) -> bool:
        """Whether a parent's members leave out its children's, as in "subhalos"."""
        return self._table.record.members_are_exclusive

    @property
    def members_are_bound(self) -> bool | None:
        """Whether unbound particles have been removed from the members. None if not known."""
        record = self._table.record
        return (
            record.members_are_bound if record.is_imported else bool(record.options.get("unbind"))
        )

    @property
    def citations(self) -> dict[str, str]:
        """The papers to cite for this catalog, each with what it is cited for."""
        return citations_of(self._table)

    def _row(self, halo: Any) -> int:
        if not isinstance(halo, Halo):
            return one_row(halo, len(self))
        if halo._catalog is not self:
            raise ValueError(
                f"{halo} is of another catalog or selection, which numbers its halos differently. "
                'Pass its row here: from a selection of this one, halo["original_identifier"].'
            )
        return halo._row

    def _rows(self, chosen: Any) -> np.ndarray:
        """Turn None, a halo, halos or a mask into an array of rows."""
        listed = chosen if isinstance(chosen, list | tuple) else [chosen]
        if len(listed) and isinstance(listed[0], Halo):
            chosen = [self._row(each) for each in listed]
        return many_rows(chosen, len(self))

    def member_ids(
        self, halo: int, *, exclusive: bool = False, family: str | None = None
    ) -> np.ndarray:
        """Return the IDs of a halo's members.

        Parameters
        ----------
        halo : int
            The halo's row, which is its `particle_identifier`.
        exclusive : bool
            Leave out the members of its children.
        family : {"dark_matter", "gas", "stars", "black_holes"}, optional
            Only the members of this family. By default, the particles that were searched.

        Returns
        -------
        ndarray of int64, shape (particle_number,) with the defaults
            In ascending order.
        """
        row, members = self._row(halo), self._members_of(self._family(family))
        ids: np.ndarray = members.ids[members.offsets[row] : members.offsets[row + 1]].copy()
        if not validators.boolean("exclusive", exclusive) or self.members_are_exclusive:
            return ids
        theirs, _ = take_groups(members.ids, members.offsets, self.children(row), Threads(1))
        # One is removed for each of theirs, so that repeated IDs are still counted right.
        theirs.sort()
        repeats = np.arange(len(theirs)) - np.searchsorted(theirs, theirs)
        places = np.searchsorted(ids, theirs) + repeats
        # Another finder's child may reach beyond its parent.
        return np.delete(ids, places[places < np.searchsorted(ids, theirs, "right")])

    @cached_property
    def _parents(self) -> np.ndarray:
        return self._table.columns["parent_identifier"].values

    def roots(self) -> np.ndarray:
        """Return the rows of the halos that have no parent, as an ascending int64 array."""
        return np.flatnonzero(self._parents < 0)

    def leaves(self) -> np.ndarray:
        """Return the rows of the halos that have no children, as an ascending int64 array."""
        return np.setdiff1d(np.arange(len(self)), self._parents)

    @cached_property
    def _by_parent(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.argsort(self._parents, kind="stable")
        return rows, self._parents[rows]

    def children(self, halo: int) -> np.ndarray:
        """Return the halos one level below a halo.

        Parameters
        ----------
        halo : int
            The parent's row.

        Returns
        -------
        ndarray of int64
            Their rows, from the most massive down.
        """
        row, (rows, parents) = self._row(halo), self._by_parent
        start, end = np.searchsorted(parents, [row, row + 1])
        return rows[start:end].copy()

    def _ordering(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        if self._table.ordering is None:
            raise AttributeError(
                'Only a catalog found by "halo_optics" with save_particles=True has an ordering '
                "and reachabilities."
            )
        self._table = self._table.gathered()
        return cast(tuple[np.ndarray, np.ndarray, np.ndarray | None], self._table.ordering)

    @property
    def ordering(self) -> np.ndarray:
        """The IDs of all n selected particles in OPTICS's order: int64, shape (n,), read-only."""
        ids = self._ordering()[0].view()
        ids.flags.writeable = False
        return ids

    @property
    def reachability(self) -> unyt_array:
        """The reachability along `ordering`: proper kpc, shape (n,), infinite where undefined."""
        values = self._ordering()[1].copy()
        return unyt_array(values, "kpc", registry=self._table.record.registry)

    def labels_for(self, ids: Any, *, family: str | None = None) -> np.ndarray:
        """Return the halo of each particle.

        Parameters
        ----------
        ids : array of whole numbers, any shape
            Particle IDs. yt's ``particle_index``, which is a float field, is accepted.
        family : {"dark_matter", "gas", "stars", "black_holes"}, optional
            What these particles are. By default, of the kind that was searched. Give it where
            families share IDs, as the stars and the dark matter of RAMSES do.

        Returns
        -------
        ndarray of int64, the shape of `ids`
            The row of the least massive halo that holds each particle, or -1.
        """
        selection = self._table.record.selection
        if family is None and selection is not None and selection.families_share_ids:
            mylog.warning(
                "The families of this catalog share IDs, so labels_for may give the halo of "
                "another particle with the same ID. Pass family=, for one family at a time."
            )
        members, ids = self._members_of(self._family(family)), validators.exact_integers("ids", ids)
        return members.labels(ids.ravel()).reshape(ids.shape)

    def save(self, folder: str | os.PathLike[str], name: str | None = None) -> str:
        """Save the catalog as ``folder/name/name.0.h5``.

        An earlier catalog of the same particles and name is replaced, all at once. One of
        another snapshot, particle type, part of the box or selection of rows is kept, and this
        catalog's name gains a number. Under MPI, every rank that found the catalog must call this.

        Parameters
        ----------
        folder : path
            Made if it does not exist.
        name : str, optional
            The snapshot's name and the method's by default, and then "selection" for one.

        Returns
        -------
        str
            The path that `yt.load` and `load_catalog` open.
        """
        comm, record = self._table.comm, self._table.record
        with comm.together():
            self._table.check_ranks_agree("Saving a catalog", self.columns)
            default = f"{self.source_name}_{self.method}{'_selection' * bool(record.subset)}"
            name = validators.text("name", default if name is None else name)
            first = comm.broadcast_from_root(
                lambda: choose_path(prepare_folder(folder), name, record)
            )
            return str(Native().write(self._table, first))

    def to_table(self, *, units: str | None = None) -> Any:
        """Return the columns as an astropy Table, with units and descriptions.

        Parameters
        ----------
        units : {None, "comoving_h"}
            Those of ``halos[name]``, or Msun/h and comoving lengths over h.

        Returns
        -------
        astropy.table.Table
            A row for each halo. Its `meta` holds the method, source, redshift and options.
        """
        texts = descriptions_of(self._table, self._finder)
        return as_astropy(all_columns(self._table, units), self._table.record, texts)

    def to_pandas(self, *, units: str | None = None) -> Any:
        """Return the columns as a pandas DataFrame.

        Parameters
        ----------
        units : {None, "comoving_h"}
            Those of ``halos[name]``, or Msun/h and comoving lengths over h.

        Returns
        -------
        pandas.DataFrame
            A row for each halo. ``attrs["units"]`` maps each column to its unit, and
            ``attrs["descriptions"]`` each of ours to its definition.
        """
        texts = descriptions_of(self._table, self._finder)
        return as_pandas(all_columns(self._table, units), self._table.record, texts)

    def to_pynbody(self, simulation: Any) -> Any:
        """Return the halos as pynbody's, each with its members of every family.

        Parameters
        ----------
        simulation : pynbody.snapshot.SimSnap
            The whole snapshot in which the halos were found.

        Returns
        -------
        pynbody.halo.HaloCatalogue
            Numbered by row. The columns are each halo's ``properties``, with units.
        """
        from ..io.exports.for_pynbody import HalofindersCatalogue

        self._members_of()
        return HalofindersCatalogue(simulation, self._table, all_columns(self._table))

    def to_halotools(self) -> Any:
        """Return the halos as halotools's, to be filled with galaxies.

        Returns
        -------
        halotools.sim_manager.UserSuppliedHaloCatalog
            ``halo_id`` is the row, and ``halo_upid`` is as `assign_hosts` gives it. Masses are in
            Msun/h, and ``halo_x``, ``halo_rvir`` and ``halo_rs`` in comoving Mpc/h.
        """
        return halotools_catalog(halotools_arguments_of(self._table))

    def export(
        self,
        path: str | os.PathLike[str],
        format: str | None = None,
        *,
        units: str | None = None,
        number: int | None = None,
        overwrite: bool = False,
    ) -> str:
        """Write the halos for other programs to read. The export is whole, or else absent.

        Under MPI only the root rank writes, or raises, so it alone need call this. Every rank must
        with ``gather_columns=False``, and for "subfind", which holds the members.

        Parameters
        ----------
        path : path
            For a table, its ending gives the kind: .csv, .ecsv, .fits or .vot. All but the first
            keep units and descriptions. With a `format` it is a folder, or Rockstar's file.
        format : {"rockstar", "subfind"}, optional
            Write an ``out_N.list``, or a ``groups_NNN/`` as IllustrisTNG's, in its own units.
        units : {None, "comoving_h"}
            For a table: those of ``halos[name]``, or Msun/h and comoving lengths over h.
        number : int, optional
            The N in a format's names. By default, the number in the snapshot's name, or 0.
        overwrite : bool
            Replace an existing export.

        Returns
        -------
        str
            The path that a reader opens.
        """
        choices = format, units, number, overwrite
        return str(export_catalog(self._table, self._finder, path, *choices))

    def __repr__(self) -> str:
        epoch = "" if self._is_of_a_survey else f" at z = {round(self.redshift, 6):.3g}"
        return f"<Catalog: {self._table}{epoch}>"

    def __str__(self) -> str:
        return as_text(repr(self)[1:-1], self._table, self._is_of_a_survey)

    def _repr_html_(self) -> str:
        return as_html(repr(self)[1:-1], self._table)
