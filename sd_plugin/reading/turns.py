"""Files in which two cameras take turns, a frame to each HDU, as those of GREGOR's HiFI."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.headers import conventions, timing
from sd_plugin.support.files.paths import natural_key

#: Wavelengths within this share of each other are of one filter.
SAME_FILTER = 0.02

_FEWEST_TURNS = 3


def cameras_of(stacks: Sequence[Stack]) -> Mapping[str, list[Stack]]:
    """Each camera's frames by its name, the shortest wavelength first. It is empty unless two take turns in a file."""
    own = [stack for stack in stacks if stack.name == stacks[0].name]
    names = [camera_of(stack.header) for stack in sorted(own, key=lambda stack: stack.hdu)] if len(own) > 1 else []
    if len(set(names)) != 2 or not (len(list(groupby(names))) >= _FEWEST_TURNS or _are_masters(own)):
        return {}
    cameras: dict[str, list[Stack]] = {}
    for stack in sorted(stacks, key=lambda stack: (natural_key(stack.name), stack.hdu)):
        cameras.setdefault(camera_of(stack.header), []).append(stack)
    return {name: cameras[name] for name in sorted(cameras, key=natural_key)}


def camera_of(header: fits.Header) -> str:
    """The name of a frame's camera: its wavelength, or else the note on its filter."""
    if stated := conventions.wavelength(header):
        return f"{stated.value:.6g}"
    return str(header.get("FILTNOTE") or "").strip()


def _are_masters(stacks: Sequence[Stack]) -> bool:
    """A mean dark or flat has only one frame of each camera. Two tunings of one line are no two cameras."""
    if len(stacks) != 2:
        return False
    one, other = (conventions.wavelength(stack.header) for stack in stacks)
    return not (one and other and u.isclose(one.value, other.value, rtol=SAME_FILTER))


def in_order_of_offsets(stacks: list[Stack]) -> list[Stack]:
    """Each file's HDUs in the order of ``TIMEOFFS``. Where that has a unit, it also gives the times."""
    if len(stacks) == 1 or any(conventions.number(stack.header, "TIMEOFFS") is None for stack in stacks):
        return stacks
    return [stack for _, own in groupby(stacks, key=lambda stack: stack.name) for stack in _by_offset(list(own))]


def _by_offset(stacks: list[Stack]) -> list[Stack]:
    offsets = np.array([conventions.number(stack.header, "TIMEOFFS") for stack in stacks], float)
    unit = conventions.stated_unit(stacks[0].header, "TIMEOFFS", u.s)
    starts = {start.value if (start := timing.start_time(stack.header)) else None for stack in stacks}
    if unit and len(starts) == 1 and (first := starts.pop()) and all(stack.shape[0] == 1 for stack in stacks):
        times = first + (offsets - offsets.min()) * unit.to(u.s)
        stacks = [replace(stack, times=np.array([time])) for stack, time in zip(stacks, times, strict=True)]
    return [stacks[place] for place in np.argsort(offsets, kind="stable")]
