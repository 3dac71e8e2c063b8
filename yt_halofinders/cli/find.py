"""`yt-halofinders find`."""

import argparse
from pathlib import Path

import numpy as np

from ..api import find_halos
from ..catalog import Catalog
from ..finders import METHODS, check_options, get_method
from ..io.catalog_format import FIRST_ENDING
from ..io.catalog_store import prepare_folder
from ..io.export import FORMATS
from ..model.extras import import_extra
from . import inputs

HELP = "find the halos of snapshots, or the structures of galaxy tables"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    methods = "; ".join(f"{method.name}, {method.summary}" for method in METHODS.values())
    parser.epilog = inputs.VALUE_HELP
    parser.add_argument("files", nargs="+", metavar="FILE", help="snapshots or galaxy tables")
    parser.add_argument("--method", help=f"{methods} (default: mitro, or mitro_survey for tables)")
    parser.add_argument("--output", default="catalogs", metavar="FOLDER", help="default: catalogs")
    parser.add_argument(
        "--export",
        choices=[ending[1:] for ending in FORMATS],
        help="also write the columns in this format (default for galaxy tables: csv)",
    )
    inputs.add_flags(parser)


def _save(halos: Catalog, folder: Path, export: str | None) -> str:
    """Save and print a catalog. Return its path, less the ending."""
    path = halos.save(folder)
    print(f"{halos}\nSaved {path}")
    stem = path.removesuffix(FIRST_ENDING)
    if export:
        print(f"Saved {halos.export(f'{stem}.{export}', overwrite=True)}")
    return stem


def run(arguments: argparse.Namespace) -> None:
    """Save a catalog for each file."""
    default = "mitro_survey" if all(map(inputs.is_table, arguments.files)) else "mitro"
    method = get_method(arguments.method or default)
    options = inputs.method_options(arguments, method.is_for_surveys)
    check_options(method, options)
    if arguments.export:
        import_extra("astropy.table", "survey", "--export")
    folder = prepare_folder(arguments.output)
    for path in arguments.files:
        if not method.is_for_surveys:
            for ds in inputs.open_snapshots(path, arguments):
                _save(find_halos(ds, method.name, **options), folder, arguments.export)
            continue
        galaxies = inputs.open_survey(path, arguments)
        print(galaxies)
        halos = find_halos(galaxies, method.name, **options)
        stem = _save(halos, folder, arguments.export or "csv")
        if halos.options["save_particles"]:
            labels, target = galaxies.labels(halos), f"{stem}_galaxies.csv"
            rows = np.column_stack([np.arange(len(labels)), labels])
            np.savetxt(target, rows, "%d", ",", header="row,structure", comments="")
            print(f"Saved {target}")
