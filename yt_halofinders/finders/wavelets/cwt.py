"""CWTHF (Li, Wang & He 2025): halos as the bound segments of a 3-D wavelet transform."""

from types import MappingProxyType

from ...model.groups import Groups
from ...model.papers import LI_2025
from ...model.particle_set import ParticleSet
from ...options import validators
from ...options.options import Option, Options
from ...properties.table import NUMBER, Property
from ...runtime.context import RunContext
from ..base import Finder, LocalHalos
from . import mpi, scales, search
from .cores import core_option
from .steps import grid_options


class Cwt(Finder):
    """Finds the bound regions about the maxima of the transform."""

    name = "cwt"
    summary = "CWTHF: bound segments of a 3-D wavelet transform"
    papers = (LI_2025,)
    own_options = (
        *scales.SCALE_OPTIONS,
        *grid_options(None),
        Option("density_threshold", 4.0, validators.not_negative, "a segment's least overdensity"),
        core_option(None),
    )
    shared_defaults = MappingProxyType({"min_particles": search.MIN_PARTICLES, "unbind": True})
    properties = (
        Property("scale", "kpc", "The scale `1 / w` at which the halo was found"),
        Property(
            "peak_value", search.PEAK_UNIT, "The transform at its maximum, corrected for the grid"
        ),
        Property("grid_density", NUMBER, "Its segment's density before unbinding, over the mean"),
    )
    unbinds_itself, unbinds_gradually = True, False

    def validate(self, options: Options) -> None:
        """Refuse scales that are given twice, or that run backward."""
        scales.check_range(options)

    def find(self, particles: ParticleSet, options: Options, context: RunContext) -> Groups:
        """Search the scales from the largest down."""
        return search.find(particles, options, context)

    def find_distributed(
        self, particles: ParticleSet, options: Options, context: RunContext
    ) -> LocalHalos:
        """Find the halos whose maxima lie in this rank's domain."""
        return mpi.find(particles, options, context)
