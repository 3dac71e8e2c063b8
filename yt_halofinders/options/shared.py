"""The options that all finders share."""

from collections.abc import Mapping, Sequence
from typing import Any

from yt.data_objects.particle_filters import ParticleFilter

from ..cosmology.units import LENGTH
from . import aperture, measuring, validators
from .options import Option, Options, suggest


def _particle_types(name: str, value: Any) -> tuple[Any, ...]:
    items = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not items or not all(isinstance(item, str | ParticleFilter) for item in items):
        raise TypeError(f"{name} must be a particle type, a filter or a list of them: {value!r}.")
    return items


MEMORY_OPTIONS = (
    Option("memory_limit", None, validators.byte_size, 'the most memory to take, such as "8 GB"'),
    Option("scratch_dir", None, validators.folder, "the folder for what does not fit in memory"),
)
SHARED_OPTIONS = (
    Option("ptype", None, _particle_types, "particle types or filters; dark matter by default"),
    Option("min_particles", 20, validators.integer(1), "the fewest members that a halo may have"),
    Option(
        "unbind",
        False,
        validators.one_of(False, True, "pairwise", "spherical"),
        "remove unbound members: true, pairwise or spherical",
    ),
    Option("baryons", False, validators.boolean, "attach gas, stars and black holes"),
    Option("softening", None, validators.positive(LENGTH), "the Plummer softening length"),
    Option("hubble_flow", True, validators.boolean, "add the Hubble flow when unbinding"),
    Option("properties", "all", validators.one_of("all", "basic"), "which columns: all or basic"),
    Option("apertures", None, aperture.apertures, "radius columns or lengths to measure within"),
    Option("fields", None, measuring.fields, "yt fields to reduce for each halo"),
    Option("include", None, measuring.include, "groups of columns, as kinematics,flows, or all"),
    Option("bands", None, measuring.bands, "bands in which to measure the stars' light, as V,r"),
    Option(
        "stellar_population", None, measuring.stellar_population, "a table of magnitudes for bands"
    ),
    Option("overdensities", None, measuring.overdensities, "further spheres, as 2500c,100m"),
    Option("save_particles", True, validators.boolean, "keep the members' IDs"),
    Option("gather_columns", True, validators.boolean, "under MPI, copy all columns to each rank"),
    *MEMORY_OPTIONS,
    Option("threads", None, validators.integer(1, 4096), "how many threads; all cores by default"),
    Option("progress", True, validators.boolean, "show progress bars for long work"),
    Option("periodic", None, validators.periodic, "whether the box wraps: one boolean or three"),
    Option("box_size", None, validators.box_size, "the box's side, or three sides"),
    Option("left_edge", None, validators.per_axis_lengths, "the box's lowest corner"),
    Option("cosmology", None, validators.cosmology, "a cosmology in place of the source's"),
    Option("redshift", None, validators.redshift, "a redshift in place of the source's"),
)
COLUMN_OPTIONS = "apertures", "fields", "include", "bands", "stellar_population", "overdensities"
READING_OPTIONS = (
    *("ptype", "threads", "progress"),
    *("periodic", "box_size", "left_edge", "cosmology", "redshift"),
)


def reading_options(function: str, given: Mapping[str, Any], own: Sequence[Option] = ()) -> Options:
    """Check the options of a function that reads a source but finds no halos."""
    declared = {option.name: option for option in SHARED_OPTIONS if option.name in READING_OPTIONS}
    declared |= {option.name: option for option in own}
    for name in given:
        if name not in declared:
            raise TypeError(f"{function} has no option {name!r}. {suggest(name, declared)}")
    return Options(declared, given)
