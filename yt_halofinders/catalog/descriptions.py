"""What each column means, for the formats that can say so."""

from collections.abc import Mapping
from typing import Any

from ..finders.base import Finder
from ..model.halo_table import HOST_COLUMNS, HOST_RADIUS_KEY, HaloTable
from ..options.measuring import groups_in
from ..properties.light import light_properties
from ..properties.of_trees import TREE_PROPERTIES
from ..properties.plan import GROUPS, MATTER_PROPERTIES
from ..properties.substructure import SUBSTRUCTURE
from ..properties.table import BASIC_PROPERTIES, FULL_PROPERTIES, ZOOM_PROPERTIES


def _of_matter(options: Mapping[str, Any]) -> dict[str, str]:
    """Describe what `measure` gave. A group's names may be a user's unless it was asked for."""
    groups, texts = groups_in(options.get("include")), dict[str, str]()
    properties = [*MATTER_PROPERTIES, *(x for group in groups for x in GROUPS[group])]
    properties += light_properties(dict.fromkeys(options.get("bands") or ()))  # type: ignore[arg-type]
    properties += [SUBSTRUCTURE] * (SUBSTRUCTURE.group in groups)
    places = {"": "among the members"}
    places |= {f"_{name}": f"in the aperture {name}" for name in options.get("apertures") or ()}
    for each in properties:
        matter = "matter" if each.family is None else each.need_names[0]
        for suffix, place in places.items():
            text = f"Of the {matter} {place}: {each.description}"
            for name in (x + suffix for x in each.column_names):
                earlier = texts.get(name, text)  # a few have a second definition
                texts[name] = earlier if text in earlier else f"{earlier}. {text}"
    return texts


def descriptions_of(table: HaloTable, finder: Finder) -> dict[str, str]:
    """Return the definitions of those of a catalog's columns that are ours, as plain text."""
    options = table.record.options
    texts = _of_matter(options)
    for name in options.get("overdensities") or ():
        texts[f"m{name}"] = f"The mass of the sphere at the overdensity {name}"
        texts[f"r{name}"] = f"The radius of the sphere of m{name}"
    for each in (*BASIC_PROPERTIES, *FULL_PROPERTIES, *ZOOM_PROPERTIES, *finder.properties):
        texts |= dict.fromkeys(each.column_names, each.description)
    texts |= {x.name: x.description for x in TREE_PROPERTIES if x.name in table.record.tree_columns}
    if radius := options.get(HOST_RADIUS_KEY):
        for name, which in zip(HOST_COLUMNS, ("lightest", "heaviest"), strict=True):
            texts[name] = f"The row of the {which} heavier halo whose {radius} holds it, or -1"
    return {name: texts[name].replace("`", "") for name in table.columns if name in texts}
