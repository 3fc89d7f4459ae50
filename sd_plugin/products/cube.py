"""A cube of tunings, each with a few planes, and a wavelength axis."""

from collections.abc import Mapping
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.data.header import image_header
from sd_plugin.products.product import Product
from sd_plugin.support.arrays import Array
from sd_plugin.support.text import size_in_words

_WAVES = "WCS-TAB"


class Cube(Product):
    """A product of (tunings, planes, rows, columns), whose fourth axis gives each tuning's wavelength."""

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
        first = round(1 - self.meta["CRPIX4"])
        return np.ravel(self.tables[_WAVES]["WAVE"])[first : first + len(self.data)].data * u.m

    def summary(self) -> list[str]:
        """Its tunings, planes and pixels."""
        tunings, planes = self.data.shape[:2]
        first, last = self.wavelengths[[0, -1]].to_value(u.nm)
        span = f"{tunings} tunings from {first:.4f} to {last:.4f} nm"
        return [f"{type(self).__name__} of {span}, {planes} {self._plane_words}, {size_in_words(self.data.shape)}"]

    def plane_name(self, place: tuple[int, ...]) -> str:
        """A plane's wavelength, and its place in its tuning."""
        return f"{self.wavelengths[place[0]].to_value(u.nm):.4f} nm, plane {place[1]}"

    _plane_words = "planes"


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
