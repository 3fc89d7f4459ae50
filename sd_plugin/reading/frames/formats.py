"""From what the user names, to files and the stacks of frames in them."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data import cards
from sd_plugin.reading.frames import ana_file, fits_file, momfbd_file
from sd_plugin.reading.frames.memory import memory_stack
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.support import limits
from sd_plugin.support.errors import InputError, gather_faults
from sd_plugin.support.paths import ENDING, matches_with_hdu, natural_key

_log = logging.getLogger(__name__)

_MOST_FAULTS = 10


class Format(NamedTuple):
    """A file format: up to six bytes that its files begin with, and what opens one at the HDU asked for."""

    magic: tuple[bytes, ...]
    open: Callable[[Path, str | None], list[Stack]]


#: Files are told apart by content, because ANA and fpack share the ending .fz.
FORMATS = {
    "FITS": Format(fits_file.MAGIC, fits_file.fits_stacks),
    "ANA": Format(ana_file.MAGIC, ana_file.ana_stacks),
    ".momfbd": Format(momfbd_file.MAGIC, momfbd_file.momfbd_stacks),
}


def open_stacks(source: Any, unreadable: dict[Path, str] | None = None) -> list[Stack]:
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

    faults: list[str] = []
    files: dict[tuple[Path, str | None], None] = {}
    for item in items:
        with gather_faults(faults):
            files |= dict.fromkeys(_files(os.fspath(item)))
    if len(files) > limits.RECORDING_FRAMES:
        raise InputError(f"{len(files)} files are past the limit of {limits.RECORDING_FRAMES}")
    stacks = []
    for path, choice in sorted(files, key=lambda file: natural_key(file[0])):
        if len(faults) >= _MOST_FAULTS:
            break
        try:
            stacks += _open(path, choice)
        except InputError as error:
            if unreadable is None:
                faults += error.faults
            else:
                unreadable[path] = str(error)
    faults += [] if stacks or not unreadable else unreadable.values()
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


def _files(name: str) -> list[tuple[Path, str | None]]:
    found, choice = matches_with_hdu(name)
    if not found:
        raise InputError(f"{name}: no such file")
    files = []
    for path in found:
        if not path.is_dir():
            files.append(path)
        elif inside := _in_folder(path):
            files += inside
        else:
            raise InputError(f"{path}: this folder holds no FITS or ANA files")
    return [(path, choice) for path in files]


def _in_folder(folder: Path) -> list[Path]:
    """The files with a usual ending; or if there are none, as in the SST's older folders, those of known content."""
    files = [file for file in folder.glob("[!.]*") if file.is_file()]
    return [file for file in files if ENDING.search(file.name)] or [file for file in files if _is_plain_image(file)]


def _is_plain_image(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        known = tuple(magic for each in FORMATS.values() for magic in each.magic if magic not in fits_file.PACKERS)
        return path.suffix != ".fitsheader" and file.read(6).startswith(known)
    return False


def _open(path: Path, choice: str | None) -> list[Stack]:
    try:
        if not path.is_file():
            raise InputError(f"{path}: is not a regular file")
        with path.open("rb") as file:
            magic = file.read(6)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    for each in FORMATS.values():
        if magic.startswith(each.magic):
            return each.open(path, choice)
    raise InputError(f"{path}: is " + (f"neither {' nor '.join(FORMATS)}" if magic else "empty"))
