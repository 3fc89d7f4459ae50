"""ANA files (``.f0``, ``.fz``), read through anaio once their header has been checked."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from astropy.io import fits

from sd_plugin.data.header import card_text
from sd_plugin.data.times import iso, parse_time
from sd_plugin.reading.frames.stack import Stack, Window, frame_shape
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

MAGIC = (b"\xaa\xaa\x55\x55", b"\x55\x55\xaa\xaa")

_BLOCK = 512
_ITEM_BYTES = (1, 2, 4, 4, 8)  # by type code: unsigned byte, int16, int32, float32, float64
_COMPRESSED = 0x01
_BIG_ENDIAN = 0x80


def ana_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The frames in an ANA file. anaio trusts a header blindly, so nothing doubtful is handed to it."""
    with path.open("rb") as file:
        head = file.read(17 * _BLOCK)
    if len(head) < _BLOCK + 1:
        raise InputError(f"{path}: is truncated: it ends within its ANA header")
    flags, _, blocks, kind, axes = head[4:9]
    if kind >= len(_ITEM_BYTES) or not 1 <= axes <= 16 or not 1 <= blocks <= 16 or head[:4] != MAGIC[0]:
        raise InputError(f"{path}: has an ANA header that is damaged, or of a kind that anaio does not read")
    shape = frame_shape(str(path), struct.unpack_from(f"<{axes}i", head, 192)[::-1])
    start = blocks * _BLOCK
    payload = math.prod(shape) * _ITEM_BYTES[kind]
    if flags & _COMPRESSED:
        if flags & _BIG_ENDIAN:
            raise InputError(f"{path}: is compressed big-endian ANA, which anaio misreads; save it uncompressed")
        payload, rows, columns = struct.unpack_from("<3i", head.ljust(start + 12, b"\0"), start)
        if rows * columns != math.prod(shape) or payload < 14:
            raise InputError(f"{path}: is damaged: its two ANA headers disagree about its size")
    if start + payload > (held := path.stat().st_size):
        raise InputError(f"{path}: is truncated: its header promises {start + payload} bytes, of {held}")
    if not find_spec("anaio"):
        raise InputError(f"{path}: ANA files need the anaio extra: pip install anaio")
    text = head[256:start].replace(b"\0", b"").decode("latin-1")
    return [Stack(str(path), _header(text), shape, partial(_read, path, shape), path=path)]


def _header(text: str) -> fits.Header:
    header = fits.Header()
    for label, key in (("Ts", "DATE-BEG"), ("Te", "DATE-END")):
        match = re.search(rf"\b{label}=\s*\"?(?:(\d{{4}})\W(\d\d)\W(\d\d)[ T_](\d\d:[\d:.]+)|(\d{{9,10}}\.?\d*))", text)
        if match and (moment := float(match[5]) if match[5] else parse_time("{}-{}-{}T{}".format(*match.groups()))):
            header[key] = iso(moment, "microseconds")
    if summed := re.search(r"(?i)#(\d{1,7})\b|\bsum of (\d{1,7})\b|\bNsum=\s*(\d{1,7})", text):
        header["ANA_NSUM"] = int(summed[summed.lastindex or 0]), "frames that were added, not averaged"
    if text.strip():
        header.add_comment(card_text(text.strip()))
    return header


def _read(path: Path, shape: tuple[int, int, int], numbers: Sequence[int], window: Window) -> Iterator[Array]:
    import anaio

    try:
        frames = anaio.getdata(str(path)).reshape(shape)
    except (OSError, ValueError, RuntimeError, SystemError) as error:
        raise InputError(f"{path}: is a damaged ANA file ({error})") from None
    if frames.dtype == np.int8:  # ANA's bytes are unsigned
        frames = frames.view(np.uint8)
    return (frames[number][window].astype(np.float32) for number in numbers)
