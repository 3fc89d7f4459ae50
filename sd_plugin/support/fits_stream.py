"""A FITS file whose primary array is too large to be held in memory, written plane by plane with its checksums.

The checksums are those of the FITS standard's appendix J.
"""

import io
from typing import IO, Any

import numpy as np

from sd_plugin.support.arrays import Array, each_frame

_BLOCK = 2880  # bytes
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def stream_fits(file: IO[bytes], hdus: Any) -> None:
    """Write an HDU list whose primary array is float32."""
    from astropy.io import fits

    data = hdus[0].data
    planes = data.reshape(-1, *data.shape[-2:])
    total = _folded(sum(_word_sum(plane.astype(">f4")) for plane in each_frame(planes)))
    hdus[0].verify("silentfix")
    header = hdus[0].header.copy()
    header["CHECKSUM"] = "0" * 16, "HDU checksum"
    header["DATASUM"] = str(total), "data unit checksum"
    header["CHECKSUM"] = _encoded(0xFFFFFFFF - _folded(total + _word_sum(header.tostring().encode())))
    file.write(header.tostring().encode())
    for plane in each_frame(planes):
        file.write(plane.astype(">f4").tobytes())
    file.write(bytes(-data.nbytes % _BLOCK))
    fits.HDUList([fits.PrimaryHDU(), *hdus[1:]]).writeto(rest := io.BytesIO(), output_verify="silentfix", checksum=True)
    file.write(rest.getvalue()[_BLOCK:])


def _word_sum(content: Array | bytes) -> int:
    return int(np.frombuffer(content, ">u4").sum(dtype=np.uint64))


def _folded(total: int) -> int:
    """A sum in ones' complement of 32 bits."""
    while total >> 32:
        total = (total & 0xFFFFFFFF) + (total >> 32)
    return total


def _encoded(value: int) -> str:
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
