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

#: In radians: the side of the square over which a solar wavefront sensor averages. Most have 10 to 12 arcsec.
SENSOR_FIELD = 11 * ARCSEC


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
    sensor_field : float
        The side of the wavefront sensor's field, in radians.
    """

    def __init__(
        self,
        pupil: Pupil,
        layers: Sequence[Layer],
        gains: Array,
        rng: np.random.Generator,
        extent: int,
        sensor_field: float = SENSOR_FIELD,
    ) -> None:
        self._side = scipy.fft.next_fast_len(extent * pupil.size, real=True)
        self._gains = gains.astype(np.float32)
        self._modes, self._duals = (each[1:].astype(np.float32) for each in mode_duals(len(gains), pupil))
        self._layers = []
        self._sensed = []
        for share, distance, speed in (layer for layer in layers if layer.share):
            screen = np.float32(np.sqrt(share)) * turbulence.phase_screen(self._side, pupil.width, rng)
            heading = rng.uniform(0, 2 * np.pi)
            velocity = speed * pupil.width * np.array([np.sin(heading), np.cos(heading)])
            lever = distance * pupil.width
            self._layers.append((_cuts(screen, pupil.size), velocity, lever))
            self._sensed.append((_cuts(_box_mean(screen, lever * sensor_field), pupil.size), velocity, 0))

    def phases(self, times: Array, directions: Array, lag: float = 0.0, place: Array | float = 0.0) -> Array:
        """(times, directions, rows, columns), with times and the AO's `lag` in seconds and directions in radians.

        `place` moves every layer by this fraction of its extent.
        """
        return np.asarray(np.subtract(*self.free_and_mirror(times, directions, lag, place)))

    def free_and_mirror(self, times: Array, directions: Array, lag: float, place: Array | float) -> tuple[Array, Array]:
        """The two parts of `phases`: the turbulence, and what the adaptive optics takes from it."""
        sensed = self._sum(self._sensed, times - lag, np.zeros((1, 2)), place)
        mirror = (self._gains * self.coefficients(sensed)) @ self._modes
        return self._sum(self._layers, times, directions, place), mirror.reshape(sensed.shape)

    def coefficients(self, phases: Array) -> Array:
        """How much of each mode there is in phases on the pupil."""
        return np.asarray(phases.reshape(*phases.shape[:-2], -1) @ self._duals.T)

    def _sum(
        self, layers: Sequence[tuple[Array, Array, float]], times: Array, directions: Array, place: Array | float
    ) -> Array:
        total: Any = 0
        for cuts, velocity, lever in layers:
            where = (
                place * self._side + times[:, None, None] * velocity + lever * (directions if lever else directions[:1])
            )
            total = total + cuts[*np.moveaxis(np.rint(where).astype(int) % self._side, 2, 0)]
        return np.broadcast_to(total, (len(times), len(directions), *total.shape[2:]))


def _cuts(screen: Array, size: int) -> Array:
    """The square of this size at every place of a periodic screen."""
    return sliding_window_view(np.pad(screen, (0, size), "wrap"), (size, size))


def _box_mean(screen: Array, side: float) -> Array:
    """A periodic screen's mean over a square of so many samples around each place."""
    if not side:
        return screen
    box = np.outer(np.sinc(side * np.fft.fftfreq(len(screen))), np.sinc(side * np.fft.rfftfreq(len(screen))))
    return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(screen) * box.astype(np.float32), screen.shape))
