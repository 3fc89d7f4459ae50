"""What the low modes, which every fit finds well, say of high layers and of the adaptive optics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import softmax

from sd_plugin.seeing.layers import Layers
from sd_plugin.seeing.settings import AO, GROUND, HIGH, LOCK
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY


@dataclass(frozen=True, eq=False, kw_only=True)
class LowModes:
    """The low modes of a field's patches.

    Attributes
    ----------
    numbers : numpy.ndarray
        Of the modes.
    coefficients : numpy.ndarray
        (patches, frames, modes), each over its rms in free turbulence.
    middles : numpy.ndarray
        Each patch's row and column.
    high : Layers
        The high layers.
    found : float
        The share of those layers' variance that the fits find.
    """

    numbers: Array
    coefficients: Array
    middles: Array
    high: Layers
    found: float

    def high_share(self) -> float:
        """The share of r0^(−5/3) in high layers, from how the modes differ between patches."""
        distances = pdist(self.middles)
        apart = distances > HIGH.least_separation * self.high.patch
        if not apart.any():
            return 0.0
        own = self.coefficients.reshape(len(self.middles), -1)
        seen = pdist(own, "sqeuclidean")[apart] / own.shape[1]
        share = seen.sum() / (self.found * self._mean(self.high.difference, distances[apart]).sum())
        return float(min(share, HIGH.most_share)) if share > HIGH.least_share else 0.0

    def lock_point(self, share: float, shape: Sequence[int]) -> Array:
        """The row and column where the modes vary least. If the patches cannot tell, that is the field's middle."""
        variances = np.mean(self.coefficients**2, axis=(1, 2))
        centre = np.divide(shape, 2)
        reach = centre + LOCK.beyond_field / self.high.pixel
        steps = np.linspace(-1, 1, LOCK.candidates)
        offsets = np.reshape(np.meshgrid(steps, steps), (2, -1)).T
        places = centre + reach * offsets
        dips = 2 * AO.usual_efficiency * share * self.found * self._mean(self.high.sensed, cdist(places, self.middles))
        misses = variances + dips
        misses -= misses.mean(axis=1, keepdims=True)
        surprise = np.sum(misses.T * np.linalg.solve(self._chance(share), misses.T), axis=0)
        surprise += np.sum(offsets**2, axis=1) / LOCK.usual_offset**2
        return np.asarray(softmax(-surprise / 2) @ places)

    def residual(self, share: float, lock_point: Array) -> float:
        """The fraction of the modes' amplitude that the adaptive optics leaves, from their variance."""
        residuals = np.linspace(AO.least_residual, 1, AO.residuals_tried)
        distances = np.linalg.norm(self.middles - lock_point, axis=1)
        ground = replace(self.high, kinds=(GROUND,)).left(np.zeros(1), 1 - residuals)
        high = self.high.left(np.percentile(distances, np.arange(5, 100, 10)), 1 - residuals)
        due = ((1 - share) * ground + share * self.found * high)[:, self.numbers].mean(axis=(1, 2))
        seen = np.mean(self.coefficients**2) - AO.variance_from_tail
        return float(residuals[np.argmin(np.abs(due - seen))])

    def _chance(self, share: float) -> Array:
        """The covariance of the patches' variances, which rest on few frames. Their common level is left open."""
        variance = np.mean(self.coefficients**2) + TINY
        differences = share * self.found * self._mean(self.high.difference, cdist(self.middles, self.middles))
        correlation = np.exp(-differences / 2 / variance)
        relative = correlation**2 + LOCK.own_chance * np.eye(len(correlation))
        return np.asarray(variance**2 * (1 + AO.variance_per_draw * relative / self.coefficients[0].size))

    def _mean(self, by_distance: Callable[[Array], Array], distances: Array) -> Array:
        """A function's mean over the modes, interpolated in a table."""
        table = np.linspace(0, distances.max(), LOCK.table_points)
        return np.asarray(np.interp(distances, table, by_distance(table)[self.numbers].mean(axis=0)))
