"""A camera's dark, backscatter and gain tables, and what the frames say against them."""

from dataclasses import dataclass

import numpy as np

from sd_plugin.preparation.backscatter import Backscatter
from sd_plugin.support.arrays import Array, each_frame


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


def _roughness(image: Array) -> float:
    bends = np.abs(np.diff(image, 2))
    return float(np.nanmedian(bends) / (abs(np.nanmedian(image)) or 1)) if np.isfinite(bends).any() else 0.0
