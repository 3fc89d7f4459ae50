"""Frames that cannot be used. A burst shows one scene many times, so the others tell what each should look like."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sd_plugin.optics.imaging import clear_transfer
from sd_plugin.preparation.bad_pixels import FEWEST_FRAMES, beyond_repair
from sd_plugin.preparation.comparison import Comparison, smoothed
from sd_plugin.preparation.overview import Overview
from sd_plugin.support.arrays import Array, finite_quantiles
from sd_plugin.support.guards import TINY

#: Why a frame is of no use whatever else is asked for.
MISSING = "missing pixels"

_BLANK = 0.05  # of the usual level, or of the usual rms
_ALIKE = 0.6  # of the usual likeness, which unrelated scenes do not reach by chance
_SHADOW = 0.08  # of the level: the faintest shadow that costs a frame
_SPECKLED = 4.0  # by which the squared steps of a star's speckles can be sheerer than those of an edge
_PASSING = 7  # frames, within which a shadow has passed any one place


def rejections(overview: Overview, clouded: float) -> tuple[dict[int, str], Comparison]:
    """The frames that cannot be used, each with the reason, and the comparison of the others.

    Below `clouded` of the usual level, a frame is clouded.
    """
    reasons: dict[int, str] = {}
    left = np.arange(len(overview))
    comparison = Comparison(overview)
    for judge in (_lost, partial(_unexposed, clouded=clouded), _repeated, _torn, _foreign, _shadowed):
        if len(left) and (found := judge(comparison)):
            reasons |= {int(left[number]): reason for number, reason in found.items()}
            left = np.delete(left, list(found))
            comparison = Comparison(overview.select(left))
    return dict(sorted(reasons.items())), comparison


def _named(found: Array, reason: str) -> dict[int, str]:
    return dict.fromkeys(np.flatnonzero(found).tolist(), reason)


def _lost(comparison: Comparison) -> dict[int, str]:
    spoilt = beyond_repair(comparison.overview.lost)
    return _named(spoilt, MISSING) | _named(spoilt & comparison.overview.saturated, "saturated")


def _unexposed(comparison: Comparison, clouded: float) -> dict[int, str]:
    """A cloud or a shutter dims all that is lit. A flare changes only the brightest, and a limb's motion a part."""
    overview = comparison.overview
    bins = overview.thumbnails.reshape(len(overview), -1)
    bins = bins.compress(np.isfinite(bins).all(axis=0), axis=1)
    if not bins.size:
        bins = overview.levels[:, None]
    quantiles = finite_quantiles(bins, (0.1, 0.25, 0.5, 0.75, 0.9, 0.99), axis=1).T

    def over_usual(values: Array) -> Array:
        return np.asarray(values / np.maximum(np.percentile(values, 75, axis=0, method="lower"), TINY))

    flat = np.maximum(over_usual(overview.spreads), over_usual(quantiles[:, 3] - quantiles[:, 1])) < _BLANK
    reasons = _named(flat & overview.spreads.any(), "blank")
    if not overview.has_level:
        return reasons
    lit = np.median(quantiles, axis=0) >= np.median(overview.levels) / 2
    light = over_usual(np.c_[overview.levels, quantiles[:, lit]]).max(axis=1)
    return _named(light < clouded, "clouded") | _named(light < _BLANK, "blank") | reasons


def _repeated(comparison: Comparison) -> dict[int, str]:
    overview = comparison.overview
    marks = np.c_[overview.levels, overview.spreads, overview.down, overview.across]
    firsts = list({marks[number].tobytes(): number for number in reversed(range(len(marks)))}.values())
    return _named(~np.isin(np.arange(len(overview)), firsts) & (overview.spreads > 0), "repeated")


def _torn(comparison: Comparison) -> dict[int, str]:
    """A seam is a step along a row or a column, sheerer than the telescope can draw, that the other frames lack."""
    overview = comparison.overview
    torn = np.zeros(len(overview), bool)
    for steps in (overview.down, overview.across) if len(overview) >= FEWEST_FRAMES else ():
        usual = np.median(steps[:, steps.any(axis=0) | ~steps.any()], axis=1, keepdims=True) + TINY
        wide = np.pad(np.maximum(steps / usual - 1, 0), ((0, 0), (3, 4)), "reflect")
        near = sliding_window_view(wide, 8, axis=1).transpose(2, 0, 1)
        # A torn frame has one such step, and a spoilt row two.
        one = near[3] - near[[0, 1, 2, 4, 5, 6]].max(axis=0) * _sheerest(0, overview.cutoff)
        two = near[3:5].min(axis=0) - near[[0, 1, 2, 5, 6, 7]].max(axis=0) * _sheerest(0.5, overview.cutoff)
        excess = np.minimum(np.maximum(one, two), (steps - _SPECKLED * np.median(steps, axis=0)) / usual)
        always = np.median(near, axis=1)
        excess[:, always[3] > 0.2 + 2 * always[[0, 1, 5, 6]].max(axis=0)] = 0  # the camera's own edge, in varying light
        # Beside a stop, and at the frame's own edge, a step's other flank is hidden.
        excess[:, ndimage.maximum_filter(~steps.any(axis=0), 7)] = 0
        excess[:, [0, -1]] = 0
        torn |= excess.max(axis=1) > max(2, 8 * np.median(excess.max(axis=1)))
    return _named(torn, "torn or cut short")


def _sheerest(distance: float, cutoff: float) -> float:
    """The most that a real edge's squared step, at this distance in pixels from its middle, exceeds the next by."""
    frequency = (np.arange(100) + 0.5) / 100
    near, far = np.cos(2 * np.pi * cutoff * np.outer([distance, distance + 1], frequency)) @ clear_transfer(frequency)
    return float(_SPECKLED / np.clip(far / near, 0.1, 1) ** 2)


def _foreign(comparison: Comparison) -> dict[int, str]:
    """Another scene has other detail, where poor seeing only has less. And it comes at once, unlike a flare."""
    overview = comparison.overview
    speckled = np.median(overview.spreads - overview.levels) > 0  # a star's detail is the seeing's own
    if len(overview) < FEWEST_FRAMES or speckled or comparison.usual_likeness < 0.75:
        return {}
    least = _ALIKE * comparison.usual_likeness
    alike = comparison.likeness >= least
    if alike.all():
        return {}
    runs = np.cumsum(np.r_[0, comparison.steps()[1] < least])
    detailed = comparison.contrasts > 0.8 * comparison.contrasts[alike].min()
    apart = comparison.likeness < _ALIKE * comparison.likeness[alike].min()  # the seeing leaves no such gap
    return _named(~np.isin(runs, runs[alike]) & detailed & apart, "another scene")


def _shadowed(comparison: Comparison) -> dict[int, str]:
    """A shadow never brightens, and it comes and goes. The Sun changes smoothly, and a flare only adds light."""
    if len(comparison.overview) < FEWEST_FRAMES or not comparison.overview.has_level:
        return {}
    scene = comparison.scene
    lit = scene > 0.5
    if not lit.any():
        return {}
    gains = np.fmax(finite_quantiles(comparison.steadied[:, lit] / scene[lit], 0.5, axis=1), 1e-6)
    # It must be dark as it was seen too, for a fit can trade a great flare against a dark place elsewhere.
    seen = comparison.aligned / np.minimum(gains, np.median(gains))[:, None, None]
    changes = np.maximum(comparison.steadied / gains[:, None, None], seen) - scene
    changes = smoothed(np.nan_to_num(changes), 2)
    if changes.min() > -_SHADOW:
        return {}
    # Beyond the burst's ends the Sun goes on changing as it did, at the most twice as fast.
    first, last = (near - 2 * np.maximum(far - near, 0) for near, far in (changes[[1, 3]], changes[[-2, -4]]))
    padded = np.concatenate([[first] * _PASSING, changes, [last] * _PASSING])
    unshaded = ndimage.grey_closing(padded, (_PASSING, 1, 1))[_PASSING:-_PASSING]
    # Poor seeing can take away a place's excess over its surroundings, and good seeing can deepen its deficit.
    detail = np.abs(ndimage.gaussian_filter(scene, 2) - ndimage.gaussian_filter(scene, 6))
    allowed = _SHADOW * np.maximum(scene, 1) + ndimage.maximum_filter(detail, 5)
    allowed += 4 * ndimage.maximum_filter(np.median(np.abs(changes), axis=0), 3)
    return _named(np.any(np.minimum(unshaded, 0) - changes > allowed, axis=(1, 2)), "shadowed")
