"""The folders in which a HaloCatalog's callbacks write and read their files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from yt_astro_analysis.halo_analysis import HaloCatalog
from yt_astro_analysis.halo_analysis.halo_catalog.analysis_pipeline import AnalysisPipeline

from .. import yt_compat


def has_files(pipeline: AnalysisPipeline) -> bool:
    """Tell whether any callback has a folder."""
    return any(kind == "callback" and "output_dir" in x.kwargs for kind, x in pipeline.actions)


@contextmanager
def focused_on(hc: HaloCatalog, ds: Any, folder: Path) -> Iterator[None]:
    """Point callbacks at one snapshot and its folder, whose name yt would cut at a dot."""

    class Focused(type(hc)):  # type: ignore[misc]
        output_basename = folder.name

    series, kind, before = hc.data_ds, type(hc), hc.pipeline.output_dir
    hc.data_ds, hc.__class__ = ds, Focused
    hc.pipeline.output_dir = str(folder)
    try:
        yield
    finally:
        hc.data_ds, hc.__class__, hc.pipeline.output_dir = series, kind, before


@contextmanager
def output_folders(pipeline: AnalysisPipeline) -> Iterator[None]:
    """Make the callbacks' folders. yt rewrites their arguments for that, so put them back."""
    before = [
        (action, dict(action.kwargs)) for kind, action in pipeline.actions if kind == "callback"
    ]
    Path(pipeline.output_dir).mkdir(parents=True, exist_ok=True)
    folder, pipeline.output_dir = pipeline.output_dir, str(Path(pipeline.output_dir).resolve())
    try:
        yt_compat.make_output_folders(pipeline)
        yield
    finally:
        pipeline.output_dir = folder
        for action, kwargs in before:
            action.kwargs = kwargs


@contextmanager
def finding_saved_files(hc: HaloCatalog, save_catalog: bool) -> Iterator[None]:
    """Let yt's own pipeline find the files that callbacks wrote beside a catalog.

    It would cut the folder's name at a dot, and put a relative `output_dir` twice into each path.
    """
    home = Path(hc.halos_ds.filename).resolve().parent
    is_cut = home.name.startswith(f"{hc.output_basename}.")
    with ExitStack() as stack:
        if has_files(hc.pipeline):
            if is_cut and not save_catalog and home.parent == Path(hc.output_basedir).resolve():
                stack.enter_context(focused_on(hc, hc.data_ds, home))
            stack.enter_context(output_folders(hc.pipeline))
        yield
