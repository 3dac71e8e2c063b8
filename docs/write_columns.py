"""Rewrite the tables in columns.md from the table of properties."""

import re
from collections.abc import Sequence
from pathlib import Path

from yt_halofinders.finders import FINDERS
from yt_halofinders.properties import table
from yt_halofinders.properties.light import light_properties
from yt_halofinders.properties.of_trees import TREE_PROPERTIES
from yt_halofinders.properties.plan import GROUPS, MATTER_PROPERTIES
from yt_halofinders.properties.substructure import SUBSTRUCTURE
from yt_halofinders.properties.table import Property

PAGE = Path(__file__).with_name("columns.md")
_SHOWN_UNITS = {table.NUMBER: "", table.POSITION_UNIT: "Mpc"}


def as_markdown(properties: Sequence[Property]) -> str:
    """Return a table with a row for each property."""
    rows = [("Column", "Unit", "Definition", "Needs"), ("---",) * 4]
    for each in properties:
        name = each.name + "_{x,y,z}" * bool(each.shape)
        unit = _SHOWN_UNITS.get(each.unit, each.unit.replace("**", "^").replace("*", " "))
        rows.append((f"`{name}`", unit, each.description, ", ".join(each.need_names)))
    width = 4 if any(each.need_names for each in properties) else 3
    return "".join(f"| {' | '.join(row[:width])} |\n" for row in rows)


def current_page() -> str:
    """Return the page as it should be."""
    own = {name: finder.properties for name, finder in FINDERS.items() if finder.properties}
    defaults = {each.name for each in MATTER_PROPERTIES}
    groups = {name: [x for x in each if x.name not in defaults] for name, each in GROUPS.items()}
    groups[SUBSTRUCTURE.group].append(SUBSTRUCTURE)
    tables = {
        "groups": "\n".join(f"### {name}\n\n{as_markdown(each)}" for name, each in groups.items()),
        "light": as_markdown(list(light_properties({"V": None}))),
        "basic": as_markdown(table.BASIC_PROPERTIES),
        "full": as_markdown(table.FULL_PROPERTIES),
        "zooms": as_markdown(table.ZOOM_PROPERTIES),
        "matter": as_markdown(MATTER_PROPERTIES),
        "trees": as_markdown(TREE_PROPERTIES),
        "methods": "\n".join(f"### {name}\n\n{as_markdown(each)}" for name, each in own.items()),
    }
    return re.sub(
        r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{tables[found[2]]}\n{found[3]}",
        PAGE.read_text(),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    PAGE.write_text(current_page())
