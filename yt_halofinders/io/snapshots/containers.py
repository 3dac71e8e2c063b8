"""What part of the box a yt data container covers."""

from typing import Any

import numpy as np
from yt.data_objects.construction_data_containers import YTCoveringGrid, YTOctree, YTSurface
from yt.data_objects.static_output import Dataset

from ... import yt_compat
from ...cosmology.box import Box, minimum_image
from ...runtime.communicator import Communicator
from .container_parts import check_cut, factors_of, is_cut, is_shape, own_test, parts_of

_RESAMPLED = (YTCoveringGrid, YTOctree, YTSurface)
_ROUNDING = 1e-9
_STEPS = 1024  # along each side of the integrals over a sphere
_SAMPLES = 80  # along each axis, where only sampling gives a footprint


def domain_of(ds: Any) -> Box:
    """Return yt's domain in code lengths."""
    return Box(
        ds.domain_left_edge.to_value("code_length"),
        ds.domain_width.to_value("code_length"),
        np.array(ds.periodicity, bool),
    )


def usable_dataset(source: Any) -> Any:
    """Return the dataset of a source, if halos can be found in it."""
    ds = source if isinstance(source, Dataset) else yt_compat.dataset_of(source)
    if str(ds.geometry) != "cartesian" or ds.dimensionality != 3:
        raise ValueError(
            f"{ds} is {ds.dimensionality}-D and {ds.geometry}. Halos need 3-D Cartesian data."
        )
    for part in () if source is ds else parts_of(source):
        _check_part(part, ds)
    return ds


def _check_part(part: Any, ds: Any) -> None:
    if yt_compat.dimensionality(part) != 3 or isinstance(part, _RESAMPLED):
        raise ValueError(
            f"yt selects no particles by {type(part).__name__}. Pass a sphere, region, disk or "
            "other 3-D container that is not a grid or a surface."
        )
    if is_cut(part):
        check_cut(part)
    elif yt_compat.container_type(part) == "region" and not _covers(part, ds).all():
        is_beyond = (part.left_edge < ds.domain_left_edge) | (
            part.right_edge > ds.domain_right_edge
        )
        if (is_beyond & ~domain_of(ds).periodic).any():
            raise ValueError(
                f"This region reaches beyond a face of {ds} that is not periodic. Keep it within "
                "the domain, or call ds.force_periodicity() if the box wraps."
            )


def _covers(part: Any, ds: Any) -> np.ndarray:
    """Tell along which axes a part's own shape is a region as wide as the box."""
    if yt_compat.container_type(part) != "region":
        return np.zeros(3, bool)
    domain = domain_of(ds)
    left, right = (edge.to_value("code_length") for edge in (part.left_edge, part.right_edge))
    slack = _ROUNDING * domain.size
    holds = (left <= domain.left_edge + slack) & (right >= domain.left_edge + domain.size - slack)
    return np.asarray(holds | (domain.periodic & (right - left >= domain.size - slack)))


def _limits(source: Any, ds: Any) -> list[Any]:
    """Return the factors of a source that may leave something out."""
    return [] if source is ds else [x for x in factors_of(source) if not _covers(x, ds).all()]


def is_whole_box(source: Any, ds: Any) -> bool:
    """Tell whether a source leaves out no part of the box."""
    return not _limits(source, ds)


def _reach(sphere: Any) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a sphere's radius, and its least and greatest offsets along each axis in the box."""
    domain, radius = domain_of(sphere.ds), float(sphere.radius.to_value("code_length"))
    low = domain.left_edge - sphere.center.to_value("code_length")
    low = np.where(domain.periodic, -domain.size / 2, low)
    return radius, np.clip(low, -radius, radius), np.clip(low + domain.size, -radius, radius)


def _sphere_in_box(sphere: Any, axis: int) -> tuple[float, float]:
    """Return the volume of a sphere that the box may cut, and its area as seen along an axis."""
    radius, low, high = _reach(sphere)
    if (high - low == 2 * radius).all():
        return 4 / 3 * np.pi * radius**3, np.pi * radius**2
    across = [at for at in range(3) if at != axis]
    x, y = (low[at] + (high - low)[at] * (np.arange(_STEPS) + 0.5) / _STEPS for at in across)
    half = np.sqrt(np.maximum(radius**2 - x[:, None] ** 2 - y**2, 0))
    chords = np.maximum(np.minimum(half, high[axis]) - np.maximum(-half, low[axis]), 0)
    face = (high - low)[across].prod()
    return float(face * chords.mean()), float(face * (chords > 0).mean())


def _bounds(part: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the corner and the sides of a box that holds a factor."""
    domain = domain_of(part.ds)
    if yt_compat.container_type(part) == "sphere":
        _, low, high = _reach(part)
        return part.center.to_value("code_length") + low, high - low
    if is_shape(part):
        left, right = (edge.to_value("code_length") for edge in part.get_bbox())
        is_narrow = right - left < domain.size
        return np.where(is_narrow, left, domain.left_edge), np.minimum(right - left, domain.size)
    return domain.left_edge, domain.size


def region_about(container: Any, margin: np.ndarray) -> Any:
    """Return a region that reaches `margin` code lengths beyond a container that is not whole."""
    ds, domain = container.ds, domain_of(container.ds)
    corner, sides = min(map(_bounds, _limits(container, ds)), key=lambda bounds: bounds[1].prod())
    left, right = corner - margin, corner + sides + margin
    is_clipped, end = ~domain.periodic, domain.left_edge + domain.size
    left = np.where(is_clipped, np.clip(left, domain.left_edge, end - margin), left)
    right = np.where(is_clipped, np.clip(right, domain.left_edge + margin, end), right)
    is_wide = right - left >= domain.size
    edges = np.where(is_wide, domain.left_edge, left), np.where(is_wide, end, right)
    region = ds.box(*(ds.arr(edge, "code_length") for edge in edges))
    region.field_parameters.update(container.field_parameters)
    return region


def region_around(
    ds: Any, position: np.ndarray, box: Box | None, margin: float, comm: Communicator
) -> Any:
    """Return a region that reaches `margin` beyond some positions, or None for the whole box."""
    domain = domain_of(ds)
    if box is None or (box.periodic != domain.periodic).any() or (box.size != domain.size).any():
        return None
    left, right = domain.left_edge.copy(), domain.left_edge + domain.size
    first = comm.allgatherv(position[:1])[0]
    for axis, side in enumerate(domain.size):
        start = float(first[axis])
        offsets = position[:, axis].astype(np.float64) - start
        if domain.periodic[axis]:
            offsets = minimum_image(offsets, side)
        low = start + comm.min(offsets.min(initial=0)) - margin
        high = start + comm.max(offsets.max(initial=0)) + margin
        if not domain.periodic[axis]:
            left[axis], right[axis] = max(low, left[axis]), min(high, right[axis])
        elif high - low < side:
            left[axis], right[axis] = low, high
    return ds.box(ds.arr(left, "code_length"), ds.arr(right, "code_length"))


def _sampled_footprint(factors: list[Any], ds: Any) -> np.ndarray:
    """Measure the areas of a combination on a lattice, which closes in on it."""
    domain, tests = domain_of(ds), list(map(own_test, factors))
    corner, sides = min(map(_bounds, factors), key=lambda bounds: bounds[1].prod())
    areas = sides.prod() / sides  # if it is too small to be hit
    for _ in range(2):
        steps = corner + sides * (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES
        wrapped = domain.left_edge + (steps - domain.left_edge) % domain.size
        axes = np.where(domain.periodic, wrapped, steps).T
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        inside = np.all([test(points) for test in tests], axis=0).reshape((_SAMPLES,) * 3)
        if not inside.any():
            break
        areas = sides.prod() / sides * [inside.any(axis=axis).mean() for axis in range(3)]
        hit = np.argwhere(inside)
        low, high = np.maximum(hit.min(axis=0) - 1, 0), np.minimum(hit.max(axis=0) + 2, _SAMPLES)
        if (high - low).min() > _SAMPLES / 2:
            break
        corner, sides = corner + sides * low / _SAMPLES, sides * (high - low) / _SAMPLES
    return np.asarray(areas)


def footprint_of(container: Any, box: Box | None, is_whole: bool) -> np.ndarray | None:
    """Return the area of the container as seen along each axis. Cuts on cells take none away."""
    if is_whole:
        return None if box is None else box.volume / box.size
    ds = container.ds
    shapes = [each for each in _limits(container, ds) if not is_cut(each)]
    kind = yt_compat.container_type(shapes[0]) if len(shapes) == 1 else None
    if kind == "sphere":
        return np.array([_sphere_in_box(shapes[0], axis)[1] for axis in range(3)])
    sides = _bounds(shapes[0])[1] if kind else domain_of(ds).size
    if kind == "region" or not shapes:
        return np.asarray(sides.prod() / sides)
    if kind == "disk" and (sides < domain_of(ds).size).all():
        radius, height = (x.to_value("code_length") for x in (shapes[0].radius, shapes[0].height))
        cosine = np.abs(yt_compat.disk_normal(shapes[0]))
        return np.pi * radius**2 * cosine + 4 * radius * height * np.sqrt(1 - cosine**2)
    return _sampled_footprint(shapes, ds)


def extent_of(source: Any, ds: Any, volume: float | None) -> tuple[float | None, np.ndarray]:
    """Return a selection's volume, if known, and the axes on which it fills the box."""
    limits = _limits(source, ds)
    if not limits:
        return volume, np.ones(3, bool)
    kind = yt_compat.container_type(limits[0]) if len(limits) == 1 else None
    if kind == "region":
        return float(_bounds(limits[0])[1].prod()), _covers(limits[0], ds)
    if kind == "sphere":
        volume = _sphere_in_box(limits[0], 2)[0]
        return volume, np.full(3, volume >= domain_of(ds).volume * (1 - _ROUNDING))
    return None, np.zeros(3, bool)
