"""Frozen layers of turbulence that blow past, behind adaptive optics. Lengths are in aperture diameters."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sd_plugin.optics import turbulence
from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.karhunen_loeve import mode_duals
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support.arrays import Array

#: Directions in radians that stand for the 10 arcsec over which a solar wavefront sensor averages.
_SENSED = 3.5 * ARCSEC * np.mgrid[-1:2, -1:2].reshape(2, -1).T


class Layer(NamedTuple):
    """A layer's share of r0^(−5/3), its distance, and how far it moves in a second."""

    share: float
    distance: float
    speed: float


def moments(sweep: float, variance_scale: float, most: int) -> Array:
    """Times from 0 to 1 that stand for an exposure in which a layer moves by `sweep`: three for each r0 of that."""
    count = min(max(math.ceil(3 * sweep * variance_scale ** (3 / 5) - 0.2), 1), most)
    return (np.arange(count) + 0.5) / count


class Sky:
    """The phase on a pupil at any time and in any direction, in radians at D/r0 = 1.

    Parameters
    ----------
    pupil : Pupil
        The aperture.
    layers : sequence of Layer
        Each blows in a direction of its own.
    gains : numpy.ndarray
        The fraction of each Karhunen–Loève mode that the adaptive optics takes out, tip and tilt first.
    rng : numpy.random.Generator
        The source of the turbulence.
    extent : int
        A layer repeats after this many diameters.
    """

    def __init__(
        self, pupil: Pupil, layers: Sequence[Layer], gains: Array, rng: np.random.Generator, extent: int
    ) -> None:
        self._side = scipy.fft.next_fast_len(extent * pupil.size, real=True)
        self._gains = gains.astype(np.float32)
        self._modes, self._duals = (each[1:].astype(np.float32) for each in mode_duals(len(gains), pupil))
        self._layers = []
        for share, distance, speed in (layer for layer in layers if layer.share):
            screen = np.float32(np.sqrt(share)) * turbulence.phase_screen(self._side, pupil.width, rng)
            cuts = sliding_window_view(np.pad(screen, (0, pupil.size), "wrap"), (pupil.size, pupil.size))
            heading = rng.uniform(0, 2 * np.pi)
            velocity = speed * pupil.width * np.array([np.sin(heading), np.cos(heading)])
            self._layers.append((cuts, velocity, distance * pupil.width))

    def phases(self, times: Array, directions: Array, lag: float = 0.0, place: Array | float = 0.0) -> Array:
        """(times, directions, rows, columns), with times and the AO's `lag` in seconds and directions in radians.

        `place` moves every layer by this fraction of its extent.
        """
        sensed = self._free(times - lag, _SENSED if any(lever for *_, lever in self._layers) else _SENSED[:1], place)
        mirror = (self._gains * self.coefficients(sensed.mean(axis=1))) @ self._modes
        return np.asarray(self._free(times, directions, place) - mirror.reshape(len(times), 1, *sensed.shape[2:]))

    def coefficients(self, phases: Array) -> Array:
        """How much of each mode there is in phases on the pupil."""
        return np.asarray(phases.reshape(*phases.shape[:-2], -1) @ self._duals.T)

    def _free(self, times: Array, directions: Array, place: Array | float) -> Array:
        total: Any = 0
        for cuts, velocity, lever in self._layers:
            where = (
                place * self._side + times[:, None, None] * velocity + lever * (directions if lever else directions[:1])
            )
            total = total + cuts[*np.moveaxis(np.rint(where).astype(int) % self._side, 2, 0)]
        return np.broadcast_to(total, (len(times), len(directions), *total.shape[2:]))
