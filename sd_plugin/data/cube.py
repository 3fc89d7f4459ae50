"""The restored states of a line scan, as one cube, and its FITS file."""

import copy
from collections.abc import Callable
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData, StdDevUncertainty
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from sd_plugin.data import cards
from sd_plugin.data.header import as_header, image_header, unit_of
from sd_plugin.support.arrays import Array, each_frame, map_frames
from sd_plugin.support.errors import InputError, silenced

__all__ = ["RestoredScan"]

_WAVES = "WCS-TAB"
# ndcube needs a known kind for each axis. A modulator's states are not Stokes' I, Q, U and V, which are 1 to 4.
_FIRST_STATE = 100.0


class RestoredScan(NDData):  # type: ignore[misc]
    """One narrow-band camera's states: float32, (tunings, polarisation states, rows, columns). A missing plane is NaN.

    ``wcs`` has four axes, of which the fourth gives each tuning's wavelength. ``mask`` and ``uncertainty`` are
    read-only views: the mask is the same in every plane, and the noise is one value for each.

    Attributes
    ----------
    states : astropy.table.Table
        A row for each plane: its state, place, wavelength, frames used, time, r0, level, contrast, noise and
        false polarisation. ``INSTANTS`` lists its frames' partners, as rows of the wide band's table of frames.
    traces : numpy.ndarray or None
        For each plane, the wide band restored from that state's instants. They are not stored in the file.
    """

    states: Table
    traces: Array | None = None

    @classmethod
    def _assembled(cls, cube: Array, header: fits.Header, states: Table, mask: Array | None) -> Self:
        """From a header that describes one plane, or already the cube."""
        header = _with_four_axes(header)
        with silenced(AstropyWarning):
            wcs = WCS(header, fits.HDUList([fits.PrimaryHDU(), _wavelength_table(states)]))
        wcs.pixel_shape = cube.shape[::-1]
        noise = np.asarray(states["NOISE"], np.float32).reshape(*cube.shape[:2], 1, 1)
        uncertainty = StdDevUncertainty(np.broadcast_to(noise, cube.shape), copy=False)
        mask = None if mask is None else np.broadcast_to(mask, cube.shape)
        scan = cls(cube, uncertainty, mask, wcs, header, unit_of(header))
        scan.states = states
        return scan

    @classmethod
    def from_file(cls, path: Any) -> Self:
        """Read a cube that this package has written."""
        with fits.open(path, memmap=False) as hdus:
            if "STATES" not in hdus:
                raise InputError(f"{path}: is not a restored scan, for it has no table STATES")
            mask = hdus["MASK"].data != 0 if "MASK" in hdus else None
            states = Table.read(hdus["STATES"], mask_invalid=False)
            return cls._assembled(hdus[0].data.astype(np.float32), hdus[0].header, states, mask)

    def replace(self, **changes: Any) -> Self:
        """A new scan with these attributes changed. It shares the other arrays, and has its own ``meta``."""
        new = copy.copy(self)
        new.meta, new.states = self.meta.copy(), self.states.copy()
        for name, value in changes.items():
            if not hasattr(self, name):
                raise AttributeError(f"a RestoredScan has no attribute '{name}'")
            setattr(new, f"_{name}" if name in ("data", "unit", "wcs") else name, value)
        new.uncertainty = new.uncertainty  # it points back at its cube
        return new

    def _with_planes(self, change: Callable[[Array], Array], noise_gain: float) -> Self:
        def changed(cube: Array) -> Array:
            return map_frames(cube.reshape(-1, *cube.shape[2:]), lambda _, plane: change(plane)).reshape(cube.shape)

        states = self.states.copy()
        header = self.meta.copy()
        for column, card in (("NOISE", cards.SDNOISE), ("FALSE_POLARISATION", cards.SDFALPOL)):
            states[column] *= noise_gain
            header[card] *= float(noise_gain)
        new = self._assembled(changed(self.data), header, states, None if self.mask is None else self.mask[0, 0])
        new.traces = None if self.traces is None else changed(self.traces)
        return new._measured()

    def _measured(self, where: Array | None = None) -> Self:
        """With each state's level and contrast in its table, as they are `where` that is true and nothing is masked."""
        new = self.replace()
        good = np.ones(self.data.shape[2:], bool) if where is None or not where.any() else where
        if self.mask is not None and np.any(good & ~self.mask[0, 0]):
            good = good & ~self.mask[0, 0]
        for row, plane in zip(new.states, each_frame(self.data.reshape(-1, *good.shape)), strict=True):
            values = plane if good.all() else plane[good]
            row["LEVEL"] = level = values.mean(dtype=float)
            row["CONTRAST"] = values.std(dtype=float) / level if level > 0 else np.nan
        return new

    def to_hdu(self) -> fits.HDUList:
        """The cube, the table of its wavelengths, the table of its states, and its mask."""
        header = as_header(self.meta)
        header["LONGSTRN"] = "OGIP 1.0", "long strings go on in CONTINUE cards"
        states = fits.table_to_hdu(self.states)
        states.name = "STATES"
        hdus = fits.HDUList(
            [fits.PrimaryHDU(np.asarray(self.data, np.float32), header), _wavelength_table(self.states), states]
        )
        if self.mask is not None:
            hdus.append(fits.ImageHDU(np.any(self.mask, axis=(0, 1)).astype(np.uint8), name="MASK"))
        return hdus

    def write(self, path: Any, *, overwrite: bool = False) -> None:
        """Write the cube as FITS, replacing a file that exists only with `overwrite`."""
        self.to_hdu().writeto(path, output_verify="silentfix", overwrite=overwrite)

    def __repr__(self) -> str:
        tunings, states, rows, columns = self.data.shape
        first, last = self.states["WAVELENGTH"][[0, -1]]
        return (
            f"RestoredScan of {tunings} tunings from {first:.4f} to {last:.4f} nm, {states} polarisation states, "
            f"{columns} x {rows} pixels"
        )

    __str__ = __repr__


def _wavelength_table(states: Table) -> fits.BinTableHDU:
    metres = (states["WAVELENGTH"][states["POLARISATION"] == 0].data * u.nm).to_value(u.m)
    column = fits.Column("WAVE", f"{len(metres)}D", "m", dim=f"(1,{len(metres)})", array=metres.reshape(1, -1, 1))
    return fits.BinTableHDU.from_columns([column], name=_WAVES)


def _with_four_axes(plane: fits.Header) -> fits.Header:
    header = image_header(plane)
    header.remove("WCSAXES", ignore_missing=True)
    for axis, kind, unit, start in ((3, "STOKES", "", _FIRST_STATE), (4, "WAVE-TAB", "m", 1.0)):
        step = f"CD{axis}_{axis}" if "CD1_1" in header and "PC1_1" not in header else f"CDELT{axis}"
        header.update(
            {f"CTYPE{axis}": kind, f"CUNIT{axis}": unit, f"CRPIX{axis}": 1.0, f"CRVAL{axis}": start, step: 1.0}
        )
    header.update(CNAME3=f"polarisation state + {_FIRST_STATE:g}", PS4_0=_WAVES, PS4_1="WAVE", PV4_3=1)
    return header
