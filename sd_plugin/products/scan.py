"""The restored states of a line scan, as one cube, and its FITS file."""

from collections.abc import Callable, Mapping
from typing import Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.calibration import Calibration
from sd_plugin.data.header import move_origin, set_unit
from sd_plugin.products.cube import Cube, with_wavelengths
from sd_plugin.products.product import Product, changed_planes
from sd_plugin.products.psf import residual_psf_of
from sd_plugin.products.tables import single, table_hdus
from sd_plugin.support.arrays import Array, each_plane, map_frames
from sd_plugin.support.errors import InputError

__all__ = ["RestoredScan"]

# FITS has no type for a modulator's states, and ndcube finds no axis by name if astropy does not know one axis' type.
# This one, which astropy knows, is a plain linear axis to FITS, and no viewer takes it for Stokes parameters.
_STATE_AXIS = "DIST"
_STATE_NAME = "number of the polarisation state"
_FIRST_STOKES = 100  # version 0.2 numbered the states from here, on an axis of the type STOKES


class RestoredScan(Cube):
    """One narrow-band camera's states: float32, (tunings, polarisation states, rows, columns). A missing plane is NaN.

    ``wcs`` has four axes, of which the fourth gives each tuning's wavelength. ``mask`` and ``uncertainty`` are
    read-only views: the mask is the same in every plane, and the uncertainty is the cameras' noise as it comes out in
    each pixel. A slice such as ``scan[1:3, :, 50:100]`` is again a scan, with all four axes.

    Attributes
    ----------
    traces : numpy.ndarray or None
        For each plane, the wide band restored from that state's instants. They are not stored in the file.
    calibration : sd_plugin.kit.Calibration or None
        The flats and the pixels of its frames. It is not stored either.
    """

    traces: Array | None = None
    calibration: Calibration | None = None
    _plane_words = "polarisation states"

    @property
    def axes(self) -> tuple[str, ...]:
        """Tuning, state, y and x."""
        return "tuning", "state", "y", "x"

    @property
    def states(self) -> Table:
        """A row for each plane: its state, place, wavelength, frames used, time, r0, level, contrast and noise.

        It also has the false polarisation. ``INSTANTS`` lists the frames' partners, as rows of the wide band's table.
        """
        if "STATES" not in self.tables:
            raise AttributeError("this scan has no table of states")
        return self.tables["STATES"]

    @states.setter
    def states(self, table: Table) -> None:
        self.tables = {**self.tables, "STATES": table}

    @property
    def wavelengths(self) -> u.Quantity:
        """Of each tuning, as `states` has them."""
        return _wavelengths(self.states)

    @classmethod
    def _of_states(
        cls,
        data: Array,
        header: fits.Header,
        tables: Mapping[str, Table],
        *,
        mask: Array | None,
        noise: Array | None,
        first: float = 0,
    ) -> Self:
        """Without the `noise` of each pixel, each plane has that of its row in the table."""
        states = tables["STATES"]
        typical = np.asarray(states["NOISE"], np.float32).reshape(*data.shape[:2], 1, 1)
        return cls.of_tunings(
            data,
            header,
            _wavelengths(states),
            planes=(_STATE_AXIS, first, _STATE_NAME),
            noise=typical if noise is None else noise,
            mask=mask,
            tables=tables,
        )

    @classmethod
    def _from_hdus(cls, hdus: fits.HDUList) -> Self:
        if "STATES" not in hdus:
            raise InputError(f"{hdus.filename()}: is not a restored scan, for it has no table STATES")
        renew_state_axis(header := hdus[0].header)
        plain = Cube._from_hdus(hdus)
        first = header.get("CRVAL3", 0)
        scan = cls._of_states(plain.data, header, plain.tables, mask=plain.mask, noise=plain._noise, first=first)
        scan.maps = plain.maps
        return scan

    def to_hdu(self) -> fits.HDUList:
        """The cube, the table of its wavelengths, the table of its states, its mask and its noise."""
        mask = None if self.mask is None else np.any(self.mask, axis=(0, 1))
        tables = with_wavelengths(self.tables, self.wavelengths)
        further = {name: tables.pop(name) for name in list(tables)[1:] if name != "STATES"}
        hdus = Product.to_hdu(self.replace(uncertainty=None, mask=mask, tables=tables))
        hdus.extend(table_hdus(further))  # last, so that the mask keeps its number
        if (noise := self._pixel_noise) is not None:
            hdus.append(fits.ImageHDU(single(noise), name="UNCERT"))
        hdus.extend(self._map_hdus())
        return hdus

    @property
    def _pixel_noise(self) -> Array | None:
        """The standard error of each pixel, unless it is one value for each plane."""
        return None if self._noise is None or not any(self._noise.strides[2:]) else self._noise

    def with_planes(self, change: Callable[[Array], Array], noise_gain: float = 1.0) -> Self:
        """A new scan in which a function has changed every plane, and that factor the noise."""
        states = self.states.copy()
        header = self.meta.copy()
        for column, card in (("NOISE", cards.SDNOISE), ("FALSE_POLARISATION", cards.SDFALPOL)):
            states[column] *= noise_gain
            if card in header:
                header[card] *= float(noise_gain)
        tables = {**self.tables, "STATES": states}
        if (noise := self._pixel_noise) is not None and noise_gain != 1:
            noise = changed_planes(noise, lambda plane: plane * noise_gain)
        data = changed_planes(self.data, change)
        new = self._of_states(data, header, tables, mask=self.mask, noise=noise, first=header["CRVAL3"])
        new.maps = dict(self.maps)
        new.traces = None if self.traces is None else changed_planes(self.traces, change)
        new.calibration = self.calibration
        return new.measured()

    def in_unit(self, unit: u.UnitBase, factors: Array, shift: u.Quantity) -> Self:
        """A new scan in another unit, and on another scale of wavelengths.

        Parameters
        ----------
        unit : astropy.units.UnitBase
            The new unit.
        factors : numpy.ndarray
            What each tuning is multiplied by.
        shift : astropy.units.Quantity
            What is added to the wavelengths.

        Returns
        -------
        RestoredScan
            With its noise and its table in that unit too.
        """
        each_state = np.repeat(factors, self.data.shape[1]).astype(np.float32)

        def scaled(cube: Array) -> Array:
            planes = cube.reshape(-1, *cube.shape[2:])
            return map_frames(planes, lambda number, plane: plane * each_state[number]).reshape(cube.shape)

        states = self.states.copy()
        states["WAVELENGTH"] += shift.to_value(u.nm)
        for column in ("LEVEL", "NOISE"):
            states[column] *= each_state
        header = self.meta.copy()
        set_unit(header, unit)
        cards.SDNOISE.put(header, float(f"{np.nanmedian(states['NOISE']):.4g}"))
        noise = None if self._pixel_noise is None else scaled(self._pixel_noise)
        tables = {**self.tables, "STATES": states}
        new = self._of_states(scaled(self.data), header, tables, mask=self.mask, noise=noise, first=header["CRVAL3"])
        return new.replace(maps=self.maps, traces=self.traces, calibration=self.calibration)

    def measured(self, where: Array | None = None) -> Self:
        """A new scan with each state's level and contrast in its table.

        Parameters
        ----------
        where : numpy.ndarray, optional
            (rows, columns), true where they are to be measured. Masked pixels are left out.

        Returns
        -------
        RestoredScan
            With the same pixels.
        """
        new = self.replace()
        new._measure(where)
        return new

    def residual_psf(self, tuning: int, polarisation: int = 0, size: int = 128) -> Array:
        """The PSF that is left in a plane: that of its noise filter, its passband and any taper.

        Parameters
        ----------
        tuning, polarisation : int
            The plane's place in the cube, from 0.
        size : int, optional
            The side in pixels.

        Returns
        -------
        numpy.ndarray
            The mean over the field, with a sum of one, and with its origin at ``[size // 2, size // 2]``.
        """
        return residual_psf_of(self.tables, size, (tuning, polarisation))

    def void_measures(self) -> None:
        """Measure each state's level and contrast anew."""
        self.states = self.states.copy()
        self._measure(None)

    def plane_name(self, place: tuple[int, ...]) -> str:
        """The name of a plane's state."""
        return str(self.states["STATE"][np.ravel_multi_index(place, self.data.shape[:2])])

    def _measure(self, where: Array | None) -> None:
        good = np.ones(self.data.shape[2:], bool) if where is None or not where.any() else where
        if self.mask is not None and np.any(good & ~self.mask[0, 0]):
            good = good & ~self.mask[0, 0]
        for row, plane in zip(self.states, each_plane(self.data), strict=True):
            values = plane if good.all() else plane[good]
            row["LEVEL"] = level = values.mean(dtype=float)
            row["CONTRAST"] = values.std(dtype=float) / level if level > 0 else np.nan

    def _sliced(self, index: tuple[slice, ...]) -> Self:
        _, polarisations, rows, columns = index
        header = self.meta.copy()
        move_origin(header, columns.start, rows.start)
        mask = None if self.mask is None else self.mask[0, 0, rows, columns]
        tables = self._tables_within(index)
        noise = None if self._pixel_noise is None else self._pixel_noise[index]
        first = header["CRVAL3"] + polarisations.start
        part = self._of_states(self.data[index], header, tables, mask=mask, noise=noise, first=first)
        part.maps = self._maps_within(index)
        part.traces = None if self.traces is None else self.traces[index]
        return part.measured()


def _wavelengths(states: Table) -> u.Quantity:
    return np.asarray(states["WAVELENGTH"][states["POLARISATION"] == 0]) * u.nm


def renew_state_axis(header: fits.Header) -> None:
    """Give the header of a cube from version 0.2 today's third axis."""
    if header.get("CTYPE3") == "STOKES" and header.get("CRVAL3", 0) >= _FIRST_STOKES:
        header.update(CTYPE3=_STATE_AXIS, CNAME3=_STATE_NAME, CRVAL3=header["CRVAL3"] - _FIRST_STOKES)
        header.remove("PV4_3", ignore_missing=True)  # it is the default, and makes sunpy take a plane for a cube
