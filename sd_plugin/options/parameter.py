"""A step's parameter: its type, default and meaning, written once."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import astropy.units as u

from sd_plugin.options.validation import plain, quantity
from sd_plugin.support.paths import expanded

__all__ = ["Parameter"]

_JSON_TYPES: dict[type, Any] = {
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "string",
    list: "array",
    u.Quantity: "string",
    Path: ["string", "array"],
    dict: "object",
}
_WORDS = _JSON_TYPES | {str: "text", list: "list", dict: "mapping", u.Quantity: "quantity in {}", Path: "files"}


@dataclass(eq=False)
class Parameter:
    """Declares a parameter as a class attribute of a `Step`. On an instance, the attribute is the value.

    Where the name is taken, as ``check`` is, the attribute ends in an underscore and the parameter's name does not.

    Parameters
    ----------
    kind : type
        `bool`, `int`, `float`, `str`, `list`, `dict`, `astropy.units.Quantity`, or `pathlib.Path`. A path may also be a
        glob, a list, or data in memory; in a pipeline file it is relative to that file.
    default : object
        The value if none is given. None means that the step decides, or does without.
    doc : str
        The meaning, for ``sd-plugin steps`` and for the schema.
    unit : str, optional
        For a quantity, the unit that it is converted to, and that its bounds are in.
    choices : sequence, optional
        The values that are allowed.
    minimum, maximum : float, optional
        Bounds, which are allowed themselves.
    items : dict, optional
        For a list, the JSON Schema of its items.
    required : bool, optional
        Whether a value must be given.
    recorded : bool, optional
        False for a parameter that cannot change the result, such as the number of workers.
    """

    kind: type
    default: Any
    doc: str
    _: KW_ONLY
    unit: str | None = None
    choices: Sequence[Any] | None = None
    minimum: float | None = None
    maximum: float | None = None
    items: dict[str, Any] | None = None
    required: bool = False
    recorded: bool = True
    name: str = field(default="", init=False)

    def __post_init__(self) -> None:
        if self.kind not in _JSON_TYPES or (self.kind is u.Quantity) != (self.unit is not None):
            raise TypeError(
                "a Parameter is a bool, int, float, str, list, dict or Path, or else a Quantity with a unit"
            )

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name.removesuffix("_")

    def __get__(self, step: Any, owner: type | None = None) -> Any:
        return self if step is None else self._convert(step._given.get(self.name, self.default))

    def __set__(self, step: Any, value: Any) -> None:
        raise AttributeError(f"a step's parameters are fixed; use step.replace({self.name}=...)")

    def schema(self) -> dict[str, Any]:
        """The parameter's JSON Schema."""
        schema = {"description": self.doc, "type": _JSON_TYPES[self.kind], "default": plain(self.default)}
        schema |= {"enum": self.choices and list(self.choices), "items": self.items}
        if self.kind is Path:
            schema |= {"x-path": True, "items": {"type": ["string", "array", "object", "null"]}}
        if self.unit:
            bounds = [-1e300 if self.minimum is None else self.minimum, 1e300 if self.maximum is None else self.maximum]
            schema |= {"x-unit": self.unit, "x-range": bounds}
        else:
            schema |= {"minimum": self.minimum, "maximum": self.maximum}
        return {key: value for key, value in schema.items() if value is not None}

    def summary(self) -> str:
        """The type, range and default in a few words."""
        words = [" | ".join(map(str, self.choices)) if self.choices else _WORDS[self.kind].format(self.unit)]
        words += [
            f"{label} {bound:g}" for label, bound in (("from", self.minimum), ("to", self.maximum)) if bound is not None
        ]
        default = "required" if self.required else "" if self.default is None else f"default {plain(self.default)}"
        return "; ".join(filter(None, [" ".join(words), default]))

    def _convert(self, value: Any) -> Any:
        if value is None or self.kind is Path:
            return expanded(value)
        return quantity(value).to(self.unit) if self.unit else self.kind(plain(value))
