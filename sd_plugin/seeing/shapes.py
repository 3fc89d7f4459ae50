"""The shapes in which a frame's PSF may differ from the burst's mean one, each on a ring about the PSF's core.

They are Fourier–Bessel functions of the frequency, which is over the diffraction limit. Radii are in λ/D.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import jn_zeros, jv

from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

_RISE = 0.14  # of the reach: lower frequencies show the scene's large features, and little of the PSF
_SAMPLES = 61  # across the band, on which the shapes are made orthogonal
_TABLE = 256  # radii at which a Bessel function is tabulated
_RIDGE = 0.01  # of a typical shape's weight, which holds those at zero that the mean frame does not show
_SHIFTS = 2  # the first shapes only move the image


@dataclass(frozen=True)
class Shapes:
    """Those that frequencies below the `reach` show, out to a `radius` in the PSF."""

    reach: float
    radius: float

    @cached_property
    def _all(self) -> Array:
        """Each one's radius and azimuthal order, from the core outward. The two that resemble shifts come first."""
        limit = 2 * np.pi * self.reach * self.radius
        zeros = [(zero, m) for m in range(int(limit)) for zero in jn_zeros(m, int(limit)) if zero <= limit]
        found = sorted((zero / (2 * np.pi * self.reach), order) for zero, m in zeros for order in {m, -m})
        return np.array([*found[1:3], found[0], *found[3:]]).T

    @property
    def radii(self) -> Array:
        """Of each shape that `fit` returns."""
        return np.asarray(self._all[0, _SHIFTS:])

    @property
    def orders(self) -> Array:
        """The same one's azimuthal order. Odd shapes are lopsided, and move the phase of the transfer function."""
        return np.asarray(self._all[1, _SHIFTS:], int)

    def taper(self, frequency: Array) -> Array:
        """The filter through which frames and shapes are seen."""
        share = np.minimum(frequency / self.reach, 1)
        fall = np.sin(np.pi * np.minimum(1 - share, 0.5))
        return np.asarray(fall * np.sin(np.pi / 2 * np.minimum(share / _RISE, 1)) ** 2, np.float32)

    def at(self, down: Array, across: Array) -> Array:
        """Each shape's tapered transfer function at these frequencies. They are orthonormal, in order of radius."""
        return np.asarray(self._mixing @ self._raw(down, across).view(np.float32)).view(np.complex64)

    @cached_property
    def _mixing(self) -> Array:
        down, across = self.reach * np.reshape(np.meshgrid(*[np.linspace(-1, 1, _SAMPLES)] * 2), (2, -1))
        raw = self._raw(down, across).view(np.float32).astype(float)
        gram = raw @ raw.T / np.sum(self.taper(np.hypot(down, across)) ** 2)
        return np.linalg.inv(np.linalg.cholesky(gram)).astype(np.float32)

    def _raw(self, down: Array, across: Array) -> Array:
        frequency = np.hypot(down, across)
        angle = np.arctan2(down, across).astype(np.float32)
        table = np.linspace(0, self.reach, _TABLE)
        shapes = np.empty((self._all.shape[1], len(frequency)), np.complex64)
        shapes[:_SHIFTS] = 1j * down, 1j * across
        for shape, radius, order in zip(shapes[_SHIFTS:], self.radii, self.orders, strict=True):
            radial = np.interp(frequency, table, jv(abs(order), 2 * np.pi * radius * table))
            shape[:] = radial * (np.cos if order >= 0 else np.sin)(int(order) * angle) * 1j ** (order % 2)
        return np.asarray(shapes * self.taper(frequency))


def fit(design: Array, differences: Array) -> Array:
    """How much of each shape is in each frame, by least squares, as (places, frames, shapes).

    `design` is the mean frame through each shape, (places, shapes, samples), and `differences` each frame less the
    mean, (places, frames, samples). The samples may be pixels or frequencies.
    """
    gram = (design @ design.swapaxes(1, 2)).astype(float)
    ridge = _RIDGE * np.trace(gram, axis1=1, axis2=2) / gram.shape[1] + TINY
    inverse = np.linalg.inv(gram + ridge[:, None, None] * np.eye(gram.shape[1]))
    return np.asarray(differences @ design.swapaxes(1, 2) @ inverse[..., _SHIFTS:])
