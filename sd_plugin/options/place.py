"""Where a burst's files are: relative to the pipeline file, and with ``{burst}`` and ``{name}`` filled in."""

import glob
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_FIELD = re.compile(r"\{(burst|name)\}")


@dataclass(frozen=True)
class Place:
    """Turns a pipeline's paths into those of one burst.

    Attributes
    ----------
    base : pathlib.Path
        The folder that relative paths start from.
    burst, name : str or None
        What ``{burst}`` and ``{name}`` stand for. `burst` is relative to `base`, or absolute.
    """

    base: Path
    burst: str | None = None
    name: str | None = None

    def resolve(self, value: Any, *, pattern: bool = True) -> Any:
        """A path, or each of a list. Data in memory pass through."""
        if type(value) in (list, tuple):
            return [self.resolve(item) for item in value]
        if type(value) is dict:
            return {key: self.resolve(item) for key, item in value.items()}
        if not isinstance(value, str | os.PathLike):
            return value
        text = os.fspath(value)
        # Brackets and stars in a folder's own name must not act as part of a glob.
        quote = glob.escape if pattern and re.search(r"[*?\[]", text) else str
        filled = _FIELD.sub(lambda field: quote(getattr(self, field[1]) or field[0]), text)
        literal = self.base / text
        is_literal = os.path.lexists(literal) and filled == text
        return str(literal if is_literal else Path(quote(str(self.base)), filled))
