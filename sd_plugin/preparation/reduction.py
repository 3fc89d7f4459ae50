"""A camera's dark, backscatter and gain tables, and what the frames say against them."""

from dataclasses import dataclass

import numpy as np

from sd_plugin.preparation.backscatter import Backscatter
from sd_plugin.support.arrays import Array, each_frame

_FULL_SCALES = (255, 65535)
_FEWEST_COUNTS = 16  # a frame whose brightest pixel has fewer is itself scaled to about one
_MOST_SHIFT = 8  # bits


@dataclass(frozen=True, eq=False)
class Reduction:
    """(raw − dark), less the backscatter, times a gain table: for each frame, the one of `gains` that `which` names."""

    dark: Array | None = None
    backscatter: Backscatter | None = None
    gains: Array | None = None
    which: Array | None = None

    @property
    def is_idle(self) -> bool:
        """Whether it leaves frames as they are."""
        return self.dark is None and self.backscatter is None and self.gains is None

    def before_gain(self, raw: Array) -> Array:
        """A frame without its dark and its backscatter."""
        frame = raw if self.dark is None else raw - self.dark
        return frame if self.backscatter is None else self.backscatter(frame)

    def __call__(self, number: int, raw: Array) -> Array:
        """The frame with this number, reduced."""
        frame = self.before_gain(raw)
        return frame if self.gains is None or self.which is None else frame * self.gains[self.which[number]]

    def mean_gain(self) -> Array:
        """The mean of the gain tables, or one."""
        return np.asarray(1 if self.gains is None else sum(each_frame(self.gains)) / len(self.gains), np.float32)

    def doubts(self, bare: Array, mean: Array) -> list[str]:
        """What the mean frame says of the dark and the flat. It is `bare` before the gain."""
        doubts = []
        step = 1 + len(mean) // 256
        if self.dark is not None:
            low, high = np.nanpercentile(bare[::step] if np.isfinite(bare[::step]).any() else bare, (2, 95))
            if low < -0.05 * high:
                doubts.append("much of the frames is negative once the dark is subtracted; is it the right dark?")
        if self.gains is not None and _roughness(mean[::step]) > 1.25 * _roughness(bare[::step]):
            doubts.append("the flat makes the frames rougher; is it the right one, and is flat_kind right?")
        return doubts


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


def _roughness(image: Array) -> float:
    bends = np.abs(np.diff(image, 2))
    return float(np.nanmedian(bends) / (abs(np.nanmedian(image)) or 1)) if np.isfinite(bends).any() else 0.0
