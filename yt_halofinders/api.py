"""`find_halos`: read, find, unbind, measure."""

from typing import Any

import numpy as np
from yt.funcs import mylog

from ._kernels.membership import sort_members
from .catalog import Catalog
from .finders import check_options, get_method
from .io.sources import read_source
from .model.box import Box
from .model.sample import Sample
from .model.table import Column, HaloTable, Record
from .physics.basic import basic_columns, rank_halos, summarize_groups


def find_halos(source: Any, method: str, **options: Any) -> Catalog:
    """Find halos."""
    finder = get_method(method)
    checked = check_options(finder, options)
    sample = read_source(source, checked, finder.fields(checked))
    with checked.stage(f"Finding halos ({finder.name})"):
        groups = finder.find(sample, checked)
    ids = np.empty_like(groups.rows)
    sort_members(sample.points(), groups.rows, groups.offsets, checked.threads, ids)
    summary = summarize_groups(sample, groups, None, checked.threads)
    columns = basic_columns(sample, groups, summary, None)
    record = Record(
        method=finder.name,
        options=checked.as_record(),
        centre="center_of_mass",
        gravity_factor=float(sample.gravity_factor),
        source_name=sample.origin.name,
        source_identity=sample.origin.identity,
        time=sample.origin.time,
        code_length=sample.units.length,
        epoch=sample.epoch,
        box=_enclosing_box(sample, columns),
    )
    table = HaloTable(columns, ids if checked["save_particles"] else None, record)
    table = table.take(rank_halos(sample, columns, summary.leader), checked.threads)
    mylog.info("%s found %d halos among %d particles.", finder.name, len(table), len(sample))
    return Catalog(table)


def _enclosing_box(sample: Sample, columns: dict[str, Column]) -> Box:
    """Return the source's box, widened along open axes to hold every halo, as yt needs."""
    position = np.column_stack([columns[f"particle_position_{axis}"].values for axis in "xyz"])
    box = sample.box
    if len(position) == 0:
        return box or Box(np.zeros(3), np.ones(3), np.zeros(3, bool))
    low, high = position.min(axis=0), position.max(axis=0)
    reach = columns["max_radius"].values.max() / (1000 * sample.units.length)
    margin = max(reach, (high - low).max(), 1e-6 * np.abs(position).max()) or 1.0
    if box is None:
        return Box(low - margin, high - low + 2 * margin, np.zeros(3, bool))
    right_edge = box.left_edge + box.size
    if (low >= box.left_edge).all() and (high < right_edge).all():
        return box
    left_edge = np.where(low < box.left_edge, low - margin, box.left_edge)
    right_edge = np.where(high >= right_edge, high + margin, right_edge)
    return Box(left_edge, right_edge - left_edge, box.periodic)
