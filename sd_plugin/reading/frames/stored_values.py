"""From the numbers that a FITS file stores to the values that they stand for."""

import numpy as np
from astropy.io import fits

from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import warn

_WRAP = 50_000  # a step from one pixel to the next, in 16-bit counts, that no image has
_STALE = 1024  # counts below zero, which a dark may leave, and a frame from which 32768 was taken far exceeds


class Decoder:
    """Turns the stored frames of one HDU into float32, with NaN for ``BLANK``."""

    def __init__(self, name: str, header: fits.Header) -> None:
        self._name = name
        self._blank = header.get("BLANK")
        self._scale = header.get("BSCALE") or 1
        self._zero = header.get("BZERO") or 0
        self._swapped = "LITTLE" in str(header.get("BYTEORDR", "")).upper()
        self._unsigned = False

    def __call__(self, stored: Array) -> Array:
        """One frame's values."""
        stored = stored.byteswap() if self._swapped else stored
        values = stored
        if stored.dtype.kind == "f" and (self._zero, self._scale) == (32768, 1) and not np.any(stored < -_STALE):
            warn(f"{self._name}: its floats are counts already, so BZERO is taken for the camera's, and is not added")
            self._zero = 0
        plain = self._scale == 1 and not self._zero
        if stored.dtype.kind == "i" and stored.itemsize == 8 and self._zero == 2**63:  # no float holds this sum
            values = (stored.astype(np.int64).view(np.uint64) ^ np.uint64(2**63)) * np.float64(self._scale)
        elif not plain:
            kind = np.float32 if stored.itemsize <= 2 else np.float64
            values = stored * kind(self._scale) + kind(self._zero)
        elif stored.dtype.kind == "i" and stored.itemsize == 2 and self._wrapped(stored):
            values = stored.astype(np.uint16)
        with np.errstate(over="ignore", invalid="ignore"):
            frame = values.astype(np.float32)
        if self._blank is not None and stored.dtype.kind in "iu":
            frame[stored == self._blank] = np.nan
        return frame

    def _wrapped(self, stored: Array) -> bool:
        if not self._unsigned and stored.min() < -16384:
            counts = np.where(stored == self._blank, 0, stored).astype(np.int32)
            self._unsigned = bool(counts.max() < 0 or np.abs(np.diff(counts)).max() > _WRAP)
            if self._unsigned:
                warn(f"{self._name}: its counts wrap round at 32767, so they are read as unsigned; BZERO is missing")
        return self._unsigned
