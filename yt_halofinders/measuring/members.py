"""The columns over members, for a run that still has its particles in memory.

Before reading, make a `MemberColumns` of the user's source. Read each family with its
`fields(family)`, and pass the particles with their groups to `measure`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cosmology.box import period_of
from ..io.sources import open_snapshot
from ..model.families import Family
from ..model.fields import ENERGY, FIELDS, IDS, MASS, POSITION, VELOCITY, in_msun
from ..model.groups import Groups
from ..model.halo_table import Column
from ..model.particle_type import ParticleType
from ..options.options import Options
from ..runtime.communicator import SERIAL
from ..runtime.context import RunContext
from .plan import (
    Omissions,
    UserField,
    Work,
    carriers_of,
    known_of,
    names_read,
    notes_on,
    possible_properties,
    user_field,
)
from .tally import Tally


class MemberColumns:
    """What a snapshot can give over members. Making one is collective, and builds yt's index.

    It warns of the columns that are left out, and records how the others are obtained. Of the
    option `fields` it takes those of baryons that have no IDs; others are found later by those.
    """

    def __init__(self, source: Any, options: Options, context: RunContext) -> None:
        self._reader = reader = open_snapshot(source, options, context)
        self._context, omissions = context, Omissions()
        self._properties = possible_properties(reader, omissions)
        fields = [user_field(reader, *each) for each in (options["fields"] or {}).items()]
        self._fields: dict[Family, list[UserField]] = {family: [] for family in Family}
        for field in fields:
            carrier, family = reader.types[field.carriers[0]], field.families(reader)
            is_alone = len(family) == 1 and carriers_of(reader, family[0]) == [carrier]
            if is_alone and IDS not in reader.known(carrier) and family != [Family.DARK_MATTER]:
                self._fields[family[0]].append(field)
        if any(each.family is not Family.DARK_MATTER for each in self._properties):
            omissions.warn()
        for name, note in notes_on(reader, self._properties).items():
            context.record(name, note)

    def fields(self, family: Family) -> list[Any]:
        """Return what to ask `MatterSource.read` for. Gas's include its internal energy."""
        names = names_read(self._properties, [family]) | (
            {ENERGY} if family is Family.GAS else set()
        )
        names = (names & known_of(self._reader, family)) - {VELOCITY}
        own = [y for x in self._fields[family] for y in x.inputs.values()]
        return [*sorted(names), *dict.fromkeys(own)]

    def measure(self, members: Mapping[Family, Groups], centers: np.ndarray) -> dict[str, Column]:
        """Return the columns of these families, masses and counts included. Not collective.

        Each family has one group, perhaps empty, for each of the `centers`, shape (g, 3) in working
        lengths. Its particles hold its `fields`; their `family` is not looked at, so one set may
        serve several families.
        """
        metadata = self._reader.metadata
        tally = Tally.of_members(centers, period_of(metadata.box), self._context.threads, SERIAL)
        properties = [each for each in self._properties if each.family in members]
        work = Work(
            tally, properties, [x for family in members for x in self._fields[family]], True
        )
        for family, groups in members.items():
            particles = groups.particles
            sample: dict[Any, Any] = {POSITION: particles.position, VELOCITY: particles.velocity}
            sample[MASS] = in_msun(particles.mass, particles.units.mass)
            for name in [x for x in self.fields(family) if x in FIELDS]:
                if name != ENERGY:
                    sample[name] = particles.fields[name].to_value(FIELDS[name].unit)
            name = ""
            for field in self._fields[family]:
                name = field.carriers[0]
                for key, each in field.inputs.items():
                    sample[key] = particles.fields[each].to_value(each.unit)
            carrier = ParticleType(name, counts={family: None})
            work.add(sample, carrier, family, (groups.rows, groups.offsets))
        return work.columns(metadata.units)
