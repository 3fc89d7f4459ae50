"""The kinds of value that a `Parameter` can have. Each parses its values and describes itself.

A value is first `read`, which turns text into what it stands for. Then it is checked against the `schema`, and only
one that has passed is given to `convert`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from sd_plugin.options.place import Place
from sd_plugin.options.values import gathered, plain, quantity
from sd_plugin.support.files.paths import expanded

#: How a number begins a text, as a regular expression.
NUMBER = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"

_UNBOUNDED = 1e300  # JSON has no infinity


class Kind(ABC):
    """A kind of value.

    Attributes
    ----------
    words : str
        Its name in ``sd-plugin steps`` and in the reference.
    annotation : str
        Its type in the signature of `sd_plugin.restore`.
    metavar : str or None
        What stands for a value in the command's help. None makes the option a switch, which takes no value.
    hint : str
        A sentence for that help, if the parameter has no default that shows how a value is written.
    minimum, maximum : float or None
        Its bounds, which are allowed themselves.
    names_files : bool
        Whether values name files. A night's digest then counts the files, and not their paths.
    repeated : bool
        Whether the command takes the option several times, and hands on a list.
    """

    words = "text"
    annotation = "str"
    metavar: str | None = "VALUE"
    hint = ""
    minimum: float | None = None
    maximum: float | None = None
    names_files = False
    repeated = False

    @abstractmethod
    def schema(self) -> dict[str, Any]:
        """The JSON Schema of a value."""

    def read(self, value: Any) -> Any:
        """The value with any text read as what it stands for. What makes no sense is left for the schema to refuse."""
        return value

    @abstractmethod
    def convert(self, value: Any) -> Any:
        """A value that has passed the schema, in its Python type."""

    def located(self, value: Any, place: Place) -> Any:
        """A converted value with its paths made those of one burst."""
        return value


class Switch(Kind):
    """True or false."""

    words = "boolean"
    annotation = "bool"
    metavar = None

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}

    def read(self, value: Any) -> Any:
        return {"true": True, "false": False}.get(value.lower(), value) if isinstance(value, str) else value

    def convert(self, value: Any) -> bool:
        return bool(value)


class Number(Kind):
    """A number without a unit."""

    words = "number"
    annotation = "float"
    metavar = "X"

    def __init__(self, minimum: float | None = None, maximum: float | None = None) -> None:
        self.minimum = minimum
        self.maximum = maximum

    def schema(self) -> dict[str, Any]:
        return stated({"type": self.words, "minimum": self.minimum, "maximum": self.maximum})

    def read(self, value: Any) -> Any:
        found = numbers_in(value)
        return found[0] if len(found) == 1 else value

    def convert(self, value: Any) -> float:
        return float(value)


class Integer(Number):
    """A whole number."""

    words = "integer"
    annotation = "int"
    metavar = "N"

    def convert(self, value: Any) -> int:
        return int(value)


class Text(Kind):
    """Any text, or what further `rules` of JSON Schema allow."""

    def __init__(self, example: str | None = None, **rules: Any) -> None:
        self._example = example
        self._rules = rules

    def schema(self) -> dict[str, Any]:
        return stated({"type": "string", "examples": self._example and [self._example], **self._rules})

    def convert(self, value: Any) -> str:
        return str(plain(value))


class Choice(Kind):
    """One of some values, whose text may be in any case. They may be `of` another kind."""

    def __init__(self, choices: Sequence[Any], of: Kind | None = None) -> None:
        self._choices = list(choices)
        self._of = of
        self.words = " | ".join(map(str, choices))
        self.annotation = f"Literal{self._choices}"
        self.metavar = "|".join(map(str, choices))
        self.names_files = of is not None and of.names_files

    def schema(self) -> dict[str, Any]:
        return (self._of.schema() if self._of else {}) | {"enum": list(self._choices)}

    def read(self, value: Any) -> Any:
        if not isinstance(value, str):
            return self._of.read(value) if self._of else value
        return next((each for each in self._choices if str(each).lower() == value.strip().lower()), value)

    def convert(self, value: Any) -> Any:
        return self._of.convert(value) if self._of else plain(value)

    def located(self, value: Any, place: Place) -> Any:
        return self._of.located(value, place) if self._of else value


class Measure(Kind):
    """A number with a unit, which is converted to `unit`. The bounds are in that."""

    annotation = "Quantity | str"

    def __init__(self, unit: str, minimum: float | None = None, maximum: float | None = None) -> None:
        self.unit = unit
        self.minimum = minimum
        self.maximum = maximum
        self.words = f"quantity in {unit}"

    def schema(self) -> dict[str, Any]:
        low = -_UNBOUNDED if self.minimum is None else self.minimum
        high = _UNBOUNDED if self.maximum is None else self.maximum
        return {"type": "string", "x-unit": self.unit, "x-range": [low, high]}

    def convert(self, value: Any) -> Any:
        return quantity(value).to(self.unit)


class Numbers(Kind):
    """A tuple of `least` to `most` numbers. As text, commas, colons or spaces part them."""

    words = "list"
    annotation = "ArrayLike"
    metavar = "X,X,..."

    def __init__(self, each: Number, *, least: int, most: int, example: Sequence[float]) -> None:
        self._each = each
        self._rules = {"minItems": least, "maxItems": most, "examples": [list(example)]}

    def schema(self) -> dict[str, Any]:
        return {"type": "array", "items": self._each.schema(), **self._rules}

    def read(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self._each.read(item) for item in value]
        return numbers_in(value) or value

    def convert(self, value: Any) -> tuple[Any, ...]:
        return tuple(self._each.convert(item) for item in value)


class List(Kind):
    """A list of numbers, or of lists of them; or of whatever the JSON Schema of its `items` allows."""

    words = "list"
    annotation = "ArrayLike"
    metavar = "X,X,..."

    def __init__(self, items: dict[str, Any] | None = None) -> None:
        self._items = items

    def schema(self) -> dict[str, Any]:
        return stated({"type": "array", "items": self._items})

    def read(self, value: Any) -> Any:
        return _read_as(self.schema(), value)

    def convert(self, value: Any) -> list[Any]:
        return list(plain(value))


class Keyed(Kind):
    """A mapping of names to any values, or to what further `rules` of JSON Schema allow."""

    words = "mapping"
    annotation = "dict[str, Any]"

    def __init__(self, **rules: Any) -> None:
        self._rules = rules

    def schema(self) -> dict[str, Any]:
        return {"type": "object", **self._rules}

    def convert(self, value: Any) -> dict[str, Any]:
        return dict(plain(value))


class Files(Kind):
    """A path, a glob, a folder or data in memory; or a list of them, which may have gaps, lists and mappings."""

    words = "files"
    annotation = "Any"
    metavar = "FILE"
    names_files = True

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "array"], "x-path": True, "items": {"type": ["string", "array", "object", "null"]}}

    def convert(self, value: Any) -> Any:
        return expanded(value)

    def located(self, value: Any, place: Place) -> Any:
        return place.resolve(value)

    def unchecked(self, value: Any) -> Any:
        """What is handed straight to a pipeline or a step, converted. The reader refuses what it cannot open."""
        return self.convert(gathered(value))


class FitOrFiles(Files):
    """The kind of a `Parameter` that is the word ``fit``, or files with the result of another program's fit."""

    words = "fit | files"
    metavar = "fit|FILE"
    repeated = True

    def read(self, value: Any) -> Any:
        words = value if isinstance(value, list | tuple) else [value]
        return "fit" if words and all(isinstance(each, str) and each.lower() == "fit" for each in words) else value

    def located(self, value: Any, place: Place) -> Any:
        return value if value == "fit" else super().located(value, place)


def stated(schema: Mapping[str, Any]) -> dict[str, Any]:
    """A schema without the keywords that are None."""
    return {key: value for key, value in schema.items() if value is not None}


def numbers_in(value: Any) -> list[float]:
    """The numbers in a text that holds nothing else. Any other value has none."""
    if not isinstance(value, str):
        return []
    words = re.split(r"[,:\s\[\]]+", value.strip("[] "))
    try:
        return [int(word) if re.fullmatch(r"[-+]?\d{1,30}", word) else float(word) for word in words]
    except ValueError:
        return []


def _read_as(schema: Mapping[str, Any], value: Any) -> Any:
    """`Kind.read` for the items of a `List`, of which only a schema is known."""
    types = schema.get("type", "string")
    types = {types} if isinstance(types, str) else set(types)
    if isinstance(value, Mapping):
        known = schema.get("properties", {})
        return {key: _read_as(known[key], item) if key in known else item for key, item in value.items()}
    if isinstance(value, list | tuple) and "array" in types:
        return [_read_as(schema.get("items", {"type": ["number", "array"]}), item) for item in value]
    if types == {"boolean"}:
        return Switch().read(value)
    if "enum" in schema:
        return Choice(schema["enum"]).read(value)
    if "object" in types or not types & {"integer", "number", "array"}:
        return value
    found = numbers_in(value)
    if found and (types == {"array"} or (len(found) > 1 and "array" in types)):
        return found
    return Number().read(value)
