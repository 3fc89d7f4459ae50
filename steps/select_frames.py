"""The step ``select_frames``."""

import logging
import math
from dataclasses import replace

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Step, warn
from sd_plugin.arrays import Array, each_frame, map_frames, take_frames
from sd_plugin.mfbd.patch.motion import field_motion
from sd_plugin.preparation.selection import STEADY, rejections, sharpness, transparency
from sd_plugin.reading.survey import as_burst

_log = logging.getLogger(__name__)


class SelectFramesStep(Step):
    """Drop blank, saturated and clouded frames with their partners, and even out the sky's transparency."""

    needs = ("frames",)
    solarnet = "FRAME-SELECTION"

    keep = Parameter(
        float,
        1.0,
        "The fraction of the usable frames to keep, sharpest first. Those that a linked object needs are kept too.",
        minimum=0.001,
        maximum=1,
    )
    clouded = Parameter(
        float, 0.6, "A frame below this fraction of the burst's usual level is dropped.", minimum=0, maximum=1
    )

    def process(self, data: NDData) -> NDData:
        """Return the burst of the frames that are left."""
        burst = start = as_burst(data)
        for index in range(1 + len(burst.defocused)):
            while reasons := rejections(burst.channels[index].data, self.clouded):
                reason = next(iter(reasons.values()))
                burst = _without(
                    burst, [n for n, each in reasons.items() if each == reason], reason + " partner" * bool(index)
                )
        if self.keep < 1:
            ranked = np.argsort(-sharpness(burst.data, burst.optics.cutoff))
            kept = [ranked[: math.ceil(self.keep * len(ranked) - 1e-9)], *(each.instants for each in burst.linked)]
            burst = burst.select(np.unique(np.concatenate(kept)), "less sharp")
        linked = tuple(self._usable(channel) for channel in burst.linked)
        burst = _levelled(burst if linked == burst.linked else burst.replace(linked=linked))
        return data if burst is start else burst

    def _usable(self, channel: Channel) -> Channel:
        """A linked object without its own bad frames. The wide band can do without them."""
        if not len(channel.data):
            raise InputError(f"{channel.name}: none of its frames is left, because their focused frames were dropped")
        if not (reasons := rejections(channel.data, self.clouded)):
            return channel
        warn(f"{channel.name}: dropped " + ", ".join(f"frame {number} ({why})" for number, why in reasons.items()))
        own = np.setdiff1d(np.arange(len(channel.data)), list(reasons))
        return replace(channel, data=take_frames(channel.data, own), instants=channel.instants[own])


def _without(burst: Burst, numbers: list[int], reason: str) -> Burst:
    warn(f"dropped ({reason}): {', '.join(burst.names[number] for number in numbers)}")
    return burst.select(np.setdiff1d(np.arange(len(burst.data)), numbers), reason)


def _levelled(burst: Burst) -> Burst:
    """The burst with each instant scaled by the focused frame's level, so that linked objects keep their own."""
    levels = transparency(burst.data, np.zeros((len(burst.data), 2)))
    if np.abs(levels - 1).max() > STEADY and all(np.isfinite(frame).all() for frame in each_frame(burst.data)):
        levels = transparency(burst.data, field_motion(burst.data, burst.optics.cutoff))
    if np.abs(levels - 1).max() <= STEADY:
        return burst
    _log.info("the transparency varies by %.1f %% rms, and is evened out", 100 * levels.std())

    def scaled(channel: Channel) -> Array:
        return map_frames(channel.data, lambda number, frame: frame / np.float32(levels[channel.instants[number]]))

    return burst.with_channels([replace(channel, data=scaled(channel)) for channel in burst.channels])
