"""The names of files: expanded, matched, sorted and shortened."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

#: The usual endings of files of frames.
ENDING = re.compile(r"(\.(fits|fit|fts|f0|fz|momfbd))+(\.(gz|bz2|xz))?$", re.IGNORECASE)


def expanded(value: Any) -> Any:
    """A path, or each of a list, with ``~`` replaced by the home folder. Data in memory pass through."""
    if type(value) is dict:
        return {key: expanded(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [expanded(item) for item in value] if isinstance(value, list) else tuple(map(expanded, value))
    at_home = isinstance(value, str | os.PathLike) and str(value).startswith("~")
    return os.path.expanduser(value) if at_home else value  # noqa: PTH111


def stem(path: str | os.PathLike[str]) -> str:
    """A file's name without its endings, as ``scan`` for ``scan.fits.gz``. A folder keeps its dots."""
    return ENDING.sub("", Path(path).name)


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


def matches_with_hdu(name: str) -> tuple[list[Path], str | None]:
    """What a name matches, and the HDU that it chooses if it is written like ``file.fits[2]``."""
    if not (found := matches(name)) and (match := re.fullmatch(r"(.+)\[([\w -]+)\]", name)):
        return matches(match[1]), match[2]
    return found, None


def files_behind(source: Any) -> list[Path]:
    """Every file in paths, globs and folders, or in lists of them. Data in memory have none."""
    pending, found = [source], []
    for item in pending:
        if isinstance(item, list | tuple | Mapping):
            pending += item.values() if isinstance(item, Mapping) else item
        elif isinstance(item, str | os.PathLike):
            for path in matches_with_hdu(os.fspath(item))[0]:
                found += sorted(path.iterdir()) if path.is_dir() else [path]
    return found
