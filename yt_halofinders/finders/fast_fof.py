"""Friends-of-friends (Davis et al. 1985), in three dimensions or in projection."""

from typing import Any

import numpy as np

from ..cosmology.units import LENGTH, has_unit
from ..model.groups import LinkingRadii
from ..model.papers import DAVIS_1985
from ..model.particle_set import ParticleSet
from ..options import validators
from ..options.options import Option, Options
from ..runtime.context import RunContext
from .base import FofFinder


def fraction_or_length(name: str, value: Any) -> Any:
    """Check a linking length."""
    return (validators.positive(LENGTH) if has_unit(value) else validators.number())(name, value)


def _linking_length(particles: ParticleSet, options: Options, dropped_axis: int) -> float:
    if has_unit(options["link"]):
        return float(particles.units.to_length(options["link"], "link"))
    if particles.selection.total == 0:
        return 0.0
    if dropped_axis < 0:
        return float(options["link"] * particles.info.require_spacing("link"))
    if particles.selection.footprint is None:
        raise ValueError(
            "In projection, link defaults from the area per particle, which needs a box. "
            'Give link as a length, such as link=(50, "kpc"), or pass box_size=.'
        )
    return float(
        options["link"]
        * np.sqrt(particles.selection.footprint[dropped_axis] / particles.selection.fine_count)
    )


class FastFof(FofFinder):
    """Links particles that lie within one linking length of each other."""

    name = "fast_fof"
    summary = "friends-of-friends"
    papers = (DAVIS_1985,)
    own_options = (
        Option("link", 0.2, fraction_or_length, "a fraction of the mean spacing, or a length"),
        Option("axis", None, validators.axis, "project along x, y or z, and link in 2-D"),
    )
    center_definition = "center_of_mass"
    finds_without_velocities = True

    def validate(self, options: Options) -> None:
        """Refuse to unbind or to attach baryons in projection."""
        for name in ("unbind", "baryons"):
            if options["axis"] is not None and options[name]:
                raise ValueError(f"{name} needs groups found in 3-D. Leave out axis or {name}.")

    def dropped_axis(self, options: Options) -> int:
        """Return the axis to project along, or -1."""
        return -1 if options["axis"] is None else "xyz".index(options["axis"])

    def attachment_radius(self, particles: ParticleSet, options: Options) -> float | None:
        """Return the linking length, where the run's own groups end there."""
        if particles.info.attaches_within_link and options["baryons"]:
            return _linking_length(particles, options, -1)
        return None

    def linking_radii(
        self, particles: ParticleSet, options: Options, context: RunContext
    ) -> LinkingRadii:
        """Give every particle half of the linking length."""
        length = _linking_length(particles, options, self.dropped_axis(options))
        context.record("linking_length", particles.units.from_length(length))
        return LinkingRadii.equal(length / 2, len(particles))
