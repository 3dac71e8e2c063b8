"""What each column means, for the formats that can say so."""

from ..finders.base import Finder
from ..model.halo_table import HOST_COLUMNS, HOST_RADIUS_KEY, HaloTable
from ..properties.of_trees import TREE_PROPERTIES
from ..properties.plan import MATTER_PROPERTIES
from ..properties.table import BASIC_PROPERTIES, FULL_PROPERTIES, ZOOM_PROPERTIES


def descriptions_of(table: HaloTable, finder: Finder) -> dict[str, str]:
    """Return the definitions of those of a catalog's columns that are ours, as plain text."""
    options, texts = table.record.options, dict[str, str]()
    places = {"": "among the members"}
    places |= {f"_{name}": f"in the aperture {name}" for name in options.get("apertures") or ()}
    for each in MATTER_PROPERTIES:
        for suffix, place in places.items():
            text = f"Of the {each.need_names[0]} {place}: {each.description}"
            for name in (x + suffix for x in each.column_names):
                texts[name] = f"{texts[name]}. {text}" if name in texts else text  # two ways
    for each in (*BASIC_PROPERTIES, *FULL_PROPERTIES, *ZOOM_PROPERTIES, *finder.properties):
        texts |= dict.fromkeys(each.column_names, each.description)
    texts |= {x.name: x.description for x in TREE_PROPERTIES if x.name in table.record.tree_columns}
    if radius := options.get(HOST_RADIUS_KEY):
        for name, which in zip(HOST_COLUMNS, ("lightest", "heaviest"), strict=True):
            texts[name] = f"The row of the {which} heavier halo whose {radius} holds it, or -1"
    return {name: texts[name].replace("`", "") for name in table.columns if name in texts}
