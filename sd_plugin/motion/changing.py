"""Places where the Sun itself changes during a burst, as in a flare.

Every difference between frames is taken for the seeing's work. So such a place must be hidden from all that measures
the seeing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.light import light_of
from sd_plugin.motion.tracking import field_motion
from sd_plugin.support.arrays import Array, each_frame
from sd_plugin.support.guards import TINY

_MOST_FRAMES = 24  # that are looked at
_SMOOTHING = 1.5  # λ/D rms, which takes out most of the seeing's flicker
_STRUCTURE = 5.0  # λ/D rms: the scale up to which the seeing moves light about
_CALM = 30  # the percentile of the pixels that shows what the seeing alone does
_CHANGING = 4.0  # times that
_LEAST = 0.3  # of the structure around it: a place that varies less spoils no measurement
_LASTING = 2.5  # the variance over half that of the steps from frame to frame, which is 1 without memory
_MADE = 0.6  # the variation of the summed light over the sum of the pixels' variations, which is 1 for a flare
_HALO = 3.0  # λ/D around a change, into which the seeing spreads it


class Scene(NamedTuple):
    """What a burst shows, and how that moves as a whole.

    Attributes
    ----------
    shifts : numpy.ndarray
        Each frame's, in pixels along rows and columns.
    lit, changing : numpy.ndarray
        True for the pixels that show the disc, and for those where the Sun changes.
    """

    shifts: Array
    lit: Array
    changing: Array


def scene_of(exposures: Exposures) -> Scene:
    """Follow the field, and again without the places that change if there are any."""
    cube, cutoff = exposures.cubes[0], exposures.cutoff
    lit = light_of(exposures)
    shifts = field_motion(cube, cutoff)
    if len(cube) < 4 or not lit.any():
        return Scene(shifts, lit, np.zeros(lit.shape, bool))
    # A change may have misled the search, and frames that are not moved at all then agree better.
    _, changing = min(
        (_find_change(cube, each, lit, cutoff) for each in (shifts, 0 * shifts)), key=lambda each: each[0]
    )
    return Scene(field_motion(cube, cutoff, hidden=changing) if changing.any() else shifts, lit, changing)


def _find_change(cube: Array, shifts: Array, lit: Array, cutoff: float) -> tuple[float, Array]:
    """How much the calm parts vary, for the structure that they have; and where the frames vary far more."""
    step = max(int(_SMOOTHING / cutoff), 1)
    width = 1 / (cutoff * step)  # λ/D in samples
    numbers = np.arange(0, len(cube), math.ceil(len(cube) / _MOST_FRAMES))
    frames = zip(each_frame(cube, numbers), np.rint(shifts[numbers]).astype(int), strict=True)
    frames = ndimage.gaussian_filter([_binned(*each, step) for each in frames], _SMOOTHING * width, axes=(1, 2))
    mean, variation = frames.mean(axis=0), frames.std(axis=0)
    detail = mean - ndimage.gaussian_filter(mean, _STRUCTURE * width)
    structure = np.sqrt(ndimage.gaussian_filter(detail**2, _STRUCTURE / 2 * width))
    # The seeing has little memory, while a flare takes its time.
    lasting = variation**2 > _LASTING * np.mean(np.diff(frames, axis=0) ** 2, axis=0) / 2
    on_disc = _binned(lit, np.zeros(2, int), step) > 0
    relative = variation / (structure + np.median(structure[on_disc]) + TINY)
    calm = float(np.percentile(relative[on_disc], _CALM))
    # At the rim, frames that have moved show other parts of the Sun.
    rim = math.ceil(np.abs(shifts).max() / step + _SMOOTHING * width)
    inside = np.zeros(mean.shape, bool)
    inside[rim:-rim, rim:-rim] = True
    changing = inside & lasting & (relative > max(_CHANGING * calm, _LEAST))
    regions, count = ndimage.label(ndimage.binary_dilation(changing, iterations=round(_HALO * width) or 1))
    # The seeing only moves light about, as in a star's speckles. A flare makes it.
    light = np.array([np.bincount(regions.ravel(), frame.ravel(), count + 1) for frame in frames])
    made = light.std(axis=0) > _MADE * np.bincount(regions.ravel(), variation.ravel(), count + 1)
    changing = (made[regions] & (regions > 0)).repeat(step, axis=0).repeat(step, axis=1)
    return calm, changing[: lit.shape[0], : lit.shape[1]]


def _binned(frame: Array, shift: Array, step: int) -> Array:
    """The mean in squares of `step` pixels, once the frame is moved back by a shift."""
    rows, columns = (
        np.clip(np.arange(-(-side // step) * step) + by, 0, side - 1).reshape(-1, step)
        for side, by in zip(frame.shape, shift, strict=True)
    )
    return np.asarray(frame[rows.T].mean(axis=0, dtype=np.float32).T[columns.T].mean(axis=0).T)
