"""Measurements of r0 from any source: their unit, their flags, and their values at the frames' times."""

import logging
import re

import numpy as np

from sd_plugin.data.times import iso
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn

_log = logging.getLogger(__name__)

ADVICE = "give --r0 (r0) as a value such as 12cm, a log, or 'unknown' to measure it in the frames"
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
DKIST_LARGEST = 0.3  # metres: above it, DKIST's ATMOS_R0 is not a measurement

_LONG_GAP = 10.0  # seconds
_LONGEST_GAP = 120.0  # seconds
_OVERHANG = 2.0  # seconds
_YES = re.compile(r"t|true|y|yes|on|ok|good|valid|lock(ed)?|closed|wahr|vrai|sant|verdadero|ja", re.IGNORECASE)
_NO = re.compile(r"f|false|n|no|off|falsch|faux|falskt|falso|nein", re.IGNORECASE)
FAULTY = re.compile(r"void|bad|invalid|unlock(ed)?|open|lost|x", re.IGNORECASE)


def interpolate_r0(name: str, sampled: Array, values: Array, times: Array) -> Array:
    """Interpolate r0^(−5/3), to which the tail's variance is proportional, within what the samples cover."""
    instants, which = np.unique(sampled, return_inverse=True)
    strengths = np.bincount(which, values ** (-5 / 3)) / np.bincount(which)
    usual = float(np.median(np.diff(instants))) if len(instants) > 1 else 0.0
    ranges = f"{name} runs from {iso(instants[0])} to {iso(instants[-1])}"
    ranges += f", and the burst from {iso(times.min())} to {iso(times.max())} (UTC)"
    overhang = max(instants[0] - times.min(), times.max() - instants[-1])
    if overhang > min(usual, _OVERHANG) + 1e-3:
        raise InputError(f"the valid r0 values do not cover the burst: {ranges}")
    if overhang > 1e-3:
        warn(f"{name}: r0 is held constant for {overhang:.2f} s beyond its first or last valid value")
    after = np.clip(np.searchsorted(instants, times), 0, len(instants) - 1)
    before = np.maximum(after - 1, 0)
    on_sample = np.minimum(np.abs(instants[after] - times), np.abs(instants[before] - times)) < 1e-3
    gaps = np.where(on_sample, 0, instants[after] - instants[before])
    gap = f"a gap of {gaps.max():.0f} s after {iso(instants[before[gaps.argmax()]])}"
    if gaps.max() > _LONGEST_GAP:
        raise InputError(f"the valid r0 values do not cover the burst, which falls in {gap}: {ranges}")
    if gaps.max() > _LONG_GAP:
        warn(f"{name}: r0 is interpolated across {gap}")
    if len(set(zip(sampled, values, strict=True))) > 1.5 * len(instants):
        warn(f"{name}: many rows share a time, as if it had been rounded; their r0 values are averaged")
    return np.asarray(np.interp(times, instants, strengths) ** (-3 / 5))


def infer_unit(name: str, values: Array) -> str:
    """Metres or centimetres, where only one of them is possible by day. Above 30, millimetres are as likely."""
    typical = float(np.median(values))
    if 0.6 < typical < 2 or typical > 30:
        raise InputError(f"{name}: r0 is about {typical:.3g} with no unit; give it with --r0-unit (r0_unit)")
    unit = "m" if typical < 1 else "cm"
    _log.info("%s: r0 states no unit; about %.3g can only be %s", name, typical, unit)
    return unit


def is_set(cell: object) -> bool | None:
    """Whether a flag or a fraction of time says yes. None if it says neither."""
    text = str(cell).strip()
    if (value := cell_number(text)) is not None:
        return value >= 0.5
    return True if _YES.fullmatch(text) else False if _NO.fullmatch(text) or FAULTY.fullmatch(text) else None


def cell_number(text: str) -> float | None:
    """A cell's number, with a decimal point or comma."""
    match = re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", text)
    return float(text.replace(",", ".")) if match else None
