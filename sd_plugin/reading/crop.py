"""The part of each camera's frames that the option ``crop`` needs."""

import numpy as np

from sd_plugin.preparation.registration import Registration, register
from sd_plugin.reading.frames.stack import WHOLE, Window
from sd_plugin.reading.recording import Recording
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

_PAIRS = 4  # of frames that are compared whole
_MARGIN = 24  # pixels


def crop_window(crop: tuple[int, ...] | None, shape: tuple[int, ...]) -> Window:
    """The rows and columns of the focused frames."""
    if crop is None:
        return WHOLE
    x0, x1, y0, y1 = crop
    least = limits.SMALLEST_SIDE
    if not (x0 + least <= x1 <= shape[1] and y0 + least <= y1 <= shape[0]):
        size = size_in_words(shape)
        raise InputError(f"crop: {list(crop)} is not [x0, x1, y0, y1] of {least} pixels or more within {size}")
    return slice(y0, y1), slice(x0, x1)


def whole_registration(focus: Recording, other: Recording, *, instants: Array, scale: float) -> Registration | None:
    """How another camera lies against the focused one, if a few whole frames smoothed over `scale` pixels show it."""
    some = np.unique(np.linspace(0, len(other) - 1, _PAIRS).astype(int))
    first, second = (
        np.nan_to_num(each.read(forgiving=True)) for each in (focus.select(instants[some]), other.select(some))
    )
    found = register(list(first), list(second), scale)
    return found if found.is_believed else None


def partner_window(window: Window, found: Registration | None, other: Recording) -> Window:
    """What another camera saw of the focused one's window."""
    if found is None:
        return WHOLE
    within = window[0].stop <= other.shape[1] and window[1].stop <= other.shape[2]
    if np.array_equal(found.matrix, np.eye(3)) and within:
        return window
    corners = [(x, y, 1) for y in (window[0].start, window[0].stop) for x in (window[1].start, window[1].stop)]
    columns, rows, _ = found.matrix @ np.transpose(corners)
    down, across = (
        slice(
            int(np.clip(each.min() - _MARGIN, 0, side - limits.SMALLEST_SIDE)),
            int(np.clip(each.max() + _MARGIN, limits.SMALLEST_SIDE, side)),
        )
        for each, side in zip((rows, columns), other.shape[1:], strict=True)
    )
    return down, across
