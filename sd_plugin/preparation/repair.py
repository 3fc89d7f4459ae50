"""Raw frames reduced with their dark and gains, and with every pixel that shows no image filled in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sd_plugin.preparation.backscatter import Backscatter
from sd_plugin.preparation.bad_pixels import find_defects
from sd_plugin.preparation.filling import Filler
from sd_plugin.preparation.spots import find_fixed_spots, find_hits
from sd_plugin.support.arrays import Array, each_frame, map_frames
from sd_plugin.support.errors import some_of


@dataclass(frozen=True, eq=False)
class Reduction:
    """(raw − dark), less the backscatter, times a gain table: for each frame, the one of `gains` that `which` names."""

    dark: Array | None = None
    backscatter: Backscatter | None = None
    gains: Array | None = None
    which: Array | None = None

    def before_gain(self, raw: Array) -> Array:
        """A frame without its dark and its backscatter."""
        frame = raw if self.dark is None else raw - self.dark
        return frame if self.backscatter is None else self.backscatter(frame)

    def __call__(self, number: int, raw: Array) -> Array:
        """The frame with this number, reduced."""
        frame = self.before_gain(raw)
        return frame if self.gains is None or self.which is None else frame * self.gains[self.which[number]]


class Repaired(NamedTuple):
    """The frames; where any was filled in; the level of areas without an image; and what the user should know."""

    frames: Array
    mask: Array
    blank: Array | None
    doubts: list[str]


def repaired(cube: Array, reduction: Reduction, unlit: Array) -> Repaired | None:
    """The cube itself if there is nothing to do, and None if no pixel is of use. `unlit` ones are known to be blank."""
    defects = find_defects(cube)
    mean = bare = reduction.before_gain(defects.mean)
    if reduction.gains is not None:
        mean = bare * (sum(each_frame(reduction.gains)) / len(reduction.gains))
    blank, fixed = defects.blank | unlit, defects.fixed | unlit | ~np.isfinite(mean)
    if fixed.all():
        return None
    doubts = _doubts(reduction, np.where(fixed, np.nan, bare), np.where(fixed, np.nan, mean))
    fixed |= find_fixed_spots(np.where(fixed, np.nan, mean), defects.flicker)
    mask, struck, idle = fixed.copy(), list[int](), all(each is None for each in vars(reduction).values())
    if idle and not (fixed.any() or defects.lost or defects.struck.any()):
        return Repaired(cube, mask, None, doubts)
    usual = Filler(fixed) if fixed.any() else None

    def repair(number: int, raw: Array) -> Array:
        frame = reduction(number, raw)
        if defects.lost or defects.spoilt[number]:
            frame = np.where(raw >= defects.ceiling, np.inf, frame)
            if defects.spoilt[number] or (bad := fixed | ~np.isfinite(frame)).all():
                return frame
            if not np.array_equal(bad, fixed):
                mask[bad], frame = True, Filler(bad)(frame)
        frame = usual(frame) if usual else frame
        if defects.struck[number].any():
            other = number + 1 if number + 1 < len(cube) else number - 1
            if (hits := find_hits(frame, defects.struck[number], reduction(other, cube[other]))).any():
                struck.append(number)
                mask[hits], frame = True, Filler(hits)(frame)
        return frame

    frames = map_frames(cube, repair)
    if struck:
        doubts.append(f"particle hits are filled in and masked in the frames {some_of([*map(str, sorted(struck))])}")
    if idle and not mask.any() and not defects.lost:
        frames = cube
    return Repaired(frames, mask, np.where(blank, mean, np.nan) if blank.any() else None, doubts)


def _doubts(reduction: Reduction, bare: Array, mean: Array) -> list[str]:
    """What the mean frame says of the dark and the flat. It is `bare` before the gain."""
    doubts, step = [], 1 + len(mean) // 256
    if reduction.dark is not None:
        low, high = np.nanpercentile(bare[::step] if np.isfinite(bare[::step]).any() else bare, (2, 95))
        if low < -0.05 * high:
            doubts.append("much of the frames is negative once the dark is subtracted; is it the right dark?")
    if reduction.gains is not None and _roughness(mean[::step]) > 1.25 * _roughness(bare[::step]):
        doubts.append("the flat makes the frames rougher; is it the right one, and is flat_kind right?")
    return doubts


def _roughness(image: Array) -> float:
    bends = np.abs(np.diff(image, 2))
    return float(np.nanmedian(bends) / (abs(np.nanmedian(image)) or 1)) if np.isfinite(bends).any() else 0.0
