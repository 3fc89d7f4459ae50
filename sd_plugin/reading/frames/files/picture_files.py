"""TIFF files with one picture or a stack of them, and PNG files."""

import logging
import math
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
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PNG_MAGIC = (b"\x89PNG\r\n\x1a\n",)

_Stored = Callable[[Sequence[int]], Iterator[Array]]
_GREY, _RGB = 1, 2  # TIFF's photometric interpretations
_TOP_LEFT = 1  # TIFF's usual orientation
_PLAIN = 1  # TIFF's code for no compression
_LOSSY = (6, 7, 34892)  # and those for JPEG
_STRAIGHT_LINE = 0  # ImageJ's code for a calibration of the counts by c0 + c1 × count
_AXES = {"T": "times", "Z": "slices", "C": "channels"}
_PNG_KIND_AT = 25  # bytes
_PNG_COLOUR = 2  # the bit of that byte that is set for RGB and for a palette


def tiff_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The pictures of a TIFF file, without its previews. `choice` names a colour."""
    import tifffile

    logging.getLogger("tifffile").disabled = True  # what it would log is refused below, in other words
    with failures_named(path, "TIFF"), tifffile.TiffFile(path) as file:
        pages = _pages(path, file)
        first = pages[0]
        _check_kind(path, first)
        shape = frame_shape(str(path), (_frame_count(path, file, pages), first.imagelength, first.imagewidth))
        if shape[0] > len(pages):  # a long stack may describe only its first frame
            kind = first.dtype.newbyteorder(file.byteorder)
            stored: _Stored = partial(_following, path, first.dataoffsets[0], kind, first.shape)
        else:
            stored = partial(_tiff_pictures, path, [page.offset for page in pages])
        if (described := file.imagej_metadata or {}).get("cf") == _STRAIGHT_LINE:  # as for signed counts
            stored = partial(_calibrated, stored, float(described["c0"]), float(described["c1"]))
        colour = _colour(path, stored, choice, in_colour=first.photometric == _RGB)
        return [top_down_stack(path, stored, shape=shape, colour=colour)]


def png_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The picture in a PNG file. `choice` names a colour."""
    with failures_named(path, "PNG"), path.open("rb") as file:
        head = file.read(4096)
        columns, rows = (int.from_bytes(head[start : start + 4]) for start in (16, 20))
        in_colour = bool(head[_PNG_KIND_AT] & _PNG_COLOUR)
        file.seek(max(path.stat().st_size - 4096, 0))
        if b"IEND" not in file.read():
            raise InputError(f"{path}: is truncated: it lacks the end of a PNG file")
    if b"acTL" in head.partition(b"IDAT")[0]:
        raise InputError(f"{path}: is an animated PNG, which is not read; save a picture for each frame")
    shape = frame_shape(str(path), (rows, columns))
    stored = partial(_png_picture, path)
    return [top_down_stack(path, stored, shape=shape, colour=_colour(path, stored, choice, in_colour=in_colour))]


def _pages(path: Path, file: Any) -> list[Any]:
    """Those that are frames. Each has all the bytes that it speaks of."""
    pages = []
    for page in file.pages:
        if page.index >= limits.TIFF_PAGES:
            raise InputError(f"{path}: is past the limit of {limits.TIFF_PAGES} pictures in a TIFF file")
        if not page.is_reduced:
            pages.append(page)
    held = file.filehandle.size
    file.filehandle.seek(file.pages.next_page_offset)
    promises_more = any(file.filehandle.read(file.tiff.offsetsize))
    if not pages or promises_more or not all(_is_whole(page, held) for page in pages):
        raise InputError(f"{path}: is truncated or damaged: it promises pictures, or rows, that it does not hold")
    if sum(page.nbytes for page in pages) > max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * held):
        raise InputError(f"{path}: is damaged, or unpacks to over {limits.UNPACKED_RATIO} times its size")
    first = pages[0]
    if odd := next((page for page in pages if (page.shape, page.dtype) != (first.shape, first.dtype)), None):
        sizes = [f"{size_in_words((each.imagelength, each.imagewidth))} of {each.dtype}" for each in (odd, first)]
        raise InputError(f"{path}: picture {odd.index} has {sizes[0]}, but the first has {sizes[1]}")
    return pages


def _is_whole(page: Any, held: int) -> bool:
    counts = page.databytecounts
    if len(counts) < math.prod(page.chunked) or min(counts) == 0 or np.add(page.dataoffsets, counts).max() > held:
        return False
    return bool(page.compression != _PLAIN or 8 * sum(counts) >= page.size * np.min(page.bitspersample))


def _check_kind(path: Path, page: Any) -> None:
    if page.photometric not in (_GREY, _RGB) or page.dtype is None or page.dtype.kind not in "uif":
        raise InputError(f"{path}: its pixels are not intensities; save it as grey or RGB, without a palette")
    if page.photometric == _GREY and page.samplesperpixel > 1:
        raise InputError(f"{path}: has {page.samplesperpixel} values for each pixel; save it as grey or RGB")
    if page.imagedepth > 1:
        raise InputError(f"{path}: holds a volume of {page.imagedepth} planes in one picture; save it as a stack")
    if page.compression in _LOSSY:
        raise InputError(f"{path}: is compressed as JPEG, which spoils the finest detail; save it without loss")
    if (orientation := page.tags.valueof("Orientation", _TOP_LEFT)) != _TOP_LEFT:
        raise InputError(f"{path}: is to be shown turned or mirrored (orientation {int(orientation)}); save it upright")


def _frame_count(path: Path, file: Any, pages: Sequence[Any]) -> int:
    """The most that the file says it has. One that is only described must follow the first without a gap."""
    first = pages[0]
    series = file.series[0]
    axes = [
        (name, size) for name, size in zip(series.axes, series.shape, strict=True) if size > 1 and name not in "YXS"
    ]
    if len(axes) > 1:
        sizes = " and ".join(f"{size} {_AXES.get(name, 'planes')}" for name, size in axes)
        raise InputError(f"{path}: is a hyperstack with axes of {sizes}; save one run of frames as a stack of its own")
    if series.is_multifile:  # each file describes them all
        return len(pages)
    count = max(len(pages), *(size for _, size in axes), int((file.imagej_metadata or {}).get("images", 1)))
    starts = first.dataoffsets[0] + first.nbytes * np.arange(len(pages))
    follow = first.is_final and np.array_equal([page.dataoffsets[0] for page in pages], starts)
    if count > len(pages) and not (follow and starts[0] + count * first.nbytes <= file.filehandle.size):
        raise InputError(f"{path}: is truncated: it promises {count} pictures")
    return count


def _colour(path: Path, stored: _Stored, choice: str | None, *, in_colour: bool) -> Colour:
    """Grey pictures are often saved as three equal colours."""
    if in_colour and choice is None:
        picture = next(stored([0]))
        if np.all(picture[..., 1:3] == picture[..., :1]):
            return Colour(plane=0)
    return Colour.chosen(path, "RGB" if in_colour else "", choice)


def _following(path: Path, start: int, kind: Any, shape: tuple[int, ...], numbers: Sequence[int]) -> Iterator[Array]:
    return (raw_frame(path, start, kind, shape, number) for number in numbers)


def _calibrated(stored: _Stored, zero: float, scale: float, numbers: Sequence[int]) -> Iterator[Array]:
    return (zero + scale * picture for picture in stored(numbers))


def _tiff_pictures(path: Path, offsets: Sequence[int], numbers: Sequence[int]) -> Iterator[Array]:
    import tifffile

    with failures_named(path, "TIFF"), tifffile.TiffFile(path) as file:
        for number in numbers:
            file.filehandle.seek(offsets[number])  # so that the pictures before it are not walked through
            page = tifffile.TiffPage(file, index=number)
            yield np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray()


def _png_picture(path: Path, numbers: Sequence[int]) -> Iterator[Array]:
    from imagecodecs import png_decode

    with failures_named(path, "PNG"):
        picture = png_decode(path.read_bytes())
    yield from [picture[..., 0] if picture.shape[2:] == (2,) else picture] * len(numbers)  # grey, without its opacity
