"""The `yt-halofinders` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yt
from yt.data_objects.time_series import DatasetSeries
from yt.utilities.exceptions import YTException, YTUnidentifiedDataType

from . import mocks
from ._version import __version__
from .api import find_halos
from .cli_values import parse_cosmology, parse_unit_base, parse_value
from .finders import METHODS, check_options, get_method
from .io.catalog_store import prepare_folder

_OPTION = "option_"
_VALUE_HELP = """\
Give a length or density with its unit, as in --softening "5 kpccm/h", and a list with commas,
as in --ptype PartType1,PartType4. Give a cosmology as hubble_constant=0.7,omega_matter=0.3."""


def _add_method_options(parser: argparse.ArgumentParser) -> None:
    """Make a flag for each option of each method."""
    declared = {name: each for method in METHODS.values() for name, each in method.options.items()}
    group = parser.add_argument_group("options of the methods")
    for name, option in declared.items():
        owners = [method.name for method in METHODS.values() if name in method.options]
        flag = name.replace("_", "-")
        is_switch = isinstance(option.default, bool) or name == "periodic"
        group.add_argument(
            f"--{flag}",
            dest=_OPTION + name,
            metavar="VALUE",
            help=option.help + ("" if len(owners) == len(METHODS) else f" ({', '.join(owners)})"),
            nargs="?" if is_switch else None,
            const="true" if is_switch else None,
        )
        if is_switch:
            group.add_argument(
                f"--no-{flag}",
                dest=_OPTION + name,
                action="store_const",
                const="false",
                help=f"the same as --{flag} false",
            )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="yt-halofinders", description="Fast halo finders for yt.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    methods = "; ".join(f"{method.name}, {method.summary}" for method in METHODS.values())

    find = commands.add_parser(
        "find", help="find the halos of snapshots", epilog=_VALUE_HELP, allow_abbrev=False
    )
    find.add_argument("snapshots", nargs="+", metavar="SNAPSHOT", help="any file that yt loads")
    find.add_argument("--method", default="mitro", help=f"{methods} (default: mitro)")
    find.add_argument("--output", default="catalogs", metavar="FOLDER", help="default: catalogs")
    find.add_argument(
        "--unit-base",
        action="append",
        metavar="UNITS",
        help='the snapshot\'s units, where yt gets them wrong: "length=1 Mpccm/h"',
    )
    _add_method_options(find)
    find.set_defaults(run=_find)

    demo = commands.add_parser("demo", help="find and draw the halos of a mock universe")
    demo.add_argument(
        "--output", default="demo_output", metavar="FOLDER", help="default: demo_output"
    )
    demo.add_argument("--seed", type=int, default=0, help="chooses the universe")
    demo.set_defaults(run=_demo)

    for command in (find, demo):
        command.add_argument("--verbose", action="store_true", help="show yt's log and tracebacks")
    return parser


def _load(path: str, unit_base: dict[str, Any] | None) -> Sequence[Any]:
    try:
        loaded = yt.load(path, **({} if unit_base is None else {"unit_base": unit_base}))
    except YTUnidentifiedDataType:
        raise ValueError(f"yt does not know the format of {path}. Is the file whole?") from None
    except TypeError as error:
        if "unit_base" not in str(error):
            raise
        raise ValueError(f"{path} states its own units. Leave out --unit-base.") from None
    return loaded if isinstance(loaded, DatasetSeries) else [loaded]


def _find(arguments: argparse.Namespace) -> None:
    options = {
        name.removeprefix(_OPTION): (parse_cosmology if "cosmology" in name else parse_value)(text)
        for name, text in vars(arguments).items()
        if name.startswith(_OPTION) and text is not None
    }
    check_options(get_method(arguments.method), options)
    unit_base = parse_unit_base(",".join(arguments.unit_base)) if arguments.unit_base else None
    folder = prepare_folder(arguments.output)
    for path in arguments.snapshots:
        for ds in _load(path, unit_base):
            halos = find_halos(ds, arguments.method, **options)
            print(f"{halos}\nSaved {halos.save(folder)}")


def _demo(arguments: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    from .plots.overview import draw_overview

    folder = prepare_folder(arguments.output)
    mock = mocks.universe(seed=arguments.seed)
    planted = np.count_nonzero(mock.truth["parent_identifier"].d < 0)
    print(f"A mock universe of {len(mock.particles)} particles, with {planted} halos planted.\n")
    halos = find_halos(mock.particles, "mitro", unbind=True)
    print(f"{halos}\n\nSaved {halos.save(folder)}")
    figure = Figure(figsize=(7, 7), layout="constrained")
    draw_overview(figure.subplots(), mock.particles, halos)
    picture = Path(folder) / "demo.png"
    figure.savefig(picture, dpi=130)
    print(f"Saved {picture}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Return 0 on success, 1 after an error, or 130 after Ctrl-C."""
    arguments = _parser().parse_args(argv)
    yt.set_log_level("info" if arguments.verbose else "warning")
    try:
        arguments.run(arguments)
    except KeyboardInterrupt:
        return 130
    except (MemoryError, OSError, TypeError, ValueError, YTException) as error:
        if arguments.verbose:
            raise
        print(f"yt-halofinders: error: {error}", file=sys.stderr)
        if "unit_base={" in str(error):
            units = str(error).partition("unit_base=")[2].partition("}")[0] + "}"
            print(f"From the shell, add: --unit-base '{units}'", file=sys.stderr)
        return 1
    return 0
