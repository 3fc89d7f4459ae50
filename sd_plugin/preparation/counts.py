"""Whether a dark counts as the frames do. Programs scale their masters to one, or shift 12 bits up to 16."""

import numpy as np

from sd_plugin.support.arrays import Array

_FULL_SCALES = (255, 65535)
_FEWEST_COUNTS = 16  # a frame whose brightest pixel has fewer is itself scaled to about one
_MOST_SHIFT = 8  # bits


def full_scale(master: Array, frame: Array) -> int:
    """The count that a master's one stands for, if it is scaled from 0 to 1 and the raw frame is not. Else one."""
    values = master[np.isfinite(master)]
    top = np.nanmax(frame, initial=0)
    scaled = values.size and values.max() <= 1 and np.median(values) > 0 and np.any(values % 1)
    if not scaled or top < _FEWEST_COUNTS or not count_step(frame):
        return 1
    return _FULL_SCALES[int(top > _FULL_SCALES[0])]


def count_step(frame: Array) -> int:
    """The power of two of which all of a frame's counts are multiples, or zero if they are not whole or all alike."""
    values = frame[np.isfinite(frame)]
    values = values[values < values.max(initial=0)]  # a saturated pixel may have all its bits set
    if not values.size or np.any(values % 1) or values.max() > 2**32:
        return 0
    bits = int(np.bitwise_or.reduce(values.astype(np.int64)))
    return min(bits & -bits, 2**_MOST_SHIFT) if np.ptp(values) else 0
