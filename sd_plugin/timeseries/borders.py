"""The parts of an image's rim that show nothing. They stand still while the Sun drifts, and would hold a match back."""

import numpy as np
from scipy.ndimage import binary_dilation

from sd_plugin.field.light import lit_level, touching_border
from sd_plugin.motion.resampling import inner_box
from sd_plugin.support.arrays import Array
from sd_plugin.timeseries.settings import MATCH


def padding(image: Array) -> Array:
    """True where the rim is NaN, or is filled with one value, as around another program's mosaic."""
    blank = ~np.isfinite(image)
    for value in {image[0, 0], image[-1, -1]}:
        if np.count_nonzero(image[[0, -1]] == value) + np.count_nonzero(image[:, [0, -1]] == value) >= min(image.shape):
            blank |= image == value
    return touching_border(blank) if blank.any() else blank


def behind_stop(image: Array, reach: int) -> Array:
    """True in a dark surround on all four sides, and `reach` pixels further in. A planet's sky is too wide to count."""
    sides = image[0], image[-1], image[:, 0], image[:, -1]
    darkest = MATCH.darkest * lit_level(image)
    if not all(np.any(side < darkest) for side in sides):
        return np.zeros(image.shape, bool)
    dark = touching_border(image < darkest)
    corners = np.count_nonzero(dark[np.ix_([0, -1], [0, -1])])
    if corners < 4 or dark.mean() > MATCH.most_behind_stop:
        return np.zeros(image.shape, bool)
    return np.asarray(binary_dilation(dark, iterations=reach))


def filled_box(image: Array) -> tuple[int, int, int, int]:
    """The first and past-the-last row, and column, of a large rectangle without `padding`. A blank image has all."""
    top, bottom, left, right = inner_box(~padding(image))
    rows, columns = image.shape
    return (top, bottom, left, right) if top < bottom and left < right else (0, rows, 0, columns)
