"""The file formats that are read. A new one is a module that opens its files, and an entry in `FORMATS`."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sd_plugin.reading.frames import ana_file, fits_file, momfbd_file
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.support.errors import InputError


class Format(NamedTuple):
    """A file format.

    Attributes
    ----------
    name : str
        For messages.
    endings : tuple of str
        Its files' usual ones, in lower case. They pick the frames from a folder, and are left out of a burst's name.
    magic : tuple of bytes
        What its files begin with. That tells the formats apart, because ANA and fpack share the ending ``.fz``.
    open : callable
        Describes a file's frames without reading them. It gets the path, and the text in brackets after the name.
    packed_magic : tuple of bytes
        What its packed files begin with. Any file may be packed, so these do not pick one from a folder.
    """

    name: str
    endings: tuple[str, ...]
    magic: tuple[bytes, ...]
    open: Callable[[Path, str | None], list[Stack]]
    packed_magic: tuple[bytes, ...] = ()


FORMATS = [
    Format(
        name="FITS",
        endings=(".fits", ".fit", ".fts", ".fz"),
        magic=fits_file.MAGIC,
        open=fits_file.fits_stacks,
        packed_magic=tuple(fits_file.PACKERS),
    ),
    Format(name="ANA", endings=(".f0", ".fz"), magic=ana_file.MAGIC, open=ana_file.ana_stacks),
    Format(name=".momfbd", endings=(".momfbd",), magic=momfbd_file.MAGIC, open=momfbd_file.momfbd_stacks),
]


def open_file(path: Path, choice: str | None) -> list[Stack]:
    """The stacks in a file of any format."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: is not a regular file")
        start = _first_bytes(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    for each in FORMATS:
        if start.startswith(each.magic + each.packed_magic):
            return each.open(path, choice)
    names = " nor ".join(each.name for each in FORMATS)
    raise InputError(f"{path}: is neither {names}" if start else f"{path}: is empty")


def frame_files(folder: Path) -> list[Path]:
    """The files with a usual ending; or if there are none, as in the SST's older folders, those of known content."""
    files = [file for file in folder.glob("[!.]*") if file.is_file()]
    ending = _ending()
    if found := [file for file in files if ending.search(file.name)] or [file for file in files if _is_known(file)]:
        return found
    *names, last = (each.name for each in FORMATS)
    raise InputError(f"{folder}: this folder holds no {', '.join(names)} or {last} files")


def frames_stem(path: str | os.PathLike[str]) -> str:
    """The name of a file of frames without its endings, as ``scan`` for ``scan.fits.gz``. A folder keeps its dots."""
    return _ending().sub("", Path(path).name)


def _ending() -> re.Pattern[str]:
    endings = "|".join(re.escape(ending) for each in FORMATS for ending in each.endings)
    return re.compile(rf"({endings})+(\.(gz|bz2|xz))?$", re.IGNORECASE)


def _is_known(path: Path) -> bool:
    try:
        start = _first_bytes(path)
    except OSError:
        return False
    return path.suffix != ".fitsheader" and any(start.startswith(each.magic) for each in FORMATS)


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(max(len(magic) for each in FORMATS for magic in each.magic + each.packed_magic))
