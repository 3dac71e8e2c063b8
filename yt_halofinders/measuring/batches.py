"""Regroup a reader's chunks into the samples that are reduced."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..model.families import Family, families_among
from ..model.fields import FAMILY, POSITION, Chunk


def batches(chunks: Iterable[Chunk], regions: int) -> Iterator[Chunk]:
    """Join small chunks. Each batch visits every region, so it should have more rows than that."""
    waiting, rows = list[Chunk](), 0
    for chunk in chunks:
        waiting.append(chunk)
        rows += len(chunk[POSITION])
        if rows >= 4 * regions:
            yield _joined(waiting)
            rows = 0
    if waiting:
        yield _joined(waiting)


def _joined(chunks: list[Chunk]) -> Chunk:
    """Empty the list into one sample."""
    if len(chunks) == 1:
        return chunks.pop()
    joined = {name: np.concatenate([each[name] for each in chunks]) for name in chunks[0]}
    chunks.clear()
    return joined


def by_family(sample: Chunk) -> Iterator[tuple[Family, Chunk]]:
    """Yield each family's part of a sample."""
    families = sorted(families_among(sample[FAMILY]))
    for family in families:
        if len(families) == 1:
            yield family, sample
        else:
            rows = np.flatnonzero(sample[FAMILY] == family)
            yield family, {name: values[rows] for name, values in sample.items()}
