"""Text files, however they were saved."""

import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sd_plugin.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    """A file's text with plain line ends, unpacked, and with U+FFFD for what is not Unicode; at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            magic = file.read(6)
        opener: Any = lzma.open if magic == b"\xfd7zXZ\0" else gzip.open if magic[:2] == b"\x1f\x8b" else open
        with opener(path, "rb") as file:
            content = file.read(limit + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(content) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // 2**20} MB")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive, not text; save it as CSV or plain text")
    text = _decode(content).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    start = content[:200]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return content.decode(encoding, "replace")
    # Titles, keys and numbers are ASCII in every code page, so which one it is need not be guessed.
    return content.decode(errors="replace")


def numbers_of(line: str) -> list[float] | None:
    """The numbers in a line that holds nothing else. A comma parts them, unless something else does without it."""
    line = re.sub(r"[\"']", " ", line.replace("−", "-")).strip().strip(",;")
    is_decimal = "." not in line and not re.search(r",\s|\s,", line) and re.search(r"\S[\s;]+\S", line)
    try:
        return [float(word) for word in re.split(r"[\s;,]+", (line.replace(",", ".") if is_decimal else line).strip())]
    except ValueError:
        return None


def size_in_words(shape: Sequence[int]) -> str:
    """The size of a frame, or of a cube's frames."""
    return f"{shape[-1]} x {shape[-2]} pixels"
