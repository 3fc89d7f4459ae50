"""The names of files: expanded, matched, sorted and shortened."""

import glob
import os
import re
from pathlib import Path
from typing import Any

#: What is cut from an output's name. Stored nights find their files by it, so it does not grow with the formats read.
_OUTPUT_ENDING = re.compile(r"(\.(fits|fit|fts|f0|fz|momfbd))+(\.(gz|bz2|xz))?$", re.IGNORECASE)


def expanded(value: Any) -> Any:
    """A path, or each of a list, with ``~`` replaced by the home folder. Data in memory pass through."""
    if type(value) is dict:
        return {key: expanded(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [expanded(item) for item in value] if isinstance(value, list) else tuple(map(expanded, value))
    at_home = isinstance(value, str | os.PathLike) and str(value).startswith("~")
    return os.path.expanduser(value) if at_home else value  # noqa: PTH111


def stem(path: str | os.PathLike[str]) -> str:
    """An output's name without its endings, as ``restored`` for ``restored.fits.gz``."""
    return _OUTPUT_ENDING.sub("", Path(path).name)


def beside(output: Path, name: str) -> Path:
    """The file of a further object that goes with an output: ``OUT.<name>.fits``."""
    base = stem(output)
    return output.with_name(f"{base}.{name}{output.name[len(base) :] or '.fits'}")


def natural_key(path: str | Path) -> list[int | str]:
    """Sorts ``frame9`` before ``frame10``."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(path)))]


def matches(pattern: str | os.PathLike[str]) -> list[Path]:
    """The path itself if it exists, or else what it matches as a glob, in natural order."""
    text = os.fspath(pattern)
    found = [text] if os.path.exists(text) else glob.glob(text, recursive=True)  # noqa: PTH110, PTH207
    return [Path(name) for name in sorted(found, key=natural_key)]


def state_of(path: Path) -> tuple[Path, int, int]:
    """A path with its size and its date in nanoseconds, which change when it does. Both are −1 if it is not there."""
    try:
        status = path.stat()
    except OSError:
        return path, -1, -1
    return path, status.st_size, max(status.st_mtime_ns, status.st_ctime_ns)
