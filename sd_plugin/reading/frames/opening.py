"""From what the user gives as a camera's frames to their stacks."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data import cards
from sd_plugin.reading.frames.files import fits_file
from sd_plugin.reading.frames.formats import open_file
from sd_plugin.reading.frames.memory import memory_stack
from sd_plugin.reading.frames.names import files_in_order
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.support.errors import InputError

_log = logging.getLogger(__name__)

_MOST_FAULTS = 10
_Opener = Callable[[Path, str | None], list[Stack]]


def open_stacks(source: Any, unreadable: dict[Path, str] | None = None, opener: _Opener = open_file) -> list[Stack]:
    """The stacks in paths, globs, folders, an ``ImageFileCollection`` or data in memory, in natural order.

    Files that cannot be opened are refused, unless there is a dictionary for them and their faults.
    """
    if hasattr(source, "files_filtered"):
        hdu = f"[{source.ext}]" if source.ext else ""
        source = [f"{Path(source.location or '', name)}{hdu}" for name in source.files]
    if isinstance(source, fits.HDUList):
        return fits_file.open_file_stacks(source)
    items = list(source) if isinstance(source, list | tuple) else [source]
    if items and all(isinstance(item, fits.HDUList) for item in items):
        return [stack for item in items for stack in fits_file.open_file_stacks(item)]
    if not items:
        raise InputError("no frames were given")
    if not all(isinstance(item, str | os.PathLike) for item in items):
        if any(not isinstance(item, NDData) and not hasattr(item, "shape") for item in items):
            raise InputError("frames are a path, an array, an HDU, an NDData or a CCDData, or a list of one kind")
        return [memory_stack(f"frame {n}" if len(items) > 1 else "the array", item) for n, item in enumerate(items)]
    return _stacks_in_files(items, unreadable, opener)


def _stacks_in_files(names: list[Any], unreadable: dict[Path, str] | None, opener: _Opener) -> list[Stack]:
    faults: list[str] = []
    stacks = []
    for path, choice in files_in_order(names, faults):
        if len(faults) >= _MOST_FAULTS:
            break
        try:
            stacks += opener(path, choice)
        except InputError as error:
            if unreadable is None:
                faults += error.faults
            else:
                unreadable[path] = str(error)
    if unreadable and not stacks:
        faults += unreadable.values()
    if faults:
        raise InputError(*faults[:_MOST_FAULTS])
    return _without_outputs(stacks)


def _without_outputs(stacks: list[Stack]) -> list[Stack]:
    """A folder or a glob also matches what an earlier run wrote beside the frames."""
    outputs = {stack.path for stack in stacks if cards.SDFORMAT in stack.header}
    frames = [stack for stack in stacks if stack.path not in outputs]
    if not frames:  # then the restored images are what was meant
        return stacks
    for path in outputs:
        _log.info("%s: is a restored image, and is not taken as a frame", path)
    return frames
