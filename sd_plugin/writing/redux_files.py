"""Images in the forms that SSTRED reads: Redux's ``.momfbd``, and its mosaic as FITS or ANA."""

import os
import struct
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from sd_plugin.data.cards import MOMFBD_VERSIONS
from sd_plugin.data.header import card_text
from sd_plugin.data.times import iso
from sd_plugin.support.arrays import Array
from sd_plugin.support.files.outputs import drafted, write_bytes, write_fits


@dataclass(frozen=True, eq=False)
class Geometry:
    """Redux's patches on an image.

    Attributes
    ----------
    centres : numpy.ndarray
        Each patch's x and y on the reference grid, from 1.
    rows : int
        How many rows they are listed in.
    side : int
        Of a patch, in pixels.
    origin : sequence of int
        The x and y on the reference grid, from 0, of the image's first pixel.
    """

    centres: Array
    rows: int
    side: int
    origin: Sequence[int]

    @property
    def corners(self) -> Array:
        """The x and y in the image of each patch's first pixel."""
        return np.asarray(self.centres - 1 - self.side // 2 - self.origin)

    def mosaic(self, image: Array) -> tuple[Array, dict[str, int]]:
        """The part that the patches cover, less an eighth of each edge and with zero in any gap; and its ``CROP_*``."""
        edge = self.side // 8
        covered = np.zeros(image.shape, bool)
        for x, y in self.corners:
            covered[y + edge : y + self.side - edge, x + edge : x + self.side - edge] = True
        x0, y0 = self.corners.min(axis=0) + edge
        x1, y1 = self.corners.max(axis=0) + self.side - edge
        crop = np.array([x0, x1 - 1, y0, y1 - 1]) + np.repeat(self.origin, 2)
        cards = dict(zip(("CROP_X0", "CROP_X1", "CROP_Y0", "CROP_Y1"), crop.tolist(), strict=True))
        return np.where(covered, image, 0)[y0:y1, x0:x1].astype(np.float32), cards


@dataclass(frozen=True, eq=False)
class ReduxImage:
    """One image, with what a ``.momfbd`` file says of it.

    Attributes
    ----------
    image : numpy.ndarray
        At Redux's level.
    tail : str
        How the tail entered the model.
    date, clock : str
        The observation's date, and its middle as ``hh:mm:ss.ffffff``.
    frames : sequence of int
        How many frames each channel gave.
    frame_shape : sequence of int
        The rows and columns of a raw frame.
    raw : sequence of str
        The raw files.
    psfs : sequence of numpy.ndarray
        Each patch's mean PSF, or none at all.
    numbers : numpy.ndarray or None
        The camera's count of each frame that was used.
    """

    image: Array
    tail: str
    date: str
    clock: str
    frames: Sequence[int]
    frame_shape: Sequence[int]
    raw: Sequence[str]
    psfs: Sequence[Array] = ()
    numbers: Array | None = None


def write_momfbd(path: Path, product: ReduxImage, geometry: Geometry) -> None:
    """Write the image cut into patches."""
    side = geometry.side
    channels = len(product.frames)
    rows, columns = product.frame_shape
    first = geometry.centres - side // 2
    last = geometry.centres + side // 2 - 1
    texts = MOMFBD_VERSIONS[product.tail != "none"], iso(time.time(), "seconds"), product.clock, product.date
    with drafted(path) as draft, draft.open("wb") as file:
        file.write(b"\0" + _texts(texts) + _numbers(_span(first.min(axis=0), last.max(axis=0))) + b"\0")
        file.write(_numbers([channels]) + _numbers(np.repeat([1, columns, 1, rows], channels), "<i2"))
        file.write(_numbers([geometry.rows, len(first) // geometry.rows, side]))
        for place, (x, y) in enumerate(geometry.corners):
            psfs = product.psfs[place : place + 1]
            file.write(
                _numbers([*_span(first[place], last[place]), 0, 0, channels, *product.frames, *[0] * 2 * channels])
            )
            file.write(b"\1" + _numbers(product.image[y : y + side, x : x + side], "<f4"))
            file.write(_numbers([len(psfs)]) + _numbers(psfs, "<f4") + _numbers([0] * 4))
        file.write(_numbers([len(product.raw)]) + _texts(product.raw))


def write_mosaic_fits(path: Path, product: ReduxImage, geometry: Geometry, cards: fits.Header) -> None:
    """Write the mosaic under these cards, as SSTRED's own FITS files are."""
    mosaic, crop = geometry.mosaic(product.image)
    header = fits.Header([card for card in cards.copy().cards if card.keyword not in ("BSCALE", "BZERO", "BLANK")])
    header.update(crop, FILENAME=card_text(path.name))
    write_fits(path, fits.HDUList([fits.PrimaryHDU(mosaic, header)]))


def write_mosaic_ana(path: Path, product: ReduxImage, geometry: Geometry) -> None:
    """Write the mosaic as uncompressed ANA, of floats."""
    mosaic = geometry.mosaic(product.image)[0]
    head = struct.pack("<I5B", 0x5555AAAA, 0, 0, 1, 3, 2).ljust(192, b"\0") + _numbers(mosaic.shape[::-1])
    write_bytes(path, head.ljust(512, b"\0") + _numbers(mosaic, "<f4"))


def _span(first: Array, last: Array) -> list[int]:
    return [first[0], last[0], first[1], last[1]]


def _numbers(values: Any, kind: str = "<i4") -> bytes:
    return np.asarray(values, kind).tobytes()


def _texts(texts: Iterable[str]) -> bytes:
    return b"".join(_numbers([len(each)]) + each for each in (os.fsencode(text) + b"\0" for text in texts))
