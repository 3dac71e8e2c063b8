"""`yt-halofinders compare`."""

import argparse
import csv
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.inputs import are_copies
from ..analysis.matching import match_catalogs
from ..api import find_halos
from ..catalog import Catalog
from ..catalog.loading import load_with_members
from ..finders import METHODS_IN_3D, check_options, get_finder
from ..io.catalogs.atomic_write import prepare_folder
from ..io.catalogs.export import as_inert_text
from ..io.catalogs.format import FIRST_ENDING
from ..io.catalogs.subfind import is_group_table
from . import inputs

_WELL_RESOLVED = 100  # members


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = f"An option goes to each method that has it. {inputs.VALUE_HELP}"
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="one snapshot, or two or more catalogs"
    )
    parser.add_argument("--methods", metavar="A,B", help=f"default: {','.join(METHODS_IN_3D)}")
    parser.add_argument(
        "--output", default="comparison", metavar="FOLDER", help="default: comparison"
    )
    parser.add_argument(
        "--by",
        choices=("members", "position"),
        default="members",
        help="how to match halos; position is for catalogs with no members",
    )
    inputs.add_catalog_flags(parser)
    inputs.add_flags(parser)


def _find_all(arguments: argparse.Namespace, folder: Path) -> dict[str, Catalog]:
    names = arguments.methods.split(",") if arguments.methods else METHODS_IN_3D
    given = inputs.method_options(arguments, False)
    plans = {}
    for method in (get_finder(name.strip()) for name in names):
        plans[method.name] = {name: x for name, x in given.items() if name in method.options}
        check_options(method, plans[method.name])
    if unused := set(given).difference(*plans.values()):
        raise ValueError(f"None of {', '.join(plans)} has the option {min(unused)!r}.")
    ds = inputs.open_snapshot(arguments.files[0], arguments)
    catalogs = {name: find_halos(ds, name, **options) for name, options in plans.items()}
    for halos in catalogs.values():
        halos.save(folder)
    return catalogs


def _read_one(name: str, arguments: argparse.Namespace) -> Catalog:
    """Load a catalog. --table is for those that have several, and a snapshot beside one serves."""
    path = Path(name).expanduser()
    own = argparse.Namespace(**vars(arguments))
    own.table = arguments.table if is_group_table(path) else None
    if arguments.source or arguments.unit_base:
        return inputs.open_catalog(name, own)
    return load_with_members(path, own.table)


def _read_all(arguments: argparse.Namespace) -> dict[str, Catalog]:
    if arguments.methods or inputs.method_options(arguments, False):
        raise ValueError(
            "These are saved catalogs, so there is nothing for methods and options to do."
        )
    catalogs = [_read_one(each, arguments) for each in arguments.files]
    if np.ptp(np.log1p([each.redshift for each in catalogs])) > 1e-4:
        raise ValueError(
            "These catalogs are at different redshifts. Compare those of one snapshot."
        )
    methods = [each.method for each in catalogs]
    return {
        each.method + (f" ({at + 1})" if methods.count(each.method) > 1 else ""): each
        for at, each in enumerate(catalogs)
    }


def _scores(reference: Catalog, halos: Catalog, by: str) -> list[float]:
    """Return the share of the well resolved halos that is matched, and medians of the matches."""
    matches = match_catalogs(reference, halos, by=by)
    if by == "position":
        sizes = reference["particle_number"].d  # which an hlist does not give
        is_used = (sizes >= _WELL_RESOLVED) | (not sizes.any())
        is_matched, measures = matches.match >= 0, [np.asarray(x) for x in matches[-2:]]
        rows = is_used & is_matched
    else:
        rows = is_used = matches.size >= _WELL_RESOLVED
        is_matched, measures = matches.jaccard > 0.5, matches[-3:]
    share = float(np.mean(is_matched[is_used])) if is_used.any() else np.nan
    return [share, *(np.median(each[rows]) if rows.any() else np.nan for each in measures)]


def summarize(catalogs: dict[str, Catalog], by: str = "members") -> list[list[Any]]:
    """Return a table, with its header, of each catalog against the first."""
    measures = "distance_kpc,mass_ratio" if by == "position" else "jaccard,purity,recovery"
    rows: list[list[Any]] = [f"catalog,halos,subhalos,largest_Msun,matched,{measures}".split(",")]
    reference = next(iter(catalogs.values()))
    for label, halos in catalogs.items():
        scores = _scores(reference, halos, by)
        distinct = len(halos) - int(are_copies(halos).sum())
        counts = distinct, distinct - len(halos.roots())
        largest = f"{halos['particle_mass'].d.max(initial=0):.3g}"
        rows.append([as_inert_text(label), *counts, largest, *(f"{score:.2f}" for score in scores)])
    return rows


def print_summary(rows: list[list[Any]]) -> None:
    """Print such a table."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(str(cell).rjust(width) for cell, width in zip(row, widths, strict=True)))
    how = "with a Jaccard index over 0.5" if "jaccard" in rows[0] else "by place and mass"
    print(
        f"\nOf {rows[1][0]}'s halos of {_WELL_RESOLVED} or more: the share matched {how}, and the "
        "medians."
    )


def _draw(catalogs: dict[str, Catalog], path: Path, by: str) -> None:
    from matplotlib.figure import Figure

    from .. import plots

    figure = Figure(figsize=(11, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    first, reference = next(iter(catalogs.items()))
    is_known = all(each.options.get("volume") for each in catalogs.values())
    plots.mass_function(catalogs, ax=left, volume=None if is_known else (1, "Mpccm**3"))
    if not is_known:
        left.set_ylabel("halos in a decade of mass")
    for at, (label, halos) in enumerate(list(catalogs.items())[1:], 1):
        matches = match_catalogs(reference, halos, by=by)
        if by == "position":
            points = reference["particle_mass"].d, matches.mass_ratio
            right.set(xlabel=f"Msun in {first}", ylabel="mass of the match, over that")
        else:
            points = matches.size, matches.jaccard
            right.set(xlabel=f"members in {first}", ylabel="best Jaccard index", ylim=(-0.03, 1.03))
        right.scatter(*points, s=9, color=f"C{at}", alpha=0.7, linewidths=0, label=label)
    right.set(xscale="log")
    right.legend(frameon=False)
    figure.savefig(path, dpi=150)


def run(arguments: argparse.Namespace) -> None:
    """Write comparison.csv and comparison.png."""
    folder = prepare_folder(arguments.output)
    is_saved = len(arguments.files) > 1 or arguments.files[0].endswith(FIRST_ENDING)
    if not is_saved and (arguments.source or arguments.table):
        raise ValueError("--source and --table are for catalogs, and this is one snapshot.")
    if not is_saved and arguments.methods and len(set(arguments.methods.split(","))) < 2:
        raise ValueError("compare needs two or more methods, as in --methods mitro,so.")
    catalogs = _read_all(arguments) if is_saved else _find_all(arguments, folder)
    if len(catalogs) < 2:
        raise ValueError("compare needs a snapshot, or two or more catalogs.")
    rows = summarize(catalogs, arguments.by)
    print_summary(rows)
    with (folder / "comparison.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows(rows)
    _draw(catalogs, folder / "comparison.png", arguments.by)
    print(f"Saved {folder / 'comparison.csv'}\nSaved {folder / 'comparison.png'}")
