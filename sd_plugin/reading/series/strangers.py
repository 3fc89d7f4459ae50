"""Images that do not belong in a series, as far as their headers show."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.data.header import unit_of
from sd_plugin.products.sequence import Member
from sd_plugin.products.series import SOLAR_ROTATION
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.mixture import warn_of_mosaic
from sd_plugin.support import limits
from sd_plugin.support.errors import InputError, some_of, warn
from sd_plugin.support.text import size_in_words

_SAME_WAVELENGTH = 0.002  # as a line's tunings are
_SAME_SCALE = 0.01
#: Keywords that should not change within a series, though its images can still be aligned.
_TELLING = (
    *("FILTER", "FILTER1", "WAVEBAND", "TELESCOP", "INSTRUME", "DETECTOR", "CAMERA"),
    *(cards.SDMETHOD, cards.SDTAIL, cards.SDQUICK, cards.SDTAPER),
)


def series_faults(members: Sequence[Member], companions: Mapping[str, Sequence[Member | None]]) -> list[str]:
    """Why these do not make one series. Each fault names the images that differ from most."""
    faults = _unlike(members)
    if min(members[0].shape[-2:]) < limits.SMALLEST_SIDE:
        faults.append(f"{members[0].name}: is too small for a series; a side needs {limits.SMALLEST_SIDE} pixels")
    twice = [f"{one.name} and {other.name}" for one, other in pairwise(members) if one.time and one.time == other.time]
    if twice:
        faults.append(f"{some_of(twice, 3)}: have the same time; leave one out, or give --cadence (cadence)")
    faults = faults or _pointing_faults(members)
    for name, own in companions.items():
        present = [each for each in own if each]
        faults += _unlike(present)
        if present[0].shape[-2:] != members[0].shape[-2:]:
            faults.append(f"{present[0].name}: is not of its wide band's {size_in_words(members[0].shape)}")
        if lacking := [member.name for member, each in zip(members, own, strict=True) if each is None]:
            warn(f"{some_of(lacking, 5)}: no '{name}' lies beside it, so those planes of that series are NaN")
    if not faults:
        _warn_of_changes(members)
        warn_of_mosaic(members[0].name, members[0].header)
    return faults


def stated_scale(header: fits.Header) -> u.Quantity | None:
    """The angle that a pixel spans, if a header gives one for both axes."""
    return _quantity(conventions.pixel_scale, header)


def _warn_of_changes(members: Sequence[Member]) -> None:
    for key in _TELLING:
        values = [str(each.header.get(key, "")).strip() or "absent" for each in members]
        [(usual, _)] = Counter(values).most_common(1)
        if odd := [(each.name, value) for each, value in zip(members, values, strict=True) if value != usual]:
            names = some_of([name for name, _ in odd], 5)
            warn(f"{names}: {key} is {odd[0][1]}, but {usual} in most, so the series may jump; make one of each kind")


def _unlike(members: Sequence[Member]) -> list[str]:
    readers: dict[str, tuple[Callable[[Member], Any], float]] = {
        "shape": (lambda each: " x ".join(map(str, each.shape[::-1])), 0),
        "wavelength": (lambda each: _quantity(conventions.wavelength, each.header), _SAME_WAVELENGTH),
        "pixel scale": (lambda each: stated_scale(each.header), _SAME_SCALE),
        "target": (lambda each: str(each.header.get("OBJECT", "")).strip().upper() or None, 0),
        "state": (lambda each: str(each.header.get("STATE", "")).strip() if len(each.shape) == 2 else None, 0),
        "unit": (lambda each: str(unit_of(each.header) or "") or None, 0),
        "tunings": (_tunings, 0),
    }
    faults = []
    for what, (read, tolerance) in readers.items():
        values = [(each.name, value) for each in members if (value := read(each)) not in (None, "")]
        if not values:
            continue
        if tolerance:
            usual = sorted(value for _, value in values)[len(values) // 2]
            odd = [(name, f"{value:.5g}") for name, value in values if abs(value / usual - 1) > tolerance]
            usual = f"{usual:.5g}"
        else:
            [(usual, _)] = Counter(value for _, value in values).most_common(1)
            odd = [(name, value) for name, value in values if value != usual]
        if odd:
            names = some_of([name for name, _ in odd], 5)
            faults.append(f"{names}: has another {what} ({odd[0][1]}) than most ({usual}); make a series of each")
    return faults


def _quantity(read: Callable[[fits.Header], Any], header: fits.Header) -> u.Quantity | None:
    try:
        fact = read(header)
    except InputError:  # pixels that are not square
        return None
    return fact.value if fact else None


def _tunings(member: Member) -> str | None:
    if cards.SDSTOKES in member.header:
        return ", ".join(f"{each:.3f}" for each in member.extension("TUNINGS")["WAVELENGTH"]) + " nm"
    table = member.extension("WCS-TAB") if len(member.shape) > 2 else None
    return None if table is None else ", ".join(f"{1e9 * each:.4f}" for each in np.ravel(table["WAVE"])) + " nm"


def _pointing_faults(members: Sequence[Member]) -> list[str]:
    """Where the telescope has moved by more than its field, beyond what following the Sun's rotation takes."""
    scale = stated_scale(members[0].header)
    if scale is None:
        return []
    field = max(members[0].shape[-2:]) * scale.to_value(u.arcsec)
    faults = []
    for one, other in pairwise(members):
        distance = np.linalg.norm(_pointing(one.header) - _pointing(other.header))
        if distance > field + SOLAR_ROTATION * ((other.time or 0) - (one.time or 0)):
            faults.append(f"{other.name}: points {distance:.0f} arcsec away from {one.name}; make a series of each")
    return faults


def _pointing(header: fits.Header) -> Any:
    """In arcsec; or NaN if it is not given on the Sun."""
    unit = conventions.axis_unit(header)
    if unit is None or not str(header.get("CTYPE1", "")).upper().startswith(("HPLN", "SOLAR")):
        return np.full(2, np.nan)
    angles = np.array([conventions.number(header, f"CRVAL{axis}") for axis in (1, 2)], float) * unit.to(u.deg)
    return 3600 * ((angles + 180) % 360 - 180)
