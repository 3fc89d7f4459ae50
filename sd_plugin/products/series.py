"""A time series as one cube, and its FITS file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.header import image_header, set_dates, unit_of, wcs_of
from sd_plugin.data.times import iso, parse_time
from sd_plugin.products.cube import Cube, add_axis
from sd_plugin.products.psf import residual_psf_of
from sd_plugin.products.restored import RestoredImage
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError
from sd_plugin.support.files.paths import beside
from sd_plugin.support.text import size_in_words

__all__ = ["RestoredSeries"]

#: The columns of ``SERIES`` that say how far the headers' pointing has followed the Sun, in arcsec.
TRACKED = "X_TRACKED", "Y_TRACKED"
#: In arcsec for each second: the fastest that the Sun's rotation moves a place over the sky.
SOLAR_ROTATION = 10 / 3600

_TIMES = "TIME-TAB"
_DAY = 86400  # seconds
_MJD_OF_1970 = 40587


class RestoredSeries(Cube):
    """Images on one grid: float32, (times, rows, columns), or (times, tunings, states, rows, columns) for a scan.

    What an image did not see is NaN. The last axis of ``wcs`` gives the times. ``parts`` has the series of each scan
    and linked object. ``uncertainty`` and ``mask`` are the images' own, and ``maps["WARP"]`` is what destretching has
    taken out.
    """

    MEASURES = (cards.CONTRAST, cards.CONTRERR)

    @property
    def axes(self) -> tuple[str, ...]:
        """Time, for a scan tuning and state, and y and x."""
        return "time", *("tuning", "state")[: self.data.ndim - 3], "y", "x"

    @property
    def table(self) -> Table:
        """A row for each image: its name, time, shift, angle, level, r0, contrast, correction and flag."""
        return self.tables["SERIES"]

    @property
    def times(self) -> Array | None:
        """Each image's in seconds since 1970, UTC; or None if the images had no times."""
        found = [parse_time(str(text)) for text in self.table["TIME"]]
        return None if None in found else np.array(found)

    @classmethod
    def of_images(cls, data: Array, header: fits.Header, tables: Mapping[str, Table], **options: Any) -> Self:
        """A series from the header of its images, and from tables of which ``SERIES`` gives their times.

        The `options` are those of `assembled`.
        """
        header = header.copy()
        header.remove("WCSAXES", ignore_missing=True)
        cards.SDSERIES.put(header, 1)
        found = [parse_time(str(text)) for text in tables["SERIES"]["TIME"]]
        if None in found:
            add_axis(header, data.ndim, "IMAGE", unit="", first=0)
            return cls.assembled(data, header, tables=tables, **options)
        times = np.array(found, float)
        add_axis(header, data.ndim, "TIME-TAB", unit="s", first=1)
        header.update({f"PS{data.ndim}_0": _TIMES, f"PS{data.ndim}_1": "TIME"})
        seconds = Table({"TIME": (times - set_times(header, times)).reshape(1, -1, 1) * u.s})
        return cls.assembled(data, header, tables={**tables, _TIMES: seconds}, **options)

    def image(self, number: int, *plane: int) -> RestoredImage:
        """One plane with its own time and pointing, for ``sunpy.map.Map(image.data, image.meta)``.

        Parameters
        ----------
        number : int
            The image's place in the series, from 0.
        *plane : int
            Its places along the further `axes`, such as a scan's tuning and polarisation state.

        Returns
        -------
        RestoredImage
            It is masked where it is NaN.
        """
        if len(plane) != self.data.ndim - 3:
            raise InputError(f"a plane of this series has {self.data.ndim - 2} indices")
        place = number, *plane
        pixels = np.array(self.data[place], np.float32)
        header = self._plane_header(number)
        cards.remove(header, cards.SDSERIES, cards.SDSTOKES, cards.SDPRINT)
        if (time := self._plane_time(place)) is not None:
            set_dates(header, np.array([time]), 0)
        mask = np.isnan(pixels) if self.mask is None else np.isnan(pixels) | self.mask[place]
        noise = None if self.uncertainty is None else self.uncertainty[place]
        unit = unit_of(header) or ""
        return RestoredImage(pixels, unit=unit, meta=header, wcs=wcs_of(header), mask=mask, uncertainty=noise)

    def residual_psf(self, *plane: int, size: int = 128) -> Array:
        """The PSF that is left in every image of a series with one resolution. A scan's needs a `plane`."""
        if "TRANSFER" not in self.tables:
            raise InputError("the images of this series differ in their resolution; make it with one_resolution")
        return residual_psf_of(self.tables, size, plane)

    def void_measures(self) -> None:
        """Remove the mean contrast, and set each image's to NaN."""
        super().void_measures()
        if "SERIES" in self.tables and "CONTRAST" in self.table.colnames:
            self.tables = {**self.tables, "SERIES": self.table.copy()}
            self.table["CONTRAST"][:] = np.nan

    def summary(self) -> list[str]:
        """Its images, their span and their contrast."""
        kind = "images" if self.data.ndim == 3 else "scans"
        text = f"RestoredSeries of {len(self.data)} {kind} of {size_in_words(self.data.shape)}"
        if (times := self.times) is not None:
            text += f" over {(times[-1] - times[0]) / 60:.1f} minutes"
        if cards.CONTRAST in self.meta:
            error = f" +- {100 * self.meta[cards.CONTRERR]:.2f}" if cards.CONTRERR in self.meta else ""
            text += f", with a mean contrast of {100 * self.meta[cards.CONTRAST]:.2f}{error} %"
        return [text]

    def plane_name(self, place: tuple[int, ...]) -> str:
        """An image's time, or else its number."""
        return str(self.table["TIME"][place[0]])[11:19] or f"image {place[0]}"

    @classmethod
    def _from_hdus(cls, hdus: fits.HDUList) -> Self:
        if "SERIES" not in hdus:
            raise InputError(f"{hdus.filename()}: is not a series, for it has no table SERIES")
        if cards.SDSTOKES in hdus[0].header and cls is RestoredSeries:
            raise InputError(f"{hdus.filename()}: is a Stokes cube, which StokesCube.from_file reads")
        return super()._from_hdus(hdus)

    def _plane_header(self, number: int) -> fits.Header:
        header = image_header(self.meta)
        for axis, column in enumerate(TRACKED, start=1):
            if column in self.table.colnames and self.table[column][number]:
                header[f"CRVAL{axis}"] += float(self.table[column][number]) * u.arcsec.to(header[f"CUNIT{axis}"])
        return header

    def _plane_time(self, place: tuple[int, ...]) -> float | None:
        if "tuning" in self.axes and (times := self.tuning_times) is not None:
            own = float(times[place[0], place[self.axes.index("tuning")]])
            if np.isfinite(own):
                return own
        return parse_time(str(self.table["TIME"][place[0]]))

    def _sliced(self, index: tuple[slice, ...]) -> Self:
        part = super()._sliced(index)
        if part.data.shape[1:] != self.data.shape[1:]:
            part.void_measures()
        if (times := part.times) is not None:
            set_dates(part.meta, times, 0)
        return part


def part_files(path: Path) -> dict[str, Path]:
    """By name, the files that lie beside a series and that it names as its parts. Any other file has none."""
    try:
        header = fits.getheader(path)
    except Exception:  # any file may be in an output's place, or none
        return {}
    names = [header[key] for key in header if re.fullmatch(rf"{cards.SDPART[:-1]}\d+", key)]
    return {name: beside(path, name) for name in names if beside(path, name).exists()}


def set_times(header: fits.Header, times: Array) -> float:
    """Date a cube of these times in seconds since 1970. It returns the midnight from which its time axis counts."""
    day = int(times.min() // _DAY)
    set_dates(header, times, 0)
    header.update(TIMESYS="UTC", DATEREF=iso(day * _DAY, "seconds"), MJDREF=float(day + _MJD_OF_1970))
    return day * _DAY
