"""A dataset's units, cosmology and box: yt's, corrected by what the files state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from yt.funcs import mylog

from ... import yt_compat
from ...cosmology.box import Box
from ...cosmology.epoch import Epoch
from ...cosmology.units import CODE_DIMENSIONS, Units, make_registry
from ...model.families import Family
from ...model.particle_type import ParticleType
from ...options.options import Options
from ...runtime.context import RunContext
from ..codes import code_of
from ..codes.header_values import (
    HeaderValues,
    changed_parameters,
    differs,
    epoch_of,
    load_advice,
    true_units,
    units_of,
)
from .build_particle_set import Metadata, apply_overrides
from .containers import domain_of


def _true_units(ds: Any, stated: HeaderValues, corrections: list[str]) -> dict[str, float]:
    """Correct the units of mass and velocity. A wrong length spoils every sphere and plot too."""
    units = units_of(ds)
    true = true_units(stated, units["length"])
    if true["length"] is not None and differs(units["length"], true["length"]):
        other_way = code_of(ds).length_advice(ds, true["length"])
        ratio = units["length"] / true["length"]
        is_proper = not differs(ratio, 1 + (stated.redshift or 0))
        raise ValueError(
            f"{ds} was loaded with the wrong units: its lengths are "
            f"{ratio:.4g} times those that its file states{', which are comoving' * is_proper}. "
            f"{load_advice(ds)}{other_way and f', or pass yt.load {other_way}'}."
        )
    for name, plural in (("mass", "masses"), ("velocity", "velocities")):
        if (size := true[name]) is not None and differs(units[name], size):
            ratio, units[name] = units[name] / size, size
            word, factor = "large" if ratio > 1 else "small", max(ratio, 1 / ratio)
            corrections.append(
                f"its {plural} are {factor:.{3 + (factor < 1.01)}g} times too {word}"
            )
    return units


def _code_units(ds: Any, true: dict[str, float]) -> dict[str, float]:
    """Return the code units in SI, corrected, less those that a correction puts in doubt."""
    sizes = {name: float(ds.quan(1, name).units.base_value) for name in CODE_DIMENSIONS}
    for name, size in units_of(ds).items():
        if (ratio := true[name] / size) != 1:
            sizes[f"code_{name}"] *= ratio
            sizes["code_density"] *= ratio if name == "mass" else 1
            doubted = ("code_time", "code_specific_energy") if name == "velocity" else ()
            for each in ("code_pressure", *doubted):
                sizes.pop(each, None)
    return sizes


def _true_epoch(ds: Any, stated: HeaderValues, corrections: list[str]) -> Epoch:
    if stated.expansion is not None:
        return Epoch(max(1 / stated.scale_factor - 1, 0))
    epoch = epoch_of(ds, stated)
    yts = getattr(ds, "cosmology", None) if ds.cosmological_simulation else None
    if (epoch.cosmology is None) != (yts is None):
        corrections.append(f"the run is {'not ' * (yts is not None)}cosmological")
    elif epoch.cosmology is not yts:
        old, new = (each.cosmology_parameters() or {} for each in (Epoch(0, yts), epoch))
        changed = changed_parameters(old, new)
        changed.pop("use_dark_factor", None)
        corrections += [f"its {name} should be {value:.6g}" for name, value in changed.items()]
    if epoch.cosmology is not None and not 0.1 < epoch.little_h < 2:
        mylog.warning(
            "yt gives %s a Hubble constant of %.3g km/s/Mpc, so its units are not physical ones.",
            ds,
            100 * epoch.little_h,
        )
    return epoch


def _true_box(ds: Any, stated: HeaderValues, corrections: list[str]) -> Box:
    box = domain_of(ds)
    if yt_compat.has_bounding_box(ds):
        return box
    if stated.box_size is not None and not np.allclose(stated.box_size, box.size, 1e-6, 0):
        box = replace(box, size=stated.box_size)
        corrections.append(f"its box's sides should be {box.size.tolist()} code lengths")
    if stated.periodic is not None and not yt_compat.has_forced_periodicity(ds):
        if (box.periodic != stated.periodic).any():
            corrections.append(f"its periodicity should be {stated.periodic}")
        box = replace(box, periodic=np.array(stated.periodic))
    return box


def read_metadata(ds: Any, options: Options, context: RunContext) -> tuple[Metadata, Metadata]:
    """Return the metadata as the snapshot has it, and with the user's overrides."""
    code, corrections = code_of(ds), list[str]()
    stated = code.stated(ds)
    sizes, epoch = _true_units(ds, stated, corrections), _true_epoch(ds, stated, corrections)
    registry = make_registry(epoch, sizes["length"])
    units = Units(**sizes, registry=registry, code_units=_code_units(ds, sizes))
    box = None
    if yt_compat.has_bounding_box(ds) or code.has_box(ds):
        box = _true_box(ds, stated, corrections)
    elif options["box_size"] is None:
        mylog.warning(
            "%s states no box, so yt guessed one. It is treated as open space. If it is "
            "periodic, pass box_size= and left_edge=.",
            ds,
        )
    is_stated = options["periodic"] is not None or options["box_size"] is not None
    if yt_compat.has_bounding_box(ds) and not any(ds.periodicity) and not is_stated:
        mylog.warning(
            "yt turns periodicity off when given a bounding_box, so halos will end at its faces. "
            "Pass periodic=True if the box wraps, or periodic=False to confirm that it does not."
        )
    if corrections:
        mylog.warning(
            "yt.load has misread %s: %s. This is corrected in the halos, but not in the dataset. "
            "yt_halofinders.load_snapshot gives a dataset that follows the file.",
            ds,
            ", and ".join(corrections),
        )
    reported = Metadata(units, epoch, box)
    return reported, apply_overrides(reported, options, context)


def filled_volume(
    ds: Any, reported: Metadata, metadata: Metadata, options: Options
) -> float | None:
    """Return the volume that the snapshot's matter fills, or None if it is a cut-out."""
    if metadata.box is None:
        return None
    is_whole_box = (
        metadata.epoch.cosmology is None
        or options["box_size"] is not None
        or metadata.box.periodic.any()
        or (reported.box is not None and reported.box.periodic.any())
        or np.allclose(ds.parameters.get("BoxSize", 0), metadata.box.size)
    )
    return metadata.box.volume if is_whole_box else None


def stated_softening(ds: Any, selection: Sequence[ParticleType]) -> float | None:
    """Return the run's own softening of the selected types, or else of its dark matter."""
    lengths = code_of(ds).softenings(ds)
    selected = {each.name for each in selection}
    choices = [ptype for ptype in lengths if ptype in selected]
    choices += [ptype for ptype in lengths if code_of(ds).families.get(ptype) is Family.DARK_MATTER]
    return lengths[choices[0]] if choices else None
