"""A restored image, and its FITS file."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from astropy.table import Table
from astropy.wcs import WCS

from sd_plugin.arrays import Array
from sd_plugin.data.header import as_header, is_coordinate, unit_of, wcs_of, with_wcs
from sd_plugin.errors import InputError

__all__ = ["RestoredImage"]

_TABLES = {"FRAMES": "frames", "PATCHES": "patches", "POWER": "power"}
_WHEN = ("DATE-OBS", "DATE-BEG", "WAVELNTH", "WAVEUNIT")


class RestoredImage(CCDData):  # type: ignore[misc]
    """A `~astropy.nddata.CCDData` whose ``write`` also saves what the restoration found.

    ``meta`` is the whole header, coordinates included, so ``sunpy.map.Map(image.data, image.meta)`` works.

    Attributes
    ----------
    frames : astropy.table.Table or None
        Each frame's name, time, r0 in metres at 500 nm, and whether it was used.
    patches : astropy.table.Table or None
        Each patch's centre and size in pixels, its misfit, and its flag.
    wavefronts : numpy.ndarray or None
        The fitted coefficients in radians, (patches, frames used, modes).
    raw : numpy.ndarray or None
        A frame of median contrast, for comparison.
    power : astropy.table.Table or None
        The radial power spectrum.
    linked : mapping
        The restored linked objects by name.
    """

    frames: Table | None = None
    patches: Table | None = None
    wavefronts: Array | None = None
    raw: Array | None = None
    power: Table | None = None
    linked: Mapping[str, "RestoredImage"] = {}

    @classmethod
    def from_file(cls, path: Any) -> Self:
        """Read a restored FITS file with its extensions. Linked objects have files of their own."""
        with fits.open(path, memmap=False) as hdus:
            header = hdus[0].header
            image = cls(hdus[0].data.astype(np.float32), unit=unit_of(header) or "", meta=header, wcs=wcs_of(header))
            changes = {key: Table.read(hdus[name]) for name, key in _TABLES.items() if name in hdus}
            if "WAVEFRONTS" in hdus:
                changes["wavefronts"] = np.array(hdus["WAVEFRONTS"].data["COEFFICIENTS"], np.float32)
            if "RAW" in hdus:
                changes["raw"] = hdus["RAW"].data.astype(np.float32)
            return image.replace(mask=hdus["MASK"].data != 0 if "MASK" in hdus else None, **changes)

    def __getitem__(self, item: Any) -> Any:
        part = super().__getitem__(item)
        if isinstance(part.wcs, WCS) and part.data.ndim == 2:
            part.meta = with_wcs(as_header(part.meta), part.wcs)
        return part

    def replace(self, **changes: Any) -> Self:
        """A new image with these attributes changed. It shares the other arrays, and has its own ``meta``."""
        new = copy.copy(self)
        new.meta = self.meta.copy()
        for name, value in changes.items():
            if not hasattr(self, name):
                raise AttributeError(f"a RestoredImage has no attribute '{name}'")
            setattr(new, name, value)
        return new

    def to_hdu(self, *args: Any, **options: Any) -> fits.HDUList:
        """As `astropy.nddata.CCDData.to_hdu`, with the extensions, and the coordinates as the input wrote them."""
        header = as_header(self.meta)
        if self.wcs is not None:
            stated = wcs_of(header)
            if stated is None or not stated.wcs.compare(self.wcs.wcs, cmp=1, tolerance=1e-12):
                header = with_wcs(header, self.wcs)
        header["LONGSTRN"] = "OGIP 1.0", "long strings go on in CONTINUE cards"
        hdus = CCDData.to_hdu(self.replace(meta=header, wcs=None), *args, **options)
        for name, key in _TABLES.items():
            if (table := getattr(self, key)) is not None:
                hdus.append(fits.table_to_hdu(table))
                hdus[-1].name = name
        if self.wavefronts is not None:  # as a table, which sunpy does not try to read as a map
            hdus.append(fits.table_to_hdu(Table({"COEFFICIENTS": self.wavefronts}, units={"COEFFICIENTS": "rad"})))
            hdus[-1].name = "WAVEFRONTS"
        if self.raw is not None:
            hdus.append(fits.ImageHDU(self.raw, name="RAW"))
        for hdu in hdus[1:]:
            if hdu.is_image:  # sunpy refuses a whole file if one image in it has no coordinates
                hdu.header.extend(card for card in header.cards if is_coordinate(card.keyword) or card.keyword in _WHEN)
        return hdus


def as_image(data: NDData) -> RestoredImage:
    """A new `RestoredImage` of an image, or of a burst of one frame."""
    if isinstance(data, RestoredImage):
        return data.replace(linked={name: image.replace() for name, image in data.linked.items()})
    pixels = np.squeeze(data.data)
    if pixels.ndim != 2:
        raise InputError(f"an image is needed here, not an array of shape {data.data.shape}; restore the frames first")
    header = (
        as_header(data.meta) if data.wcs is None or "CTYPE1" in data.meta else with_wcs(as_header(data.meta), data.wcs)
    )
    mask = None if data.mask is None else np.broadcast_to(np.squeeze(data.mask), pixels.shape)
    return RestoredImage(pixels, unit=data.unit or unit_of(header) or "adu", meta=header, wcs=data.wcs, mask=mask)
