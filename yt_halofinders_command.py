"""The start of the `yt-halofinders` command.

It lies outside the package, because importing that imports yt, which takes seconds. So `--help`
and `--version` can answer at once.
"""

import argparse
import gc
import sys
from importlib.util import find_spec
from pathlib import Path

COMMANDS = {
    "find": "find the halos of snapshots, or the structures of galaxy tables",
    "track": "follow halos through a series of snapshots, and save their merger trees",
    "info": "describe saved catalogs",
    "export": "write a catalog or merger trees in another program's format",
    "plot": "draw a figure of a saved catalog",
    "compare": (
        "run several methods on a snapshot, or read their catalogs, and compare each with the first"
    ),
    "demo": "find the subhalos of the sample snapshot, and draw them on the cosmic web",
}


def _version() -> str:
    spec = find_spec("yt_halofinders")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).with_name("_version.py").read_text().split('"')[1]


def parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the parser, and that of each command, which has no flags yet."""
    parser = argparse.ArgumentParser(prog="yt-halofinders", description="Fast halo finders for yt.")
    parser.add_argument("--version", action="version", version=_version())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    return parser, {
        name: commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for name, summary in COMMANDS.items()
    }


def main() -> int:
    """Run the command, in a process of its own."""
    if sys.argv[1:2] in ([], ["-h"], ["--help"], ["--version"]):
        parsers()[0].parse_args()  # which exits
    # Imports make many objects and no garbage, so collecting among them is wasted time. yt imports
    # its formats later still, so collections stay rare.
    gc.disable()
    from yt_halofinders.cli import main as run

    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    return run()
