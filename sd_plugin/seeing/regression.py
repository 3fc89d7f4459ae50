"""From the simulated skies' statistics to anything else that is known of them, by a Gaussian process."""

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

# These were chosen by leaving out one simulated sky at a time.
_LENGTH = 1.3  # of the typical distance between two skies, over which the trend bends
_CHANCE = 0.002  # the variance that no statistic explains, against that of the trend


class Regression:
    """Predicts for an `observed` burst from the `features` of simulated ones, (skies, features).

    Attributes
    ----------
    novelty : float
        The variance of a prediction for the burst, over that for a typical simulated sky. It is about one if the
        burst could be one of them.

    References
    ----------
    .. [1] Rasmussen, C. E. & Williams, C. K. I. (2006), "Gaussian Processes for Machine Learning", equations 2.25,
       2.26 and 5.12
    """

    def __init__(self, features: Array, observed: Array) -> None:
        # No trend is followed beyond the skies that show it.
        bounded = np.clip(observed, features.min(axis=0), features.max(axis=0))
        points = np.r_[features, [bounded, observed]] - features.mean(axis=0)
        distances = cdist(points, points, "sqeuclidean")
        typical = np.median(distances[::7, ::5]) + TINY
        kernel = 1 + points @ points.T / typical + np.exp(-distances / (2 * typical * _LENGTH**2))
        kernel[np.diag_indices(len(kernel))] += _CHANCE
        self._inverse = scipy.linalg.inv(kernel[:-2, :-2], check_finite=False)
        self._weights, unbounded = kernel[-2:, :-2] @ self._inverse
        self._points, self._typical = points[:-1], typical
        self.novelty = float((kernel[-1, -1] - unbounded @ kernel[-1, :-2]) * np.median(np.diag(self._inverse)))

    def predict(self, values: Array, shift: Array | None = None) -> Array:
        """For the burst, or for one whose features differ by a `shift`, from each sky's values along the first axis."""
        weights = self._weights
        if shift is not None:
            skies, point = self._points[:-1], self._points[-1] + shift
            distances = np.sum((skies - point) ** 2, axis=1) / (2 * self._typical * _LENGTH**2)
            weights = (1 + skies @ point / self._typical + np.exp(-distances)) @ self._inverse
        return np.asarray(values.mean(axis=0) + weights @ (values - values.mean(axis=0)))

    def misses(self, values: Array) -> Array:
        """By how much each sky's values exceed what all other skies predict for it."""
        return np.asarray(((self._inverse @ (values - values.mean(axis=0))).T / np.diag(self._inverse)).T)
