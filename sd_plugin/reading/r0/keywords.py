"""r0 in the frames' own headers, as a card or as a table."""

import astropy.units as u
import numpy as np

from sd_plugin.data.presets import instrument_of
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.timing import frame_times
from sd_plugin.reading.r0.samples import ADVICE, DKIST_LARGEST, METRES, infer_unit, interpolate_r0, is_set
from sd_plugin.reading.recording import Recording
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn

#: Keywords of r0, each with its lock flag. The last pair is DKIST's, before its headers are translated.
_KEYS = (("ATMOS_R0", "AO_LOCK"), ("VBIFRIED", "AO_LOCK"), ("AO___001", "AO___002"))
_MOST_SHIFTS_OUT = 100


class NoR0Error(InputError):
    """The headers hold no r0 at all, so that the frames have to show it."""


def r0_from_headers(recording: Recording, unit: str | None) -> tuple[Array, str]:
    """Each frame's r0 in metres as the headers quote it, and the keyword that held it."""
    for key, lock in _KEYS:
        holders = [stack for stack in recording.stacks if key in stack.columns or key in stack.header]
        if not holders:
            continue
        each = {stack: _stack_values(stack, key, lock) for stack in holders}
        values = np.array([each[stack][number] if stack in each else 0 for stack, number in recording.members])
        if not np.any(values > 0):
            continue
        values = values * _metres(holders[0], key, values[values > 0], unit)
        if instrument_of(recording.header) == "DKIST":
            values[values >= DKIST_LARGEST] = 0
        if not (valid := values > 0).any():
            continue
        if not valid.all():
            warn(f"{key} is missing or void for {np.sum(~valid)} of {len(valid)} frames, and is interpolated there")
            place = np.arange(len(valid)) if recording.times is None else recording.times
            values = np.interp(place, place[valid], values[valid] ** (-5 / 3)) ** (-3 / 5)
        return values, f"the table of {key}" if key in holders[0].columns else key
    raise NoR0Error(f"{recording.name}: no r0 is given, and the headers hold none that is valid; {ADVICE}")


def _stack_values(stack: Stack, key: str, lock: str) -> Array:
    """Each frame's value in the header's own unit, or zero where it is void."""
    count = stack.shape[0]
    column = stack.columns.get(key)
    if column is None:
        values = np.full(count, conventions.number(stack.header, key) or 0)
    elif column.times is not None and (own := frame_times(stack)):
        if not np.any(valid := (column.values > 0) & _locked(stack, lock, column.times)):
            return np.zeros(count)
        return interpolate_r0(f"{key} in {stack.name}", column.times[valid], column.values[valid], own.value)
    elif len(column.values) == count:
        values = np.nan_to_num(column.values.astype(float))
    else:
        raise InputError(f"{stack.name}: its table of {key} cannot be matched to its {count} frames; {ADVICE}")
    return np.where(_locked(stack, lock, None) & _in_bounds(stack), np.maximum(values, 0), 0)


def _in_bounds(stack: Stack) -> Array:
    """DKIST's r0 is void while many of its wavefront sensor's shifts are out of bounds."""
    counts = [each if isinstance(each, int | float) else 0 for each in stack.values("OOBSHIFT")]
    return np.asarray(np.array(counts) <= _MOST_SHIFTS_OUT)


def _locked(stack: Stack, key: str, times: Array | None) -> Array:
    """Whether the adaptive optics was not known to be unlocked: at these times, or else in each frame."""
    column = stack.columns.get(key)
    own = frame_times(stack) if key in stack.columns else None
    if column is None or not len(column.values) or (column.times is not None and not own):
        return np.array(is_set(stack.header.get(key, True)) is not False)
    flags = np.array([is_set(flag) is not False for flag in column.values])
    if not own or (times is None and column.times is None):
        return flags
    sampled = own.value if column.times is None else column.times
    order = np.argsort(sampled)
    return np.asarray(np.interp(own.value if times is None else times, sampled[order], flags[order]) >= 0.5)


def _metres(stack: Stack, key: str, values: Array, unit: str | None) -> float:
    column = stack.columns.get(key)
    if (named := unit or (column.unit.strip().lower() if column else "")) in METRES:
        return METRES[named]
    if key in stack.header and (stated := conventions.stated_unit(stack.header, key, u.m)):
        return float(stated.to(u.m))
    return METRES["cm" if key == "VBIFRIED" else infer_unit(f"{key} in {stack.name}", values)]
