"""SER videos, as capture programs write them. Only the frames that are asked for are read."""

import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from sd_plugin.data.header import card_text
from sd_plugin.data.times import iso
from sd_plugin.reading.frames.colour import MOSAICS, Colour
from sd_plugin.reading.frames.files.raw_frames import raw_frame
from sd_plugin.reading.frames.stack import Stack, frame_shape
from sd_plugin.reading.frames.top_down import top_down_stack
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn

MAGIC = (b"LUCAM-RECORDER",)

_HEAD = struct.Struct("<14s7i40s40s40s2q")
_LAYOUTS = {0: "", 100: "RGB", 101: "BGR"} | dict(enumerate(MOSAICS, start=8))
_TICKS = 10**7  # in a second
_TICKS_TO_1970 = 62135596800 * _TICKS  # from the year 1
_TICK_BITS = 2**62 - 1  # the two bits above them say whether a time is local
_LATEST = 7e9  # seconds since 1970


class _Head(NamedTuple):
    magic: bytes
    camera: int
    colour: int
    byte_order: int
    columns: int
    rows: int
    bits: int
    frames: int
    observer: bytes
    instrument: bytes
    telescope: bytes
    local_start: int
    utc_start: int


def ser_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The frames of a video. `choice` names a colour."""
    head = _read_head(path)
    layout = _LAYOUTS[head.colour]
    shape = (head.rows, head.columns, 3) if len(layout) == 3 else (head.rows, head.columns)
    kind = np.dtype("u1" if head.bits <= 8 else "<u2")
    size = math.prod(shape) * kind.itemsize
    held = path.stat().st_size
    head = head._replace(frames=_frame_count(path, head.frames, held - _HEAD.size, size))
    end = _HEAD.size + head.frames * size
    colour = Colour.chosen(path, layout, choice)
    some = {0, head.frames // 2, head.frames - 1}  # any one may be blank
    sample = np.concatenate([colour.of(raw_frame(path, _HEAD.size, kind, shape, number)) for number in some])
    if kind.itemsize == 2 and _is_swapped(path, sample, head):
        kind = kind.newbyteorder()

    def stored(numbers: Sequence[int]) -> Iterator[Array]:
        return (raw_frame(path, _HEAD.size, kind, shape, number) for number in numbers)

    times = _trailer_times(path, head, end) if held >= end + 8 * head.frames else None
    whole = head.frames, head.rows, head.columns
    return [top_down_stack(path, stored, shape=whole, colour=colour, header=_header(head, times), times=times)]


def _read_head(path: Path) -> _Head:
    with path.open("rb") as file:
        content = file.read(_HEAD.size)
    if len(content) < _HEAD.size:
        raise InputError(f"{path}: is truncated: it ends within its SER header")
    head = _Head(*_HEAD.unpack(content))
    if min(head.rows, head.columns) < 1 or head.frames < 0 or not 1 <= head.bits <= 16:
        raise InputError(f"{path}: has a damaged SER header")
    if head.colour not in _LAYOUTS:
        raise InputError(f"{path}: has colours of the kind {head.colour}; only grey, RGB and Bayer mosaics are read")
    frame_shape(str(path), (head.rows, head.columns))
    return head


def _frame_count(path: Path, stated: int, held: int, size: int) -> int:
    """The whole frames in so many bytes. A capture that has crashed leaves another count in the header."""
    if stated and stated * size <= held < stated * (size + 8) + size and held != (stated + 1) * size:
        return stated
    count = held // (size + 8) if held % size and not held % (size + 8) else held // size
    if not count:
        raise InputError(f"{path}: is truncated, and has no whole frame; is it still being written?")
    warn(
        f"{path}: its header counts {stated} frames, but it holds {count} whole ones, which are used; did the "
        "capture fail?"
    )
    return count


def _is_swapped(path: Path, frame: Array, head: _Head) -> bool:
    """Programs disagree on the header's flag. In the wrong order, a step of one count becomes one of 256."""
    if not (np.ptp(frame & 0xFF) and np.ptp(frame >> 8)):  # eight bits in either byte look alike both ways
        if head.byte_order and head.bits == 16 and frame.max() > 0xFF:
            warn(f"{path}: uses only one byte of each two, which is taken for the high one, as most programs write it")
        return bool(head.byte_order) and int(frame.max()) >= 2**head.bits
    as_read, swapped = (np.abs(np.diff(each.astype(np.int32))).sum() for each in (frame, frame.byteswap()))
    return bool(swapped < as_read)


def _trailer_times(path: Path, head: _Head, start: int) -> Array | None:
    """Some programs write local time there, which shows in the start that it is nearer to."""
    ticks = np.fromfile(path, "<i8", head.frames, offset=start) & _TICK_BITS
    times = _seconds(ticks)
    if not np.all((times > 0) & (times < _LATEST)):
        if ticks.any():
            warn(f"{path}: the times at its end are damaged, and are ignored")
        return None
    local, utc = _seconds(np.array([head.local_start, head.utc_start]) & _TICK_BITS)
    if 0 < utc < _LATEST and abs(times[0] - local) < abs(times[0] - utc):
        quarters = round((local - utc) / 900)  # time zones differ by quarters of an hour
        times -= 900 * quarters
    return times


def _seconds(ticks: Array) -> Array:
    return np.asarray((ticks - _TICKS_TO_1970) / _TICKS)


def _header(head: _Head, times: Array | None) -> fits.Header:
    header = fits.Header()
    for key, content in (("OBSERVER", head.observer), ("INSTRUME", head.instrument), ("TELESCOP", head.telescope)):
        if text := content.partition(b"\0")[0].decode("latin-1").strip():
            header[key] = card_text(text)
    start = float(_seconds(np.array(head.utc_start & _TICK_BITS)) if times is None else times[0])
    if 0 < start < _LATEST:
        header["DATE-BEG"] = iso(start, "microseconds")
    return header
