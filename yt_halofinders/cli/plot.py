"""`yt-halofinders plot`."""

import argparse
from pathlib import Path
from typing import Any

from ..catalog import load_catalog
from ..io.catalogs.atomic_write import prepare_folder
from . import inputs

_KINDS = (
    *("overview", "mass-function", "power-spectrum", "reachability", "levels", "overdensity"),
    *("compactness", "center-offsets", "wedge", "cosmic-web"),
    *("subhalo-mass-function", "subhalo-vmax-function", "radial-distribution"),
    *("stellar-to-halo-mass", "stellar-mass-function", "baryon-fractions", "size-mass"),
)
_NEED_SOURCE = ("overview", "cosmic-web", "center-offsets", "wedge")


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("catalog", metavar="CATALOG", help="ours or another finder's")
    parser.add_argument("source", nargs="?", metavar="FILE", help="the snapshot or galaxy table")
    parser.add_argument(
        "--kind", choices=_KINDS, help="default: overview or wedge with a FILE, else mass-function"
    )
    parser.add_argument(
        "--output", default="halos.png", metavar="PICTURE", help="default: halos.png"
    )
    parser.add_argument("--sigma8", type=float, help="draw theory beside the mass function")
    inputs.add_catalog_flags(parser, has_source=True)
    inputs.add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Save the figure."""
    from matplotlib.figure import Figure

    from .. import plots

    is_theirs = inputs.is_other_catalog(arguments.catalog)
    if is_theirs:
        halos = inputs.open_catalog(arguments.catalog, arguments)
    else:
        halos = load_catalog(arguments.catalog, table=arguments.table)
    is_survey = halos._is_of_a_survey
    kind = arguments.kind or (
        "mass-function" if arguments.source is None else "wedge" if is_survey else "overview"
    )
    if is_theirs and kind not in _NEED_SOURCE:
        arguments.source = None  # it has served to load the catalog
    if (kind in _NEED_SOURCE) != (arguments.source is not None):
        need = "needs" if kind in _NEED_SOURCE else "takes no"
        raise ValueError(f"--kind {kind} {need} FILE, the source that the halos were found in.")
    figure = Figure(figsize=(7, 6), layout="constrained")
    endings = figure.canvas.get_supported_filetypes()
    if Path(arguments.output).suffix[1:].lower() not in endings:
        raise ValueError(f"--output must end in one of {', '.join(endings)}: {arguments.output}")
    prepare_folder(Path(arguments.output).parent)
    sources, options = [], dict[str, Any]()
    if arguments.sigma8 is not None:
        if kind != "mass-function":
            raise ValueError("--sigma8 is for --kind mass-function.")
        options = {
            "sigma8": arguments.sigma8,
            "model": "tinker" if halos._table.record.has_spherical_halos else "sheth-tormen",
        }
    if kind == "power-spectrum":
        options = {"axis": halos.options.get("axis")}
    # These take the first aperture that was measured, unless the members serve.
    suffix = next(iter(halos.options.get("apertures") or ()), None)
    if kind == "baryon-fractions":
        options = {"aperture": suffix}
    if kind.startswith("stellar") and suffix and "stellar_mass" not in halos:
        options = {"column": f"stellar_mass_{suffix}"}
    if arguments.source and is_survey:
        sources = [inputs.open_survey(arguments.source, arguments)]
    elif arguments.source:
        sources = [inputs.open_snapshot(arguments.source, arguments)]
    getattr(plots, kind.replace("-", "_"))(halos, *sources, ax=figure.subplots(), **options)
    figure.savefig(arguments.output, dpi=150)
    print(f"Saved {arguments.output}")
