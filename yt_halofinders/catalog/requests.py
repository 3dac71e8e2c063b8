"""What a call asks to be measured, and the checks of that before any particles are read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..finders.base import Finder
from ..io.snapshots.snapshot import Snapshot
from ..model.halo_table import HaloTable
from ..options import measuring
from ..options.aperture import Aperture, as_aperture
from ..options.options import Options
from ..properties.apertures import check_depth, check_radius_name, check_width, columns_named
from ..properties.light import light_properties
from ..properties.locate import obstacle
from ..properties.motions import FLOW_SHELL
from ..properties.plan import (
    GROUPS,
    MATTER_PROPERTIES,
    Omissions,
    member_obstacle,
    possible_properties,
)
from ..properties.so_masses import check_overdensities
from ..properties.stellar_populations import Population, load_population
from ..properties.substructure import SUBSTRUCTURE
from ..properties.table import (
    BASIC_PROPERTIES,
    COSMOLOGY,
    FULL_PROPERTIES,
    ZOOM_PROPERTIES,
    Property,
    overdensity_properties,
)
from .new_columns import check_new_name


@dataclass(frozen=True)
class Request:
    """The apertures by suffix, and the properties of matter: the defaults, and those asked for."""

    apertures: dict[str, Aperture]
    groups: tuple[str, ...]
    properties: tuple[Property, ...]
    population: Population | None

    @classmethod
    def of(cls, options: Options) -> "Request":
        """Read the options, and any table of stellar populations."""
        apertures = {x: as_aperture(each) for x, each in (options["apertures"] or {}).items()}
        groups, bands, table = options["include"], options["bands"], options["stellar_population"]
        has_sphere = any(each.axis is None for each in apertures.values())
        if groups != "all" and "flows" in (groups or ()) and not has_sphere:
            raise ValueError(
                '"flows" are measured through the surface of a sphere, and no aperture is one. '
                'Add one, as in apertures=["r200c"].'
            )
        if table is not None and not bands:
            raise ValueError('stellar_population is for bands. Pass some, as in bands=["V"].')
        groups, defaults = measuring.groups_in(groups), {each.name for each in MATTER_PROPERTIES}
        asked = [x for group in groups for x in GROUPS[group] if x.name not in defaults]
        population = load_population(table, bands) if bands else None
        asked += light_properties(population.bands) if population else []
        return cls(apertures, groups, (*MATTER_PROPERTIES, *asked), population)

    @property
    def has_substructure(self) -> bool:
        """Whether `substructure_fraction` is wanted."""
        return SUBSTRUCTURE.group in self.groups


def fewest_columns(snapshot: Snapshot, finder: Finder, options: Options) -> int:
    """Return about how many columns a search will give, and no more than it does."""
    request = Request.of(options)
    standard = [
        x for x in finder.properties_for(options) if not x.needs and x not in ZOOM_PROPERTIES
    ]
    possible = possible_properties(snapshot, Omissions(), request.properties)
    of_members = [x for x in possible if options["baryons"] and x.group != "flows"]
    in_apertures = [
        each
        for aperture in request.apertures.values()
        for each in possible
        if (aperture.axis is None or each.group != "flows")
        and (options["baryons"] or not aperture.members)
    ]
    return sum(len(each.column_names) for each in (*standard, *of_members, *in_apertures))


def asks_for_matter(options: Options) -> bool:
    """Tell whether some options need a pass over the snapshot once the halos are found."""
    names = "apertures", "fields", "include", "bands"
    return any([*(options[x] for x in names), options["stellar_population"] is not None])


def needs_members(options: Options) -> bool:
    """Tell whether that pass looks the members up."""
    apertures = map(as_aperture, (options["apertures"] or {}).values())
    return any(
        [*(options[x] for x in ("fields", "include", "bands")), *(x.members for x in apertures)]
    )


def lacks_standard_radius(table: HaloTable, options: Options) -> bool:
    """Tell whether an aperture names one of our columns that another finder's catalog lacks."""
    apertures = map(as_aperture, (options["apertures"] or {}).values())
    named = {name for each in apertures for name in columns_named(each)} - set(table.columns)
    return table.record.is_imported and any(each.name in named for each in FULL_PROPERTIES)


def _check_names(standard: Iterable[Property], request: Request, keys: Iterable[str]) -> None:
    """Refuse names that would give a column two meanings."""
    of_matter = (*request.properties, *[SUBSTRUCTURE] * request.has_substructure)
    taken = {name for x in (*standard, *of_matter) for name in (x.name, *x.column_names)}
    stems = [*dict.fromkeys(name for each in of_matter for name in each.column_names), *keys]
    for name in [*keys, *(f"{stem}_{x}" for x in request.apertures for stem in stems)]:
        check_new_name(name)
        if name in taken:
            raise ValueError(
                f"{name!r} is already the name of another column. Choose another name in fields "
                "or apertures."
            )
        taken.add(name)


def _check_apertures(snapshot: Snapshot, request: Request, units: Mapping[str, str]) -> None:
    metadata, units = snapshot.metadata, dict(units)
    for suffix, aperture in request.apertures.items():
        for name in columns_named(aperture):
            check_radius_name(name, units, metadata.units.registry)
        what = f"The aperture {suffix}"
        if not isinstance(aperture.radius, str):
            length = aperture.factor * metadata.units.to_length(aperture.radius, "An aperture")
            check_width(length, what, metadata)
            if "flows" in request.groups and aperture.axis is None:
                check_width(length * FLOW_SHELL[1], f"The shell of the flows at {suffix}", metadata)
        if aperture.depth is not None and not isinstance(aperture.depth, str):
            depth = metadata.units.to_length(aperture.depth, "An aperture's depth")
            check_depth(depth, "xyz".index(aperture.axis), what, metadata)
        units |= {
            f"{each.name}_{suffix}": each.unit for each in request.properties if not each.shape
        }


def check_aperture(table: HaloTable, snapshot: Snapshot, aperture: Aperture | None) -> None:
    """Refuse one aperture that does not suit a table."""
    units = {name: each.unit for name, each in table.top_rows().items()}
    apertures = {} if aperture is None else {"that was given": aperture}
    _check_apertures(snapshot, Request(apertures, (), (), None), units)


def _check_members(table: HaloTable, snapshot: Snapshot, what: str) -> None:
    """Refuse something that counts members, if none of them can be found."""
    reasons = [obstacle(table, snapshot, x) for x in (*table.record.families, *table.attached)]
    if all(reasons):
        raise ValueError(f"{what} counts only members, but {reasons[0]}.")


def _check_coming_radii(
    snapshot: Snapshot, request: Request, names: Iterable[str], table: HaloTable | None
) -> None:
    """Refuse radii that this call should measure, and cannot."""
    for name in names:
        theirs, omissions = [x for x in request.properties if x.name == name], Omissions()
        for each in possible_properties(snapshot, omissions, theirs) if theirs else ():
            if table is not None and (reason := member_obstacle(each, table, snapshot)):
                omissions.add(name, reason)
        if omissions.reasons:
            raise ValueError(
                f"{name!r} is not a radius column of these halos: {omissions.reasons[0]}. Name "
                'another, or give a length such as (30, "kpc").'
            )


def check_request(
    snapshot: Snapshot,
    finder: Finder,
    options: Options,
    table: HaloTable | None,
    is_in_series: bool = False,
) -> Request:
    """Refuse what cannot be measured of a table, or with None of the halos still to be found.

    In a series, a radius may be that of matter that has not formed yet.
    """
    request, fields = Request.of(options), options["fields"] or {}
    metadata, of_spheres = snapshot.metadata, overdensity_properties(options)
    check_overdensities(options["overdensities"] or (), metadata.epoch)
    standard = (*BASIC_PROPERTIES, *FULL_PROPERTIES, *finder.properties, *of_spheres)
    _check_names(standard, request, fields)
    if table is None:
        has_baryons = options["baryons"] or options["ptype"] is not None
        coming = [x for x in request.properties if has_baryons or x.name.startswith("dark_matter")]
        coming, units = [*finder.properties_for(options), *coming], {}
    else:
        coming = [*FULL_PROPERTIES * (options["properties"] == "all"), *of_spheres]
        coming += request.properties
        units = {name: each.unit for name, each in table.top_rows().items()}
    coming = [x for x in coming if metadata.epoch.cosmology is not None or COSMOLOGY not in x.needs]
    _check_apertures(snapshot, request, {x: y.unit for y in coming for x in y.column_names} | units)
    for field, _, *weight in fields.values():
        for each in (field, *weight):
            snapshot.check_field(each)
    for suffix, aperture in request.apertures.items():
        if table is not None and aperture.members:
            _check_members(table, snapshot, f"The aperture {suffix}")
        if not is_in_series:
            names = [each for each in columns_named(aperture) if each not in units]
            _check_coming_radii(snapshot, request, names, table)
    return request
