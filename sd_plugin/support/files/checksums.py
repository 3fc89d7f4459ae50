"""Checksums of files: that of any file, and FITS's own, which the standard's appendix J defines."""

import zlib
from pathlib import Path
from typing import IO

import numpy as np

from sd_plugin.support.arrays import Array

_PIECE = 2**22  # bytes
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def file_checksum(path: Path) -> int:
    """The CRC-32 of a file's content."""
    total = 0
    with path.open("rb") as file:
        while piece := file.read(_PIECE):
            total = zlib.crc32(piece, total)
    return total


def data_sum(file: IO[bytes], start: int, size: int) -> int:
    """``DATASUM`` of so many bytes of a FITS file."""
    file.seek(start)
    return folded(sum(word_sum(file.read(min(_PIECE, size - done))) for done in range(0, size, _PIECE)))


def word_sum(content: Array | bytes) -> int:
    """The sum of its words of 32 bits."""
    return int(np.frombuffer(content, ">u4").sum(dtype=np.uint64))


def folded(total: int) -> int:
    """A sum in ones' complement of 32 bits."""
    while total >> 32:
        total = (total & 0xFFFFFFFF) + (total >> 32)
    return total


def encoded(value: int) -> str:
    """Sixteen letters and digits that add this to a sum, in the place of sixteen zeros."""
    columns = []
    for byte in value.to_bytes(4, "big"):
        letters = [ord("0") + byte // 4] * 4
        letters[0] += byte % 4
        for first in (0, 2):
            while _PUNCTUATION & set(letters[first : first + 2]):
                letters[first] += 1
                letters[first + 1] -= 1
        columns.append(letters)
    text = bytes(np.transpose(columns).ravel().tolist()).decode()
    return text[-1] + text[:-1]  # the value begins one byte before a word's boundary
