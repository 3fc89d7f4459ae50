"""What has been done to a narrow-band camera's frames, as far as later steps need to know."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.io import fits
from scipy.ndimage import map_coordinates

from sd_plugin.support.arrays import Array, each_plane, empty_cube


@dataclass(frozen=True, eq=False)
class Calibration:
    """A scan's flats and the camera's own pixels. It goes from the frames on to the restored scan, and is not stored.

    Attributes
    ----------
    header : astropy.io.fits.Header
        Of the frames.
    frame_shape : tuple of int
        The rows and columns of the camera's whole frames.
    window : tuple of slice or None
        The part of those that was read, which the arrays here are of.
    where : numpy.ndarray or None
        (2, rows, columns): the row and column in that part which each pixel now shows, if a map has moved them.
    gains : numpy.ndarray or None
        The gain tables that the frames were multiplied by, NaN in dead pixels. A restored scan no longer has them.
    tables : numpy.ndarray or None
        (tunings, polarisation states): the number of each state's gain table, or −1 if it has no flat.
    levels : numpy.ndarray or None
        Of that shape: the mean count of each state's flat, unless the flats were gain tables.
    exposure : astropy.units.Quantity or None
        Of one frame of the flats.
    state_gains : numpy.ndarray or None
        Each polarisation state's gain table as the mean over the tunings, if the states have flats of their own.
    cavity : numpy.ndarray or None
        What each pixel's wavelengths exceed the tunings by, in nm.
    modulation : numpy.ndarray or None
        Matrices that have been fitted, as in `sd_plugin.kit.Polcal`.
    """

    header: fits.Header
    frame_shape: tuple[int, ...]
    window: tuple[slice, slice] | None = None
    where: Array | None = None
    gains: Array | None = None
    tables: Array | None = None
    levels: Array | None = None
    exposure: u.Quantity | None = None
    state_gains: Array | None = None
    cavity: Array | None = None
    modulation: Array | None = None

    def on_grid(self, planes: Array) -> Array:
        """Smooth planes of the camera's own pixels, as the frames now lie."""
        if self.where is None:
            return planes
        moved = empty_cube((*planes.shape[:-2], *self.where.shape[1:]))
        for target, plane in zip(each_plane(moved), each_plane(planes), strict=True):
            target[:] = map_coordinates(np.asarray(plane, np.float32), self.where, order=1, mode="nearest")
        return moved
