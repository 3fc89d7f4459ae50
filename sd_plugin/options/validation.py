"""Values checked against the schemas, with faults worded for people."""

import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jsonschema

from sd_plugin.options.values import plain, quantity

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
    schema = error.schema
    value = error.instance
    rule = error.validator_value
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
            takes_quantities = "string" in kinds and "x-unit" in schema.get("items", {})
            if isinstance(value, int | float) and takes_quantities and like:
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
