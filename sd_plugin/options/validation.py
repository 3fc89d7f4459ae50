"""Values checked against the schemas, with faults worded for people."""

import difflib
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

import astropy.units as u
import jsonschema
import numpy as np
from astropy.io import fits

IN_MEMORY = "<in memory>"

_TYPES = {
    "array": "a list",
    "boolean": "true or false",
    "integer": "a whole number",
    "null": "nothing",
    "number": "a number",
    "object": "a mapping of keys to values",
    "string": "text",
}


def faults(value: Any, schema: Mapping[str, Any], place: str = "") -> list[str]:
    """Everything that is wrong with `value`: where, and what to write instead."""
    found = []
    for error in _Validator(dict(schema)).iter_errors(plain(value)):
        where = place + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error.absolute_path)
        found += [f"{where.lstrip('.')}: {text}" if where else text for text in _explain(error)]
    return list(dict.fromkeys(found))


def tidy(value: Any, schema: Mapping[str, Any]) -> Any:
    """A value with its texts read as the numbers, flags or words that the schema wants. `faults` judges the rest."""
    kinds = schema.get("type", "string")
    kinds = [kinds] if isinstance(kinds, str) else kinds
    if isinstance(value, Mapping):
        known = schema.get("then", schema).get("properties", {})
        return {key: tidy(item, known[key]) if key in known else item for key, item in value.items()}
    if isinstance(value, list | tuple) and "array" in kinds and not schema.get("x-path"):
        return [tidy(item, schema.get("items", {"type": ["number", "array"]})) for item in value]
    if isinstance(value, str) and value.strip().lower() == "estimate" and "then" in schema:
        return "estimate"
    if isinstance(value, str) and kinds == ["boolean"]:
        return {"true": True, "false": False}.get(value.lower(), value)
    if isinstance(value, str) and "enum" in schema:
        return next((word for word in schema["enum"] if str(word).lower() == value.strip().lower()), value)
    if (
        not isinstance(value, str)
        or schema.get("x-path")
        or not {"integer", "number", "array"} & set(kinds)
        or "object" in kinds
    ):
        return value
    try:
        words = re.split(r"[,:\s\[\]]+", value.strip("[] "))
        found = [int(word) if re.fullmatch(r"[-+]?\d{1,30}", word) else float(word) for word in words]
    except ValueError:
        return value
    if kinds == ["array"] or (len(found) > 1 and "array" in kinds):
        return found
    return found[0] if len(found) == 1 else value


def plain(value: Any) -> Any:
    """A value as a pipeline file would hold it: quantities and paths as text, and pixels left out."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, u.Quantity):
        if value.ndim > 1:
            return IN_MEMORY
        return [plain(item) for item in value] if value.ndim else f"{value.value:.12g} {value.unit}".strip()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.ndim < 2 or value.shape[-2:] == (3, 3) else IN_MEMORY
    if isinstance(value, fits.HDUList):
        return IN_MEMORY
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return IN_MEMORY if any(hasattr(value, name) for name in ("data", "files", "colnames")) else str(value)


def gathered(value: Any) -> Any:
    """A value with lists in the place of generators, arrays of names and sunpy's sequences of maps."""
    if isinstance(value, dict):
        return {key: gathered(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
        return value.tolist()
    if isinstance(value, Iterator | Set) or type(value) is list:
        return [gathered(item) for item in value]
    return list(value.maps) if hasattr(value, "maps") else value


def quantity(value: Any) -> u.Quantity:
    """A quantity from text such as ``0.97m``, ``3934 Å`` or ``0.04"``."""
    if isinstance(value, str):
        for spelling, unit in (('"', " arcsec"), ("″", " arcsec"), ("Å", " Angstrom"), ("µ", "u"), ("μ", "u")):
            value = value.replace(spelling, unit)
    found = u.Quantity(value.strip() if isinstance(value, str) else value)
    return found * u.pix if found.unit.is_equivalent(u.rad / u.pix) else found


def nearest(word: str, known: Iterable[str]) -> str:
    """A suggestion for a misspelt name."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none"


def _check_unit(validator: Any, unit: str, value: Any, schema: Any) -> Iterator[jsonschema.ValidationError]:
    if not isinstance(value, str):
        return
    try:
        number = quantity(value).to_value(unit)
    except (TypeError, ValueError):
        yield jsonschema.ValidationError(_needs_unit(value, schema))
        return
    low, high = schema.get("x-range", (-math.inf, math.inf))
    if not low <= number <= high:
        yield jsonschema.ValidationError(f"{value} is outside the range from {low:g} to {high:g} {unit}")


_Validator: Any = jsonschema.validators.extend(jsonschema.Draft202012Validator, {"x-unit": _check_unit})  # type: ignore[no-untyped-call]


def _needs_unit(value: Any, schema: Any) -> str:
    example = schema.get("examples", [f"1 {schema['x-unit']}"])[0]
    return f"{_shown(value)} is not a number with a fitting unit; write it like '{example}'"


def _explain(error: Any) -> list[str]:
    schema, value, rule = error.schema, error.instance, error.validator_value
    like = f"; write it like {schema['examples'][0]}" if "examples" in schema else ""
    if "x-unit" in schema and error.validator in ("type", "pattern"):
        return [_needs_unit(value, schema)]
    match error.validator:
        case "additionalProperties":
            known = schema["properties"]
            return [f"unknown key {_shown(key)}; {nearest(key, known)}" for key in value if key not in known]
        case "required":
            absent = {key: schema["properties"][key].get("description", "") for key in rule if key not in value}
            return [f"'{key}' is missing. {text}".strip() for key, text in absent.items()]
        case "enum":
            return [f"{_shown(value)} is not known; choose from {', '.join(map(str, rule))}"]
        case "type":
            kinds = [rule] if isinstance(rule, str) else rule
            if isinstance(value, int | float) and "if" in schema and "string" in kinds and like:
                return [f"{value} has no unit{like}"]
            return [f"{_shown(value)} is not {' or '.join(_TYPES[kind] for kind in kinds)}{like}"]
        case "pattern":
            return [f"{_shown(value)} is not understood. {schema.get('description', '')}".strip()]
        case "minimum" | "maximum":
            return [f"{value} is past the limit; the {error.validator} is {rule}"]
        case "minItems" | "maxItems":
            return [f"has {len(value)} items; the {'least' if error.validator == 'minItems' else 'most'} is {rule}"]
    return [str(error.message)]


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 60 else f"{text[:56]}..."
