"""The entry points that installed packages declare. This is the only module that looks at them."""

import configparser
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import entrypoints

from sd_plugin.support.errors import silenced

_FAULTS = (configparser.Error, ValueError, OSError, BadZipFile)


def entry_points(group: str) -> list[Any]:
    """Each `entrypoints.EntryPoint` of a group, once. None is imported."""
    found: dict[tuple[str, str], Any] = {}
    for folder in dict.fromkeys(map(str, sys.path)):
        try:
            with silenced(UserWarning):  # of a line that names no object
                own = entrypoints.get_group_all(group, path=[folder])
        except _FAULTS:  # the library gives up a whole folder at one package's faulty file
            own = [entry for file in Path(folder).glob("*-info/entry_points.txt") for entry in _in_file(file, group)]
        # One package can be seen twice, as in an editable install.
        found |= {(entry.name, target(entry)): entry for entry in own}
    return list(found.values())


def target(entry: Any) -> str:
    """What an entry point refers to, as ``module:object``."""
    return f"{entry.module_name}:{entry.object_name}" if entry.object_name else str(entry.module_name)


def _in_file(file: Path, group: str) -> list[Any]:
    """As much as can be understood of one package's file."""
    package = entrypoints.Distribution.from_name_version(file.parent.stem)
    parser = entrypoints.CaseSensitiveConfigParser(
        delimiters=("=",), strict=False, allow_no_value=True, interpolation=None
    )
    try:
        parser.read_string(file.read_text(encoding="utf-8", errors="replace"))
    except (*_FAULTS, AttributeError):  # the parser stumbles on an indented line after one without a value
        return []
    entries = []
    for name, text in parser.items(group) if parser.has_section(group) else ():
        with suppress(entrypoints.BadEntryPoint):
            entries.append(entrypoints.EntryPoint.from_string(text or "", name, package))
    return entries
