"""An overview of each frame: the few numbers, and the thumbnail, by which frames are compared."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from sd_plugin.preparation.bad_pixels import saturation
from sd_plugin.support.arrays import Array, for_frames
from sd_plugin.support.jit import careful_kernel

_BIN = 1.5  # λ/D at the least
_THUMBNAIL = 96  # bins along a side, at the most


@dataclass(frozen=True, eq=False)
class Overview:
    """What one pass through a camera's frames shows. Each array has an entry for each frame.

    Attributes
    ----------
    cutoff : float
        The diffraction limit in cycles per pixel.
    side : int
        Of a thumbnail's bins, in pixels.
    thumbnails : numpy.ndarray
        The frames, binned. A bin is NaN if it has a pixel without a value, or one that gets no light.
    levels, spreads : numpy.ndarray
        The mean and the rms of the finite pixels.
    lost : numpy.ndarray
        The share of the pixels that are saturated or missing.
    saturated : numpy.ndarray
        Whether they are saturated, rather than missing.
    down, across : numpy.ndarray
        The mean squared step from each row, and from each column, to the next.
    """

    cutoff: float
    side: int
    thumbnails: Array
    levels: Array
    spreads: Array
    lost: Array
    saturated: Array
    down: Array
    across: Array

    @classmethod
    def of(cls, cube: Array, cutoff: float, unlit: Array | None = None) -> Self:
        """Go through the frames, of which the pixels that are `unlit` show nothing."""
        count, rows, columns = cube.shape
        side = min(max(round(_BIN / cutoff), -(-max(rows, columns) // _THUMBNAIL)), max(min(rows, columns) // 8, 1))
        thumbnails = np.zeros((count, rows // side, columns // side), np.float32)
        down = np.zeros((count, rows - 1), np.float32)
        across = np.zeros((count, columns - 1), np.float32)
        dark = 0.0 if unlit is None else float(unlit.mean())

        def look(n: int, frame: Array) -> tuple[float, ...]:
            if unlit is not None:
                frame = np.where(unlit, np.float32(np.nan), frame)
            found = _look(np.ascontiguousarray(frame, np.float32), side, thumbnails[n], down[n], across[n])
            return *found, float(found[0] <= dark + 1e-9 or np.isposinf(frame).any())

        missing, levels, spreads, peaks, saturated = np.transpose(for_frames(cube, look))
        thumbnails[~np.isfinite(thumbnails)] = np.nan
        lost = missing - dark + saturation(cube, peaks)[1]
        return cls(
            cutoff=cutoff,
            side=side,
            thumbnails=thumbnails,
            levels=levels,
            spreads=spreads,
            lost=lost,
            saturated=saturated > 0,
            down=down,
            across=across,
        )

    def __len__(self) -> int:
        return len(self.levels)

    def select(self, frames: Array) -> Self:
        """The overview of some of the frames."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        some: dict[str, Any] = {name: each[frames] for name, each in values.items() if isinstance(each, np.ndarray)}
        return replace(self, **some)

    @property
    def has_level(self) -> bool:
        """Whether the pixels count light. Frames with their mean taken out have no level to judge by."""
        return bool(np.percentile(self.levels, 75) > np.percentile(self.spreads, 75) / 100)


@careful_kernel
def _look(frame: Array, side: int, thumbnail: Array, down: Array, across: Array) -> tuple[float, float, float, float]:
    """Fill the three arrays, and return the missing share, the mean, the rms and the highest of the pixels."""
    rows, columns = frame.shape
    zero = np.float32(0)
    seen = 0
    total = squares = 0.0
    band = np.zeros(columns, np.float32)
    peaks = np.full(columns, -np.inf, np.float32)
    for y in range(rows):
        row = frame[y]
        below = frame[min(y + 1, rows - 1)]
        steps = zero
        for x in range(columns):
            finite = abs(row[x]) < np.inf
            value = row[x] if finite else zero
            seen += finite
            total += np.float64(value)
            squares += np.float64(value) ** 2
            band[x] += row[x]
            peaks[x] = value if finite and value > peaks[x] else peaks[x]
            step = (below[x] - row[x]) ** 2
            steps += step if step < np.inf else zero
        for x in range(columns - 1):
            step = (row[x + 1] - row[x]) ** 2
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
