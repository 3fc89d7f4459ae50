"""The kinds of value that only the input has."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from sd_plugin.options.group import Group
from sd_plugin.options.kinds import NUMBER, Files, Kind, Measure, Number, numbers_in
from sd_plugin.options.parameter import read_values
from sd_plugin.options.place import Place
from sd_plugin.options.values import quantity
from sd_plugin.support.files.paths import expanded


class FrameFiles(Files):
    """One camera's frames: a path, a glob, a folder or data in memory, or a plain list of them."""

    def __init__(self, example: str = "frames/*.fits") -> None:
        self._example = example

    def schema(self) -> dict[str, Any]:
        return {
            "type": ["string", "array"],
            "minLength": 1,
            "minItems": 1,
            "items": {"type": "string", "minLength": 1},
            "x-path": True,
            "examples": [self._example],
        }


class StateFiles(Files):
    """The frames of each state of a scan, under the state's name."""

    def schema(self) -> dict[str, Any]:
        files = {"type": ["string", "array"]}
        return {"type": "object", "minProperties": 1, "maxProperties": 5000, "additionalProperties": files}


class WrittenMeasure(Measure):
    """A number that keeps the unit it was written in, so that messages and headers can repeat it."""

    def __init__(self, unit: str, minimum: float, maximum: float, *, example: str) -> None:
        super().__init__(unit, minimum, maximum)
        self.example = example
        self.hint = f"Like {example.replace(' ', '')}."

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "pattern": NUMBER + r"[^\d\s.]", "examples": [self.example]} | super().schema()

    def convert(self, value: Any) -> u.Quantity:
        return quantity(value)


class Fractions(Kind):
    """One number from 0 to 1 or a list of them, as a tuple."""

    annotation = "float | ArrayLike"
    _each = Number(0, 1)

    def schema(self) -> dict[str, Any]:
        one = self._each.schema()
        return one | {"type": ["number", "array"], "minItems": 1, "items": one, "examples": [0.5]}

    def read(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self._each.read(item) for item in value]
        found = numbers_in(value)
        return found if len(found) > 1 else self._each.read(value)

    def convert(self, value: Any) -> tuple[float, ...]:
        return tuple(np.atleast_1d(value).astype(float).tolist())


class Defocus(Kind):
    """Waves as a bare number, an angle or a length."""

    annotation = "Quantity | float | str"

    def schema(self) -> dict[str, Any]:
        pattern = NUMBER + r"(waves?|rad|m|cm|mm|um|µm|micron)?\s*$"
        return {"type": ["number", "string"], "minimum": -10, "maximum": 10, "examples": [1], "pattern": pattern}

    def read(self, value: Any) -> Any:
        return Number().read(value)

    def convert(self, value: Any) -> u.Quantity:
        return quantity(re.sub(r"waves?\s*$", "", value) if isinstance(value, str) else value)


class Keywords(Kind):
    """One or two header keywords, as a tuple in upper case."""

    annotation = "str | ArrayLike"

    def schema(self) -> dict[str, Any]:
        return {
            "type": ["string", "array"],
            "pattern": r"^\s*[\w-]+\s*(,\s*[\w-]+\s*)?$",
            "examples": ["TUNING,MODSTATE"],
            "minItems": 1,
            "maxItems": 2,
            "items": {"type": "string", "pattern": r"^[\w-]+$"},
        }

    def convert(self, value: Any) -> tuple[str, ...]:
        keywords = value.split(",") if isinstance(value, str) else value
        return tuple(keyword.strip().upper() for keyword in keywords)


#: One value of Fried's parameter, wherever it comes from.
R0_VALUE = WrittenMeasure("m", 0.005, 10, example="12 cm")
#: What asks for r0 to be measured in the frames, and for the best guess that they allow.
R0_WORDS = ("estimate", "unknown")


class Share(Kind):
    """A relative error, as a fraction or in per cent."""

    annotation = "float | str"
    metavar = "SHARE"

    def schema(self) -> dict[str, Any]:
        return {
            "type": ["number", "string"],
            "minimum": 0,
            "maximum": 1,
            "pattern": NUMBER + r"%\s*$",
            "examples": ["20%"],
        }

    def read(self, value: Any) -> Any:
        if isinstance(value, u.Quantity) and value.unit.is_equivalent(u.one):
            return float(value.to_value(u.one))
        if isinstance(value, str) and value.rstrip().endswith("%"):
            number = Number().read(value.rstrip()[:-1].strip())
            return number / 100 if isinstance(number, int | float) else value
        return Number().read(value)

    def convert(self, value: Any) -> float:
        return float(self.read(value))


class R0Source(Kind):
    """Values of r0 as an array in metres, the path of a log, a table like a log, or one of `R0_WORDS`."""

    annotation = "Quantity | str | Path | Sequence[Any]"
    metavar = "VALUE|LOG|estimate|unknown"
    names_files = True
    _no_path = NUMBER + r"[A-Za-zµ]{0,11}\s*$"

    def schema(self) -> dict[str, Any]:
        return {
            "type": ["string", "array"],
            "minLength": 1,
            "minItems": 1,
            "items": R0_VALUE.schema(),
            "examples": [R0_VALUE.example],
            "x-path": True,
            "if": {"type": "string", "pattern": self._no_path},
            "then": R0_VALUE.schema(),
        }

    def read(self, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) and value.strip().lower() in R0_WORDS else value

    def convert(self, value: Any) -> Any:
        if hasattr(value, "colnames") or (isinstance(value, str) and value in R0_WORDS):
            return value
        if isinstance(value, os.PathLike) or (isinstance(value, str) and not re.match(self._no_path, value)):
            return Path(expanded(value))
        each = [value] if isinstance(value, str) or not np.iterable(value) else value
        return [quantity(item).to_value(u.m) for item in each] * u.m

    def located(self, value: Any, place: Place) -> Any:
        return Path(place.resolve(value, pattern=False)) if isinstance(value, Path) else value


class CameraList(Kind):
    """One camera or a list of them, as a tuple of a `Group`. If files are all that it needs, they may stand alone."""

    annotation = "Any"
    names_files = True

    def __init__(self, group: type[Group], *, most: int, example: Any) -> None:
        self.group = group
        self._most = most
        self._example = example

    def schema(self) -> dict[str, Any]:
        one = self.group.schema()
        types = ["object", "array"]
        if set(one["required"]) <= {"files"}:
            one |= {"type": ["string", "object"], "x-path": True}
            types.insert(0, "string")
        return {
            "type": types,
            "examples": [self._example],
            "maxItems": self._most,
            "items": one,
            "if": {"type": "object"},
            "then": one,
        }

    def read(self, value: Any) -> Any:
        return [self._read_one(each) for each in value] if isinstance(value, list | tuple) else self._read_one(value)

    def convert(self, value: Any) -> tuple[Group, ...]:
        cameras = value if isinstance(value, list | tuple) else [value]
        return tuple(self.group.converted(each if isinstance(each, Mapping) else {"files": each}) for each in cameras)

    def located(self, value: Any, place: Place) -> tuple[Group, ...]:
        return tuple(camera.located(place) for camera in value)

    def _read_one(self, camera: Any) -> Any:
        return read_values(self.group.parameters(), camera) if isinstance(camera, Mapping) else camera
