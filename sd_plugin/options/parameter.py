"""An option of the input or a parameter of a step: its kind, default and meaning, written once."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import astropy.units as u

from sd_plugin.options.kinds import Choice, Files, Integer, Keyed, Kind, List, Measure, Number, Switch, Text, stated
from sd_plugin.options.values import gathered, plain

__all__ = ["Parameter"]

_PLAIN_KINDS: dict[type, Kind] = {
    bool: Switch(),
    int: Integer(),
    float: Number(),
    str: Text(),
    list: List(),
    dict: Keyed(),
    Path: Files(),
}


@dataclass(eq=False)
class Parameter:
    """Declares a parameter as a class attribute of a `Step`. On an instance, the attribute is the value.

    Where the name is taken, as ``check`` is, the attribute ends in an underscore and the parameter's name does not.

    Parameters
    ----------
    kind : type or Kind
        `bool`, `int`, `float`, `str`, `list`, `dict`, `astropy.units.Quantity`, or `pathlib.Path`. A path may also be a
        glob, a list, or data in memory; in a pipeline file it is relative to that file. A `Kind` is an object that
        parses and describes values of its own. It takes the place of `unit`, `choices`, the bounds and `items`.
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

    kind: type | Kind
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
    _for_each_camera: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.kind, Kind):
            if any(rule is not None for rule in (self.unit, self.choices, self.minimum, self.maximum, self.items)):
                raise TypeError("a Kind brings its own unit, choices, bounds and items")
        elif self.kind not in (*_PLAIN_KINDS, u.Quantity) or (self.kind is u.Quantity) != (self.unit is not None):
            raise TypeError(
                "a Parameter is a bool, int, float, str, list, dict or Path, or else a Quantity with a unit"
            )

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name.removesuffix("_")

    def __get__(self, step: Any, owner: type | None = None) -> Any:
        if step is None:
            return self
        value = step._given.get(self.name, self.default)
        return None if value is None else self.kind_object.convert(value)

    def __set__(self, step: Any, value: Any) -> None:
        raise AttributeError(f"a step's parameters are fixed; use step.replace({self.name}=...)")

    @property
    def kind_object(self) -> Kind:
        """The object that parses and describes the values: `kind` itself, or the one that a plain type stands for."""
        if isinstance(self.kind, Kind):
            return self.kind
        kind: Kind
        if self.unit is not None:
            kind = Measure(self.unit, self.minimum, self.maximum)
        elif self.kind is list:
            kind = List(self.items)
        else:
            kind = _PLAIN_KINDS[self.kind]
        return Choice(self.choices, of=kind) if self.choices else kind

    def schema(self) -> dict[str, Any]:
        """The parameter's JSON Schema."""
        schema = {"description": self.doc} | self.kind_object.schema()
        bounds = {} if self.unit else {"minimum": self.minimum, "maximum": self.maximum}
        return schema | stated({"default": plain(self.default), **bounds})

    def summary(self) -> str:
        """The type, range and default in a few words."""
        kind = self.kind_object
        bounded = kind if kind is self.kind else self
        text = kind.words
        if bounded.minimum is not None:
            text += f" from {bounded.minimum:g}"
        if bounded.maximum is not None:
            text += f" to {bounded.maximum:g}"
        if self.required:
            return f"{text}; required"
        return text if self.default is None else f"{text}; default {plain(self.default)}"


def read_values(parameters: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """The given values, each as its parameter's kind reads it. Unknown keys stay, for the schema to refuse."""
    return {
        key: parameters[key].kind_object.read(value) if key in parameters else value
        for key, value in gathered(given).items()
    }
