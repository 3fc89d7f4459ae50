"""Frames that are already in memory."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS

from sd_plugin.arrays import Array
from sd_plugin.data.header import as_header, with_wcs
from sd_plugin.errors import InputError
from sd_plugin.reading.frames.stack import Stack, frame_shape


def memory_stack(name: str, source: Any) -> Stack:
    """An array, masked array, HDU, `~astropy.nddata.NDData` or `~astropy.nddata.CCDData`."""
    if isinstance(source, fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU):
        if source.data is None:
            raise InputError(f"{name}: is an HDU without pixels")
        source = NDData(source.data, meta=source.header)
    data = source if isinstance(source, NDData) else NDData(source)
    pixels = np.asarray(data.data)
    if pixels.dtype.kind not in "iuf":
        raise InputError(f"{name}: holds {pixels.dtype} values, not real numbers")
    shape, header = frame_shape(name, pixels.shape), as_header(data.meta)
    if isinstance(data.wcs, WCS) and data.wcs.naxis >= 2:
        header = with_wcs(header, data.wcs)
    if data.unit is not None:
        header["BUNIT"] = data.unit.to_string()
    mask = np.asarray(False if data.mask is None else data.mask, bool)
    try:
        mask = np.broadcast_to(mask.squeeze(), shape)
    except ValueError:
        raise InputError(f"{name}: its mask of shape {mask.shape} does not fit its data of {pixels.shape}") from None

    def read(numbers: Sequence[int]) -> Iterable[Array]:
        frames = pixels.reshape(shape)
        return (np.where(mask[number], np.float32(np.nan), frames[number].astype(np.float32)) for number in numbers)

    return Stack(name, header, shape, read)
