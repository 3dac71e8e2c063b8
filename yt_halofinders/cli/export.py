"""`yt-halofinders export`."""

import argparse

from ..catalog.exporting import CATALOG_FORMATS, COMOVING_H
from ..merger_trees.exports import TREE_FORMATS
from ..merger_trees.trees import Trees, load_trees
from . import inputs

_FOR_CATALOGS = "number", "source", "table", "unit_base"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("catalog", metavar="CATALOG", help="a catalog, or a folder of saved trees")
    parser.add_argument(
        "output", metavar="OUTPUT", help="a folder, or a table: *.csv, *.ecsv, *.fits or *.vot"
    )
    parser.add_argument(
        "--format", choices=sorted({*CATALOG_FORMATS, *TREE_FORMATS}), help="none for a table"
    )
    parser.add_argument("--units", choices=[COMOVING_H], help="for a table: Msun/h and Mpccm/h")
    parser.add_argument("--number", type=int, help="the N of out_N.list and groups_NNN")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing export")
    inputs.add_catalog_flags(parser)
    inputs.add_unit_base(parser)


def _trees(given: str, layout: str | None) -> Trees | None:
    """Open saved trees, or return None if a catalog is meant. Both have Rockstar's format."""
    try:
        return load_trees(given) if layout in TREE_FORMATS else None
    except ValueError:
        if layout in CATALOG_FORMATS:
            return None
        raise


def run(arguments: argparse.Namespace) -> None:
    """Write a catalog or trees, and print the path that a reader opens."""
    given, layout = arguments.catalog, arguments.format
    if (trees := _trees(given, layout)) is None:
        options = {name: getattr(arguments, name) for name in ("units", "number", "overwrite")}
        path = inputs.open_catalog(given, arguments).export(arguments.output, layout, **options)
    elif unused := [name for name in _FOR_CATALOGS if getattr(arguments, name) is not None]:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in unused)
        raise ValueError(f"{given} holds trees. Leave out {flags}, which only a catalog takes.")
    else:
        path = trees.export(arguments.output, layout, overwrite=arguments.overwrite)
    print(f"Saved {path}")
