"""FITS files that are packed as a whole, and the guard against those that unpack without end."""

import bz2
import gzip
import lzma
import math
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from sd_plugin.support import limits
from sd_plugin.support.errors import InputError, silenced

PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}

_BLOCK = 2880  # bytes
_END = b"END".ljust(80)
_PIECE = 2**20  # bytes


def packer_of(path: Path) -> Any:
    """What opens the file, if it is packed."""
    with path.open("rb") as file:
        start = file.read(6)
    return next((each for magic, each in PACKERS.items() if start.startswith(magic)), None)


def check_unpacked(path: Path, packer: Any) -> None:
    """Walk through a packed file's HDUs, and stop at a limit. Astropy would unpack whatever comes."""
    most = max(limits.UNPACKED_RATIO * path.stat().st_size, limits.UNPACKED_BYTES)
    with packer(path) as file:
        for _ in range(limits.PACKED_HDUS):
            if (header := _next_header(path, file)) is None:
                return
            pixels = math.prod(header[f"NAXIS{axis + 1}"] for axis in range(header["NAXIS"])) * bool(header["NAXIS"])
            if pixels > limits.BURST_PIXELS:
                raise InputError(f"{path}: is past the limit of {limits.BURST_PIXELS:.1e} pixels in a packed file")
            size = (pixels + header.get("PCOUNT", 0)) * abs(header["BITPIX"]) // 8
            if size < 0 or file.tell() + size > most:
                raise InputError(
                    f"{path}: would unpack to over {limits.UNPACKED_RATIO} times its size, which no real frames do; "
                    "unpack it yourself if you trust it"
                )
            end = file.tell() + size
            if file.seek(end) < end:
                raise InputError(f"{path}: is truncated: its header promises {end} bytes, of {file.tell()} unpacked")
            file.seek(end + -size % _BLOCK)
    raise InputError(f"{path}: is past the limit of {limits.PACKED_HDUS} HDUs in a packed file")


def _next_header(path: Path, file: Any) -> fits.Header | None:
    """None at the file's end. A little padding may come before that."""
    blocks = [file.read(_BLOCK)]
    if not blocks[0].startswith((b"SIMPLE", b"XTENSION")):
        if len(file.read(_PIECE)) == _PIECE:
            raise InputError(f"{path}: is not FITS, or goes on for megabytes after its last HDU")
        return None
    while not any(blocks[-1][start : start + 80] == _END for start in range(0, _BLOCK, 80)):
        if not blocks[-1] or len(blocks) * _BLOCK > limits.HEADER_BYTES:
            raise InputError(f"{path}: is damaged or truncated: one of its headers has no end")
        blocks.append(file.read(_BLOCK))
    with silenced(AstropyWarning):
        return fits.Header.fromstring(b"".join(blocks))
