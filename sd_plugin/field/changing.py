"""Places where the Sun itself changes during a burst, as in a flare.

A fit takes every difference between frames for the seeing's work. So such a place must be hidden from it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sd_plugin.field.cutouts import cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.light import lit_level
from sd_plugin.field.motion import track
from sd_plugin.support.arrays import Array, each_frame

_SMOOTHING = 1.5  # λ/D rms, which takes out most of the seeing's flicker
_CALM = 20  # the percentile of a patch's pixels that shows what the seeing alone does
_CHANGING = 4.0  # times that
_MOST = 0.9  # of a patch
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
    followed = [_smoothed(exposures, corner + np.rint(each).astype(int), size) for each in guesses]
    mean = followed[0].mean(axis=0)
    lit = mean >= min(lit_level(mean) / 2, np.percentile(mean, 90))  # the sky says nothing of the seeing
    variations = [each.std(axis=0) for each in followed]
    calm = [np.percentile(each[lit], _CALM) for each in variations]
    best = int(np.argmin(calm))
    changing = variations[best] > _CHANGING * calm[best]
    changing = ndimage.binary_dilation(changing, iterations=round(_HALO / exposures.cutoff))
    if not 0 < changing.mean() < _MOST:
        return None
    # The seeing only moves light about, as in a star's speckles. A flare makes it.
    if followed[best][:, changing].sum(axis=1).std() < _MADE * variations[best][changing].sum():
        return None
    return Change(changing, track(exposures.cubes[0], corner, size, guesses[best], exposures.cutoff, hidden=changing))


def _smoothed(exposures: Exposures, corners: Array, size: int) -> Array:
    """A patch in every frame, without its finest detail."""
    frames = each_frame(exposures.cubes[0])
    pieces = [cut(frame, top, left, size) for frame, (top, left) in zip(frames, corners, strict=True)]
    return np.asarray(ndimage.gaussian_filter(pieces, _SMOOTHING / exposures.cutoff, axes=(1, 2)))
