"""The files of a simulated scan's cameras: raw frames, and all that calibrates them."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy.ndimage import gaussian_filter

from sd_plugin.polarimetry.mueller import calibration_light
from sd_plugin.simulate import polarimeter
from sd_plugin.simulate.polarimeter import TELESCOPE, Polarimeter, quiet_line
from sd_plugin.simulate.setup import LEVEL, Setup
from sd_plugin.support.arrays import Array
from sd_plugin.support.files.outputs import write_bytes, write_fits

_DARK = 100.0  # DN
_POLCAL = list(product((0, 45, 90, 135), (0, 40, 80, 120)))  # degrees of the polariser and of the wave plate
_RETARDANCE = 87.0  # degrees
_MISALIGNMENT = 1.5  # degrees
_REDSHIFT = 633 / 299792458  # that an atlas has in it


def write_image(path: Path, pixels: Array, header: fits.Header | None = None) -> None:
    """A FITS file of float32."""
    write_fits(path, fits.HDUList([fits.PrimaryHDU(np.asarray(pixels, np.float32), header)]), checksum=False)


class ScanCamera:
    """A narrow-band camera with its dark and its gains, which last through a series. The second is mirrored."""

    def __init__(self, setup: Setup, number: int, shape: tuple[int, ...]) -> None:
        self.name = f"camera{number + 1}"
        self._setup = setup
        self._number = number
        rng = np.random.default_rng([setup.seed if setup.scene_seed is None else setup.scene_seed, 3, number])
        self._dark = rng.normal(_DARK, 3, shape)
        self._gains = np.tile(rng.normal(1, 0.02, shape), (4, 1, 1))
        if isinstance(setup.line, Polarimeter):  # its modulator is uneven too
            uneven = gaussian_filter(rng.standard_normal(self._gains.shape), 10, axes=(1, 2))
            self._gains *= 1 + 0.01 * uneven / uneven.std()
        self._gains /= self._gains.mean(axis=(1, 2), keepdims=True)

    def raw(self, light: Array, state: str) -> Array:
        """The counts in a state of this name."""
        gain = self._gains[int(state.partition("_lc")[2] or 0)]
        return np.asarray(self._dark + light[..., :: 1 - 2 * self._number] * gain)

    def write_calibration(self, folder: Path, states: list[str], header: fits.Header) -> None:
        """Its dark, a flat for each tuning or, in a polarimeter, for each state, and a polarimeter's polcal."""
        write_image(folder / f"{self.name}-dark.fits", self._dark)
        for name, light in self._flats(states):
            cards = fits.Header({"STATE": name, "XPOSURE": header["XPOSURE"]})
            write_image(folder / f"{self.name}-flats" / f"{name}.fits", self.raw(light, name), cards)
        if isinstance(line := self._setup.line, Polarimeter):
            for number, (p, q) in enumerate(_POLCAL):
                light = (1 + 0.05 * np.sin(number)) * LEVEL * calibration_light(p - _MISALIGNMENT, q, _RETARDANCE)
                for state, level in enumerate(line.matrix(self._number) @ light):
                    name = f"LP{p:03}_qw{q:03}_lc{state}"
                    counts = self.raw(np.full(self._dark.shape, level), name)
                    write_image(folder / f"{self.name}-polcal" / f"{name}.fits", counts)

    def _flats(self, states: list[str]) -> Iterator[tuple[str, Array]]:
        if not isinstance(line := self._setup.line, Polarimeter):
            for tuning in dict.fromkeys(name.partition("_lc")[0] for name in states):
                yield tuning, np.full(self._dark.shape, LEVEL)
            return
        cavity = line.cavity(self._dark.shape, self._setup.pixel)
        levels = LEVEL * line.matrix(self._number) @ TELESCOPE[:, 0]
        for name, (offset, level) in zip(states, product(line.offsets(), levels), strict=True):
            yield name, level * line.passed(offset) * quiet_line(offset / 1000 + cavity)


def write_telescope_and_atlas(folder: Path, wavelength: float) -> None:
    """For a polarimeter at this wavelength in metres."""
    rows = (" ".join(f"{value:9.6f}" for value in row) + "\n" for row in TELESCOPE)
    write_bytes(folder / "telescope.txt", "".join(rows).encode())
    offsets = np.arange(-4, 4, 0.005)
    wavelengths = (round(1e10 * wavelength) + polarimeter.CENTRE + offsets) * (1 + _REDSHIFT) * u.AA
    intensities = polarimeter.CONTINUUM * quiet_line(offsets, filtered=False) * u.Unit("W m-2 Hz-1 sr-1")
    table = fits.table_to_hdu(Table({"WAVELENGTH": wavelengths, "INTENSITY": intensities}))
    write_fits(folder / "atlas.fits", fits.HDUList([fits.PrimaryHDU(), table]))


def calibration_steps(cameras: list[str], *, is_polarimeter: bool) -> tuple[list[dict[str, Any]], ...]:
    """The steps before the restoration and after it, but for the wide band's own calibration."""

    def of_each(ending: str) -> list[str]:
        return [f"{name}-{ending}" for name in cameras]

    calibrate = {"step": "calibrate", "scan_dark": of_each("dark.fits"), "scan_flat": of_each("flats")}
    align: list[dict[str, Any]] = [{"step": "select_frames"}, {"step": "align_channels"}]
    if not is_polarimeter:
        return [calibrate, *align], []
    polcal = {"step": "polcal", "polcal": of_each("polcal"), "polcal_dark": of_each("dark.fits")}
    prefilter = {"step": "prefilter", "atlas": "atlas.fits", "filter_width": f"{100 * polarimeter.FILTER:g} pm"}
    demodulate = {"step": "demodulate", "telescope_matrix": "telescope.txt"}
    return [calibrate, {"step": "cavity"}, polcal, *align], [prefilter, demodulate]
