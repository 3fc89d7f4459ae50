"""What the instruments' header conventions say about wavelength, scale, time and adaptive optics."""

import re
from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.times import parse_time
from sd_plugin.errors import InputError, warn
from sd_plugin.options.validation import quantity
from sd_plugin.reading.facts import Fact
from sd_plugin.reading.frames.stack import Stack

_SPELLINGS = {"a": "Angstrom", "aa": "Angstrom", "angstroms": "Angstrom", "angstrom": "Angstrom", "sec": "s"}
_SPELLINGS |= {"arcsecs": "arcsec", "arc-sec": "arcsec", "degrees": "deg", "microns": "micron", "msec": "ms"}
_TIME_KEYS = ("DATE-BEG", "DATE-OBS", "DATE_OBS", "DATE-AVG")


def number(header: fits.Header, key: str) -> float | None:
    """A card's number, also if it is written as text."""
    value = header.get(key)
    if isinstance(value, str):
        match = re.match(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value)
        return float(match[0]) if match else None
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def stated_unit(header: fits.Header, key: str, like: u.UnitBase) -> u.UnitBase | None:
    """The unit that follows a card's number, or stands in its comment, if it is of the right kind."""
    value, comment = header[key], header.comments[key]
    words = re.findall(r"[\d.]\s*([A-Za-z]+)\s*$", value) if isinstance(value, str) else []
    words += re.findall(r"[\[(]\s*([^\])]+?)\s*[\])]", comment) + re.findall(
        r"(?:\bin |^)([A-Za-z]{1,11})\b[.,]?\s*$", comment
    )
    return next((unit for word in words if (unit := _unit(word, like))), None)


def wavelength(header: fits.Header) -> Fact | None:
    """From ``WAVELNTH`` with ``WAVEUNIT``, or ``LINEWAV`` in nm."""
    if value := number(header, "WAVELNTH"):
        if (power := number(header, "WAVEUNIT")) is not None and -12 <= power <= 0:
            return Fact((value * 10**power * u.m).to(u.nm), "WAVELNTH and WAVEUNIT")
        if unit := _unit(header.get("WAVEUNIT"), u.m):
            return Fact((value * unit).to(u.nm), "WAVELNTH and WAVEUNIT")
        if unit := stated_unit(header, "WAVELNTH", u.m):
            return Fact((value * unit).to(u.nm), "WAVELNTH")
    if line := number(header, "LINEWAV"):
        return Fact((line * (stated_unit(header, "LINEWAV", u.m) or u.nm)).to(u.nm), "LINEWAV")
    # Only one unit puts a number between the atmosphere's cut-off and the near infrared.
    for unit in (u.nm, u.AA, u.um, u.m):
        if value and 300 * u.nm <= value * unit <= 2500 * u.nm:
            return Fact((value * unit).to(u.nm), f"WAVELNTH, which states no unit and can only be in {unit}")
    return None


def pixel_scale(header: fits.Header) -> Fact | None:
    """From a ``CD`` matrix or ``CDELTn``."""
    if any(number(header, key) for key in ("CD1_1", "CD1_2")):
        sides, source = _column_lengths(header, "CD", 0), "the CD matrix"
    elif step := number(header, "CDELT1"):
        steps = np.abs([step, number(header, "CDELT2") or step])
        sides, source = steps, "CDELT1"
        if np.all(steps == 1):  # as astropy writes a CD matrix, or no scale at all
            sides, source = _column_lengths(header, "PC", 1), "the PC matrix"
            if np.allclose(sides, 1):
                return None
    else:
        return None
    unit = _unit(header.get("CUNIT1"), u.arcsec)
    if unit is None and "CDELT1" in header:
        unit = stated_unit(header, "CDELT1", u.arcsec)
    if unit is None:
        if header.get("CUNIT1"):
            return None
        unit = u.deg if sides[0] < 5e-4 else u.arcsec
        source += f", which states no unit and can only be in {unit}"
    sides = sides * [unit.to(u.arcsec), (_unit(header.get("CUNIT2"), u.arcsec) or unit).to(u.arcsec)]
    if abs(sides[1] / sides[0] - 1) > 0.02:
        raise InputError(f"the pixels are not square ({sides[0]:.4g} x {sides[1]:.4g} arcsec by {source})")
    return Fact(sides.mean() * u.arcsec, source)


def ao_modes(header: fits.Header) -> Fact | None:
    """From ``AO_NMODE``."""
    count = number(header, "AO_NMODE")
    return Fact(int(count), "AO_NMODE") if count is not None and count >= 0 else None


def exposure(header: fits.Header) -> Fact | None:
    """The time of a single exposure. ``XPOSURE`` is in seconds, but in milliseconds at DKIST."""
    for key in ("TEXPOSUR", "XPOSURE", "EXPTIME", "EXPOSURE"):
        if value := number(header, key):
            dkist = key in ("TEXPOSUR", "XPOSURE") and re.search("DKIST|Inouye", str(header.get("TELESCOP")))
            return Fact((value * (stated_unit(header, key, u.s) or (u.ms if dkist else u.s))).to(u.ms), key)
    return None


def cadence(header: fits.Header) -> float | None:
    """The seconds from one frame to the next."""
    value = number(header, "CADENCE")
    return float((value * (stated_unit(header, "CADENCE", u.s) or u.s)).to_value(u.s)) if value and value > 0 else None


def start_time(header: fits.Header) -> Fact | None:
    """The first frame's time in seconds since 1970."""
    for key in _TIME_KEYS:
        if text := str(header.get(key) or ""):
            joined = text if ":" in text else f"{text}T{header.get('TIME-OBS', '')}"
            if (moment := parse_time(joined)) is not None and moment == parse_time(joined, day_first=True):
                return Fact(moment, key)
            if ":" in joined:
                warn(f"{key} = '{text}' is not understood as one time, and is ignored")
    return None


def frame_times(stack: Stack) -> Fact | None:
    """Each frame's time in seconds since 1970, from a table, or from the start and the cadence or the end."""
    count = stack.shape[0]
    for key in _TIME_KEYS:
        if key in stack.columns:
            texts = np.char.decode(values) if (values := stack.columns[key].values).dtype.kind == "S" else values
            times = [parse_time(str(text)) for text in texts]
            if None in times:
                raise InputError(f"{stack.name}: '{texts[times.index(None)]}' in its table of {key} is not a time")
            return Fact(np.array(times), f"the table of {key}")
    if not (start := start_time(stack.header)):
        return None
    if count == 1:
        return Fact(np.array([start.value]), start.source)
    if step := cadence(stack.header):
        early = (count - 1) / 2 if start.source == "DATE-AVG" else 0
        return Fact(start.value + step * (np.arange(count) - early), f"{start.source} and CADENCE")
    end = parse_time(str(stack.header.get("DATE-END", "")))
    if end is not None and end > start.value and start.source != "DATE-AVG":
        return Fact(np.linspace(start.value, end, count, endpoint=False), f"{start.source} and DATE-END")
    return None


def _unit(text: Any, like: u.UnitBase) -> u.UnitBase | None:
    if isinstance(text, str) and text.strip():
        word = text.strip().lower().removesuffix("/pixel").removesuffix("/pix")
        with suppress(TypeError, ValueError):
            unit = quantity(f"1 {_SPELLINGS.get(word, re.sub('(?<=met)(er|re)s?$', 'er', word))}").unit
            return unit if unit.is_equivalent(like) else None
    return None


def _column_lengths(header: fits.Header, prefix: str, diagonal: float) -> Any:
    cells = [[number(header, f"{prefix}{i}_{k}") for k in (1, 2)] for i in (1, 2)]
    matrix = [
        [diagonal * (i == k) if cell is None else cell for k, cell in enumerate(row)] for i, row in enumerate(cells)
    ]
    return np.linalg.norm(matrix, axis=0)
