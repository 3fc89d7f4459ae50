"""A FITS file whose images are too large to be held in memory, written plane by plane with its checksums."""

import io
from collections.abc import Iterator
from typing import IO, Any

from sd_plugin.support.arrays import Array, each_plane
from sd_plugin.support.files.checksums import encoded, folded, word_sum

_BLOCK = 2880  # bytes


def is_plain_image(hdu: Any) -> bool:
    """Whether an HDU holds planes of float32 or of bytes, which are stored as they are."""
    return bool(hdu.is_image and hdu.data is not None and hdu.data.ndim > 1 and hdu.data.dtype.str[1:] in ("f4", "u1"))


def stream_fits(file: IO[bytes], hdus: Any) -> None:
    """Write an HDU list whose first `is_plain_image`."""
    from astropy.io import fits

    hdus.update_extend()
    for hdu in hdus:
        if is_plain_image(hdu):
            _stream_image(file, hdu)
        else:
            alone = fits.HDUList([fits.PrimaryHDU(), hdu])
            alone.writeto(written := io.BytesIO(), output_verify="silentfix", checksum=True)
            file.write(written.getvalue()[_BLOCK:])


def _stream_image(file: IO[bytes], hdu: Any) -> None:
    total = folded(sum(map(word_sum, _words(hdu.data))))
    hdu.verify("silentfix")
    header = hdu.header.copy()
    header["CHECKSUM"] = "0" * 16, "HDU checksum"
    header["DATASUM"] = str(total), "data unit checksum"
    header["CHECKSUM"] = encoded(0xFFFFFFFF - folded(total + word_sum(header.tostring().encode())))
    file.write(header.tostring().encode())
    for piece in _words(hdu.data):
        file.write(piece)


def _words(data: Array) -> Iterator[bytes]:
    """The data as they are stored, with their padding, in pieces of whole words."""
    rest = b""
    for plane in each_plane(data):
        piece = rest + plane.astype(data.dtype.newbyteorder(">")).tobytes()
        whole = len(piece) - len(piece) % 4
        yield piece[:whole]
        rest = piece[whole:]
    yield rest + bytes(-data.nbytes % _BLOCK)
