"""A glance at each frame: the few numbers, and the thumbnail, by which frames are compared."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sd_plugin.preparation.bad_pixels import saturation
from sd_plugin.support.arrays import Array, for_frames
from sd_plugin.support.jit import careful_kernel

_THUMBNAIL = 160  # bins along a side, at the most


@dataclass(frozen=True, eq=False)
class Glance:
    """What one pass through a camera's frames shows. Each array has an entry for each frame.

    Attributes
    ----------
    side : int
        Of a thumbnail's bins, in pixels.
    thumbnails : numpy.ndarray
        The frames, binned.
    levels, spreads : numpy.ndarray
        The mean and the rms of the finite pixels.
    lost : numpy.ndarray
        The share of the pixels that are saturated or missing.
    saturated : numpy.ndarray
        Whether they are saturated, rather than missing.
    down, across : numpy.ndarray
        The mean absolute step from each row, and from each column, to the next.
    """

    side: int
    thumbnails: Array
    levels: Array
    spreads: Array
    lost: Array
    saturated: Array
    down: Array
    across: Array

    @classmethod
    def at(cls, cube: Array, cutoff: float) -> Self:
        """Go through the frames; `cutoff` is D/λ in cycles per pixel."""
        count, rows, columns = cube.shape
        side = min(max(round(1.5 / cutoff), -(-max(rows, columns) // _THUMBNAIL)), max(min(rows, columns) // 8, 1))
        thumbnails = np.zeros((count, rows // side, columns // side), np.float32)
        down, across = np.zeros((count, rows - 1), np.float32), np.zeros((count, columns - 1), np.float32)

        def look(n: int, frame: Array) -> tuple[float, ...]:
            found = _look(np.ascontiguousarray(frame, np.float32), side, thumbnails[n], down[n], across[n])
            return *found, float(found[0] == 0 or np.isposinf(frame).any())

        missing, levels, spreads, peaks, saturated = np.transpose(for_frames(cube, look))
        return cls(side, thumbnails, levels, spreads, saturation(cube, peaks, missing)[1], saturated > 0, down, across)

    def of(self, frames: Array) -> Self:
        """The glance at some of the frames."""
        return type(self)(self.side, *(each[frames] for each in list(vars(self).values())[1:]))


@careful_kernel
def _look(frame: Array, side: int, thumbnail: Array, down: Array, across: Array) -> tuple[float, float, float, float]:
    """Fill the three arrays, and return the missing share, the mean, the rms and the highest of the pixels."""
    rows, columns = frame.shape
    zero, seen, total, squares = np.float32(0), 0, 0.0, 0.0
    band, peaks = np.zeros(columns, np.float32), np.full(columns, -np.inf, np.float32)
    for y in range(rows):
        row, below, steps = frame[y], frame[min(y + 1, rows - 1)], zero
        for x in range(columns):
            finite, step = abs(row[x]) < np.inf, abs(below[x] - row[x])
            value = row[x] if finite else zero
            seen, total, squares = seen + finite, total + np.float64(value), squares + np.float64(value) ** 2
            band[x] += value
            peaks[x] = value if finite and value > peaks[x] else peaks[x]
            steps += step if step < np.inf else zero
        for x in range(columns - 1):
            step = abs(row[x + 1] - row[x])
            across[x] += step if step < np.inf else zero
        if y < rows - 1:
            down[y] = steps / columns
        if (y + 1) % side == 0:
            for x in range(thumbnail.shape[1]):
                for k in range(side):
                    thumbnail[y // side, x] += band[x * side + k] / side**2
            band[:] = 0
    for x in range(columns - 1):
        across[x] /= rows
    mean = total / max(seen, 1)
    return 1 - seen / frame.size, mean, np.sqrt(max(squares / max(seen, 1) - mean**2, 0.0)), float(peaks.max())
