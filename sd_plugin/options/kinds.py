"""The kinds of value that an option can have, and how a class of options is declared and filled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, fields
from typing import Any, NamedTuple, TypeVar

from sd_plugin.options.validation import quantity
from sd_plugin.support.paths import expanded

_T = TypeVar("_T")

#: How a number begins a text, as a regular expression.
NUMBER = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"


class Kind(NamedTuple):
    """A JSON Schema, and the function that turns a value that has passed it into its Python type."""

    schema: dict[str, Any]
    convert: Callable[[Any], Any]


FILES = Kind(
    {"type": ["string", "array"], "minLength": 1, "minItems": 1, "items": {"type": "string", "minLength": 1}}
    | {"x-path": True, "examples": ["frames/*.fits"]},
    expanded,
)


def number(low: float, high: float, kind: type = float) -> Kind:
    """A plain number within bounds, which are allowed themselves."""
    return Kind({"type": "integer" if kind is int else "number", "minimum": low, "maximum": high}, kind)


def numbers(each: Kind, least: int, most: int, example: Sequence[float]) -> Kind:
    """A list of numbers."""
    schema = {"type": "array", "items": each.schema, "minItems": least, "maxItems": most, "examples": [list(example)]}
    return Kind(schema, lambda values: tuple(map(each.convert, values)))


def measure(unit: str, low: float, high: float, example: str) -> Kind:
    """A number with its unit. The bounds are in `unit`."""
    schema = {"type": "string", "pattern": NUMBER + r"[^\d\s.]", "examples": [example]}
    return Kind(schema | {"x-unit": unit, "x-range": [low, high]}, quantity)


def choice(*words: str) -> Kind:
    """One of these words."""
    return Kind({"enum": list(words)}, str)


def text(example: str, **rules: Any) -> Kind:
    """Any text, or what further `rules` of JSON Schema allow."""
    return Kind({"type": "string", "examples": [example], **rules}, str)


def channels(options: type, most: int, example: Any) -> Kind:
    """One camera or a list of them, each with a class of options. If files are all it needs, they may stand alone."""
    one = object_schema(options)
    if bare := set(one["required"]) <= {"files"}:
        one |= {"type": ["string", "object"], "x-path": True}

    def convert(given: Any) -> tuple[Any, ...]:
        entries = given if isinstance(given, list | tuple) else [given]
        return tuple(filled(options, each if isinstance(each, Mapping) else {"files": each}) for each in entries)

    schema = {"type": ["string"] * bare + ["object", "array"], "examples": [example], "maxItems": most, "items": one}
    return Kind(schema | {"if": {"type": "object"}, "then": one}, convert)


def option(kind: Kind, doc: str, *, absent: Any = None, part: str = "", needed: bool = False, **schema: Any) -> Any:
    """Declare a field of a class of options.

    `absent` is its value if it is not given, and `part` the schema file that it is published in. Further keywords
    go into its schema: ``default`` for the help, ``flat`` for the name that a camera's option has in `restore`, and
    ``in_file_only`` for an option that the command does not show.
    """
    rules = (
        {"description": doc}
        | kind.schema
        | {key if key == "default" else f"x-{key}": each for key, each in schema.items()}
    )
    return field(default=absent, metadata={"kind": Kind(rules, kind.convert), "part": part, "needed": needed})


def object_schema(options: Any, part: str | None = None) -> dict[str, Any]:
    """The JSON Schema of a class of options, or of those that are published in one `part`."""
    own = [each for each in fields(options) if each.metadata and part in (None, each.metadata["part"])]
    return {
        "type": "object",
        "required": [each.name for each in own if each.metadata["needed"]],
        "additionalProperties": part is not None,
        "properties": {each.name: each.metadata["kind"].schema for each in own},
    }


def filled(options: type[_T], given: Mapping[str, Any]) -> _T:
    """An instance of a class of options, from values that have passed its schema."""
    kinds = {each.name: each.metadata["kind"] for each in fields(options) if each.metadata}  # type: ignore[arg-type]
    return options(**{key: kinds[key].convert(value) for key, value in given.items() if value is not None})
