"""A time series as one cube, and its FITS file."""

import re
from collections.abc import Mapping
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.header import image_header, move_origin, set_dates, unit_of, wcs_of
from sd_plugin.data.records import with_record_of
from sd_plugin.data.times import iso, parse_time
from sd_plugin.products.cube import add_axis
from sd_plugin.products.product import Product
from sd_plugin.products.psf import residual_psf_of
from sd_plugin.products.restored import RestoredImage
from sd_plugin.products.scan import renew_state_axis
from sd_plugin.products.sequence import ImageSequence, lasting_header
from sd_plugin.products.tables import tables_in
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

__all__ = ["RestoredSeries"]

_TIMES = "TIME-TAB"
_DAY = 86400  # seconds
_MJD_OF_1970 = 40587


class RestoredSeries(Product):
    """Images on one grid: float32, (times, rows, columns), or (times, tunings, states, rows, columns) for a scan.

    What an image did not see is NaN. The last axis of ``wcs`` gives the times. ``parts`` has the series of each scan
    and linked object. A long series is mapped from a file, and is not held in memory.
    """

    MEASURES = (cards.CONTRAST, cards.CONTRERR)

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
    def of_images(cls, data: Array, header: fits.Header, tables: Mapping[str, Table]) -> Self:
        """A series from the header of its images, and from tables of which ``SERIES`` gives their times."""
        header = header.copy()
        header.remove("WCSAXES", ignore_missing=True)
        cards.SDSERIES.put(header, 1)
        found = [parse_time(str(text)) for text in tables["SERIES"]["TIME"]]
        if None in found:
            add_axis(header, data.ndim, "IMAGE", unit="", first=0)
            return cls.assembled(data, header, tables=tables)
        times = np.array(found, float)
        day = int(times[0] // _DAY)
        set_dates(header, times, 0)
        add_axis(header, data.ndim, "TIME-TAB", unit="s", first=1)
        header.update({f"PS{data.ndim}_0": _TIMES, f"PS{data.ndim}_1": "TIME"})
        header.update(TIMESYS="UTC", DATEREF=iso(day * _DAY, "seconds"), MJDREF=float(day + _MJD_OF_1970))
        seconds = Table({"TIME": (times - day * _DAY).reshape(1, -1, 1) * u.s})
        return cls.assembled(data, header, tables={**tables, _TIMES: seconds})

    @classmethod
    def from_file(cls, path: Any) -> Self:
        """Read a series that this package has written. Its pixels are mapped, so a long one opens at once."""
        with fits.open(path) as hdus:
            if "SERIES" not in hdus:
                raise InputError(f"{path}: is not a series, for it has no table SERIES")
            tables = {name: table.copy() for name, table in tables_in(hdus).items()}
            return cls.assembled(hdus[0].data, hdus[0].header, tables=tables)

    def image(self, number: int, *plane: int) -> RestoredImage:
        """One plane with its own time, for ``sunpy.map.Map(image.data, image.meta)``.

        Parameters
        ----------
        number : int
            The image's place in the series, from 0.
        *plane : int
            For a scan, the tuning and the polarisation state.

        Returns
        -------
        RestoredImage
            It is masked where it is NaN.
        """
        if len(plane) != self.data.ndim - 3:
            raise InputError(f"a plane of this series has {self.data.ndim - 2} indices")
        pixels = np.array(self.data[number, *plane], np.float32)
        header = image_header(self.meta)
        cards.remove(header, cards.SDSERIES, cards.SDPRINT)
        if (time := parse_time(str(self.table["TIME"][number]))) is not None:
            set_dates(header, np.array([time]), 0)
            header["DATE-OBS"] = header["DATE-BEG"]
        return RestoredImage(pixels, unit=unit_of(header) or "", meta=header, wcs=wcs_of(header), mask=np.isnan(pixels))

    def residual_psf(self, *plane: int, size: int = 128) -> Array:
        """The PSF that is left in every image of a series with one resolution. A scan's needs a `plane`."""
        if "TRANSFER" not in self.tables:
            raise InputError("the images of this series differ in their resolution; make it with one_resolution")
        return residual_psf_of(self.tables, size, plane)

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

    def _sliced(self, index: tuple[slice, ...]) -> Self:
        part = super()._sliced(index)
        part.tables = {**part.tables, "SERIES": self.table[index[0]]}
        if (times := part.times) is not None:
            set_dates(part.meta, times, 0)
        return part


def restored_series(sequence: ImageSequence, cubes: Mapping[str, Array], origin: tuple[int, int]) -> RestoredSeries:
    """The series of a sequence, with a part for each companion.

    Parameters
    ----------
    sequence : ImageSequence
        Its table is complete.
    cubes : mapping
        The pixels of each of its ``cameras``.
    origin : tuple of int
        The column and the row that the cubes begin at, in the first image.

    Returns
    -------
    RestoredSeries
        With the first image's coordinates.
    """
    wide = sequence.meta.copy()
    move_origin(wide, *origin)
    made = {}
    for name, members in sequence.cameras.items():
        first = next(each for each in members if each)
        header = with_record_of(wide, lasting_header(first.header)) if name else wide.copy()
        header.update({key: first.header[key] for key in first.header if _is_further_axis(key, len(first.shape))})
        renew_state_axis(header)
        cards.SDRELERR.put(header, wide.get(cards.SDRELERR))
        tables = {"SERIES": sequence.table.copy()}
        if len(first.shape) > 2 and (waves := first.extension("WCS-TAB")) is not None:
            tables["WCS-TAB"] = waves
        if name in sequence.extras.get("transfers", ()):
            tables["TRANSFER"] = sequence.extras["transfers"][name]
        made[name] = RestoredSeries.of_images(cubes[name], header, tables)
    series = made.pop("")
    contrasts = np.asarray(series.table["CONTRAST"])[series.table["FLAG"] != "spoilt"]
    if np.isfinite(contrasts).any():
        cards.CONTRAST.put(series.meta, np.nanmean(contrasts))
        cards.CONTRERR.put(series.meta, np.nanmean(contrasts) * series.meta.get(cards.SDRELERR, 0) or None)
    for number, name in enumerate(made, start=1):
        cards.SDPART.put(series.meta, name, number)
    return series.replace(parts=made)


def _is_further_axis(key: str, count: int) -> bool:
    match = re.fullmatch(r"(?:CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CNAME)([3-9])|(?:CD|P[VS])([3-9])_\d+", key)
    return bool(match and int(match[1] or match[2]) <= count)
