"""Signs in the headers that frames do not belong together, or are not a burst at all."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from astropy.io import fits

from sd_plugin.data.header import unit_of
from sd_plugin.data.times import iso
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.timing import start_time
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.states import labels
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn

_IDENTITY = (
    "IMAGETYP",
    "CAMERA",
    "DETECTOR",
    "INSTRUME",
    "FILTER",
    "FILTER1",
    "FILTNOTE",
    "WAVEBAND",
    "STOKES",
    "SCANNUM",
)
_ADVICE = "but are taken as one camera's frames; name only the files that belong together"
_POINTING = 5.0  # arcsec
_TILE_STEP = 0.25  # of a frame's side
_LONG_PAUSE = 60.0  # seconds, in which granules change
_LONG_BURST = 600.0  # seconds, in which they are replaced


def warn_if_mixed(recording: Recording, *, with_states: bool = False) -> None:
    """Warn of each kind of difference once. Those of a line scan's states are allowed `with_states`."""
    stacks = recording.stacks
    _warn_of_form(stacks[0], with_states)
    for what, differ in _differences(with_states).items() if len(stacks) > 1 else ():
        if odd := next((stack for stack in stacks[1:] if differ(stacks[0], stack)), None):
            warn(f"{_name(stacks[0], odd)} and {_name(odd, stacks[0])} differ in {what}, {_ADVICE}")
    if not with_states and len(states := {label.name for stack in stacks for label in labels(stack) if label}) > 1:
        named = ", ".join(sorted(states)[:3])
        warn(
            f"{recording.name}: the frames are of {len(states)} states of a scan ({named}), but are merged; "
            "give a narrow band with --scan"
        )
    if recording.times is None and (first := recording.members[0][1]) and start_time(recording.header):
        warn(f"{recording.name}: has only its start time, so frame {first} is dated like frame 0; give --cadence")
    if recording.times is not None:
        _warn_of_times(recording, recording.times)


def _differences(with_states: bool) -> dict[str, Callable[[Stack, Stack], bool]]:
    def stated(read: Callable[[Any], Any], tolerance: float) -> Callable[[Stack, Stack], bool]:
        def differ(one: Stack, other: Stack) -> bool:
            with suppress(InputError):
                if (first := read(one.header)) and (second := read(other.header)):
                    return bool(abs(second.value / first.value - 1) > tolerance)
            return False

        return differ

    def card(key: str) -> Callable[[Stack, Stack], bool]:
        return lambda one, other: bool(one.header.get(key) != other.header.get(key))

    keys = [key for key in _IDENTITY if not (with_states and key in ("STOKES", "FILTER1"))]
    return {key: card(key) for key in keys} | {
        "wavelength (WAVELNTH)": stated(conventions.wavelength, 0.02 if with_states else 1e-6),
        "exposure": stated(conventions.exposure, 0.1),
        "pixel scale": lambda one, other: (
            card("CDELT1")(one, other) and stated(conventions.pixel_scale, 0.02)(one, other)
        ),
        "unit (BUNIT)": lambda one, other: card("BUNIT")(one, other) and unit_of(one.header) != unit_of(other.header),
        "pointing (CRVAL)": _point_apart,
        "pointing (CRPIX), as the tiles of a mosaic do": _are_tiles,
        "their place on the sensor": lambda one, other: (
            conventions.sensor_origin(one.header) != conventions.sensor_origin(other.header)
        ),
    }


def _point_apart(one: Stack, other: Stack) -> bool:
    for key in ("CRVAL1", "CRVAL2", "XCEN", "YCEN"):
        first, second = (conventions.number(stack.header, key) for stack in (one, other))
        if first is not None and second is not None and first != second:
            unit = conventions.axis_unit(one.header) if key.startswith("CRVAL") else None
            if 3600 * abs(((second - first) * (unit.to("deg") if unit else 1 / 3600) + 180) % 360 - 180) > _POINTING:
                return True
    return False


def _are_tiles(one: Stack, other: Stack) -> bool:
    for key, side in zip(("CRPIX2", "CRPIX1"), one.shape[1:], strict=True):
        first, second = (conventions.number(stack.header, key) for stack in (one, other))
        if first is not None and second is not None and abs(second - first) > _TILE_STEP * side:
            return True
    return False


def _name(stack: Stack, other: Stack) -> str:
    return f"{stack.name}[{stack.hdu}]" if stack.name == other.name else stack.name


def _warn_of_form(stack: Stack, with_states: bool) -> None:
    warn_of_mosaic(stack.name, stack.header)
    if stack.shape[0] > 1 and not with_states and (axis := other_axis(stack.header)):
        warn(f"{stack.name}: {axis}, but are taken as frames")


def warn_of_mosaic(name: str, header: fits.Header) -> None:
    """Warn if a header says that its pixels are of several colours."""
    for key in ("BAYERPAT", "COLORTYP", "CFA"):
        if str(header.get(key) or "MONO").upper() not in ("MONO", "NONE", "NO"):
            warn(f"{name}: {key} = {header[key]} says that the camera has a colour mosaic; take one colour out first")
            return


def warn_if_chequered(name: str, frame: Array) -> None:
    """Warn if neighbouring pixels differ by far more than those of one colour would, which lie two apart."""
    part = np.nan_to_num(frame[len(frame) // 4 :][:256]).astype(float)
    steps = ([np.abs(each[step:] - each[:-step]).mean() for step in (1, 2)] for each in (part, part.T))
    if all(near > 2 * far for near, far in steps):
        warn(f"{name}: is marked as grey, but looks like a colour camera's mosaic; save it with its Bayer pattern")


def other_axis(header: fits.Header) -> str:
    """What a header says of its planes if they do not follow each other in time, or else nothing."""
    axis = next((n for n in range(3, 10) if (conventions.number(header, f"NAXIS{n}") or 1) > 1), 3)
    kind = str(header.get(f"CTYPE{axis}") or "").upper()
    is_other = re.match("WAVE|AWAV|FREQ|VRAD|VOPT|VELO|ENER|STOKES|POL|RGB|COLO|HP|SOLAR", kind)
    return f"its planes lie along CTYPE{axis} = {kind}, an axis that is not time" if is_other else ""


def _warn_of_times(recording: Recording, times: Array) -> None:
    steps = np.diff(times)
    usual = np.median(steps) if len(steps) > 1 else 0
    if len(steps) and steps.max() > max(_LONG_PAUSE, 5 * usual):
        pause = f"a pause of {steps.max():.0f} s after {iso(times[steps.argmax()])}"
        warn(f"{recording.name}: the frames have {pause}, in which the Sun changes; restore the two parts apart")
    elif times[-1] - times[0] > _LONG_BURST:
        warn(
            f"{recording.name}: the frames span {(times[-1] - times[0]) / 60:.0f} minutes, in which the Sun changes; "
            "split them with frames_per_burst"
        )
    starts = {
        stack.path or stack: (time, stack)
        for (stack, _), time in zip(recording.members[::-1], times[::-1], strict=True)
    }
    # Single frames share a time for harmless reasons too: a coarse clock, or one date for the whole burst.
    fine = len({start for start, _ in starts.values()}) > 1 and any(start % 1 for start, _ in starts.values())
    telling = sorted(
        (each for each in reversed(starts.values()) if fine or each[1].shape[0] > 1), key=lambda each: each[0]
    )
    for (start, one), (later, other) in pairwise(telling):
        if start == later or (recording.one_start and min(one.shape[0], other.shape[0]) > 1):
            warn(f"{one.name} and {other.name} begin at the same time, {_ADVICE}")
            return
