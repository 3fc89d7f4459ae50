"""The step ``select_frames``."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Scan, Step, warn
from sd_plugin.kit import as_burst, cards, map_frames, remark, some_of
from sd_plugin.preparation.bad_pixels import beyond_repair
from sd_plugin.preparation.comparison import Comparison
from sd_plugin.preparation.outliers import MISSING, rejections
from sd_plugin.preparation.overview import Overview
from sd_plugin.preparation.sharpness import sharpness
from sd_plugin.preparation.transparency import STEADY, transparency
from sd_plugin.steps._shared.mending import mend_parameter
from sd_plugin.support.arrays import Array

_STEADY_FOR_STATES = 0.0005  # a state has too few frames for the sky's changes to average out
_SHUT = 0.005  # of a scan's usual level, which no line's core is as dark as
_QUICK = 12  # frames: with eight, the contrast of a wide field came out 5 % too high
_SPARE = 4  # more are read, in case some are damaged
_FOLLOWED = 100  # pixels of image motion from one extreme to the other


class SelectFramesStep(Step):
    """Drop damaged, repeated and clouded frames with their partners, and even out the sky's transparency."""

    needs = ("frames",)
    solarnet = "FRAME-SELECTION"

    keep = Parameter(
        float,
        1.0,
        "The fraction of the usable frames to keep, sharpest first. Those that a linked object or a scan needs are "
        "kept too.",
        minimum=0.001,
        maximum=1,
    )
    clouded = Parameter(
        float, 0.6, "A frame below this fraction of the burst's usual level is dropped.", minimum=0, maximum=1
    )
    quick = Parameter(
        bool, False, "A quick look: use only twelve frames from all through the burst, and two of each state."
    )
    mend = mend_parameter()

    def needed_frames(self, burst: Burst) -> Array | None:
        """For a quick look, a few more than it will use."""
        if not self.quick or self.keep < 1:
            return None
        every = {camera: np.arange(len(camera.data)) for camera in burst.cameras.unfitted}
        return _spread_out(np.arange(len(burst.data)), every, _QUICK + _SPARE, of_each_state=3)

    def process(self, data: NDData) -> NDData:
        """Return the burst of the frames that are left."""
        start = as_burst(data)
        judged = [self._judged(channel, start.optics.cutoff) for channel in start.cameras.fitted]
        reasons, comparison = judged[0]
        levels = np.ones(len(start.data))
        if len(comparison.overview):
            _warn_of_motion(start, comparison)
            levels[np.setdiff1d(np.arange(len(levels)), list(reasons))] = transparency(comparison)
        for partner_reasons, _ in judged[1:]:
            reasons = {number: f"{why} partner" for number, why in partner_reasons.items()} | reasons
        reasons = self._to_drop(reasons, lambda number, why: f"{start.names[number]} ({why})")
        for why in dict.fromkeys(reasons.values()):
            warn(f"dropped ({why}): {some_of([start.names[n] for n in sorted(reasons) if reasons[n] == why], 40)}")

        # Each frame's fate is settled before any is copied.
        usable = {camera: self._usable(start, camera, reasons) for camera in start.cameras.unfitted}
        if self.keep < 1:
            reasons |= dict.fromkeys(self._less_sharp(start, reasons, usable), "less sharp")
        if self.quick:
            left = np.setdiff1d(np.arange(len(start.data)), list(reasons))
            unused = np.setdiff1d(left, _spread_out(left, usable, _QUICK, of_each_state=2))
            reasons |= dict.fromkeys(unused.tolist(), "quick look")
        burst = _without(start, reasons, usable)
        if self.quick:
            cards.SDQUICK.put(burst.meta, True)
        burst = self._levelled(burst, np.delete(levels, list(reasons)))
        return data if burst is start else burst

    def _judged(self, channel: Channel, cutoff: float) -> tuple[dict[int, str], Comparison]:
        return rejections(Overview.of(channel.data, cutoff, channel.unlit), self.clouded)

    def _to_drop(self, reasons: dict[int, str], describe: Callable[[int, str], str]) -> dict[int, str]:
        """Those of the damaged frames that ``mend`` allows to be dropped. The others are warned of."""
        kept = [number for number, why in reasons.items() if self.mend == "marked" and MISSING not in why]
        if kept:
            warn(f"kept as asked, though they seem damaged: {some_of([describe(n, reasons[n]) for n in kept], 40)}")
        return {number: why for number, why in reasons.items() if number not in kept}

    def _usable(self, burst: Burst, channel: Channel, dropped: Collection[int]) -> Array:
        """The numbers of a linked object's or a scan's good frames. Each state is judged alone: a core is no cloud."""
        partnered = ~np.isin(channel.instants, list(dropped))
        if not partnered.any():
            raise InputError(f"{channel.name}: none of its frames is left, because their focused frames were dropped")
        cutoff = burst.optics.cutoff_at(channel.wavelength)
        overview = Overview.of(channel.data, cutoff, channel.unlit)
        reasons: dict[int, str] = {}
        names: dict[int, str] = {}
        for state, frames in channel.groups().items():
            own = frames[partnered[frames]]
            names |= {n: f"frame {place} of {state}" if state else f"frame {place}" for place, n in enumerate(frames)}
            if len(own):
                reasons |= {own[n]: why for n, why in rejections(overview.select(own), self.clouded)[0].items()}
        if isinstance(channel, Scan):  # all of a state's frames can be bad alike
            shut = (np.abs(overview.levels) < _SHUT * np.percentile(overview.levels, 75)) | (overview.spreads == 0)
            reasons |= dict.fromkeys(np.flatnonzero(partnered & shut), "blank")
            for number in np.flatnonzero(partnered & beyond_repair(overview.lost)).tolist():
                reasons[number] = "saturated" if overview.saturated[number] else MISSING
        reasons = self._to_drop(reasons, lambda number, why: f"{channel.name} {names[number]} ({why})")
        if reasons:
            warn(f"{channel.name}: dropped {some_of([f'{names[n]} ({why})' for n, why in reasons.items()], 40)}")
        usable = np.setdiff1d(np.flatnonzero(partnered), list(reasons))
        if not len(usable):
            raise InputError(f"{channel.name}: none of its frames can be used")
        if lost := [state for state, frames in channel.groups().items() if not np.isin(frames, usable).any()]:
            warn(f"{channel.name}: no frame is left of {some_of(lost)}; those planes are NaN")
        return usable

    def _less_sharp(self, burst: Burst, dropped: Collection[int], usable: Mapping[Channel, Array]) -> list[int]:
        ranked = [int(n) for n in np.argsort(-sharpness(burst.data, burst.optics.cutoff)) if n not in dropped]
        needed = {n for channel, own in usable.items() for n in channel.instants[own]}
        return [n for n in ranked[math.ceil(self.keep * len(ranked) - 1e-9) :] if n not in needed]

    def _levelled(self, burst: Burst, levels: Array) -> Burst:
        """The burst with each instant scaled by the focused frame's level, so that other objects keep their own."""
        levels = levels / levels.mean()
        if np.abs(levels - 1).max() <= (_STEADY_FOR_STATES if burst.scans else STEADY):
            return burst
        found = f"the transparency varies by {100 * levels.std():.2f} % rms"
        if self.mend == "marked":
            warn(f"{found}, and is left so as asked")
            return burst

        def scaled(channel: Channel) -> Array:
            return map_frames(channel.data, lambda number, frame: frame / np.float32(levels[channel.instants[number]]))

        evened = burst.replace(cameras=[replace(channel, data=scaled(channel)) for channel in burst.cameras])
        remark(f"{found}, and is evened out")
        return evened.replace(transparency=levels if burst.transparency is None else levels * burst.transparency)


def _spread_out(left: Array, usable: Mapping[Channel, Array], count: int, *, of_each_state: int) -> Array:
    """A few of the frames that are `left`, at even intervals. Unlike the sharpest, they have the measured r0."""
    kept: set[int] = set()
    for channel, good in usable.items():
        for frames in channel.groups().values():
            if len(own := np.intersect1d(frames, good)):
                places = np.linspace(len(own) // 3, len(own) - 1, of_each_state)  # a state's first is the least settled
                kept.update(channel.instants[own[places.astype(int)]])
    spare = max(count - len(kept), 0)
    kept.update(left[((np.arange(spare) + 0.5) * len(left) / max(spare, 1)).astype(int)])
    return np.array(sorted(kept))


def _without(burst: Burst, reasons: dict[int, str], usable: Mapping[Channel, Array]) -> Burst:
    """The burst without these instants, and with only the `usable` frames of its linked objects and scans."""
    kept = np.setdiff1d(np.arange(len(burst.data)), list(reasons))
    left = {camera: own[np.isin(camera.instants[own], kept)] for camera, own in usable.items()}
    thinned = {camera: camera.select(own) for camera, own in left.items() if len(own) < len(camera.data)}
    if thinned:
        burst = burst.replace(cameras=[thinned.get(camera, camera) for camera in burst.cameras])
    if not reasons:
        return burst
    dropped = tuple((burst.names[number], why) for number, why in reasons.items())
    return burst.select(kept, ", ".join(dict.fromkeys(reasons.values()))).replace(dropped=burst.dropped + dropped)


def _warn_of_motion(burst: Burst, comparison: Comparison) -> None:
    frames, rows, columns = burst.data.shape
    if (path := comparison.drift()) > min(_FOLLOWED, 0.6 * min(rows, columns)):
        warn(
            f"the scene drifts by {path:.0f} pixels, which is more motion than is followed; restore the burst in parts"
        )
    # Neighbouring pixels are more alike than one pixel is from frame to frame.
    sample = np.nan_to_num(burst.data[frames // 2, :256, :256])
    down, across = (np.median(np.abs(np.diff(sample, 2, axis))) for axis in (0, 1))
    if frames > 1 and across > (1.3 if frames == rows != columns else 2.5) * down > 0:
        warn(
            "the rows are far rougher than the columns; if the frames lie along the last axis, "
            "move that axis to the front"
        )
