"""What the fit has found in one patch."""

from dataclasses import dataclass

import numpy as np

from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class PatchFit:
    """The wavefronts of a patch.

    Attributes
    ----------
    corner : tuple of int
        The patch's first row and column.
    shifts : numpy.ndarray
        How many rows and columns the scene has moved in each frame, by correlation.
    coefficients : numpy.ndarray
        (frames, modes) in radians. Tip and tilt are what `offsets` leave.
    misfits : list of float
        The residuals over the signal as the fit went on. Empty if the patch has no structure to fit.
    aberrations : numpy.ndarray
        Each channel's own Zernike coefficients in radians.
    gusts : numpy.ndarray
        By how much each frame's (D/r0)^(5/3) exceeds what its r0 says.
    changing : numpy.ndarray or None
        True for the patch's pixels that were left out of the fit, because the Sun changes there.
    """

    corner: tuple[int, int]
    shifts: Array
    coefficients: Array
    misfits: list[float]
    aberrations: Array
    gusts: Array
    changing: Array | None = None

    @property
    def offsets(self) -> Array:
        """How many whole rows and columns each frame's cut-out is moved."""
        return np.asarray(np.rint(self.shifts), dtype=int)

    def wavefronts(self, tilt: float) -> Array:
        """The coefficients with all of the image motion in them; `tilt` is what moves the image by a pixel."""
        return np.asarray(np.c_[self.coefficients[:, :2] + tilt * self.offsets[:, ::-1], self.coefficients[:, 2:]])
