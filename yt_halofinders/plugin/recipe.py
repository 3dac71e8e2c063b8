"""The HaloCatalog recipe that measures any finder's halos."""

from typing import Any

import numpy as np
from yt_astro_analysis.halo_analysis import add_callback, add_recipe

from .._kernels.groups.member_lists import sort_members
from ..catalog.inputs import as_catalog, is_ours, listed_halos
from ..catalog.snapshots import check_source
from ..cosmology.box import period_of
from ..io.snapshots.build_particle_set import Metadata
from ..io.sources import open_source
from ..model.groups import Groups
from ..model.members import find_rows
from ..model.particle_set import ParticleSet
from ..options import validators
from ..options.options import context_for
from ..options.shared import SHARED_OPTIONS, reading_options
from ..properties.apertures import check_width
from ..properties.engine import measure_halos
from ..properties.measurement import Measurement
from ..properties.table import FULL_PROPERTIES
from ..runtime.ragged import offsets_of

_RECIPE = "halofinders_properties"
_OWN_OPTIONS = [option for option in SHARED_OPTIONS if option.name == "softening"]
_COLUMNS = [name for each in FULL_PROPERTIES for name in each.column_names]


def _in_spheres(particles: ParticleSet, centers: np.ndarray, radii: np.ndarray) -> Groups:
    from scipy.spatial import KDTree

    period = period_of(particles.box)
    wraps, sides = np.isfinite(period), np.where(np.isfinite(period), period, 1)

    def wrapped(points: np.ndarray) -> np.ndarray:
        return np.where(wraps, points.astype(float) % sides % sides, points)

    tree = KDTree(wrapped(particles.position), boxsize=sides * wraps, balanced_tree=False)
    has_sphere, sizes = (radii > 0) & np.isfinite(centers).all(axis=1), np.zeros(len(radii), int)
    lists = tree.query_ball_point(wrapped(centers[has_sphere]), radii[has_sphere])
    sizes[has_sphere] = list(map(len, lists))
    return Groups(np.concatenate([*lists, []]).astype(np.int64), offsets_of(sizes))


def _check_theirs(halos_ds: Any, metadata: Metadata) -> None:
    """Refuse another program's catalog whose positions and radii are not of this snapshot."""
    redshift, period = metadata.epoch.redshift, period_of(metadata.box).max()
    if not halos_ds.cosmological_simulation or metadata.epoch.cosmology is None:
        return
    if not np.isclose(1 + halos_ds.current_redshift, 1 + redshift, rtol=1e-3):
        raise ValueError(
            f"{halos_ds} is at z = {halos_ds.current_redshift:.4g}, and the snapshot at z = "
            f"{redshift:.4g}. Give HaloCatalog the data_ds= in which these halos were found."
        )
    ratio = float(halos_ds.domain_width.to_value("Mpc").max()) / (period * metadata.units.length)
    if np.isfinite(period) and not np.isclose(ratio, 1, rtol=0.01):
        length = float(halos_ds.length_unit.to_value("kpccm/h")) / ratio
        raise ValueError(
            f"The box of {halos_ds} is {ratio:.4g} times the snapshot's, so they are of different "
            "runs or units. If it is a group table of this snapshot, load it with "
            f'unit_base={{"length": ({length:.6g}, "kpccm/h")}}.'
        )


def _parents_of(halos_ds: Any) -> np.ndarray | None:
    """Return the hierarchy of a catalog of ours, whose children must not get hosts' spheres."""
    return as_catalog(halos_ds)._parents if is_ours(halos_ds) else None


def _groups_of(
    hc: Any, particles: ParticleSet, metadata: Metadata, radius_field: str | None
) -> tuple[np.ndarray, Groups]:
    """Return the halos' identifiers and particles: their members, or those in their spheres."""
    kind = hc.halo_field_type
    listed = None if radius_field else listed_halos(hc.halos_ds, None, kind, hc.data_ds)
    if listed is not None:
        selection = particles.selection.record
        members = (listed.only(selection.families) if listed.searched is None else listed).members
        if members.families is None and selection.families_share_ids:
            raise ValueError(
                "The selected families share IDs, and this catalog does not say which family its "
                "members are of. Pass the one ptype= that they were found in."
            )
        rows = find_rows(*particles.identities(), members.ids, members.families)
        if (rows < 0).any():
            raise ValueError(
                "Some members are not among the selected particles. Pass the ptype= that they "
                'were found in, or radius_field="virial_radius" to use spheres.'
            )
        return listed.identifiers, Groups(rows, members.offsets, _parents_of(hc.halos_ds))
    if not is_ours(hc.halos_ds):
        _check_theirs(hc.halos_ds, metadata)
    halos = hc.halos_ds.all_data()

    def lengths(name: Any) -> np.ndarray:
        key = name if isinstance(name, tuple) else (kind, name)
        return np.asarray(halos[key].to_value("Mpc") / particles.units.length)

    centers = np.column_stack([lengths(f"particle_position_{axis}") for axis in "xyz"])
    names = validators.exact_integers("particle_identifier", halos[kind, "particle_identifier"].d)
    radii = lengths(radius_field := radius_field or "virial_radius")
    check_width(radii, f"A sphere of {radius_field}", metadata)
    return names, _in_spheres(particles, centers, radii)


class _Measurer:
    """Measures all halos at the first one's turn, and then hands each its values."""

    def __init__(self, radius_field: str | None, prefix: str, options: dict[str, Any]) -> None:
        reading_options(_RECIPE, options, _OWN_OPTIONS)
        radius_field = validators.field_key(radius_field)
        self.radius_field, self.prefix, self.options = radius_field, prefix, options
        self._measured: Any = None

    def _measure(self, hc: Any) -> None:
        if hc.data_ds is None:
            raise ValueError(f"{_RECIPE} needs the snapshot. Give HaloCatalog its data_ds=.")
        options = reading_options(_RECIPE, self.options, _OWN_OPTIONS)
        context = context_for(options)
        if is_ours(hc.halos_ds):
            given = {name: each for name, each in self.options.items() if name != "softening"}
            check_source(as_catalog(hc.halos_ds)._table, hc.data_ds, given, context)
        snapshot = open_source(hc.data_ds, options, context)
        particles = snapshot.read_selection()
        names, groups = _groups_of(hc, particles, snapshot.metadata, self.radius_field)
        kept = np.flatnonzero(groups.sizes)
        groups = groups.take(kept, context.threads)
        sort_members(particles.points(), groups.rows, groups.offsets, context.threads)
        columns = measure_halos(FULL_PROPERTIES, Measurement(particles, groups, options, context))
        self._rows = dict(zip(names[kept].tolist(), range(len(kept)), strict=True))
        self._columns = {}
        for name in _COLUMNS:
            values, unit = columns.get(name, (np.full(len(kept), np.nan), ""))
            self._columns[name] = hc.data_ds.arr(np.append(values, np.nan), unit)
            if unit == "code_length":
                self._columns[name].convert_to_units("Mpc")
        self._measured = hc.halos_ds

    def __call__(self, halo: Any) -> None:
        hc = halo.halo_catalog
        if self._measured is not hc.halos_ds:
            self._measure(hc)
        row = self._rows.get(
            int(halo.data_source[hc.halo_field_type, "particle_identifier"][halo.index]), -1
        )
        for name, values in self._columns.items():
            halo.quantities[self.prefix + name] = values[row]


def halofinders_properties(
    pipeline: Any, radius_field: str | None = None, prefix: str = "", **options: Any
) -> None:
    """Add the columns of ``properties="all"`` to each halo of any catalog, as quantities.

    Parameters
    ----------
    pipeline : AnalysisPipeline
        `HaloCatalog.add_recipe` supplies it.
    radius_field : str or (type, str), optional
        Measure the particles within this radius. By default the catalog's members are measured,
        or those within `virial_radius` if it keeps none.
    prefix : str
        Put before each quantity's name.
    **options
        ptype, softening, threads and the overrides, as in `find_halos`.
    """
    pipeline.add_callback(_RECIPE, _Measurer(radius_field, prefix, options))
    pipeline.quantities.extend(prefix + name for name in _COLUMNS)


add_callback(_RECIPE, lambda halo, measurer: measurer(halo))
add_recipe(_RECIPE, halofinders_properties)
