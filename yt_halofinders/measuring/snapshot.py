"""Open the snapshot of a catalog, in the catalog's box, and refuse any other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cosmology.box import period_of
from ..io.snapshots.snapshot import Snapshot
from ..model.halo_table import HaloTable, Provenance


def overrides_of(record: Provenance) -> dict[str, Any]:
    """Return the options that give a source the box and epoch in which halos were found."""
    given = {"periodic": record.options["periodic"], "redshift": record.epoch.redshift}
    if record.options.get("box_size") is not None:
        given |= {name: record.options[name] for name in ("box_size", "left_edge")}
    return given | {"cosmology": record.epoch.cosmology}


def wrong_snapshot(reader: Snapshot, table: HaloTable, reason: str) -> ValueError:
    """Return the error for a snapshot that is not the catalog's."""
    return ValueError(
        f"{reader.source_id.name} is not the snapshot of this catalog: {reason}. Pass the one "
        f"that the halos were found in, {table.record.source_name}, loaded in the same way."
    )


def is_same_file(reader: Snapshot, table: HaloTable) -> bool:
    """Tell whether this is known to be the very source. A moved copy is not."""
    is_same = reader.source_id.identity == table.record.source_identity
    return is_same and bool(np.isclose(reader.metadata.units.length, table.record.code_length))


def check_header(reader: Snapshot, table: HaloTable, given: Mapping[str, Any]) -> None:
    """Compare the epoch and the box that the snapshot states, but for those `given` anew."""
    record, stated, time = table.record, reader.reported, reader.source_id.time
    if is_same_file(reader, table):
        return
    is_same_time = bool(np.isclose(time, record.time, rtol=1e-6, atol=0))
    if stated.epoch.cosmology is None:
        if time and record.time and not is_same_time:
            reason = f"its time is {time:.7g} s, and that of the halos {record.time:.7g} s"
            raise wrong_snapshot(reader, table, reason)
    elif not (time and is_same_time) and "redshift" not in given:
        ours, theirs = record.epoch.redshift, stated.epoch.redshift
        if abs(ours - theirs) > 1e-5 * (1 + ours):
            reason = f"it is at z = {theirs:.6g}, and the halos at z = {ours:.6g}"
            raise wrong_snapshot(reader, table, reason)
    sides = period_of(stated.box) * stated.units.length, period_of(record.box) * record.code_length
    wraps = np.isfinite(sides).all(axis=0)
    if "box_size" not in given and not np.allclose(sides[0][wraps], sides[1][wraps], rtol=1e-4):
        widths = [each[wraps].max() for each in sides]
        reason = "its box is {:.6g} Mpc wide, and that of the halos {:.6g}".format(*widths)
        raise wrong_snapshot(reader, table, reason)
