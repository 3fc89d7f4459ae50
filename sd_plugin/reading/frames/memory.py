"""Frames that are already in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS

from sd_plugin.data.header import as_header, is_coordinate, with_wcs
from sd_plugin.reading.frames.files.fits_file import hdu_decoder
from sd_plugin.reading.frames.stack import Stack, Window, frame_shape
from sd_plugin.reading.frames.stored_values import Decoder
from sd_plugin.reading.headers.conventions import number
from sd_plugin.reading.headers.timing import frame_times
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn


def memory_stack(name: str, source: Any) -> Stack:
    """An array, masked array, HDU, or any `~astropy.nddata.NDData`, such as a CCDData, a sunpy map or an NDCube."""
    decode = Decoder(name, fits.Header())
    if isinstance(source, fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU):
        if source.data is None:
            raise InputError(f"{name}: is an HDU without pixels")
        decode = hdu_decoder(name, source, source.header)
        source = NDData(source.data, meta=source.header)
    data = source if isinstance(source, NDData) else NDData(source)
    pixels = np.asarray(data.data)
    if pixels.dtype.kind not in "iuf":
        raise InputError(f"{name}: holds {pixels.dtype} values, not real numbers")
    shape = frame_shape(name, pixels.shape)
    header = _with_coordinates(name, as_header(data.meta), data)
    if data.unit is not None:
        header["BUNIT"] = data.unit.to_string()
    mask = np.asarray(False if data.mask is None else data.mask, bool)
    try:
        mask = np.broadcast_to(mask.squeeze(), shape)
    except ValueError:
        raise InputError(f"{name}: its mask of shape {mask.shape} does not fit its data of {pixels.shape}") from None

    def read(numbers: Sequence[int], window: Window) -> Iterable[Array]:
        frames = pixels.reshape(shape)
        return (np.where(mask[each][window], np.float32(np.nan), decode(frames[each][window])) for each in numbers)

    stack = Stack(name, header, shape, read)
    return replace(stack, times=_times_of_slice(stack, as_header(data.meta)))


def _times_of_slice(stack: Stack, whole: fits.Header) -> Array | None:
    """A slice of a cube has its own WCS, but the dates of the `whole`."""
    pixels = [number(each, "CRPIX3") for each in (whole, stack.header)]
    if pixels[0] is None or pixels[1] is None or (first := round(pixels[0] - pixels[1])) <= 0:
        return None
    count = max(int(number(whole, "NAXIS3") or 0), first + stack.shape[0])
    found = frame_times(replace(stack, header=whole, shape=(count, *stack.shape[1:])))
    return None if found is None else np.asarray(found.value[first : first + stack.shape[0]])


def _with_coordinates(name: str, header: fits.Header, data: NDData) -> fits.Header:
    """The header with the data's own WCS, which slicing may have moved away from the header's."""
    if hasattr(data, "fits_header") or (wcs := data.wcs) is None:  # a sunpy map makes its WCS from the header
        return header
    if not isinstance(wcs, WCS):
        try:
            from ndcube.wcs.tools import unwrap_wcs_to_fitswcs

            wcs = unwrap_wcs_to_fitswcs(wcs)[0]
        except (ImportError, TypeError, ValueError, NotImplementedError, IndexError):  # the last from astropy 7.1
            warn(f"{name}: its coordinates cannot be written as FITS keywords, and are left out")
            return fits.Header([card for card in header.cards if not is_coordinate(card.keyword)])
    return with_wcs(header, wcs) if wcs.naxis >= 2 else header
