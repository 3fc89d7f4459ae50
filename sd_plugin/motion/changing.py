"""Places where the Sun itself changes during a burst, as in a flare.

A fit takes every difference between frames for the seeing's work. So such a place must be hidden from it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sd_plugin.field.cutouts import cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.light import lit_level
from sd_plugin.motion.tracking import track
from sd_plugin.support.arrays import Array, each_frame

_SMOOTHING = 1.5  # λ/D rms, which takes out most of the seeing's flicker
_CALM = 20  # the percentile of a patch's pixels that shows what the seeing alone does
_CHANGING = 4.0  # times that
_MOST = 0.9  # of a patch
_LEAST = 0.1  # of a patch's variance in time: less cannot be what spoils a fit
_MADE = 0.6  # the variation of the summed light over the sum of the pixels' variations, which is 1 for a flare
_HALO = 3.0  # λ/D around a change, into which the seeing spreads it


class Change(NamedTuple):
    """True where a patch changes; and how far the scene has moved in each frame, as the rest of the patch shows."""

    pixels: Array
    shifts: Array


def find_change(exposures: Exposures, corner: tuple[int, int], size: int, shifts: Array) -> Change | None:
    """Where a patch varies from frame to frame far more than its calm parts do, if it has both.

    `shifts` is the field's motion, which is not used if the change has misled it.
    """
    guesses = [shifts, np.zeros_like(shifts)]
    step = max(int(_SMOOTHING / exposures.cutoff), 1)
    followed = [_smoothed(exposures, corner + np.rint(each).astype(int), size, step) for each in guesses]
    mean = followed[0].mean(axis=0)
    lit = mean >= min(lit_level(mean) / 2, np.percentile(mean, 90))  # the sky says nothing of the seeing
    variations = [each.std(axis=0) for each in followed]
    calm = [np.percentile(each[lit], _CALM) for each in variations]
    best = int(np.argmin(calm))
    changing = variations[best] > _CHANGING * calm[best]
    changing = ndimage.binary_dilation(changing, iterations=max(round(_HALO / exposures.cutoff / step), 1))
    if changing.mean() >= _MOST or np.sum(variations[best][changing] ** 2) <= _LEAST * np.sum(variations[best] ** 2):
        return None
    # The seeing only moves light about, as in a star's speckles. A flare makes it.
    if followed[best][:, changing].sum(axis=1).std() < _MADE * variations[best][changing].sum():
        return None
    changing = changing.repeat(step, axis=0).repeat(step, axis=1)[:size, :size]
    return Change(changing, track(exposures.cubes[0], corner, size, guesses[best], exposures.cutoff, hidden=changing))


def _smoothed(exposures: Exposures, corners: Array, size: int, step: int) -> Array:
    """A patch in every frame without its finest detail, at every `step`-th pixel."""
    blur = ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), _SMOOTHING / exposures.cutoff, axis=0)
    down = blur[np.minimum(np.arange(0, size, step) + step // 2, size - 1)]
    frames = zip(each_frame(exposures.cubes[0]), corners, strict=True)
    return np.array([down @ cut(frame, top, left, size) @ down.T for frame, (top, left) in frames])
