"""From the names of frames to their files. Globs, folders and ``file.fits[2]`` are understood here alone."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sd_plugin.reading.frames.formats import frame_files
from sd_plugin.support import limits
from sd_plugin.support.errors import InputError, gather_faults
from sd_plugin.support.files.paths import matches, natural_key


class FrameFile(NamedTuple):
    """A file, and the text in brackets after its name, which chooses among its frames."""

    path: Path
    choice: str | None


def files_named(name: str | os.PathLike[str]) -> list[FrameFile]:
    """The files of frames that a path, a glob or a folder stands for."""
    found, choice = _matches_and_choice(os.fspath(name))
    if not found:
        raise InputError(f"{os.fspath(name)}: no such file")
    return [FrameFile(file, choice) for path in found for file in (frame_files(path) if path.is_dir() else [path])]


def files_in_order(names: Iterable[Any], faults: list[str]) -> list[FrameFile]:
    """The files that several names stand for, each once and in natural order. What is not found goes to `faults`."""
    files: dict[FrameFile, None] = {}
    for name in names:
        with gather_faults(faults):
            files |= dict.fromkeys(files_named(name))
    if len(files) > limits.RECORDING_FRAMES:
        raise InputError(f"{len(files)} files are past the limit of {limits.RECORDING_FRAMES}")
    return sorted(files, key=lambda file: natural_key(file.path))


def files_behind(source: Any) -> list[Path]:
    """Every file of any kind in paths, globs and folders, or in lists and mappings of them. Data in memory have none.

    A night's digest lists these, so neither the choice nor the order may change.
    """
    pending = [source]
    found = []
    for item in pending:
        if isinstance(item, list | tuple | Mapping):
            pending += item.values() if isinstance(item, Mapping) else item
        elif isinstance(item, str | os.PathLike):
            for path in _matches_and_choice(os.fspath(item))[0]:
                found += sorted(path.iterdir()) if path.is_dir() else [path]
    return found


def _matches_and_choice(name: str) -> tuple[list[Path], str | None]:
    match = re.fullmatch(r"(.+)\[([\w :-]+)\]", name)
    if not (found := matches(name)) and match:
        return matches(match[1]), match[2]
    return found, None
