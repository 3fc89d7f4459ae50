"""What the user gives in the place of the headers' times and frame numbers."""

from dataclasses import replace

import astropy.units as u
import numpy as np

from sd_plugin.data.times import given_time
from sd_plugin.options.input import Input
from sd_plugin.reading.headers import timing
from sd_plugin.reading.recording import Recording
from sd_plugin.support.errors import InputError


def retimed(opened: list[Recording], options: Input) -> list[Recording]:
    """Apply the options ``start`` and ``cadence``. The other cameras keep their timing against the first."""
    focus = opened[0]
    start = options.start
    cadence = options.cadence
    if start is None and cadence is None:
        return opened
    stated = timing.start_time(focus.header)
    usual = timing.cadence(focus.header)
    origin = focus.times[0] if focus.times is not None else stated.value if stated else None
    first = origin if start is None else given_time(start)
    if first is None:
        raise InputError("start: give the first frame's time like 2024-06-01T08:30:00")
    step = cadence.to_value(u.s) if cadence is not None else usual.value if usual else None
    if focus.times is None and step is None and len(focus) > 1:
        raise InputError(f"{focus.name}: has no times for its frames; give --cadence (cadence) with the start")
    result = []
    for recording in opened:
        own = timing.start_time(recording.header)
        if recording.times is not None and cadence is None:
            times = recording.times + (0 if origin is None else first - origin)
        else:
            lag = own.value - stated.value if own and stated else 0
            times = first + lag + (step or 0) * np.arange(len(recording))
        untimed = recording is not focus and recording.times is None and own is None
        result.append(recording if untimed else replace(recording, times=times, time_source="given", one_start=False))
    return result


def trimmed(recording: Recording, trim: tuple[int, ...] | None) -> Recording:
    """A recording without so many frames at the start, and at the end, of each cube. One-frame files stay."""
    if not trim:
        return recording
    first, last = (*trim, 0)[:2]
    kept = [stack.shape[0] == 1 or first <= number < stack.shape[0] - last for stack, number in recording.members]
    if not any(kept):
        raise InputError(f"{recording.name}: trim: {list(trim)} leaves none of its frames")
    return recording.select(np.flatnonzero(kept))
