"""`yt-halofinders demo`."""

import argparse
from pathlib import Path

import numpy as np

from .. import mocks
from ..api import find_halos
from ..io.catalog_store import prepare_folder

HELP = "find and draw the halos of a mock universe"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--output", default="demo_output", metavar="FOLDER", help="default: demo_output"
    )
    parser.add_argument("--seed", type=int, default=0, help="chooses the universe")


def run(arguments: argparse.Namespace) -> None:
    """Save the catalog and the picture."""
    from matplotlib.figure import Figure

    from ..plots.overview import draw_overview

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
