"""Turn words typed at a shell into the values that the Python interface takes."""

import ast
import re
from collections.abc import Sequence
from typing import Any

from unyt import dimensions
from yt.utilities.cosmology import Cosmology

from ..cosmology.units import any_source_registry, parse_unit
from ..options import aperture, validators
from ..options.options import suggest

_NUMBER_PATTERN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf)"
_QUANTITY = re.compile(rf"((?:{_NUMBER_PATTERN}\s*,\s*)*{_NUMBER_PATTERN})\s*[,*]?\s*([^\W\d].*)")
_WORDS = {"true": True, "false": False, "none": None}
_COSMOLOGY_KEYS = ("hubble_constant", "omega_matter", "omega_lambda")
_UNIT_BASE_KEYS = ("length", "mass", "velocity", "time", "magnetic", "specific_energy")
_DIMENSIONS = {key: getattr(dimensions, key) for key in _UNIT_BASE_KEYS[:4]}


def parse_value(text: str) -> Any:
    """Read a boolean, a number, a quantity such as "50 kpc", a list with commas, or a word."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    if re.fullmatch(_NUMBER_PATTERN, text):
        return float(text)
    is_overdensity = re.fullmatch(_NUMBER_PATTERN + "[cm]", text)
    is_numbers = all(re.fullmatch(_NUMBER_PATTERN, part.strip()) for part in text.split(","))
    if not is_overdensity and not is_numbers and (quantity := _QUANTITY.fullmatch(text)):
        return parse_value(quantity[1]), quantity[2]
    return [parse_value(part) for part in text.split(",")] if "," in text else text


def _pairs(text: str, flag: str, example: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in re.split(r"[,;\s]\s*(?=\w+\s*=)", text)]
    if not all(name and value for name, _, value in pairs):
        raise ValueError(f"Cannot read {flag} {text!r}. Write it as {flag} {example}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def parse_cosmology(text: str) -> Cosmology:
    """Read "hubble_constant=0.7,omega_matter=0.3". It is flat unless omega_lambda is given."""
    example = "hubble_constant=0.7,omega_matter=0.3"
    values = {
        key: parse_value(value) for key, value in _pairs(text, "--cosmology", example).items()
    }
    is_known = set(_COSMOLOGY_KEYS[:2]) <= set(values) <= set(_COSMOLOGY_KEYS)
    if not is_known or not all(isinstance(value, int | float) for value in values.values()):
        raise ValueError(f"--cosmology takes numbers, as in {example}, and perhaps omega_lambda.")
    values.setdefault("omega_lambda", 1 - values["omega_matter"])
    curvature = 1 - values["omega_matter"] - values["omega_lambda"]
    return Cosmology(**values, omega_curvature=curvature)


def parse_words(text: str) -> list[str]:
    """Read a list with commas, such as "2500c,100m"."""
    return [each.strip() for each in text.split(",")]


def parse_apertures(texts: Sequence[str]) -> dict[str, Any]:
    """Read each of "r200c", "30,100 kpc", "core=20 kpccm/h" or "image=30 kpc,members,axis=z"."""
    apertures: dict[str, Any] = {}
    for text in texts:
        first, *settings = re.split(r"\s*,\s*(?=members\s*(?:,|$)|\w+\s*=)", text)
        name, _, rest = first.rpartition("=")
        value = parse_value(rest)
        if settings:
            if not name:
                raise ValueError(f'--aperture {text!r} needs a name: --aperture "galaxy={text}".')
            pairs = (each.partition("=") for each in settings)
            value = {"radius": value} | {x.strip(): parse_value(y or "true") for x, _, y in pairs}
        try:
            apertures |= aperture.apertures("--aperture", {name.strip(): value} if name else value)
        except ValueError as error:
            if "needs a name" not in str(error):
                raise
            raise ValueError(
                f"--aperture {text!r} is not a whole number of proper kpc, so it needs a name: "
                f'--aperture "core={text}".'
            ) from None
    return apertures


def parse_fields(texts: Sequence[str]) -> dict[str, Any]:
    """Read each of "peak=gas,density,max" or "t=gas,temperature,mean,gas,mass"."""
    fields = {}
    for text in texts:
        name, _, rest = text.partition("=")
        words = [each.strip() for each in rest.split(",")]
        if len(words) not in (3, 5):
            raise ValueError(
                f"Cannot read --field {text!r}. Write it as NAME=TYPE,FIELD,sum (or min or max), "
                "or as NAME=TYPE,FIELD,mean,TYPE,WEIGHT."
            )
        fields[name.strip()] = tuple(words[:2]), words[2], tuple(words[3:]) or None
    return fields


def _unit_entry(key: str, value: Any) -> Any:
    if key.startswith("Unit") and isinstance(value, int | float):
        return validators.number()(f"{key} in --unit-base", value)
    if key not in _UNIT_BASE_KEYS:
        raise ValueError(f"--unit-base has no key {key!r}. {suggest(key, _UNIT_BASE_KEYS)}")
    pair = (1, value) if isinstance(value, str) else value
    if not isinstance(pair, tuple | list) or len(pair) != 2 or not isinstance(pair[1], str):
        raise ValueError(f'--unit-base needs a unit for {key}, as in length="1 Mpccm/h".')
    unit = parse_unit(pair[1], any_source_registry(), "--unit-base")
    if key in _DIMENSIONS and unit.dimensions != _DIMENSIONS[key]:
        raise ValueError(f"--unit-base needs a unit of {key} for {key}, not {pair[1]!r}.")
    return validators.number()(f"{key} in --unit-base", pair[0]), pair[1]


def parse_unit_base(text: str) -> dict[str, Any]:
    """Read yt's `unit_base`, as "length=1 Mpccm/h,mass=1e10 Msun/h" or as a Python dict."""
    example = '"length=1 Mpccm/h"'
    if text.lstrip().startswith("{"):
        try:
            entries = dict(ast.literal_eval(text))
        except (SyntaxError, TypeError, ValueError):
            raise ValueError(f"Cannot read --unit-base {text!r}. Try {example}.") from None
    else:
        entries = {k: parse_value(v) for k, v in _pairs(text, "--unit-base", example).items()}
    unit_base = {key: _unit_entry(str(key), value) for key, value in entries.items()}
    if not {"length", "UnitLength_in_cm"} & set(unit_base):
        raise ValueError(f"yt needs a length in every --unit-base, as in {example}.")
    return unit_base
