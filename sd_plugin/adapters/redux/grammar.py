"""The grammar of a .cfg file: its blocks, and the settings that each has or inherits."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

from sd_plugin.support import limits
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import read_text

_T = TypeVar("_T")
#: The values that turn a flag on. Any other turns it off.
ON = ("1", "true", "yes", "y")
_MOST_FAULTS = 50
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]{1,3})?")
_RANGE = re.compile(r"([0-9]{1,15})(?:[-:]([0-9]{1,15})|:([0-9]{1,15}):([0-9]{1,15}))?")


class Setting(NamedTuple):
    """One line: ``KEY=value``, or a bare flag, whose value is None."""

    key: str
    value: str | None
    line: int


@dataclass(eq=False)
class Block:
    """The whole file, an object, or a channel. All the blocks of a file share one list of faults.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    faults : list of str
        What is wrong with it so far, each with its line.
    line : int
        Where the block opens.
    parent : Block or None
        The block that it inherits from.
    """

    path: Path
    faults: list[str]
    line: int = 0
    parent: "Block | None" = None
    settings: dict[str, Setting] = field(default_factory=dict)
    children: list["Block"] = field(default_factory=list)

    def find(self, key: str) -> Setting | None:
        """A key's setting here, or else in the blocks around."""
        return self.settings.get(key) or (self.parent.find(key) if self.parent else None)

    def walk(self) -> Iterator["Block"]:
        """The block itself, and all within it."""
        yield self
        for child in self.children:
            yield from child.walk()

    def flag(self, key: str) -> bool:
        """Whether a flag is on."""
        found = self.find(key)
        return found is not None and (found.value is None or found.value.lower() in ON)

    def get(self, key: str, convert: Callable[[str], _T], *, needed: bool = False) -> _T | None:
        """A key's value. It is None if that is absent, or if `convert` raises a ValueError, which becomes a fault."""
        if (found := self.find(key)) is None:
            if needed:
                self.fault(key, "is missing; keywords are in upper case" if self.find(key.lower()) else "is missing")
            return None
        try:
            if not found.value:
                raise ValueError("has no value")
            return convert(found.value)
        except ValueError as error:
            self.fault(key, str(error))
            return None

    def fault(self, key: str, cause: str) -> None:
        """Note what is wrong with a key."""
        if (text := f"{self.place(key)}: {cause}") not in self.faults and len(self.faults) < _MOST_FAULTS:
            self.faults.append(text)

    def place(self, key: str) -> str:
        """The file, line and setting, for a message. For a key that is absent, the line is the block's."""
        if (found := self.find(key)) is None:
            return f"{self.path}: line {self.line}: {key}" if self.line else f"{self.path}: {key}"
        shown = "" if found.value is None else f"={found.value[:60]}"
        if len(found.value or "") > 60:
            shown += "..."
        return f"{self.path}: line {found.line}: {key}{shown}"


def read_cfg(path: Path) -> Block:
    """A file's outermost block, with its faults of syntax."""
    top = block = Block(path, [])
    depth = 0
    lines = read_text(path, limits.CFG_BYTES).split("\n")
    # Redux deletes every space, in paths too.
    rows = [(n, text) for n, line in enumerate(lines, start=1) if (text := "".join(line.partition(";")[0].split()))]
    for place, (number, text) in enumerate(rows):
        cause = ""
        key, equals, value = text.partition("=")
        opener = text + "{" if rows[place + 1 : place + 2] and rows[place + 1][1] == "{" else text
        if opener in ("object{", "channel{"):
            if depth != (opener == "channel{"):
                cause = "a channel belongs inside an object" if not depth else "the block before it is not closed"
            if depth >= (level := int(opener == "channel{")):
                while depth > level and block.parent:
                    block = block.parent
                    depth = depth - 1
                block.children.append(block := Block(path, top.faults, number, block))
                depth += 1
        elif text == "}":
            cause = "" if block.parent else "closes no block"
            block = block.parent or top
            depth = max(depth - 1, 0)
        elif text == "{" and place and rows[place - 1][1] in ("object", "channel"):
            continue
        elif re.fullmatch(r"[A-Za-z]\w{0,60}", key, re.ASCII) and "#" not in value:
            block.settings.setdefault(key, Setting(key, value if equals else None, number))
        else:
            cause = (
                "a comment begins with ';', not '#'"
                if "#" in text
                else "is not KEY=value, a flag, or a block's start or end"
            )
        if cause:
            top.faults.append(f"{path}: line {number}: {text[:40]!r}: {cause}")
        if len(top.faults) >= _MOST_FAULTS:
            raise InputError(*top.faults[:5], f"{path}: has {_MOST_FAULTS} faults or more; is it a .cfg file?")
        if len(top.children) > limits.CFG_OBJECTS:
            raise InputError(f"{path}: line {number}: is past the limit of {limits.CFG_OBJECTS} objects")
    if depth:
        top.faults.append(f"{path}: line {block.line}: this block is never closed; is the file cut short?")
    return top


def number(low: float, high: float) -> Callable[[str], float]:
    """What reads one number within these bounds."""

    def convert(text: str) -> float:
        if len(found := numbers(text)) != 1:
            raise ValueError("is not one number; a decimal mark is a point")
        if not low <= found[0] <= high:
            raise ValueError(f"is outside the range from {low:g} to {high:g}")
        return found[0]

    return convert


def numbers(text: str) -> list[float]:
    """A list of numbers. IDL writes the exponent of a double with a d."""
    words = text.removesuffix(",").split(",")
    if odd := [word for word in words if not _NUMBER.fullmatch(word)]:
        raise ValueError(f"{odd[0][:30]!r} is not a number")
    if not all(map(math.isfinite, found := [float(word.lower().replace("d", "e")) for word in words])):
        raise ValueError("has a number that is too large")
    return found


def counts(text: str) -> list[int]:
    """A list of whole numbers and of ranges: ``a-b``, ``a:b`` or ``a:step:b``, with both ends."""
    found: list[int] = []
    for word in text.removesuffix(",").split(","):
        if not (match := _RANGE.fullmatch(word)):
            raise ValueError(f"{word[:30]!r} is neither a whole number nor a range like 2-52")
        first = int(match[1])
        step = int(match[3] or 1)
        last = int(match[2] or match[4] or match[1])
        if last < first or not step:
            raise ValueError(f"the range {word} holds no number")
        if len(found) + (last - first) // step >= limits.CFG_NUMBERS:
            raise ValueError(f"is past the limit of {limits.CFG_NUMBERS} numbers")
        found += range(first, last + 1, step)
    return found
