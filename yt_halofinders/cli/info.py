"""`yt-halofinders info`."""

import argparse

from ..catalog import load_catalog


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "catalogs", nargs="+", metavar="CATALOG", help="a *.0.h5 file, or its folder"
    )


def run(arguments: argparse.Namespace) -> None:
    """Print each catalog's first rows, options, columns and papers."""
    for path in arguments.catalogs:
        halos = load_catalog(path)
        print(f"{halos}\n\nCenters: {halos.center_definition}\n\nOptions")
        for name, value in halos.options.items():
            print(f"  {name}: {value}")
        if halos.selection is not None:
            print("\nSelection")
            for name in ("count", "families", "types", "region"):
                print(f"  {name}: {halos.selection[name]}")
        print("\nColumns")
        for name in halos.columns:
            unit = getattr(halos[name], "units", None)  # flags have none
            print(f"  {name}" + ("" if unit is None or unit.is_dimensionless else f" ({unit})"))
        print("\nTo cite")
        for paper, use in halos.citations.items():
            print(f"  {paper}: for {use}")
