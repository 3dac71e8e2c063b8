"""The group "black_holes"."""

from functools import partial
from operator import itemgetter

import numpy as np

from ..model.families import Family
from ..model.fields import ACCRETION_RATE, MASS, SUBGRID_MASS
from .contents import Contents
from .matter import distances, values_at
from .table import Property, Reduction, in_group


def _heaviest_mass(field: str, holes: Contents) -> np.ndarray:
    return values_at(holes.chunk[field], holes.quantile_rows(holes.chunk[field], 1))


def _heaviest_offset(field: str, holes: Contents) -> np.ndarray:
    rows = holes.quantile_rows(holes.chunk[field], 1)
    offsets, regions = np.full((len(rows), 3), np.nan), np.flatnonzero(rows >= 0)
    offsets[regions] = holes.offsets(regions, rows[regions])
    return distances(offsets, holes)


# fmt: off
BLACK_HOLES = in_group(
    "black_holes",
    Property("black_hole_subgrid_mass", "Msun",
             "The sum of the masses that the code's model of accretion follows",
             Reduction("sum", itemgetter(SUBGRID_MASS)), fields=(SUBGRID_MASS,),
             family=Family.BLACK_HOLES),
    Property("black_hole_accretion_rate", "Msun/yr", "The sum of the holes' own rates",
             Reduction("sum", itemgetter(ACCRETION_RATE)), fields=(ACCRETION_RATE,),
             family=Family.BLACK_HOLES),
    Property("central_black_hole_mass", "Msun", "The greatest subgrid mass",
             partial(_heaviest_mass, SUBGRID_MASS), fields=(SUBGRID_MASS,),
             family=Family.BLACK_HOLES, note="subgrid masses"),
    Property("central_black_hole_mass", "Msun", "Where none is stored: the greatest particle mass",
             partial(_heaviest_mass, MASS), family=Family.BLACK_HOLES, note="dynamical masses"),
    Property("central_black_hole_offset", "kpc",
             "From the center to that hole; to the nearest, if several are equal",
             partial(_heaviest_offset, SUBGRID_MASS), fields=(SUBGRID_MASS,),
             family=Family.BLACK_HOLES),
    Property("central_black_hole_offset", "kpc", "Likewise, by particle mass",
             partial(_heaviest_offset, MASS), family=Family.BLACK_HOLES),
)
# fmt: on
