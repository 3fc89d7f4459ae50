"""A cube with named axes, which scans, series and Stokes cubes all are."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy.ndimage import map_coordinates

from sd_plugin.data.header import image_header
from sd_plugin.data.times import parse_time
from sd_plugin.products.product import Product
from sd_plugin.products.tables import array_in, single
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

_WAVES = "WCS-TAB"
#: For each table, the axes that its rows run through.
_ROWS = {
    "SERIES": ("time",),
    "DIVISOR": ("time",),
    "CROSSTALK": ("time",),
    "TUNINGS": ("time", "tuning"),
    "PROFILE": ("tuning",),
    "STATES": ("tuning", "state"),
}
#: The columns that count along an axis.
_COUNTS = {"TUNING": "tuning", "POLARISATION": "state"}
_MAPS = ("WARP", "CAVITY")


class Cube(Product):
    """A product whose `axes` have names. By default it is (tunings, planes, rows, columns), with a wavelength axis.

    A slice keeps every axis, and its tables and maps are sliced with it. A large cube is mapped from its file, with
    its uncertainty and its mask, and is written plane by plane.

    Attributes
    ----------
    maps : mapping
        Arrays whose last two axes span the field, by the name of their extension. In a series their first axis is
        the time. ``CAVITY`` is what each pixel's wavelengths exceed the tunings' by, in nm.
    """

    _plane_words = "planes"

    @cached_property
    def maps(self) -> Mapping[str, Array]:
        """See the class."""
        return {}

    @property
    def axes(self) -> tuple[str, ...]:
        """The name of each axis of ``data``: some of time, stokes, tuning, state or plane, and then y and x."""
        return "tuning", "plane", "y", "x"

    @classmethod
    def of_tunings(
        cls,
        data: Array,
        header: fits.Header,
        wavelengths: u.Quantity,
        *,
        planes: tuple[str, float, str],
        tables: Mapping[str, Table] | None = None,
        **options: Any,
    ) -> Self:
        """A cube from the header of one plane, or of another cube.

        Parameters
        ----------
        data : numpy.ndarray
            (tunings, planes, rows, columns).
        header : astropy.io.fits.Header
            It gives the unit, and the coordinates of the first two axes.
        wavelengths : astropy.units.Quantity
            Of each tuning.
        planes : tuple
            The third axis: its FITS type, its first value and its name, such as ``("STOKES", 1, "Stokes parameter")``.
        tables, **options
            As for `assembled`.

        Returns
        -------
        Cube
            Of this class.
        """
        header = image_header(header)
        header.remove("WCSAXES", ignore_missing=True)
        kind, first, name = planes
        add_axis(header, 3, kind, unit="", first=first)
        add_axis(header, 4, "WAVE-TAB", unit="m", first=1)
        header.update(CNAME3=name, PS4_0=_WAVES, PS4_1="WAVE")
        return cls.assembled(data, header, tables=with_wavelengths(tables or {}, wavelengths), **options)

    @property
    def wavelengths(self) -> u.Quantity:
        """Of each tuning."""
        count = self._length("tuning")
        first = round(1 - self.meta["CRPIX4"])
        return np.ravel(self.tables[_WAVES]["WAVE"])[first : first + count].data * u.m

    @property
    def tuning_times(self) -> Array | None:
        """The middle of each tuning's exposures in seconds since 1970, UTC, if that is recorded.

        It is (tunings,), or (times, tunings) in a series, and NaN for a tuning without frames.
        """
        name = next((name for name in ("TUNINGS", "STATES") if "TIME" in self.tables.get(name, Table()).colnames), "")
        if not name:
            return None
        times = np.ma.masked_invalid(np.array([parse_time(str(each)) for each in self.tables[name]["TIME"]], float))
        times = times.reshape([self._length(axis) for axis in _ROWS[name]])
        times = times.mean(axis=-1) if name == "STATES" else times
        return None if times.mask.all() else np.asarray(times.filled(np.nan))

    def pixel_wavelengths(self, time: int = 0) -> u.Quantity:
        """Each pixel's true wavelengths: those of the tunings, plus the cavity map if there is one.

        Parameters
        ----------
        time : int, optional
            The scan's place in a series, from 0.

        Returns
        -------
        astropy.units.Quantity
            (tunings, rows, columns), in nm.
        """
        field = self.data.shape[-2:]
        errors = np.reshape(self.maps["CAVITY"], (-1, *field))[time] if "CAVITY" in self.maps else np.zeros(field)
        return (self.wavelengths.to_value(u.nm)[:, None, None] + errors) * u.nm

    def to_hdu(self) -> fits.HDUList:
        """As `Product.to_hdu`, and then the maps."""
        hdus = super().to_hdu()
        hdus.extend(self._map_hdus())
        return hdus

    def summary(self) -> list[str]:
        """Its tunings, planes and pixels."""
        tunings, planes = self.data.shape[:2]
        first, last = self.wavelengths[[0, -1]].to_value(u.nm)
        span = f"{tunings} tunings from {first:.4f} to {last:.4f} nm"
        return [f"{type(self).__name__} of {span}, {planes} {self._plane_words}, {size_in_words(self.data.shape)}"]

    def plane_name(self, place: tuple[int, ...]) -> str:
        """A plane's wavelength, and its place in its tuning."""
        return f"{self.wavelengths[place[0]].to_value(u.nm):.4f} nm, plane {place[1]}"

    @classmethod
    def _from_hdus(cls, hdus: fits.HDUList) -> Self:
        cube = super()._from_hdus(hdus)
        cube.maps = {name: array_in(hdus[name]) for name in _MAPS if name in hdus}
        return cube

    def _map_hdus(self) -> list[fits.ImageHDU]:
        return [fits.ImageHDU(single(each), name=name) for name, each in self.maps.items()]

    def _length(self, axis: str) -> int:
        if axis not in self.axes:
            raise InputError(f"this cube has no axis '{axis}', but only {', '.join(self.axes)}")
        return int(self.data.shape[self.axes.index(axis)])

    def _sliced(self, index: tuple[slice, ...]) -> Self:
        part = super()._sliced(index)
        part.tables, part.maps = self._tables_within(index), self._maps_within(index)
        return part

    def _tables_within(self, index: tuple[slice, ...]) -> dict[str, Table]:
        parts = dict(zip(self.axes, index, strict=True))
        tables = {name: table.copy() for name, table in self.tables.items()}
        for name in (name for name in tables if name in _ROWS and set(_ROWS[name]) <= set(parts)):
            rows = np.arange(len(tables[name])).reshape([self._length(axis) for axis in _ROWS[name]])
            tables[name] = tables[name][rows[tuple(parts[axis] for axis in _ROWS[name])].ravel()]
            for column in set(_COUNTS) & set(tables[name].colnames):
                tables[name][column] -= parts[_COUNTS[column]].start
        if "TRANSFER" in tables:
            planes = [parts[axis] for axis in self.axes[:-2] if axis != "time"]
            tables["TRANSFER"].replace_column("TRANSFER", tables["TRANSFER"]["TRANSFER"][:, *planes])
        return tables

    def _maps_within(self, index: tuple[slice, ...]) -> dict[str, Array]:
        times = index[:1] if "time" in self.axes else ()
        return {name: _within(each[times], index[-2:], self.data.shape[-2:]) for name, each in self.maps.items()}


def _within(planes: Array, part: tuple[slice, ...], field: tuple[int, ...]) -> Array:
    """A map of a part of the field. One that is coarser than the pixels stays so."""
    if planes.shape[-2:] == field:
        return planes[..., part[0], part[1]]
    places = []
    for own, side, count in zip(part, field, planes.shape[-2:], strict=True):
        edges = np.linspace(own.start, own.stop, max(round(count * (own.stop - own.start) / side), 1) + 1)
        places.append((edges[1:] + edges[:-1]) / 2 * count / side - 0.5)
    where = np.meshgrid(*places, indexing="ij")
    flat = np.reshape(planes, (-1, *planes.shape[-2:]))
    found = np.array([map_coordinates(each.astype(np.float32), where, order=1, mode="nearest") for each in flat])
    return found.reshape(*planes.shape[:-2], *found.shape[1:])


def with_wavelengths(tables: Mapping[str, Table], wavelengths: u.Quantity) -> dict[str, Table]:
    """The table that the fourth axis refers to, and then the others."""
    others = {name: table for name, table in tables.items() if name != _WAVES}
    return {_WAVES: Table({"WAVE": wavelengths.to(u.m).reshape(1, -1, 1)})} | others


def add_axis(header: fits.Header, axis: int, kind: str, *, unit: str, first: float) -> None:
    """Describe an axis beyond the field's, whose values begin at `first` and rise by one."""
    step = f"CD{axis}_{axis}" if "CD1_1" in header and "PC1_1" not in header else f"CDELT{axis}"
    header[f"CTYPE{axis}"] = kind
    header[f"CUNIT{axis}"] = unit
    header[f"CRPIX{axis}"] = 1.0
    header[f"CRVAL{axis}"] = float(first)
    header[step] = 1.0
