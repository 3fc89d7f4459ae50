"""A FITS file whose primary array is too large to be held in memory, written plane by plane with its checksums."""

import io
from typing import IO, Any

from sd_plugin.support.arrays import each_frame
from sd_plugin.support.files.checksums import encoded, folded, word_sum

_BLOCK = 2880  # bytes


def stream_fits(file: IO[bytes], hdus: Any) -> None:
    """Write an HDU list whose primary array is float32."""
    from astropy.io import fits

    data = hdus[0].data
    planes = data.reshape(-1, *data.shape[-2:])
    total = folded(sum(word_sum(plane.astype(">f4")) for plane in each_frame(planes)))
    hdus[0].verify("silentfix")
    header = hdus[0].header.copy()
    header["CHECKSUM"] = "0" * 16, "HDU checksum"
    header["DATASUM"] = str(total), "data unit checksum"
    header["CHECKSUM"] = encoded(0xFFFFFFFF - folded(total + word_sum(header.tostring().encode())))
    file.write(header.tostring().encode())
    for plane in each_frame(planes):
        file.write(plane.astype(">f4").tobytes())
    file.write(bytes(-data.nbytes % _BLOCK))
    fits.HDUList([fits.PrimaryHDU(), *hdus[1:]]).writeto(rest := io.BytesIO(), output_verify="silentfix", checksum=True)
    file.write(rest.getvalue()[_BLOCK:])
