"""The file formats that are read. A new one is a module that opens its files, and an entry in `FORMATS`."""

import os
import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from sd_plugin.reading.frames.files import ana_file, fits_file, momfbd_file, packed, picture_files, ser_file
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.support.errors import InputError, warn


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
    rank : int
        Only the files of the lowest rank in a folder are its frames. The others are taken for previews.
    """

    name: str
    endings: tuple[str, ...]
    magic: tuple[bytes, ...]
    open: Callable[[Path, str | None], list[Stack]]
    packed_magic: tuple[bytes, ...] = ()
    rank: int = 0


FORMATS = [
    Format(
        name="FITS",
        endings=(".fits", ".fit", ".fts", ".fz"),
        magic=fits_file.MAGIC,
        open=fits_file.fits_stacks,
        packed_magic=tuple(packed.PACKERS),
    ),
    Format(name="ANA", endings=(".f0", ".fz"), magic=ana_file.MAGIC, open=ana_file.ana_stacks),
    Format(name=".momfbd", endings=(".momfbd",), magic=momfbd_file.MAGIC, open=momfbd_file.momfbd_stacks),
    Format(name="SER", endings=(".ser",), magic=ser_file.MAGIC, open=ser_file.ser_stacks, rank=1),
    Format(
        name="TIFF", endings=(".tif", ".tiff"), magic=picture_files.TIFF_MAGIC, open=picture_files.tiff_stacks, rank=2
    ),
    Format(name="PNG", endings=(".png",), magic=picture_files.PNG_MAGIC, open=picture_files.png_stacks, rank=3),
]

#: How AVI, MP4 and QuickTime, Matroska, MPEG and GIF files begin.
_VIDEO = re.compile(rb"RIFF....AVI |....(ftyp|moov|mdat|wide)|\x1a\x45\xdf\xa3|\0\0\x01[\xba\xb3]|GIF8", re.DOTALL)
_MOST_PREVIEWS = 3  # of each file; more pictures than that may well be frames
_JPEG = b"\xff\xd8\xff"
_LOSS = "Compression spoils the finest detail, so record SER or FITS if you can"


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
    for each in FORMATS:  # some capture programs put their own name at the start of a video
        if each.open is ser_file.ser_stacks and start and path.suffix.lower() in each.endings:
            return each.open(path, choice)
    raise InputError(f"{path}: {_refusal(path, start)}")


def _refusal(path: Path, start: bytes) -> str:
    convert = "mkdir frames && ffmpeg {} -pix_fmt gray16be frames/%05d.png"
    if _VIDEO.match(start):
        command = convert.format(f"-i {shlex.quote(str(path))} -fps_mode passthrough")
        return f"is a video of a kind that is not read. {_LOSS}. To convert it: {command}"
    if start.startswith(_JPEG):
        command = convert.format(f"-pattern_type glob -i {shlex.quote(str(path.parent / f'*{path.suffix}'))}")
        return f"is a JPEG picture, which is not read. {_LOSS}. To convert the folder: {command}"
    return f"is neither {' nor '.join(each.name for each in FORMATS)}" if start else "is empty"


def frame_files(folder: Path) -> list[Path]:
    """The files of a folder that are its frames, without previews of them."""
    files = [file for file in folder.glob("[!.]*") if file.is_file()]
    ranks = [[each for each in FORMATS if each.rank == rank] for rank in sorted({each.rank for each in FORMATS})]
    groups = [found for formats in ranks if (found := _files_of(formats, files))]
    if not groups:
        for file in sorted(files)[:1]:
            if "ffmpeg" in (refusal := _refusal(file, _start_of(file))):
                raise InputError(f"{file}: {refusal}")
        *names, last = (each.name for each in FORMATS)
        raise InputError(f"{folder}: this folder holds no {', '.join(names)} or {last} files")
    first, *others = groups
    if others and (_size(others[0]) > _size(first) or len(others[0]) > _MOST_PREVIEWS * len(first)):
        if all(map(fits_file.is_restored, first)):
            return others[0]
        kinds = f"the frames are taken to be {min(first).name} and its like, not {min(others[0]).name}"
        warn(f"{folder}: {kinds}; a pattern such as '*{others[0][0].suffix}' chooses otherwise")
    return first


def frames_stem(path: str | os.PathLike[str]) -> str:
    """The name of a file of frames without its endings, as ``scan`` for ``scan.fits.gz``. A folder keeps its dots."""
    return _ending(FORMATS).sub("", Path(path).name)


def _files_of(formats: Sequence[Format], files: Sequence[Path]) -> list[Path]:
    """Those with a usual ending; or if there are none, as in the SST's older folders, those of such content."""
    ending = _ending(formats)
    found = [file for file in files if ending.search(file.name)]
    if found or formats[0].rank:
        return found
    magic = tuple(start for each in formats for start in each.magic)
    unnamed = [file for file in files if not _ending(FORMATS).search(file.name) and file.suffix != ".fitsheader"]
    return [file for file in unnamed if _start_of(file).startswith(magic)]


def _ending(formats: Sequence[Format]) -> re.Pattern[str]:
    endings = "|".join(re.escape(ending) for each in formats for ending in each.endings)
    return re.compile(rf"({endings})+(\.(gz|bz2|xz))?$", re.IGNORECASE)


def _size(files: Sequence[Path]) -> int:
    return sum(file.stat().st_size for file in files)


def _start_of(path: Path) -> bytes:
    try:
        return _first_bytes(path)
    except OSError:
        return b""


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(max(len(magic) for each in FORMATS for magic in each.magic + each.packed_magic))
