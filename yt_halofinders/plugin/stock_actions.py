"""Let yt's own filters and callbacks work on our columns, which may be NaN or plain flags."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
from unyt import unyt_quantity
from yt_astro_analysis.halo_analysis import add_callback, add_filter
from yt_astro_analysis.halo_analysis.halo_catalog import halo_callbacks, halo_filters

IDENTIFIER = "particle_identifier"


class Identifier(unyt_quantity):
    """A halo's number, which yt's callbacks format into file names. unyt would add its unit."""

    def __format__(self, spec: str) -> str:
        if not self.units.is_dimensionless or not float(self).is_integer():
            return str(super().__format__(spec))
        return format(int(self), spec)


@contextmanager
def plain_identifiers(pipeline: Any) -> Iterator[None]:
    """Have yt's own pipeline give each halo an `Identifier`, so that it finds saved profiles."""

    def identifier(halo: Any) -> Identifier:
        number = halo.data_source[halo.halo_catalog.halo_field_type, IDENTIFIER][halo.index]
        return Identifier(number.d, number.units)

    actions = pipeline.actions
    if not actions or actions[0][0] != "quantity" or actions[0][1][0] != IDENTIFIER:
        yield
        return
    stock, actions[0] = actions[0], ("quantity", (IDENTIFIER, identifier))
    try:
        yield
    finally:
        actions[0] = stock


def quantity_value(halo: Any, field: str, operator: str, value: Any, units: Any) -> bool:
    """Filter as yt does, but drop a halo whose value is NaN. yt evaluates the number as text."""
    number = halo.quantities.get(field)
    if number is not None and np.ndim(number) == 0:
        number = number if hasattr(number, "units") else unyt_quantity(float(number))
        if np.isnan(number := number.in_units(units)):
            return False
        halo = SimpleNamespace(quantities={field: np.nan_to_num(number.d) * number.units})
    return bool(halo_filters.quantity_value(halo, field, operator, value, units))


def sphere(halo: Any, radius_field: str = "virial_radius", *args: Any, **keywords: Any) -> None:
    """Make a sphere as yt does. A radius of NaN gives none, as one of zero does."""
    if np.isnan(halo.quantities[radius_field]):
        halo.data_object = None
    else:
        halo_callbacks.halo_sphere(halo, radius_field, *args, **keywords)


add_filter("quantity_value", quantity_value)
add_callback("sphere", sphere)
