"""Choose the reader for a source."""

import os
from collections.abc import Sequence
from typing import Any

from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.data_objects.time_series import DatasetSeries

from ..model.particle_set import ParticleSet
from ..model.particles import Particles
from ..model.survey import Survey
from ..options.options import Options
from ..runtime.communicator import Communicator
from ..runtime.context import RunContext
from .load_snapshot import load_snapshot
from .snapshots.from_arrays import ArraySnapshot
from .snapshots.from_yt import DatasetSnapshot, prepare_yt
from .snapshots.snapshot import Snapshot


def has_dataset(container: YTDataContainer) -> bool:
    """Tell whether a container's dataset still exists."""
    try:
        return isinstance(container.ds, Dataset)
    except ReferenceError:  # containers hold their dataset weakly
        return False


def loaded(source: Any) -> Any:
    """Return the dataset that a path names, and any other source as it is."""
    return load_snapshot(source) if isinstance(source, str | os.PathLike) else source


def prepare_source(
    source: Any, options: Options, fields: Sequence[Any], comm: Communicator
) -> None:
    """Build yt's index, if reading will need it. All ranks must take part in that."""
    if isinstance(source, Dataset) or (isinstance(source, YTDataContainer) and has_dataset(source)):
        prepare_yt(source, options, fields, comm)


def open_snapshot(source: Any, options: Options, context: RunContext) -> Snapshot:
    """Open any source but a survey, without reading its particles."""
    source = _checked(loaded(source))
    kind = ArraySnapshot if isinstance(source, Particles) else DatasetSnapshot
    snapshot = kind(source, options, context)
    snapshot.metadata  # noqa: B018 (which refuses wrong units, and records the box)
    return snapshot


def open_source(source: Any, options: Options, context: RunContext) -> Snapshot:
    """Open any source but a survey, weigh its box, and settle which particles are selected."""
    snapshot = source if isinstance(source, Snapshot) else open_snapshot(source, options, context)
    if isinstance(snapshot, DatasetSnapshot):
        snapshot.select()
    return snapshot


def _checked(source: Any) -> Any:
    if isinstance(source, YTDataContainer) and not has_dataset(source):
        raise ValueError(
            "This container's dataset has been deleted. Keep it in a variable: "
            "ds = yt.load(...), and then pass ds.sphere(...)."
        )
    if isinstance(source, Particles | Dataset | YTDataContainer):
        return source
    if isinstance(source, Survey):
        advice = 'A survey takes the method "mitro_survey".'
    elif isinstance(source, DatasetSeries):
        advice = "Loop over the series, or give it to HaloCatalog."
    else:
        advice = "Wrap plain arrays in yt_halofinders.Particles."
    raise TypeError(
        "The source must be a path, a yt dataset, a data container or Particles, not "
        f"{type(source).__name__}. {advice}"
    )


def read_source(source: Any, options: Options, context: RunContext) -> ParticleSet:
    """Read the selected particles of any source but a survey."""
    return open_source(source, options, context).read_selection()
