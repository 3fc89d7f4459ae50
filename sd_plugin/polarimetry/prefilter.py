"""A narrow-band camera's response and its wavelengths' offset, from the quiet Sun's profile and an atlas."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sd_plugin.support.arrays import Array

#: nm: the tunings may lie this far from the true wavelengths.
MOST_OFFSET = 0.1
#: With fewer tunings, the offset cannot be told from the response.
FEWEST_TUNINGS = 4

_SEARCHED = 201  # offsets
_RESOLVING_POWERS = (1e5, 1e4, 2e6)  # the usual one of a filter, the least and the most
_OTHER_PREFILTER = 1.0  # nm between tunings


class Atlas(NamedTuple):
    """The quiet Sun's intensity at rising wavelengths."""

    wavelengths: Array
    intensities: Array

    def seen(self, wavelengths: Array, width: float) -> Array:
        """Through a Gaussian filter of this full width at half maximum."""
        distances = np.subtract.outer(wavelengths, self.wavelengths) / width
        weights = np.exp(-4 * np.log(2) * distances**2) * np.gradient(self.wavelengths)
        return np.asarray(weights @ self.intensities / np.maximum(weights.sum(axis=-1), 1e-300))


@dataclass(frozen=True)
class Match:
    """The tunings less the true wavelengths, the filter's full width at half maximum, and the relative rms misfit."""

    offset: float
    width: float
    misfit: float


def match_atlas(tunings: Array, levels: Array, atlas: Atlas, width: float | None) -> Match:
    """Fit level = response × the atlas at tuning − offset. Without a `width`, that is fitted too."""
    usual, widest, narrowest = tunings.mean() / np.array(_RESOLVING_POWERS)
    degree = _degree(len(tunings) - (width is None))

    def misses(values: Array) -> Array:
        ratios = np.log(levels / atlas.seen(tunings - values[0], width or values[1]))
        return np.asarray(ratios - _smooth(tunings, ratios, degree))

    # The line is narrower than the offset is uncertain, so a descent alone would not find it.
    start = min(
        np.linspace(-MOST_OFFSET, MOST_OFFSET, _SEARCHED), key=lambda each: np.std(misses(np.array([each, usual])))
    )
    bounds = [-1.1 * MOST_OFFSET, narrowest], [1.1 * MOST_OFFSET, widest]
    fit = least_squares(misses, [start, usual], bounds=bounds, x_scale=usual, gtol=1e-12)
    return Match(offset=float(fit.x[0]), width=width or float(fit.x[1]), misfit=float(np.std(fit.fun)))


def response(tunings: Array, levels: Array, expected: Array) -> Array:
    """The levels over what is `expected` of them, as a parabola in the logarithm for each prefilter."""
    found = np.log(levels / expected)
    for own in prefilters(tunings):
        found[own] = _smooth(tunings[own], found[own], _degree(len(own)))
    return np.asarray(np.exp(found))


def prefilters(tunings: Array) -> list[Array]:
    """The numbers of the rising tunings that share a prefilter, the largest group first."""
    groups = np.split(np.arange(len(tunings)), 1 + np.flatnonzero(np.diff(tunings) > _OTHER_PREFILTER))
    return sorted(groups, key=len, reverse=True)


def _degree(tunings: int) -> int:
    return int(np.clip(tunings - FEWEST_TUNINGS, 0, 2))


def _smooth(tunings: Array, values: Array, degree: int) -> Array:
    design = np.vander(tunings - tunings.mean(), degree + 1)
    return np.asarray(design @ np.linalg.lstsq(design, values)[0])
