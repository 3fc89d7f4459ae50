"""Frozen layers of turbulence that blow past, behind adaptive optics. Lengths are in aperture diameters."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sd_plugin.optics import turbulence
from sd_plugin.optics.karhunen_loeve import mode_duals
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support.arrays import Array


class Layer(NamedTuple):
    """A layer's share of r0^(−5/3), its distance, and how far it moves in a second."""

    share: float
    distance: float
    speed: float


def moments(sweep: float, variance_scale: float, most: int) -> Array:
    """Times from 0 to 1 that stand for an exposure in which a layer moves by `sweep`: three for each r0 of that."""
    count = min(max(math.ceil(3 * sweep * variance_scale ** (3 / 5) - 0.2), 1), most)
    return (np.arange(count) + 0.5) / count


class Screen:
    """Kolmogorov turbulence at D/r0 = 1 that repeats after `extent` apertures, and the pupil's cuts from it."""

    def __init__(self, pupil: Pupil, extent: int, rng: np.random.Generator) -> None:
        self.side = scipy.fft.next_fast_len(extent * pupil.size, real=True)
        self._size = pupil.size
        self._phase = turbulence.phase_screen(self.side, pupil.width, rng)

    def cut(self, corners: Array, reach: int = 0) -> Array:
        """The square at each of these rows and columns, as its mean over all shifts up to a `reach` along each axis."""
        if not reach:
            return self._squares(self._cuts, corners)
        box = 2 * reach + 1
        signed = ((1, (0, 0)), (-1, (box, 0)), (-1, (0, box)), (1, (box, box)))
        total = sum(sign * self._squares(self._sums, corners - reach + corner) for sign, corner in signed)
        return np.asarray(total / box**2, np.float32)

    def _squares(self, squares: Array, corners: Array) -> Array:
        return np.asarray(squares[*np.moveaxis(np.rint(corners).astype(int) % self.side, -1, 0)])

    @cached_property
    def _cuts(self) -> Array:
        return self._every_square(self._phase)

    @cached_property
    def _sums(self) -> Array:
        """Of a summed-area table. It repeats as the screen does, since no row and no column keeps a mean."""
        phase = self._phase - self._phase.mean(axis=0, dtype=float)
        phase -= phase.mean(axis=1, keepdims=True)
        return self._every_square(np.roll(phase.cumsum(axis=0).cumsum(axis=1), 1, axis=(0, 1)))

    def _every_square(self, periodic: Array) -> Array:
        return sliding_window_view(np.pad(periodic, (0, self._size), "wrap"), (self._size, self._size))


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
        The source of the layers' headings and places.
    screen : callable
        Gives a layer its turbulence. It may give all of them the same, since each begins at a place of its own.
    sensor_field : float
        The side of the square over which the wavefront sensor averages, in radians.
    """

    def __init__(
        self,
        pupil: Pupil,
        layers: Sequence[Layer],
        gains: Array,
        rng: np.random.Generator,
        *,
        screen: Callable[[], Screen],
        sensor_field: float,
    ) -> None:
        self._pupil = pupil
        self._gains = gains.astype(np.float32)
        self._modes, self._duals = (each[1:].astype(np.float32) for each in mode_duals(len(gains), pupil))
        self._sensor_field = sensor_field
        self._layers = [(layer, screen(), rng.uniform(0, 2 * np.pi), rng.random(2)) for layer in layers if layer.share]

    def phases(self, times: Array, directions: Array, lag: float = 0.0, gusts: Array | None = None) -> Array:
        """(times, directions, rows, columns), with times and the AO's `lag` in seconds and directions in radians.

        `gusts` are factors on the layers' shares, as (layers, times).
        """
        width = self._pupil.width
        free: Any = 0
        sensed: Any = 0
        for number, (layer, screen, heading, start) in enumerate(self._layers):
            velocity = layer.speed * width * np.array([np.sin(heading), np.cos(heading)])
            corners = np.rint(start * screen.side + times[:, None, None] * velocity)
            lever = layer.distance * width
            amplitude = np.sqrt(layer.share * (1 if gusts is None else gusts[number]), dtype=np.float32)
            amplitude = np.reshape(amplitude, (-1, 1, 1, 1))
            free = free + amplitude * screen.cut(corners + lever * directions if lever else corners)
            reach = int(lever * self._sensor_field / 2)
            for weight, step in _between_samples(lag * velocity):
                sensed = sensed + np.float32(weight) * amplitude * screen.cut(corners - step, reach)
        mirror = (self._gains * self.coefficients(sensed[:, 0])) @ self._modes
        left = free - mirror.reshape(sensed.shape)
        return np.broadcast_to(left, (len(times), directions.shape[-2], *left.shape[2:]))

    def coefficients(self, phases: Array, count: int | None = None) -> Array:
        """How much of each mode, or of the first so many, there is in phases on the pupil."""
        flat = phases.reshape(-1, self._duals.shape[1])
        return np.asarray((flat @ self._duals[:count].T).reshape(*phases.shape[:-2], -1))


def _between_samples(shift: Array) -> list[tuple[float, Array]]:
    """Two whole shifts along the nearest axis, and their weights, whose mean is as long as this one."""
    axis = np.sign(shift) * (np.arange(2) == np.argmax(np.abs(shift)))
    whole, rest = divmod(float(np.hypot(*shift)), 1)
    return [(weight, steps * axis) for weight, steps in ((1 - rest, whole), (rest, whole + 1)) if weight]
