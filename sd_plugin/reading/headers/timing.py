"""When each frame was taken, and which number the camera gave it."""

import re
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.times import parse_time, time_origin, to_utc
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.headers.conventions import number, stated_unit
from sd_plugin.reading.headers.facts import Fact
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn

_TIME_KEYS = ("DATE-BEG", "DATE-OBS", "DATE_OBS", "DATE-AVG")
_STRETCH = 1.5  # a burst that took longer or shorter than planned by more than this has a stale end


def cadence(header: fits.Header) -> Fact | None:
    """The seconds from one frame to the next: as measured, or else as planned."""
    for key in ("CADAVG", "CADENCE"):
        if (value := number(header, key)) and value > 0:
            return Fact(float((value * (stated_unit(header, key, u.s) or u.s)).to_value(u.s)), key)
    if (rate := number(header, "CAM__006")) and rate > 0:  # DKIST's raw frames, of which several may be summed
        return Fact((number(header, "CAM__014") or 1) / rate, "CAM__006")
    return None


def start_time(header: fits.Header) -> Fact | None:
    """The first frame's time in seconds since 1970, UTC."""
    for key in _TIME_KEYS:
        if text := str(header.get(key) or ""):
            joined = text if ":" in text else f"{text}T{header.get('TIME-OBS', '')}"
            if (moment := parse_time(joined)) is not None and moment == parse_time(joined, day_first=True):
                return Fact(_in_utc(moment, header), key)
            if ":" in joined:
                warn(f"{key} = '{text}' is not understood as one time, and is ignored")
    return None


def frame_times(stack: Stack) -> Fact | None:
    """Each frame's time: from a table, from the third axis, or from the start and the cadence or the end."""
    count = stack.shape[0]
    header = stack.header
    if stack.times is not None:
        return Fact(stack.times, "the file's time of each frame")
    for key in (key for key in _TIME_KEYS if key in stack.columns):
        times = [parse_time(str(text)) for text in stack.values(key)]
        if None in times:
            raise InputError(
                f"{stack.name}: '{stack.values(key)[times.index(None)]}' in its table of {key} is not a time"
            )
        return Fact(_in_utc(np.array(times), header), f"the table of {key}")
    start = start_time(header)
    step = cadence(header)
    if count > 1 and not (start and step) and (axis := _time_axis(header, count, start)):
        return axis
    if not start or count == 1:
        return start and Fact(np.array([start.value]), start.source)
    end = parse_time(str(header.get("DATE-END", "")))
    span = _in_utc(end, header) - start.value if end is not None and start.source != "DATE-AVG" else 0
    # The end may be that of the last exposure or of its cadence, so it only counts where it is off by more than that.
    if step and span > 0 and step.source == "CADENCE" and abs(span / step.value - count + 0.5) > max(1, 0.02 * count):
        trusted = 1 / _STRETCH < span / step.value / count < _STRETCH
        both = f"CADENCE gives {step.value:.4g} s from frame to frame, but DATE-END gives {span / count:.4g} s"
        warn(f"{stack.name}: {both}; going by {'DATE-END' if trusted else 'CADENCE'}")
        step = None if trusted else step
    if step:
        early = (count - 1) / 2 if start.source == "DATE-AVG" else 0
        return Fact(start.value + step.value * (np.arange(count) - early), f"{start.source} and {step.source}")
    return Fact(start.value + span * np.arange(count) / count, f"{start.source} and DATE-END") if span > 0 else None


def written_times(stacks: list[Stack]) -> list[Fact | None]:
    """``DATE``, which is when an HDU was written, if a camera has evidently stamped each frame with it."""
    times = np.array([parse_time(str(stack.header.get("DATE", ""))) for stack in stacks], float)
    single = len(stacks) > 1 and all(stack.shape[0] == 1 for stack in stacks)
    if single and np.all(np.diff(times) > 0) and (np.any(times % 1) or len({stack.name for stack in stacks}) == 1):
        return [Fact(np.array([time]), "DATE") for time in times]
    return [None] * len(stacks)


def frame_numbers(stack: Stack, by_name: Mapping[str, int] | None = None) -> Array | None:
    """The camera's count of each frame: from ``FRAMENUM`` and ``FRAMEINC``, or from the SST's names of files."""
    name = stack.path.name if stack.path else ""
    count = stack.shape[0]
    stated = stack.values("FRAMENUM")
    in_name = re.findall(r"(?<![\d:])\d{7}(?![\d:])", name)
    own = (by_name or {}).get(name, int(in_name[0]) if len(in_name) == 1 and not stack.hdu > 1 else None)
    found = _listed(stated[0]) if isinstance(stated[0], str) else list(dict.fromkeys(stated))
    if (count == 1 and by_name and name in by_name) or not all(isinstance(each, int) for each in found or [None]):
        found = [] if own is None else [own]
    if len(found) == 1:
        return np.asarray(found[0] + int(number(stack.header, "FRAMEINC") or 1) * np.arange(count))
    return np.array(found) if len(found) == count else None


def _listed(text: str) -> list[int]:
    """The numbers in a text such as ``7,11,20-23``."""
    spans = [(int(low), int(high or low)) for low, high in re.findall(r"(\d{1,12})(?:-(\d{1,12}))?", text)]
    return [each for low, high in spans if high - low < limits.FRAMES for each in range(low, high + 1)]


def _time_axis(header: fits.Header, count: int, start: Fact | None) -> Fact | None:
    kind = str(header.get("CTYPE3", "")).strip().upper()
    step = number(header, "CD3_3") or number(header, "CDELT3")
    if kind not in ("TIME", "UTC", "TAI", "TT", "GPS") or not step:
        return None
    try:
        seconds = u.Unit(header.get("CUNIT3") or header.get("TIMEUNIT") or "s").to(u.s)
    except (ValueError, TypeError):
        return None
    pixels = np.arange(count) + 1 - (number(header, "CRPIX3") or 0)
    offsets = seconds * ((number(header, "CRVAL3") or 0) + step * (number(header, "PC3_3") or 1) * pixels)
    if origin := time_origin(header):
        return Fact(_in_utc(origin + offsets, header if kind == "TIME" else {"TIMESYS": kind}), "the third axis")
    return start and Fact(start.value + offsets - offsets[0], f"{start.source} and the third axis")


def _in_utc(seconds: Any, header: Any) -> Any:
    if (converted := to_utc(seconds, scale := str(header.get("TIMESYS") or ""))) is None:
        warn(f"TIMESYS = '{scale}' is not known, so the times are taken as UTC")
    return seconds if converted is None else converted
