"""The sky's transparency and the images' contrast through a series, as the calm parts of the field show them.

Transparency is the same all over the field. So a place whose light varies otherwise than that of most, as in a flare
or an oscillating umbra, has no say in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from sd_plugin.motion.resampling import within
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers
from sd_plugin.timeseries.chain import Chain, Reader
from sd_plugin.timeseries.detail import Detail, Scales
from sd_plugin.timeseries.geometry import Box, Rigid, is_common
from sd_plugin.timeseries.settings import LEVEL

_RMS_PER_DEVIATION = 1.4826  # of a Gaussian, over its median absolute deviation
_MANY = 0.7  # the quantile of the cells that stands for a wide event
_ONE_SIDED = 0.2  # of that, which the mean of all cells has at the least
_PATTERNS = 2  # that are looked for in turn


@dataclass(frozen=True, eq=False, kw_only=True)
class Photometry:
    """What the calm parts show.

    Attributes
    ----------
    levels, contrasts : numpy.ndarray
        The logarithm of each in every good image, up to a constant.
    calm_share : float
        The share of the field that they were measured in.
    is_solar : bool
        Whether the level varies no more than the mean of the places' own changes would.
    """

    levels: Array
    contrasts: Array
    calm_share: float
    is_solar: bool


def photometry_in(region: Box, chain: Chain, readers: Sequence[Reader], workers: Workers) -> Photometry:
    """In a region of the first image. It is NaN for the images that have seen less than half of that."""
    tasks = [
        (readers[number], region, rigid, chain.scales) for number, rigid in zip(chain.good, chain.path, strict=True)
    ]
    levels, contrasts = np.transpose(list(workers.map(_in_region, tasks, "measuring")))
    return Photometry(levels=levels, contrasts=contrasts, calm_share=1.0, is_solar=False)


def calm_photometry(chain: Chain) -> Photometry:
    """Wherever the Sun stays calm."""
    pairs = _on_first_image(chain)
    levels = np.log(pairs[:, 0, 1] / pairs[:, 0, 0])
    known = np.isfinite(levels[chain.linked]).mean(axis=0) > 0.5
    calm = _calm(levels, known)
    means = [
        np.array(
            [_calm_change(each, calm, own) for each, own in zip(pairs[:, kind], chain.changes[:, kind], strict=True)]
        )
        for kind in range(2)
    ]
    # Without a match, the median level is all that there is to go by.
    steps = np.where(chain.linked, means[0], np.diff(np.log(chain.brightness), prepend=np.log(chain.brightness[0])))
    return Photometry(
        levels=np.cumsum(steps),
        contrasts=np.cumsum(means[1]) / 2,
        calm_share=float(calm.sum() / max(known.sum(), 1)),
        is_solar=not is_common(steps, np.where(calm, levels - means[0][:, None, None], np.nan)),
    )


def brightenings(levels: Array) -> Array:
    """True for the images in which the whole field is for a while brighter than any sky could make it."""
    excess = levels - ndimage.median_filter(levels, len(levels) // 3 * 2 + 1, mode="mirror")
    scatter = _RMS_PER_DEVIATION * np.median(np.abs(np.diff(levels))) / np.sqrt(2)
    peaks = excess > max(LEVEL.most_clearing, 5 * scatter)
    if not peaks.any():
        return np.asarray(peaks)
    # The median itself is lifted by a long event.
    events, _ = ndimage.label(levels - np.percentile(levels[~peaks], 35) > 2 * scatter + LEVEL.most_clearing / 10)
    return np.asarray(np.isin(events, list({*events[peaks]} - {0, events[0]})))


def _in_region(read: Reader, region: Box, rigid: Rigid, scales: Scales) -> tuple[float, float]:
    detail = Detail.of(read(), scales)
    inside = (region.weights(scales.pixels, rigid) > 0) & detail.seen
    if inside.sum() * scales.binning**2 < 2 * region.reach.real * region.reach.imag or detail.values[inside].sum() <= 0:
        return np.nan, np.nan
    return np.log(detail.values[inside].mean(dtype=float)), np.log(detail.pixels[inside].std(dtype=float) + TINY)


def _on_first_image(chain: Chain) -> Array:
    """The `Chain.changes` in the cells of the first image."""
    cells = chain.scales.cells
    found = np.full(chain.changes.shape, np.nan, np.float32)
    for number, rigid in enumerate(chain.path[:-1], start=1):
        where = cells.indices(rigid(cells.places))
        inside = within(where, cells.shape)
        found[number][..., inside] = chain.changes[number][..., *np.rint(where[:, inside]).astype(int)]
    return found


def _calm(changes: Array, known: Array) -> Array:
    """The cells that vary as most do, or as those do that a wide flare or oscillation leaves alone."""
    if not known.any():
        return known
    steps = np.array([_smoothed(each) for each in changes])[:, known]
    curves = np.cumsum(steps, axis=0)
    curves -= curves.mean(axis=0)
    unconcerned = _unconcerned(steps, curves)
    own = curves - np.median(curves[:, unconcerned], axis=1, keepdims=True)
    deviations = np.array([own.std(axis=0), np.diff(own, axis=0).std(axis=0)])
    # Few images give each cell's deviation only roughly.
    low, high = chdtri(max(len(curves) - 2, 1), [1 - LEVEL.least_calm, LEVEL.least_calm])
    least = np.quantile(deviations[:, unconcerned], LEVEL.least_calm, axis=1, keepdims=True)
    limits = max(LEVEL.outlying, np.sqrt(high / low)) * least
    alike = unconcerned & np.all(deviations <= limits, axis=0)
    for _ in range(_PATTERNS):
        alike[alike] = _outside_pattern(steps[:, alike])
    calm = known.copy()
    calm[known] = alike
    return calm


def _unconcerned(steps: Array, curves: Array) -> Array:
    """All cells; or, if the level of many follows the strongest pattern on the Sun, those whose level does not.

    The sky's transparency knows nothing of the Sun. The chance of a correlation is that of Bartlett (1935).
    """
    if min(steps.shape) < 4:
        return np.ones(steps.shape[1], bool)
    course = np.cumsum(np.linalg.svd(steps - steps.mean(axis=1, keepdims=True), full_matrices=False)[0][:, 0])
    course -= course.mean()
    course /= np.linalg.norm(course) + TINY
    usual = curves.mean(axis=1)
    rest = usual - (usual @ course) * course
    memory = max(np.prod([each[1:] @ each[:-1] / (each @ each + TINY) for each in (course, rest)]), 0)
    chance = np.sqrt(rest @ rest / (len(rest) - 2) * (1 + memory) / (1 - memory))
    shares = np.abs(course @ curves)
    calm, concerned = np.quantile(shares, [LEVEL.least_calm, _MANY])
    is_one_sided = abs(usual @ course) > _ONE_SIDED * concerned  # unlike a wave, whose crests and troughs cancel
    is_followed = is_one_sided and concerned > max(LEVEL.sure_pattern * chance, 2 * calm)
    return np.asarray(shares <= ((calm + concerned) / 2 if is_followed else np.inf))


def _outside_pattern(steps: Array) -> Array:
    """False for the cells that take part in the strongest pattern, such as a faint oscillation, if that has an edge."""
    if min(steps.shape) < 4:
        return np.ones(steps.shape[1], bool)
    own = steps - steps.mean(axis=1, keepdims=True)
    pattern = np.linalg.svd(own, full_matrices=False)[2][0]
    ordered = np.sort(pattern)
    half = len(ordered) // 2
    first = np.argmin(ordered[half:] - ordered[:-half])  # the densest half stands for the calm
    low, high = ordered[first], ordered[first + half]
    return np.asarray(np.abs(pattern - (low + high) / 2) <= 2.5 * _RMS_PER_DEVIATION * (high - low) / 2)


def _smoothed(changes: Array) -> Array:
    """Over a cell, which evens out the granules. A cell that is not known has the median."""
    known = np.isfinite(changes)
    filled = np.where(known, changes, np.median(changes[known]) if known.any() else 0)
    return np.asarray(ndimage.gaussian_filter(filled, 1, mode="nearest"))


def _calm_change(pair: Array, calm: Array, own_grid: Array) -> float:
    """The logarithm of the ratio of two sums over the calm cells, without those that change far more than most.

    Unlike a median, this adds up over many images to the change from the first to the last, and does not wander.
    An image that has drifted off those cells has to do with the pair on its `own_grid`.
    """
    where = calm & np.isfinite(pair[0])
    if where.sum() < calm.sum() / 4 or not where.any():
        pair, where = own_grid, np.isfinite(own_grid[0])
    if not where.any():
        return 0.0
    smooth = _smoothed(np.where(where, np.log(pair[1] / pair[0]), np.nan))
    deviation = np.abs(smooth - np.median(smooth[where]))
    outlying = deviation > LEVEL.outlying * _RMS_PER_DEVIATION * np.median(deviation[where]) + TINY
    before, after = pair[:, where & ~outlying].sum(axis=1, dtype=float)
    return float(np.log(after / before))
