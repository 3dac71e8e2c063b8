"""Another program's catalog as its files hold it, before it is put in our order and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.families import Family
from ...model.halo_table import Column
from ...model.members import Members
from ..snapshots.snapshot import Snapshot

_ROWS_IN_CACHE = 2**12


class Header(NamedTuple):
    """What the files state of their snapshot. None stands for what they do not."""

    scale_factor: float | None = None
    h: float | None = None
    omega_matter: float | None = None
    omega_lambda: float | None = None
    box_size: tuple[float, str] | None = None
    scale_factor_error: float = 1e-5  # from rounding, as in a text file
    is_cosmological: bool = True
    left_edge: np.ndarray | None = None  # in the unit of `box_size`; 0 by default


@dataclass(frozen=True)
class StoredCatalog:
    """Rows are in the files' order. A unit may use h, a and comoving lengths."""

    method: str
    header: Header
    identifiers: np.ndarray
    stored: Mapping[str, Column]  # by the program's names; a row may have several values
    # Those that have our definitions, by our names. A vector has shape (g, 3). The mass, the
    # position and the velocity are measured from the members if they are left out.
    shared: Mapping[str, Column]
    center_definition: str
    members: Members  # only the sizes, if the files list no IDs
    family: Family = Family.DARK_MATTER  # of the members, unless they give their own
    parents: np.ndarray | None = None
    members_are_bound: bool | None = None
    members_are_exclusive: bool = False
    has_satellites: bool = False  # each root is the central of its descendants
    mass_column: str | None = None  # the stored column that `particle_mass` repeats
    counts_from_corner: bool = False  # positions start at 0, wherever the snapshot's box does
    is_whole: bool = True  # and not a part of the box
    max_radius: np.ndarray | None = None  # in the snapshot's lengths, if the members came from it
    papers: Sequence[str] = ()


class CodeUnits(NamedTuple):
    """A program's units, in Msun/h, kpc/h and km/s; or without h, if it has no cosmology."""

    mass: float
    length: float
    velocity: float = 1.0
    is_cosmological: bool = True

    def text(self, mass: int = 0, comoving: int = 0, proper: int = 0, velocity: int = 0) -> str:
        """Spell a product of powers of these units."""
        length = comoving + proper
        factor = self.mass**mass * self.length**length * self.velocity**velocity
        powers = {"Msun": mass, "kpccm": comoving, "kpc": proper, "h": -mass - length}
        if not self.is_cosmological:
            powers = {"Msun": mass, "kpc": length}
        powers |= {"km": velocity, "s": -velocity}
        names = (x if power == 1 else f"{x}**({power})" for x, power in powers.items() if power)
        return "*".join([f"{factor:.9g}".replace("e+", "e"), *names])


def rows_of_identifiers(identifiers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the row that has each wanted identifier, or -1."""
    rows = np.full(len(wanted), -1)
    if len(identifiers):
        order = np.argsort(identifiers, kind="stable")
        asked = np.flatnonzero(wanted >= identifiers[order[0]])  # most halos have no parent
        places = np.searchsorted(identifiers[order], wanted[asked])
        found = order[places.clip(max=len(order) - 1)]
        rows[asked] = np.where(identifiers[found] == wanted[asked], found, -1)
    return rows


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Put the arrays of several files end to end. That of a single file is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def vector(stored: Mapping[str, Column], names: Sequence[str]) -> Column:
    """Join three columns of one unit."""
    parts = [stored[each].values for each in names]
    whole = np.empty((len(parts[0]), 3), np.result_type(*parts))
    for start in range(0, len(whole), _ROWS_IN_CACHE):  # so that wide records are fetched once
        rows = slice(start, start + _ROWS_IN_CACHE)
        for axis, part in enumerate(parts):
            whole[rows, axis] = part[rows]
    return Column(whole, stored[names[0]].unit)


def heaviest_first(mass: np.ndarray) -> np.ndarray:
    """Return the order of the rows. Equal masses keep the files' order, and NaN comes last."""
    if mass.dtype != np.float32 or len(mass) >= 2**32 or not (mass >= 0).all():
        return np.argsort(-mass, kind="stable")
    # Such numbers sort as their bits do, and sorting values is far quicker than sorting places.
    keys = (~np.abs(mass).view(np.uint32)).astype(np.uint64) << np.uint64(32)
    keys |= np.arange(len(mass), dtype=np.uint64)
    keys.sort()
    return keys.astype(np.uint32).astype(np.int64)


def other_snapshot(snapshot: Snapshot, name: str, reason: str) -> ValueError:
    """Return the error for a source that is not the snapshot of the catalog in a file."""
    return ValueError(
        f"{snapshot.source_id.name} is not the snapshot of {name}: {reason}. Pass as source= the "
        "snapshot in which these halos were found."
    )


def check_same_snapshot(header: Header, snapshot: Snapshot, name: str) -> None:
    """Compare the time, h and the box, as far as a catalog states them."""
    metadata, reason = snapshot.metadata, ""
    epoch, a = metadata.epoch, header.scale_factor
    if epoch.cosmology is None:
        if header.is_cosmological:
            reason = "it has no cosmology, and the catalog's units need one"
    elif a and abs(a - 1 / (1 + epoch.redshift)) > 2 * header.scale_factor_error:
        reason = f"it is at z = {epoch.redshift:.5g} and the halos at z = {1 / a - 1:.5g}"
    elif header.h and abs(header.h / epoch.little_h - 1) > 1e-3:
        reason = f"it has h = {epoch.little_h:.4g} and the halos h = {header.h:.4g}"
    if not reason and header.box_size and metadata.box is not None:
        theirs = metadata.units.to_length(header.box_size, "The box") * metadata.units.length
        ours = metadata.box.size.max() * metadata.units.length
        if metadata.box.periodic.any() and abs(theirs / ours - 1) > 1e-3:
            reason = f"its box is {ours:.6g} Mpc wide, and that of the halos {theirs:.6g} Mpc"
    if reason:
        raise other_snapshot(snapshot, name, reason)
