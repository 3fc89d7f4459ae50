"""TIFF files with one picture or a stack of them, and PNG files."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sd_plugin.reading.frames.colour import Colour
from sd_plugin.reading.frames.files.raw_frames import raw_frame
from sd_plugin.reading.frames.stack import Stack, failures_named, frame_shape
from sd_plugin.reading.frames.top_down import top_down_stack
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, silenced
from sd_plugin.support.text import size_in_words

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PNG_MAGIC = (b"\x89PNG\r\n\x1a\n",)

_Stored = Callable[[Sequence[int]], Iterator[Array]]
_GREY, _RGB = 1, 2  # TIFF's photometric interpretations
_TOP_LEFT = 1  # TIFF's usual orientation
_LOSSY = (6, 7, 34892)  # TIFF's codes for JPEG
_PNG_BITS_AT = 24  # bytes
_PNG_COLOUR = 2  # the bit of the next byte that is set for RGB and for a palette


def tiff_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The pictures of a TIFF file, without its previews. `choice` names a colour."""
    import tifffile

    logging.getLogger("tifffile").disabled = True  # what it would log is refused below, in other words
    with failures_named(path, "TIFF"), tifffile.TiffFile(path) as file:
        pages = _pages(path, file)
        first = pages[0]
        size = first.imagelength, first.imagewidth
        count = _frame_count(path, file, pages)
        if count > len(pages):  # ImageJ describes only the first frame of a long stack
            kind = first.dtype.newbyteorder(file.byteorder)
            stored: _Stored = partial(_following, path, first.dataoffsets[0], kind, first.shape)
        elif first.compression in tifffile.TIFF.DECOMPRESSORS and first.predictor in tifffile.TIFF.UNPREDICTORS:
            stored = partial(_by_tifffile, path, [page.offset for page in pages])
        else:
            _check_depth(path, first.bitspersample, in_colour=first.samplesperpixel > 1)
            stored = partial(_by_pillow, path, "TIFF", [page.index for page in pages])
        frame_shape(str(path), (count, *size))
        colour = _colour(path, stored, choice, in_colour=first.photometric == _RGB)
        return [top_down_stack(path, stored, shape=(count, *size), colour=colour)]


def png_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The picture in a PNG file. `choice` names a colour."""
    with failures_named(path, "PNG"), path.open("rb") as file:
        head = file.read(_PNG_BITS_AT + 2)
        columns, rows = (int.from_bytes(head[start : start + 4]) for start in (16, 20))
        in_colour = bool(head[_PNG_BITS_AT + 1] & _PNG_COLOUR)
        _check_depth(path, head[_PNG_BITS_AT], in_colour=bool(head[_PNG_BITS_AT + 1]))
        file.seek(max(path.stat().st_size - 4096, 0))
        if b"IEND" not in file.read():
            raise InputError(f"{path}: is truncated: it lacks the end of a PNG file")
    shape = frame_shape(str(path), (rows, columns))
    stored = partial(_by_pillow, path, "PNG", [0])
    return [top_down_stack(path, stored, shape=shape, colour=_colour(path, stored, choice, in_colour=in_colour))]


def _pages(path: Path, file: Any) -> list[Any]:
    pages = []
    for page in file.pages:
        if page.index >= limits.TIFF_PAGES:
            raise InputError(f"{path}: is past the limit of {limits.TIFF_PAGES} pictures in a TIFF file")
        if not page.is_reduced:
            pages.append(page)
    file.filehandle.seek(file.pages.next_page_offset)
    promises_more = any(file.filehandle.read(file.tiff.offsetsize))
    ends = [np.add(page.dataoffsets, page.databytecounts).max() for page in pages]
    if not pages or promises_more or max(ends) > file.filehandle.size:
        raise InputError(f"{path}: is truncated: it promises pictures that it does not hold")
    first = pages[0]
    if odd := next((page for page in pages if (page.shape, page.dtype) != (first.shape, first.dtype)), None):
        sizes = [f"{size_in_words((each.imagelength, each.imagewidth))} of {each.dtype}" for each in (odd, first)]
        raise InputError(f"{path}: picture {odd.index} has {sizes[0]}, but the first has {sizes[1]}")
    if first.photometric not in (_GREY, _RGB) or first.dtype is None or first.dtype.kind not in "uif":
        raise InputError(f"{path}: its pixels are not intensities; save it as grey or RGB, without a palette")
    if first.photometric == _GREY and first.samplesperpixel > 1:
        raise InputError(f"{path}: has {first.samplesperpixel} values for each pixel; save it as grey or RGB")
    if first.compression in _LOSSY:
        raise InputError(f"{path}: is compressed as JPEG, which spoils the finest detail; save it without loss")
    if (orientation := first.tags.valueof("Orientation", _TOP_LEFT)) != _TOP_LEFT:
        raise InputError(f"{path}: is to be shown turned or mirrored (orientation {int(orientation)}); save it upright")
    return pages


def _frame_count(path: Path, file: Any, pages: Sequence[Any]) -> int:
    described = file.imagej_metadata or {}
    in_ome = re.search(r'SizeC="(\d+)"', pages[0].description) if file.is_ome else None
    channels = int(in_ome[1]) // pages[0].samplesperpixel if in_ome else int(described.get("channels", 1))
    if channels > 1 and (len(pages) if in_ome else described.get("images")) != channels:
        raise InputError(f"{path}: has {channels} channels for each frame; save one of them as a stack of its own")
    count = int(described.get("images", 1))
    if len(pages) > 1 or count == 1:
        return len(pages)
    if not pages[0].is_final or pages[0].dataoffsets[0] + count * pages[0].nbytes > file.filehandle.size:
        raise InputError(f"{path}: is truncated: it promises {count} pictures")
    return count


def _check_depth(path: Path, bits: int, *, in_colour: bool) -> None:
    """Pillow would keep only the upper eight bits."""
    if in_colour and bits > 8:
        raise InputError(f"{path}: {bits} bits in colour are read only from SER and uncompressed TIFF; save it so")


def _colour(path: Path, stored: _Stored, choice: str | None, *, in_colour: bool) -> Colour:
    """Grey pictures are often saved as three equal colours."""
    if in_colour and choice is None:
        picture = next(stored([0]))
        if np.all(picture[..., 1:3] == picture[..., :1]):
            return Colour(plane=0)
    return Colour.chosen(path, "RGB" if in_colour else "", choice)


def _following(path: Path, start: int, kind: Any, shape: tuple[int, ...], numbers: Sequence[int]) -> Iterator[Array]:
    return (raw_frame(path, start, kind, shape, number) for number in numbers)


def _by_tifffile(path: Path, offsets: Sequence[int], numbers: Sequence[int]) -> Iterator[Array]:
    import tifffile

    with failures_named(path, "TIFF"), tifffile.TiffFile(path) as file:
        for number in numbers:
            file.filehandle.seek(offsets[number])  # so that the pictures before it are not walked through
            page = tifffile.TiffPage(file, index=number)
            yield np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray()


def _by_pillow(path: Path, kind: str, places: Sequence[int], numbers: Sequence[int]) -> Iterator[Array]:
    """It has the decoders that tifffile needs another package for, such as LZW."""
    from PIL import Image

    with failures_named(path, kind), silenced(Image.DecompressionBombWarning):
        picture = Image.open(path, formats=[kind])
    with failures_named(path, kind), picture:
        for number in numbers:
            picture.seek(places[number])
            mode = {"P": "RGB", "LA": "L", "1": "L"}.get(picture.mode)
            yield np.asarray(picture.convert(mode) if mode else picture)
