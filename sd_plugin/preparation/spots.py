"""Hot and dead pixels, alone or in clusters and lines, and particle hits: whatever a telescope cannot have drawn.

The sharpest scene that can reach a camera is a white one through a perfect pupil, and that has no power beyond the
diffraction limit. A group of pixels is a fault if such a scene fits its surroundings, but not the group itself. A
bright point passes however bright it is, because the scene that is allowed grows with it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import ndimage
from scipy.special import j0

from sd_plugin.field.light import lit_level
from sd_plugin.optics.imaging import clear_transfer
from sd_plugin.support.arrays import Array, finite_quantiles
from sd_plugin.support.guards import TINY

#: The rms of `chequer` for white noise of rms one.
CHEQUER_GAIN = 6.0

_WINDOW = 13  # pixels along the side of a spot's surroundings
_BACKGROUND = 7  # pixels along the side of the median that a spot stands out from; it may fill under half of that
_CLEAR = 6.0  # standard errors
_FLAT_ERROR = 0.02  # by which a good pixel's response may be off, over the light around it
_RINGS = 0.002  # of a star's peak, from the third ring on
_PASSES = 3  # a strong spot hides its weaker neighbours until it is gone


class Spots(NamedTuple):
    """True for the pixels that are `faulty`, and for those that are `doubtful`: too sharp, but not in a few pixels."""

    faulty: Array
    doubtful: Array


def chequer(image: Array) -> Array:
    """The second difference along both axes, which passes the finest pattern that pixels can hold, and little else."""
    return np.asarray(np.diff(np.diff(image, 2, axis=0), 2, axis=1))


def find_spots(image: Array, lost: Array, cutoff: float, noise: Array, search: Array | bool = True) -> Spots:
    """Look through an image, wherever `search` is true.

    Pixels that are `lost` must hold a smooth filling, and are not believed. `noise` is each pixel's, rms, where it is
    known to be above the image's usual noise. `cutoff` is D/λ in cycles per pixel.
    """
    usual = _robust_rms(chequer(image)[::2, ::2], lost[1:-1:2, 1:-1:2]) / CHEQUER_GAIN
    noise = np.hypot(noise, usual)
    ignored = lost.copy()
    doubtful = np.zeros_like(lost)
    suspects = _suspects(image, lost, search)
    for _ in range(_PASSES):
        before = ignored.sum()
        judged = ignored.copy()
        for place in suspects:
            if not judged[place]:
                window = tuple(_around(*each) for each in zip(place, image.shape, strict=True))
                group = _group(image[window], ignored[window], (place[0] - window[0].start, place[1] - window[1].start))
                unsure = float(np.hypot(noise[place], _rings(image, ignored, place)))
                own, others = _surprise(image[window], group, ignored[window], cutoff, unsure)
                judged[window] |= ndimage.binary_dilation(group)
                doubtful[place] = own > _CLEAR**2
                if own > _CLEAR**2 * max(others, 1):
                    ignored[window] |= group
        if ignored.sum() == before:
            break
        near = ndimage.maximum_filter(ignored & ~lost, _WINDOW)
        suspects = [place for place in suspects if near[place]]
    faulty = ignored & ~lost
    return Spots(faulty, doubtful & ~ndimage.maximum_filter(faulty, 5) if doubtful.any() else doubtful)


def find_lines(image: Array, lost: Array) -> Array:
    """True for rows and columns that stand out with a sheer edge. Nothing on the Sun follows the pixels so far."""
    return np.asarray(_columns(image, lost) | _columns(image.T, lost.T)[:, None])


def _columns(image: Array, lost: Array) -> Array:
    step = 1 + len(image) // 128
    rows = np.pad(image[::step], ((0, 0), (_BACKGROUND // 2,) * 2), "reflect")
    background = np.median(np.lib.stride_tricks.sliding_window_view(rows, _BACKGROUND, axis=1), axis=2)
    excess = np.where(lost[::step], 0, image[::step] - background)
    # Three quarters of a column must show it, where it is lit.
    lit = (background > lit_level(image) / 2) & ~lost[::step]
    long_enough = lit.sum(axis=0) >= min(len(excess), 24)
    shares = np.where(lit, excess / np.where(lit, background, 1), np.nan)
    low, middle, high = np.nan_to_num(finite_quantiles(shares, (0.25, 0.5, 0.75)))
    size = np.where(long_enough & (low * high > 0), np.minimum(np.abs(low), np.abs(high)), 0)
    bad = np.zeros(len(size), bool)
    for (run,) in ndimage.find_objects(ndimage.label(size > _FLAT_ERROR)[0]):
        rim = np.abs(middle[[run.start, run.stop - 1]]).min()
        beside = np.abs(np.r_[middle[max(run.start - 1, 0) : run.start], middle[run.stop : run.stop + 1]]).max(
            initial=0
        )
        # A real line's profile is round, so its outermost columns are weak and their neighbours not far behind.
        bad[run] = rim > 5 * beside and rim > np.abs(middle[run]).max() / 2 and _is_sheer(image[::step], run)
    return bad


def _is_sheer(image: Array, run: slice) -> bool:
    """Whether the steps into and out of some columns are most of all the change around them."""
    start = max(run.start - 2, 0)
    steps = np.abs(np.median(np.diff(image[:, start : run.stop + 2], axis=1), axis=0))
    edges = [place - start for place in (run.start - 1, run.stop - 1) if 0 <= place - start < len(steps)]
    outer = [place - start for place in (run.start - 2, run.stop) if 0 <= place - start < len(steps)]
    return bool(steps[edges].sum() > 4 * steps[outer].sum())


def _suspects(image: Array, lost: Array, search: Array | bool) -> list[tuple[int, int]]:
    """The places where the image is far rougher than usual, the roughest first."""
    padded = np.pad(image, 2, "reflect")
    rough = np.maximum(np.abs(np.diff(padded[2:-2], 4, axis=1)), np.abs(np.diff(padded[:, 2:-2], 4, axis=0))) / 6
    least = max(_CLEAR * _robust_rms(rough[::3, ::3], lost[::3, ::3]), _FLAT_ERROR * lit_level(image))
    rows, columns = np.nonzero((rough > least) & ~lost & search)
    return [(int(rows[n]), int(columns[n])) for n in np.argsort(-rough[rows, columns])]


def _robust_rms(values: Array, lost: Array) -> float:
    return 1.48 * float(np.median(np.abs(values[~lost]))) if not lost.all() else 0.0


def _around(place: int, length: int) -> slice:
    start = max(min(place - _WINDOW // 2, length - _WINDOW), 0)
    return slice(start, start + _WINDOW)


def _rings(image: Array, lost: Array, place: tuple[int, int]) -> float:
    """How strong a bright star's rings can be at a place whose surroundings do not hold the star itself."""
    wide = tuple(slice(max(each - 2 * _WINDOW, 0), each + 2 * _WINDOW + 1) for each in place)
    return _RINGS * float(np.ptp(np.where(lost[wide], image[place], image[wide])))


def _group(pixels: Array, lost: Array, place: tuple[int, int]) -> Array:
    """The pixels that stand out together with the one that does so most, at or beside a place."""
    background = np.sort(pixels.ravel()[_surroundings(pixels.shape)])[..., _BACKGROUND**2 // 2]
    excess = np.where(lost, 0, pixels - background)
    rows, columns = np.indices(pixels.shape)
    beside = (np.abs(rows - place[0]) <= 1) & (np.abs(columns - place[1]) <= 1) & ~lost
    peak = np.unravel_index(np.where(beside, np.abs(excess), -1).argmax(), pixels.shape)
    labels, _ = ndimage.label((excess * np.sign(excess[peak]) >= abs(excess[peak]) / 2) & ~lost, np.ones((3, 3)))
    return np.asarray(labels == labels[peak])


@lru_cache(maxsize=8)
def _surroundings(shape: tuple[int, ...]) -> Array:
    """For each pixel of a window, the places of its background. Sorting them beats a median filter four times."""
    places = np.pad(np.arange(np.prod(shape)).reshape(shape), _BACKGROUND // 2, "reflect")
    return np.lib.stride_tricks.sliding_window_view(places, (_BACKGROUND, _BACKGROUND)).reshape(*shape, -1)


def _surprise(pixels: Array, group: Array, lost: Array, cutoff: float, noise: float) -> tuple[float, float]:
    """Chi-squared for each pixel of a group, given the others, and for each of those."""
    others = np.flatnonzero(~group & ~lost)
    if not others.size:
        return 0.0, 0.0
    order = np.r_[others, np.flatnonzero(group)]
    values = pixels.ravel()[order].astype(float)
    values -= np.median(values)
    height = np.abs(values).max()
    covariance = (height / 2) ** 2 * _sharpest_scene(cutoff).take(order, axis=0).take(order, axis=1)
    covariance[np.diag_indices(len(order))] += noise**2 + (_FLAT_ERROR * height / 2) ** 2 + TINY
    factor = scipy.linalg.cholesky(covariance, lower=True, check_finite=False)
    squares = scipy.linalg.solve_triangular(factor, values, lower=True, check_finite=False) ** 2
    return float(squares[len(others) :].mean()), float(squares[: len(others)].mean())


@lru_cache(maxsize=8)
def _sharpest_scene(cutoff: float) -> Array:
    """The correlation between the pixels of a window, for a white scene through a perfect pupil."""
    frequency = (np.arange(200) + 0.5) / 200
    weights = clear_transfer(frequency) ** 2 * frequency
    places = np.indices((_WINDOW, _WINDOW)).reshape(2, -1)
    distances, which = np.unique(np.hypot(*(places[:, :, None] - places[:, None])), return_inverse=True)
    return np.asarray((j0(2 * np.pi * cutoff * np.outer(distances, frequency)) @ weights / weights.sum())[which])
