"""Weigh a box against its cosmology: wrong units, cut-outs, and zooms that hide their baryons."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from yt.funcs import mylog

from ...cosmology.box import Box
from ...cosmology.epoch import Epoch, make_cosmology
from ...model.families import BARYONS
from ...model.fields import MASS, POSITION
from ...model.mass_sum import COARSE, MassSum
from ...options.options import Options
from ..codes import code_of
from .build_particle_set import (
    IMPOSSIBLE_DENSITY_RATIO,
    BoxMasses,
    Metadata,
    density_ratio,
    total_of,
)

if TYPE_CHECKING:
    from .from_yt import DatasetSnapshot

_PART_OF_A_BOX = 0.75  # of the cosmic density; a whole box that lacks only its gas has more
_USUAL_BARYON_SHARE = 0.157  # Omega_b / Omega_m, for files that state none
_USUAL_MATTER = 0.3  # Omega_m, likewise
_CELLS = 4  # a side, of the grid that tells a cut-out from a thinned box


def _fine_mass(snapshot: "DatasetSnapshot", finest: float) -> float:
    """Return the mass of the high-resolution dark matter."""
    total = 0.0
    for ptype, sums in snapshot.mass_by_type.dark.items():
        if sums.heaviest <= COARSE * finest:
            total += sums.total
        elif sums.finest <= COARSE * finest:
            masses = (chunk[MASS] for chunk in snapshot.unchecked(ptype, MASS))
            total += snapshot.comm.sum(sum(total_of(x[x <= COARSE * finest]) for x in masses))
    return total


def _zooms_baryon_share(snapshot: "DatasetSnapshot", stated: float | None) -> float | None:
    """Return Omega_b / Omega_m if the coarse particles of a zoom carry the baryons' share.

    Initial conditions for particle codes split only the finest level into gas and dark matter.
    """
    by_type = snapshot.mass_by_type
    dark, baryons = (MassSum.join(each.values()) for each in (by_type.dark, by_type.of(*BARYONS)))
    if by_type.gas_in_cells or not baryons.total or not dark.heaviest > COARSE * dark.finest:
        return None
    expected = stated or _USUAL_BARYON_SHARE
    if baryons.total / by_type.total_mass > (0.95 if stated else 0.75) * expected:
        return None
    local = baryons.total / (baryons.total + _fine_mass(snapshot, dark.finest))
    if local < 0.5 * expected:  # a few stars or black holes, in a run with no gas
        return None
    if stated is None and local > 1.5 * expected:
        mylog.warning(
            "The coarse particles of %s seem to carry baryons, and it states no Omega_b. The mean "
            "spacing and gravity assume that baryons are %.3g of all matter.",
            snapshot.ds,
            expected,
        )
        return expected
    return stated or local


def _fills_box(snapshot: "DatasetSnapshot", box: Box) -> bool:
    """Tell whether the particles lie all over the box."""
    counts, by_type = np.zeros(_CELLS**3, np.int64), snapshot.mass_by_type
    types = by_type.dark or by_type.other
    step = sum(each.count for each in types.values()) // 2**20 + 1
    for chunk in (each for ptype in types for each in snapshot.unchecked(ptype, POSITION)):
        some = chunk[POSITION][::step]
        cells = np.floor((some[np.isfinite(some).all(axis=1)] - box.left_edge) / box.size * _CELLS)
        numbers = (cells % _CELLS).astype(int) @ _CELLS ** np.arange(3)
        counts += np.bincount(numbers, minlength=len(counts))
    return bool((snapshot.comm.sum(counts) > 0).mean() > 0.9)


def _refuse_dense_box(ds: Any, ratio: float, omega_matter: float) -> None:
    code = code_of(ds)
    if code.stated(ds).length is None:
        advice = "The likely cause is that yt has the wrong units. " + code.unit_advice(ds, ratio)
    else:
        advice = (
            "Its units are those that its file states, so its masses, box and cosmology disagree. "
            "Pass the true box_size= or cosmology=."
        )
    raise ValueError(
        f"The mean density of {ds} is {ratio:.3g} times what its cosmology allows "
        f"(Omega_m would be {ratio * omega_matter:.3g}). {advice}"
    )


def _cosmic_volume(masses: BoxMasses, metadata: Metadata, baryon_share: float) -> float:
    """Return the volume that a cut-out's dark matter, or else its baryons, came from."""
    density = metadata.epoch.mean_density / metadata.units.density
    if not masses.dark_mass:
        return masses.total_mass / (baryon_share * density)
    has_baryons = masses.total_mass > 1.01 * masses.dark_mass
    return masses.dark_mass / (density * (1 - baryon_share * has_baryons))


def _without_densities(snapshot: "DatasetSnapshot", masses: BoxMasses) -> BoxMasses:
    """Find the volume of a cut-out of a cosmological run whose header has only h and the epoch."""
    ds, metadata = snapshot.ds, snapshot.metadata
    if (expansion := code_of(ds).stated(ds).expansion) is None:
        return masses
    advice = ""
    if metadata.epoch.cosmology is None:
        h, a = expansion
        usual = make_cosmology(
            hubble_constant=h, omega_matter=_USUAL_MATTER, omega_lambda=1 - _USUAL_MATTER
        )
        metadata = replace(metadata, epoch=Epoch(1 / a - 1, usual))
        advice = f" That takes Omega_m = {_USUAL_MATTER}; pass cosmology= for its own."
    volume = _cosmic_volume(masses, metadata, _USUAL_BARYON_SHARE)
    if masses.volume is not None and volume > 0.5 * masses.volume:
        return masses
    mylog.warning(
        "%s is a cut-out of a cosmological run, and states no Omega_m. The mean spacing, which "
        "sets the default lengths, comes from its particles' mass and the cosmic density.%s",
        ds,
        advice,
    )
    return replace(masses, volume=volume)


def check_box_mass(
    snapshot: "DatasetSnapshot", volume: float | None, options: Options
) -> BoxMasses:
    """Return the masses that set the mean spacing and gravity. Refuse impossible units.

    `volume` is that of the box, or None where the snapshot is known to be a cut-out.
    """
    reported, metadata, by_type = snapshot.reported, snapshot.metadata, snapshot.mass_by_type
    ds, code, total = snapshot.ds, code_of(snapshot.ds), by_type.total_mass
    dark = MassSum.join(by_type.dark.values())
    masses = BoxMasses(total, dark.total, volume, dark)
    if (cosmology := reported.epoch.cosmology) is None or not total:
        return _without_densities(snapshot, masses) if total else masses
    omega_baryon = code.stated(ds).omega_baryon or 0
    stated_share = omega_baryon / cosmology.omega_matter
    stated_share = stated_share if 0 < stated_share < 1 else None
    if (share := _zooms_baryon_share(snapshot, stated_share)) is not None:
        masses = replace(masses, dark_mass=total * (1 - share))
    share, has_baryons = share or stated_share or _USUAL_BARYON_SHARE, bool(by_type.of(*BARYONS))
    if volume is None:
        code.check_units(ds, None, False)
        return (
            replace(masses, volume=_cosmic_volume(masses, metadata, share))
            if has_baryons
            else masses
        )

    # A box is suspect only if it is so both as its file has it and as the user states it.
    own_volume = reported.box.volume if reported.box and options["box_size"] is not None else volume
    own = density_ratio(total, own_volume, reported.units, reported.epoch)
    given = density_ratio(total, volume, metadata.units, metadata.epoch)
    if min(own, given) > IMPOSSIBLE_DENSITY_RATIO:
        _refuse_dense_box(ds, own, cosmology.omega_matter)
    ratio = min(own, given, key=lambda each: abs(np.log(each)))
    is_light = max(own, given) < _PART_OF_A_BOX * (1 if by_type.dark else share)
    if not (by_type.dark or has_baryons):
        return masses
    box = reported.box or metadata.box
    fills_box = not is_light or box is None or _fills_box(snapshot, box)
    code.check_units(ds, own if ratio == own and by_type.dark else None, fills_box)
    if is_light and not fills_box and options["box_size"] is None:
        mylog.warning(
            "%s holds only %.2g of the mass that its cosmology asks for, in a part of its box, so "
            "it is taken for a cut-out. The mean spacing, which sets the default lengths, comes "
            "from its particles' mass and the cosmic density.",
            ds,
            own,
        )
        return replace(masses, volume=_cosmic_volume(masses, metadata, share))
    if is_light:
        mylog.warning(
            "%s holds only %.2g of the mass that its cosmology asks for, so the mean spacing, and "
            "every default length, may be too large. %sIf it is thinned out or a cut-out, give "
            "lengths such as link= and softening=.",
            ds,
            own,
            "Check its units. " if code.stated(ds).length is None else "",
        )
    elif by_type.dark and abs(np.log(given)) > np.log(IMPOSSIBLE_DENSITY_RATIO):
        mylog.warning(
            "With the box_size, cosmology and redshift that were given, %s has %.3g times the "
            "cosmic density. With its own, it has %.3g times that.",
            ds,
            given,
            own,
        )
    return masses
