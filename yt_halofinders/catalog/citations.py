"""Which papers to cite for a catalog. This follows from what is saved, so it survives loading."""

import re
from collections.abc import Iterator

from ..finders import FINDERS
from ..model import papers
from ..model.halo_table import HaloTable

_OF_COLUMNS = {
    "mvir": papers.BRYAN_1998,
    "concentration": papers.NAVARRO_1997,
    "spin_bullock": papers.BULLOCK_2001,
    "spin_peebles": papers.PEEBLES_1969,
    "spectroscopic_temperature": papers.MAZZOTTA_2004,
    "stellar_iron_abundance": papers.ASPLUND_2009,
    "los_velocity_dispersion": papers.BEERS_1990,
    "dynamical_mass": papers.ROBOTHAM_2011,
}


def _of_method(name: str, use: str) -> Iterator[tuple[str, str]]:
    for paper in FINDERS[name].papers if name in FINDERS else ():
        yield paper, f"{use} {name}"


def _uses(table: HaloTable) -> Iterator[tuple[str, str]]:
    options = table.record.options
    yield from _of_method(table.record.method, "the method")
    for paper in options.get("papers", ()):
        yield paper, f"the halos, by {table.record.method}"
    if hosts := options.get("hosts"):  # a method's name, or a catalog's description
        described = re.search(r"halos by (\w+) in ", hosts)
        yield from _of_method(described[1] if described else hosts, "the hosts, by")
    if options.get("unbind"):
        yield papers.SPRINGEL_2001, "unbinding"
        if options["unbind"] != "spherical":
            yield papers.BARNES_1986, "the potentials of unbinding"
    if table.attached and not table.record.is_imported:
        yield papers.DOLAG_2009, "gas and stars as members"
    if "track_identifier" in table.columns:
        yield papers.RODRIGUEZ_GOMEZ_2015, "merger trees"
        yield papers.HAN_2018, "merger trees"
    if "magnitudes" in (read := options.get("table_columns") or {}):
        is_bell = read.get("color_relation", "bell") == "bell"
        yield papers.BELL_2003 if is_bell else papers.ZIBETTI_2009, "stellar masses"
        if "k_correction" not in read:
            yield papers.BLANTON_2007, "K-corrections"
    if options.get("overdensity") == "vir":
        yield papers.BRYAN_1998, "the virial density"
    if "pynbody" in str(options.get("band_tables")):
        yield papers.PONTZEN_2013, "the stars' magnitudes"
    endings = ["", *(f"_{suffix}" for suffix in options.get("apertures") or ())]
    for column, paper in _OF_COLUMNS.items():
        if any(column + each in table.columns for each in endings):
            yield paper, f"the column {column}"
    yield papers.TURK_2011, "yt"


def citations_of(table: HaloTable) -> dict[str, str]:
    """Map each paper to what it is cited for, the method's first."""
    uses: dict[str, list[str]] = {}
    for paper, use in _uses(table):
        uses.setdefault(paper, []).append(use)
    return {paper: "; ".join(each) for paper, each in uses.items()}
