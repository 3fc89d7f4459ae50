"""A restored image, and its FITS file."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self, cast

import numpy as np
from astropy.io import fits, registry
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from astropy.nddata.mixins.ndio import NDDataWrite
from astropy.table import Table
from astropy.wcs import WCS

from sd_plugin.data import cards
from sd_plugin.data.header import as_header, forget_place, is_coordinate, unit_of, wcs_of, with_wcs
from sd_plugin.products.plotting import draw_image
from sd_plugin.products.product import Product, write_product
from sd_plugin.products.psf import check_psf_size, point_spread_of, residual_psf_of
from sd_plugin.products.scan import RestoredScan
from sd_plugin.products.tables import table_hdus
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

__all__ = ["RestoredImage"]

_TABLES = {"FRAMES": "frames", "PATCHES": "patches", "POWER": "power", "AO": "ao", "CHECK": "check"}
_CONTEXT = ("DATE-OBS", "DATE-BEG", "WAVELNTH", "WAVEUNIT", "HGLN_OBS", "HGLT_OBS", "DSUN_OBS", "RSUN_REF")


class RestoredImage(Product, CCDData):  # type: ignore[misc]
    """A `~astropy.nddata.CCDData` whose ``write`` also saves what the restoration found.

    It puts each linked object and scan beside the image, as ``OUT.<name>.fits``.

    ``uncertainty`` is the cameras' noise as it comes out in each pixel. ``meta`` is the whole header, coordinates
    included, so ``sunpy.map.Map(image.data, image.meta)`` works.

    Attributes
    ----------
    frames : astropy.table.Table or None
        Each frame's name, time, r0 in metres at 500 nm as stated and with the gusts that the fit has found, the
        sky's transparency, and whether it was used.
    patches : astropy.table.Table or None
        Each patch's centre and size in pixels, its misfit, and its flag.
    wavefronts : numpy.ndarray or None
        The fitted coefficients in radians, (patches, frames used, modes).
    raw : numpy.ndarray or None
        A frame of median contrast, for comparison.
    power : astropy.table.Table or None
        The radial power spectrum.
    ao : astropy.table.Table or None
        For each corrected mode, the fraction of its amplitude that the adaptive optics was found to remove.
    check : astropy.table.Table or None
        The correlation of the even and the odd frames' restorations, against frequency.
    renditions : mapping
        With ``check``, other restorations of the frames, by the keyword of their contrast. They are not stored.
    linked, scans : mapping
        The `RestoredImage` of each linked object, and the `RestoredScan` of each scan's camera, by name.
    """

    frames: Table | None = None
    patches: Table | None = None
    wavefronts: Array | None = None
    raw: Array | None = None
    power: Table | None = None
    ao: Table | None = None
    check: Table | None = None

    MEASURES = cards.MEASURES
    write = registry.UnifiedReadWriteMethod(NDDataWrite)

    @cached_property
    def renditions(self) -> Mapping[cards.Card, Array]:
        """See the class."""
        return {}

    @cached_property
    def linked(self) -> Mapping[str, "RestoredImage"]:
        """See the class."""
        return {}

    @cached_property
    def scans(self) -> Mapping[str, RestoredScan]:
        """See the class."""
        return {}

    @cached_property
    def _other_parts(self) -> Mapping[str, Product]:
        return {}

    @property
    def parts(self) -> Mapping[str, Product]:
        """All that goes with it, by name: `linked`, `scans`, and the products of other packages' steps."""
        linked = {name: each if isinstance(each, Product) else as_image(each) for name, each in self.linked.items()}
        return MappingProxyType({**linked, **self.scans, **self._other_parts})

    @parts.setter
    def parts(self, parts: Mapping[str, Product]) -> None:
        self.linked = {name: each for name, each in parts.items() if isinstance(each, RestoredImage)}
        self.scans = {name: each for name, each in parts.items() if isinstance(each, RestoredScan)}
        self._other_parts = {name: each for name, each in parts.items() if name not in {*self.linked, *self.scans}}

    @classmethod
    def from_file(cls, path: Any) -> Self:
        """Read a restored FITS file with its extensions. Linked objects and scans have files of their own."""
        with fits.open(path, memmap=False) as hdus:
            if (header := hdus[0].header)["NAXIS"] != 2:
                raise InputError(f"{path}: is not a restored image; RestoredScan.from_file reads a scan's cube")
            image = cls(hdus[0].data.astype(np.float32), unit=unit_of(header) or "", meta=header, wcs=wcs_of(header))
            changes = {key: Table.read(hdus[name]) for name, key in _TABLES.items() if name in hdus}
            others = [hdu for hdu in hdus[1:] if not hdu.is_image and hdu.name not in (*_TABLES, "WAVEFRONTS")]
            changes["tables"] = {hdu.name: Table.read(hdu) for hdu in others}
            if "WAVEFRONTS" in hdus:
                changes["wavefronts"] = np.array(hdus["WAVEFRONTS"].data["COEFFICIENTS"], np.float32)
            if "UNCERT" in hdus:
                changes["uncertainty"] = StdDevUncertainty(hdus["UNCERT"].data.astype(np.float32))
            if "RAW" in hdus:
                changes["raw"] = hdus["RAW"].data.astype(np.float32)
            return image.replace(mask=hdus["MASK"].data != 0 if "MASK" in hdus else None, **changes)

    def summary(self) -> list[str]:
        """Its size, what it was made from, and its contrast."""
        header = self.meta
        size = " x ".join(map(str, self.data.shape[::-1]))
        lines = [f"RestoredImage of {size} pixels" + (f" in {self.unit}" if str(self.unit) else "")]
        if cards.SDFRAMES in header:
            r0 = f", r0 {100 * header[cards.ATMOS_R0]:.1f} cm" if cards.ATMOS_R0 in header else ""
            how = "by speckle" if header.get(cards.SDMETHOD) == "speckle" else f"with {header.get(cards.SDMODES)} modes"
            lines.append(f"from {header[cards.SDFRAMES]} frames {how}{r0}")
        return [*lines, *filter(None, [measures_in_words(header)])]

    def __getitem__(self, item: Any) -> Any:
        part = CCDData.__getitem__(self, item)
        if isinstance(part.wcs, WCS) and part.data.ndim == 2:
            part.meta = with_wcs(as_header(part.meta), part.wcs)
        part.tables = {name: table for name, table in self.tables.items() if name == "TRANSFER"}
        if part.shape != self.shape:
            part.meta = part.meta.copy()
            forget_place(part.meta)
            part.void_measures()
        return part

    def with_planes(self, change: Callable[[Array], Array], noise_gain: float = 1.0) -> Self:
        """As `Product.with_planes`. The stated noise and the contrasts of a check follow the change."""
        new = super().with_planes(change, noise_gain)
        if cards.SDNOISE in new.meta:
            new.meta[cards.SDNOISE] *= float(noise_gain)
        new.renditions = {card: change(plane) for card, plane in self.renditions.items()}
        for card, plane in self.renditions.items():
            if card in new.meta and plane.std():
                card.put(new.meta, new.meta[card] * new.renditions[card].std() / plane.std())
        return new

    def void_measures(self) -> None:
        """Remove the contrast and the power spectrum."""
        super().void_measures()
        self.power = None

    def draw(self, figure: Any) -> None:
        """Draw the raw frame and the image, in arcsec from the field's corner, with their power spectra."""
        draw_image(figure, self)

    def psf_at(
        self,
        x: float | None = None,
        y: float | None = None,
        *,
        frame: int | None = None,
        size: int | None = None,
        motion: bool = True,
    ) -> Array:
        """The point-spread function of the focused camera, with the halo of the modes that were not fitted.

        Parameters
        ----------
        x, y : float, optional
            The column and row, from 0. The nearest patch's wavefronts are used. By default, the field's middle.
        frame : int, optional
            The frame's row in `frames`. By default, the mean of all that were used.
        size : int, optional
            The side in pixels, by default twice a patch's. Light from further out is folded in.
        motion : bool, optional
            Whether the PSF includes the image motion, so that a frame is the image convolved with it.

        Returns
        -------
        numpy.ndarray
            On the image's pixels, with a sum of one, and with its origin at ``[size // 2, size // 2]``.

        Raises
        ------
        InputError
            If the image has no wavefronts, or the place or frame is not one of its own.
        """
        rows, columns = self.shape
        count = 0 if self.wavefronts is None else self.wavefronts.shape[1]
        place = (columns - 1) / 2 if x is None else x, (rows - 1) / 2 if y is None else y
        if not (-1 < place[0] < columns and -1 < place[1] < rows):
            raise InputError(f"the place {place} is outside the image of {columns} x {rows} pixels")
        if count and frame is not None and not -count <= frame < count:
            raise InputError(f"frame {frame} is not among the {count} that were used")
        size = size or 2 * self.meta.get(cards.SDPATCH, 64)
        check_psf_size(size)
        frames = None if frame is None else np.array([frame % max(count, 1)])
        return point_spread_of(self, np.array([place]), frames, size, motion=motion)[0]

    def residual_psf(self, size: int = 128) -> Array:
        """The PSF that is left in the restored image: that of its noise filter, its passband and any taper.

        Parameters
        ----------
        size : int, optional
            The side in pixels.

        Returns
        -------
        numpy.ndarray
            The mean over the field, with a sum of one, and with its origin at ``[size // 2, size // 2]``.
        """
        return residual_psf_of(self.tables, size)

    def to_hdu(self, *args: Any, **options: Any) -> fits.HDUList:
        """As `astropy.nddata.CCDData.to_hdu`, with the extensions, and the coordinates as the input wrote them."""
        header = as_header(self.meta)
        if self.wcs is not None:
            stated = wcs_of(header)
            if stated is None or not stated.wcs.compare(self.wcs.wcs, cmp=1, tolerance=1e-12):
                header = with_wcs(header, self.wcs)
        header["LONGSTRN"] = "OGIP 1.0", "long strings go on in CONTINUE cards"
        hdus = CCDData.to_hdu(self.replace(meta=header, wcs=None), *args, **options)
        tables = {name: table for name, key in _TABLES.items() if (table := getattr(self, key)) is not None}
        if self.wavefronts is not None:  # as a table, which sunpy does not try to read as a map
            tables["WAVEFRONTS"] = Table({"COEFFICIENTS": self.wavefronts}, units={"COEFFICIENTS": "rad"})
        hdus.extend(table_hdus(tables))
        if self.raw is not None:
            hdus.append(fits.ImageHDU(self.raw, name="RAW"))
        hdus.extend(table_hdus(self.tables))  # last, so that the others keep their numbers
        for hdu in hdus[1:]:
            if hdu.is_image:  # sunpy refuses a whole file if one image in it has no coordinates
                hdu.header.extend(
                    card for card in header.cards if is_coordinate(card.keyword) or card.keyword in _CONTEXT
                )
        return hdus


def _write_fits(image: RestoredImage, target: Any, *, overwrite: bool = False, **options: Any) -> None:
    """Astropy's writer of a `CCDData` takes the options of ``to_hdu``, and those of ``writeto``."""
    of_file = {key: options.pop(key) for key in ("output_verify", "checksum") if key in options}
    write_product(image, target, overwrite=overwrite, hdus=image.to_hdu(**options), **of_file)


registry.register_writer("fits", RestoredImage, _write_fits)


def measures_in_words(header: fits.Header) -> str:
    """What a header says of the contrast, or of a star. It is empty if neither was measured."""
    if cards.SDFWHM in header:
        rings = f"rings to {100 * header[cards.SDRING]:.1f} % of its peak"
        advice = "" if cards.SDTAPER in header else " (--taper 1 smooths that)"
        return f"a star of {header[cards.SDFWHM]:.2f} pixels at half maximum, which {rings}{advice}"
    if cards.CONTRAST not in header:
        return ""
    contrast = 100 * header[cards.CONTRAST]
    error = header.get(cards.CONTRERR)
    text = f"contrast {contrast:.2f}{'' if error is None else f' +- {100 * error:.2f}'} %"
    text += " in a quick look" if cards.SDQUICK in header else ""
    if cards.SDLIT in header:
        text += f" on the disc ({header[cards.SDLIT]:.0%} of the field)"
    for key, label in ((cards.CONTRRAW, "raw"), (cards.CONTRREF, "reference")):
        text += f", {label} {100 * header[key]:.2f} %" if key in header else ""
    if header.get(cards.SDR0SENS):
        text += f"; an r0 10 % lower would give {contrast * (1 + header[cards.SDR0SENS]):.2f} %"
    return text


def second_opinion_in_words(header: fits.Header) -> str:
    """What a header says of the other method's result."""
    other = 100 * header[cards.CONTROTH]
    name = "MFBD" if header.get(cards.SDMETHOD) == "speckle" else "Speckle reconstruction"
    text = f"{name} gives a contrast of {other:.2f}"
    text += f" +- {other * header[cards.SDOTHERR]:.2f} %" if cards.SDOTHERR in header else " %"
    if cards.SDAGREE in header:
        text += f", which {'agrees' if header[cards.SDAGREE] else 'does not agree'} within the errors"
    else:
        text += ", but without both error bars there is no verdict"
    return text + (f". The two images correlate by {header[cards.SDENGCOR]:.3f}" if cards.SDENGCOR in header else "")


def as_image(data: NDData) -> RestoredImage:
    """A step's input as a new `RestoredImage`, which the step may change.

    Parameters
    ----------
    data : astropy.nddata.NDData
        An image, or a burst of one frame.

    Returns
    -------
    RestoredImage
        It shares the input's arrays.
    """
    if isinstance(data, RestoredImage):
        return cast("RestoredImage", as_product(data))
    pixels = np.squeeze(data.data)
    if pixels.ndim != 2:
        raise InputError(f"an image is needed here, not an array of shape {data.data.shape}; restore the frames first")
    header = (
        as_header(data.meta) if data.wcs is None or "CTYPE1" in data.meta else with_wcs(as_header(data.meta), data.wcs)
    )
    mask = None if data.mask is None else np.broadcast_to(np.squeeze(data.mask), pixels.shape)
    return RestoredImage(pixels, unit=data.unit or unit_of(header) or "adu", meta=header, wcs=data.wcs, mask=mask)


def as_product(data: NDData) -> Product:
    """A new product of what a pipeline's last step has returned."""
    if isinstance(data, Product):
        return data.replace(parts={name: part.replace() for name, part in data.parts.items()})
    return as_image(data)
