"""How the modes of turbulent layers vary over the field, behind adaptive optics.

That corrects high layers only near its *lock point*, where the wavefront sensor looks. Lengths are in pixels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import j1

from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.optics.mode_statistics import mode_statistics
from sd_plugin.optics.sky import SENSOR_FIELD
from sd_plugin.seeing.settings import HIGH, LayerKind
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE

#: A part of the field, as its transform at wavenumbers in radians for each pixel.
_Part = Callable[[Array], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Layers:
    """Layers of equal strength. Each result is (modes, distances), over the modes' variance in free turbulence.

    Attributes
    ----------
    kinds : sequence of LayerKind
        The layers.
    basis : KLBasis
        The modes.
    patch : int
        A patch's side.
    pixel : float
        The angle that a pixel spans, in radians.
    diameter : float
        The aperture in metres.
    sweep, lag : float
        How many diameters the ground layer moves in an exposure, and in the time that the adaptive optics is late.
    """

    kinds: Sequence[LayerKind]
    basis: KLBasis
    patch: int
    pixel: float
    diameter: float
    sweep: float
    lag: float

    def difference(self, distances: Array, *, points: bool = False) -> Array:
        """The variance of the difference between two patches, or two `points`, so far apart."""
        part = _point if points else self._patch
        return np.asarray(2 * (self._variance(part) - self._covariance(part, part, distances)))

    def within_patch(self, distances: Array) -> Array:
        """The covariance between a patch and a point so far from its middle."""
        return self._covariance(self._patch, _point, distances)

    def sensed(self, distances: Array, *, points: bool = False) -> Array:
        """The covariance between what the sensor sees and patches, or `points`, so far from the lock point."""
        return self._covariance(_point if points else self._patch, self._sensor, distances, self.lag)

    def left(self, distances: Array, efficiency: Array) -> Array:
        """The variance in a patch so far from the lock point. Each `efficiency` gets a result of its own."""
        gain = efficiency[:, None, None]
        mirror = self._variance(self._sensor)
        return np.asarray(self._variance(self._patch) - 2 * gain * self.sensed(distances) + gain**2 * mirror)

    def _patch(self, k: Array) -> Array:
        return np.asarray(np.exp(-((k * HIGH.patch_radius * self.patch) ** 2) / 2))

    def _sensor(self, k: Array) -> Array:
        """A disc of the same area stands for its square."""
        phase = np.maximum(k * SENSOR_FIELD / self.pixel / np.sqrt(np.pi), NEGLIGIBLE)
        return np.asarray(2 * j1(phase) / phase)

    def _variance(self, part: _Part) -> Array:
        return self._covariance(part, part, np.zeros(1))

    def _covariance(self, part: _Part, other: _Part, distances: Array, lag: float = 0.0) -> Array:
        statistics = mode_statistics(self.basis)
        by_layer = []
        for kind in self.kinds:
            lever = kind.distance * self.pixel / self.diameter  # diameters for each pixel
            k = 2 * np.pi * statistics.wavenumbers * lever
            moves = {"sweep": self.sweep * kind.wind_ratio, "lag": lag * kind.wind_ratio}
            by_layer.append(statistics.covariance(distances * lever, part(k) * other(k), **moves))
        return np.asarray(np.mean(by_layer, axis=0))


def _point(k: Array) -> Array:
    return np.ones_like(k)
