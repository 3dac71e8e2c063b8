"""Take a yt container apart: the shapes and cuts that it combines, and the points that it holds.

yt's selector for a cut region takes every particle, so a cut inside another container cuts only
cells. Here it also cuts the particles in those cells, as it does when it stands alone.
"""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from yt.geometry.particle_geometry_handler import ParticleIndex

from ... import yt_compat

PointTest = Callable[[np.ndarray], np.ndarray]  # code lengths, shape (n, 3), to booleans
_COMBINE: dict[str, Callable[..., np.ndarray]] = {
    "AND": lambda *masks: reduce(np.logical_and, masks),
    "OR": lambda *masks: reduce(np.logical_or, masks),
    "XOR": np.logical_xor,
    "NOT": np.logical_not,
    "NEG": lambda first, second: first & ~second,
}


def is_cut(container: Any) -> bool:
    """Tell whether a container is a cut region."""
    return yt_compat.container_type(container) == "cut_region"


def _operation(container: Any) -> tuple[str | None, list[Any]]:
    """Return how a container combines others, and those. A shape or a cut has no operation."""
    kind = yt_compat.container_type(container)
    if kind == "bool":
        return container.op, [container.dobj1, container.dobj2][: 1 + (container.op != "NOT")]
    if kind in ("intersection", "union"):
        return "AND" if kind == "intersection" else "OR", list(container.data_objects)
    return None, []


def _within(container: Any) -> list[Any]:
    source = yt_compat.data_source_of(container)
    return [] if source is None else [source]


def parts_of(container: Any) -> Iterator[Any]:
    """Yield a container and all that it is made of."""
    yield container
    for part in (*_operation(container)[1], *_within(container)):
        yield from parts_of(part)


def factors_of(container: Any) -> list[Any]:
    """Return the parts whose own shapes, cuts or operations intersect to give a container."""
    operation, operands = _operation(container)
    parts = [*(operands if operation == "AND" else ()), *_within(container)]
    return [container] * (operation != "AND") + [each for x in parts for each in factors_of(x)]


def is_shape(container: Any) -> bool:
    """Tell a sphere, a region and the like from a cut and from a combination."""
    return _operation(container)[0] is None and not is_cut(container)


def check_cut(cut: Any) -> None:
    """Refuse a cut on particles, which yt applies to any array of the same length."""
    is_on_particles = isinstance(cut.ds.index, ParticleIndex)
    for key in re.findall(r"obj\[(.*?)\]", " ".join(cut.conditionals)):
        with suppress(SyntaxError, ValueError):  # the key is not written out
            is_on_particles |= yt_compat.is_particle_field(cut.ds, ast.literal_eval(key))
    if is_on_particles:
        raise ValueError(
            f"A cut region selects grid cells, and {cut.conditionals} is a condition on particles. "
            "Define a filter with yt.add_particle_filter, and pass its name as ptype=."
        )


def _in_cells(region: Any, is_allowed: PointTest) -> PointTest:
    """Test positions against those of a cut region's cells whose centers pass another test.

    yt's own test fails if a level has no cells.
    """
    corner = region.ds.domain_left_edge.to_value("code_length")
    centers, widths = (
        np.column_stack([region["index", prefix + axis].to_value("code_length") for axis in "xyz"])
        for prefix in ("", "d")
    )

    def cell_keys(position: np.ndarray, width: np.ndarray) -> np.ndarray:
        numbers = np.floor((position - corner) / width).astype(np.int64, order="C")
        return numbers.view("V24").ravel()

    levels = region["index", "grid_level"].d
    is_kept = is_allowed(centers)
    centers, widths, levels = centers[is_kept], widths[is_kept], levels[is_kept]
    known = [(widths[levels == level][0], centers[levels == level]) for level in np.unique(levels)]
    known = [(width, np.sort(cell_keys(cells, width))) for width, cells in known]

    def is_inside(position: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(position), bool)
        for width, keys in known:
            wanted = cell_keys(position, width)
            inside |= keys[np.searchsorted(keys, wanted) % len(keys)] == wanted
        return inside

    return is_inside


def _in_shape(shape: Any) -> PointTest:
    selector = yt_compat.own_selector(shape)

    def is_inside(position: np.ndarray) -> np.ndarray:
        inside = selector.select_points(*position.T.astype(np.float64, order="C"), 0.0)
        return np.zeros(len(position), bool) if inside is None else np.asarray(inside)

    return is_inside


def _combined(operation: str, tests: list[PointTest]) -> PointTest:
    return lambda position: _COMBINE[operation](*(test(position) for test in tests))


def own_test(part: Any) -> PointTest:
    """Return the test of one of `factors_of` that is no cut. It leaves out its `data_source`."""
    operation, operands = _operation(part)
    return _combined(operation, list(map(point_test, operands))) if operation else _in_shape(part)


def point_test(container: Any) -> PointTest:
    """Return a function that tells which points lie in a container.

    A cut's intersection with a shape is the same cut of that shape, in any order and spelling.
    """
    factors = factors_of(container)
    shapes = _combined("AND", [own_test(each) for each in factors if not is_cut(each)])
    return _combined(
        "AND", [shapes, *(_in_cells(each, shapes) for each in filter(is_cut, factors))]
    )


def _plain(value: Any) -> Any:
    if hasattr(value, "units") and str(value.units.dimensions) == "(length)":
        value = value.to_value("code_length")
    array = np.asarray(value)
    return array.tolist() if array.dtype.kind in "biufU" and array.size <= 100 else str(value)


def describe(container: Any) -> dict[str, Any]:
    """Describe a container in types that JSON holds. Lengths are the snapshot's code lengths."""
    operation, operands = _operation(container)
    own: dict[str, Any] = {"type": (operation or yt_compat.container_type(container) or "").lower()}
    if operation is not None:
        own["parts"] = list(map(describe, operands))
    elif is_cut(container):
        own["conditionals"] = list(container.conditionals)
    else:
        own |= {name: _plain(value) for name, value in yt_compat.arguments_of(container).items()}
    for source in _within(container):
        own["data_source"] = describe(source)
    return own
