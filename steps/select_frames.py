"""The step ``select_frames``."""

import logging
import math
from dataclasses import replace
from typing import TypeVar

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Scan, Step, warn
from sd_plugin.data import cards
from sd_plugin.field.motion import field_motion
from sd_plugin.preparation.bad_pixels import SPOILT
from sd_plugin.preparation.glance import Glance
from sd_plugin.preparation.outliers import drift, rejections
from sd_plugin.preparation.selection import STEADY, sharpness, transparency
from sd_plugin.reading.survey import as_burst
from sd_plugin.support.arrays import Array, each_frame, map_frames
from sd_plugin.support.errors import some_of

_log = logging.getLogger(__name__)
_C = TypeVar("_C", bound=Channel)
_STEADY_FOR_STATES = 0.0005  # a state has too few frames for the sky's changes to average out
_SHUT = 0.005  # of a scan's usual level, which no line's core is as dark as
_QUICK = 8  # frames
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
        bool, False, "A quick look: use only eight frames from all through the burst, and two of each state."
    )

    def process(self, data: NDData) -> NDData:
        """Return the burst of the frames that are left."""
        burst = start = as_burst(data)
        for index in range(1 + len(burst.defocused)):
            glance = Glance.at(burst.channels[index].data, burst.optics.cutoff)
            reasons = rejections(glance, self.clouded)
            if not index:
                _warn_of_motion(burst, glance.of(np.setdiff1d(np.arange(len(burst.data)), list(reasons))))
            burst = _without(burst, {number: reason + " partner" * bool(index) for number, reason in reasons.items()})
        if self.keep < 1:
            ranked = np.argsort(-sharpness(burst.data, burst.optics.cutoff))
            needed = [each.instants for each in (*burst.linked, *burst.scans)]
            kept = np.concatenate([ranked[: math.ceil(self.keep * len(ranked) - 1e-9)], *needed])
            burst = burst.select(np.unique(kept), "less sharp")
        linked = tuple(self._usable(burst, each) for each in burst.linked)
        scans = tuple(self._usable(burst, each) for each in burst.scans)
        for before, after in zip(start.scans, scans, strict=True):
            if len(lost := np.setdiff1d(before.frame_states, after.frame_states)):
                named = some_of([after.states[number].name for number in lost])
                warn(f"{after.name}: no frame is left of {named}; those planes are NaN")
        if (linked, scans) != (burst.linked, burst.scans):
            burst = burst.replace(linked=linked, scans=scans)
        burst = _levelled(_few(burst) if self.quick else burst)
        return data if burst is start else burst

    def _usable(self, burst: Burst, channel: _C) -> _C:
        """A linked object or a scan without its bad frames. Each state is judged alone: a line's core is no cloud."""
        if not len(channel.data):
            raise InputError(f"{channel.name}: none of its frames is left, because their focused frames were dropped")
        glance, reasons = Glance.at(channel.data, burst.optics.cutoff), dict[int, str]()
        groups = {"": np.arange(len(channel.data))}
        if isinstance(channel, Scan):
            groups = {f" of {channel.states[n].name}": channel.frames_of(n) for n in np.unique(channel.frame_states)}
        for name, own in groups.items():
            found = rejections(glance.of(own), self.clouded)
            if name:  # all of a state's frames can be bad alike
                dark = np.abs(glance.levels[own]) < _SHUT * np.percentile(glance.levels, 75)
                found |= dict.fromkeys(np.flatnonzero(dark | (glance.spreads[own] == 0)), "blank")
                found |= dict.fromkeys(
                    np.flatnonzero(glance.lost[own] > np.median(glance.lost) + SPOILT), "saturated or missing"
                )
            reasons |= {own[number]: f"frame {number}{name} ({why})" for number, why in found.items()}
        if not reasons:
            return channel
        warn(f"{channel.name}: dropped {some_of(list(reasons.values()), 40)}")
        if len(reasons) == len(channel.data):
            raise InputError(f"{channel.name}: none of its frames can be used")
        return channel.select(np.setdiff1d(np.arange(len(channel.data)), list(reasons)))


def _few(burst: Burst) -> Burst:
    """Frames at even intervals, which unlike the sharpest have the r0 that was measured."""
    groups = [each.instants for each in burst.linked]
    groups += [scan.instants[scan.frames_of(n)] for scan in burst.scans for n in np.unique(scan.frame_states)]
    kept = [own[[len(own) // 3, -1]] for own in groups if len(own)]  # a state's first frame is the least settled
    spare = max(_QUICK - len({*np.concatenate([[], *kept])}), 0)
    kept.append(((np.arange(spare) + 0.5) * len(burst.data) / max(spare, 1)).astype(int))
    burst = burst.select(np.unique(np.concatenate(kept)), "quick look")
    cards.SDQUICK.put(burst.meta, True)
    return burst


def _without(burst: Burst, reasons: dict[int, str]) -> Burst:
    numbers = np.arange(len(burst.data))
    for reason in dict.fromkeys(reasons.values()):
        hit = np.array([reasons.get(number) == reason for number in numbers.tolist()])
        warn(f"dropped ({reason}): {some_of([burst.names[place] for place in np.flatnonzero(hit)], 40)}")
        burst, numbers = burst.select(np.flatnonzero(~hit), reason), numbers[~hit]
    return burst


def _warn_of_motion(burst: Burst, glance: Glance) -> None:
    (frames, rows, columns), sample = burst.data.shape, np.nan_to_num(burst.data[len(burst.data) // 2, :256, :256])
    down, across = (np.median(np.abs(np.diff(sample, 2, axis))) for axis in (0, 1))
    if (path := drift(glance)) > min(_FOLLOWED, 0.6 * min(rows, columns)):
        warn(
            f"the scene drifts by {path:.0f} pixels, which is more motion than is followed; restore the burst in parts"
        )
    # Neighbouring pixels are more alike than one pixel is from frame to frame.
    if frames > 1 and across > (1.3 if frames == rows != columns else 2.5) * down > 0:
        warn(
            "the rows are far rougher than the columns; if the frames lie along the last axis, "
            "move that axis to the front"
        )


def _levelled(burst: Burst) -> Burst:
    """The burst with each instant scaled by the focused frame's level, so that other objects keep their own."""
    levels, least = (
        transparency(burst.data, np.zeros((len(burst.data), 2))),
        _STEADY_FOR_STATES if burst.scans else STEADY,
    )
    if np.abs(levels - 1).max() > least and all(np.isfinite(frame).all() for frame in each_frame(burst.data)):
        levels = transparency(burst.data, field_motion(burst.data, burst.optics.cutoff))
    if np.abs(levels - 1).max() <= least:
        return burst
    _log.info("the transparency varies by %.2f %% rms, and is evened out", 100 * levels.std())

    def scaled(channel: Channel) -> Array:
        return map_frames(channel.data, lambda number, frame: frame / np.float32(levels[channel.instants[number]]))

    evened = burst.with_channels([replace(channel, data=scaled(channel)) for channel in burst.channels])
    return evened.replace(transparency=levels if burst.transparency is None else levels * burst.transparency)
