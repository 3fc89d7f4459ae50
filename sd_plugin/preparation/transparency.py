"""How clear the sky was in each frame. Haze dims the whole field alike, so all its parts must agree."""

import numpy as np
from scipy import ndimage

from sd_plugin.preparation.comparison import Comparison
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE

#: Levels that differ by less than this fraction are left as they are.
STEADY = 0.003

_PARTS = 4  # along each side of the field
_AGREEING = 3.0  # times the typical part's scatter, beyond which a part has a change of its own, such as a flare
_CLEAR = 2.5  # standard errors
_SHARED = 0.3  # of a change, by which any part may show more or less of it


def transparency(comparison: Comparison) -> Array:
    """Each frame's level over the burst's mean level. It is one throughout unless the change is clear."""
    steady = np.ones(len(comparison.overview))
    if len(steady) < 2 or not comparison.overview.has_level:
        return steady
    seen, steadied, due = _light_in_parts(comparison)
    covered = due.min(axis=0) > 0
    lit = covered & (due.mean(axis=0) > due.mean(axis=0).max() / 10)
    if not lit.any():
        return steady
    gains = seen / np.where(covered, due, 1)
    scatter = np.std(gains / np.maximum(np.median(gains[:, lit], axis=1, keepdims=True), 1e-6), axis=0)
    agreeing = lit & (scatter <= _AGREEING * np.percentile(scatter[lit], 25))
    levels = steadied[:, agreeing].sum(axis=1) / due[:, agreeing].sum(axis=1)
    if levels.min() <= 0.05 * levels.max():
        return steady
    change = levels / levels.mean() - 1
    if change.std() <= _CLEAR * np.median(scatter[agreeing]) / np.sqrt(agreeing.sum()):
        return steady
    # A flare leaves distant parts as they were, and poor seeing brightens the sky by what it takes from the disc.
    own = gains[:, covered] / gains[:, covered].mean(axis=0) - 1
    shares = change @ own / (change @ change)
    errors = np.std(own - np.outer(change, shares), axis=0) / np.linalg.norm(change)
    each_may = np.all(np.abs(shares - 1) < _SHARED + _CLEAR * errors * ~agreeing[covered])
    all_do = abs(np.average(shares, weights=1 / (errors + NEGLIGIBLE) ** 2) - 1) < _SHARED
    return np.asarray(1 + change * (each_may and all_do))


def _light_in_parts(comparison: Comparison) -> Array:
    """For each frame and part of the field: the light as seen, with the seeing undone, and in the scene."""
    down, across = (_tents(side) for side in comparison.scene.shape)
    light = np.zeros((3, len(comparison.overview), _PARTS**2))
    for number, frames in enumerate(zip(comparison.aligned, comparison.steadied, strict=True)):
        images = np.nan_to_num([*frames, comparison.scene]) * centre_weights(np.isfinite(frames[0]))
        light[:, number] = np.reshape(down @ images @ across.T, (3, -1))
    return light


def centre_weights(seen: Array) -> Array:
    """Weights that fall smoothly to the edge of an area, so that light blurred across it changes no level."""
    depth = ndimage.distance_transform_cdt(np.pad(seen, 1))[1:-1, 1:-1]
    weights = np.sin(np.pi / 2 * np.minimum(2 * depth / max(depth.max(), 1), 1)) ** 2
    return np.asarray(weights / (weights.sum() or 1), np.float32)


def level(frame: Array, weights: Array) -> float:
    """The mean of the finite pixels, with weights that sum to one."""
    if np.isfinite(mean := np.einsum("yx,yx->y", frame, weights).sum(dtype=float)):
        return float(mean)
    finite = np.isfinite(frame)
    return float(np.sum(frame * weights, where=finite) / (np.sum(weights, where=finite) or 1))


def _tents(length: int) -> Array:
    """For each part along a side, its share of each bin."""
    middles = (np.arange(_PARTS) + 1) * length / (_PARTS + 1)
    return np.array([np.interp(np.arange(length) + 0.5, middles, row) for row in np.eye(_PARTS)])
