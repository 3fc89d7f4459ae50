"""Where a burst's files are: relative to the pipeline file, and with ``{burst}`` and ``{name}`` filled in."""

import glob
import os
import re
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

_T = TypeVar("_T")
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
        return str(literal if os.path.lexists(literal) else Path(quote(str(self.base)), filled))

    def locate(self, options: _T) -> _T:
        """A class of options with its paths resolved, those of its cameras too."""
        changes: dict[str, Any] = {}
        for name, value in ((each.name, getattr(options, each.name)) for each in fields(options)):  # type: ignore[arg-type]
            if name in ("files", "states"):
                changes[name] = self.resolve(value)
            elif isinstance(value, Path):
                changes[name] = Path(self.resolve(value, pattern=False))
            elif isinstance(value, tuple) and all(map(is_dataclass, value)):
                changes[name] = tuple(map(self.locate, value))
        return replace(options, **changes)  # type: ignore[type-var]
