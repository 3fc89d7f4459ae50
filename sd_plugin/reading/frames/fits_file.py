"""FITS files: plain, gzipped or tile-compressed, with the pixels in any HDU."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from sd_plugin.arrays import Array
from sd_plugin.data.header import as_header
from sd_plugin.errors import InputError, warn
from sd_plugin.reading.frames.fits_tables import read_columns
from sd_plugin.reading.frames.stack import Stack, frame_shape

MAGIC = (b"SIMPLE", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")  # plain, or packed as a whole
NO_IMAGE = "holds no image"

_NOT_FRAMES = re.compile(r"MASK|UNCERT|ERR|VAR|DQ|FLAGS.*|PSFIMAGE|WCSDVARR|RAW")
_NOT_INHERITED = re.compile(r"SIMPLE|BITPIX|NAXIS\d*|BSCALE|BZERO|BLANK")


def fits_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The frames in a file: one stack, or one for each of a run of like HDUs. `choice` names or numbers an HDU."""
    with _opened(path) as hdus:
        stacks = []
        for index in _pixel_hdus(path, hdus, choice):
            hdu = hdus[index]
            shape, header = frame_shape(str(path), hdu.shape), as_header(hdu.header)
            if index:
                inherited = as_header(hdus[0].header).cards
                header.extend([card for card in inherited if not _NOT_INHERITED.fullmatch(card.keyword)], unique=True)
            columns = read_columns(str(path), hdus, header, shape[0])
            stacks.append(Stack(str(path), header, shape, partial(_read, path, index, shape), columns, path, index))
        return stacks


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    try:
        with warnings.catch_warnings(action="ignore", category=AstropyUserWarning):
            hdus = fits.open(path, memmap=False, do_not_scale_image_data=True, uint=False)
            try:
                _check_whole(path, hdus)
            except BaseException:
                hdus.close()
                raise
        with hdus:
            yield hdus
    except (InputError, MemoryError):
        raise
    except Exception as error:  # astropy and its decompressors raise every kind on a damaged file
        raise InputError(
            f"{path}: is damaged, truncated or not FITS, or its header promises more than it holds ({error})"
        ) from None


def _check_whole(path: Path, hdus: fits.HDUList) -> None:
    with path.open("rb") as file:
        packed = file.read(6) != b"SIMPLE"
    for index, hdu in enumerate(hdus):
        if packed or isinstance(hdu, fits.CompImageHDU):
            needed = hdu.fileinfo()["datLoc"] + hdu.fileinfo()["datSpan"] - 2879
        else:
            needed = hdu.fileinfo()["datLoc"] + hdu.size
        if not packed and needed > (held := path.stat().st_size):
            raise InputError(f"{path}: is truncated: the header of HDU {index} promises {needed} bytes, of {held}")


def _pixel_hdus(path: Path, hdus: fits.HDUList, choice: str | None) -> list[int]:
    images = {i: hdu for i, hdu in enumerate(hdus) if hdu.is_image and sum(n > 1 for n in hdu.shape) >= 2}
    if choice is not None:
        images = {i: hdu for i, hdu in images.items() if choice.upper() in (str(i), hdu.name.upper())}
    else:
        images = {i: hdu for i, hdu in images.items() if not _NOT_FRAMES.fullmatch(hdu.name)} or images
    if not images:
        raise InputError(f"{path}: {NO_IMAGE}" + (f" in HDU {choice}" if choice else ""))
    largest = max(images, key=lambda i: math.prod(images[i].shape))
    peers = [i for i, hdu in images.items() if hdu.shape == images[largest].shape]
    kinds = {re.sub(r"\d+$|^PRIMARY$|^COMPRESSED_IMAGE$", "", images[i].name) for i in peers}
    if len(kinds) == 1:
        return peers
    warn(f"{path}: several HDUs hold such images; reading number {largest}. Write {path.name}[N] to choose")
    return [largest]


def _read(path: Path, index: int, shape: tuple[int, int, int], numbers: Sequence[int]) -> Iterator[Array]:
    with _opened(path) as hdus:
        hdu = hdus[index]
        scale, zero, blank = (hdu.header.get(key) for key in ("BSCALE", "BZERO", "BLANK"))
        mask = hdus["MASK"] if "MASK" in hdus and hdus["MASK"].is_image else None
        for number in numbers:
            stored = _frame(hdu, number).reshape(shape[1:])
            frame = stored if scale in (None, 1) and not zero else stored * np.float64(scale or 1) + (zero or 0)
            with np.errstate(over="ignore", invalid="ignore"):
                frame = frame.astype(np.float32)
            if blank is not None and stored.dtype.kind in "iu":
                frame[stored == blank] = np.nan
            if mask is not None:
                frame[_frame(mask, number).reshape(frame.shape) != 0] = np.nan
            yield frame


def _frame(hdu: Any, number: int) -> Array:
    long_axes = [axis for axis, length in enumerate(hdu.shape) if length > 1]
    if len(long_axes) == 2:
        return np.asarray(hdu.data)
    return np.asarray(hdu.section[(0,) * long_axes[0] + (int(number),)])
