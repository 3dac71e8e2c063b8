"""MITRO (Gupta & Paul 2023): friends-of-friends in which each particle has its own arm."""

from .._kernels.linking import link
from ..model import checks
from ..model.epoch import sphere_radius
from ..model.groups import Arms, Groups
from ..model.options import Option, Options
from ..model.sample import Sample
from .method import Method


def find(sample: Sample, options: Options) -> Groups:
    """Link particles whose arms reach each other."""
    threshold = checks.read_overdensity(options["overdensity"], sample.units.registry)
    options.resolve("overdensity", threshold.describe())
    density = threshold.density(sample.epoch) / sample.units.density
    arms = Arms(sample.mass, sphere_radius(1.0, density), 3)
    rows, offsets = link(sample.points(), tuple(arms), options["min_particles"], options.threads)
    return Groups(rows, offsets, arms=arms)


METHOD = Method(
    name="mitro",
    summary="MITRO: linking with an arm length from each particle's mass",
    own_options=(Option("overdensity", "200c", checks.overdensity, "the density that sets arms"),),
    find=find,
)
